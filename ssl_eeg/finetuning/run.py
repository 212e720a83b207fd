"""Fine-tuning: from an encoder to a model, or from a model to a calibrated one."""

import logging
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Literal

import numpy as np

from ssl_eeg.checkpoints.checkpoint import Checkpoint, build_classifier, data_size, fingerprints_of
from ssl_eeg.checkpoints.manifest import FeatureName, Finetuning, Head, Target, library_versions
from ssl_eeg.data.augmentation import augment
from ssl_eeg.data.fingerprints import signatures_of
from ssl_eeg.data.trials import Trials
from ssl_eeg.devices import cpu_threads, device_for, gpu_memory_advice, seeded
from ssl_eeg.errors import InputError
from ssl_eeg.finetuning.dataset import TrainingSet, training_set, without_signal
from ssl_eeg.finetuning.few_shot import calibrate, fit_few_shot
from ssl_eeg.finetuning.selection import (
    classes_of,
    elapsed_trials,
    files_named,
    labelled_trials,
    task_of,
)
from ssl_eeg.inference.prediction import check_fit
from ssl_eeg.models.classifier import ClassifierNetwork
from ssl_eeg.models.features.power import WhitenedSpectrum
from ssl_eeg.models.inputs import layout_for
from ssl_eeg.priors.transfer import fit_projections
from ssl_eeg.settings.data import DataSettings
from ssl_eeg.settings.recipe import Recipe, inherit
from ssl_eeg.tasks import Folds, Task, varies_within_files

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
    if known:
        _check_same_head(known, recipe)
    regression = known.task.regression if known else settings.task == "regression"
    if regression and (settings.augment or recipe.cleaning.equalise):
        raise InputError(
            "--augment and cleaning.equalise need classes, so regression takes neither."
        )
    selected = labelled_trials(
        trial_sets,
        settings.trials,
        settings.trial_selection,
        regression=regression,
        keep_mapped=True,
    )
    elapsed = elapsed_trials(trial_sets, selected)
    task = known.task if known else task_of(selected, settings.task)
    labels = task.targets([without_signal(trials) for trials in selected])
    named = [] if recipe.data.target else list(recipe.data.events or ())
    classes = () if regression else classes_of(selected, known.classes if known else None, named)
    counts = tuple(int(np.sum(labels == name)) for name in classes)
    aligned = known.aligned if known else varies_within_files(selected, task)
    mode = "frozen" if settings.mode == "auto" and (regression or not aligned) else settings.mode
    run = Finetuning(
        mode=_mode(mode, counts, MIN_TRIALS_FULL_AGAIN if known else MIN_TRIALS_FULL),
        seed=recipe.seed,
        data=data_size(selected),
        class_counts=counts,
        data_licence=recipe.card.data_licence,
    )
    if known:
        check_fit(start, selected)
        head = known.model_copy(update={"history": (*known.history, run)})
    else:
        head = _new_head(start, selected, task, classes, run, recipe)
    logger.info(
        "%s on %s%s; mode %s.",
        "Calibrating" if known else "Fine-tuning",
        ", ".join(f"{count} {name}" for name, count in zip(classes, counts, strict=True))
        or f"{len(labels)} trials with values from {labels.min():g} to {labels.max():g}",
        f", for which {sum(map(len, elapsed))} trials elapsed" if settings.trials else "",
        run.mode,
    )
    augmented = selected
    if settings.augment:
        usable = [trials.take(trials.usable) for trials in selected]
        augmented = augment(usable, settings.augment, recipe.seed)
    device = device_for(recipe.compute)
    n_weights = sum(parameter.numel() for parameter in start.encoder.parameters())
    with (
        cpu_threads(recipe.compute.threads, n_weights),
        gpu_memory_advice("Lower finetune.batch_size, or give --accelerator cpu."),
        seeded(recipe.seed, device),
    ):
        train, covariance = training_set(
            start.encoder, augmented, head, windows=bool(recipe.data.window)
        )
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
            "head": head.model_copy(update={"members": len(classifier.members)}),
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
        labelled=fingerprints_of(selected, start.labelled_fingerprints),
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


def _enough_to_stack(counts: Sequence[int]) -> bool:
    return sum(counts) >= MIN_TRIALS_TO_STACK and min(counts) >= MIN_PER_CLASS_TO_STACK


def _check_same_head(known: Head, recipe: Recipe) -> None:
    task = "regression" if known.target else "classification"
    if recipe.finetune.task not in ("auto", task):
        raise InputError(
            f"The model is for {task}, not {recipe.finetune.task}. Leave --task out to calibrate "
            "it, or add --new-head to start again from its encoder."
        )
    kind = "mlp" if known.hidden else "linear"
    if "head" in recipe.finetune.model_fields_set and recipe.finetune.head != kind:
        raise InputError(
            f"The model's head is {kind}, not {recipe.finetune.head}. Leave --head out to "
            "calibrate it, or add --new-head to start again from its encoder."
        )


def _new_head(
    start: Checkpoint,
    trial_sets: Sequence[Trials],
    task: Task,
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
    layout, aligned = layout_for(start.encoder, trial_sets), varies_within_files(trial_sets, task)
    if (
        start.encoder.aligned
        and _enough_to_stack(run.class_counts)
        and WhitenedSpectrum.suits(len(layout.channels), layout.n_samples, layout.rate)
    ):
        features += ("whitened_spectrum",)
    if not aligned:  # only trials that have a baseline are locked to an event
        features = ("waveform",) if start.encoder.aligned and layout.tmin < 0 else ()
    return Head(
        layout=layout,
        recorded_rate=min(trials.layout.rate for trials in trial_sets),
        classes=classes,
        views=features,
        front_end=True,
        hidden=hidden,
        history=(run,),
        target=_target(trial_sets, task) if task.regression else None,
        per_subject=task.per_subject,
        aligned=aligned,
        cross_spectra=task.regression or not aligned,
    )


def _target(trial_sets: Sequence[Trials], task: Task) -> Target:
    values = task.targets([without_signal(trials) for trials in trial_sets])
    if not np.ptp(values):
        raise InputError(
            f"{files_named(trial_sets)}: every trial has the value {values[0]:g}, so there is "
            "nothing to learn. Add other subjects or trials, or name another --target."
        )
    return Target(mean=values.mean(), deviation=values.std())


def _fit(
    classifier: ClassifierNetwork, start: Checkpoint, train: TrainingSet, head: Head, recipe: Recipe
) -> None:
    folds: Folds = []
    token_scores, prior_scales = None, np.empty(0)
    # Imported late: scikit-learn takes longer to load than a few-trial fit takes.
    if head.cross_spectra or _enough_to_stack(train.counts.tolist()):
        from ssl_eeg.finetuning import ensemble, stacking

        folds = stacking.inner_folds(train)
    if classifier.token_head is not None:
        from ssl_eeg.finetuning.gradient import train_token_head

        full = head.history[-1].mode == "full"
        token_scores = train_token_head(classifier, train, folds, recipe.finetune, full=full)
    if head.views:
        assert train.pieces is not None
        prior_scales = fit_projections(
            classifier,
            head.layout,
            start.statistics,
            train.signal,
            train.pieces,
            train.one_hot,
            pooled=len(np.unique(train.subjects)) > 1,
        )
    if head.cross_spectra:
        ensemble.fit_ensemble(classifier, train, folds, token_scores)
    elif folds:
        stacking.fit_stacked(classifier, train, folds, prior_scales, token_scores)
    else:
        fit_few_shot(classifier, train, prior_scales)


def _calibrate(
    classifier: ClassifierNetwork, train: TrainingSet, head: Head, recipe: Recipe
) -> None:
    if head.history[-1].mode == "full":
        from ssl_eeg.finetuning.gradient import train_further

        train_further(classifier, train, recipe.finetune)
    if head.target:
        from ssl_eeg.finetuning.ensemble import calibrate_regression

        calibrate_regression(classifier, train)
    else:
        calibrate(classifier, train)
