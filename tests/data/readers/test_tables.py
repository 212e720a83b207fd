"""Headset tables and events files, however they were saved."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ssl_eeg import InputError
from tests.data import signals
from tests.data.signals import MARKERS, NAMES, ONSETS, RATE, assert_same, one, read

SIGNAL = signals.microvolts(seconds=6).round(3)
TIMES = np.arange(SIGNAL.shape[1]) / RATE
CODES = np.zeros(len(TIMES), int)
CODES[[300, 600, 900]] = 1, 2, 2
EVENTS = "bad=1,good=2"

styles = st.fixed_dictionaries(
    {
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
        "marks": st.sampled_from([",.", ";,", ";.", "\t.", "\t,", "|."]),
        "ending": st.sampled_from(["\n", "\r\n", "\r"]),
        "above": st.sampled_from(
            ["", "# Séance 1, time: 10; Fz", "Export du 3 février", "Reference;Cz", "\n"]
        ),
        "case": st.sampled_from([str, str.upper, str.lower]),
        "quoted": st.booleans(),
        "empty_rows": st.booleans(),
        "trailing": st.booleans(),
    }
)


def write(path, columns, encoding="utf-8", marks=",.", ending="\n", above="", case=str, **flags):
    delimiter, decimal = marks
    rows = [list(map(case, columns))]
    rows += [
        [str(cell).replace(".", decimal) for cell in row]
        for row in zip(*columns.values(), strict=True)
    ]
    if flags.get("quoted"):
        rows = [[f'"{cell}"' for cell in row] for row in rows]
    lines = [delimiter.join(row) + delimiter * flags.get("trailing", 0) for row in rows]
    if flags.get("empty_rows"):
        lines[2:2] = ["", delimiter * (len(columns) - 1)]
    path.parent.mkdir(exist_ok=True)
    path.write_bytes("\n".join([above, *lines, ""]).replace("\n", ending).encode(encoding))
    return path


def muse(**changes):
    channels = dict(zip(NAMES, SIGNAL, strict=True))
    columns = {"timestamps": (17515.95 + TIMES).round(3), **channels, "Right AUX": CODES * 0.5}
    return {k: v for k, v in (columns | {"Marker0": CODES} | changes).items() if v is not None}


@pytest.fixture(scope="module")
def expected():
    return one(signals.raw(signal=SIGNAL, markers=MARKERS[:3]))


@given(styles)
def test_every_way_of_saving_a_recording(tmp_path_factory, expected, style):
    path = write(tmp_path_factory.mktemp("csv") / "a.csv", muse(), **style)
    assert_same(one(path.parent, events=EVENTS), expected)


@given(styles, st.sampled_from([("onset", 1), ("onset_ms", 1000), ("sample", RATE)]))
def test_every_way_of_saving_an_events_file(tmp_path_factory, expected, style, clock):
    folder = tmp_path_factory.mktemp("events")
    np.save(folder / "a.npy", SIGNAL)
    columns = {
        clock[0]: ONSETS[2::-1] * clock[1],
        "trial_type": ["bon", "bon", "raté"],
        "rt": [3, 2, 1.5],
    }
    write(folder / "a_events.csv", columns, **style)
    found = one(folder, events="bad=raté,good=bon", channels=NAMES, rate=RATE)
    assert_same(found, expected)
    assert [list(column) for column in found.metadata.values()] == [[1.5, 2, 3]]


@given(st.integers(0, 70_000), st.sampled_from(["utf-8", "utf-16"]))
def test_a_table_cut_anywhere_is_read_or_refused(tmp_path_factory, size, encoding):
    path = write(tmp_path_factory.mktemp("cut") / "a.csv", muse(), encoding)
    path.write_bytes(path.read_bytes()[:size])
    try:
        found = one(path, "pretrain", {"drift": None})
    except InputError as error:
        assert "a.csv" in str(error) and "Cannot be read" not in str(error)
    else:
        start = 260 if found.labels[0] else 0  # at the first marker, or a fixed window
        np.testing.assert_allclose(found.signal[0, :, :-1], SIGNAL[:, start:][:, :200], atol=1e-3)


def test_openbci(tmp_path, expected):
    columns = {"Sample Index": np.arange(len(TIMES)) % 256}
    columns |= {f" EXG Channel {n}": row for n, row in enumerate(SIGNAL)}
    columns |= {" Accel Channel 0": TIMES, " Other": CODES * 0 + 192}
    columns |= {" Timestamp": 1.7e9 + np.floor(TIMES * 10) / 10, " Marker Channel": CODES * 1.0}
    above = "%OpenBCI Raw EXG Data\n%Number of channels = 6\n%Sample Rate = 200 Hz"
    path = write(tmp_path / "OpenBCI-RAW.txt", columns, above=above)
    with pytest.raises(InputError, match=r"EXG Channel 0.*--channels"):
        one(tmp_path, events=EVENTS)
    assert_same(one(path, events=EVENTS, channels=NAMES), expected)
    assert one(path, channels="Pz=EXG Channel 2").layout.channels == ("Pz",)


def test_emotiv(tmp_path, expected):
    columns = {"Timestamp": 1.6e9 + TIMES, "EEG.Counter": np.arange(len(TIMES)) % 128}
    columns |= {f"EEG.{name}": row + 4200 for name, row in zip(NAMES, SIGNAL, strict=True)}
    columns |= {"MarkerIndex": np.sign(CODES) * 9, "MarkerValueInt": [code or "" for code in CODES]}
    columns |= {"EEG.Battery": CODES * 0 + 4, "CQ.Fz": CODES * 0 + 4, "POW.Fz.Alpha": TIMES}
    above = "title:a, start timestamp:1600000000, headset type:EPOC, sampling rate:eeg_200;mot_32"
    assert_same(one(write(tmp_path / "a.csv", columns, above=above), events=EVENTS), expected)


def test_mind_monitor(tmp_path, expected):
    columns = {"TimeStamp": [f"2024-03-01 10:00:{time:06.3f}" for time in TIMES], "Delta_Fz": TIMES}
    columns |= {f"RAW_{name}": row + 800 for name, row in zip(NAMES, SIGNAL, strict=True)}
    columns |= {"Marker": CODES, "Elements": [""] * len(TIMES)}
    note = {"TimeStamp": columns["TimeStamp"][400], "Elements": "/muse/elements/blink"}
    noted = {name: [*each[:400], note.get(name, ""), *each[400:]] for name, each in columns.items()}
    assert_same(one(write(tmp_path / "a.csv", noted), events=EVENTS), expected)


def test_the_bci_challenge_with_its_label_file(tmp_path, expected):
    for subject in ("02", "03"):
        columns = {"Time": TIMES, **dict(zip(NAMES, SIGNAL * (-1) ** int(subject), strict=True))}
        columns |= {"EOG": TIMES, "FeedBackEvent": np.sign(CODES)}
        write(tmp_path / "train" / f"Data_S{subject}_Sess01.csv", columns)
    ids = [f"S{s}_Sess01_FB00{n}" for s in ("02", "06") for n in (1, 2, 3)]
    write(tmp_path / "TrainLabels.csv", {"IdFeedBack": ids, "Prediction": [0, 1, 1, 1, 1, 0]})
    labelled, unlabelled = read(tmp_path, "predict", events="bad=0,good=1")
    assert_same(labelled, expected)
    assert (unlabelled.subject, list(unlabelled.labels)) == ("03", ["", "", ""])


@pytest.mark.parametrize(
    "clock",
    [
        {"timestamps": TIMES * 1000 + 1.7e12},
        {"timestamps": None, "Time (ms)": TIMES * 1000},
        {"timestamps": [f"2024-03-01 10:00:{time:06.3f}" for time in TIMES]},
    ],
)
def test_clocks(tmp_path, expected, clock):
    assert_same(one(write(tmp_path / "a.csv", muse(**clock)), events=EVENTS), expected)


@pytest.mark.parametrize("clock", [None, np.arange(len(TIMES))])
def test_a_table_that_gives_no_rate_asks_for_one(tmp_path, expected, clock):
    path = write(tmp_path / "a.csv", muse(timestamps=clock))
    with pytest.raises(InputError, match="--rate"):
        one(path)
    assert_same(one(path, events=EVENTS, rate=RATE), expected)


def test_columns_in_different_units(tmp_path, expected):
    columns = {f"{name} (µV)" if name in NAMES else name: each for name, each in muse().items()}
    columns = {name.replace("Cz (µV)", "Cz (mV)"): each for name, each in columns.items()}
    columns["Cz (mV)"] = SIGNAL[1] / 1000
    assert_same(one(write(tmp_path / "a.csv", columns), events=EVENTS), expected)


def test_one_column_with_decimal_commas(tmp_path):
    path = write(tmp_path / "a.csv", {"Cz": SIGNAL[1]}, marks=";,")
    found = one(path, "pretrain", {"drift": None}, rate=RATE)
    np.testing.assert_allclose(found.signal[0, 0], SIGNAL[1, :201], atol=1e-3)


def test_dropped_rows_spoil_only_their_trial(tmp_path):
    columns = {name: np.delete(column, slice(640, 650)) for name, column in muse().items()}
    found = one(write(tmp_path / "a.csv", columns))
    assert (found.layout.rate, list(found.problems)) == (RATE, ["", "dropped samples", ""])


def test_text_among_numbers_is_named_by_line(tmp_path):
    path = write(tmp_path / "a.csv", muse(Cz=[*SIGNAL[1, :-2], "about 3", 1]))
    with pytest.raises(InputError, match="line 1201: 'about 3' in column 'Cz'"):
        one(path)


def test_decimal_commas_between_commas_are_refused(tmp_path):
    with pytest.raises(InputError, match="not a row of 9 cells"):
        one(write(tmp_path / "a.csv", muse(), marks=",,"))


def test_events_files_that_do_not_fit(tmp_path):
    path = write(tmp_path / "a.csv", muse())
    for columns, message in (
        ({"onset": ONSETS[:3] * 1000, "marker": MARKERS[:3]}, "onset_ms"),
        ({"label": MARKERS[:2]}, "3 markers, but .* has 2 labels"),
        ({"onset": ONSETS[:3], "colour": MARKERS[:3]}, "needs `marker`"),
    ):
        with pytest.raises(InputError, match=message):
            one(path, events_file=write(tmp_path / "other.csv", columns))


def test_other_tables_in_a_folder_are_passed_over(tmp_path):
    write(tmp_path / "a.csv", muse())
    write(tmp_path / "ages.csv", {"name": ["x", "y"], "age": [30, 40]})
    (tmp_path / "notes.txt").write_text("The cap slipped.")
    assert one(tmp_path).file.endswith("a.csv")
