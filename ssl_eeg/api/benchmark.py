"""`ssl_eeg.benchmark`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Unpack

from ssl_eeg.benchmarking.fits import check_folder
from ssl_eeg.benchmarking.method_list import named_methods
from ssl_eeg.benchmarking.run import BenchmarkResult, load_and_run
from ssl_eeg.benchmarking.suite import run_suite
from ssl_eeg.data.loading import Sources
from ssl_eeg.errors import InputError
from ssl_eeg.settings.data import DataOptions
from ssl_eeg.settings.recipe import Config, load_recipe
from ssl_eeg.settings.suite import load_suite


def benchmark(
    data: Sources | None = None,
    out: str | Path | None = None,
    *,
    suite: Config = None,
    protocol: str | Sequence[str] | None = None,
    methods: str | Sequence[Any] | None = None,
    checkpoint: str | Path | Sequence[str | Path] | None = None,
    task: str | None = None,
    metric: str | None = None,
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
        out: The folder for `report.html`, `summary.csv` and `results.csv`. A stopped run resumes.
        suite: In place of `data`: a recipe with a section `datasets`, as a YAML file or a mapping.
            Each data set has its `data`, and any settings of its own.
        protocol: One or several of cross-subject (the default), within-subject, cross-session,
            calibration, few-shot, training-subjects, label-efficiency, transfer-encoder,
            transfer-classifier, pooled.
        methods: Names, scikit-learn estimators, `Method` subclasses, or `(name, either)` pairs.
            The default is our encoder, its controls, and the baselines that fit the data.
        checkpoint: One or several encoders to test, in place of pretraining in each fold.
        task: "regression" if the labels are numbers to predict. By default they are classes.
            Either way, if each subject has one label, the scores are over subjects.
        metric: What ranks the methods: "auroc", "balanced_accuracy", "kappa" or "r2". By default
            R² for numbers, kappa for lasting states, and otherwise AUROC.
        folds: How many folds of subjects (4 by default), or "leave-one-out".
        seeds: How many seeds, counting up from `seed`. Every seed but 0 shuffles the folds.
        trial_selection: Which K trials calibrate a subject: "balanced" (the default) takes the
            earliest of each class in turn, "random" draws them by the seed, and "first"
            takes the first K.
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
            `skip_unreadable`, `reader`, `window`, `step`, `unmarked`, `target` and `target_file`.

    Returns:
        An object with `verdicts` (a text for each data set and protocol), `summary` and `results`
        (the two tables as data frames), `report` (a path), and `left_out` (why the default list
        lacks a method, or a suite a data set).

    Examples:
        >>> result = ssl_eeg.benchmark("recordings", "comparison", methods="rlda,majority")
        >>> result.summary.method.tolist()
        ['rlda', 'majority']
    """
    if jobs == 0:
        raise InputError("--jobs cannot be 0. Give a number of workers, or -1 for one a core.")
    if (data is None) == (suite is None):
        raise InputError("Give either DATA, or a --suite that lists data sets.")
    if out is None:
        raise InputError("Give --out a folder for the report.")
    names, objects = named_methods(methods)
    settings = {
        "protocol": protocol,
        "methods": names,
        "checkpoint": checkpoint,
        "metric": metric,
        "folds": folds,
        "seeds": seeds,
        "class_map": class_map,
        "allow_overlap": allow_overlap,
    }
    compute = {"accelerator": accelerator, "threads": threads}
    finetune = {"trial_selection": trial_selection, "task": task}
    flags = {"data": options, "benchmark": settings, "compute": compute, "finetune": finetune}
    check_folder(Path(out))
    if data is None:
        entries = load_suite(suite, config, seed=seed, **flags)
        return run_suite(entries, Path(out), objects, n_jobs=jobs, overwrite=overwrite)
    recipe = load_recipe(config, seed=seed, **flags)
    return load_and_run(data, Path(out), recipe, objects, n_jobs=jobs, overwrite=overwrite)
