"""MNE's objects and braindecode's data sets."""

import mne
import numpy as np
import pytest

from tests.data import signals
from tests.data.signals import MARKERS, NAMES, RATE, assert_same, one, read

EVENTS = "bad=1,good=2"


@pytest.fixture(scope="module")
def expected():
    return one(signals.epochs())


def test_lazy_epochs_stay_lazy_and_their_dropped_trials_are_reported(expected, caplog):
    events = np.r_[[[5, 0, 1]], signals.epochs().events]  # the first starts before the recording
    lazy = mne.Epochs(signals.raw(markers=[]), events, {"bad": 1, "good": 2}, -0.2, 0.8, None)
    assert_same(one(lazy), expected)
    assert not lazy.preload and len(lazy.events) == 13
    assert "dropped 1 of 13" in caplog.text


def test_braindecode_recordings_and_windows(expected):
    from braindecode.datasets import BaseConcatDataset, RawDataset
    from braindecode.preprocessing import create_windows_from_events

    markers = [marker.replace("bad", "err") for marker in MARKERS]
    whole = BaseConcatDataset(
        [RawDataset(signals.raw(n, markers=markers), {"subject": n + 4}) for n in (0, 1)]
    )
    found = read(whole, events="bad=err,good")
    assert [trials.subject for trials in found] == ["4", "5"]
    assert_same(found[0], one(signals.raw()))
    for as_epochs in (False, True):
        windows = create_windows_from_events(
            whole, -40, 161, mapping={"err": 1, "good": 2}, use_mne_epochs=as_epochs
        )
        assert_same(read(windows, events=EVENTS, tmin=-0.2)[0], expected)


@pytest.mark.parametrize(
    ("descriptions", "subjects"),
    [(None, ["1", "2"]), ([{"subject": 7}, {"subject": 9}], ["7", "9"])],
)
def test_braindecode_data_sets_of_single_epochs_are_joined(expected, descriptions, subjects):
    from braindecode.datasets import create_from_mne_epochs

    epochs = [signals.epochs(0), signals.epochs(1)]
    found = read(
        create_from_mne_epochs(epochs, 201, 201, False, descriptions), events=EVENTS, tmin=-0.2
    )
    assert [trials.subject for trials in found] == subjects
    assert_same(found[0], expected)


def test_braindecode_data_sets_from_arrays(expected, caplog):
    from braindecode.datasets import create_from_X_y

    targets = np.where(expected.labels == "bad", 1, -1)
    first, second = (
        create_from_X_y(trials.signal, targets, False, RATE, NAMES)
        for trials in (expected, one(signals.epochs(1)))
    )
    found = read([first, second], events="bad=1,good=-1", tmin=-0.2)
    assert len({trials.person for trials in found}) == len(found) == 2
    assert_same(found[0], expected)
    assert "no size for EEG" not in caplog.text


def test_braindecodes_windows_of_one_trial_are_one_block():
    from braindecode.datasets import create_from_mne_epochs

    windows = create_from_mne_epochs([signals.epochs()[:4]], 151, 25, False)
    assert one(windows).groups.tolist() == np.repeat(range(4), 3).tolist()


def test_a_target_in_braindecodes_description():
    from braindecode.datasets import BaseConcatDataset, RawDataset

    parts = [RawDataset(signals.raw(n), {"subject": n, "ill": bool(n)}) for n in (0, 1)]
    trial_sets = signals.read(BaseConcatDataset(parts), window=2, target="ill")
    assert [(t.subject, *set(t.labels), *set(t.groups)) for t in trial_sets] == [
        ("0", "False", 0),
        ("1", "True", 0),
    ]
