"""Simulated tables of samples and of events: their rates, clocks, shapes and separators."""

import mne
import numpy as np
import pytest

import ssl_eeg
from ssl_eeg import InputError
from tests.data import signals
from tests.data.readers.test_headsets import COUNTER, CUES, SITES, WIDE, ZEROS, write_bare
from tests.data.readers.test_headsets import expected as reference
from tests.data.readers.test_tables import CODES, EVENTS, SIGNAL, TIMES, muse, write
from tests.data.signals import MARKERS, NAMES, ONSETS, RATE, assert_same, one, read


@pytest.fixture(scope="module")
def expected():
    return reference()


@pytest.mark.parametrize(
    ("above", "rate"),
    [
        ("# Samples: 1200\n# Sample rate: 200", 200),
        ("title:a, sampling rate:mot_32;eeg_200, samples:1200", 200),
        ("# Sampling rate: 0.2 kHz", 200),
        ("# Sample rate: 1,000 Hz", 1000),
        ("# Sample_Frequency_(Hz) =,300", 300),
    ],
)
def test_a_stated_rate(tmp_path, above, rate):
    path = write(tmp_path / "a.csv", muse(timestamps=None), above=above)
    assert one(path, tmax=0.1).layout.rate == rate


def test_the_clock_corrects_a_stated_rate_but_not_the_users(tmp_path):
    path = write(tmp_path / "a.csv", muse(), above="%Sample Rate = 250 Hz")
    assert [one(path, rate=rate).layout.rate for rate in (None, 250)] == [RATE, 250]


@pytest.mark.parametrize(
    "clock",
    [
        {"Time (seconds)": TIMES},
        {"timestamp_us": 1e6 * TIMES},
        {"Time": [f"{(59 + (t >= 3)) % 60:02}:{(57 + t) % 60:06.3f}" for t in TIMES]},
        {"Time": [f"10:00:{t:06.3f}".replace(".", ":") for t in TIMES]},
        {"Time": np.r_[0, 1.7e9 + TIMES[1:]]},
    ],
)
def test_clocks_in_other_spellings(tmp_path, expected, clock):
    path = write(tmp_path / "a.csv", muse(timestamps=None) | clock)
    assert_same(one(path, events=EVENTS), expected)


def test_motion_in_rows_of_its_own(tmp_path, expected):
    rows = np.arange(0, len(TIMES), 5)
    columns = muse(acc_1=[""] * len(TIMES))
    filling = {"timestamps": columns["timestamps"][rows], "acc_1": 0.5}
    columns = {
        name: np.insert(np.array(cells, object), rows, filling.get(name, ""))
        for name, cells in columns.items()
    }
    assert_same(one(write(tmp_path / "a.csv", columns), events=EVENTS), expected)


def test_epochs_one_under_another(tmp_path):
    epochs = signals.epochs().crop(-0.1, 0.1)
    frame = epochs.to_data_frame().assign(subject=lambda rows: rows["epoch"] // 6)
    frame.to_csv(tmp_path / "a.csv")
    first, second = read(tmp_path)
    assert (first.subject, second.subject) == ("0", "1")
    assert_same(second, one(epochs[6:]))


@pytest.mark.parametrize("column", ["subject", "Patient ID", "ID"])
def test_a_continuous_table_of_several_subjects(tmp_path, column):
    whole = one(write(tmp_path / "a.csv", muse()), window=1, purpose="predict")
    path = write(tmp_path / "a.csv", muse(**{column: 2_000_001 + (TIMES // 3).astype(int)}))
    first, second = read(path, window=1, purpose="predict")
    assert (first.subject, second.subject) == ("2000001", "2000002")
    assert [*first.fingerprints, *second.fingerprints] == whole.fingerprints.tolist()


def test_a_table_whose_subjects_are_mixed_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"several subjects \(0, 1\)"):
        one(write(tmp_path / "a.csv", muse(subject=np.arange(len(TIMES)) % 2)))


def test_a_column_of_states_labels_windows(tmp_path):
    path = write(tmp_path / "a.csv", muse(Marker0=None, label=(TIMES // 2 % 2).astype(int)))
    found = one(path, window=1, events="open=0,closed=1")
    assert found.labels.tolist() == ["open", "open", "closed", "closed", "open", "open"]


def test_a_blank_line_in_a_single_column_is_ambiguous(tmp_path):
    with pytest.raises(InputError, match="line 603: an empty row"):
        one(write(tmp_path / "a.csv", {"Cz": [*SIGNAL[1, :600], "", *SIGNAL[1, 601:]]}), rate=RATE)


def test_unicorns_recorder_without_a_header(tmp_path):
    valid = np.ones(len(TIMES), int)
    valid[620:640] = 0
    columns = [*WIDE[:8], *WIDE[:7], np.arange(len(TIMES)), valid, CODES]
    path = write_bare(tmp_path / "a.csv", columns, delimiter=",")
    found = one(path, events=EVENTS, channel_names=SITES[:8], rate=RATE)
    assert found.problems.tolist() == ["", "marked BAD_interpolated", ""]
    np.testing.assert_allclose(found.signal, reference(8).signal, atol=0.05)


def test_openbcis_row_of_zeros_and_its_unnamed_marker_channel(tmp_path, expected):
    rows = np.c_[np.zeros(6), SIGNAL[:, 1:] + 60_000]
    columns = {"Sample Index": COUNTER} | {f"EXG Channel {n}": row for n, row in enumerate(rows)}
    path = write(tmp_path / "a.txt", columns | {"Timestamp": 1.7e9 + TIMES, "Other": CODES})
    assert_same(one(path, events=EVENTS, channels=NAMES), expected, tolerance=3)


@pytest.mark.parametrize("n_channels", [8, 16])
def test_openbcis_sd_card(tmp_path, n_channels):
    counts = np.round(WIDE[:n_channels] / 0.02235174).astype(int) % 2**24
    lines = [
        f"{n % 256:02X}," + ",".join(map("{:06X}".format, row)) + ",0010,FFE0,1F40" * (n % 10 == 0)
        for n, row in enumerate(counts.T)
    ]
    del lines[100:105]
    (tmp_path / "OBCI_01.TXT").write_text("\n".join([*lines, "%Total time mS:", "00001770"]))
    write(tmp_path / "OBCI_01_events.csv", CUES)
    found = one(tmp_path, cleaning={"drift": None}, channels=SITES[:n_channels], rate=RATE)
    np.testing.assert_allclose(found.signal[0], WIDE[:n_channels, 260:461], atol=0.02)


@pytest.mark.parametrize("others", [[ZEROS], [ZEROS] * 5])  # Muse and BrainBit
def test_brainflow_boards_that_count_nothing(tmp_path, others):
    path = write_bare(tmp_path / "a.csv", [ZEROS, *WIDE[:4], *others, 1.7e9 + TIMES, CODES])
    assert_same(one(path, events=EVENTS, channels=SITES[:4]), reference(4))


@pytest.mark.parametrize(
    ("clock", "onsets"),
    [
        ([f"2024-03-01 10:00:{t:06.3f}" for t in TIMES], "2024-03-01 10:00:{:06.3f}".format),
        (TIMES + 2, lambda onset: onset + 2),
    ],
)
def test_events_on_the_recordings_clock(tmp_path, expected, clock, onsets):
    write(tmp_path / "a.csv", muse(timestamps=clock, Marker0=None))
    write(tmp_path / "a_events.csv", {"time": map(onsets, ONSETS[:3]), "marker": MARKERS[:3]})
    assert_same(one(tmp_path), expected)


def test_one_table_of_events_for_several_subjects(tmp_path):
    for subject in (1, 2):
        signals.raw(subject, markers=[]).save(tmp_path / f"sub-0{subject}_raw.fif")
    columns = {"onset": [*ONSETS, *ONSETS], "marker": ["a"] * 12 + ["b"] * 12}
    whose = [1] * 12 + [2] * 12
    file = write(tmp_path / "all.csv", columns | {"subject": whose})
    assert ["".join(t.labels) for t in read(tmp_path, events_file=file)] == ["a" * 12, "b" * 12]
    with pytest.raises(InputError, match="several runs"):
        read(tmp_path, events_file=write(file, columns | {"run": whose}))


@pytest.mark.parametrize("name", ["n.csv", "n.txt", "n-annot.fif", "n-eve.fif"])
def test_annotations_and_events_that_mne_saved(tmp_path, name):
    raw = signals.raw(markers=["1", "2", "2"] * 4).set_meas_date(1.7e9 + 0.25).crop(1)
    if "eve" in name:
        mne.write_events(tmp_path / name, mne.events_from_annotations(raw, verbose=False)[0])
    else:
        raw.annotations.save(tmp_path / name)
    raw.set_annotations(None).save(path := tmp_path / "a_raw.fif")
    found = one(path, cleaning={"drift": None}, events=EVENTS, events_file=tmp_path / name)
    assert_same(found, one(signals.epochs()))


def test_undated_annotations_of_a_cropped_recording_are_ambiguous(tmp_path):
    raw = signals.raw().crop(1)
    raw.annotations.save(tmp_path / "n.txt")
    raw.save(tmp_path / "a_raw.fif")
    with pytest.raises(InputError, match="not both dated"):
        one(tmp_path / "a_raw.fif", events_file=tmp_path / "n.txt")


@pytest.mark.parametrize("samples", [["300", "600", "1,020"], ["1.010", "1.020", "1.030"]])
def test_separators_of_thousands_are_not_read_as_decimals(tmp_path, samples):
    write(tmp_path / "a.csv", muse())
    write(tmp_path / "a_events.csv", {"sample": samples, "marker": MARKERS[:3]}, marks="\t.")
    with pytest.raises(InputError, match=r"'1[.,]0[12]0' in column 'sample'"):
        one(tmp_path)


def test_tables_of_subjects_with_gaps_and_odd_spellings(tmp_path):
    people = {str(subject): signals.epochs(subject) for subject in (1, 2, 3)}
    columns = {"id": [1, 2, 3], "patient": ["yes.", "yes", ""], "income": ["1.200", "987", "5"]}
    file = write(tmp_path / "people.csv", columns | {"age": ["7.5", "about 8.5", "9"]})
    found = read(people, target="patient", target_file=file)
    assert [trials.labels[0] for trials in found] == ["yes", "yes"]
    for target, cause in (("income", "separator of thousands"), ("age", "not a number")):
        with pytest.raises(InputError, match=cause):
            read(people, target=target, target_file=file)
    file.write_text("subject,group\nsub-1,a\nsub-2,b\nsub-3,\n")
    report = ssl_eeg.inspect(people, target="group", target_file=file)
    assert "is missing for subject 3" in str(report["warnings"])
