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

from ssl_eeg.data.trials import UNLABELLED, Trials
from ssl_eeg.errors import unknown_name
from ssl_eeg.explanation.class_averages import class_averages
from ssl_eeg.explanation.error_rate import auroc_against_rate
from ssl_eeg.explanation.finding import Case, Finding
from ssl_eeg.explanation.importances import importances
from ssl_eeg.explanation.perturbation import band_maps, pattern_maps, time_maps
from ssl_eeg.explanation.spectra import generated_spectra
from ssl_eeg.methods.base import labels_of, pick
from ssl_eeg.outputs import atomic
from ssl_eeg.settings.recipe import Recipe
from ssl_eeg.tables import write_csv

logger = logging.getLogger(__name__)

PAGE = "explanation.html"
_MOST_PERTURBED = 4000  # trials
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

    def __str__(self) -> str:
        return "\n\n".join([*self.findings.values(), f"Report: {self.report}"])


def write_explanation(
    cases: Sequence[Case],
    recordings: Sequence[Trials],
    out: Path,
    recipe: Recipe,
    *,
    rounds: int,
    name: str,
    origin: str,
) -> Explanation:
    """`recordings` are all the usable ones, on one layout. `origin` tells of the decoder."""
    with mpl.rc_context(_STYLE), atomic(out) as draft:
        findings = [each for each in _findings(cases, recordings, recipe, rounds) if each]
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
        data = ", ".join(dict.fromkeys(each.dataset for each in recordings))
        text = page.render(
            name=name, data=data, origin=origin, findings=findings, pictures=pictures
        )
        (draft / PAGE).write_text(text, encoding="utf-8", errors="backslashreplace")
    return Explanation(
        {each.name: each.result for each in findings},
        {each.name: each.table.reset_index(drop=True) for each in findings},
        out / PAGE,
    )


def _findings(
    cases: Sequence[Case], recordings: Sequence[Trials], recipe: Recipe, rounds: int
) -> Iterator[Finding | None]:
    classes, labels = cases[0].decoder.classes, labels_of(recordings)
    counts = Counter(labels.tolist())
    positive = recipe.benchmark.positive_class or min(classes[::-1], key=counts.__getitem__)
    if positive not in classes:
        raise unknown_name("benchmark.positive_class", positive, classes)
    shown = (
        [positive] if len(classes) == 2 else list(classes)
    )  # of two, one map is the other's negative
    share = max(_MOST_PERTURBED // len(cases), 20)
    total = sum(len(each) for case in cases for each in case.recordings)
    perturbed = cases if total <= _MOST_PERTURBED else [_first(case, share) for case in cases]
    logger.info("Perturbing the voltage, %d rounds.", rounds)
    yield time_maps(perturbed, shown, rounds, recipe.seed)
    logger.info("Perturbing the amplitude in each band, %d rounds.", rounds)
    yield band_maps(perturbed, shown, rounds, recipe.seed)
    yield pattern_maps(cases, shown)
    if labelled := pick(recordings, labels != UNLABELLED):
        yield class_averages(labelled, shown)
        yield auroc_against_rate(cases, positive)
    yield importances(cases, positive, recipe.seed)
    yield generated_spectra(cases)


def _first(case: Case, count: int) -> Case:
    early = np.arange(sum(map(len, case.recordings))) < count
    return Case(pick(case.recordings, early), case.decoder)
