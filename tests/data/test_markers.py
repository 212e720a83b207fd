import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ssl_eeg import InputError
from ssl_eeg.data.io.markers import class_of
from ssl_eeg.settings.data import DataSettings
from tests.data import signals
from tests.data.signals import MARKERS, one, read

words = st.text("abcxyz019_-é", min_size=1, max_size=6)


@given(st.lists(words, min_size=2, max_size=8, unique=True), st.integers(1, 4), st.booleans())
def test_an_event_map_survives_being_written_as_a_flag(markers, n_classes, spaced):
    classes = {f"c{n}": tuple(own) for n in range(n_classes) if (own := markers[n::n_classes])}
    flag = ",".join(f"{name}={'+'.join(own)}" for name, own in classes.items())
    flag = flag.replace("=", " = ").replace(",", " , ") if spaced else flag
    events = DataSettings(events=flag).events
    assert events == classes
    assert all(class_of(marker, events) == name for name, own in classes.items() for marker in own)


@pytest.mark.parametrize(
    ("wanted", "marker", "fits"),
    [
        *[(name, "Stimulus/S  7", True) for name in ("7", "S7", "s 7", "Stimulus/S7", "Stim*")],
        ("7", "Stimulus/S 17", False),
        ("7", "Response/R  7", False),
        ("1", "1.0", True),
        ("1", "10", False),
        ("1", "-1", False),
        ("Target", "NonTarget", False),
        ("error", "error/late", True),
        ("*", "New Segment/", False),
    ],
)
def test_matching(wanted, marker, fits):
    assert bool(class_of(marker, {"class": [wanted]})) == fits


def test_the_closest_match_wins_and_a_tie_is_an_error():
    assert class_of("S 7", {"rest": ["*"], "target": ["7"]}) == "target"
    with pytest.raises(InputError, match="fits both"):
        class_of("left/error", {"a": ["left"], "b": ["error"]})


@pytest.mark.parametrize("form", ['"Cue, {}"', "'Cue, {}'", "Cue\\, {}"])
def test_a_marker_with_a_comma(form):
    raw = signals.raw(markers=["Cue, left", "Key, left", "Cue, a=1+2"] * 4)
    second = form.format("a\\=1\\+2" if form[0] == "C" else "a=1+2")
    found = one(raw, events=f"x={form.format('left')},y={second}")
    assert list(found.labels) == ["x", "y"] * 4


def test_letter_case_makes_no_class_unless_events_says_so(caplog):
    raw = signals.raw(markers=["bad", "Good", "good"] * 4)
    assert list(one(raw).labels) == MARKERS
    assert "'Good' as 'good'" in caplog.text
    assert list(one(raw, events="a=Good,b=good").labels) == ["a", "b"] * 4


def test_a_marker_written_twice_is_one_trial():
    raw = signals.raw()
    raw.annotations.append(signals.ONSETS + 1 / signals.RATE, 0, MARKERS)
    assert list(one(raw).labels) == MARKERS


def test_a_blink_of_any_size_is_no_spike():
    signal = signals.microvolts() / 3
    signal[0, 320:380] -= 900 * np.hanning(60)
    signal[0, 650] -= 900
    assert list(one(signals.raw(signal=signal)).problems[:3]) == ["", "huge spike", ""]


def test_markers_match_by_name_whatever_their_codes():
    swapped = signals.epochs(1)
    swapped.events[:, 2], swapped.event_id = 3 - swapped.events[:, 2], {"bad": 2, "good": 1}
    for found in read([signals.epochs(), swapped], events="error=bad,correct=good"):
        assert list(found.labels) == ["error", "correct", "correct"] * 4


def test_several_markers_form_a_class_and_the_rest_are_dropped():
    found = one(signals.raw(markers=list("abcd") * 3), events="x=a+b,y=c")
    assert list(found.labels) == ["x", "x", "y"] * 3


def test_bad_is_a_class_but_a_bad_span_is_not():
    raw = signals.raw()
    raw.annotations.duration[:] = 0.5
    raw.annotations.append(4.6, 0.2, "BAD_muscle")
    found = one(raw)
    assert list(found.labels) == MARKERS
    assert list(found.problems) == ["", "", "marked BAD_muscle"] + [""] * 9


def test_a_trial_across_joined_recordings_is_left_out():
    joined = mne.concatenate_raws([signals.raw().crop(0, 3.2), signals.raw(1)])
    assert list(one(joined).problems[:3]) == ["", "spans a break in the recording", ""]


def test_a_window_wholly_before_the_event():
    found = one(signals.raw(), cleaning={"drift": None}, tmin=-1, tmax=-0.25)
    np.testing.assert_allclose(found.signal[0], signals.microvolts()[:, 100:251], atol=1e-3)


def test_without_markers_only_pretraining_gets_windows():
    found = one(signals.raw(markers=[]), "pretrain", {"drift": None}, tmin=0, tmax=1.995)
    np.testing.assert_allclose(np.hstack(found.signal), signals.microvolts()[:, :4000], atol=1e-3)
    with pytest.raises(InputError, match=r"no markers.*--events-file"):
        one(signals.raw(markers=[]))


def test_a_marker_that_is_not_there_is_reported_with_those_that_are(caplog):
    with pytest.raises(InputError, match=r"'error' has no trials.*'bda'.*'bad', 'good'"):
        one(signals.raw(), events="error=bda,correct=good")
    one(signals.raw(), events="error=bad+late,correct=good")
    assert "No marker fits late" in caplog.text


def test_to_predict_every_epoch_keeps_its_place():
    found = one(signals.epochs(markers=["trial"] * 12), "predict", events="error=bad")
    assert list(found.numbers) == list(range(12)) and set(found.labels) == {""}


def test_an_oversized_window_is_refused_with_its_size():
    with pytest.raises(InputError, match=r"12 trials of 90 s on 6 channels would need 5.2 MB"):
        one(signals.raw(), tmin=0, tmax=90)
    with pytest.raises(InputError, match=r"No trial of 500 s fits.* in seconds, as is --window"):
        one(signals.raw(), window=500)
    with pytest.raises(InputError, match=r"run from -0.2 to 0.8 s, but -0.2 to 2 s"):
        one(signals.epochs(), tmax=2)
