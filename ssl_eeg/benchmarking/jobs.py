"""The work that one worker does. Labels of scored trials are removed before it starts."""

import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from ssl_eeg.benchmarking.cells import Answer, Cell
from ssl_eeg.benchmarking.splits import Recordings, Split, Target
from ssl_eeg.errors import InputError
from ssl_eeg.methods.base import Method
from ssl_eeg.methods.ssl import EncoderMethod
from ssl_eeg.quiet import quiet

# Seeds, warning filters and log levels belong to a whole process, so its threads take turns.
_TURN = threading.Lock()


def group(cells: Sequence[Cell]) -> list[list[Cell]]:
    """Cells that share a pretraining or a fit go to one worker, which does it once."""
    groups: dict[tuple[object, ...], list[Cell]] = {}
    for cell in cells:
        method = cell.method
        if isinstance(method, EncoderMethod):
            shared: tuple[object, ...] = (cell.pool_key, method.pretraining_identity())
        else:
            shared = (cell.pool_key or cell.train_key, cell.name, method.seed)
        groups.setdefault(shared, []).append(replace(cell, split=_blinded(cell.split)))
    return list(groups.values())


def _blinded(split: Split) -> Split:
    return replace(
        split,
        pool=[each.without_labels() for each in split.pool],
        targets=[
            replace(target, scored=[each.without_labels() for each in target.scored])
            for target in split.scorable
        ],
    )


def work(cells: Sequence[Cell]) -> Iterator[tuple[str, list[Answer]]]:
    """Each cell's key and answers, for one of the groups that `group` makes."""
    pretrained: dict[str, _Stage] = {}
    fitted: dict[str, tuple[str, _Stage]] = {}
    for cell in cells:
        with _TURN, quiet("ssl_eeg"):  # the notices of hundreds of fits would bury the progress
            if cell.name not in pretrained:
                pretrained[cell.name] = _pretrain(cell, next(iter(pretrained.values()), None))
            start, split = pretrained[cell.name], cell.split
            earlier, stage = fitted.get(cell.name, ("", start))
            if earlier != cell.train_key:
                stage = _fit(start, split.train)
                fitted[cell.name] = cell.train_key, stage
            answers = [_answer(stage, split, target, start.seconds) for target in split.targets]
        yield cell.key, answers


@dataclass
class _Stage:
    """A method after one step of its training."""

    method: Method
    seconds: float = 0.0
    failure: str = ""

    @contextmanager
    def attempt(self) -> Iterator[None]:
        """Time a step, and note its failure: one method's fault must not end the run."""
        start = time.perf_counter()
        try:
            yield
        except Exception as error:
            kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
            self.failure = kind + " ".join(str(error).split())[:400]
        self.seconds += time.perf_counter() - start


def _pretrain(cell: Cell, sibling: _Stage | None) -> _Stage:
    stage = _Stage(copy(cell.method))
    if sibling is None:
        with stage.attempt():
            stage.method.pretrain(cell.split.pool)
        return stage
    assert isinstance(stage.method, EncoderMethod) and isinstance(sibling.method, EncoderMethod)
    if not sibling.failure:
        stage.method.encoder = sibling.method.encoder
    return replace(sibling, method=stage.method)


def _fit(start: _Stage, train: Recordings) -> _Stage:
    stage = _Stage(copy(start.method), failure=start.failure)
    if train and not stage.failure:
        with stage.attempt():
            stage.method.fit(train)
    return stage


def _answer(fitted: _Stage, split: Split, target: Target, pretrain_seconds: float) -> Answer:
    stage = copy(fitted) if split.train else _fit(fitted, target.calibration)
    if split.train and target.calibration and not stage.failure:
        with stage.attempt():
            stage.method = stage.method.calibrate(target.calibration)
    scoring = _Stage(stage.method, failure=stage.failure)
    if not scoring.failure:
        with scoring.attempt():
            probabilities = np.asarray(stage.method.predict(target.scored), float)
            shape = sum(map(len, target.scored)), len(split.classes)
            if probabilities.shape != shape or not np.isfinite(probabilities).all():
                raise ValueError("it did not give a finite probability for each trial and class")
    if scoring.failure:
        return Answer(failure=scoring.failure)
    return Answer(probabilities.tolist(), pretrain_seconds, stage.seconds, scoring.seconds)
