"""What the labels ask for: classes or numbers, for each trial or for each subject.

That decides how trials are split for validation, whether they are aligned, and what is scored.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ssl_eeg.data.splitting import subject_folds
from ssl_eeg.data.trials import UNLABELLED, Trials
from ssl_eeg.errors import InputError
from ssl_eeg.text import listed

MIN_SUBJECTS = 2  # of a class, so that one can be held out while the class is still learnt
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
        return subject_folds(targets, n_folds, seed)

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
