"""Pairs each subject with a classifier: a method fitted without them, or the user's model."""

import logging
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from ssl_eeg.benchmarking import protocols
from ssl_eeg.benchmarking.splits import cohorts, shortage
from ssl_eeg.checkpoints.checkpoint import Checkpoint
from ssl_eeg.data.fingerprints import matches_signatures
from ssl_eeg.data.montage.interpolation import match_channels, to_layout
from ssl_eeg.data.trials import UNLABELLED, Layout, Trials, by_person, labels_of
from ssl_eeg.errors import InputError
from ssl_eeg.evaluation.cross_validation import without_telling_gaps
from ssl_eeg.heads.config import HeadConfig
from ssl_eeg.inference.prediction import check_fit, predict_probabilities
from ssl_eeg.methods.base import Method
from ssl_eeg.tasks import Task

logger = logging.getLogger(__name__)

_MIN_TRAINING_TRIALS = 2  # of each class


class Decoder(Protocol):
    """A fitted benchmark method, or a model."""

    classes_: tuple[str, ...]

    def predict_proba(self, trial_sets: Sequence[Trials]) -> np.ndarray: ...


@dataclass(frozen=True)
class Case:
    """One subject's usable trials, in time order, and the classifier to explain on them."""

    trial_sets: list[Trials]
    classifier: Decoder
    seen: np.ndarray | None = None  # (trial,) bool: used in the classifier's training
    lasting: bool = False  # whether the trials are windows of lasting states

    def __len__(self) -> int:
        return sum(map(len, self.trial_sets))

    @property
    def layout(self) -> Layout:
        return self.trial_sets[0].layout

    @cached_property
    def probabilities(self) -> np.ndarray:
        """(trial, class)."""
        return self.classifier.predict_proba(
            [trials.without_labels() for trials in self.trial_sets]
        )

    def signal(self) -> np.ndarray:
        """(trial, channel, sample)."""
        return np.concatenate([trials.signal for trials in self.trial_sets])


def check_task(task: Task, owner: str, *, within_files: bool = True) -> None:
    """The maps and their tests contrast classes within each subject, so nothing else will do."""
    if task.regression or task.per_subject or not within_files:
        kind = "numeric targets" if task.regression else "one label for each subject or file"
        raise InputError(
            f"{owner} has {kind}, but `explain` contrasts the trials of a recording. To see "
            "which channels or bands matter, give `benchmark` variants of band-power with "
            "other `channels` or `bands`."
        )


def fit_in_folds(method: Method, trial_sets: Sequence[Trials]) -> tuple[list[Case], str]:
    """The cases, each on trials that its classifier has not seen, and a sentence on the splits."""
    if "classification" not in method.tasks:
        check_task(Task(regression=True), "This method")
    groups, settings = cohorts(trial_sets, method.recipe), method.recipe.benchmark
    for cohort in groups:
        check_task(cohort.task, f"The data set {cohort.name}")
    if len({cohort.classes for cohort in groups}) > 1:
        names = " and ".join(cohort.name for cohort in groups)
        raise InputError(f"{names} have different classes. Explain one data set at a time.")
    cases, descriptions = [], []
    for cohort in groups:
        several = len(cohort.labelled) > 1
        protocol = protocols.cross_subject if several else protocols.within_subject
        splits = list(protocol(cohort, settings, method.seed))
        for number, split in enumerate(splits, 1):
            if lack := shortage(split.train, split.classes, _MIN_TRAINING_TRIALS, "training"):
                raise InputError(
                    f"{cohort.name} is too small to fit a method on: a fold has {lack}."
                )
            logger.info("Fitting on %s, fold %d of %d.", cohort.name, number, len(splits))
            fitted = copy(method)
            fitted.pretrain([trials.without_labels() for trials in split.pool])
            fitted.fit(split.train)
            cases += [
                Case(list(test.scored), fitted, lasting=cohort.states)
                for test in split.targets
                if test.scored
            ]
        descriptions.append(
            f"Fitted in {len(splits)} folds of subjects, and explained on those left out."
            if several
            else f"Fitted on the subject's first {settings.train_fraction:.0%} of trials, and "
            "explained on the rest."
        )
    return cases, " ".join(dict.fromkeys(descriptions))


class ModelClassifier:
    """A fine-tuned model, with the interface of a fitted method."""

    def __init__(self, model: Checkpoint, classes: tuple[str, ...]) -> None:
        self.model, self.classes_ = model, classes

    def predict_proba(self, trial_sets: Sequence[Trials]) -> np.ndarray:
        return predict_probabilities(self.model, trial_sets)


def pair_with_model(
    model: Checkpoint, head: HeadConfig, trial_sets: Sequence[Trials], *, lasting: bool
) -> tuple[list[Case], str]:
    """The cases, and a sentence on whether the model has seen them. The trials share a layout."""
    if unknown := sorted(set(labels_of(trial_sets).tolist()) - {UNLABELLED, *head.classes}):
        raise InputError(
            f"{trial_sets[0].dataset} has the class {unknown[0]!r}, but the model's classes are "
            f"{', '.join(head.classes)}. Say which is which with --events CLASS=MARKER,..."
        )
    check_fit(model, trial_sets)
    seen = [_seen(model, group) for group in by_person(trial_sets).values()]
    if (match_channels(trial_sets[0].layout, head.layout) < 0).any():
        # Interpolate once, and not with a warning in every round.
        trial_sets = [to_layout(trials, head.layout) for trials in trial_sets]
    if head.half_life:
        trial_sets = [without_telling_gaps(trials) for trials in trial_sets]
    classifier, groups = ModelClassifier(model, head.classes), by_person(trial_sets).values()
    origin = "The model has seen the labels of none of these trials."
    if n_seen := sum(mask.any() for mask in seen):
        origin = (
            f"The model has seen trials of {n_seen} of these {len(groups)} subjects. "
            "The AUROC of each of those subjects is flattered."
        )
        logger.warning("%s", origin)
    return [
        Case(group, classifier, mask, lasting) for group, mask in zip(groups, seen, strict=True)
    ], origin


def _seen(model: Checkpoint, trial_sets: Sequence[Trials]) -> np.ndarray:
    """(trial,) bool: fitted with its label. Under other preprocessing, only a subject is known."""
    own = np.concatenate([trials.fingerprints for trials in trial_sets])
    if np.isin(own, model.fingerprints).any():
        return np.isin(own, model.labelled_fingerprints)
    return np.full(len(own), matches_signatures(trial_sets, model.signatures))
