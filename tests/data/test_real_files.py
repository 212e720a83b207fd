import numpy as np
import pytest

from ssl_eeg import InputError
from tests.data.signals import one, read


@pytest.mark.parametrize(
    ("name", "subjects", "channels"),
    [("errp-speller", 12, 56), ("errp-gambling", 59, 2), ("motor-imagery", 9, 3), ("ssvep", 12, 8)],
)
def test_every_trial_of_a_real_set_is_usable_and_unique(real_data, name, subjects, channels):
    trial_sets = read(real_data / name)
    assert len({trials.person for trials in trial_sets}) == subjects
    assert {len(trials.layout.channels) for trials in trial_sets} == {channels}
    assert all(trials.usable.all() for trials in trial_sets)
    marks = np.concatenate([trials.fingerprints for trials in trial_sets])
    assert len(set(marks)) == len(marks)


def test_moabb_gives_the_trials_of_its_own_paradigm(real_data):
    from moabb.datasets import BNCI2015_003
    from moabb.paradigms import P300

    cleaning = {"drift": None, "bandpass": [1, 24], "zero_phase": True}
    runs = read("moabb:BNCI2015_003", cleaning=cleaning, subjects=6)
    expected, labels, _ = P300().get_data(BNCI2015_003(), [6])
    assert [label for run in runs for label in run.labels] == list(labels)
    found = np.concatenate([run.signal for run in runs])
    assert np.corrcoef(found.ravel(), expected.ravel())[0, 1] > 0.99
    with pytest.raises(InputError, match="Did you mean 'BNCI2015_003'"):
        read("moabb:BNCI2015_0033")


def test_the_recording_filed_twice(real_data, caplog):
    assert len(read([real_data / "ssvep", real_data / "formats/same-recording"])) == 27
    assert "sub-03_ses-2" in caplog.text and "sub-07_ses-1" in caplog.text


def test_muse(real_data):
    first, _ = read(real_data / "formats/muse-n170", events="house=1,face=2")
    assert (first.subject, first.layout.rate, len(first)) == ("2", 256, 197)
    assert first.layout.channels == ("TP9", "AF7", "AF8", "TP10")


def test_a_muse_whose_timestamps_jitter_loses_no_trial(real_data):
    found = one(real_data / "formats/muse-jitter", "predict")
    assert (found.layout.rate, found.usable.sum(), (found.labels == "2").sum()) == (256, 196, 53)


def test_brainvision_finds_the_p300(real_data):
    cleaning = {"bandpass": [None, 12], "baseline": [None, 0]}
    found = one(real_data / "formats/brainvision", cleaning=cleaning, events="target=7,other=*")
    late = found.signal[:, 2, (found.layout.times > 0.3) & (found.layout.times < 0.6)].mean(axis=1)
    target = found.labels == "target"
    assert target.sum() == 8 and late[target].mean() > late[~target].mean() + 3


@pytest.mark.parametrize(
    ("name", "flag", "options", "channels"),
    [
        ("mne/test.edf", "--montage", {"montage": "biosemi128"}, 128),
        ("mne/duplicate_channel_labels.edf", "--channels", {"channels": "EEG F1-Ref-0,F2"}, 2),
        ("mne/test.bdf", None, {"tmin": 0, "tmax": 0.1}, 66),
        ("mne/test_old_layout_latin1_software_filter.vhdr", None, {}, 25),
        ("xdf/minimal.xdf", "--channels", {"channels": "Fz,Cz,Pz", "tmin": 0, "tmax": 0.3}, 3),
    ],
)
def test_awkward_files(real_data, name, flag, options, channels):
    path = real_data / "formats" / name
    if flag:
        with pytest.raises(InputError, match=flag):
            one(path, "pretrain")
    assert len(one(path, "pretrain", **options).layout.channels) == channels
