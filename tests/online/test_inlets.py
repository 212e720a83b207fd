"""Real Lab Streaming Layer, on loopback."""

import gc
from contextlib import closing
from queue import Queue
from threading import Thread

import numpy as np
import pytest
from mne_lsl import lsl

import ssl_eeg
from ssl_eeg.online import streams

LONG = 60  # seconds; only a fault takes that long


def eeg_info(raw, name="amp", source="amp-1"):
    info = lsl.StreamInfo(name, "EEG", len(raw.ch_names), raw.info["sfreq"], "float64", source)
    info.set_channel_names(raw.ch_names)
    info.set_channel_units("microvolts")
    return info


class Lab:
    """An amplifier and a stimulus program."""

    def __init__(self, raw):
        self.raw, self.eeg = raw, lsl.StreamOutlet(eeg_info(raw))
        self.markers = lsl.StreamOutlet(
            lsl.StreamInfo("it's a task", "Markers", 1, 0, "string", "")
        )

    def play(self, origin):
        assert self.eeg.wait_for_consumers(LONG) and self.markers.wait_for_consumers(LONG)
        self.eeg.push_chunk(self.raw.get_data().T * 1e6, origin + self.raw.times)
        for each in self.raw.annotations:
            self.markers.push_sample([each["description"]], origin + each["onset"])


def test_answers_agree_with_predict_go_out_and_outlive_a_drop(model, raw):
    short = raw.copy().crop(0, 12.1)
    short.annotations.delete(-1)
    n, heard, origin = len(short.annotations), Queue(), lsl.local_clock()
    answers = ssl_eeg.stream(model, outlet="answers", wait=LONG)

    def listen():
        with closing(answers):
            for _ in range(2 * n):
                heard.put(next(answers))

    (info,) = lsl.resolve_streams(LONG, name="answers")
    inlet, listener = lsl.StreamInlet(info, recover=False), Thread(target=listen, daemon=True)
    inlet.open_stream(LONG)
    assert inlet.get_sinfo(LONG).get_channel_names() == ["correct", "error"]
    lab = Lab(short)
    listener.start()
    lab.play(origin)
    first = [heard.get(timeout=LONG) for _ in range(n)]
    live = [each["p_error"] for each in first]
    np.testing.assert_allclose(live, ssl_eeg.predict(model, short).p_error, atol=1e-4)
    samples, stamps = inlet.pull_chunk(LONG, n)
    np.testing.assert_allclose(samples[:, 1], live, atol=1e-6)
    np.testing.assert_allclose(stamps, origin + short.annotations.onset, atol=0.01)

    del lab
    gc.collect()
    stranger = lsl.StreamOutlet(eeg_info(short, source="another-person"))
    lab = Lab(short.copy().reorder_channels(short.ch_names[::-1]))
    lab.play(origin + 100)
    again = [heard.get(timeout=LONG)["p_error"] for _ in range(n)]
    listener.join()
    assert np.corrcoef(live, again)[0, 1] > 0.8 and not stranger.has_consumers


def test_no_stream(model):
    with pytest.raises(ssl_eeg.InputError, match=r"No stream named 'absent'.*--replay"):
        next(ssl_eeg.stream(model, eeg="absent", wait=0.2))


def test_a_stream_whose_channels_have_no_names(model):
    outlet = lsl.StreamOutlet(lsl.StreamInfo("bare", "EEG", 3, 128, "float32", "bare"))
    with pytest.raises(ssl_eeg.InputError, match=r"The stream 'bare': .*--montage"):
        next(ssl_eeg.stream(model, eeg=outlet.name, wait=LONG))


def test_choosing_among_streams(raw):
    one, two = eeg_info(raw), eeg_info(raw, source="amp-2")
    task = lsl.StreamInfo("task", "Markers", 1, 0, "string", "t")
    gaze = lsl.StreamInfo("gaze", "Gaze", 2, 60, "float32", "g")
    assert streams.choose([task, gaze, one], "EEG", None) is one
    assert streams.choose([task, gaze, one], "marker", None) is task
    assert streams.choose([one, two], "EEG", "amp-2") is two
    assert streams.choose([task, gaze], "EEG", None) is None
    with pytest.raises(ssl_eeg.InputError, match=r"several EEG streams.*amp-2.*--eeg"):
        streams.choose([one, two], "EEG", None)
    with pytest.raises(ssl_eeg.InputError, match="no regular samples"):
        streams.choose([task], "EEG", "task")


@pytest.mark.parametrize(
    ("kind", "rate", "dtype", "samples", "names"),
    [
        ("Markers", 0, "string", [[" go "], [""]], ["go", ""]),
        ("Markers", 0, "int32", [[2], [2], [0]], ["2", "2", "0"]),
        (
            "Markers",
            100,
            "float32",
            [[0], [2], [2], [0], [2], [np.nan]],
            ["", "2", "", "", "2", ""],
        ),
        ("annotations", 0, "float64", [[0, -1], [0.5, 0]], ["b", "a"]),
    ],
)
def test_the_forms_that_markers_take(kind, rate, dtype, samples, names):
    info = lsl.StreamInfo("task", kind, len(samples[0]), rate, dtype, "")
    info.set_channel_names(["a", "b"][: len(samples[0])])
    read = streams.MarkerNames(info)
    assert [read(sample) for sample in samples] == names
