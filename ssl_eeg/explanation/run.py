"""A whole explanation: read the model or fit the method, then test, map and report."""

from pathlib import Path

import numpy as np

from ssl_eeg.checkpoints.folder import CONFIG, read_checkpoint
from ssl_eeg.checkpoints.location import is_builtin
from ssl_eeg.data.loading import Sources, effective_settings, load
from ssl_eeg.data.montage.interpolation import common_layout, to_layout
from ssl_eeg.data.shared_signal import untangled
from ssl_eeg.data.trials import Trials, pick
from ssl_eeg.evaluation.cross_validation import are_states, with_finetuning
from ssl_eeg.explanation.cases import check_task, fit_in_folds, pair_with_model
from ssl_eeg.explanation.report import Explanation, write_explanation
from ssl_eeg.inference.prediction import head_of
from ssl_eeg.inference.stored_settings import with_stored_settings
from ssl_eeg.methods import registry
from ssl_eeg.settings.data import CleaningSettings, DataSettings
from ssl_eeg.settings.recipe import Recipe


def run_explanation(
    model: str | Path, data: Sources, out: Path, recipe: Recipe, rounds: int
) -> Explanation:
    if _is_checkpoint(model):
        checkpoint = read_checkpoint(model)
        head = head_of(checkpoint, model, regression=True)
        check_task(
            head.task, f"The model {model}", within_files=head.time_locked or head.kind != "evoked"
        )
        recipe = with_stored_settings(recipe, checkpoint)
        trial_sets = _usable(data, recipe.data, recipe.cleaning)
        lasting = are_states(trial_sets, with_finetuning(recipe, head=head.name))
        cases, origin = pair_with_model(checkpoint, head, trial_sets, lasting=lasting)
    else:
        reading, cleaning = effective_settings(data, recipe.data, recipe.cleaning)
        recipe = recipe.model_copy(update={"data": reading, "cleaning": cleaning})
        method = registry.create(str(model), recipe)
        trial_sets = _usable(data, reading, cleaning)
        cases, origin = fit_in_folds(method, trial_sets)
    return write_explanation(
        cases, trial_sets, out, recipe, rounds=rounds, name=str(model), origin=origin
    )


def _is_checkpoint(model: str | Path) -> bool:
    """A folder that merely has a method's name, such as an earlier --out, is not one."""
    if isinstance(model, Path) or "/" in model or is_builtin(model):
        return True
    return (Path(model) / CONFIG).exists() or (
        Path(model).exists() and model.partition("+")[0] not in registry.method_names()
    )


def _usable(data: Sources, reading: DataSettings, cleaning: CleaningSettings) -> list[Trials]:
    """On one cap, rate and window, so that their maps can be averaged."""
    trial_sets = untangled(load(data, reading, cleaning, purpose="train"))
    trial_sets = pick(trial_sets, np.concatenate([trials.usable for trials in trial_sets]))
    layout = common_layout(trial_sets)
    return [to_layout(trials, layout) for trials in trial_sets]
