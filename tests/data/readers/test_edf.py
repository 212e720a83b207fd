"""Simulated EDF and BDF files with pauses, slow marker channels and odd headers."""

import numpy as np
import pytest
from edfio import Bdf, BdfSignal, Edf, EdfAnnotation, EdfSignal

from ssl_eeg import InputError
from tests.data import signals
from tests.data.signals import MARKERS, NAMES, ONSETS, RATE, assert_same, one

EVENTS = "bad=1,good=2"
UNFILTERED = {"drift": None}


def write(path, others=(), notes=None, names=NAMES):
    """`others` maps the labels of further channels to whole numbers, at any rate."""
    file, signal = (Bdf, BdfSignal) if path.suffix == ".bdf" else (Edf, EdfSignal)
    channels = [
        signal(row, RATE, label=name, physical_dimension="uV", physical_range=(-300, 300))
        for name, row in zip(names, signals.microvolts(), strict=True)
    ]
    for label, values in dict(others).items():
        limits = (-(2**23), 2**23 - 1) if file is Bdf else (-(2**15), 2**15 - 1)
        scale = {"physical_range": limits, "digital_range": limits}
        channels.append(signal(values.astype(float), len(values) / 21, label=label, **scale))
    annotations = notes and [EdfAnnotation(onset, None, text) for onset, text in notes]
    file(channels, annotations=annotations).write(path)
    return path


def codes(rate=RATE):
    line = np.zeros(round(21 * rate), int)
    line[(ONSETS * rate).astype(int)] = [1, 2, 2] * 4
    return line


@pytest.mark.parametrize("name", ["a.edf", "a.bdf"])
def test_annotations_follow_the_clock_across_a_pause(tmp_path, name):
    path = write(tmp_path / name, notes=list(zip(ONSETS, MARKERS, strict=True)))
    content = path.read_bytes().replace(b"DF+C", b"DF+D")
    for second in range(20, 10, -1):  # everything from 11 s on happens 50 s later
        for ending in (b"\x14", b".5\x14"):
            content = content.replace(b"+%d%s" % (second, ending), b"+%d%s" % (second + 50, ending))
    path.write_bytes(content)
    found, expected = one(path, cleaning=UNFILTERED), one(signals.epochs())
    assert found.problems.tolist() == [""] * 6 + ["spans a break in the recording"] + [""] * 5
    assert_same(found.take(found.usable), expected.take(found.usable))


def test_biosemis_status_shows_pauses(tmp_path):
    status = codes() + (0x9C << 16) - 2**24
    status[np.r_[0:200, 2200:2400]] += 1 << 16
    found = one(write(tmp_path / "a.bdf", {"Status": status}))
    assert found.labels.tolist() == ["1", "2", "2"] * 4
    assert np.flatnonzero(~found.usable).tolist() == [6]


@pytest.mark.parametrize(("label", "rest"), [("Marker", 0), ("Trigger", -1)])
def test_a_slow_marker_channel(tmp_path, label, rest):
    line = np.where(codes(10), codes(10), rest)
    found = one(write(tmp_path / "a.edf", {label: line}))
    assert found.labels.tolist() == ["1", "2", "2"] * 4
    np.testing.assert_allclose(found.signal, one(signals.raw()).signal, atol=0.05)


def test_emotivs_housekeeping_channels_and_nul_padding(tmp_path):
    counter, filled = np.arange(4200), np.zeros(4200)
    counter[700:] += 3
    filled[1000:1002], filled[1250:1300] = 1, 1
    others = {f"CQ_{name}": filled * 0 for name in NAMES}
    others |= {"COUNTER": counter % 128, "INTERPOLATED": filled, "MARKER": codes()}
    path = write(tmp_path / "a.edf", others)
    content, end = path.read_bytes(), 256 * (len(NAMES) + len(others) + 1)
    path.write_bytes(content[:256] + content[256:end].replace(b" ", b"\0") + content[end:])
    found = one(path, events=EVENTS)
    assert found.layout.channels == tuple(NAMES)
    assert found.problems[:5].tolist() == ["", "dropped samples", "", "marked BAD_interpolated", ""]


def test_channel_names_name_eeg_eyes_and_markers(tmp_path):
    path = write(tmp_path / "a.edf", {"In7": codes()}, names=[f"In{n}" for n in range(1, 7)])
    found = one(path, events=EVENTS, channel_names=[*NAMES[:5], "VEOG", "Trigger"])
    assert_same(found, one(signals.raw(), channels=NAMES[:5]))
    with pytest.raises(InputError, match="gives 2 names, but it has 7 channels"):
        one(path, channel_names="Fz,Cz")
