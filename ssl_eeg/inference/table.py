"""Predictions as the rows of `predict`'s table, and as annotations for MNE."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ssl_eeg.data.trials import Trials
from ssl_eeg.errors import InputError
from ssl_eeg.heads.config import HeadConfig
from ssl_eeg.inference.decision import Decision, DecisionRule, DecisionSettings
from ssl_eeg.outputs import atomic
from ssl_eeg.tasks import group_means

Row = dict[str, Any]


def trial_rows(
    trial_sets: Sequence[Trials], scores: np.ndarray, head: HeadConfig, settings: DecisionSettings
) -> Iterator[Row]:
    rules: dict[tuple[str, str], DecisionRule] = defaultdict(lambda: DecisionRule(settings, head))
    places = ((trials, index) for trials in trial_sets for index in range(len(trials)))
    for (trials, index), values in zip(places, scores, strict=True):
        row = {"file": trials.file, "subject": trials.subject, "trial": int(trials.numbers[index])}
        yield row | _prediction(values, str(trials.problems[index]), head, rules[trials.person])


def aggregated_rows(
    trial_sets: Sequence[Trials],
    scores: np.ndarray,
    head: HeadConfig,
    settings: DecisionSettings,
    by: str,
) -> Iterator[Row]:
    keys = [(trials.person, trials.file if by == "file" else "") for trials in trial_sets]
    places = {key: place for place, key in enumerate(dict.fromkeys(keys))}
    groups = np.repeat([places[key] for key in keys], [len(trials) for trials in trial_sets])
    counts = np.bincount(groups, np.isfinite(scores[:, 0]))
    several = len({trials.dataset for trials in trial_sets}) > 1  # subjects' names may then repeat
    means = group_means(scores, groups)
    for ((dataset, subject), file), values, count in zip(places, means, counts, strict=True):
        row: Row = {"file": file} if by == "file" else {"dataset": dataset} if several else {}
        row |= {"subject": subject, "n_trials": int(count)}
        problem = "" if count else "no usable trial"
        yield row | _prediction(values, problem, head, DecisionRule(settings, head))


def _prediction(values: np.ndarray, problem: str, head: HeadConfig, rule: DecisionRule) -> Row:
    decision = None if problem or head.target else rule(values, head)
    return prediction_columns(values, decision, problem, head, rule)


def prediction_columns(
    values: np.ndarray,
    decision: Decision | None,
    problem: str,
    head: HeadConfig,
    rule: DecisionRule,
) -> Row:
    """For one row's (output,) values, which are NaN if it has a problem."""
    if head.target:
        return {"predicted": float(values[0]), "problem": problem}
    row = {
        "predicted": head.classes[decision.predicted] if decision else "",
        **{f"p_{name}": float(p) for name, p in zip(head.classes, values, strict=True)},
        "problem": problem,
    }
    if rule.positive is not None:
        row["threshold"] = decision.threshold if decision else np.nan
    return row


def joining_columns(onset: float, marker: str, label: str) -> Row:
    """What places a row in its recording. `onset` is in seconds.

    An unknown label is missing and not "", which a metric would count as a class.
    """
    return {"onset": round(float(onset), 6), "marker": str(marker), "label": str(label) or None}


def with_joining_columns(rows: Sequence[Row], trial_sets: Sequence[Trials]) -> list[Row]:
    places = (p for t in trial_sets for p in zip(t.onsets, t.markers, t.labels, strict=True))
    return [row | joining_columns(*place) for row, place in zip(rows, places, strict=True)]


def write_annotations(
    path: Path, trial_sets: Sequence[Trials], rows: Sequence[Row], head: HeadConfig
) -> None:
    """One annotation over each scored trial, which names its class or value."""
    trials = trial_sets[0]
    if len(trial_sets) > 1:
        raise InputError(
            f"--annotations are for one recording, not {len(trial_sets)}. Give one at a time."
        )
    if np.isnan(trials.onsets).any():
        raise InputError(
            f"{trials.file} does not say when its trials began. --annotations needs a continuous "
            "recording."
        )
    if path.suffix == ".txt" and not all(
        n.isascii() and not {",", "#"} & set(n) for n in head.classes
    ):
        raise InputError(f"MNE cannot read these class names from {path}. End it in -annot.fif.")
    predicted = [row["predicted"] for row in rows if not row["problem"]]
    annotations = mne.Annotations(
        trials.onsets[trials.usable] + trials.layout.tmin,
        trials.layout.n_samples / trials.layout.rate,
        [f"{value:.6g}" for value in predicted] if head.target else predicted,
    )
    with atomic(path) as draft:
        annotations.save(draft, verbose=False)
