"""Fine-tuning: from an encoder to a model, or from a model to a calibrated one."""

import logging
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Literal

import numpy as np

from ssl_eeg.checkpoints.checkpoint import Checkpoint, build_classifier, data_size, fingerprints_of
from ssl_eeg.checkpoints.manifest import FeatureName, Finetuning, Head, library_versions
from ssl_eeg.data.augmentation import augment
from ssl_eeg.data.fingerprints import signatures_of
from ssl_eeg.data.trials import Trials
from ssl_eeg.devices import cpu_threads, device_for, gpu_memory_advice, seeded
from ssl_eeg.errors import InputError
from ssl_eeg.finetuning.dataset import TrainingSet, training_set
from ssl_eeg.finetuning.few_shot import calibrate, fit_few_shot
from ssl_eeg.finetuning.selection import classes_of, elapsed_trials, labelled_trials
from ssl_eeg.inference.prediction import check_fit
from ssl_eeg.models.classifier import ClassifierNetwork
from ssl_eeg.models.inputs import layout_for
from ssl_eeg.priors.transfer import fit_projections
from ssl_eeg.settings.data import DataSettings
from ssl_eeg.settings.recipe import Recipe, inherit

logger = logging.getLogger(__name__)

# From this many trials, and this many of each class, there are enough to cross-validate the head.
MIN_TRIALS_TO_STACK, MIN_PER_CLASS_TO_STACK = 200, 10
# The same for mode `auto` to train the encoder. A fitted model has more to lose than an encoder.
MIN_TRIALS_FULL, MIN_TRIALS_FULL_AGAIN, MIN_PER_CLASS_FULL = 200, 2000, 40
SIGNAL_FEATURES: tuple[FeatureName, ...] = ("waveform", "band_power", "spectrum")


def finetune_model(start: Checkpoint, trial_sets: Sequence[Trials], recipe: Recipe) -> Checkpoint:
    """A new model from `start` and labelled trials. `start` stays as it was."""
    settings = recipe.finetune
    known = None if settings.new_head else start.manifest.head
    selected = labelled_trials(trial_sets, settings.trials, settings.trial_selection)
    elapsed = elapsed_trials(trial_sets, selected)
    classes = classes_of(selected, known.classes if known else None, list(recipe.data.events or ()))
    labels = np.concatenate([trials.labels for trials in selected])
    counts = tuple(int(np.sum(labels == name)) for name in classes)
    run = Finetuning(
        mode=_mode(settings.mode, counts, MIN_TRIALS_FULL_AGAIN if known else MIN_TRIALS_FULL),
        seed=recipe.seed,
        data=data_size(selected),
        class_counts=counts,
        data_licence=recipe.card.data_licence,
    )
    if known:
        _check_same_head(known, recipe)
        check_fit(start, selected)
        head = known.model_copy(update={"history": (*known.history, run)})
    else:
        head = _new_head(start, selected, classes, run, recipe)
    logger.info(
        "%s on %s%s; mode %s.",
        "Calibrating" if known else "Fine-tuning",
        ", ".join(f"{count} {name}" for name, count in zip(classes, counts, strict=True)),
        f", for which {sum(map(len, elapsed))} trials elapsed" if settings.trials else "",
        run.mode,
    )
    augmented = augment(selected, settings.augment, recipe.seed) if settings.augment else selected
    device = device_for(recipe.compute)
    n_weights = sum(parameter.numel() for parameter in start.encoder.parameters())
    with (
        cpu_threads(recipe.compute.threads, n_weights),
        gpu_memory_advice("Lower finetune.batch_size, or give --accelerator cpu."),
        seeded(recipe.seed, device),
    ):
        train, covariance = training_set(start.encoder, augmented, head)
        if known:
            assert start.classifier is not None
            classifier = deepcopy(start.classifier).to(device)
            _calibrate(classifier, train, head, recipe)
        else:
            classifier = build_classifier(deepcopy(start.encoder), head).to(device)
            _fit(classifier, start, train, head, recipe)
    full_runs = tuple(earlier for earlier in start.manifest.finetunings if earlier.mode == "full")
    manifest = start.manifest.model_copy(
        update={
            "inherited": start.manifest.inherited if known else full_runs,
            "head": head,
            "data": _with_window(recipe.data, selected),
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
        fingerprints=fingerprints_of(selected, start.fingerprints),
        signatures=signatures_of(elapsed, start.signatures),
    )


def _with_window(data: DataSettings, trial_sets: Sequence[Trials]) -> DataSettings:
    """With the window stated, so that a model fitted on epochs can cut a continuous recording."""
    tmin = max(trials.layout.tmin for trials in trial_sets)
    tmax = min(trials.layout.tmax for trials in trial_sets)
    return inherit(data, DataSettings(tmin=round(tmin, 6), tmax=round(tmax, 6))).portable()


def _mode(asked: str, counts: Sequence[int], min_trials: int) -> Literal["frozen", "full"]:
    enough = sum(counts) >= min_trials and min(counts) >= MIN_PER_CLASS_FULL
    return "full" if asked == "full" or (asked == "auto" and enough) else "frozen"


def _check_same_head(known: Head, recipe: Recipe) -> None:
    kind = "mlp" if known.hidden else "linear"
    if "head" in recipe.finetune.model_fields_set and recipe.finetune.head != kind:
        raise InputError(
            f"The model's head is {kind}, not {recipe.finetune.head}. Leave --head out to "
            "calibrate it, or add --new-head to start again from its encoder."
        )


def _new_head(
    start: Checkpoint,
    trial_sets: Sequence[Trials],
    classes: tuple[str, ...],
    run: Finetuning,
    recipe: Recipe,
) -> Head:
    hidden = recipe.finetune.hidden if recipe.finetune.head == "mlp" else None
    if hidden is None and run.mode == "full":
        hidden = ()
    features: tuple[FeatureName, ...] = ("tokens",)
    if start.encoder.aligned:
        features = SIGNAL_FEATURES if hidden is not None else (*SIGNAL_FEATURES, "tokens")
    return Head(
        layout=layout_for(start.encoder, trial_sets),
        recorded_rate=min(trials.layout.rate for trials in trial_sets),
        classes=classes,
        views=features,
        front_end=True,
        hidden=hidden,
        history=(run,),
    )


def _fit(
    classifier: ClassifierNetwork, start: Checkpoint, train: TrainingSet, head: Head, recipe: Recipe
) -> None:
    stack = len(train) >= MIN_TRIALS_TO_STACK and train.counts.min() >= MIN_PER_CLASS_TO_STACK
    token_logits = None
    # These two modules import scikit-learn, which takes longer than a few-trial fit.
    if classifier.token_head is not None:
        from ssl_eeg.finetuning.gradient import train_token_head
        from ssl_eeg.finetuning.stacking import inner_folds

        folds, full = inner_folds(train) if stack else [], head.history[-1].mode == "full"
        token_logits = train_token_head(classifier, train, folds, recipe.finetune, full=full)
    prior_scales = fit_projections(
        classifier, head.layout, start.statistics, train.signal, train.subjects, train.one_hot
    )
    if stack:
        from ssl_eeg.finetuning.stacking import fit_stacked

        fit_stacked(classifier, train, prior_scales, token_logits)
    else:
        fit_few_shot(classifier, train, prior_scales)


def _calibrate(
    classifier: ClassifierNetwork, train: TrainingSet, head: Head, recipe: Recipe
) -> None:
    if head.history[-1].mode == "full":
        from ssl_eeg.finetuning.gradient import train_further

        train_further(classifier, train, recipe.finetune)
    calibrate(classifier, train)
