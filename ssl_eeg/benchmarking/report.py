"""The benchmark's report."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import yaml

from ssl_eeg.benchmarking import plots
from ssl_eeg.benchmarking.comparison import Comparison
from ssl_eeg.benchmarking.method_list import MethodList
from ssl_eeg.benchmarking.source_code import library_versions
from ssl_eeg.benchmarking.splits import Cohort
from ssl_eeg.benchmarking.summary import Summary
from ssl_eeg.benchmarking.verdicts import judge, setting
from ssl_eeg.data.trials import labels_of
from ssl_eeg.evaluation.chance import ALPHA
from ssl_eeg.reporting import figures
from ssl_eeg.reporting.page import render_page
from ssl_eeg.settings.recipe import Recipe


def render(
    results: pd.DataFrame,
    comparisons: Sequence[Comparison],
    summary: Summary,
    cohorts: Sequence[Cohort],
    recipe: Recipe,
    methods: MethodList,
    overlaps: Sequence[str],
    seed_notes: Sequence[str],
) -> str:
    options = {name: method.settings() for name, method in methods.first.items()}
    return render_page(
        "report.html",
        comparisons=[comparison for comparison in comparisons if comparison.has_verdict],
        summary=summary,
        labelled={cohort.name: cohort.of(list(cohort.labelled)) for cohort in cohorts},
        matrices=_matrices(comparisons),
        data=[_describe(cohort) for cohort in cohorts],
        overlaps=overlaps,
        confounds=[line for cohort in cohorts for line in cohort.confounds],
        failures=failures(results),
        shortfalls=shortfalls(results),
        unscored=_unscored(results),
        seeds=list(methods.seeds),
        seed_notes=seed_notes,
        recipe=recipe_text(recipe),
        options=yaml.safe_dump(options, sort_keys=False, allow_unicode=True),
        versions=library_versions(),
        alpha=ALPHA,
        left_out=methods.reasons(),
        plots=plots,
        figures=figures,
        judge=judge,
        setting=setting,
    )


def recipe_text(recipe: Recipe) -> str:
    written = recipe.model_dump(mode="json")
    # Spelt out, the general defaults would displace those of each pretraining method.
    written["pretrain"] = recipe.pretrain.model_dump(mode="json", exclude_unset=True)
    return yaml.safe_dump(written, sort_keys=False, allow_unicode=True)


def failures(results: pd.DataFrame) -> list[str]:
    lines = []
    for (method, dataset, protocol), rows in results.groupby(["method", "dataset", "protocol"]):
        failed, tried = rows[rows.status == "failed"], (rows.status != "too few trials").sum()
        if len(failed):
            lines.append(
                f"{method} failed on {dataset}, {protocol}, for {len(failed)} of {tried} scores: "
                f"{failed.note.iloc[0]}"
            )
    return lines


def shortfalls(results: pd.DataFrame) -> list[str]:
    short = results[results.status == "too few trials"]
    return [
        f"{dataset}: {count} subject{' has' if count == 1 else 's have'} too few trials for some "
        "scores. The report lists them."
        for dataset, count in short.groupby("dataset").subject.nunique().items()
    ]


def _unscored(results: pd.DataFrame) -> list[dict[str, Any]]:
    short = results[results.status == "too few trials"]
    keys = ["dataset", "protocol", "subject", "note"]
    counts = short.groupby(keys, sort=False).n_calibration.unique()
    return [dict(zip(keys, key, strict=True), counts=points) for key, points in counts.items()]


def _matrices(comparisons: Sequence[Comparison]) -> dict[str, dict[str, pd.DataFrame]]:
    """protocol: method: mean score by (trained on, scored on)."""
    scores: dict[str, dict[str, dict[tuple[str, str], float]]] = {}
    for comparison in comparisons:
        if comparison.protocol.startswith("transfer"):
            for method in comparison.contenders:
                own = scores.setdefault(comparison.protocol, {}).setdefault(method, {})
                own[comparison.source, comparison.dataset] = comparison.scores[method].mean()
    return {
        protocol: {method: pd.Series(own).unstack() for method, own in methods.items()}
        for protocol, methods in scores.items()
    }


def _describe(cohort: Cohort) -> dict[str, Any]:
    trial_sets = cohort.of(list(cohort.labelled))
    names, counts = np.unique(labels_of(trial_sets), return_counts=True)
    trials = ", ".join(f"{count:,} {name}" for name, count in zip(names, counts, strict=True))
    if cohort.task.regression:
        targets = cohort.task.targets(trial_sets)
        trials = f"{len(targets):,}, with targets from {targets.min():.4g} to {targets.max():.4g}"
    layouts = {
        f"{len(layout.channels)} channels, {layout.rate:.4g} Hz, "
        f"{layout.tmin:.3g} to {layout.tmax:.3g} s"
        for layout in {trials.layout for trials in trial_sets}
    }
    return {
        "name": cohort.name,
        "subjects": len(cohort.labelled),
        "trials": trials,
        "layouts": "; ".join(sorted(layouts)),
        "simulated": "simulated" in cohort.name.lower(),
    }
