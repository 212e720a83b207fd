import numpy as np

from ssl_eeg.data.simulation import simulate_cohort


def difference(epochs):
    return epochs["error"].get_data().mean(axis=0) - epochs["correct"].get_data().mean(axis=0)


def test_a_subject_depends_on_the_seed_and_not_on_the_cohort():
    alone, among, other = (simulate_cohort(n, 10, seed) for n, seed in ((1, 0), (2, 0), (1, 1)))
    np.testing.assert_array_equal(alone["01"].get_data(), among["01"].get_data())
    for stranger in (among["02"], other["01"]):
        assert not np.allclose(alone["01"].get_data(), stranger.get_data(), atol=1e-6)


def test_errors_give_a_midline_negativity_and_then_a_positivity():
    cohort = simulate_cohort(6, 200, channels=["FCz", "T7"])
    times = cohort["01"].times
    midline, side = np.mean([difference(epochs) for epochs in cohort.values()], axis=0) * 1e6
    assert 0.22 < times[midline.argmin()] < 0.3 < times[midline.argmax()] < 0.45
    assert np.ptp(midline) > 2 * np.ptp(side)
    none = simulate_cohort(6, 200, channels=["FCz", "T7"], effect=0)
    assert (
        np.ptp(np.mean([difference(epochs)[0] for epochs in none.values()], axis=0)) * 1e6
        < np.ptp(midline) / 2
    )
