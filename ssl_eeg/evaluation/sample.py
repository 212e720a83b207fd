"""The trials that are to be scored, and how they may be split."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ssl_eeg.data.splitting import (
    Origins,
    fewest,
    joined_blocks,
    state_stretches,
    stretches,
    subject_folds,
)
from ssl_eeg.data.trials import UNLABELLED, Trials, by_person
from ssl_eeg.tasks import Task

_FEW_BLOCKS = 5  # of a class, below which a test can hardly tell it from drift
_FEW_STATE_BLOCKS = 8  # in all, where blocks hold several states


@dataclass(frozen=True, eq=False)
class Sample:
    """Usable, labelled trials, each subject's together and in time order. Arrays are (trial,).

    It only points into its sources, so a store's signals stay on disk until they are needed.
    """

    sources: list[Trials]
    task: Task
    lasting: bool  # whether the trials are windows of lasting states
    known: tuple[str, ...]  # the classes of the model that is scored or calibrated, if any
    origins: Origins
    files: np.ndarray  # an index into the sources
    rows: np.ndarray  # an index into that source
    targets: np.ndarray  # class names, or numbers
    blocks: np.ndarray  # what a test may take as independent

    @classmethod
    def of(
        cls,
        trial_sets: Sequence[Trials],
        task: Task,
        *,
        lasting: bool = False,
        known: tuple[str, ...] = (),
    ) -> Self:
        sources = [trials for own in by_person(trial_sets).values() for trials in own]
        mask = np.concatenate([trials.usable & (trials.labels != UNLABELLED) for trials in sources])
        files = np.repeat(np.arange(len(sources)), list(map(len, sources)))[mask]
        rows = np.concatenate([np.arange(len(trials)) for trials in sources])[mask]
        origins, targets = Origins.of(sources).take(mask), task.targets(sources)[mask]
        blocks = joined_blocks(origins, targets, regression=task.regression, lasting=lasting)
        return cls(sources, task, lasting, known, origins, files, rows, targets, blocks)

    def __len__(self) -> int:
        return len(self.targets)

    @property
    def present(self) -> list[str]:
        """The classes that have a trial."""
        return [] if self.task.regression else np.unique(self.targets).tolist()

    @property
    def classes(self) -> list[str]:
        """Those that a prediction chooses among."""
        return list(self.known) or self.present

    @property
    def subjects(self) -> np.ndarray:
        return self.origins.subjects

    @property
    def n_subjects(self) -> int:
        return self.origins.n_subjects

    @property
    def units(self) -> np.ndarray:
        """What no split may part: subjects who have one label, or else the recorded blocks."""
        return self.subjects if self.task.per_subject else self.origins.blocks

    @property
    def kinds(self) -> np.ndarray:
        return self.task.kinds(self.targets)

    @property
    def has_sequences(self) -> bool:
        """Whether a state can change from one window to the next."""
        return self.lasting and not self.task.per_subject

    @property
    def has_few_blocks(self) -> bool:
        n_blocks = len(np.unique(self.blocks))
        if self.task.per_subject or n_blocks == len(self):
            return False
        if self.lasting:
            return n_blocks < _FEW_STATE_BLOCKS
        return self.fewest(self.blocks) < _FEW_BLOCKS

    @property
    def trial_sets(self) -> list[Trials]:
        """Copies, with their signals."""
        return [trials.take(self.rows[own]) for trials, own in self.by_file()]

    @property
    def fingerprints(self) -> np.ndarray:
        return np.concatenate([t.fingerprints[self.rows[own]] for t, own in self.by_file()])

    def take(self, mask: np.ndarray) -> Self:
        arrays = {name: x[mask] for name, x in vars(self).items() if isinstance(x, np.ndarray)}
        return replace(self, origins=self.origins.take(mask), **arrays)

    def near(self, mask: np.ndarray) -> np.ndarray:
        """(trial,) bool: these trials, and all that may not lie across a split from them."""
        if self.task.per_subject:
            return np.isin(self.subjects, self.subjects[mask])
        return self.origins.near(mask)

    def fewest(self, units: np.ndarray) -> int:
        """How many of these (trial,) blocks or subjects the class with the fewest has."""
        return fewest(units, self.kinds)

    def folds(self, count: int, seed: int = 0, *, by_subject: bool = False) -> np.ndarray:
        """(trial,) folds of time or of whole subjects, as they must be with a label for each."""
        _, first, index = np.unique(self.subjects, return_index=True, return_inverse=True)
        if self.task.per_subject:
            return subject_folds(self.targets[first], count, seed)[index]
        if by_subject:
            return subject_folds(np.zeros(len(first)), count, seed)[index]
        if self.lasting:
            return state_stretches(self.origins, self.kinds, self.blocks, count)
        # A class that is one long run must be cut to be scored at all. The test still sees the run.
        blocks = self.blocks if self.fewest(self.blocks) > self.n_subjects else self.origins.blocks
        return stretches(self.subjects, self.kinds, blocks, count)

    def by_file(self) -> list[tuple[Trials, slice]]:
        """Each source, and where its trials lie in this sample."""
        found = zip(*np.unique(self.files, return_index=True, return_counts=True), strict=True)
        return [(self.sources[file], slice(first, first + n)) for file, first, n in found]
