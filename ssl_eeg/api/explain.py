"""`ssl_eeg.explain`."""

from pathlib import Path
from typing import Unpack

import numpy as np

from ssl_eeg.checkpoints.folder import CONFIG, read_checkpoint
from ssl_eeg.checkpoints.location import is_builtin
from ssl_eeg.data.loading import Sources, effective_settings, load
from ssl_eeg.data.montage.interpolation import common_layout, to_layout
from ssl_eeg.data.trials import Trials, pick
from ssl_eeg.devices import cpu_threads
from ssl_eeg.errors import InputError
from ssl_eeg.explanation.cases import check_task, fit_in_folds, pair_with_model
from ssl_eeg.explanation.report import PAGE, Explanation, write_explanation
from ssl_eeg.inference.prediction import head_of
from ssl_eeg.inference.stored_settings import with_stored_settings
from ssl_eeg.methods import registry
from ssl_eeg.outputs import check_free
from ssl_eeg.settings.data import CleaningSettings, DataOptions, DataSettings
from ssl_eeg.settings.recipe import Config, Recipe, load_recipe


def explain(
    model: str | Path,
    data: Sources,
    out: str | Path,
    *,
    rounds: int = 30,
    folds: int | str | None = None,
    threads: int | None = None,
    config: Config = None,
    seed: int | None = None,
    overwrite: bool = False,
    **options: Unpack[DataOptions],
) -> Explanation:
    """Show where, when and in which rhythms a model looks, if it is better than chance.

    The model is first tested against chance, and each map against permutations. Whatever fails
    is masked. `explanation.html`, pictures and tables are written to `out`. The classes must
    vary within a subject: numeric targets and a label for each subject are refused.

    Args:
        model: A fine-tuned model's folder or Hub id, or the name of a benchmark method, which is
            then fitted on `data` and explained on the subjects that each fold left out.
        data: Files, folders, stores, `moabb:Name` or objects in memory. A model needs no labels,
            but without them it cannot be tested against chance.
        out: The folder to write to.
        rounds: How many random perturbations of every trial the maps average.
        folds: For a method: how many folds of subjects, or "leave-one-out".
        threads: CPU threads. By default one, unless `OMP_NUM_THREADS` is set.
        config: A recipe, as a YAML file or a mapping. A method takes its options from
            `benchmark.options`.
        seed: Of the perturbations, the permutations and a method's training.
        overwrite: Replace an earlier explanation in `out`. Your own files there are kept.
        **options: How to read the data: `events`, `events_file`, `tmin`, `tmax`, `channels`,
            `channel_names`, `montage`, `unit`, `rate`, `subjects`, `subject_pattern`,
            `skip_unreadable`, `reader`, `window`, `step`, `target` and `target_file`.

    Returns:
        An object with `verdict` (a sentence), `above_chance` (True, False, or None if the trials
        cannot tell), `findings` (text) and `tables` (data frames), both by name, and the path
        `report`.

    Examples:
        >>> explanation = ssl_eeg.explain("model", "new-person", "why", rounds=2)
        >>> explanation.above_chance
        True
        >>> list(explanation.tables["pattern"])
        ['class', 'channel', 'seconds', 'correlation', 'p', 'significant']
    """
    if rounds < 1:
        raise InputError(f"--rounds must be 1 or more, but it is {rounds}.")
    recipe = load_recipe(
        config, seed=seed, data=options, benchmark={"folds": folds}, compute={"threads": threads}
    )
    check_free(Path(out), overwrite=overwrite, marker=PAGE)
    with cpu_threads(recipe.compute.threads):
        return _explain(model, data, Path(out), recipe, rounds)


def _explain(
    model: str | Path, data: Sources, out: Path, recipe: Recipe, rounds: int
) -> Explanation:
    if _is_checkpoint(model):
        checkpoint = read_checkpoint(model)
        head = head_of(checkpoint, model, regression=True)
        check_task(head.task, f"The model {model}", aligned=head.time_locked)
        recipe = with_stored_settings(recipe, checkpoint)
        trial_sets = _usable(data, recipe.data, recipe.cleaning)
        cases, origin = pair_with_model(checkpoint, head, trial_sets)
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
    trial_sets = load(data, reading, cleaning, purpose="train")
    trial_sets = pick(trial_sets, np.concatenate([trials.usable for trials in trial_sets]))
    layout = common_layout(trial_sets)
    return [to_layout(trials, layout) for trials in trial_sets]
