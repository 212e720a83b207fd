"""A whole benchmark: split, check for leaks, run the fits, score, and report."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ssl_eeg.benchmarking import leaks, report
from ssl_eeg.benchmarking.comparison import Comparison
from ssl_eeg.benchmarking.execution import run_fits
from ssl_eeg.benchmarking.fits import (
    RECIPE,
    REPORT,
    RESULTS,
    Fit,
    FitFactory,
    claim_folder,
    write_marker,
)
from ssl_eeg.benchmarking.method_list import MethodList
from ssl_eeg.benchmarking.protocols import make_splits
from ssl_eeg.benchmarking.results import INTERNAL_COLUMNS, compare, tabulate
from ssl_eeg.benchmarking.splits import Cohort, Split, TrialSets, cohorts
from ssl_eeg.benchmarking.verdicts import judge
from ssl_eeg.data.consistency import mark_repeats
from ssl_eeg.data.findings import log_findings
from ssl_eeg.data.trials import labels_of
from ssl_eeg.errors import InputError, unknown_name
from ssl_eeg.outputs import atomic, write_csv
from ssl_eeg.settings.recipe import Recipe

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class BenchmarkResult:
    """What `ssl_eeg.benchmark` returns."""

    verdicts: list[str]  # in plain words, one for each data set and protocol
    summary: pd.DataFrame  # means over subjects, for each data set, protocol and method
    results: pd.DataFrame  # what results.csv holds
    report: Path
    left_out: dict[str, str]  # method: why the default list lacks it

    def __str__(self) -> str:
        table = self.summary
        if table.source.equals(table.dataset):
            table = table.drop(columns="source")
        parts = [table.to_string(index=False, float_format="{:.3f}".format), *self.verdicts]
        return "\n\n".join([*parts, f"Report: {self.report}"])


def run_benchmark(
    trial_sets: TrialSets,
    out: Path,
    recipe: Recipe,
    methods: MethodList,
    *,
    n_jobs: int | None = None,
    overwrite: bool = False,
) -> BenchmarkResult:
    datasets, splits, overlaps = _checked_splits(trial_sets, methods, recipe)
    positive_classes = _positive_classes(datasets, recipe.benchmark.positive_class)
    tasks = {cohort.name: cohort.task for cohort in datasets}
    for name in (name for name, task in tasks.items() if task.per_subject):
        logger.info(
            "Each subject of %s has one label, so the scores are over subjects. Baselines are not "
            "aligned, which would remove how subjects differ.",
            name,
        )
    methods.add_specialists(trial_sets, list(tasks.values()))
    for names, reason in methods.reasons():
        logger.info("Left out %s. %s", names, reason)
    factory, fits = FitFactory(), list[Fit]()
    for seed, own in splits.items():
        seeded = methods.methods(seed)
        fits += [factory.create(*item, split) for split in own for item in seeded.items()]
    claim_folder(out, (fit.entry for fit in fits), overwrite=overwrite)

    predictions = run_fits(fits, out, n_jobs)
    results = tabulate(fits, predictions, positive_classes, overlap=bool(overlaps))
    for line in report.failures(results) + report.shortfalls(results):
        logger.warning("%s", line)
    comparisons = compare(results, methods.roles(), methods.controls(), tasks)
    table = results.drop(columns=INTERNAL_COLUMNS)
    for comparison in comparisons:
        table.update(comparison.chance_tests)

    files = {
        RECIPE: report.recipe_text(recipe),
        REPORT: report.render(results, comparisons, datasets, recipe, methods, overlaps),
    }
    with atomic(out / RESULTS) as draft:
        write_csv(draft, table.to_dict("records"), list(table))
    for name, text in files.items():
        with atomic(out / name) as draft:
            draft.write_text(text, encoding="utf-8", errors="backslashreplace")
    scored = {key for key, own in predictions.items() if not all(one.failure for one in own)}
    write_marker(out, (fit.entry for fit in fits if fit.key in scored))
    if not comparisons:
        raise InputError(f"Every method failed. {report.failures(results)[0]}")
    caveat = "Not a fair test: training has seen scored recordings. " * bool(overlaps)
    verdicts = [f"{caveat}{judge(one)}" for one in comparisons if report.has_verdict(one)]
    return BenchmarkResult(verdicts, _summary(comparisons), table, out / REPORT, methods.left_out)


def _checked_splits(
    trial_sets: TrialSets, methods: MethodList, recipe: Recipe
) -> tuple[list[Cohort], dict[int, list[Split]], list[str]]:
    """The data sets, each seed's splits, and a sentence for each leak that the user allowed."""
    datasets, settings = cohorts(trial_sets, recipe), recipe.benchmark
    selection = recipe.finetune.trial_selection
    splits = {seed: make_splits(datasets, settings, seed, selection) for seed in methods.seeds}
    every_split = [split for own in splits.values() for split in own]
    _require_a_target(every_split)
    overlaps = leaks.shared_trials(every_split)
    for name in methods.checkpoints():
        overlaps += leaks.seen_by_checkpoint(name, datasets)
    if overlaps and not settings.allow_overlap:
        raise InputError(
            f"{overlaps[0]} Leave them out, or add --allow-overlap to score them in a report that "
            "says so."
        )
    if overlaps:
        logger.warning("%s The scores are inflated, and the report says so.", overlaps[0])
        return datasets, splits, overlaps
    marked, repeats = mark_repeats(trial_sets)
    if repeats:  # copies on one side leak nothing, but must not count twice
        log_findings(repeats)
        return _checked_splits(marked, methods, recipe)
    return datasets, splits, []


def _require_a_target(splits: Sequence[Split]) -> None:
    for dataset, protocol in dict.fromkeys((split.dataset, split.protocol) for split in splits):
        own = [split for split in splits if (split.dataset, split.protocol) == (dataset, protocol)]
        if not any(split.scorable for split in own):
            problems = (
                f"subject {target.subject}: {target.problem}"
                for split in own
                for target in split.targets
            )
            raise InputError(
                f"No subject of {dataset} can be scored under the {protocol} protocol "
                f"({next(problems, 'calibration_trials holds no count above 0')}). "
                "Choose the classes with --events, or use another --protocol."
            )


def _positive_classes(datasets: Sequence[Cohort], wanted: str | None) -> dict[str, str]:
    known = {name for cohort in datasets for name in cohort.classes}
    if wanted is not None and wanted not in known:
        raise unknown_name("benchmark.positive_class", wanted, known)
    positives = {}
    for cohort in (cohort for cohort in datasets if cohort.classes):
        subjects, per_subject = list(cohort.labelled), cohort.task.per_subject
        labels = cohort.subject_targets(subjects) if per_subject else labels_of(cohort.of(subjects))
        _, counts = np.unique(labels, return_counts=True)
        rarest = cohort.classes[counts.argmin()]
        positives[cohort.name] = wanted if wanted and wanted in cohort.classes else rarest
    return positives


def _summary(comparisons: Sequence[Comparison]) -> pd.DataFrame:
    columns = ["subjects", "auroc", "balanced_accuracy", "accuracy", "majority_rate"]
    if comparisons and comparisons[0].task.regression:
        columns = ["subjects", "r2", "mae", "correlation"]
    parts = {(one.dataset, one.protocol, one.source): one.means()[columns] for one in comparisons}
    return pd.concat(parts, names=["dataset", "protocol", "source", "method"]).reset_index()
