from pathlib import Path

import mne
import pandas as pd
import pytest

from ssl_eeg import InputError
from ssl_eeg.data.io.sources import find_sources
from ssl_eeg.settings.data import DataSettings
from tests.data import signals


def found(root, names, **options):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).touch()
    return find_sources(root, DataSettings(**options))


@pytest.mark.parametrize(
    ("name", "subject", "session"),
    [
        ("sub-02/ses-b/eeg/sub-02_ses-b_task-p300_eeg.edf", "02", "b"),
        ("S02_Sess01-epo.fif", "02", "01"),
        ("Data_S11_Sess05.edf", "11", "05"),
        ("subject2/session1/data_2018.edf", "2", "1"),
        ("P300/P07/run1.edf", "07", "run1"),
        ("participant_3/P300.edf", "3", "P300"),
        ("S001/S001R04.edf", "001", "S001R04"),
        ("alone.edf", "alone", "alone"),
    ],
)
def test_subject_and_session_come_from_the_path(tmp_path, name, subject, session):
    (source,) = found(tmp_path, [name])
    assert (source.subject, source.session) == (subject, session)


def test_sessions_come_in_time_order(tmp_path):
    names = ["S1_ses-2.edf", "S1_ses-10.edf", "train/S2.edf", "test/S2.edf", "S10.edf"]
    assert [each.item for each in found(tmp_path, names)] == [tmp_path / name for name in names]


def test_data_sets_are_told_apart_but_their_divisions_are_not(tmp_path):
    names = ["a/day1/S1.edf", "a/day2/S1.edf", "b/raw/S1.edf", "c/raw/S1/eeg/x.edf"]
    assert [each.dataset for each in found(tmp_path, names)] == ["a", "a", "b/raw", "c/raw"]


def test_files_that_name_no_subject_need_a_pattern(tmp_path):
    names = ["x/anna_1.edf", "x/anna_2.edf", "y/ben_1.edf"]
    with pytest.raises(InputError, match="--subject-pattern"):
        found(tmp_path, names)
    for pattern, subjects in {
        "([a-z]+)_": ["anna", "anna", "ben"],
        "^(.)/": ["x", "x", "y"],
        "folder": ["x", "x", "y"],
        "one": ["1", "1", "1"],
        "file": ["anna_1", "anna_2", "ben_1"],
    }.items():
        sources = found(tmp_path, names, subject_pattern=pattern)
        assert [each.subject for each in sources] == subjects
        assert len({(each.dataset, each.subject) for each in sources}) == len(set(subjects))


def test_choosing_subjects(tmp_path):
    names = [f"sub-{n:02d}.edf" for n in range(1, 8)]
    chosen = found(tmp_path, names, subjects="1,S03,5-6")
    assert [each.subject for each in chosen] == ["01", "03", "05", "06"]
    with pytest.raises(InputError, match="names 9, but the subjects are 01, 02"):
        found(tmp_path, names, subjects=[1, 9])


def test_what_is_no_recording_is_passed_over(tmp_path):
    others = ["._S1.edf", "S1_events.tsv", "derivatives/S1.edf", "S1-ave.fif", "S1_raw-1.fif"]
    assert [Path(each.file).name for each in found(tmp_path, ["S1_raw.fif", *others])] == [
        "S1_raw.fif"
    ]


def test_missing_and_empty_places(tmp_path):
    for place, message in ((tmp_path / "no", "no file or folder"), (tmp_path, "no recordings")):
        with pytest.raises(InputError, match=message):
            signals.read(place)


def test_objects_in_memory():
    a, b = signals.epochs(0), signals.epochs(1)
    assert [each.subject for each in signals.read([a, b])] == ["1", "2"]
    assert [each.subject for each in signals.read({"x": [a, b]})] == ["x", "x"]
    both = mne.concatenate_epochs([a.set_annotations(None), b.set_annotations(None)])
    both.metadata = pd.DataFrame({"subject": [4] * 12 + [9] * 12})
    assert [(each.subject, each.numbers[0]) for each in signals.read(both)] == [("4", 0), ("9", 12)]
    assert signals.one(both, subjects=9).subject == "9"
    both.metadata = pd.DataFrame({"session": ["x"] * 12 + ["y"] * 12})
    assert [each.session for each in signals.read(both)] == ["x", "y"]
    with pytest.raises(InputError, match="not EEG"):
        signals.read(3.5)
