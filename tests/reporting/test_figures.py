import numpy as np
import pytest

from ssl_eeg.reporting.figures import TimeCourse, confusion_matrix, state_order, time_courses


@pytest.mark.parametrize(
    "order",
    [
        ["W", "REM", "N1", "N2", "N3"],
        ["Sleep stage W", "Sleep stage R", "Sleep stage 1", "Sleep stage 4"],
    ],
)
def test_sleep_stages_have_the_order_of_a_hypnogram(order):
    assert state_order(sorted(order)) == order


def test_other_states_lie_beside_those_that_they_pass_into():
    order = ["awake", "light", "general", "deep"]
    truth = np.repeat(order + order[::-1], 5)
    assert state_order(sorted(order), [TimeCourse("", np.arange(40.0), truth, truth)]) == order


def test_a_hypnogram_shows_both_stages_of_each_window_and_leaves_a_gap_open():
    truth, predicted = np.array(["W", "N2", "N2", "N3"]), np.array(["W", "W", "N3", "N3"])
    course = TimeCourse("night", np.array([0.0, 60, 120, 600]), truth, predicted)
    true, guessed = time_courses([course], ["N2", "N3", "W"]).axes[0].lines
    np.testing.assert_array_equal(true.get_xdata(), [0, 1, 2, 3, 3, 10, 11, 11])
    np.testing.assert_array_equal(true.get_ydata(), [0, 1, 1, 1, np.nan, 2, 2, np.nan])
    np.testing.assert_array_equal(guessed.get_ydata(), [0, 0, 2, 2, np.nan, 2, 2, np.nan])


def test_the_confusion_matrix_moves_its_counts_with_their_classes():
    axes = confusion_matrix(np.array([[3, 0, 1], [0, 0, 0], [0, 0, 5]]), ["N2", "N3", "W"]).axes[0]
    assert [label.get_text() for label in axes.get_yticklabels()] == ["W", "N2", "N3"]
    assert [text.get_text() for text in axes.texts][:5:2] == ["100%\n5", "0%\n0", "75%\n3"]
