"""A whole benchmark: load, split, check for leaks, run the fits, score, and report."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ssl_eeg.benchmarking import report
from ssl_eeg.benchmarking.execution import run_fits
from ssl_eeg.benchmarking.fits import (
    PICTURE,
    RECIPE,
    REPORT,
    RESULTS,
    SUMMARY,
    claim_folder,
    write_marker,
)
from ssl_eeg.benchmarking.method_list import MethodList
from ssl_eeg.benchmarking.plan import checked_splits, plan_fits
from ssl_eeg.benchmarking.results import INTERNAL_COLUMNS, compare, metric_for, tabulate
from ssl_eeg.benchmarking.splits import Cohort, TrialSets
from ssl_eeg.benchmarking.summary import Summary, summarise
from ssl_eeg.benchmarking.verdicts import judge
from ssl_eeg.checkpoints.folder import read_checkpoint
from ssl_eeg.data.loading import Sources, effective_settings, load
from ssl_eeg.data.trials import labels_of
from ssl_eeg.errors import InputError, unknown_name
from ssl_eeg.outputs import atomic, write_csv
from ssl_eeg.reporting.page import plot_style
from ssl_eeg.settings.recipe import Recipe, inherit

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class BenchmarkResult:
    """What `ssl_eeg.benchmark` returns."""

    verdicts: list[str]  # in plain words: for each data set and protocol, then across data sets
    summary: pd.DataFrame  # what summary.csv holds: a row for each data set, protocol and method
    results: pd.DataFrame  # what results.csv holds
    report: Path
    left_out: dict[str, str]  # why the default list lacks a method, or a suite a data set

    def __str__(self) -> str:
        parts = [str(Summary(self.summary)), *self.verdicts]
        return "\n\n".join([*parts, f"Report: {self.report}"])


def load_and_run(
    data: Sources,
    out: Path,
    recipe: Recipe,
    objects: Mapping[str, Any],
    *,
    name: str | None = None,
    n_jobs: int | None = None,
    overwrite: bool = False,
) -> BenchmarkResult:
    """`objects` holds the methods that were given from Python, and `name` renames the data."""
    recipe = _with_stored_cleaning(recipe)
    reading, cleaning = effective_settings(data, recipe.data, recipe.cleaning)
    recipe = recipe.model_copy(update={"data": reading, "cleaning": cleaning})
    methods = MethodList(recipe, objects)
    trial_sets = load(data, reading, cleaning, purpose="train", keep_repeats=True)
    if name:
        several = len({trials.dataset for trials in trial_sets}) > 1
        trial_sets = [
            replace(trials, dataset=f"{name}: {trials.dataset}" if several else name)
            for trials in trial_sets
        ]
    return run_benchmark(trial_sets, out, recipe, methods, n_jobs=n_jobs, overwrite=overwrite)


def run_benchmark(
    trial_sets: TrialSets,
    out: Path,
    recipe: Recipe,
    methods: MethodList,
    *,
    n_jobs: int | None = None,
    overwrite: bool = False,
) -> BenchmarkResult:
    datasets, splits, overlaps = checked_splits(trial_sets, methods, recipe)
    positive_classes = _positive_classes(datasets, recipe.benchmark.positive_class)
    metrics = {cohort.name: metric_for(cohort, recipe.benchmark.metric) for cohort in datasets}
    for cohort in (cohort for cohort in datasets if cohort.task.per_subject):
        logger.info(
            "Each subject of %s has one label, so the scores are over subjects. Baselines are not "
            "aligned, which would remove how subjects differ.",
            cohort.name,
        )
    for line in (line for cohort in datasets for line in cohort.confounds):
        logger.warning("%s", line)
    tasks, states = [one.task for one in datasets], [one.states for one in datasets]
    methods.add_specialists(trial_sets, tasks, states)
    for names, reason in methods.reasons():
        logger.info("Left out %s. %s", names, reason)
    fits, seed_notes = plan_fits(splits, methods)
    if not fits:
        raise InputError("benchmark.leave_out leaves no method to run. Name more with --methods.")
    for note in seed_notes:
        logger.info("%s", note)
    claim_folder(out, (fit.entry for fit in fits), overwrite=overwrite)

    predictions = run_fits(fits, out, n_jobs)
    results = tabulate(fits, predictions, positive_classes, overlap=bool(overlaps))
    for line in report.failures(results) + report.shortfalls(results):
        logger.warning("%s", line)
    comparisons = compare(results, methods, datasets, metrics)
    table, summary = results.drop(columns=INTERNAL_COLUMNS), summarise(comparisons)
    for comparison in comparisons:
        table.update(comparison.chance_tests)

    page = report.render(
        results, comparisons, summary, datasets, recipe, methods, overlaps, seed_notes
    )
    write_outputs(out, table, summary, {RECIPE: report.recipe_text(recipe), REPORT: page})
    scored = {key for key, own in predictions.items() if not all(one.failure for one in own)}
    write_marker(out, (fit.entry for fit in fits if fit.key in scored))
    if not comparisons:
        raise InputError(f"Every method failed. {report.failures(results)[0]}")
    caveat = "Not a fair test: training has seen scored recordings. " if overlaps else ""
    verdicts = [judge(one) for one in comparisons if one.has_verdict] + summary.verdicts
    texts = [f"{caveat}{verdict}" for verdict in verdicts]
    for place, comparison in enumerate(one for one in comparisons if one.has_verdict):
        own = next((one.confounds for one in datasets if one.name == comparison.dataset), [])
        texts[place] = " ".join([texts[place], *own])
    return BenchmarkResult(texts, summary.table, table, out / REPORT, methods.left_out)


def write_outputs(
    out: Path, results: pd.DataFrame, summary: Summary, texts: Mapping[str, str]
) -> None:
    """The two tables, the picture across data sets, and the files that `texts` names."""
    for name, table in ((RESULTS, results), (SUMMARY, summary.table)):
        with atomic(out / name) as draft:
            rows = table.astype(object).where(table.notna(), None).to_dict("records")
            write_csv(draft, rows, list(table))
    if summary.rankings:
        with atomic(out / PICTURE) as draft, plot_style():
            summary.picture().savefig(draft, dpi=110)
    else:
        (out / PICTURE).unlink(missing_ok=True)
    for name, text in texts.items():
        with atomic(out / name) as draft:
            draft.write_text(text, encoding="utf-8", errors="backslashreplace")


def _with_stored_cleaning(recipe: Recipe) -> Recipe:
    """The checkpoints' cleaning fills in what the user left unset."""
    wanted = {
        source: inherit(recipe.cleaning, read_checkpoint(source).manifest.cleaning)
        for source in recipe.benchmark.checkpoints.values()
    }
    first, cleaning = next(iter(wanted.items()), ("", recipe.cleaning))
    for source, other in wanted.items():
        if keys := [key for key, value in cleaning if value != getattr(other, key)]:
            raise InputError(
                f"{first} and {source} were pretrained with different cleaning, but all methods "
                f"get the same trials. Set cleaning.{keys[0]} in a recipe."
            )
    return recipe.model_copy(update={"cleaning": cleaning})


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
