"""Data sets, and their splits into training and test trials."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ssl_eeg.data.montage.interpolation import SLACK_SAMPLES, common_layout, to_layout
from ssl_eeg.data.sequences import lasting_states
from ssl_eeg.data.shared_signal import untangled
from ssl_eeg.data.splitting import Origins, subject_folds
from ssl_eeg.data.trials import (
    UNLABELLED,
    Trials,
    blocks_of,
    by_person,
    labels_of,
    pick,
)
from ssl_eeg.errors import InputError
from ssl_eeg.evaluation.confounds import design_confounds
from ssl_eeg.evaluation.sample import Sample
from ssl_eeg.methods.arrays import narrow
from ssl_eeg.settings.recipe import Recipe
from ssl_eeg.tasks import MIN_SUBJECTS, Task, infer_task, looks_continuous

logger = logging.getLogger(__name__)

TrialSets = Sequence[Trials]


@dataclass(frozen=True, eq=False)
class ScoredSubject:
    """One test subject: their scored trials, and the calibration trials that come before."""

    subject: str
    scored: TrialSets
    calibration: TrialSets = ()
    n_calibration: int = 0
    trials_elapsed: int | None = None  # recorded up to the last calibration trial
    problem: str = ""  # why the subject cannot be scored

    @property
    def n_scored(self) -> int:
        return sum(map(len, self.scored))


@dataclass(frozen=True, eq=False)
class Split:
    """One training set. If it is empty, a target's calibration trials are the only labels."""

    protocol: str
    dataset: str  # that of the targets
    source: str  # the data set that a transfer starts from, else `dataset`
    fold: int
    task: Task  # that of the targets
    classes: tuple[str, ...]  # none for regression
    pool: TrialSets  # for pretraining; its labels never reach a method
    train: TrialSets
    targets: Sequence[ScoredSubject]
    n_training_subjects: int | None = None  # where the protocol varies it
    n_labels: int | None = None  # likewise: labelled trials, or people who have one label each
    # Seconds, if the training subjects show lasting states. A few of their windows may not.
    window: float | None = None

    @property
    def scorable(self) -> list[ScoredSubject]:
        return [target for target in self.targets if not target.problem]

    def output_shape(self, target: ScoredSubject) -> tuple[int, ...]:
        """Of what a method predicts: a number for each trial, or each class's probability."""
        return (target.n_scored,) if self.task.regression else (target.n_scored, len(self.classes))


@dataclass(frozen=True, eq=False)
class Cohort:
    """The subjects of one data set."""

    name: str
    task: Task
    classes: tuple[str, ...]  # none for regression
    labelled: dict[str, list[Trials]]  # by subject, sorted; each subject's in time order
    usable: TrialSets  # also the trials and subjects that have no labels
    recorded: TrialSets  # also the rejected trials
    windows: bool  # whether the trials are windows of continuous recordings
    states: bool  # whether the labels are of lasting states, which decides how they are reported
    shuffle_folds: bool = True

    @cached_property
    def confounds(self) -> list[str]:
        """Sentences on what else than the labels any method could learn here."""
        sample = Sample.of(self.of(list(self.labelled)), self.task)
        return [f"{self.name}: {line}" for line in design_confounds(sample)]

    def of(self, subjects: Sequence[str]) -> list[Trials]:
        return [trials for subject in subjects for trials in self.labelled[subject]]

    def without(self, subjects: Sequence[str]) -> list[Trials]:
        return [trials for trials in self.usable if trials.subject not in subjects]

    def folds(self, count: int | str, seed: int = 0) -> Iterator[tuple[list[str], list[str]]]:
        """Training and test subjects.

        With seed 0 the sorted subjects go to the folds in turn, and any other seed shuffles them.
        If each has one label, the folds are always random, and balanced in those labels.
        """
        subjects, seed = list(self.labelled), seed if self.shuffle_folds else 0
        count = min(count, len(subjects)) if isinstance(count, int) else len(subjects)
        folds = np.arange(len(subjects)) % count
        if self.task.per_subject:
            folds = subject_folds(self.subject_targets(subjects), count, seed)
        elif seed and count < len(subjects):
            folds = subject_folds(np.zeros(len(subjects)), count, seed)
        for fold in range(count):
            test = [subjects[index] for index in np.flatnonzero(folds == fold)]
            yield [subject for subject in subjects if subject not in test], test

    def subject_targets(self, subjects: Sequence[str]) -> np.ndarray:
        """(subject,) class names or numbers, where each subject has one."""
        return np.array([self.task.targets(self.labelled[subject])[0] for subject in subjects])

    def divide(self, own: TrialSets, is_test: np.ndarray) -> tuple[list[Trials], list[Trials]]:
        """One subject's training and test trials, from a (trial,) mask.

        A block of windows is tested whole, and windows that overlap a tested one are left out.
        """
        if not self.windows:
            return pick(own, ~is_test), pick(own, is_test)
        origins = Origins.of(own)
        is_test = np.isin(origins.blocks, origins.blocks[is_test])
        return pick(own, ~origins.near(is_test)), pick(own, is_test)

    def shortage(self, trial_sets: TrialSets, minimum: int, role: str) -> str:
        """As the function `shortage`. A person need not pass through every lasting state."""
        if not (self.states and self.classes):
            return shortage(trial_sets, self.classes, minimum, role)
        return shortage(trial_sets, (), minimum, role)


def cohorts(trial_sets: TrialSets, recipe: Recipe | None = None) -> list[Cohort]:
    """One cohort for each data set."""
    found, recipe = [], recipe or Recipe()
    for name in dict.fromkeys(trials.dataset for trials in trial_sets):
        given = _on_one_window([trials for trials in trial_sets if trials.dataset == name])
        recorded = untangled(given)
        usable = pick(recorded, np.concatenate([trials.usable for trials in recorded]))
        labelled = pick(usable, labels_of(usable) != UNLABELLED) if usable else []
        classes = tuple(np.unique(labels_of(labelled)).tolist()) if labelled else ()
        task = infer_task(labelled, recipe.finetune.task)
        if task.regression and (not labelled or np.ptp(task.targets(labelled)) == 0):
            raise InputError(
                f"{name} ({recorded[0].file}) holds no two different targets, which regression "
                "needs. Name a numeric column with --target."
            )
        if len(classes) < 2:
            content = f"only the class {classes[0]!r}" if classes else "no labelled trials"
            raise InputError(
                f"{name} ({recorded[0].file}) holds {content}, and a benchmark needs two classes "
                "or more. Name them with --events, as error=bad,correct=good."
            )
        task.check_subjects(labelled, MIN_SUBJECTS + 1)  # one of them is held out
        if not task.regression and looks_continuous(labels_of(labelled)):
            raise InputError(
                f"The {len(classes)} labels of {name} look like measurements, not classes. Add "
                "--task regression."
            )
        subjects = {subject: own for (_, subject), own in by_person(labelled).items()}
        if most := recipe.benchmark.max_per_class:
            subjects = {subject: _earliest(own, task, most) for subject, own in subjects.items()}
        in_order = dict(sorted(subjects.items(), key=lambda item: (len(item[0]), item[0])))
        # Epochs at markers may overlap too, as a speller's do, but each has a label of its own.
        windows = bool(recipe.data.window) or blocks_of(usable).max() + 1 < sum(map(len, usable))
        windows |= not all(
            np.array_equal(old.onsets, new.onsets, equal_nan=True)
            for old, new in zip(given, recorded, strict=True)
        )
        classes = () if task.regression else classes
        states = bool(lasting_states(labelled, recipe.data.window))
        shuffle = recipe.benchmark.shuffle_folds
        found.append(
            Cohort(name, task, classes, in_order, usable, recorded, windows, states, shuffle)
        )
    return found


def _earliest(own: TrialSets, task: Task, most: int) -> list[Trials]:
    """One subject's first `most` trials of each class."""
    kinds = task.kinds(labels_of(own))
    members = kinds == np.unique(kinds)[:, None]
    return pick(own, (members & (members.cumsum(axis=1) <= most)).any(axis=0))


def _on_one_window(trial_sets: TrialSets) -> TrialSets:
    """Else a fold could fit a window that its test subjects lack. Rates and caps may differ."""
    shared = common_layout(trial_sets)
    layouts = {trials.layout for trials in trial_sets}
    cropped = {layout: narrow(layout, tmin=shared.tmin, tmax=shared.tmax) for layout in layouts}
    if all(layout.n_samples - cropped[layout].n_samples <= SLACK_SAMPLES for layout in layouts):
        return trial_sets
    logger.warning(
        "The trials of %s differ in length, so all are cut to %.3g to %.3g s.",
        *(trial_sets[0].dataset, shared.tmin, shared.tmax),
    )
    return [to_layout(trials, cropped[trials.layout]) for trials in trial_sets]


def shortage(trial_sets: TrialSets, classes: Sequence[str], minimum: int, role: str) -> str:
    """Which class has fewer than `minimum` trials, in words, or "" if none has.

    Without classes, the targets are numbers, of which there must be twice `minimum`, not all alike.
    """
    labels = labels_of(trial_sets) if trial_sets else np.array([], str)
    if not classes:
        if len(labels) < 2 * minimum:
            return f"{len(labels)} {role} trial{'s' * (len(labels) != 1)}; {2 * minimum} needed"
        return f"every {role} trial has the label {labels[0]}" if len(set(labels)) == 1 else ""
    count, name = min((int((labels == name).sum()), name) for name in classes)
    if count >= minimum:
        return ""
    return f"{count} {role} trial{'s' * (count != 1)} of class {name!r}; {minimum} needed"
