"""One subject's live session: each marker or window gets an answer once its samples are in."""

import logging
import time
from bisect import insort
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing, nullcontext
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ssl_eeg.data.io.markers import is_event
from ssl_eeg.data.preprocessing.filters import is_causal
from ssl_eeg.data.preprocessing.windows import wants_windows
from ssl_eeg.data.targets import OWN_CLASSES
from ssl_eeg.data.trials import UNLABELLED, Layout
from ssl_eeg.errors import InputError
from ssl_eeg.online.epoching import LiveTrial, LiveWindow, StreamEpocher
from ssl_eeg.online.markers import Blocks, MarkerFilter
from ssl_eeg.online.messages import Chunk, Description, Idle, Mark, Message
from ssl_eeg.online.model import OnlineModel, ScoredTrial
from ssl_eeg.outputs import locked
from ssl_eeg.settings.data import DataSettings

logger = logging.getLogger(__name__)

TIMEOUT = 5.0  # seconds past the end of a trial, for which its marker waits for the samples
MAX_PENDING = 1000  # markers
NO_SAMPLES = "its samples never came"
SAVE_EVERY = 60.0  # seconds; the most calibration that a crash loses
_MAX_IGNORED = 10  # names of ignored markers to report
_MAX_DELAYS = 10_000  # the latest, from which the closing summary is made

Answer = dict[str, Any]


class Event(NamedTuple):
    """A marker or a window that is to get an answer."""

    stamp: float  # seconds, on the stream's clock
    name: str | None  # a window has that of its block, if it lies in one
    label: str
    onset: float  # seconds: a window's from the first sample, a marker's on any steady clock
    received: float = 0.0  # on `time.perf_counter`'s clock


class Outcome(NamedTuple):
    number: int
    event: Event
    scored: ScoredTrial | None
    problem: str  # why it was not scored, or ""
    delay: float | None  # seconds since its last sample


class Session:
    """Turns messages into outcomes. What it holds does not grow with time."""

    def __init__(
        self,
        model: OnlineModel,
        triggers: Sequence[str] = (),
        *,
        calibrate: bool = False,
        data: DataSettings | None = None,
    ) -> None:
        """`data` says how to read the stream, if not as the model's recipe does."""
        self.model, self._data = model, data or model.recipe.data
        if not is_causal(model.recipe.cleaning):
            raise InputError(
                "The model was trained with a zero-phase filter, which would need the future. "
                "Train it with cleaning.filter butterworth and zero_phase false."
            )
        self.unit = "window" if wants_windows(self._data) else "marker"  # what gets an answer
        self.set_calibrating(calibrate)
        self._filter = MarkerFilter(model.head.classes, self._data.events, triggers)
        self._timeout = TIMEOUT + max(0.0, model.head.layout.tmax)
        self._epocher: StreamEpocher | None = None
        self._pending: list[Event] = []  # in the order of their timestamps
        self._blocks, self._sample = Blocks(), 0.0  # the seconds between samples
        self._ignored: set[str] = set()
        self._n_outcomes, self._refit_is_due = 0, False

    def set_calibrating(self, calibrate: bool) -> None:
        """Whether to learn from the markers from now on."""
        classes, data = self.model.head.classes, self._data
        if calibrate and (not classes or data.target not in (None, OWN_CLASSES)):
            raise InputError(
                f"The model predicts {repr(data.target) if classes else 'a number'}, which a "
                "marker does not tell. Calibrate it with `finetune`."
            )
        if calibrate and (unknown := sorted(set(data.events or ()) - set(classes))):
            raise InputError(
                f"The model knows the classes {', '.join(classes)}, but --events names "
                f"{', '.join(unknown)}. Rename them, or give markers with no class in --triggers."
            )
        self._calibrates = calibrate

    def answers(self, messages: Iterable[Message]) -> Iterator[Answer]:
        """One answer for each chosen marker or each window, as soon as there can be one."""
        for message in messages:
            yield from map(self._answer, self.receive(message))
            self._refit_if_due()
        yield from map(self._answer, self._expired(np.inf))

    def receive(self, message: Message) -> Iterator[Outcome]:
        """The outcomes that this message makes due."""
        self._refit_if_due()
        if isinstance(message, Description):
            self._epocher = StreamEpocher(message, self._data, self.model.recipe.cleaning)
            self._sample = 1 / message.rate
            self.model.warm_up(self._epocher.preprocessor.blank())
            self.model.note_gap()
        elif isinstance(message, Chunk):
            assert self._epocher is not None
            self._epocher.feed(message)
            for window in self._epocher.windows():
                yield self._score_window(window, self._epocher.preprocessor.layout)
        elif isinstance(message, Mark):
            self._note(message)
        while self._pending and self._epocher:
            if (live := self._epocher.cut(self._pending[0].stamp)) is None:
                break
            marker = self._pending.pop(0)
            yield self._score(marker, live, marker.onset)
        # Only when idle: while there is a backlog, their samples may yet be in it.
        if isinstance(message, Idle):
            yield from self._expired(time.perf_counter() - self._timeout)
        while len(self._pending) > MAX_PENDING:
            yield self._outcome(self._pending.pop(), problem="too many markers are waiting")

    def _note(self, mark: Mark) -> None:
        label = self._filter.label(mark.name)
        if label is None:
            matters = is_event(mark.name) and (self.unit == "marker" or self._calibrates)
            if matters and len(self._ignored) < _MAX_IGNORED and mark.name not in self._ignored:
                logger.info("Ignoring the marker %r (see --events, --triggers).", mark.name)
                self._ignored.add(mark.name)
        elif self.unit == "window":
            self._blocks.add(mark, label, self._sample)
        elif not (label and self._is_pending(mark.stamp, label)):
            onset = mark.stamp if mark.onset is None else mark.onset
            marker = Event(mark.stamp, mark.name, label, onset, time.perf_counter())
            insort(self._pending, marker, key=lambda pending: pending.stamp)

    def _is_pending(self, stamp: float, label: str) -> bool:
        """An annotation and a trigger channel often mark the same event, within a sample."""
        return any(
            marker.label == label and abs(marker.stamp - stamp) <= 1.25 * self._sample
            for marker in self._pending
        )

    def _score_window(self, window: LiveWindow, layout: Layout) -> Outcome:
        if window.follows_gap:
            self.model.note_gap()
        first, last = window.stamp + layout.tmin, window.stamp + layout.tmax
        block = self._blocks.around(first, last, self._sample)
        name, label = (block.marker, block.label) if block else (None, UNLABELLED)
        event = Event(window.stamp, name, label, window.onset)
        return self._score(event, window.live, window.recorded)

    def _score(self, event: Event, live: LiveTrial | str, onset: float) -> Outcome:
        if isinstance(live, str):
            return self._outcome(event, problem=live)
        self._refit_if_due()
        scored = self.model.score(live.trial, onset)
        delay = time.perf_counter() - live.acquired
        if self._calibrates and event.label != UNLABELLED:
            self.model.add_label(scored, event.label)
            self._refit_is_due = self.model.refit_is_due
        return self._outcome(event, scored, delay=delay)

    def _refit_if_due(self) -> None:
        """Put off until an answer has left, which thus neither waits for it nor knows its label."""
        if self._refit_is_due:
            self._refit_is_due = False
            self.model.refit()

    def _expired(self, before: float) -> list[Outcome]:
        expired = [marker for marker in self._pending if marker.received < before]
        self._pending = [marker for marker in self._pending if marker.received >= before]
        return [self._outcome(marker, problem=NO_SAMPLES) for marker in expired]

    def _outcome(
        self,
        event: Event,
        scored: ScoredTrial | None = None,
        problem: str = "",
        delay: float | None = None,
    ) -> Outcome:
        self._n_outcomes += 1
        return Outcome(self._n_outcomes - 1, event, scored, problem, delay)

    def _answer(self, outcome: Outcome) -> Answer:
        classes, scored, event = self.model.head.classes, outcome.scored, outcome.event
        values = scored.outputs[: len(classes)].tolist() if scored else [None] * len(classes)
        answer = {
            "trial": outcome.number,
            "time": event.stamp,
            "marker": event.name,
            "predicted": scored.predicted if scored else None,
            **{f"p_{name}": value for name, value in zip(classes, values, strict=True)},
            "problem": outcome.problem or None,
            "delay_ms": None if outcome.delay is None else round(1000 * outcome.delay, 2),
        }
        if self.unit == "window":
            answer["onset"] = round(event.onset, 6)
        if self.model.rule.positive is not None:
            answer["threshold"] = scored.decision.threshold if scored and scored.decision else None
        return answer


def run_session(
    session: Session,
    messages: Generator[Message, None, None],
    send: Callable[[Answer], None] | None,
    out: Path | None,
) -> Generator[Answer, None, None]:
    """Yield and send every answer. At the end, report the delay and save the calibrated model."""
    with locked(out) if out else nullcontext():
        yield from _run(session, messages, send, out)


def _run(
    session: Session,
    messages: Generator[Message, None, None],
    send: Callable[[Answer], None] | None,
    out: Path | None,
) -> Generator[Answer, None, None]:
    delays: deque[float] = deque(maxlen=_MAX_DELAYS)
    model, n_answers, n_scored, saved = session.model, 0, 0, time.perf_counter()
    try:
        with closing(messages):
            for answer in session.answers(messages):
                if send:
                    send(answer)
                n_answers += 1
                if not answer["problem"]:
                    n_scored += 1
                    delays.append(answer["delay_ms"])
                yield answer
                if out and model.is_calibrated and time.perf_counter() - saved > SAVE_EVERY:
                    model.save(out)
                    saved = time.perf_counter()
    finally:
        if n_answers:
            logger.info(
                "Scored %d of %d %ss.%s", n_scored, n_answers, session.unit, _delay_summary(delays)
            )
        if out:
            model.refit()
            if model.is_calibrated:
                model.save(out)
                logger.info("Wrote the calibrated model to %s", out)
            else:
                missing = ", ".join(model.missing_classes)
                logger.warning("Nothing was saved: there was no labelled trial of %s.", missing)
    if not n_answers and session.unit == "window":
        logger.warning("The EEG ended before its first window did.")
    elif not n_answers:
        logger.warning("No marker was answered. Name those to score with --events or --triggers.")


def _delay_summary(delays: deque[float]) -> str:
    if not delays:
        return ""
    median, high, longest = np.percentile(delays, [50, 95, 100])
    return (
        f" Delay from a trial's last sample to its answer: median {median:.1f} ms, "
        f"95th percentile {high:.1f} ms, longest {longest:.1f} ms."
    )
