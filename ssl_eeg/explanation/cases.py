"""Pairing each person with a decoder: one fitted without them, or the user's model."""

import logging
from collections.abc import Sequence
from copy import copy

import numpy as np

from ssl_eeg.benchmarking import protocols
from ssl_eeg.benchmarking.splits import cohorts, shortage
from ssl_eeg.checkpoints.checkpoint import Checkpoint
from ssl_eeg.checkpoints.manifest import Head
from ssl_eeg.data.montage.interpolation import match_channels, to_layout
from ssl_eeg.data.trials import UNLABELLED, Trials, by_person
from ssl_eeg.errors import InputError
from ssl_eeg.explanation.finding import Case
from ssl_eeg.inference.prediction import check_fit, predict_probabilities
from ssl_eeg.methods.base import Method, labels_of

logger = logging.getLogger(__name__)

_FEWEST_TAUGHT = 2  # trials of each class


def fit_in_folds(method: Method, recordings: Sequence[Trials]) -> tuple[list[Case], str]:
    """The cases, each on trials that its decoder has not seen, and in words how they were made."""
    groups, settings = cohorts(recordings), method.recipe.benchmark
    if len({cohort.classes for cohort in groups}) > 1:
        names = " and ".join(cohort.name for cohort in groups)
        raise InputError(f"{names} have different classes. Explain one data set at a time.")
    cases, ways = [], []
    for cohort in groups:
        several = len(cohort.labelled) > 1
        protocol = protocols.cross_subject if several else protocols.within_subject
        splits = list(protocol(cohort, settings, method.seed))
        for number, split in enumerate(splits, 1):
            if lack := shortage(split.train, split.classes, _FEWEST_TAUGHT, "training"):
                raise InputError(
                    f"{cohort.name} is too small to fit a method on: a fold has {lack}."
                )
            logger.info("Fitting on %s, fold %d of %d.", cohort.name, number, len(splits))
            fitted = copy(method)
            fitted.pretrain([each.without_labels() for each in split.pool])
            fitted.fit(split.train)
            cases += [Case(list(each.scored), fitted) for each in split.targets if each.scored]
        ways.append(
            f"Fitted in {len(splits)} folds of subjects, and explained on those left out."
            if several
            else f"Fitted on the subject's first {settings.train_fraction:.0%} of trials, and "
            "explained on the rest."
        )
    return cases, " ".join(dict.fromkeys(ways))


class Trained:
    """A fine-tuned model, as a decoder."""

    def __init__(self, model: Checkpoint, classes: tuple[str, ...]) -> None:
        self.model, self.classes = model, classes

    def predict(self, recordings: Sequence[Trials]) -> np.ndarray:
        return predict_probabilities(self.model, recordings)


def pair_with_model(
    model: Checkpoint, head: Head, recordings: Sequence[Trials]
) -> tuple[list[Case], str]:
    """The cases, and in words whether the model has seen them. `recordings` share one layout."""
    if strange := sorted(set(labels_of(recordings).tolist()) - {UNLABELLED, *head.classes}):
        raise InputError(
            f"{recordings[0].dataset} has the class {strange[0]!r}, but the model's classes are "
            f"{', '.join(head.classes)}. Say which is which with --events CLASS=MARKER,..."
        )
    check_fit(model, recordings)
    if (match_channels(recordings[0].layout, head.layout) < 0).any():
        # Interpolate once, and not with a warning in every round.
        recordings = [to_layout(each, head.layout) for each in recordings]
    decoder, people = Trained(model, head.classes), by_person(recordings).values()
    seen = sum(
        any(np.isin(each.fingerprints, model.fingerprints).any() for each in own) for own in people
    )
    origin = "The model has seen none of these trials."
    if seen:
        origin = (
            f"The model has seen trials of {seen} of these {len(people)} subjects, in pretraining "
            "or fine-tuning. The maps hold, but an AUROC on those subjects is flattered."
        )
        logger.warning("%s", origin)
    return [Case(own, decoder) for own in people], origin
