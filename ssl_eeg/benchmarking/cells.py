"""A cell is one method on one split with one seed. Finished cells are kept, named by content."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path

import numpy as np

from ssl_eeg.benchmarking.splits import Recordings, Split
from ssl_eeg.data.trials import Trials
from ssl_eeg.methods.base import Method
from ssl_eeg.outputs import atomic

FORMAT = 1
_LIBRARIES = ("ssl-eeg", "torch", "braindecode", "pyriemann", "scikit-learn", "mne", "numpy")


@dataclass(frozen=True, eq=False)
class Cell:
    name: str  # the method's
    method: Method  # unfitted
    split: Split
    key: str  # equal only for cells that must give the same answers
    pool_key: str
    train_key: str


@dataclass(frozen=True)
class Answer:
    """What a method said about one target."""

    probabilities: Sequence[Sequence[float]] = ()  # (trial, class)
    pretrain_seconds: float = 0.0
    fit_seconds: float = 0.0  # with calibration
    predict_seconds: float = 0.0
    failure: str = ""


@cache
def library_versions() -> dict[str, str]:
    return {name: version(name) for name in _LIBRARIES}


class Planner:
    """Makes cells, reading each recording's samples only once."""

    def __init__(self) -> None:
        self._digests: dict[Trials, str] = {}
        self._identity = cache(lambda method: method.identity())

    def cell(self, name: str, method: Method, split: Split) -> Cell:
        # The protocol's name is left out: equal work under two protocols is done once.
        pool, train = self._of(split.pool) if method.pretrains else "", self._of(split.train)
        targets = [(self._of(each.calibration), self._of(each.scored)) for each in split.scorable]
        work = (name, self._identity(method), split.classes, pool, train, targets)
        key = _digest(json.dumps((FORMAT, library_versions(), work), sort_keys=True).encode())
        return Cell(name, method, split, key, pool, train)

    def _of(self, recordings: Recordings) -> str:
        for each in recordings:
            if each not in self._digests:
                columns = {name: column.tolist() for name, column in each.metadata.items()}
                facts = (each.person, each.session, each.layout, columns)
                text = repr((facts, each.labels.tolist(), each.numbers.tolist()))
                self._digests[each] = _digest(text.encode(), np.ascontiguousarray(each.signal).data)
        return _digest(*(self._digests[each].encode() for each in recordings))


def _digest(*parts: bytes | memoryview) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part)
    return digest.hexdigest()[:32]


def save(folder: Path, cell: Cell, answers: Sequence[Answer]) -> None:
    content = {"format": FORMAT, "method": cell.name, "answers": [vars(each) for each in answers]}
    with atomic(folder / f"{cell.key}.json") as draft:
        draft.write_text(json.dumps(content), encoding="utf-8")


def restore(folder: Path, key: str, shapes: Sequence[tuple[int, int]]) -> list[Answer] | None:
    """The kept answers, or None if they are missing or damaged and must be worked out again."""
    try:
        content = json.loads((folder / f"{key}.json").read_text(encoding="utf-8"))
        answers = [Answer(**answer) for answer in content["answers"]]
        found = [np.array(answer.probabilities, float).shape for answer in answers]
        return answers if content["format"] == FORMAT and found == list(shapes) else None
    except (OSError, ValueError, KeyError, TypeError):
        return None
