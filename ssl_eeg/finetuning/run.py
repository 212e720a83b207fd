"""Fine-tuning: from an encoder to a model, or from a model to a calibrated one."""

import logging
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Literal

import numpy as np

from ssl_eeg.checkpoints.checkpoint import Checkpoint, build_classifier, data_size, fingerprints_of
from ssl_eeg.checkpoints.manifest import FeatureName, Finetuning, Head, library_versions
from ssl_eeg.data.trials import Trials
from ssl_eeg.devices import device_for, seeded
from ssl_eeg.errors import InputError
from ssl_eeg.finetuning import fitting
from ssl_eeg.finetuning.examples import Examples, gather
from ssl_eeg.finetuning.selection import classes_of, labelled_trials
from ssl_eeg.inference.prediction import check_fit
from ssl_eeg.models.classifier import ClassifierNetwork
from ssl_eeg.models.inputs import layout_for
from ssl_eeg.priors.transfer import focus_readouts
from ssl_eeg.settings.data import DataSettings
from ssl_eeg.settings.recipe import Recipe, inherit

logger = logging.getLogger(__name__)

# `auto` trains the encoder from this many trials on; a fitted model has more to lose.
FULL_FROM, FULL_AGAIN_FROM, FULL_OF_A_CLASS = 200, 2000, 40
SIGNAL_VIEWS: tuple[FeatureName, ...] = ("waveform", "band_power", "spectrum")


def finetune_model(
    start: Checkpoint,
    recordings: Sequence[Trials],
    recipe: Recipe,
    artificial: Sequence[Trials] = (),
) -> Checkpoint:
    """A new model from `start` and labelled recordings. `start` stays as it was.

    `artificial` trials are learnt from, but not counted.
    """
    settings = recipe.finetune
    known = None if settings.new_head else start.manifest.head
    recordings = labelled_trials(recordings, settings.trials, settings.trial_selection)
    named = list(recipe.data.events or ())
    classes = classes_of(recordings, known.classes if known else None, named)
    labels = np.concatenate([each.labels for each in recordings])
    counts = tuple(int(np.sum(labels == name)) for name in classes)
    mode = _mode(settings.mode, counts, FULL_AGAIN_FROM if known else FULL_FROM)
    run = Finetuning(
        mode=mode,
        seed=recipe.seed,
        data=data_size(recordings),
        class_counts=counts,
        data_licence=recipe.card.data_licence,
    )
    if known:
        _check_same_head(known, recipe)
        check_fit(start, recordings)
        head = known.model_copy(update={"history": (*known.history, run)})
    else:
        head = _new_head(start, recordings, classes, run, recipe)
    shown = ", ".join(f"{count} {name}" for name, count in zip(classes, counts, strict=True))
    logger.info("%s on %s; mode %s.", "Calibrating" if known else "Fine-tuning", shown, mode)
    examples, covariance = gather(start.encoder, [*recordings, *artificial], head)
    with seeded(recipe.seed):
        if known:
            classifier = _calibrated(start, examples, head, recipe)
        else:
            classifier = _fitted(start, examples, head, recipe)
    shaping = tuple(each for each in start.manifest.finetunings if each.mode == "full")
    manifest = start.manifest.model_copy(
        update={
            "inherited": start.manifest.inherited if known else shaping,
            "head": head,
            "data": _trial_definition(recipe.data, recordings),
            "cleaning": recipe.cleaning,
            "scores": (),  # they were of `start`
            "libraries": library_versions(),
        }
    )
    return replace(
        start,
        manifest=manifest,
        encoder=classifier.encoder,
        classifier=classifier.cpu(),
        covariance=covariance,
        fingerprints=fingerprints_of(recordings, start.fingerprints),
    )


def _trial_definition(data: DataSettings, recordings: Sequence[Trials]) -> DataSettings:
    """With its window stated, so that a model fitted on epochs can cut a continuous recording."""
    tmin = max(each.layout.tmin for each in recordings)
    tmax = min(each.layout.tmax for each in recordings)
    return inherit(data, DataSettings(tmin=round(tmin, 6), tmax=round(tmax, 6))).portable()


def _mode(asked: str, counts: Sequence[int], full_from: int) -> Literal["frozen", "full"]:
    plenty = sum(counts) >= full_from and min(counts) >= FULL_OF_A_CLASS
    return "full" if asked == "full" or (asked == "auto" and plenty) else "frozen"


def _check_same_head(known: Head, recipe: Recipe) -> None:
    kind = "mlp" if known.hidden else "linear"
    if "head" in recipe.finetune.model_fields_set and recipe.finetune.head != kind:
        raise InputError(
            f"The model's head is {kind}, not {recipe.finetune.head}. Leave --head out to "
            "calibrate it, or add --new-head to start again from its encoder."
        )


def _new_head(
    start: Checkpoint,
    recordings: Sequence[Trials],
    classes: tuple[str, ...],
    run: Finetuning,
    recipe: Recipe,
) -> Head:
    hidden = recipe.finetune.hidden if recipe.finetune.head == "mlp" else None
    if hidden is None and run.mode == "full":
        hidden = ()
    views: tuple[FeatureName, ...] = ("tokens",)
    if start.encoder.aligned:
        views = SIGNAL_VIEWS if hidden is not None else (*SIGNAL_VIEWS, "tokens")
    layout = layout_for(start.encoder, recordings)
    return Head(
        layout=layout,
        recorded_rate=min(each.layout.rate for each in recordings),
        classes=classes,
        views=views,
        hidden=hidden,
        history=(run,),
    )


def _fitted(start: Checkpoint, examples: Examples, head: Head, recipe: Recipe) -> ClassifierNetwork:
    classifier = build_classifier(deepcopy(start.encoder), head).to(device_for(recipe.compute))
    many, token_logits = fitting.can_hold_out(examples), None
    if classifier.token_head is not None:
        from ssl_eeg.finetuning.gradient import train_token_head
        from ssl_eeg.finetuning.stacking import inner_folds

        folds, full = inner_folds(examples) if many else [], head.history[-1].mode == "full"
        token_logits = train_token_head(classifier, examples, folds, recipe.finetune, full=full)
    people = [examples.signal[examples.people == person] for person in np.unique(examples.people)]
    believed = focus_readouts(classifier, head.layout, start.statistics, people)
    if many:
        fitting.fit_on_many(classifier, examples, believed, token_logits)
    else:
        fitting.fit_on_few(classifier, examples, believed)
    return classifier


def _calibrated(
    start: Checkpoint, examples: Examples, head: Head, recipe: Recipe
) -> ClassifierNetwork:
    assert start.classifier is not None
    classifier = deepcopy(start.classifier).to(device_for(recipe.compute))
    if head.history[-1].mode == "full":
        from ssl_eeg.finetuning.gradient import train_further

        train_further(classifier, examples, recipe.finetune)
    fitting.calibrate(classifier, examples)
    return classifier
