"""`ssl_eeg.explain`."""

from pathlib import Path
from typing import Unpack

import numpy as np

from ssl_eeg.checkpoints.folder import CONFIG, read_checkpoint
from ssl_eeg.data.loading import Sources, effective_settings, load
from ssl_eeg.data.montage.interpolation import common_layout, to_layout
from ssl_eeg.data.trials import Trials
from ssl_eeg.errors import InputError
from ssl_eeg.explanation.cases import fit_in_folds, pair_with_model
from ssl_eeg.explanation.report import PAGE, Explanation, write_explanation
from ssl_eeg.inference.prediction import head_of
from ssl_eeg.inference.stored_settings import with_stored_settings
from ssl_eeg.methods import registry
from ssl_eeg.methods.base import pick
from ssl_eeg.outputs import check_free
from ssl_eeg.settings.data import CleaningSettings, DataOptions, DataSettings
from ssl_eeg.settings.recipe import Config, load_recipe


def explain(
    model: str | Path,
    data: Sources,
    out: str | Path,
    *,
    rounds: int = 30,
    folds: int | str | None = None,
    config: Config = None,
    seed: int | None = None,
    overwrite: bool = False,
    **options: Unpack[DataOptions],
) -> Explanation:
    """Show what a decoder reads; write `explanation.html`, pictures and tables in `out`.

    Args:
        model: A fine-tuned model's folder or Hub id, or the name of a benchmark method, which is
            then fitted on `data` and explained on the subjects that each fold left out.
        rounds: How many random perturbations of every trial the maps average.
        folds: For a method: how many folds of subjects, or "leave-one-out".

    Returns:
        An object with `findings` (text) and `tables` (data frames), both by name, and `report`.
    """
    if rounds < 1:
        raise InputError(f"--rounds must be 1 or more, but it is {rounds}.")
    recipe = load_recipe(config, seed=seed, data=options, benchmark={"folds": folds})
    check_free(Path(out), overwrite=overwrite, marker=PAGE)
    if _is_checkpoint(model):
        checkpoint = read_checkpoint(model)
        head = head_of(checkpoint, model)
        recipe = with_stored_settings(recipe, checkpoint)
        recordings = _usable(data, recipe.data, recipe.cleaning)
        cases, origin = pair_with_model(checkpoint, head, recordings)
    else:
        reading, cleaning = effective_settings(data, recipe.data, recipe.cleaning)
        recipe = recipe.model_copy(update={"data": reading, "cleaning": cleaning})
        method = registry.create(str(model), recipe)
        recordings = _usable(data, reading, cleaning)
        cases, origin = fit_in_folds(method, recordings)
    return write_explanation(
        cases, recordings, Path(out), recipe, rounds=rounds, name=str(model), origin=origin
    )


def _is_checkpoint(model: str | Path) -> bool:
    """A folder that merely has a method's name, such as an earlier --out, is not one."""
    if isinstance(model, Path) or "/" in model:
        return True
    return (Path(model) / CONFIG).exists() or (
        Path(model).exists() and model.partition("+")[0] not in registry.method_names()
    )


def _usable(data: Sources, reading: DataSettings, cleaning: CleaningSettings) -> list[Trials]:
    """On one cap, rate and window, so that their maps can be averaged."""
    recordings = load(data, reading, cleaning, purpose="train")
    recordings = pick(recordings, np.concatenate([each.usable for each in recordings]))
    layout = common_layout(recordings)
    return [to_layout(each, layout) for each in recordings]
