"""One page that needs no other file, no network and no script."""

from collections.abc import Sequence
from typing import Any

import jinja2
import numpy as np
import pandas as pd
import yaml

from ssl_eeg.benchmarking import figures
from ssl_eeg.benchmarking.cells import library_versions
from ssl_eeg.benchmarking.comparisons import Comparison
from ssl_eeg.benchmarking.lineup import MethodList
from ssl_eeg.benchmarking.splits import Cohort
from ssl_eeg.benchmarking.verdicts import judge, p_value, setting
from ssl_eeg.evaluation.statistics import ALPHA
from ssl_eeg.methods.base import labels_of
from ssl_eeg.settings.recipe import Recipe


def render(
    results: pd.DataFrame,
    comparisons: Sequence[Comparison],
    cohorts: Sequence[Cohort],
    recipe: Recipe,
    lineup: MethodList,
    overlaps: Sequence[str],
) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("ssl_eeg"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=_number, p_value=p_value)
    options = {name: each.settings() for name, each in lineup.first.items()}
    return environment.get_template("report.html").render(
        comparisons=[each for each in comparisons if is_headline(each)],
        classes={cohort.name: cohort.classes for cohort in cohorts},
        matrices=_matrices(comparisons),
        data=[_describe(cohort) for cohort in cohorts],
        overlaps=overlaps,
        failures=failures(results),
        shortfalls=shortfalls(results),
        unscored=_unscored(results),
        seeds=list(lineup.seeds),
        recipe=recipe_text(recipe),
        options=yaml.safe_dump(options, sort_keys=False, allow_unicode=True),
        versions=library_versions(),
        alpha=ALPHA,
        figures=figures,
        judge=judge,
        setting=setting,
    )


def is_headline(comparison: Comparison) -> bool:
    """A transfer matrix's diagonal is only there to compare with."""
    return not comparison.protocol.startswith("transfer") or comparison.source != comparison.dataset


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
    return [dict(zip(keys, key, strict=True), counts=each) for key, each in counts.items()]


def _matrices(comparisons: Sequence[Comparison]) -> dict[str, dict[str, pd.DataFrame]]:
    """protocol: method: mean AUROC by (trained on, scored on)."""
    scores: dict[str, dict[str, dict[tuple[str, str], float]]] = {}
    for each in comparisons:
        if each.protocol.startswith("transfer"):
            for method in each.contenders:
                own = scores.setdefault(each.protocol, {}).setdefault(method, {})
                own[each.source, each.dataset] = each.auroc[method].mean()
    return {
        protocol: {method: pd.Series(own).unstack() for method, own in methods.items()}
        for protocol, methods in scores.items()
    }


def _describe(cohort: Cohort) -> dict[str, Any]:
    recordings = cohort.of(list(cohort.labelled))
    names, counts = np.unique(labels_of(recordings), return_counts=True)
    layouts = {
        f"{len(each.channels)} channels, {each.rate:.4g} Hz, {each.tmin:.3g} to {each.tmax:.3g} s"
        for each in {recording.layout for recording in recordings}
    }
    return {
        "name": cohort.name,
        "subjects": len(cohort.labelled),
        "trials": ", ".join(f"{count:,} {name}" for name, count in zip(names, counts, strict=True)),
        "layouts": "; ".join(sorted(layouts)),
        "simulated": "simulated" in cohort.name.lower(),
    }


def _number(value: float, style: str = ".3f") -> str:
    return "–" if pd.isna(value) else format(value, style).replace("-", "−")
