"""The table of every subject's scores, and the comparisons that are drawn from it."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ssl_eeg.benchmarking.comparison import Comparison, chance_columns
from ssl_eeg.benchmarking.fits import Fit, Prediction
from ssl_eeg.benchmarking.method_list import MethodList
from ssl_eeg.benchmarking.over_subjects import ComparisonOverSubjects
from ssl_eeg.benchmarking.splits import Cohort, Split
from ssl_eeg.errors import InputError
from ssl_eeg.evaluation.chance import chance_test, correlation_test
from ssl_eeg.evaluation.metrics import one_hot, regression_metrics, subject_metrics, unsaturated
from ssl_eeg.methods.baselines.linear import Majority

_KEYS = ["dataset", "protocol", "method", "subject", "seed", "n_calibration"]
_SCORES = ["auroc", "balanced_accuracy", "accuracy", "majority_rate", "tpr", "tnr", "precision"]
_SCORES += ["calibration_error", "kappa"]
_REGRESSION_SCORES = ["r2", "mae", "correlation"]
_TIMES = ["pretrain_seconds", "fit_seconds", "predict_seconds"]
_DETAILS = ["source", "fold", "n_training_subjects", "n_trials", "positive_class", "positive_rate"]
_DETAILS += ["overlap", "status", "note", "trials_elapsed", "n_labels"]
# Not for results.csv: (true, predicted) counts, a function that runs the row's chance test, and
# arrays of the truth and of the method's output: for each trial, or a subject's one label and mean
# prediction. `scored` holds the trials themselves.
INTERNAL_COLUMNS = ["confusion", "chance_test", "truth", "output", "scored"]

Row = dict[str, Any]


def tabulate(
    fits: Sequence[Fit],
    predictions: Mapping[str, Sequence[Prediction]],
    positive_classes: Mapping[str, str],
    *,
    overlap: bool,
) -> pd.DataFrame:
    """A row for each target of each fit, scored or not."""
    rows = []
    scored_together: dict[tuple[Any, ...], tuple[Fit, list[Row]]] = {}
    for fit in fits:
        split, positive = fit.split, positive_classes.get(fit.split.dataset, "")
        predicted = dict(zip(split.scorable, predictions.get(fit.key, ()), strict=True))
        for target in split.targets:
            row: Row = {
                "dataset": split.dataset,
                "protocol": split.protocol,
                "method": fit.name,
                "subject": target.subject,
                "seed": fit.method.seed,
                "n_calibration": target.n_calibration,
                "source": split.source,
                "fold": split.fold,
                "n_training_subjects": split.n_training_subjects,
                "n_trials": target.n_scored,
                "positive_class": positive,
                "overlap": "trials"
                if overlap
                else "subjects"
                if split.protocol == "pooled"
                else "",
                "n_labels": split.n_labels,
                "trials_elapsed": target.trials_elapsed,
            }
            if target.problem:
                row |= {"status": "too few trials", "note": target.problem}
            elif (prediction := predicted[target]).failure:
                row |= {"status": "failed", "note": prediction.failure}
            else:
                scored = split.task.targets(target.scored), np.array(prediction.probabilities)
                row |= _of_subject(split, *scored, positive)
                row |= {name: getattr(prediction, name) for name in _TIMES}
                row |= {"status": "scored", "note": "", "scored": target.scored}
            rows.append(row)
            if split.task.per_subject:
                where = split.dataset, split.protocol, split.source, split.n_training_subjects
                key = (*where, split.n_labels, fit.name, fit.method.seed)
                scored_together.setdefault(key, (fit, []))[1].append(row)
    for fit, together in scored_together.values():
        _score_over_subjects(fit, together)
    splits = [fit.split for fit in fits]
    chance = dict.fromkeys(name for split in splits for name in chance_columns(split.task))
    table = pd.DataFrame(rows, columns=[*_columns(splits), *chance, *INTERNAL_COLUMNS])
    counts = dict.fromkeys(["n_training_subjects", "trials_elapsed", "n_labels"], "Int64")
    return table.astype(counts | dict.fromkeys(chance, "float64"))


def _columns(splits: Sequence[Split]) -> list[str]:
    f1 = [f"f1_{name}" for split in splits for name in split.classes]
    per_subject = [
        name
        for split in splits
        if split.task.per_subject
        for name in ("label", "predicted", *(f"p_{name}" for name in split.classes))
    ]
    scores, details = _SCORES, _DETAILS
    if splits[0].task.regression:
        scores, details = _REGRESSION_SCORES, [name for name in _DETAILS if "positive" not in name]
    return list(dict.fromkeys([*_KEYS, *scores, *_TIMES, *f1, *details, *per_subject]))


def _of_subject(split: Split, targets: np.ndarray, outputs: np.ndarray, positive: str) -> Row:
    """A subject's scores over their trials, or their one label and its prediction."""
    if split.task.per_subject:
        label, output = targets[0].item(), outputs.mean(axis=0)
        if split.task.regression:
            return {"label": label, "predicted": output, "truth": label, "output": output}
        row = {f"p_{name}": value for name, value in zip(split.classes, output, strict=True)}
        row |= {"label": label, "predicted": split.classes[output.argmax()]}
        return row | {"truth": one_hot(targets[:1], split.classes)[0], "output": output}
    if split.task.regression:
        test: partial[Any] = partial(correlation_test, targets, outputs)
    else:
        test = partial(
            chance_test, targets, unsaturated(outputs), split.classes, n_permutations=999
        )
    return _metrics(split, targets, outputs, positive) | {
        "chance_test": test,
        "truth": targets,
        "output": outputs,
    }


def _metrics(split: Split, targets: np.ndarray, outputs: np.ndarray, positive: str) -> Row:
    if split.task.regression:
        return regression_metrics(targets, outputs)
    return subject_metrics(targets, outputs, split.classes, positive)


def _score_over_subjects(fit: Fit, rows: list[Row]) -> None:
    """Give each of one method's rows the scores over all of them, from every fold."""
    if notes := [row["note"] for row in rows if row["status"] != "scored"]:
        for row in rows:  # a score over the other folds could not be compared with anything
            row |= {"status": "failed", "note": notes[0]}
        return
    labels, outputs = (np.array([row[name] for row in rows]) for name in ("label", "output"))
    # A constant differs between folds only by whom they leave out, which would rank the subjects
    # backwards.
    constant = isinstance(fit.method, Majority)
    if constant and not fit.split.task.regression:
        outputs[:] = outputs.mean(axis=0)
    metrics = _metrics(fit.split, labels, outputs, rows[0]["positive_class"])
    if constant and fit.split.task.regression:
        metrics["correlation"] = np.nan
    for row, output in zip(rows, outputs, strict=True):
        row |= metrics | {"output": output}


def compare(
    results: pd.DataFrame,
    methods: MethodList,
    cohorts: Sequence[Cohort],
    metrics: Mapping[str, str],
) -> list[Comparison]:
    """`metrics` holds each data set's."""
    comparisons, scored = [], results[results.status == "scored"]
    roles, controls = methods.roles(), methods.controls()
    for key, rows in scored.groupby(["dataset", "protocol", "source"], sort=False):
        dataset, protocol, source = key
        cohort = next(cohort for cohort in cohorts if cohort.name == dataset)
        kind = ComparisonOverSubjects if cohort.task.per_subject else Comparison
        facts = cohort.task, metrics[cohort.name], cohort.classes, cohort.states
        comparisons.append(kind(dataset, protocol, source, rows, roles, controls, *facts))
    return comparisons


def metric_for(cohort: Cohort, asked: str | None) -> str:
    """The score by which methods are ranked and tested. The first that fits is the default."""
    fitting = ["auroc", "balanced_accuracy", "kappa"]
    if cohort.task.regression:
        fitting = ["r2"]
    elif cohort.task.per_subject:
        fitting = ["auroc"]
    elif cohort.states:
        fitting.reverse()
    if asked and asked not in fitting:
        raise InputError(
            f"The metric {asked} does not fit {cohort.name}. Choose {' or '.join(fitting)}."
        )
    return asked or fitting[0]
