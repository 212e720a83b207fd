"""One person's live session: markers wait for their samples, then get an answer."""

import logging
import time
from bisect import insort
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ssl_eeg.checkpoints.checkpoint import Checkpoint
from ssl_eeg.data.io.markers import class_of, is_event, match
from ssl_eeg.data.montage.interpolation import to_layout
from ssl_eeg.data.trials import UNLABELLED
from ssl_eeg.inference.prediction import Predictor, check_fit, prior_corrected
from ssl_eeg.online.calibration import Calibration
from ssl_eeg.online.cutter import Cutter, Trial
from ssl_eeg.online.messages import Chunk, Description, Lull, Mark, Message
from ssl_eeg.settings.recipe import Recipe

logger = logging.getLogger(__name__)

PATIENCE = 5.0  # seconds past the end of a trial, for which its marker waits for the samples
MAX_WAITING = 1000  # markers
NO_SAMPLES = "its samples never came"
_MOST_TOLD = 10  # names of ignored markers

Answer = dict[str, Any]


class _Waiting(NamedTuple):
    stamp: float
    name: str
    label: str
    since: float  # on `time.perf_counter`'s clock


@dataclass(frozen=True)
class Choice:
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
        self,
        model: Checkpoint,
        recipe: Recipe,
        triggers: Sequence[str] = (),
        calibration: Calibration | None = None,
    ) -> None:
        self._model, self._recipe, self._calibration = model, recipe, calibration
        self._predictor = Predictor(model)
        self._choice = Choice(self._predictor.head.classes, recipe.data.events, triggers)
        self._patience = PATIENCE + max(0.0, self._predictor.head.layout.tmax)
        self._cutter: Cutter | None = None
        self._waiting: list[_Waiting] = []  # in the order of their stamps
        self._ignored: set[str] = set()
        self._n_answers = 0

    def answers(self, messages: Iterable[Message]) -> Iterator[Answer]:
        """One answer for each chosen marker, as soon as there can be one."""
        for message in messages:
            if isinstance(message, Description):
                self._begin(message)
            elif isinstance(message, Chunk):
                assert self._cutter is not None
                self._cutter.feed(message)
            elif isinstance(message, Mark):
                self._enlist(message)
            yield from self._ready()
            # Only in a lull: while there is a backlog, their samples may yet be in it.
            if isinstance(message, Lull):
                yield from self._given_up(time.perf_counter() - self._patience)
            while len(self._waiting) > MAX_WAITING:
                yield self._answer(self._waiting.pop(), "too many markers are waiting")
        yield from self._given_up(np.inf)

    def _begin(self, stream: Description) -> None:
        self._cutter = Cutter(stream, self._recipe.data, self._recipe.cleaning)
        blank = self._cutter.blank()
        check_fit(self._model, [blank])
        # Refuses a window that is too short now, and spares the first trial every warm-up.
        Predictor(self._model)(to_layout(blank, self._predictor.head.layout).signal)

    def _enlist(self, mark: Mark) -> None:
        label = self._choice.label(mark.name)
        if label is None:
            if is_event(mark.name) and len(self._ignored) < _MOST_TOLD:
                if mark.name not in self._ignored:
                    logger.info("Ignoring the marker %r (see --events, --triggers).", mark.name)
                self._ignored.add(mark.name)
        elif not (label and any((mark.stamp, label) == each[::2] for each in self._waiting)):
            # An annotation and a trigger channel often mark the same event.
            waiting = _Waiting(mark.stamp, mark.name, label, time.perf_counter())
            insort(self._waiting, waiting, key=lambda each: each.stamp)

    def _ready(self) -> Iterator[Answer]:
        while self._waiting and self._cutter:
            trial = self._cutter.cut(self._waiting[0].stamp)
            if trial is None:
                return
            marker = self._waiting.pop(0)
            if isinstance(trial, str):
                yield self._answer(marker, trial)
            else:
                yield from self._scored(marker, trial)

    def _scored(self, marker: _Waiting, trial: Trial) -> Iterator[Answer]:
        recording = to_layout(trial.recording, self._predictor.head.layout)
        answer = self._answer(marker, "", self._predictor(recording.signal))
        answer["delay_ms"] = round(1000 * (time.perf_counter() - trial.taken), 2)
        learner = self._calibration if marker.label else None
        if learner:
            learner.add(recording, marker.label)
        yield answer
        # After the answer, which thus neither waits for the refit nor has seen its own label.
        if learner and learner.is_due and learner.refit():
            assert learner.model is not None
            alignment = self._predictor.alignment
            self._predictor = Predictor(learner.model)
            self._predictor.alignment = alignment

    def _given_up(self, before: float) -> Iterator[Answer]:
        overdue = [each for each in self._waiting if each.since < before]
        self._waiting = [each for each in self._waiting if each.since >= before]
        for marker in overdue:
            yield self._answer(marker, NO_SAMPLES)

    def _answer(self, marker: _Waiting, problem: str, chances: np.ndarray | None = None) -> Answer:
        head = self._predictor.head
        values = [None] * len(head.classes) if chances is None else chances[0].tolist()
        self._n_answers += 1
        return {
            "trial": self._n_answers - 1,
            "time": marker.stamp,
            "marker": marker.name,
            "predicted": None
            if chances is None
            else head.classes[prior_corrected(chances, head).argmax()],
            **{f"p_{name}": value for name, value in zip(head.classes, values, strict=True)},
            "problem": problem or None,
            "delay_ms": None,
        }
