"""Simulated tables in the layouts that headsets and their programs write."""

import numpy as np
import pytest

import ssl_eeg
from ssl_eeg import InputError
from tests.data import signals
from tests.data.readers.test_tables import CODES, EVENTS, SIGNAL, TIMES, muse, write
from tests.data.signals import MARKERS, NAMES, ONSETS, RATE, assert_same, one

SITES = [f"{row}{n}" for row in ("F", "C", "P", "FC") for n in (1, 2, 3, 4)]
WIDE = signals.microvolts(n_channels=16, seconds=6).round(3)
COUNTER, UNIX, ZEROS = np.arange(len(TIMES)) % 256, 1.7e9 + TIMES, 0 * CODES
CUES = {"onset": ONSETS[:3], "marker": MARKERS[:3]}


def expected(n_channels=None):
    signal, names = (WIDE[:n_channels], SITES[:n_channels]) if n_channels else (SIGNAL, NAMES)
    return one(signals.raw(names=names, signal=signal, markers=MARKERS[:3]))


def write_bare(path, columns, above="", delimiter="\t"):
    rows = (delimiter.join(map(str, row)) for row in zip(*columns, strict=True))
    path.write_text(above + "\n".join(rows) + "\n")
    return path


@pytest.mark.parametrize("option", ["channels", "channel_names"])
@pytest.mark.parametrize(
    ("n_channels", "columns"),
    [
        (4, [COUNTER, *WIDE[:4], *[ZEROS] * 8, UNIX, CODES]),  # BrainFlow: Ganglion
        (16, [COUNTER, *WIDE, *WIDE[:13], UNIX, CODES]),  # Daisy
        (8, [*WIDE[:8], *WIDE[:7], np.arange(len(TIMES)), ZEROS, UNIX, CODES]),  # Unicorn
        (8, [COUNTER % 32, *WIDE[:8], np.where(CODES, CODES, ""), 1000 * UNIX]),  # Neurosity
    ],
)
def test_devices_that_write_no_header(tmp_path, option, n_channels, columns):
    path = write_bare(tmp_path / "a.csv", columns)
    assert_same(one(path, events=EVENTS, **{option: SITES[:n_channels]}), expected(n_channels))
    assert "no header" in str(ssl_eeg.inspect(path, **{option: SITES[:n_channels]})["notes"])


def test_channel_names_can_name_every_column(tmp_path):
    path = write_bare(tmp_path / "a.csv", [CODES, *SIGNAL, TIMES, SIGNAL[0]])
    names = ["Marker", *NAMES, "Time", "Aux"]
    assert_same(one(path, events=EVENTS, channel_names=names), expected())


@pytest.mark.parametrize("n_channels", [4, 8, 16])
def test_the_early_openbci_gui_across_midnight(tmp_path, n_channels):
    clock = [f"23:59:{57 + t:06.3f}" if t < 3 else f"00:00:{t - 3:06.3f}" for t in TIMES]
    columns = [COUNTER, *WIDE[:n_channels], *[ZEROS] * 3, clock]
    write_bare(
        tmp_path / "a.txt", columns, "%OpenBCI Raw EEG Data\n%Sample Rate = 200.0 Hz\n", ", "
    )
    write(tmp_path / "a_events.csv", CUES)
    assert_same(one(tmp_path, channels=SITES[:n_channels]), expected(n_channels))


def test_a_counter_alone_keeps_the_events_in_place(tmp_path):
    columns = muse(timestamps=None, Marker0=None, Counter=COUNTER)
    write(tmp_path / "a.csv", {name: np.delete(c, range(100, 130)) for name, c in columns.items()})
    write(tmp_path / "a_events.csv", CUES)
    found = one(tmp_path, cleaning={"drift": None}, rate=RATE)
    assert_same(found, one(signals.epochs(signal=SIGNAL, markers=MARKERS[:3])))


def test_mind_monitors_markers_and_its_default_interval(tmp_path):
    columns = {"TimeStamp": [f"2024-03-01 10:00:{time:06.3f}" for time in TIMES]}
    columns |= {f"RAW_{name}": list(row + 800) for name, row in zip(NAMES, SIGNAL, strict=True)}
    columns["Elements"] = [""] * len(TIMES)
    notes = {900: "/Marker/2", 600: "/Marker/2", 301: "/muse/elements/blink", 300: "/Marker/1"}
    for row, text in notes.items():
        note = {"TimeStamp": columns["TimeStamp"][row], "Elements": text}
        for name, cells in columns.items():
            cells.insert(row, note.get(name, ""))
    assert_same(one(write(tmp_path / "a.csv", columns), events=EVENTS), expected())
    slow = write(tmp_path / "a.csv", muse(timestamps=1.7e9 + np.arange(len(TIMES)) * 0.5))
    for rate in (None, 256):
        with pytest.raises(InputError, match=r"2 Hz.*recording interval"):
            one(slow, rate=rate)


def test_emotivs_text_markers_and_intervals(tmp_path, caplog):
    ids = np.full(len(TIMES), "", dtype=object)
    ids[[300, 600, 700, 900]] = 1, 2, -2, 3
    empty = [""] * len(TIMES)
    write(tmp_path / "a.md.pm.csv", muse(Marker0=None, MarkerIndex=ids, MarkerValueInt=empty))
    one(tmp_path, "pretrain")
    assert "intervalMarker.csv, is not beside it" in caplog.text
    listed = {"latency": ONSETS[:3], "type": MARKERS[:3], "marker_value": MARKERS[:3]}
    write(tmp_path / "a_intervalMarker.csv", listed | {"marker_id": [1, 2, 3]})
    assert_same(one(tmp_path), expected())


@pytest.mark.parametrize("filler", ["None", "-1", "0"])
def test_a_filler_between_text_markers_is_no_class(tmp_path, filler):
    texts = np.array([filler, "bad", "good"])[CODES]
    assert_same(one(write(tmp_path / "a.csv", muse(Marker0=texts))), expected())


def test_columns_that_pandas_numbered(tmp_path):
    columns = dict(enumerate([COUNTER, *WIDE[:4], *[ZEROS] * 8, UNIX, CODES]))
    assert_same(
        one(write(tmp_path / "a.csv", columns), events=EVENTS, channels=SITES[:4]), expected(4)
    )


def test_text_that_is_not_utf8(tmp_path):
    texts = np.array(["", "raté", "верно"])[CODES]
    path = write(tmp_path / "a.csv", muse(Marker0=texts))
    path.write_bytes(b"# s\xe9ance" + path.read_bytes())
    report = ssl_eeg.inspect(path)
    assert report["markers"] == {"raté": 1, "верно": 2}
    assert "not UTF-8" in str(report["warnings"])
    with pytest.raises(InputError, match=r"line 603.*unknown code page"):
        one(write(path, muse(Marker0=np.where(CODES == 2, texts, "")), "cp1251"))


def test_openvibe_joins_codes(tmp_path):
    columns = {"Time:200Hz": TIMES, "Epoch": COUNTER // 32, **dict(zip(NAMES, SIGNAL, strict=True))}
    columns["Event Id"] = np.array(["", "32779:1", "2:33025:32779"])[CODES]
    assert_same(one(write(tmp_path / "a.csv", columns), events=EVENTS), expected())


@pytest.mark.parametrize("error", ["#REF!", "#DIV/0!", "#WERT!", "#N/A"])
def test_a_spreadsheets_errors_keep_their_rows(tmp_path, error):
    fz = [*SIGNAL[0, :610], *[error] * 5, *SIGNAL[0, 615:]]
    write(tmp_path / "a.csv", muse(timestamps=None, Marker0=None, Fz=fz))
    write(tmp_path / "a_events.csv", CUES)
    found = one(tmp_path, cleaning={"drift": None}, rate=RATE)
    assert found.problems.tolist() == ["", "missing samples (NaN)", ""]
    np.testing.assert_allclose(found.signal[2], SIGNAL[:, 860:1061], atol=1e-3)


def test_an_empty_row_without_a_clock_is_ambiguous(tmp_path):
    with pytest.raises(InputError, match="line 5: an empty row"):
        one(write(tmp_path / "a.csv", muse(timestamps=None), empty_rows=True), rate=RATE)


def test_rows_that_are_not_samples_are_refused(tmp_path):
    long = {"time": np.repeat(TIMES, 6), "channel": NAMES * len(TIMES), "value": SIGNAL.T.ravel()}
    with pytest.raises(InputError, match="long format"):
        one(write(tmp_path / "a.csv", long))
    for columns in ([NAMES, *SIGNAL.T], SIGNAL.T):
        with pytest.raises(InputError, match="for each channel"):
            one(write_bare(tmp_path / "a.csv", columns), rate=RATE)


@pytest.mark.parametrize(("hertz", "hum"), [(50, 800), (59.9, 6000)])
@pytest.mark.parametrize(("unit", "scale"), [("uV", 1), ("mV", 1e-3), ("V", 1e-6)])
def test_mains_hum_does_not_decide_the_unit(tmp_path, hertz, hum, unit, scale):
    noisy = scale * (SIGNAL + hum * np.sin(2 * np.pi * hertz * TIMES + 1))
    path = write(tmp_path / "a.csv", muse(**dict(zip(NAMES, noisy, strict=True))))
    assert ssl_eeg.inspect(path)["units"] == [f"{unit} (inferred)"]
