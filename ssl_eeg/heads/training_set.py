"""Labelled trials as the arrays that a head learns from. Large arrays lie in a temporary file."""

import tempfile
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor

from ssl_eeg.data.splitting import Folds, Origins, validation_folds
from ssl_eeg.devices import in_batches
from ssl_eeg.errors import InputError
from ssl_eeg.progress import with_progress
from ssl_eeg.tasks import Task

MAX_BYTES_IN_MEMORY = 2**25  # of one array
MAX_VALUES = 2**22  # that are read at a time
N_FOLDS = 3
N_SUBJECT_FOLDS = 5  # for one label a subject, where subjects are all that there is to learn from


@dataclass(frozen=True)
class TrainingSet:
    signal: np.ndarray  # (trial, channel, sample) float32, under the head's input policy
    targets: np.ndarray  # (trial,) int: an index into the classes; for regression, z-scores
    origins: Origins
    n_classes: int  # 1 for regression
    task: Task = field(default_factory=Task)
    pieces: np.ndarray | None = None  # (trial,) int: `subjects`, with a store's longest divided
    intervals: np.ndarray | None = None  # (trial,) seconds since the one before; inf after a gap

    def __len__(self) -> int:
        return len(self.targets)

    @property
    def subjects(self) -> np.ndarray:
        """(trial,) int."""
        return self.origins.subjects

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

    def folds(self) -> Folds:
        """For choices within a fit. There are none if the trials cannot be split fairly."""
        regression, per_subject = self.task.regression, self.task.per_subject
        n_folds = N_SUBJECT_FOLDS if per_subject else N_FOLDS
        return validation_folds(
            self.origins, self.targets, n_folds, regression=regression, per_subject=per_subject
        )

    def apply(
        self,
        function: Callable[[Tensor], Tensor],
        device: torch.device,
        rows: np.ndarray | None = None,
    ) -> np.ndarray:
        """(trial, ...) float32: `function` of all trials, or of those at `rows`."""
        parts = chunks(np.arange(len(self)) if rows is None else rows, self.signal[0].size)
        return gather(
            in_batches(function, self.signal[part], device)
            for part in with_progress(parts, "Computing features")
        )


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
