"""Gathers the findings, and writes each as a picture and a table, and all as one page."""

import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ssl_eeg.data.trials import UNLABELLED, Trials, labels_of, pick
from ssl_eeg.errors import unknown_name
from ssl_eeg.explanation.cases import Case
from ssl_eeg.explanation.class_averages import class_averages, spectra_of_classes
from ssl_eeg.explanation.components import generated_spectra, importances
from ssl_eeg.explanation.findings import Finding
from ssl_eeg.explanation.maps import band_maps, pattern_maps, time_maps
from ssl_eeg.explanation.scores import auroc_against_rate, judge
from ssl_eeg.outputs import atomic, write_csv
from ssl_eeg.reporting.page import plot_style, write_page
from ssl_eeg.settings.recipe import Recipe

logger = logging.getLogger(__name__)

PAGE = "explanation.html"
_MAX_PERTURBED, _MAX_PERTURBED_WINDOWS = 4000, 300  # trials; windows of states, which are longer
_MIN_PERTURBED = 20  # trials of each subject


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
    verdict, above_chance = judge(cases, names, recipe.seed)
    at_chance = above_chance is False
    with plot_style(), atomic(out) as draft:
        possible = _findings(cases, trial_sets, names, positive, rounds, recipe.seed, at_chance)
        findings = [finding for finding in possible if finding]
        draft.mkdir()
        for finding in findings:
            finding.figure.savefig(draft / f"{finding.name}.png", dpi=130)
            write_csv(draft / f"{finding.name}.csv", finding.table.to_dict("records"))
        write_page(
            draft / PAGE,
            PAGE,
            name=name,
            data=", ".join(dict.fromkeys(trials.dataset for trials in trial_sets)),
            origin=origin,
            lasting=cases[0].lasting,
            verdict=verdict,
            findings=findings,
            folder=draft,
        )
    return Explanation(
        {finding.name: finding.result for finding in findings},
        {finding.name: finding.table.reset_index(drop=True) for finding in findings},
        out / PAGE,
        str(verdict),
        above_chance,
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
    perturbed, lasting = cases, cases[0].lasting
    most = _MAX_PERTURBED_WINDOWS if lasting else _MAX_PERTURBED
    if sum(map(len, cases)) > most:
        perturbed = [_part(case, max(most // len(cases), _MIN_PERTURBED)) for case in cases]
    if not lasting:  # in a window of a state, no moment means anything
        logger.info("Perturbing the voltage, %d rounds.", rounds)
        yield time_maps(perturbed, names, rounds, seed, at_chance=at_chance)
    logger.info("Perturbing the amplitude in each band, %d rounds.", rounds)
    yield band_maps(perturbed, names, rounds, seed, at_chance=at_chance)
    if not lasting:
        yield pattern_maps(cases, names, seed, at_chance=at_chance)
    if labelled := pick(trial_sets, labels_of(trial_sets) != UNLABELLED):
        yield spectra_of_classes(labelled) if lasting else class_averages(labelled, names)
        yield auroc_against_rate(cases, positive)
    yield importances(cases, positive, seed, at_chance=at_chance)
    yield generated_spectra(cases)


def _part(case: Case, count: int) -> Case:
    """The first trials, or windows from all over a recording, whose start may show one state."""
    rows = np.arange(len(case))
    chosen = rows % -(-len(case) // count) == 0 if case.lasting else rows < count
    return Case(pick(case.trial_sets, chosen), case.classifier)
