"""`ssl_eeg.explain`."""

from pathlib import Path
from typing import Unpack

from ssl_eeg.data.loading import Sources
from ssl_eeg.devices import cpu_threads
from ssl_eeg.errors import InputError
from ssl_eeg.explanation.report import PAGE, Explanation
from ssl_eeg.explanation.run import run_explanation
from ssl_eeg.outputs import check_free
from ssl_eeg.settings.data import DataOptions
from ssl_eeg.settings.recipe import Config, load_recipe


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
    vary within a subject: numeric targets and a label for each subject are refused. Lasting
    states get maps of rhythms and the classes' spectra, and no maps over time.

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
            `skip_unreadable`, `reader`, `window`, `step`, `unmarked`, `target` and `target_file`.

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
        return run_explanation(model, data, Path(out), recipe, rounds)
