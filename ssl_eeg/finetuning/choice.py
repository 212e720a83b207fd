"""Which head the trials get, and whether the encoder is trained with it."""

import logging
from collections.abc import Sequence
from typing import Literal

import numpy as np

from ssl_eeg.data.sequences import lasting_states
from ssl_eeg.data.trials import Trials
from ssl_eeg.errors import InputError
from ssl_eeg.finetuning.dataset import without_signal
from ssl_eeg.finetuning.selection import files_named
from ssl_eeg.heads.config import Finetuning, HeadConfig, HeadKind, TargetScale
from ssl_eeg.heads.evoked.head import evoked_config
from ssl_eeg.models.encoder import Encoder
from ssl_eeg.models.inputs import layout_for
from ssl_eeg.settings.finetune import FinetuneSettings
from ssl_eeg.settings.recipe import Recipe
from ssl_eeg.tasks import Task, varies_within_files

logger = logging.getLogger(__name__)

# From this many trials, and this many of each class, mode `auto` trains the encoder. A fitted model
# has more to lose than an encoder.
MIN_TRIALS_FULL, MIN_TRIALS_FULL_AGAIN, MIN_PER_CLASS_FULL = 200, 2000, 40


def choose_kind(trial_sets: Sequence[Trials], recipe: Recipe) -> HeadKind:
    """The kind of a new head. Where the user named none, it says which and why."""
    asked = recipe.finetune.head
    if asked == "state" or asked == "probe":
        return asked
    if asked != "auto":
        return "evoked"
    if reason := lasting_states(trial_sets, recipe.data.window):
        logger.info("The head is `state`, since %s. --head chooses another.", reason)
        return "state"
    logger.info("The head is `linear`, since these are trials at events. --head chooses another.")
    return "evoked"


def choose_mode(
    kind: HeadKind,
    known: HeadConfig | None,
    trial_sets: Sequence[Trials],
    task: Task,
    counts: Sequence[int],
    settings: FinetuneSettings,
) -> Literal["frozen", "full"]:
    """`known` is the head that is being calibrated, and `counts` the trials of each class."""
    if kind == "probe" and settings.mode == "full":
        raise InputError(
            "The probe judges a frozen encoder, so it takes no --mode full. Give --head state or "
            "--head linear to train the encoder."
        )
    if known and kind == "state" and settings.mode == "full":
        logger.info("Calibration leaves a state head's encoder frozen. --new-head can train it.")
        return "frozen"
    if settings.mode != "auto":
        return settings.mode
    time_locked = known.time_locked if known else varies_within_files(trial_sets, task)
    if kind != "evoked" or task.regression or not time_locked:
        return "frozen"
    enough = sum(counts) >= (MIN_TRIALS_FULL_AGAIN if known else MIN_TRIALS_FULL)
    return "full" if enough and min(counts) >= MIN_PER_CLASS_FULL else "frozen"


def new_config(
    kind: HeadKind,
    encoder: Encoder,
    trial_sets: Sequence[Trials],
    task: Task,
    classes: tuple[str, ...],
    run: Finetuning,
    settings: FinetuneSettings,
) -> HeadConfig:
    config = HeadConfig(
        kind=kind,
        input_policy="microvolts",
        layout=layout_for(encoder, trial_sets),
        recorded_rate=min(trials.layout.rate for trials in trial_sets),
        classes=classes,
        target=_target(trial_sets, task) if task.regression else None,
        per_subject=task.per_subject,
        history=(run,),
        constants=settings.constants,
    )
    if kind != "evoked":
        return config
    within_files = varies_within_files(trial_sets, task)
    return evoked_config(config, encoder, settings, within_files=within_files)


def check_same_head(known: HeadConfig, recipe: Recipe) -> None:
    """Refuse to calibrate a model with settings that ask for another."""
    task = "regression" if known.target else "classification"
    if recipe.finetune.task not in ("auto", task):
        raise InputError(
            f"The model is for {task}, not {recipe.finetune.task}. Leave --task out to calibrate "
            "it, or add --new-head to start again from its encoder."
        )
    if recipe.finetune.head not in ("auto", known.name):
        raise InputError(
            f"The model's head is {known.name}, not {recipe.finetune.head}. Leave --head out to "
            "calibrate it, or add --new-head to start again from its encoder."
        )


def _target(trial_sets: Sequence[Trials], task: Task) -> TargetScale:
    values = task.targets([without_signal(trials) for trials in trial_sets])
    if not np.ptp(values):
        raise InputError(
            f"{files_named(trial_sets)}: every trial has the value {values[0]:g}, so there is "
            "nothing to learn. Add other subjects or trials, or name another --target."
        )
    return TargetScale(mean=values.mean(), deviation=values.std())
