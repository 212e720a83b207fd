import logging
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import ssl_eeg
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
        ("01_tcp_ar/aaaaazqa_s002_t001.edf", "aaaaazqa", "002"),
        ("909/00090901/s001_2003_07_21/00090901_s001_t000.edf", "00090901", "001"),
        ("alone.edf", "alone", "alone"),
    ],
)
def test_subject_and_session_come_from_the_path(tmp_path, name, subject, session):
    (source,) = found(tmp_path, [name])
    assert (source.subject, source.session) == (subject, session)


def test_sessions_come_in_time_order(tmp_path):
    names = ["S1_ses-2.edf", "S1_ses-10.edf", "train/S2.edf", "test/S2.edf", "S10.edf"]
    assert [source.item for source in found(tmp_path, names)] == [tmp_path / name for name in names]


def test_data_sets_are_told_apart_but_their_divisions_are_not(tmp_path):
    names = ["a/day1/S1.edf", "a/day2/S1.edf", "b/raw/S1.edf", "c/raw/S1/eeg/x.edf"]
    assert [source.dataset for source in found(tmp_path, names)] == ["a", "a", "b/raw", "c/raw"]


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
        assert [source.subject for source in sources] == subjects
        assert len({(source.dataset, source.subject) for source in sources}) == len(set(subjects))


def test_a_tuh_patient_is_one_person_in_every_part_of_the_corpus(tmp_path):
    names = [
        "train/normal/01_tcp_ar/aaaaazqa_s001_t000.edf",
        "eval/abnormal/02_tcp_le/aaaaazqa_s002_t000.edf",
        "train/normal/01_tcp_ar/aaaaazqb_s001_t000.edf",
    ]
    people = [(source.dataset, source.subject) for source in found(tmp_path, names)]
    assert people == [("TUH", "aaaaazqa")] * 2 + [("TUH", "aaaaazqb")]


@pytest.mark.parametrize(
    "names",
    [
        ["anna_s1.edf", "anna_s2.edf", "ben_s1.edf", "ben_s2.edf"],
        [f"{who}_s{n}.edf" for who in ("1001", "1002") for n in (1, 2, 3)],
        ["07_s1.edf", "08_s1.edf"],
        ["P01/S1.edf", "P01/S2.edf", "P02/S1.edf"],
    ],
)
def test_a_short_form_that_may_be_a_session_is_refused(tmp_path, names):
    with pytest.raises(InputError, match="--subject-pattern"):
        found(tmp_path, names)


@pytest.mark.parametrize("words", [("rest", "task"), ("run1", "run2"), ("20240101", "20240102")])
def test_conditions_and_dates_before_a_short_form_are_no_people(tmp_path, words):
    sources = found(tmp_path, [f"{word}_S{n}.edf" for word in words for n in (1, 2)])
    assert [source.subject for source in sources] == ["1", "1", "2", "2"]


def test_few_unknown_words_before_many_short_forms_draw_a_warning(tmp_path):
    found(tmp_path, [f"{word}_S{n}.edf" for word in ("faces", "cars") for n in (1, 2, 3)])
    findings = []
    assert len({s.subject for s in find_sources(tmp_path, DataSettings(), findings=findings)}) == 3
    assert "If that is a session" in findings[0].warnings[0]


def test_every_file_that_is_passed_over_is_named_once(tmp_path, caplog):
    folder = tmp_path / "eeg"
    unread = ["sub-2.nxe", "sub-3.eeg", "more.zip", "sub-1-ave.fif", "sub-4_markers.csv"]
    silent = ["README", "notes.md", "sub-1.json", ".DS_Store", "participants.tsv"]
    bids = ["sub-1/beh/sub-1_task-a_beh.tsv", "derivatives/sub-1.edf"]
    found(folder, ["sub-1_raw.fif", *unread, *silent, *bids])
    signals.raw().save(folder / "sub-1_raw.fif", overwrite=True)
    savemat(folder / "results.mat", {"accuracy": np.ones((3, 3))})
    caplog.set_level(logging.INFO, "ssl_eeg")

    report = ssl_eeg.inspect(folder)
    shown = [" ".join(report["warnings"] + report["notes"])]
    for command in (signals.read, lambda data: ssl_eeg.prepare(data, tmp_path / "store")):
        caplog.clear()
        command(folder)
        shown.append(caplog.text)
    for text in shown:
        for name in [*unread, "results.mat", "sub-1/beh", "derivatives"]:
            assert text.count(name) == 1, name
        assert not any(name in text for name in silent)
    assert len(report["files"]) == 1 and "sub-2.nxe" in " ".join(report["warnings"])


def test_a_folder_of_unknown_formats_names_them(tmp_path):
    with pytest.raises(InputError, match=r"no recordings.*S1\.nxe"):
        found(tmp_path, ["S1.nxe"])


def test_choosing_subjects(tmp_path):
    names = [f"sub-{n:02d}.edf" for n in range(1, 8)]
    chosen = found(tmp_path, names, subjects="1,S03,5-6")
    assert [source.subject for source in chosen] == ["01", "03", "05", "06"]
    with pytest.raises(InputError, match="names 9, but the subjects are 01, 02"):
        found(tmp_path, names, subjects=[1, 9])


def test_what_is_no_recording_is_not_read(tmp_path):
    others = ["._S1.edf", "S1_events.tsv", "derivatives/S1.edf", "S1-ave.fif", "S1_raw-1.fif"]
    assert [Path(source.file).name for source in found(tmp_path, ["S1_raw.fif", *others])] == [
        "S1_raw.fif"
    ]


def test_missing_and_empty_places(tmp_path):
    for place, message in ((tmp_path / "no", "no file or folder"), (tmp_path, "no recordings")):
        with pytest.raises(InputError, match=message):
            signals.read(place)


def test_objects_in_memory():
    a, b = signals.epochs(0), signals.epochs(1)
    assert [source.subject for source in signals.read([a, b])] == ["1", "2"]
    assert [source.subject for source in signals.read({"x": [a, b]})] == ["x", "x"]
    both = mne.concatenate_epochs([a.set_annotations(None), b.set_annotations(None)])
    both.metadata = pd.DataFrame({"subject": [4] * 12 + [9] * 12})
    assert [(source.subject, source.numbers[0]) for source in signals.read(both)] == [
        ("4", 0),
        ("9", 12),
    ]
    assert signals.one(both, subjects=9).subject == "9"
    both.metadata = pd.DataFrame({"session": ["x"] * 12 + ["y"] * 12})
    assert [source.session for source in signals.read(both)] == ["x", "y"]
    with pytest.raises(InputError, match="not EEG"):
        signals.read(3.5)


def test_a_class_spelt_differently_in_two_files_is_one_class(caplog):
    shouted = signals.epochs(1, markers=[name.upper() for name in signals.MARKERS])
    trial_sets = signals.read([signals.epochs(0), shouted])
    assert [trials.labels.tolist() for trials in trial_sets] == [signals.MARKERS] * 2
    assert "'BAD' as 'bad'" in caplog.text
