"""Simulated EDF, XDF, BIDS and arrays, with the oddities of published ones."""

import json

import numpy as np
import pytest
from edfio import Edf, EdfAnnotation
from scipy.io import savemat

import ssl_eeg
from ssl_eeg import InputError
from ssl_eeg.data.findings import Findings
from ssl_eeg.data.io.readers import xdf
from ssl_eeg.data.io.sources import find_sources
from ssl_eeg.data.io.timing import fit_clock
from ssl_eeg.settings.data import DataSettings
from tests.data import signals
from tests.data.readers import test_edf as edf
from tests.data.readers.test_sidecars import BY_VALUE, CODES, DESCRIBED, write_run, write_tsv
from tests.data.signals import MARKERS, NAMES, ONSETS, RATE, assert_same, one, read
from tests.data.test_triggers import at_each_onset, decode, line_of

NOTES = list(zip(ONSETS, MARKERS, strict=True))


@pytest.fixture(scope="module")
def expected():
    return one(signals.raw())


@pytest.mark.parametrize("unit", [b"uv", b"microV", "µV".encode(), b""])
def test_one_edf_channel_spells_its_unit_otherwise(tmp_path, expected, unit):
    path = edf.write(tmp_path / "a.edf", notes=NOTES)
    path.write_bytes(path.read_bytes().replace(b"uV      uV      ", b"uV      " + unit.ljust(8), 1))
    assert_same(one(path), expected)


@pytest.mark.parametrize(("name", "misnamed"), [("a.edf", "a.bdf"), ("a.bdf", "a.edf")])
def test_edf_and_bdf_are_known_by_their_header(tmp_path, expected, name, misnamed):
    assert_same(one(edf.write(tmp_path / name, notes=NOTES).rename(tmp_path / misnamed)), expected)


def test_channels_that_are_faster_than_the_eeg(tmp_path, expected):
    path = edf.write(tmp_path / "a.edf", {"Trigger": np.roll(edf.codes(800), 1)})
    assert_same(one(path, events=BY_VALUE), expected)
    assert_same(one(edf.write(path, {"ECG": edf.codes(500)}, NOTES)), expected)


def test_sleep_edfs_hypnogram_is_found(tmp_path):
    edf.write(tmp_path / "SC4001E0-PSG.edf")
    stages = [EdfAnnotation(0, 10, "W"), EdfAnnotation(10, 30, "N1")]
    Edf([], annotations=stages).write(tmp_path / "SC4001EC-Hypnogram.edf")
    assert one(tmp_path, window=5).labels.tolist() == ["W", "W", "N1", "N1"]


@pytest.mark.parametrize(
    ("runs", "rest", "events", "markers"),
    [
        ([(1, 1), (3, 2)], 0, None, {0: "3"}),  # a short pulse whose bits rise apart
        ([(3, 5), (0, 1), (3, 5)], 0, None, {0: "3"}),  # a contact that bounces
        ([(0x101, 50), (0x001, 20), (0x101, 50)], 0x100, None, {0: "1", 50: "256"}),
        ([(0xF2, 5)], 0xF0, "a=2", {0: "2"}),  # lines that rest high
        ([(0xF2, 5)], 0xF0, None, {0: "242"}),
    ],
)
def test_trigger_lines(runs, rest, events, markers):
    assert decode(line_of(*runs, rest=rest), events=events) == at_each_onset(markers)


def test_a_photodiode_that_is_lit_most_of_the_time():
    light = line_of((900, 700)) + np.random.default_rng(0).normal(0, 3, 14_000)
    assert decode(light) == at_each_onset({0: "Trigger"})


def test_a_trigger_gives_its_time_to_the_annotation_that_it_repeats(tmp_path, expected):
    late = [(onset + 0.03, name) for onset, name in NOTES]
    path = edf.write(tmp_path / "a.edf", {"TRG": edf.codes()}, late)
    assert_same(one(path, events="bad=bad+1,good=good+2"), expected)


def test_a_fine_clock_shows_a_short_loss():
    times = np.arange(8000) / 1000 + np.random.default_rng(0).normal(0, 3e-4, 8000)
    assert fit_clock(np.delete(times, slice(3000, 3012))).gaps.tolist() == [3000]


def stream(name, kind, rate, stamps, values):
    """As pyxdf gives it."""
    channels = [{"label": [label], "type": [kind]} for label in NAMES[: values.shape[1]]]
    info = {"name": name, "type": kind, "nominal_srate": str(rate), "channel_format": "float32"}
    info |= {"channel_count": str(values.shape[1]), "desc": {"channels": [{"channel": channels}]}}
    info = {key: [value] for key, value in info.items()}
    return {"info": info, "time_stamps": stamps, "time_series": values}


def test_the_streams_of_xdf(monkeypatch):
    times, signal = np.arange(4200) / RATE, signals.microvolts().T
    fixations = np.random.default_rng(0).random((100, 1))
    streams = [
        stream("Amplifier", "ExG", RATE, times[2000:], signal[2000:]),
        stream("Amplifier", "ExG", RATE, times[:1000], signal[:1000]),
        stream("Box", "Markers", 0, times, edf.codes()[:, None]),  # sends 0 between codes
        stream("Tracker", "Events", 0, np.arange(100) / 5, fixations),
        stream("Elsewhere", "Markers", 0, 1.7e9 + ONSETS, 9 + CODES[:, None]),
    ]
    monkeypatch.setattr(xdf, "_load", lambda *_: streams)
    contents = xdf.read_file(None, DataSettings(), findings := Findings(""))
    assert (contents.signal.shape, contents.gaps) == ((6, 3200), [1000])
    assert "misc" not in contents.kinds
    inside = [marker for marker in contents.markers if marker.sample < 3200]
    assert [marker.name for marker in inside] == list(map(str, CODES))
    assert inside[-1].sample == 18 * RATE - 1000
    assert "No marker of Elsewhere falls within" in str(findings.warnings)


def test_brainvision_files_that_were_renamed_or_not_fetched(tmp_path, expected):
    signals.raw().export(tmp_path / "old.vhdr", verbose="error")
    for file in list(tmp_path.iterdir()):
        file.rename(file.with_stem("new"))
    assert_same(one(tmp_path, events="bad,good"), expected)
    (tmp_path / "new.eeg").write_text("/annex/objects/MD5E-s1--0.eeg")
    with pytest.raises(InputError, match=r"new\.eeg has not been fetched"):
        one(tmp_path)


def test_events_may_name_another_column_of_bids(tmp_path, expected, caplog):
    words = ['"Hello', 'there"', "you"] * 4
    start = write_run(tmp_path, trial_type="cue", outcome=MARKERS, word=words)
    start.with_name(f"{start.name}_eeg.json").write_text('{"TaskName": "a",}')
    assert_same(one(tmp_path, events="bad,good"), expected)
    assert "eeg.json is no valid JSON" in caplog.text
    both = {"onset": [*ONSETS, *(ONSETS + 0.4)], "trial_type": ["cue"] * 12 + ["key"] * 12}
    events = start.with_name(f"{start.name}_events.tsv")
    write_tsv(events, **both, outcome=MARKERS * 2, value=[*CODES, *CODES])
    assert "marks several types" in str(ssl_eeg.inspect(tmp_path, events="bad,good")["warnings"])
    assert_same(one(tmp_path, events="bad=cue/bad,good=cue/good"), expected)
    assert "1 fits cue/1, key/1" in str(ssl_eeg.inspect(tmp_path, events=BY_VALUE)["warnings"])


@pytest.mark.parametrize("names", [("S01", "P01"), ("subject1", "patient1"), ("S1_P01", "S1_P02")])
def test_names_that_may_be_two_people_are_refused(tmp_path, names):
    for name in names:
        (tmp_path / f"{name}.edf").touch()
    with pytest.raises(InputError, match="--subject-pattern"):
        find_sources(tmp_path, DataSettings())


def test_a_table_beside_a_recording_and_a_large_json_file_are_named(tmp_path):
    (tmp_path / "a.edf").touch()
    (tmp_path / "a.csv").write_text("channel,start_time,stop_time\nFP1-F7,0,3\n")
    (tmp_path / "b.json").write_text(json.dumps(list(range(50_000))))
    (source,) = find_sources(tmp_path, DataSettings(), findings=(findings := []))
    assert source.item.name == "a.edf"
    assert "a.csv" in str(findings) and "b.json" in str(findings)


def test_arrays_under_other_names_and_with_their_subjects(tmp_path):
    epochs, described = one(signals.epochs()), DESCRIBED | {"events": BY_VALUE}
    np.savez(tmp_path / "a.npz", epochs.signal, CODES)
    savemat(tmp_path / "b.mat", {"x_train": epochs.signal, "y_train": CODES})
    np.savez(tmp_path / "c.npz", X=epochs.signal[..., None], y=CODES)
    for name in ("a.npz", "b.mat", "c.npz"):
        assert_same(one(tmp_path / name, **described), epochs)
    savemat(tmp_path / "b.mat", {"X": epochs.signal, "y": CODES, "labels": NAMES})
    assert_same(one(tmp_path / "b.mat", **described | {"channels": None}), epochs)
    np.savez(tmp_path / "c.npz", X=epochs.signal, y=CODES, subject=np.arange(12) // 6)
    assert [trials.subject for trials in read(tmp_path / "c.npz", **described)] == ["0", "1"]


@pytest.mark.parametrize("name", ["y", "trig"])
def test_an_array_with_a_code_for_each_sample(tmp_path, expected, name):
    savemat(tmp_path / "a.mat", {"data": signals.microvolts().T, name: edf.codes(), "fs": RATE})
    assert_same(one(tmp_path, events=BY_VALUE, channels=NAMES), expected)


def test_inspect_shows_what_is_settled_between_files(tmp_path):
    signals.epochs().save(tmp_path / "sub-1_run-1-epo.fif")
    louder = signals.epochs(signal=20 * signals.microvolts(1), markers=["Bad", "Good", "Good"] * 4)
    louder.save(tmp_path / "sub-1_run-2-epo.fif")
    report = ssl_eeg.inspect(tmp_path)
    assert report["classes"] == {"bad": 8, "good": 16}
    assert sum("Multiplied by" in warning for warning in report["warnings"]) == 1
    write_tsv(tmp_path / "participants.tsv", participant_id=["sub-1"], group="a")
    ssl_eeg.prepare(tmp_path, tmp_path / "store", target="group")
    assert ssl_eeg.inspect(tmp_path / "store")["classes"] == {"a": 24}
