"""Running a suite: a benchmark of each data set in a folder of its own, and one summary."""

import hashlib
import logging
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ssl_eeg.benchmarking.fits import (
    DATASETS,
    REPORT,
    OtherRunError,
    check_folder,
    claim_folder,
    write_marker,
)
from ssl_eeg.benchmarking.method_list import MethodList
from ssl_eeg.benchmarking.report import failures
from ssl_eeg.benchmarking.run import BenchmarkResult, load_and_run, write_outputs
from ssl_eeg.benchmarking.summary import Summary
from ssl_eeg.errors import InputError
from ssl_eeg.reporting.page import render_page
from ssl_eeg.settings.suite import SuiteEntry

logger = logging.getLogger(__name__)


def run_suite(
    entries: Sequence[SuiteEntry],
    out: Path,
    objects: Mapping[str, Any],
    *,
    n_jobs: int | None = None,
    overwrite: bool = False,
) -> BenchmarkResult:
    """Only one data set is in memory at a time. One that cannot run is reported and skipped."""
    claim_folder(out, (f"suite/{entry.name}" for entry in entries), overwrite=overwrite)
    skipped = _unfit_for_their_methods(entries, objects)
    done: dict[str, BenchmarkResult] = {}
    for number, entry in enumerate(entries, 1):
        logger.info("Data set %d of %d: %s", number, len(entries), entry.name)
        folder = out / DATASETS / _folder_name(entry.name)
        try:
            if entry.name not in skipped:
                check_folder(folder)
                done[entry.name] = load_and_run(
                    entry.data,
                    folder,
                    entry.recipe,
                    objects,
                    name=entry.name,
                    n_jobs=n_jobs,
                    overwrite=overwrite,
                )
        except OtherRunError:
            raise
        except Exception as error:  # a failed download, say, must not cost the others their run
            kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
            skipped[entry.name] = kind + " ".join(str(error).split())
        if entry.name in skipped:
            logger.warning("Skipped %s. %s", entry.name, skipped[entry.name])
    if not done:
        name, cause = next(iter(skipped.items()))
        raise InputError(f"No data set of the suite could run. {name}: {cause}")
    return _report(done, skipped, {entry.name: entry.group for entry in entries}, out)


def _unfit_for_their_methods(
    entries: Sequence[SuiteEntry], objects: Mapping[str, Any]
) -> dict[str, str]:
    """Why, for each data set whose methods cannot be built. That is known before any long work."""
    unfit = {}
    for entry in entries:
        try:
            MethodList(entry.recipe, objects)
        except InputError as error:
            unfit[entry.name] = str(error)
            logger.warning("%s will be skipped. %s", entry.name, error)
    return unfit


def _report(
    done: Mapping[str, BenchmarkResult],
    skipped: dict[str, str],
    groups: Mapping[str, str],
    out: Path,
) -> BenchmarkResult:
    results = pd.concat([result.results for result in done.values()], ignore_index=True)
    tables = [result.summary.assign(group=groups[name]) for name, result in done.items()]
    summary = Summary.ranked(pd.concat(tables, ignore_index=True))
    links = {
        dataset: result.report.relative_to(out).as_posix()
        for result in done.values()
        for dataset in result.summary.dataset
    }
    page = render_page(
        "suite.html",
        summary=summary,
        links=links,
        done=done,
        skipped=skipped,
        failures=failures(results),
    )
    write_outputs(out, results, summary, {REPORT: page})
    write_marker(out, (f"suite/{name}" for name in done))
    verdicts = [verdict for result in done.values() for verdict in result.verdicts]
    verdicts += [str(verdict) for verdict in summary.verdicts]
    verdicts += [f"Skipped {name}. {cause}" for name, cause in skipped.items()]
    return BenchmarkResult(verdicts, summary.table, results, out / REPORT, skipped)


def _folder_name(name: str) -> str:
    """Safe on every file system, and different for different names."""
    plain = re.sub(r"[^a-z0-9_-]+", "-", name.lower())[:60].strip("-")
    if plain and plain == name:
        return name
    return f"{plain}_{hashlib.sha256(name.encode(errors='replace')).hexdigest()[:8]}"
