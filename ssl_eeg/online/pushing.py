"""Samples and markers that a caller hands over, as the messages of a stream and rows of a table."""

import time
from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.internals import create_dataframe_from_blocks

from ssl_eeg.data.trials import UNLABELLED
from ssl_eeg.errors import InputError
from ssl_eeg.inference.table import Row, joining_columns, prediction_columns
from ssl_eeg.online.arrays import describe_rows, scalp_only
from ssl_eeg.online.messages import Chunk, Description, Mark, Message
from ssl_eeg.online.model import OnlineModel
from ssl_eeg.online.session import Event, Outcome, Session

_MAX_PIECE = 5.0  # seconds that are fed at a time, since a session keeps only the latest signal
_NUMBER = (int, float, np.integer, np.floating)
_MARKERS = (
    "`markers` must be (sample, name) pairs, with samples counted from this chunk's first, or "
    "hold one value for each sample."
)


class PushedStream:
    """One unbroken recording, whose clock is its count of samples."""

    def __init__(self, model: OnlineModel, triggers: list[str]) -> None:
        self._model, self._triggers = model, triggers
        self._session: Session | None = None
        self._n_samples, self._held = 0, ""
        blank = Outcome(0, Event(0.0, None, UNLABELLED, 0.0), None, "", None)
        self._tables = _Tables(self._row(blank) | {"label": ""})

    def push(self, samples: Any, markers: Any, *, calibrate: bool) -> pd.DataFrame:
        signal = np.asarray(samples if isinstance(samples, np.ndarray | list | tuple) else ())
        if signal.ndim != 2 or signal.dtype.kind not in "iuf":
            raise InputError(
                f"Samples must be numbers as (channel, sample). This is a "
                f"{type(samples).__name__} of shape {signal.shape}."
            )
        session = self._session or self._start(signal)
        if len(signal) != self._n_rows:
            raise InputError(
                f"This chunk has {len(signal)} rows, but the first had {self._n_rows}. Give "
                "(channel, sample), and call `reset` before another cap."
            )
        session.set_calibrating(calibrate)
        messages = self._messages(signal, self._marks(markers, signal.shape[1]))
        rows = [self._row(outcome) for message in messages for outcome in session.receive(message)]
        return self._tables(rows)

    def _start(self, signal: np.ndarray) -> Session:
        contents = describe_rows(signal, self._model, warn=True)
        description = Description.of(contents, "The samples")
        data = scalp_only(self._model.recipe.data, description)
        session = Session(self._model, self._triggers, data=data)
        list(session.receive(description))
        self._session, self._n_rows, self._rate = session, len(signal), description.rate
        return session

    def _messages(self, signal: np.ndarray, marks: deque[Mark]) -> Iterator[Message]:
        """Each marker comes just before its samples, however long the chunk is."""
        step, now = max(1, round(_MAX_PIECE * self._rate)), time.perf_counter()
        for start in range(0, signal.shape[1], step):
            piece = signal[:, start : start + step]
            stamps = (self._n_samples + np.arange(piece.shape[1])) / self._rate
            self._n_samples += len(stamps)
            while marks and marks[0].stamp <= stamps[-1]:
                yield marks.popleft()
            yield Chunk(piece, stamps, np.full(len(stamps), now))
        yield from marks

    def _marks(self, markers: Any, n_samples: int) -> deque[Mark]:
        if isinstance(markers, str) or not (markers is None or np.iterable(markers)):
            raise InputError(_MARKERS)
        given = list(
            markers.items() if isinstance(markers, dict) else () if markers is None else markers
        )
        if given and not any(isinstance(item, tuple | list | np.ndarray) for item in given):
            if len(given) != n_samples:
                raise InputError(f"{_MARKERS} It has {len(given)} values for {n_samples} samples.")
            pairs = self._changes(given)
        else:
            self._held = "" if n_samples else self._held
            pairs = sorted((_checked(pair, n_samples) for pair in given), key=lambda pair: pair[0])
        return deque(Mark(name, (self._n_samples + sample) / self._rate) for sample, name in pairs)

    def _changes(self, values: list[Any]) -> list[tuple[int, str]]:
        """Of a trigger channel. A code that is held counts once, also from chunk to chunk."""
        pairs = []
        for sample, name in enumerate(map(_name, values)):
            if name != self._held and name not in ("", "0"):
                pairs.append((sample, name))
            self._held = name
        return pairs

    def _row(self, outcome: Outcome) -> Row:
        head, scored, event = self._model.head, outcome.scored, outcome.event
        values = scored.outputs if scored else np.full(head.n_outputs, np.nan)
        decision = scored.decision if scored else None
        return (
            {"file": "", "subject": "", "trial": outcome.number}
            | prediction_columns(values, decision, outcome.problem, head, self._model.rule)
            | joining_columns(event.onset, event.name or "", event.label)
        )


class _Tables:
    """Makes tables of rows like the example. Inferring the types anew would take a millisecond."""

    def __init__(self, example: Row) -> None:
        self._empty = pd.DataFrame([example]).iloc[:0]
        self._types = dict(self._empty.dtypes)
        self._texts = [name for name, cell in example.items() if isinstance(cell, str)]

    def __call__(self, rows: list[Row]) -> pd.DataFrame:
        if not rows:
            return self._empty.copy()
        texts = pd.array([row[name] for name in self._texts for row in rows], self._types["file"])
        blocks = []
        for place, (name, kind) in enumerate(self._types.items()):
            if name in self._texts:
                start = self._texts.index(name) * len(rows)
                values = texts[start : start + len(rows)]
            else:
                values = np.array([[row[name] for row in rows]], kind)
            blocks.append((values, np.array([place])))
        index, columns = pd.RangeIndex(len(rows)), self._empty.columns.view()
        return create_dataframe_from_blocks(blocks, index, columns)


def _checked(pair: Any, n_samples: int) -> tuple[int, str]:
    is_pair = isinstance(pair, tuple | list | np.ndarray) and len(pair) == 2
    if not (is_pair and isinstance(pair[0], _NUMBER) and float(pair[0]).is_integer()):
        raise InputError(f"{_MARKERS} It holds {pair!r}.")
    if pair[0] > n_samples:
        raise InputError(
            f"A marker is at sample {pair[0]}, but this chunk has {n_samples}. Count from the "
            "chunk's first sample, and give each marker with its own samples or later."
        )
    return int(pair[0]), _name(pair[1])


def _name(value: Any) -> str:
    if isinstance(value, _NUMBER):
        return f"{value:.12g}" if np.isfinite(float(value)) else ""
    return "" if value is None else str(value).strip()
