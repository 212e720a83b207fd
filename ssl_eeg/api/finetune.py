"""`ssl_eeg.finetune`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Unpack

from ssl_eeg.checkpoints.checkpoint import Checkpoint
from ssl_eeg.checkpoints.folder import check_writable, read_checkpoint, write_checkpoint
from ssl_eeg.data.loading import Sources, effective_settings, load
from ssl_eeg.data.trials import Trials
from ssl_eeg.finetuning.run import finetune_model
from ssl_eeg.finetuning.selection import labelled_trials
from ssl_eeg.inference.stored_settings import naming_stored_settings, with_stored_settings
from ssl_eeg.outputs import atomic
from ssl_eeg.settings.data import DataOptions
from ssl_eeg.settings.recipe import Config, Recipe, load_recipe


def finetune(
    checkpoint: str | Path,
    data: Sources,
    out: str | Path,
    *,
    mode: str | None = None,
    head: str | None = None,
    trials: int | None = None,
    new_head: bool | None = None,
    augment: str | None = None,
    data_licence: str | None = None,
    accelerator: str | None = None,
    config: Config = None,
    seed: int | None = None,
    overwrite: bool = False,
    **options: Unpack[DataOptions],
) -> Path:
    """Fit an encoder to labelled trials, or calibrate a model on them. Returns the folder `out`.

    Args:
        checkpoint: An encoder or a model: a folder, or a Hub id.
        mode: `frozen` leaves the encoder as it is, `full` trains it, `auto` picks by the trials.
        head: `linear` or `mlp`.
        trials: Use only this many of each subject: the earliest, spread evenly over the classes.
        new_head: Start from a model's encoder alone, for other classes, another cap or window.
        augment: Add artificial trials: `emd`, `dcgan`, `serial` or `parallel`.
        data_licence: The licence and credit of `data`, for the model card.
    """
    settings = {
        "mode": mode,
        "head": head,
        "trials": trials,
        "new_head": new_head,
        "augment": augment,
    }
    given = load_recipe(
        config,
        seed=seed,
        data=options,
        finetune=settings,
        compute={"accelerator": accelerator},
        card={"data_licence": data_licence},
    )
    folder = Path(out)
    check_writable(folder, overwrite=overwrite)
    start = read_checkpoint(checkpoint)
    recipe = with_stored_settings(given, start)
    reading, cleaning = effective_settings(data, recipe.data, recipe.cleaning)
    recipe = recipe.model_copy(update={"data": reading, "cleaning": cleaning})
    with naming_stored_settings(start, given):
        recordings = load(data, reading, cleaning, purpose="train")
    model = fit_trials(start, recordings, recipe)
    with atomic(folder) as draft:
        write_checkpoint(model, draft)
    return folder


def fit_trials(start: Checkpoint, recordings: Sequence[Trials], recipe: Recipe) -> Checkpoint:
    """`finetune_model`, with the artificial trials that the recipe asks for."""
    if recipe.finetune.augment is None:
        return finetune_model(start, recordings, recipe)
    from ssl_eeg.data.augmentation import augment

    real = labelled_trials(recordings, recipe.finetune.trials, recipe.finetune.trial_selection)
    artificial = augment(real, recipe.finetune.augment, recipe.seed)[len(real) :]
    return finetune_model(start, real, recipe, artificial)
