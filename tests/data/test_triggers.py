"""Simulated trigger lines, as ports, amplifiers and light sensors fill them."""

import numpy as np
import pytest

from ssl_eeg.data.findings import Findings
from ssl_eeg.data.io.triggers import markers_in_lines
from ssl_eeg.settings.data import DataSettings

ONSETS = np.arange(1, 13) * 1000


def decode(line, name="Trigger", events=None, **others):
    found = markers_in_lines({name: line} | others, 500, DataSettings(events=events), Findings(""))
    return [(marker.sample, marker.name) for marker in found]


def line_of(*runs, rest=0):
    """At each onset, the (value, samples) runs."""
    line, pulse = np.full(14_000, float(rest)), np.repeat(*zip(*runs, strict=True))
    for onset in ONSETS:
        line[onset : onset + len(pulse)] = pulse
    return line


def at_each_onset(markers):
    return [(onset + delay, name) for onset in ONSETS for delay, name in markers.items()]


@pytest.mark.parametrize(
    ("runs", "rest", "markers"),
    [
        ([(1, 1), (3, 9)], 0, {0: "3"}),  # bits that rise apart
        ([(1, 1), (3, 1), (7, 9), (4, 1)], 0, {0: "7"}),  # and fall apart
        ([(1, 50), (3, 1), (2, 50)], 0, {0: "1", 50: "2"}),
        ([(1, 1), (2, 1)], 0, {0: "1", 1: "2"}),  # two markers in adjacent rows
        ([(1, 50), (2, 50), (1, 50)], 0, {0: "1", 50: "2", 100: "1"}),
        ([(1, 50), (257, 20), (1, 50)], 0, {0: "1", 50: "256"}),  # a button on a held code
        ([(256, 50), (257, 20), (1, 50)], 0, {0: "256", 50: "1"}),
        ([(1, 50), (129, 20), (1, 50)], 0, {0: "1", 50: "129"}),
        ([(1, 50), (129, 20), (128, 50)], 0, {0: "1", 50: "129"}),
        ([(300, 50), (301, 50), (302, 50)], 0, {0: "300", 50: "301", 100: "302"}),
        ([(2, 5)], -1, {0: "2"}),
        ([(2, 5)], 255, {0: "2"}),
        ([(0xFF02, 5)], 0xFF00, {0: "2"}),
        ([(0x1C0002, 5), (0x0C0000, 9)], 0x1C0000, {0: "2"}),  # BioSemi's status bits
        ([(2 - 0x640000, 5)], -0x640000, {0: "2"}),
        ([(2 - 2**15, 5)], -(2**15), {0: "2"}),
        ([(2.03, 5)], 0.03, {0: "2"}),  # scaled like EEG
        ([(8.57, 5)], 0, {0: "8.57"}),
    ],
)
def test_codes(runs, rest, markers):
    assert decode(line_of(*runs, rest=rest)) == at_each_onset(markers)


def test_labels_that_are_held_are_all_markers():
    line = np.repeat([1, 1, 3, 1, 1, 3, 1], 1000)
    assert [name for _, name in decode(line, "Status")] == ["1", "3", "1", "3", "1"]


def test_a_sum_of_codes_keeps_its_name_if_events_uses_it():
    line = line_of((1, 50), (257, 20), (1, 50))
    assert decode(line, events="a=1,b=257") == at_each_onset({0: "1", 50: "257"})


@pytest.mark.parametrize("sign", [1, -1])
def test_a_photodiode_marks_each_flash_once_and_doubles_no_trial(sign):
    noise = np.random.default_rng(0).normal(0, 3, 14_000)
    light = 1000 + sign * line_of((600, 1), (900, 6), (100, 2), (900, 6), (300, 1)) + noise
    assert decode(light) == at_each_onset({0: "Trigger"})
    assert decode(light, Marker=line_of((5, 3))) == at_each_onset({0: "5"})
    assert decode(noise) == []


def test_codes_that_were_resampled_are_recovered():
    from scipy.signal import resample

    found = decode(resample(line_of((2, 20))[::2], 14_000))
    assert [name for _, name in found] == ["2"] * 12
    np.testing.assert_allclose([sample for sample, _ in found], ONSETS, atol=1)


def test_lines_that_are_on_or_off_are_told_apart_by_name():
    line = line_of((5, 3))
    found = decode(line, "STI 001", "a=STI 001,b=STI 002", **{"STI 002": np.roll(line, 100)})
    assert sorted(found) == at_each_onset({0: "STI 001/5", 100: "STI 002/5"})
