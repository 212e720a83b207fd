"""Labelled trials as the arrays that a model takes. Large arrays lie in a temporary file."""

import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np
import torch
from torch import Tensor

from ssl_eeg.checkpoints.manifest import Head
from ssl_eeg.data.montage.interpolation import to_layout
from ssl_eeg.data.preprocessing.alignment import RunningAlignment, fit_whitener, whiten
from ssl_eeg.data.trials import Layout, Trials, by_person
from ssl_eeg.devices import in_batches
from ssl_eeg.errors import InputError
from ssl_eeg.models.encoder import Encoder
from ssl_eeg.models.inputs import standardised, usable_signal
from ssl_eeg.tasks import Folds, Task

MAX_STORED_TRIALS = 20  # the weight of a stored alignment: a new day's cap soon outweighs it
MAX_BYTES_IN_MEMORY = 2**25  # of one array
MAX_VALUES = 2**22  # that are read at a time
N_FOLDS = 3


@dataclass(frozen=True)
class TrainingSet:
    signal: np.ndarray  # (trial, channel, sample) float32, as the encoder takes it
    targets: np.ndarray  # (trial,) int: an index into the classes; for regression, z-scores
    subjects: np.ndarray  # (trial,) int
    n_classes: int  # 1 for regression
    task: Task = field(default_factory=Task)
    time_folds: Folds | None = None  # where trials form blocks or windows, which must stay whole
    pieces: np.ndarray | None = None  # (trial,) int: `subjects`, with a store's longest divided

    def __len__(self) -> int:
        return len(self.targets)

    @property
    def counts(self) -> np.ndarray:
        """(class,) int."""
        return np.bincount(self.targets, minlength=self.n_classes)

    @property
    def sample_weights(self) -> np.ndarray:
        """(trial,) with a mean of one, under which the classes count equally."""
        return len(self) / (self.n_classes * self.counts[self.targets])

    @property
    def one_hot(self) -> np.ndarray:
        """(trial, class). A number is a share of two classes, so that their priors serve it too."""
        if self.task.regression:
            return (1 + np.outer(self.targets, [-1, 1])) / 2
        return np.eye(self.n_classes)[self.targets]

    def apply(
        self,
        function: Callable[[Tensor], Tensor],
        device: torch.device,
        rows: np.ndarray | None = None,
    ) -> np.ndarray:
        """(trial, ...) float32: `function` of all trials, or of those at `rows`."""
        parts = chunks(np.arange(len(self)) if rows is None else rows, self.signal[0].size)
        return gather(in_batches(function, self.signal[part], device) for part in parts)


def chunks(rows: np.ndarray, row_size: int) -> list[np.ndarray]:
    """`rows` in parts of at most `MAX_VALUES` values."""
    step = max(1, MAX_VALUES // row_size)
    return [rows[start : start + step] for start in range(0, len(rows), step)]


def gather(parts: Iterable[np.ndarray]) -> np.ndarray:
    """Their concatenation, mapped from a temporary file if it is large."""
    parts, first = iter(parts), []
    for part in parts:
        first.append(part)
        if sum(array.nbytes for array in first) > MAX_BYTES_IN_MEMORY:
            break
    else:
        return np.concatenate(first)
    dtype, shape = first[0].dtype, first[0].shape[1:]
    try:
        with tempfile.TemporaryFile() as file:
            while first:
                file.write(np.ascontiguousarray(first.pop(0)).data)
            for part in parts:
                file.write(np.ascontiguousarray(part).data)
            file.flush()
            return np.asarray(np.memmap(file, dtype, "r+")).reshape(-1, *shape)
    except OSError as error:
        raise InputError(
            f"{tempfile.gettempdir()} cannot hold a working copy of the trials ({error}). "
            "Set TMPDIR to a folder on a disk with more room."
        ) from error


def is_mapped(trials: Trials) -> bool:
    """Whether the signal lies in a store, and may be larger than memory."""
    return isinstance(trials.signal, np.memmap) and trials.signal.filename is not None


def without_signal(trials: Trials) -> Trials:
    """The usable trials' labels and places, at no cost in memory."""
    return replace(trials, signal=np.empty((len(trials), 0, 0))).take(trials.usable)


def training_set(
    encoder: Encoder, trial_sets: Sequence[Trials], head: Head, *, windows: bool = False
) -> tuple[TrainingSet, np.ndarray]:
    """The trials, and the (channel, channel) covariance from which alignment should start.

    `windows` says that they were cut from recordings at a fixed step, not at markers.
    """
    subjects = list(by_person(trial_sets).values())
    running = RunningAlignment.start(len(head.layout.channels))
    if len(subjects) == 1 and head.aligned:
        rows = np.arange(_n_usable(subjects[0]))[-5 * MAX_STORED_TRIALS :]
        running.observe(_read(subjects[0], rows, head.layout))
    sizes: list[int] = []

    def signals() -> Iterator[np.ndarray]:
        for subject in subjects:
            for signal in _prepared(encoder, subject, head):
                sizes.append(len(signal))
                yield signal

    signal = gather(signals())
    described = [without_signal(trials) for trials in chain(*subjects)]
    labels = head.task.targets(described)
    if head.target:
        targets = (labels - head.target.mean) / head.target.deviation
    else:
        targets = np.searchsorted(head.classes, labels)
    blocks = windows or any(len(np.unique(trials.groups)) < len(trials) for trials in described)
    train = TrainingSet(
        signal,
        targets,
        np.repeat(np.arange(len(subjects)), [_n_usable(subject) for subject in subjects]),
        head.n_outputs,
        head.task,
        head.task.time_folds(described, N_FOLDS) if blocks or head.target else None,
        np.repeat(np.arange(len(sizes)), sizes),
    )
    variance = np.trace(running.covariance) / len(running.covariance) + 1e-30
    covariance = running.covariance / variance * min(running.weight, MAX_STORED_TRIALS)
    return train, covariance.astype(np.float32)


def _prepared(encoder: Encoder, subject: Sequence[Trials], head: Head) -> Iterator[np.ndarray]:
    """One subject's (trial, channel, sample): at once, or in pieces if a store holds many."""
    rows, layout = np.arange(_n_usable(subject)), head.layout
    pieces = [rows]
    if any(map(is_mapped, subject)):
        pieces = chunks(rows, len(layout.channels) * layout.n_samples)
    sample = _read(subject, rows[:: len(pieces)], layout)
    whitener = fit_whitener(sample) if encoder.aligned and head.aligned else None
    for piece in pieces:
        signal = sample if len(pieces) == 1 else _read(subject, piece, layout)
        if whitener is not None:
            yield whiten(signal, whitener)
        else:
            yield standardised(signal) if encoder.aligned else signal.astype(np.float32)


def _read(subject: Sequence[Trials], rows: np.ndarray, layout: Layout) -> np.ndarray:
    """(trial, channel, sample) at these sorted places among the subject's usable trials."""
    if len(rows) == _n_usable(subject):
        return usable_signal(subject, layout)
    parts = []
    for trials in subject:
        usable = np.flatnonzero(trials.usable)
        if len(own := rows[(rows >= 0) & (rows < len(usable))]):
            parts.append(to_layout(trials.take(usable[own]), layout).signal)
        rows = rows - len(usable)
    return np.concatenate(parts)


def _n_usable(subject: Sequence[Trials]) -> int:
    return sum(int(trials.usable.sum()) for trials in subject)
