"""`ssl_eeg.benchmark`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Unpack

from ssl_eeg.benchmarking import folder
from ssl_eeg.benchmarking.lineup import MethodList
from ssl_eeg.benchmarking.run import Outcome, run_benchmark
from ssl_eeg.data.loading import Sources, effective_settings, load
from ssl_eeg.errors import InputError
from ssl_eeg.settings.data import DataOptions
from ssl_eeg.settings.recipe import Config, inherit, load_recipe


def benchmark(
    data: Sources,
    out: str | Path,
    *,
    protocol: str | Sequence[str] | None = None,
    methods: str | Sequence[Any] | None = None,
    checkpoint: str | Path | None = None,
    folds: int | str | None = None,
    seeds: int | None = None,
    class_map: str | Mapping[str, str] | None = None,
    allow_overlap: bool | None = None,
    jobs: int | None = None,
    accelerator: str | None = None,
    config: Config = None,
    seed: int | None = None,
    overwrite: bool = False,
    **options: Unpack[DataOptions],
) -> Outcome:
    """Compare methods on trials they have not seen; write `report.html` and `results.csv` in `out`.

    Args:
        protocol: One or several of cross-subject (the default), within-subject, cross-session,
            calibration, few-shot, training-subjects, transfer-encoder, transfer-classifier, pooled.
        methods: Names, scikit-learn classifiers, or `(name, classifier)` pairs.
        checkpoint: An encoder to test, in place of pretraining in each fold.
        folds: How many folds of subjects, or "leave-one-out".
        seeds: How many seeds, counting up from `seed`.
        class_map: Which classes correspond between data sets, for transfer-classifier.
        allow_overlap: Score recordings that training has seen, and mark the report.
        jobs: Worker processes; -1 is one a core. None follows `joblib.parallel_config`.
        overwrite: Replace the report of a different run. The same run resumes without it.

    Returns:
        An object with `verdicts` (text), `summary` and `results` (data frames), and `report`.
    """
    if jobs == 0:
        raise InputError("--jobs cannot be 0. Give a number of workers, or -1 for one a core.")
    names, estimators = _named(methods)
    settings = {
        "protocol": protocol,
        "methods": names,
        "checkpoint": checkpoint,
        "folds": folds,
        "seeds": seeds,
        "class_map": class_map,
        "allow_overlap": allow_overlap,
    }
    compute = {"accelerator": accelerator}
    recipe = load_recipe(config, seed=seed, data=options, benchmark=settings, compute=compute)
    folder.check(Path(out))
    if recipe.benchmark.checkpoint:
        from ssl_eeg.checkpoints.folder import read_checkpoint

        stored = read_checkpoint(recipe.benchmark.checkpoint).manifest.cleaning
        recipe = recipe.model_copy(update={"cleaning": inherit(recipe.cleaning, stored)})
    reading, cleaning = effective_settings(data, recipe.data, recipe.cleaning)
    recipe = recipe.model_copy(update={"data": reading, "cleaning": cleaning})
    lineup = MethodList(recipe, estimators)
    recordings = load(data, reading, cleaning, purpose="train", keep_repeats=True)
    return run_benchmark(recordings, Path(out), recipe, lineup, n_jobs=jobs, overwrite=overwrite)


def _named(methods: Any) -> tuple[str | list[str] | None, dict[str, Any]]:
    """Every method's name, and the classifiers among them by name."""
    if methods is None or isinstance(methods, str):
        return methods, {}
    if isinstance(methods, Mapping):
        methods = list(methods.items())
    names, estimators = [], {}
    for each in methods if isinstance(methods, list | tuple) else [methods]:
        if isinstance(each, str):
            names.append(each)
            continue
        name, estimator = each if isinstance(each, tuple) else (type(each).__name__, each)
        if (name := str(name).strip()) in estimators:
            raise InputError(f"Two methods are called {name!r}. Give (name, classifier) pairs.")
        names.append(name)
        estimators[name] = estimator
    return names, estimators
