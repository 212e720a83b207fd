"""Gathers the findings, and writes each as a picture and a table, and all as one page."""

import base64
import logging
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
import matplotlib as mpl
import numpy as np
import pandas as pd

from ssl_eeg.data.trials import UNLABELLED, Trials, labels_of, pick
from ssl_eeg.errors import unknown_name
from ssl_eeg.explanation.cases import Case
from ssl_eeg.explanation.class_averages import class_averages
from ssl_eeg.explanation.components import generated_spectra, importances
from ssl_eeg.explanation.findings import Finding
from ssl_eeg.explanation.maps import band_maps, pattern_maps, time_maps
from ssl_eeg.explanation.scores import auroc_against_rate, judge
from ssl_eeg.outputs import atomic, write_csv
from ssl_eeg.settings.recipe import Recipe

logger = logging.getLogger(__name__)

PAGE = "explanation.html"
_MAX_PERTURBED = 4000  # trials
_MIN_PERTURBED = 20  # trials of each subject
_STYLE: dict[Any, bool] = {
    "text.parse_math": False,  # a $ in a user's name is a dollar sign
    "text.usetex": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
}


@dataclass(frozen=True, eq=False)
class Explanation:
    findings: dict[str, str]  # in plain words, by the name of the picture and table
    tables: dict[str, pd.DataFrame]
    report: Path
    verdict: str  # whether the model is better than chance, in plain words
    above_chance: bool | None  # None if these trials cannot tell

    def __str__(self) -> str:
        return "\n\n".join([self.verdict, *self.findings.values(), f"Report: {self.report}"])


def write_explanation(
    cases: Sequence[Case],
    trial_sets: Sequence[Trials],
    out: Path,
    recipe: Recipe,
    *,
    rounds: int,
    name: str,
    origin: str,
) -> Explanation:
    """`trial_sets` hold all usable trials, on one layout. `origin` says what the model has seen."""
    classes, counts = cases[0].classifier.classes_, Counter(labels_of(trial_sets).tolist())
    positive = recipe.benchmark.positive_class or min(classes[::-1], key=counts.__getitem__)
    if positive not in classes:
        raise unknown_name("benchmark.positive_class", positive, classes)
    # With two classes, one map is the other's negative.
    names = [positive] if len(classes) == 2 else list(classes)
    verdict = judge(cases, names, recipe.seed)
    at_chance = verdict.above_chance is False
    with mpl.rc_context(_STYLE), atomic(out) as draft:
        possible = _findings(cases, trial_sets, names, positive, rounds, recipe.seed, at_chance)
        findings = [finding for finding in possible if finding]
        draft.mkdir()
        pictures = {}
        for finding in findings:
            picture = draft / f"{finding.name}.png"
            with warnings.catch_warnings(action="ignore", category=UserWarning):  # missing glyphs
                finding.figure.savefig(picture, dpi=130)
            pictures[finding.name] = base64.b64encode(picture.read_bytes()).decode()
            write_csv(picture.with_suffix(".csv"), finding.table.to_dict("records"))
        loader = jinja2.PackageLoader("ssl_eeg")
        page = jinja2.Environment(loader=loader, autoescape=True).get_template(PAGE)
        data = ", ".join(dict.fromkeys(trials.dataset for trials in trial_sets))
        text = page.render(
            name=name,
            data=data,
            origin=origin,
            verdict=verdict,
            findings=findings,
            pictures=pictures,
        )
        (draft / PAGE).write_text(text, encoding="utf-8", errors="backslashreplace")
    return Explanation(
        {finding.name: finding.result for finding in findings},
        {finding.name: finding.table.reset_index(drop=True) for finding in findings},
        out / PAGE,
        verdict.text,
        verdict.above_chance,
    )


def _findings(
    cases: Sequence[Case],
    trial_sets: Sequence[Trials],
    names: Sequence[str],
    positive: str,
    rounds: int,
    seed: int,
    at_chance: bool,
) -> Iterator[Finding | None]:
    perturbed = cases
    if sum(map(len, cases)) > _MAX_PERTURBED:
        count = max(_MAX_PERTURBED // len(cases), _MIN_PERTURBED)
        perturbed = [
            Case(pick(case.trial_sets, np.arange(len(case)) < count), case.classifier)
            for case in cases
        ]
    logger.info("Perturbing the voltage, %d rounds.", rounds)
    yield time_maps(perturbed, names, rounds, seed, at_chance=at_chance)
    logger.info("Perturbing the amplitude in each band, %d rounds.", rounds)
    yield band_maps(perturbed, names, rounds, seed, at_chance=at_chance)
    yield pattern_maps(cases, names, seed, at_chance=at_chance)
    if labelled := pick(trial_sets, labels_of(trial_sets) != UNLABELLED):
        yield class_averages(labelled, names)
        yield auroc_against_rate(cases, positive)
    yield importances(cases, positive, seed, at_chance=at_chance)
    yield generated_spectra(cases)
