"""Real Lab Streaming Layer, on loopback."""

import gc
import time
from contextlib import closing
from ctypes import c_char_p, c_double, c_void_p
from queue import Queue
from threading import Thread

import numpy as np
import pytest
from mne_lsl import lsl
from mne_lsl.lsl.load_liblsl import lib

import ssl_eeg
from ssl_eeg.online import streams
from ssl_eeg.online.lsl import listen
from ssl_eeg.online.messages import Chunk, Description, Mark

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
        for note in self.raw.annotations:
            self.markers.push_sample([note["description"]], origin + note["onset"])


def test_answers_agree_with_predict_go_out_and_outlive_a_drop(model, raw):
    short = raw.copy().crop(0, 12.1)
    short.annotations.delete(-1)
    n, received, origin = len(short.annotations), Queue(), lsl.local_clock()
    answers = ssl_eeg.stream(model, outlet="answers", wait=LONG)

    def collect():
        with closing(answers):
            for _ in range(2 * n):
                received.put(next(answers))

    (info,) = lsl.resolve_streams(LONG, name="answers")
    inlet, listener = lsl.StreamInlet(info, recover=False), Thread(target=collect, daemon=True)
    inlet.open_stream(LONG)
    assert inlet.get_sinfo(LONG).get_channel_names() == ["correct", "error"]
    lab = Lab(short)
    listener.start()
    lab.play(origin)
    first = [received.get(timeout=LONG) for _ in range(n)]
    live = [answer["p_error"] for answer in first]
    np.testing.assert_allclose(live, ssl_eeg.predict(model, short).p_error, atol=1e-4)
    samples, stamps = inlet.pull_chunk(LONG, n)
    np.testing.assert_allclose(samples[:, 1], live, atol=1e-6)
    np.testing.assert_allclose(stamps, origin + short.annotations.onset, atol=0.01)

    del lab
    gc.collect()
    stranger = lsl.StreamOutlet(eeg_info(short, source="another-person"))
    lab = Lab(short.copy().reorder_channels(short.ch_names[::-1]))
    lab.play(origin + 100)
    again = [received.get(timeout=LONG)["p_error"] for _ in range(n)]
    listener.join()
    assert np.corrcoef(live, again)[0, 1] > 0.8 and not stranger.has_consumers


def test_windows_need_no_marker_stream_and_agree_with_predict(model, raw):
    short, layout = raw.copy().crop(0, 6), ssl_eeg.inspect(model)["head"]["layout"]
    options = {"window": layout["n_samples"] / layout["rate"], "step": 0.5}
    offline, amplifier = ssl_eeg.predict(model, short, **options), lsl.StreamOutlet(eeg_info(short))

    def play():
        if amplifier.wait_for_consumers(LONG):
            amplifier.push_chunk(short.get_data().T * 1e6, lsl.local_clock() + short.times)

    player = Thread(target=play, daemon=True)
    player.start()
    with closing(ssl_eeg.stream(model, eeg="amp-1", wait=LONG, **options)) as answers:
        live = [next(answers)["p_error"] for _ in range(len(offline))]
    player.join()
    np.testing.assert_allclose(live, offline.p_error, atol=1e-4)


def test_a_replay_says_that_its_outlet_is_open_marks_it_and_can_do_without(
    model, raw, caplog, monkeypatch
):
    with closing(ssl_eeg.stream(model, replay=raw, outlet="again")):
        assert "'again'" in caplog.text and "--outlet none" in caplog.text
        (info,) = lsl.resolve_streams(LONG, name="again")
        (inlet := lsl.StreamInlet(info, recover=False)).open_stream(LONG)
        assert info.source_id.startswith("replay-")
        assert inlet.get_sinfo(LONG).desc.child("replay").first_child().value() == "true"
    monkeypatch.setattr(lsl, "StreamOutlet", None)
    for none in ("none", None):
        assert next(ssl_eeg.stream(model, replay=raw, speed=np.inf, outlet=none))["predicted"]


def test_no_stream(model):
    with pytest.raises(ssl_eeg.InputError, match=r"No stream named 'absent'.*--replay"):
        next(ssl_eeg.stream(model, eeg="absent", wait=0.2))


def test_a_stream_whose_channels_have_no_names(model):
    outlet = lsl.StreamOutlet(lsl.StreamInfo("bare", "EEG", 3, 128, "float32", "bare"))
    with pytest.raises(ssl_eeg.InputError, match=r"The stream 'bare': .*--montage"):
        next(ssl_eeg.stream(model, eeg=outlet.name, wait=LONG))


def marker_outlet(n_channels=1):
    return lsl.StreamOutlet(lsl.StreamInfo("task", "Markers", n_channels, 0, "string", "task-1"))


def until(messages, condition, step=lambda: None):
    """The messages up to the first after which `condition` holds of those so far."""
    found, deadline = [], time.monotonic() + LONG
    while not condition(found):
        assert time.monotonic() < deadline
        step()
        found.append(next(messages))
    return found


def of_type(kind, messages):
    return [message for message in messages if isinstance(message, kind)]


def test_two_amplifiers_described_alike_are_refused_and_one_is_chosen_by_uid(raw):
    outlets = [lsl.StreamOutlet(eeg_info(raw, name="twin")) for _ in range(2)]
    uids = [outlet.get_sinfo().uid for outlet in outlets]
    with pytest.raises(ssl_eeg.InputError, match="several EEG streams") as refusal:
        list(listen("twin", None, LONG))
    assert all(uid in str(refusal.value) for uid in uids)
    with closing(listen(uids[1], None, LONG)) as messages:
        until(messages, lambda found: of_type(Description, found))
        assert [outlet.has_consumers for outlet in outlets] == [False, True]


def test_a_second_amplifier_is_never_read_but_a_second_marker_stream_is(raw, caplog):
    eeg, markers = [lsl.StreamOutlet(eeg_info(raw, name="pair"))], [marker_outlet()]

    def acquire():
        time.sleep(0.01)
        for outlet in eeg:
            outlet.push_sample(np.ones(len(raw.ch_names)))

    with closing(listen("pair", "task", LONG)) as messages:
        until(messages, lambda found: of_type(Chunk, found), acquire)
        eeg.append(lsl.StreamOutlet(eeg_info(raw, name="pair")))
        markers.append(marker_outlet())
        until(messages, lambda _: "Ignoring a second EEG" in caplog.text, acquire)
        for outlet, name in zip(markers, ("left", "right"), strict=True):
            assert outlet.wait_for_consumers(LONG)
            outlet.push_sample([name])
        del eeg[0]
        found = until(messages, lambda found: len(of_type(Mark, found)) == 2, acquire)
        assert {mark.name for mark in of_type(Mark, found)} == {"left", "right"}
        until(messages, lambda _: "No EEG has come" in caplog.text, acquire)
        assert not eeg[0].has_consumers


@pytest.mark.parametrize("texts", [["grün"], ["grün", "x"]])
def test_latin_1_in_a_name_a_unit_and_a_marker(texts):
    info = lsl.StreamInfo("placeholder", "EEG", 1, 128, "float32", "")
    name = "Verstärker".encode("latin-1")
    info._obj = c_void_p(lib.lsl_create_streaminfo(name, b"EEG", 1, c_double(128), 1, name))
    channel = info.desc.append_child("channels").append_child("channel")
    channel.append_child_value("label", "Cz")
    lib.lsl_append_child_value(channel.e, b"unit", "µV".encode("latin-1"))
    info.__class__, markers = streams.StreamInfo, marker_outlet(len(texts))
    eeg = lsl.StreamOutlet(info)
    with closing(listen("Verstärker", "task", LONG)) as messages:
        (stream,) = of_type(Description, until(messages, lambda m: of_type(Description, m)))
        assert (stream.channels, stream.unit) == (("Cz",), "uV") and eeg.has_consumers
        assert markers.wait_for_consumers(LONG)
        sample = (c_char_p * len(texts))(*(text.encode("latin-1") for text in texts))
        stamp = lsl.local_clock() - 5
        lib.lsl_push_sample_strtp(markers._obj, sample, c_double(stamp), 1)
        (mark,) = of_type(Mark, until(messages, lambda found: of_type(Mark, found)))
    assert mark.name == "grün" and mark.stamp == pytest.approx(stamp, abs=0.05)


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
