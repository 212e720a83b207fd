"""A whole benchmark: split, check for leaks, run the cells, score, and report."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ssl_eeg.benchmarking import folder, leaks, protocols, report, transfer
from ssl_eeg.benchmarking.cells import Cell, Planner
from ssl_eeg.benchmarking.comparisons import Comparison, compare
from ssl_eeg.benchmarking.lineup import MethodList
from ssl_eeg.benchmarking.scheduling import answer_all
from ssl_eeg.benchmarking.scores import tabulate
from ssl_eeg.benchmarking.splits import Cohort, Recordings, Split, cohorts
from ssl_eeg.benchmarking.verdicts import judge
from ssl_eeg.data.consistency import mark_repeats
from ssl_eeg.data.io.findings import tell
from ssl_eeg.errors import InputError, unknown_name
from ssl_eeg.methods.base import labels_of
from ssl_eeg.outputs import atomic
from ssl_eeg.settings.benchmark import BenchmarkSettings
from ssl_eeg.settings.recipe import Recipe
from ssl_eeg.tables import write_csv

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Outcome:
    verdicts: list[str]  # in plain words, one for each data set and protocol
    summary: pd.DataFrame  # means over subjects, for each data set, protocol and method
    results: pd.DataFrame  # what results.csv holds
    report: Path

    def __str__(self) -> str:
        table = self.summary
        if table.source.equals(table.dataset):
            table = table.drop(columns="source")
        parts = [table.to_string(index=False, float_format="{:.3f}".format), *self.verdicts]
        return "\n\n".join([*parts, f"Report: {self.report}"])


def run_benchmark(
    recordings: Recordings,
    out: Path,
    recipe: Recipe,
    lineup: MethodList,
    *,
    n_jobs: int | None = None,
    overwrite: bool = False,
) -> Outcome:
    groups, splits, overlaps = _deal(recordings, lineup, recipe.benchmark)
    positives = _positive_classes(groups, recipe.benchmark.positive_class)
    planner, planned = Planner(), list[Cell]()
    for seed, own in splits.items():
        methods = lineup.methods(seed)
        planned += [planner.cell(*entry, split) for split in own for entry in methods.items()]
    entries = {cell: f"{cell.split.protocol}/{cell.key}" for cell in planned}
    folder.claim(out, entries.values(), overwrite=overwrite)

    answers = answer_all(planned, out / folder.CELLS, n_jobs)
    results = tabulate(planned, answers, positives, overlap=bool(overlaps))
    for line in report.failures(results) + report.shortfalls(results):
        logger.warning("%s", line)
    comparisons = compare(results, lineup.roles(), lineup.controls())
    table = results.drop(columns="confusion")
    files = {
        folder.RECIPE: report.recipe_text(recipe),
        folder.REPORT: report.render(results, comparisons, groups, recipe, lineup, overlaps),
    }
    with atomic(out / folder.RESULTS) as draft:
        write_csv(draft, table.to_dict("records"), list(table))
    for name, text in files.items():
        with atomic(out / name) as draft:
            draft.write_text(text, encoding="utf-8", errors="backslashreplace")
    done = {key for key, said in answers.items() if not all(each.failure for each in said)}
    folder.record(out, (entry for cell, entry in entries.items() if cell.key in done))
    if not comparisons:
        raise InputError(f"Every method failed. {report.failures(results)[0]}")
    caveat = "Not a fair test: training has seen scored recordings. " * bool(overlaps)
    verdicts = [f"{caveat}{judge(each)}" for each in comparisons if report.is_headline(each)]
    return Outcome(verdicts, _summary(comparisons), table, out / folder.REPORT)


def make_splits(groups: Sequence[Cohort], settings: BenchmarkSettings, seed: int) -> list[Split]:
    splits: list[Split] = []
    for name in settings.protocol:
        if name in transfer.PROTOCOLS:
            splits += transfer.PROTOCOLS[name](groups, settings, seed)
        else:
            for cohort in groups:
                splits += protocols.PROTOCOLS[name](cohort, settings, seed)
    return splits


def _deal(
    recordings: Recordings, lineup: MethodList, settings: BenchmarkSettings
) -> tuple[list[Cohort], dict[int, list[Split]], list[str]]:
    """The data sets, each seed's splits, and in words any leak that the user has allowed."""
    groups = cohorts(recordings)
    splits = {seed: make_splits(groups, settings, seed) for seed in lineup.seeds}
    every_split = [split for own in splits.values() for split in own]
    _require_a_target(every_split)
    overlaps = _overlaps(every_split, groups, lineup, settings)
    once, repeats = mark_repeats(recordings)
    if repeats and not overlaps:  # copies on one side leak nothing, but must not count twice
        tell(repeats)
        return _deal(once, lineup, settings)
    return groups, splits, overlaps


def _require_a_target(splits: Sequence[Split]) -> None:
    for key in dict.fromkeys((split.dataset, split.protocol) for split in splits):
        own = [split for split in splits if (split.dataset, split.protocol) == key]
        if not any(split.scorable for split in own):
            why = [f"subject {each.subject}: {each.problem}" for s in own for each in s.targets]
            raise InputError(
                f"No subject of {key[0]} can be scored under the {key[1]} protocol "
                f"({why[0] if why else 'calibration_trials holds no count above 0'}). "
                "Choose the classes with --events, or use another --protocol."
            )


def _overlaps(
    splits: Sequence[Split],
    groups: Sequence[Cohort],
    lineup: MethodList,
    settings: BenchmarkSettings,
) -> list[str]:
    found = leaks.shared_trials(splits)
    if given := lineup.given():
        found += leaks.seen_by_checkpoint(
            str(settings.checkpoint), given.encoder.fingerprints, groups
        )
    if found and not settings.allow_overlap:
        raise InputError(f"{found[0]} {leaks.ADVICE}")
    for line in found[:1]:
        logger.warning("%s The scores are flattered, and the report says so.", line)
    return found


def _positive_classes(groups: Sequence[Cohort], wanted: str | None) -> dict[str, str]:
    known = {name for cohort in groups for name in cohort.classes}
    if wanted is not None and wanted not in known:
        raise unknown_name("benchmark.positive_class", wanted, known)
    positives = {}
    for cohort in groups:
        _, counts = np.unique(labels_of(cohort.of(list(cohort.labelled))), return_counts=True)
        rarest = cohort.classes[counts.argmin()]
        positives[cohort.name] = wanted if wanted and wanted in cohort.classes else rarest
    return positives


def _summary(comparisons: Sequence[Comparison]) -> pd.DataFrame:
    columns = ["subjects", "auroc", "balanced_accuracy", "accuracy", "majority_rate"]
    parts = {
        (each.dataset, each.protocol, each.source): each.means()[columns] for each in comparisons
    }
    return pd.concat(parts, names=["dataset", "protocol", "source", "method"]).reset_index()
