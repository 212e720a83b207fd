"""`ssl_eeg.benchmark`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Unpack

from ssl_eeg.benchmarking.fits import check_folder
from ssl_eeg.benchmarking.method_list import MethodList
from ssl_eeg.benchmarking.run import BenchmarkResult, run_benchmark
from ssl_eeg.data.loading import Sources, effective_settings, load
from ssl_eeg.errors import InputError
from ssl_eeg.methods.base import Method
from ssl_eeg.methods.registry import METHODS, default_name
from ssl_eeg.settings.data import DataOptions
from ssl_eeg.settings.recipe import Config, inherit, load_recipe


def benchmark(
    data: Sources,
    out: str | Path,
    *,
    protocol: str | Sequence[str] | None = None,
    methods: str | Sequence[Any] | None = None,
    checkpoint: str | Path | None = None,
    task: str | None = None,
    folds: int | str | None = None,
    seeds: int | None = None,
    trial_selection: str | None = None,
    class_map: str | Mapping[str, str] | None = None,
    allow_overlap: bool | None = None,
    jobs: int | None = None,
    threads: int | None = None,
    accelerator: str | None = None,
    config: Config = None,
    seed: int | None = None,
    overwrite: bool = False,
    **options: Unpack[DataOptions],
) -> BenchmarkResult:
    """Compare methods on trials that they have not seen, and write a report.

    Args:
        data: Files, folders, BIDS roots, stores, `moabb:Name`, or MNE objects, with labels.
        out: The folder for `report.html` and `results.csv`. A stopped run resumes in it.
        protocol: One or several of cross-subject (the default), within-subject, cross-session,
            calibration, few-shot, training-subjects, transfer-encoder, transfer-classifier, pooled.
        methods: Names, scikit-learn estimators, `Method` subclasses, or `(name, either)` pairs.
            The default is our encoder, its controls, and the baselines that fit the data.
        checkpoint: An encoder to test, in place of pretraining in each fold.
        task: "regression" if the labels are numbers to predict. By default they are classes.
            Either way, if each subject has one label, the scores are over subjects.
        folds: How many folds of subjects (4 by default), or "leave-one-out".
        seeds: How many seeds, counting up from `seed`.
        trial_selection: Which K trials calibrate a subject: "balanced" (the default) takes the
            earliest of each class in turn, and "first" takes the first K.
        class_map: Which classes correspond between data sets, for transfer-classifier.
        allow_overlap: Score recordings that training has seen, and mark the report.
        jobs: Worker processes; -1 is one a core. None follows `joblib.parallel_config`.
        threads: CPU threads of each worker. None is `OMP_NUM_THREADS`, or else one.
        accelerator: Where networks train: "auto", "cpu" or "gpu".
        config: A recipe, as a YAML file or a mapping. The other arguments override it.
        seed: The same seed gives the same scores.
        overwrite: Replace the report of a different run. The same run resumes without it.
        **options: How to read the data: `events`, `events_file`, `tmin`, `tmax`, `channels`,
            `channel_names`, `montage`, `unit`, `rate`, `subjects`, `subject_pattern`,
            `skip_unreadable`, `reader`, `window`, `step`, `target` and `target_file`.

    Returns:
        An object with `verdicts` (a text for each data set and protocol), `summary` (a data frame
        of means over subjects), `results` (results.csv as a data frame), `report` (a path), and
        `left_out` (why the default list lacks a method).

    Examples:
        >>> result = ssl_eeg.benchmark("recordings", "comparison", methods="rlda,majority")
        >>> result.summary.method.tolist()
        ['rlda', 'majority']
    """
    if jobs == 0:
        raise InputError("--jobs cannot be 0. Give a number of workers, or -1 for one a core.")
    names, objects = _named(methods)
    settings = {
        "protocol": protocol,
        "methods": names,
        "checkpoint": checkpoint,
        "folds": folds,
        "seeds": seeds,
        "class_map": class_map,
        "allow_overlap": allow_overlap,
    }
    compute = {"accelerator": accelerator, "threads": threads}
    finetune = {"trial_selection": trial_selection, "task": task}
    recipe = load_recipe(
        config, seed=seed, data=options, benchmark=settings, compute=compute, finetune=finetune
    )
    check_folder(Path(out))
    if recipe.benchmark.checkpoint:
        from ssl_eeg.checkpoints.folder import read_checkpoint

        stored = read_checkpoint(recipe.benchmark.checkpoint).manifest.cleaning
        recipe = recipe.model_copy(update={"cleaning": inherit(recipe.cleaning, stored)})
    reading, cleaning = effective_settings(data, recipe.data, recipe.cleaning)
    recipe = recipe.model_copy(update={"data": reading, "cleaning": cleaning})
    method_list = MethodList(recipe, objects)
    trial_sets = load(data, reading, cleaning, purpose="train", keep_repeats=True)
    return run_benchmark(
        trial_sets, Path(out), recipe, method_list, n_jobs=jobs, overwrite=overwrite
    )


def _named(methods: Any) -> tuple[str | list[str] | None, dict[str, Any]]:
    """Every method's name, and by name the objects that the registry does not know."""
    if methods is None or isinstance(methods, str):
        return methods, {}
    if isinstance(methods, Mapping):
        methods = list(methods.items())
    names, objects, given = [], {}, set()
    for method in methods if isinstance(methods, list | tuple) else [methods]:
        if isinstance(method, str):
            names.append(method)
            continue
        if isinstance(method, type) and issubclass(method, Method):
            name = METHODS.register(method)  # so that `name+emd` and variants find it too
        else:
            name, method = method if isinstance(method, tuple) else (default_name(method), method)
            name = str(name).strip()
            objects[name] = method
        if name in given:
            raise InputError(f"Two methods are called {name!r}. Give (name, classifier) pairs.")
        given.add(name)
        names.append(name)
    return names, objects
