"""One simulated recording, written in every format, comes back as the same trials."""

import struct
import warnings
from datetime import UTC, datetime, timedelta

import mne
import numpy as np
import pytest

from ssl_eeg import InputError
from tests.data import signals
from tests.data.signals import MARKERS, NAMES, ONSETS, RATE, assert_same, one


def export(folder, name):
    path = folder / name
    with warnings.catch_warnings(action="ignore"):
        if name.endswith((".fif", ".gz")):
            signals.raw().save(path, verbose="error")
        else:
            signals.raw().export(path, verbose="error")
    return path


def xdf(path, gap=slice(0, 0), second_eeg=False, others=()):
    """`others` are (type, rate, times, (sample, channel) values), in place of the markers."""

    def chunk(tag, content):
        return b"\x04" + struct.pack("<IH", len(content) + 2, tag) + content

    def stream(number, kind, rate, form, count, described, samples):
        header = (
            f"<info><name>{kind}{number}</name><type>{kind}</type><channel_count>{count}"
            f"</channel_count><nominal_srate>{rate}</nominal_srate><channel_format>{form}"
            f"</channel_format><desc><channels>{described}</channels></desc></info>"
        )
        body = b"".join(b"\x08" + struct.pack("<d", 500 + time) + row for time, row in samples)
        own = struct.pack("<I", number)
        return chunk(2, own + header.encode()) + chunk(
            3, own + b"\x04" + struct.pack("<I", len(samples)) + body
        )

    def eeg(number, names):
        rows = [
            (n / RATE, row.astype("<f4").tobytes()) for n, row in enumerate(signals.microvolts().T)
        ]
        del rows[gap]
        channel = "<channel><label>{}</label><unit>microvolts</unit></channel>"
        return stream(number, "EEG", RATE, "float32", 6, "".join(map(channel.format, names)), rows)

    notes = [
        (t, b"\x01" + bytes([len(m)]) + m.encode()) for t, m in zip(ONSETS, MARKERS, strict=True)
    ]
    content = b"XDF:" + chunk(1, b"<info><version>1.0</version></info>") + eeg(1, NAMES)
    content += b"" if others else stream(2, "Markers", 0, "string", 1, "", notes)
    for number, (kind, rate, times, values) in enumerate(others, 4):
        is_text = values.dtype.kind == "U"
        rows = [
            b"".join(b"\x01" + bytes([len(cell)]) + cell.encode() for cell in row)
            if is_text
            else row.astype("<f4").tobytes()
            for row in values
        ]
        form, samples = "string" if is_text else "float32", list(zip(times, rows, strict=True))
        content += stream(number, kind, rate, form, values.shape[1], "", samples)
    content += eeg(3, ["F3", "F4", "C3", "C4", "P3", "P4"]) * second_eeg
    path.write_bytes(content)
    return path


@pytest.fixture(scope="module")
def expected():
    return one(signals.raw())


@pytest.mark.parametrize("name", ["a_raw.fif", "a.fif.gz", "a.edf", "a.bdf", "a.vhdr", "a.set"])
def test_continuous_formats(tmp_path, expected, name):
    export(tmp_path, name)
    assert_same(one(tmp_path, events="bad,good"), expected)


def test_trials_are_cut_at_their_markers(expected):
    errors = expected.signal[expected.labels == "bad"].mean(axis=(0, 1))
    assert expected.layout.times[errors.argmax()] == pytest.approx(0.3, abs=0.011)
    assert errors.max() == pytest.approx(80, rel=0.2)


def test_a_cropped_recording_keeps_its_markers_in_place(tmp_path):
    for date in (None, 10**9):
        signals.raw().set_meas_date(date).crop(1).save(tmp_path / "a_raw.fif", overwrite=True)
        found = one(tmp_path, cleaning={"drift": None})
        assert_same(found, one(signals.epochs()))


@pytest.mark.parametrize("name", ["a-epo.fif", "oddly-named.fif", "a.set"])
def test_epoched_formats(tmp_path, name):
    epochs = signals.epochs()
    (epochs.export if name.endswith(".set") else epochs.save)(tmp_path / name, verbose="error")
    assert_same(one(tmp_path / name, events="bad,good"), one(epochs))


def test_a_bids_events_table_from_a_spreadsheet(tmp_path, expected, caplog):
    (folder := tmp_path / "sub-1" / "eeg").mkdir(parents=True)
    (tmp_path / "dataset_description.json").write_text("{}")
    signals.raw(markers=[]).export(folder / "sub-1_task-a_eeg.edf", verbose="error")
    rows = [f"{t};{name}".replace(".", ",") for t, name in zip(ONSETS, MARKERS, strict=True)]
    text = "\r\n".join(["Onset;Trial Type", *rows]).replace("bad", "raté")
    for encoding in ("utf-16", "cp1252"):
        (folder / "sub-1_task-a_events.tsv").write_bytes(text.encode(encoding))
        assert_same(one(tmp_path, events="bad=raté,good"), expected)
    assert "events.tsv: It is not UTF-8" in caplog.text


def test_simple_binary_egi(tmp_path):
    signal, codes = signals.microvolts(n_channels=32), np.zeros((2, 4200))
    codes[[MARKERS.index(marker) for marker in MARKERS], (ONSETS * RATE).astype(int)] = 1
    header = struct.pack(">i6hi5hih", 4, 2020, 1, 1, 0, 0, 0, 0, 200, 32, 1, 0, 0, 4200, 2)
    samples = np.vstack([signal, codes]).T.astype(">f4").tobytes()
    (tmp_path / "a.raw").write_bytes(header + b"ERROGOOD" + samples)
    found = one(tmp_path, events="bad=ERRO,good=GOOD")
    assert found.layout.channels[:2] == ("E1", "E2")
    assert_same(found, one(signals.raw(names=found.layout.channels)))


def test_egi_mff(tmp_path):
    from mffpy.bin_writer import BinWriter
    from mffpy.writer import Writer

    signal, start = signals.microvolts(n_channels=257), datetime(2020, 1, 1, tzinfo=UTC)
    block, writer = BinWriter(int(RATE), "EEG"), Writer(str(tmp_path / "a.mff"))
    block.add_block(signal.astype(np.float32))
    events = [
        {"beginTime": start + timedelta(seconds=onset), "duration": 1000, "code": marker[:4]}
        for onset, marker in zip(ONSETS, MARKERS, strict=True)
    ]
    writer.addxml("fileInfo", recordTime=start)
    writer.addxml("eventTrack", "Events_a.xml", name="a", trackType="EVNT", events=events)
    writer.add_coordinates_and_sensor_layout("HydroCel GSN 256 1.0")
    writer.addbin(block)
    writer.write()
    found, expected = one(tmp_path), one(signals.raw(signal=signal[:6]))
    assert (len(found.layout.channels), list(found.labels)) == (257, MARKERS)
    np.testing.assert_allclose(found.signal[:, :6], expected.signal, atol=0.01)


def test_gdf(tmp_path, expected):
    def field(form, value):
        return struct.pack(f"<6{form}", *[value] * 6)

    content = b"GDF 1.25" + b"X X".ljust(80) + b" " * 80 + b"2020010100000000"
    content += struct.pack("<q44xq3I", 256 * 7, 1, 21, 1, 6)
    content += "".join(f"EEG:{name}".ljust(16) for name in NAMES).encode() + b" " * 480
    content += b"uV      " * 6 + field("d", -300) + field("d", 300) + field("q", -30000)
    content += field("q", 30000) + b" " * 480 + field("I", 4200) + field("I", 3) + bytes(192)
    content += (signals.microvolts() * 100).round().astype("<i2").tobytes()
    content += struct.pack("<BHxI", 1, 200, 12) + (ONSETS * RATE + 1).astype("<u4").tobytes()
    content += np.array([769, 770, 770] * 4, "<u2").tobytes()
    (tmp_path / "A.GDF").write_bytes(content)
    assert_same(one(tmp_path, events="bad=769,good=770"), expected)


def test_xdf(tmp_path, expected):
    assert_same(one(xdf(tmp_path / "a.xdf")), expected)


def test_the_marker_streams_of_xdf(tmp_path, expected):
    codes, line = np.array([[1], [2], [2]] * 4), np.zeros((2100, 1), int)
    line[(ONSETS * 100).astype(int)] = line[(ONSETS * 100).astype(int) + 1] = codes
    gaze = ("Gaze", 0, np.arange(600) / 30, np.random.default_rng(0).random((600, 2)))
    pulse = ("HR", 0, np.arange(20), np.full((20, 1), 60))
    for stream in (
        ("Markers", 0, ONSETS, codes),
        ("Markers", 100, ONSETS, codes),  # a rate that it does not keep
        ("Markers", 100, np.arange(2100) / 100, line),
        ("Markers", 100, np.arange(2100) / 100, line.astype(str)),
        ("Markers", 0, ONSETS, np.c_[ONSETS, codes]),
        (
            "Markers",
            0,
            np.c_[ONSETS, ONSETS + 0.01].ravel(),
            np.c_[codes, 0 * codes].reshape(-1, 1),
        ),
    ):
        found = one(xdf(tmp_path / "a.xdf", others=[gaze, pulse, stream]))
        assert found.labels.tolist() == ["1", "2", "2"] * 4
        np.testing.assert_allclose(found.signal, expected.signal, atol=0.01)
    cues = ("Markers", 0, ONSETS, np.c_[["cue"] * 12, MARKERS])
    assert_same(one(xdf(tmp_path / "a.xdf", others=[cues]), events="bad,good"), expected)


@pytest.mark.parametrize("n_lost", [1, 10, 60])
def test_a_gap_in_xdf_spoils_one_trial_and_shifts_no_marker(tmp_path, n_lost):
    found = one(xdf(tmp_path / "a.xdf", gap=slice(620, 620 + n_lost)), cleaning={"drift": None})
    assert list(found.problems) == ["", "dropped samples"] + [""] * 10
    np.testing.assert_allclose(found.signal[2:], one(signals.epochs()).signal[2:], atol=0.01)


def test_two_eeg_streams_need_a_choice(tmp_path):
    path = xdf(tmp_path / "a.xdf", second_eeg=True)
    with pytest.raises(InputError, match=r"several streams.*--channels"):
        one(path)
    assert one(path, channels="C3,C4").layout.channels == ("C3", "C4")


def test_stim_channels_mark_trials(expected):
    raw, codes = signals.raw(markers=[]), np.zeros((1, 4200))
    for onset, marker in zip(ONSETS, MARKERS, strict=True):
        codes[0, round(onset * RATE) :][:5] = 7 if marker == "bad" else 12
    for name, resting in (("STI 014", 0), ("Status", 0x1FF00)):
        stim = mne.io.RawArray(codes + resting, mne.create_info([name], RATE, "stim"))
        both = raw.copy().add_channels([stim], force_update_info=True)
        assert_same(one(both, events="bad=7,good=12"), expected)
    both.set_annotations(mne.Annotations(ONSETS + 0.02, 0, MARKERS))
    assert one(both, events="bad=bad+7,good=good+12").labels.tolist() == MARKERS


@pytest.mark.parametrize("name", ["a_raw.fif", "a.edf", "a.vhdr", "a.set", "a.xdf"])
@pytest.mark.parametrize("share", [0, 0.002, 0.6])
def test_a_cut_file_is_refused_by_name_or_read_with_a_warning(tmp_path, caplog, name, share):
    path = xdf(tmp_path / name) if name.endswith("xdf") else export(tmp_path, name)
    cut = path.with_suffix(".eeg") if name.endswith("vhdr") else path
    cut.write_bytes(cut.read_bytes()[: int(share * cut.stat().st_size)])
    try:
        one(path, "pretrain")
    except InputError as error:
        assert name in str(error)
    else:
        assert "cut short" in caplog.text
