import gc
import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ssl_eeg
from ssl_eeg.checkpoints.folder import read_checkpoint
from ssl_eeg.inference.decision import DecisionSettings
from ssl_eeg.inference.stored_settings import with_stored_settings
from ssl_eeg.online import buffer, session
from ssl_eeg.online.markers import MarkerFilter
from ssl_eeg.online.messages import Chunk, Idle, Mark
from ssl_eeg.online.model import OnlineModel
from ssl_eeg.online.session import Session
from ssl_eeg.settings.recipe import load_recipe
from tests.online.continuous import description, messages


@pytest.fixture(scope="module")
def start(model):
    checkpoint = read_checkpoint(model)
    return checkpoint, with_stored_settings(load_recipe(), checkpoint)


@pytest.fixture(scope="module")
def short(raw):
    return raw.copy().crop(0, 21.3)


@pytest.fixture(scope="module")
def offline(model, short):
    return ssl_eeg.predict(model, short).p_error.to_numpy()


def new_session(start, **options):
    return Session(OnlineModel(*start, DecisionSettings()), **options)


def run(start, stream):
    return pd.DataFrame(new_session(start).answers(stream))


@pytest.mark.parametrize(("size", "lateness"), [(1, 0), (16, -5), (37, 0), (500, 0), (16, 15)])
def test_chunk_sizes_and_early_or_late_markers_change_nothing(
    start, short, offline, size, lateness
):
    answers = run(start, messages(short, size=size, lateness=lateness))
    assert np.nanstd(offline) > 0.1
    np.testing.assert_allclose(answers.p_error.astype(float), offline, atol=1e-5)


def test_an_answer_comes_with_the_trials_last_sample(start, short):
    fed = []

    def watched():
        for message in messages(short, size=1):
            fed.extend(getattr(message, "stamps", ()))
            yield message

    answer = next(new_session(start).answers(watched()))
    assert fed[-1] - answer["time"] == pytest.approx(start[1].data.tmax, abs=1 / 128)


def test_a_marker_that_is_too_late_is_answered_with_the_reason(start, raw):
    answers = run(start, messages(raw, size=128, lateness=80))
    assert len(answers) == 90 and answers.problem[0] == buffer.TOO_LATE
    assert answers.problem.iloc[-25:].isna().all()


@pytest.mark.parametrize("n_lost", [1, 30, 400])
def test_a_gap_costs_only_the_trials_in_it(start, short, offline, n_lost):
    answers = run(start, messages(short, lost=np.arange(1000, 1000 + n_lost)))
    firsts = np.round((short.annotations.onset + start[1].data.tmin) * 128)
    hit = (firsts < 1000 + n_lost) & (firsts + 128 >= 1000)
    assert list(answers.problem == buffer.DROPPED) == list(hit) and hit.any()
    sound = ~hit & ~np.isnan(offline)
    assert np.corrcoef(answers.p_error[sound].astype(float), offline[sound])[0, 1] > 0.95


def test_nan_an_absurd_value_and_a_dead_channel_are_met_as_in_predict(start, model, short):
    broken = short.copy()
    broken[3, 700:710], broken[5, 1200:1201], broken[7, 1500:] = np.nan, 1e30, 0.0
    answers, expected = run(start, messages(broken)), ssl_eeg.predict(model, broken)
    assert list(answers.problem.notna()) == list(expected.problem != "")
    assert answers.problem.notna().sum() >= 2
    np.testing.assert_allclose(answers.p_error.astype(float), expected.p_error, atol=1e-5)


def test_a_stream_that_returns_with_its_clock_reset_and_another_cap(start, short):
    other = short.copy().pick(short.ch_names[:0:-1]).resample(256, verbose=False)
    answers = run(start, [*messages(short.copy().crop(0, 10.9)), *messages(other)])
    truth = answers.marker == "error"
    scored = answers.dropna(subset="p_error")
    assert len(scored) >= 28 and np.corrcoef(scored.p_error, truth[scored.index])[0, 1] > 0.6


def test_a_clock_that_jumps_back_within_a_stream(start, short):
    once = list(messages(short))
    answers = run(start, once + once[1:])
    assert answers.p_error.notna().sum() >= 2 * (len(short.annotations) - 1)


def test_markers_do_not_wait_for_ever_or_pile_up(start, short, monkeypatch):
    monkeypatch.setattr(session, "TIMEOUT", -10)
    stream = iter([description(short), Mark("error", 5.0), Idle(), "not reached"])
    assert next(new_session(start).answers(stream))["problem"] == session.NO_SAMPLES
    assert next(stream) == "not reached"
    flood = [Mark("error", 1e6 + second) for second in range(session.MAX_PENDING + 5)]
    problems = run(start, [*flood, *messages(short)]).problem.value_counts(dropna=False)
    assert problems["too many markers are waiting"] >= 5 and problems[np.nan] >= 19


def test_memory_does_not_grow(start, raw, monkeypatch):
    monkeypatch.setattr("ssl_eeg.online.model.MAX_TRIALS", 30)
    monkeypatch.setattr("ssl_eeg.online.model._MIN_NEW_SHARE", 0.5)  # three refits in a round
    raw = raw.copy().crop(0, 46)
    once, sizes = list(messages(raw, size=128)), []

    def rounds():
        yield once[0]
        for shift in np.arange(3) * raw.n_times / 128:
            for message in once[1:]:
                if isinstance(message, Chunk):
                    yield replace(message, stamps=message.stamps + shift)
                else:
                    yield Mark(message.name, message.stamp + shift)
            gc.collect()
            sizes.append(tracemalloc.get_traced_memory()[0])
            tracemalloc.start()

    try:
        answers = new_session(start, calibrate=True).answers(rounds())
        assert sum(answer["problem"] is None for answer in answers) > 125
    finally:
        tracemalloc.stop()
    # A round brings 1.1 MB of signal, and 0.4 MB of trials.
    assert sizes[2] - sizes[1] < 100_000


@pytest.mark.parametrize(
    ("events", "triggers", "labels"),
    [
        (None, (), ["error", "", "", "", None]),
        (None, ("feedback",), ["error", None, "", None, None]),
        ({"error": ("7",), "correct": ("8",)}, (), ["error", "error", None, None, None]),
        ({"error": ("7",)}, ("*",), ["error", "error", "", "", None]),
    ],
)
def test_which_markers_are_scored_and_which_are_labels(events, triggers, labels):
    chosen = MarkerFilter(("correct", "error"), events, triggers)
    markers = ["error", "Stimulus/S  7", "feedback", "start", "New Segment/"]
    assert [chosen.label(marker) for marker in markers] == labels
