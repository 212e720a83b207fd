"""Splits into training and held-out trials. None parts a block, or trains on a held-out sample."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ssl_eeg.data.trials import Trials, blocks_of, subject_indices

Folds = list[tuple[np.ndarray, np.ndarray]]  # for each fold, indices to train and to test on

MIN_BLOCKS_PER_FOLD = 4  # with fewer, a fold alone leaves too few ways to permute them
MIN_SUBJECTS_TO_HOLD_OUT = 3  # with fewer, time is split and not people

_RUNS_TEST_Z = 2.0
_STRETCHES = 12  # into which a numeric target is cut if it changes slowly
# A recording of lasting states has a block for about every six windows, within these bounds.
_STATE_WINDOWS, _FEWEST_STATE_BLOCKS, _MOST_STATE_BLOCKS = 6, 10, 24


@dataclass(frozen=True, eq=False)
class Origins:
    """Whose each trial is, and when it was recorded. All arrays are (trial,)."""

    subjects: np.ndarray  # int
    blocks: np.ndarray  # int, numbered through the files
    starts: np.ndarray  # seconds on a clock on which no two files meet; NaN if unknown
    lengths: np.ndarray  # seconds within which another trial's start means a shared sample

    @classmethod
    def of(cls, trial_sets: Sequence[Trials]) -> Self:
        """Of every trial in these files, usable or not."""
        starts, lengths, clock = [], [], 0.0
        for trials in trial_sets:
            length = (trials.layout.n_samples - 0.5) / trials.layout.rate
            known = trials.onsets[np.isfinite(trials.onsets)]
            starts.append(clock + length + trials.onsets - known.min(initial=0))
            lengths.append(np.full(len(trials), length))
            clock += 2 * length + 1 + known.max(initial=0) - known.min(initial=0)
        blocks = blocks_of(trial_sets)
        return cls(subject_indices(trial_sets), blocks, *map(np.concatenate, (starts, lengths)))

    @classmethod
    def independent(cls, subjects: np.ndarray) -> Self:
        """Of trials that share neither blocks nor samples."""
        count = len(subjects)
        return cls(subjects, np.arange(count), np.full(count, np.nan), np.zeros(count))

    def __len__(self) -> int:
        return len(self.subjects)

    @property
    def n_subjects(self) -> int:
        return len(np.unique(self.subjects))

    @property
    def in_blocks(self) -> bool:
        return len(np.unique(self.blocks)) < len(self)

    def take(self, rows: np.ndarray | slice) -> Self:
        return type(self)(*(column[rows] for column in vars(self).values()))

    def near(self, rows: np.ndarray) -> np.ndarray:
        """(trial,) bool: those that `rows` picks, and all that share a block or a sample with one.

        With `rows` as one side of a split, the other side may hold only the rest.
        """
        picked = self.starts[rows]
        picked = np.sort(picked[np.isfinite(picked)])
        bounds = [self.starts - self.lengths, self.starts + self.lengths]
        first, last = np.searchsorted(picked, bounds)
        return np.isin(self.blocks, self.blocks[rows]) | (first < last)


def validation_folds(
    origins: Origins,
    targets: np.ndarray,
    n_folds: int,
    *,
    regression: bool = False,
    per_subject: bool = False,
    seed: int = 0,
) -> Folds:
    """Whole subjects where each fold then still learns every class, or else stretches of time.

    There are none if that would take parting a block, or a subject who has one label throughout.
    """
    # Imported late: scikit-learn takes longer to load than a few-trial fit takes.
    from sklearn.model_selection import GroupKFold, StratifiedKFold

    classes, kinds, counts = np.unique(targets, return_inverse=True, return_counts=True)

    def if_all_are_taught(folds: Folds) -> Folds:
        wanted = 2 if regression else max(2, len(classes))
        return folds if all(len(np.unique(kinds[train])) >= wanted for train, _ in folds) else []

    if per_subject:
        _, first, index = np.unique(origins.subjects, return_index=True, return_inverse=True)
        fold_of = subject_folds(targets[first], n_folds, seed)[index]
        masks = fold_of == np.unique(fold_of)[:, None]
        return if_all_are_taught([(np.flatnonzero(~mask), np.flatnonzero(mask)) for mask in masks])
    if origins.n_subjects >= MIN_SUBJECTS_TO_HOLD_OUT:
        splitter = GroupKFold(min(n_folds, origins.n_subjects))
        if folds := if_all_are_taught(list(splitter.split(targets, groups=origins.subjects))):
            return folds
    if regression or origins.in_blocks or counts.min() < n_folds:
        return if_all_are_taught(time_folds(origins, kinds * (not regression), n_folds))
    tests = [test for _, test in StratifiedKFold(n_folds).split(kinds, kinds)]
    return if_all_are_taught([(np.flatnonzero(~origins.near(test)), test) for test in tests])


def time_folds(origins: Origins, kinds: np.ndarray, n_folds: int) -> Folds:
    """`stretches` as indices, never training on what overlaps a test."""
    fold_of = stretches(origins.subjects, kinds, origins.blocks, n_folds)
    masks = fold_of == np.unique(fold_of)[:, None]
    return [(np.flatnonzero(~origins.near(mask)), np.flatnonzero(mask)) for mask in masks]


def hold_out(origins: Origins, share: float, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Training and validation trials: a `share` of the subjects, or if few, the last blocks."""
    from sklearn.model_selection import GroupShuffleSplit

    rows = np.arange(len(origins))
    if origins.n_subjects >= MIN_SUBJECTS_TO_HOLD_OUT:
        splitter = GroupShuffleSplit(1, test_size=share, random_state=seed)
        return next(splitter.split(rows, groups=origins.subjects))
    held = np.isin(origins.blocks, origins.blocks[round(len(rows) * (1 - share)) :])
    return rows[~origins.near(held)], rows[held]


def subject_folds(targets: np.ndarray, n_folds: int, seed: int = 0) -> np.ndarray:
    """(subject,): a fold for each of these targets. Every fold gets a like share of them."""
    shuffled = np.random.default_rng(seed).permutation(len(targets))
    folds = np.empty(len(targets), int)
    folds[shuffled[np.argsort(targets[shuffled], kind="stable")]] = np.arange(len(targets))
    return folds % n_folds


def stretches(
    subjects: np.ndarray, kinds: np.ndarray, blocks: np.ndarray, n_folds: int
) -> np.ndarray:
    """(trial,) folds that are stretches of each subject's time, and that part no block.

    All arrays are (trial,) int. If a class is rare, each class is cut into stretches by itself, so
    that every fold has some. With too few blocks, there are fewer folds.
    """

    def cut(rows: np.ndarray, count: int) -> np.ndarray:
        _, first, index = np.unique(blocks[rows], return_index=True, return_inverse=True)
        return first.argsort().argsort()[index] * count // len(first)

    folds = np.empty(len(subjects), int)
    for number, subject in enumerate(np.unique(subjects)):
        rows = np.flatnonzero(subjects == subject)
        own, n_blocks = cut(rows, n_folds), fewest(blocks[rows], kinds[rows])
        if fewest(own, kinds[rows]) <= n_folds / 2 or n_blocks < MIN_BLOCKS_PER_FOLD * n_folds:
            for members in kinds[rows] == np.unique(kinds[rows])[:, None]:
                own[members] = cut(rows[members], min(n_folds, n_blocks))
        # Each subject starts at another fold, in case each has fewer blocks than folds.
        folds[rows] = (own + number) % n_folds
    return folds


def state_stretches(
    origins: Origins, kinds: np.ndarray, blocks: np.ndarray, n_folds: int
) -> np.ndarray:
    """`stretches` for lasting states: unbroken ones, even if a fold then lacks a rare state.

    Cut class by class, a fold would have a gap wherever the label changes, and a head that forgets
    earlier windows at a gap would learn of the change.
    """
    folds = np.empty(len(origins), int)
    for number, subject in enumerate(np.unique(origins.subjects)):
        own = origins.subjects == subject
        subjects, states, count = (
            origins.subjects[own],
            kinds[own],
            len(np.unique(blocks[own])) // 2,
        )
        if count >= 2:  # a fold gets two blocks or more, and so as a rule two states
            found = stretches(subjects, np.zeros_like(states), blocks[own], min(n_folds, count))
        else:  # each state is about one run, which must be cut to be scored at all
            recorded, commonest = origins.blocks[own], np.bincount(states).argmax()
            single = [kind for kind in set(states) if len(set(recorded[states == kind])) < 2]
            states = np.where(np.isin(states, single), commonest, states)
            found = stretches(subjects, states, recorded, n_folds)
        folds[own] = (found + number) % n_folds
    return folds


def joined_blocks(
    origins: Origins, targets: np.ndarray, *, regression: bool = False, lasting: bool = False
) -> np.ndarray:
    """(trial,) int: the recorded blocks, joined where neighbours are alike more than by chance.

    They are the units that a test may take as independent. `lasting` says that the trials are
    windows of lasting states, whose neighbours are always alike.
    """
    blocks = origins.blocks.copy()
    for subject in np.unique(origins.subjects):
        rows = np.flatnonzero(origins.subjects == subject)
        _, first, index = np.unique(blocks[rows], return_index=True, return_inverse=True)
        order = first.argsort()
        first, index = first[order], order.argsort()[index]
        runs = (target_blocks if regression else label_blocks)(targets[rows[first]])
        if lasting:
            runs = _state_blocks(targets[rows[first]], first, len(rows), regression)
        blocks[rows] = rows[0] + (index if runs is None else runs[index])
    return blocks


def _state_blocks(
    targets: np.ndarray, places: np.ndarray, n_windows: int, regression: bool
) -> np.ndarray:
    """Stretches of whole runs, for recorded blocks with these targets and first windows.

    Single runs will not do: brief ones flicker between two states for minutes on end. The cuts are
    uneven, since a regular design would give equal stretches, which no permutation changes.
    """
    count = int(np.clip(n_windows // _STATE_WINDOWS, _FEWEST_STATE_BLOCKS, _MOST_STATE_BLOCKS))
    count = _STRETCHES if regression else count
    cuts = (np.arange(1, count) + np.random.default_rng(0).uniform(-0.4, 0.4, count - 1)) / count
    begins_run = np.r_[True, targets[1:] != targets[:-1]]
    run_starts = np.maximum.accumulate(places * begins_run)
    return np.unique(np.searchsorted(cuts * n_windows, run_starts), return_inverse=True)[1]


def label_blocks(labels: np.ndarray) -> np.ndarray | None:
    """(trial,) int: each trial's run of one label, or None if the runs are as short as chance's.

    This is the runs test of Wald and Wolfowitz (1940), for any number of classes.
    """
    labels = np.asarray(labels)
    runs = np.r_[0, np.cumsum(labels[1:] != labels[:-1])]
    counts, n = np.unique(labels, return_counts=True)[1].astype(float), len(labels)
    if n < 2:
        return None
    squares, cubes = (counts**2).sum(), (counts**3).sum()
    expected = n + 1 - squares / n
    variance = (squares * (squares + n * (n + 1)) - 2 * n * cubes - n**3) / (n**2 * (n - 1))
    return runs if runs[-1] + 1 < expected - _RUNS_TEST_Z * np.sqrt(max(variance, 0)) else None


def target_blocks(targets: np.ndarray) -> np.ndarray | None:
    """(trial,) int: stretches of time if neighbouring trials have like numbers, or else None."""
    n, centred = len(targets), targets - np.mean(targets)
    slow = centred[1:] @ centred[:-1] > _RUNS_TEST_Z * (centred @ centred) / np.sqrt(n)
    return np.arange(n) * min(n, _STRETCHES) // n if slow else None


def fewest(units: np.ndarray, kinds: np.ndarray) -> int:
    """How many of these (trial,) blocks, folds or subjects the class with the fewest has."""
    return min(len(np.unique(units[kinds == kind])) for kind in np.unique(kinds))
