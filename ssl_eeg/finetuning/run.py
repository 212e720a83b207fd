"""Fine-tuning: from an encoder to a model, or from a model to a calibrated one."""

import logging
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace

import numpy as np

from ssl_eeg.checkpoints.checkpoint import Checkpoint, build_head, data_size, fingerprints_of
from ssl_eeg.checkpoints.manifest import library_versions
from ssl_eeg.data.augmentation import augment
from ssl_eeg.data.fingerprints import signatures_of
from ssl_eeg.data.trials import Trials, labels_of
from ssl_eeg.devices import cpu_threads, device_for, gpu_memory_advice, seeded
from ssl_eeg.errors import InputError
from ssl_eeg.finetuning.choice import check_same_head, choose_kind, choose_mode, new_config
from ssl_eeg.finetuning.dataset import training_set, without_signal
from ssl_eeg.finetuning.repeats import not_yet_learnt, without_copies
from ssl_eeg.finetuning.selection import (
    classes_of,
    elapsed_trials,
    labelled_trials,
    note_unused_channels,
    task_of,
    usual_reference,
)
from ssl_eeg.heads.base import assign
from ssl_eeg.heads.config import Finetuning
from ssl_eeg.inference.prediction import check_fit
from ssl_eeg.settings.data import DataSettings
from ssl_eeg.settings.recipe import Recipe, inherit

logger = logging.getLogger(__name__)


def finetune_model(start: Checkpoint, trial_sets: Sequence[Trials], recipe: Recipe) -> Checkpoint:
    """A new model from `start` and labelled trials. `start` stays as it was.

    If it is a model that has nothing to learn from these trials, it is returned itself.
    """
    settings = recipe.finetune
    known = None if settings.new_head else start.manifest.head
    if known:
        check_same_head(known, recipe)
    regression = known.task.regression if known else settings.task == "regression"
    if regression and (settings.augment or recipe.cleaning.equalise):
        raise InputError(
            "--augment and cleaning.equalise need classes, so regression takes neither."
        )
    selected = labelled_trials(
        trial_sets,
        settings.trials,
        settings.trial_selection,
        seed=recipe.seed,
        regression=regression,
        keep_mapped=True,
    )
    elapsed = elapsed_trials(trial_sets, selected)
    selected = without_copies(selected)
    if known and not (selected := not_yet_learnt(start, selected, settings.mode)):
        return start
    task = known.task if known else task_of(selected, settings.task)
    labels = task.targets([without_signal(trials) for trials in selected])
    named = [] if recipe.data.target else list(recipe.data.events or ())
    kind = known.kind if known else choose_kind(selected, recipe)
    classes: tuple[str, ...] = ()
    if not regression:
        earlier = known.classes if known else None
        classes = classes_of(selected, earlier, named, all_needed=kind == "evoked")
    counts = tuple(int(np.sum(labels == name)) for name in classes)
    run = Finetuning(
        mode=choose_mode(kind, known, selected, task, counts, settings),
        seed=recipe.seed,
        data=data_size(selected),
        class_counts=counts,
        elapsed_counts=tuple(int(np.sum(labels_of(elapsed) == name)) for name in classes),
        data_licence=recipe.card.data_licence,
    )
    if known:
        check_fit(start, selected)
        note_unused_channels(known, selected)
        config = known.model_copy(update={"history": (*known.history, run)})
    else:
        config = new_config(kind, start.encoder, selected, task, classes, run, settings)
        config = config.model_copy(update={"reference": usual_reference(selected)})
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
        train, covariance = training_set(augmented, config)
        if known:
            assert start.head is not None
            head = deepcopy(start.head).to(device)
            head.config = config
            head.calibrate(train, settings)
        else:
            head = build_head(deepcopy(start.encoder), config).to(device)
            head.fit(train, settings, start.statistics)
        assign(head.covariance, covariance)
    full_runs = tuple(earlier for earlier in start.manifest.finetunings if earlier.mode == "full")
    manifest = start.manifest.model_copy(
        update={
            "inherited": start.manifest.inherited if known else full_runs,
            "head": head.config,
            "data": _with_window(recipe.data, selected),
            "cleaning": recipe.cleaning,
            "scores": (),  # they were of `start`
            "libraries": library_versions(),
        }
    )
    return replace(
        start,
        manifest=manifest,
        encoder=head.encoder,
        head=head.cpu(),
        fingerprints=fingerprints_of(selected, start.fingerprints),
        labelled=fingerprints_of(
            selected, start.labelled_fingerprints if known or full_runs else None
        ),
        signatures=signatures_of(elapsed, start.signatures),
    )


def _with_window(data: DataSettings, trial_sets: Sequence[Trials]) -> DataSettings:
    """With the window stated, so that a model fitted on epochs can cut a continuous recording."""
    tmin = max(trials.layout.tmin for trials in trial_sets)
    tmax = min(trials.layout.tmax for trials in trial_sets)
    return inherit(data, DataSettings(tmin=round(tmin, 6), tmax=round(tmax, 6))).portable()
