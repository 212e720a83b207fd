"""What the labels ask for: classes or numbers, for each trial or for each subject.

That decides how trials are split for validation, whether they are aligned, and what is scored.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ssl_eeg.data.trials import (
    UNLABELLED,
    Trials,
    blocks_of,
    by_file,
    labels_of,
    overlaps,
    subject_indices,
)
from ssl_eeg.errors import InputError
from ssl_eeg.text import listed

Folds = list[tuple[np.ndarray, np.ndarray]]  # for each fold, indices to train and to test on

MIN_SUBJECTS = 2  # of a class, so that one can be held out while the class is still learnt
MIN_BLOCKS_PER_FOLD = 4  # with fewer, a fold alone leaves too few ways to permute them
MAX_UNREPEATED = 12  # fractions that occur once, beyond which labels are measurements


@dataclass(frozen=True)
class Task:
    regression: bool = False  # the targets are numbers, not classes
    per_subject: bool = False  # each subject has one target, so subjects are split and scored

    def targets(self, trial_sets: Sequence[Trials]) -> np.ndarray:
        """(trial,) class names, or for regression floats, with NaN where there is no label."""
        read = _numbers if self.regression else lambda trials: trials.labels
        return np.concatenate([read(trials) for trials in trial_sets])

    def kinds(self, targets: np.ndarray) -> np.ndarray:
        """(trial,) int: the class, or 0 throughout for numbers."""
        return np.unique(targets, return_inverse=True)[1] * (not self.regression)

    def subject_folds(self, targets: np.ndarray, n_folds: int, seed: int = 0) -> np.ndarray:
        """(subject,): a fold for each of these targets. Every fold gets a like share of them."""
        shuffled = np.random.default_rng(seed).permutation(len(targets))
        folds = np.empty(len(targets), int)
        folds[shuffled[np.argsort(targets[shuffled], kind="stable")]] = np.arange(len(targets))
        return folds % n_folds

    def time_folds(self, trial_sets: Sequence[Trials], n_folds: int) -> Folds:
        """`stretches` as indices into the joined trials, never training on what overlaps a test."""
        kinds = self.kinds(labels_of(trial_sets))
        fold_of = stretches(subject_indices(trial_sets), kinds, blocks_of(trial_sets), n_folds)
        folds = []
        for tested in fold_of == np.unique(fold_of)[:, None]:
            near = np.concatenate([overlaps(*file) for file in by_file(trial_sets, tested)])
            folds.append((np.flatnonzero(~near), np.flatnonzero(tested)))
        return folds

    def check_subjects(self, trial_sets: Sequence[Trials], minimum: int = MIN_SUBJECTS) -> None:
        """Refuse a label for each subject if a class has fewer than `minimum` subjects."""
        if not self.per_subject or self.regression:
            return
        members: dict[str, list[str]] = {}
        for (_, subject), labels in labels_by_subject(trial_sets).items():
            members.setdefault(labels.pop(), []).append(subject)
        few = [
            f"the class {label} has only {listed(subjects)}"
            for label, subjects in sorted(members.items())
            if len(subjects) < minimum
        ]
        if few:
            raise InputError(
                f"Each subject has one label, so a class needs {minimum} subjects or more, but "
                f"{listed(few)}. Add subjects, or leave these out with --subjects. If the labels "
                "are measurements such as age, give --task regression."
            )


def infer_task(trial_sets: Sequence[Trials], asked: str = "auto") -> Task:
    """The task of these trials. Labels are numbers only if `asked` is "regression"."""
    regression = asked == "regression"
    labels = list(labels_by_subject(trial_sets).values())
    n_distinct = len(set().union(*labels))
    constant = n_distinct > 1 and all(len(own) == 1 for own in labels)
    # One file for each of a few classes is more often one person's trials, filed by class.
    filed_by_class = not regression and len(labels) == n_distinct <= 4
    return Task(regression, per_subject=constant and not filed_by_class)


def varies_within_files(trial_sets: Sequence[Trials], task: Task) -> bool:
    """If not, the labels describe people or recordings, and alignment would remove their trace."""
    # Classes that merely lie in a file each are still those of single trials.
    columns = [
        (trials.labels if task.regression else trials.groups)[trials.usable]
        for trials in trial_sets
    ]
    whole_files = all(len(set(own)) <= 1 for own in columns) and max(map(len, columns)) > 1
    return not (task.per_subject or whole_files)


def labels_by_subject(trial_sets: Sequence[Trials]) -> dict[tuple[str, str], set[str]]:
    """The labels of each subject's usable trials. Subjects who have none are left out."""
    found: dict[tuple[str, str], set[str]] = {}
    for trials in trial_sets:
        if labels := set(trials.labels[trials.usable].tolist()) - {UNLABELLED}:
            found.setdefault(trials.person, set()).update(labels)
    return found


def looks_continuous(labels: np.ndarray) -> bool:
    """Whether (trial,) labels are fractions that do not repeat, unlike a flicker's frequencies."""
    distinct, counts = np.unique(labels, return_counts=True)
    try:
        numbers = distinct.astype(float)
    except ValueError:
        return False
    return bool(np.sum((counts == 1) & (numbers != numbers.round())) > MAX_UNREPEATED)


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


def fewest(units: np.ndarray, kinds: np.ndarray) -> int:
    """How many of these (trial,) blocks, folds or subjects the class with the fewest has."""
    return min(len(np.unique(units[kinds == kind])) for kind in np.unique(kinds))


def group_means(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """(group, ...): the mean of (trial, ...) in each of the sorted (trial,) `groups`.

    This is how trials' probabilities or values become a subject's. Trials with NaN do not count.
    """
    names, index = np.unique(groups, return_inverse=True)
    known = np.isfinite(values.reshape(len(values), -1)).all(axis=1)
    sums = np.zeros((len(names), *values.shape[1:]))
    np.add.at(sums, index[known], values[known])
    counts = np.bincount(index[known], minlength=len(names))
    return (sums.T / np.where(counts, counts, np.nan)).T


def _numbers(trials: Trials) -> np.ndarray:
    """(trial,) float."""
    labels, index = np.unique(trials.labels, return_inverse=True)
    numbers = np.full(len(labels), np.nan)
    for place, label in enumerate(labels.tolist()):
        with suppress(ValueError):
            numbers[place] = float(label)
        if label != UNLABELLED and not np.isfinite(numbers[place]):
            raise InputError(
                f"{trials.file}: regression needs a number for each trial, but one has the label "
                f"{label!r}. Name a numeric column with --target."
            )
    return numbers[index]
