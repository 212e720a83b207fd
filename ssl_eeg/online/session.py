"""One subject's live session: each marker or window gets an answer once its samples are in."""

import logging
import time
from bisect import insort
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ssl_eeg.data.io.markers import class_of, is_event, match
from ssl_eeg.data.trials import UNLABELLED
from ssl_eeg.online.epoching import LiveTrial, StreamEpocher
from ssl_eeg.online.messages import Chunk, Description, Idle, Mark, Message
from ssl_eeg.online.model import OnlineModel, ScoredTrial

logger = logging.getLogger(__name__)

TIMEOUT = 5.0  # seconds past the end of a trial, for which its marker waits for the samples
MAX_PENDING = 1000  # markers
NO_SAMPLES = "its samples never came"
SAVE_EVERY = 60.0  # seconds; the most calibration that a crash loses
_MAX_IGNORED = 10  # names of ignored markers to report
_MAX_DELAYS = 10_000  # the latest, from which the closing summary is made

Answer = dict[str, Any]


class _Pending(NamedTuple):
    stamp: float
    name: str | None  # a window has none
    label: str
    received: float  # on `time.perf_counter`'s clock
    onset: float | None = None  # of a window, in seconds from the stream's first sample


@dataclass(frozen=True)
class MarkerFilter:
    """Which markers get an answer, and which of those name a class."""

    classes: Sequence[str]
    events: dict[str, tuple[str, ...]] | None
    triggers: Sequence[str] = ()

    def label(self, marker: str) -> str | None:
        """Its class, UNLABELLED if it is only to be scored, or None if it is to be ignored."""
        named = class_of(marker, self.events) if self.events else UNLABELLED
        if (named or marker) in self.classes:
            return named or marker
        if self.events or self.triggers:
            wanted = named or any(match(trigger, marker) for trigger in self.triggers)
            return UNLABELLED if wanted else None
        return UNLABELLED if is_event(marker) else None


class Session:
    """Turns messages into answers. What it holds does not grow with time."""

    def __init__(
        self, model: OnlineModel, triggers: Sequence[str] = (), *, calibrate: bool = False
    ) -> None:
        self.model, self._calibrates = model, calibrate
        self._filter = MarkerFilter(model.head.classes, model.recipe.data.events, triggers)
        self._timeout = TIMEOUT + max(0.0, model.head.layout.tmax)
        self._epocher: StreamEpocher | None = None
        self._pending: list[_Pending] = []  # in the order of their timestamps
        self._ignored: set[str] = set()
        self._n_answers = 0
        self.unit = "window" if model.recipe.data.window else "marker"  # what gets an answer

    def answers(self, messages: Iterable[Message]) -> Iterator[Answer]:
        """One answer for each chosen marker or each window, as soon as there can be one."""
        for message in messages:
            if isinstance(message, Description):
                recipe = self.model.recipe
                self._epocher = StreamEpocher(message, recipe.data, recipe.cleaning)
                self.model.warm_up(self._epocher.preprocessor.blank())
            elif isinstance(message, Chunk):
                assert self._epocher is not None
                self._epocher.feed(message)
                for stamp, onset, live in self._epocher.windows():
                    yield from self._score(_Pending(stamp, None, UNLABELLED, 0.0, onset), live)
            elif isinstance(message, Mark) and self.unit == "marker":
                self._enqueue(message)
            yield from self._ready()
            # Only when idle: while there is a backlog, their samples may yet be in it.
            if isinstance(message, Idle):
                yield from self._expired(time.perf_counter() - self._timeout)
            while len(self._pending) > MAX_PENDING:
                yield self._answer(self._pending.pop(), "too many markers are waiting")
        yield from self._expired(np.inf)

    def _enqueue(self, mark: Mark) -> None:
        label = self._filter.label(mark.name)
        if label is None:
            if is_event(mark.name) and len(self._ignored) < _MAX_IGNORED:
                if mark.name not in self._ignored:
                    logger.info("Ignoring the marker %r (see --events, --triggers).", mark.name)
                self._ignored.add(mark.name)
        # An annotation and a trigger channel often mark the same event.
        elif not (label and (mark.stamp, label) in ((p.stamp, p.label) for p in self._pending)):
            marker = _Pending(mark.stamp, mark.name, label, time.perf_counter())
            insort(self._pending, marker, key=lambda pending: pending.stamp)

    def _ready(self) -> Iterator[Answer]:
        while self._pending and self._epocher:
            live = self._epocher.cut(self._pending[0].stamp)
            if live is None:
                return
            yield from self._score(self._pending.pop(0), live)

    def _score(self, marker: _Pending, live: LiveTrial | str) -> Iterator[Answer]:
        if isinstance(live, str):
            yield self._answer(marker, live)
            return
        scored = self.model.score(live.trial)
        answer = self._answer(marker, scored)
        answer["delay_ms"] = round(1000 * (time.perf_counter() - live.acquired), 2)
        learns = self._calibrates and marker.label != UNLABELLED
        if learns:
            self.model.add_label(scored, marker.label)
        yield answer
        # After the answer, which thus neither waits for the refit nor has seen its own label.
        if learns and self.model.refit_is_due:
            self.model.refit()

    def _expired(self, before: float) -> Iterator[Answer]:
        expired = [marker for marker in self._pending if marker.received < before]
        self._pending = [marker for marker in self._pending if marker.received >= before]
        for marker in expired:
            yield self._answer(marker, NO_SAMPLES)

    def _answer(self, marker: _Pending, result: ScoredTrial | str) -> Answer:
        """For a scored trial, or for the reason why there is none."""
        classes = self.model.head.classes
        problem, scored = (result, None) if isinstance(result, str) else (None, result)
        values = scored.probabilities.tolist() if scored else [None] * len(classes)
        answer = {
            "trial": self._n_answers,
            "time": marker.stamp,
            "marker": marker.name,
            "predicted": scored.predicted if scored else None,
            **{f"p_{name}": value for name, value in zip(classes, values, strict=True)},
            "problem": problem,
            "delay_ms": None,
        }
        if marker.onset is not None:
            answer["onset"] = round(marker.onset, 6)
        if self.model.rule.positive is not None:
            answer["threshold"] = scored.decision.threshold if scored and scored.decision else None
        self._n_answers += 1
        return answer


def run_session(
    session: Session,
    messages: Generator[Message, None, None],
    send: Callable[[Answer], None] | None,
    out: Path | None,
) -> Generator[Answer, None, None]:
    """Yield and send every answer. At the end, report the delay and save the calibrated model."""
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
