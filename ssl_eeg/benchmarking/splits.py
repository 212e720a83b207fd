"""Data sets, and their splits into training and test trials."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ssl_eeg.data.montage.interpolation import SLACK_SAMPLES, common_layout, to_layout
from ssl_eeg.data.trials import UNLABELLED, Trials, by_person
from ssl_eeg.errors import InputError
from ssl_eeg.methods.arrays import narrow
from ssl_eeg.methods.base import labels_of, pick

logger = logging.getLogger(__name__)

TrialSets = Sequence[Trials]


@dataclass(frozen=True, eq=False)
class Target:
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
    classes: tuple[str, ...]
    pool: TrialSets  # for pretraining; its labels never reach a method
    train: TrialSets
    targets: Sequence[Target]
    n_training_subjects: int | None = None  # where the protocol varies it

    @property
    def scorable(self) -> list[Target]:
        return [target for target in self.targets if not target.problem]


@dataclass(frozen=True, eq=False)
class Cohort:
    """The subjects of one data set."""

    name: str
    classes: tuple[str, ...]
    labelled: dict[str, list[Trials]]  # by subject, sorted; each subject's in time order
    usable: TrialSets  # also the trials and subjects that have no labels
    recorded: TrialSets  # also the rejected trials

    def of(self, subjects: Sequence[str]) -> list[Trials]:
        return [trials for subject in subjects for trials in self.labelled[subject]]

    def without(self, subjects: Sequence[str]) -> list[Trials]:
        return [trials for trials in self.usable if trials.subject not in subjects]

    def folds(self, count: int | str) -> Iterator[tuple[list[str], list[str]]]:
        """Training and test subjects. The sorted subjects go to the folds in turn."""
        subjects = list(self.labelled)
        count = min(count, len(subjects)) if isinstance(count, int) else len(subjects)
        for fold in range(count):
            test = subjects[fold::count]
            yield [subject for subject in subjects if subject not in test], test


def cohorts(trial_sets: TrialSets) -> list[Cohort]:
    """One cohort for each data set."""
    found = []
    for name in dict.fromkeys(trials.dataset for trials in trial_sets):
        recorded = _on_one_window([trials for trials in trial_sets if trials.dataset == name])
        usable = pick(recorded, np.concatenate([trials.usable for trials in recorded]))
        labelled = pick(usable, labels_of(usable) != UNLABELLED) if usable else []
        classes = tuple(np.unique(labels_of(labelled)).tolist()) if labelled else ()
        if len(classes) < 2:
            content = f"only the class {classes[0]!r}" if classes else "no labelled trials"
            raise InputError(
                f"{name} ({recorded[0].file}) holds {content}, and a benchmark needs two classes "
                "or more. Name them with --events, as error=bad,correct=good."
            )
        subjects = {subject: own for (_, subject), own in by_person(labelled).items()}
        in_order = dict(sorted(subjects.items(), key=lambda item: (len(item[0]), item[0])))
        found.append(Cohort(name, classes, in_order, usable, recorded))
    return found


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
    """Which class has fewer than `minimum` trials, in words, or "" if none has."""
    labels = labels_of(trial_sets) if trial_sets else np.array([], str)
    count, name = min((int((labels == name).sum()), name) for name in classes)
    if count >= minimum:
        return ""
    return f"{count} {role} trial{'s' * (count != 1)} of class {name!r}; {minimum} needed"
