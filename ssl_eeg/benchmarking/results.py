"""The table of every subject's scores, and the comparisons that are drawn from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from ssl_eeg.benchmarking.fits import Fit, Prediction
from ssl_eeg.benchmarking.method_list import Controls, Role
from ssl_eeg.evaluation import statistics
from ssl_eeg.evaluation.chance import chance_test
from ssl_eeg.evaluation.metrics import subject_metrics
from ssl_eeg.evaluation.statistics import MIN_SUBJECTS, Interval, Pair
from ssl_eeg.methods.base import labels_of

_KEYS = ["dataset", "protocol", "method", "subject", "seed", "n_calibration"]
_SCORES = ["auroc", "balanced_accuracy", "accuracy", "majority_rate", "tpr", "tnr", "precision"]
_SCORES += ["calibration_error"]
_TIMES = ["pretrain_seconds", "fit_seconds", "predict_seconds"]
_DETAILS = ["source", "fold", "n_training_subjects", "n_trials", "positive_class", "positive_rate"]
_DETAILS += ["overlap", "status", "note", "trials_elapsed"]
_CHANCE = ["auroc_low", "auroc_high", "p_value"]
# Not for results.csv: (true, predicted) counts, and a function that runs the row's chance test.
INTERNAL_COLUMNS = ["confusion", "chance_test"]

_CURVE_AXES = {
    "calibration": "n_calibration",
    "few-shot": "n_calibration",
    "training-subjects": "n_training_subjects",
}
_USUAL_CALIBRATION = 20  # trials


def tabulate(
    fits: Sequence[Fit],
    predictions: Mapping[str, Sequence[Prediction]],
    positive_classes: Mapping[str, str],
    *,
    overlap: bool,
) -> pd.DataFrame:
    """A row for each target of each fit, scored or not."""
    rows = []
    for fit in fits:
        split, positive = fit.split, positive_classes[fit.split.dataset]
        predicted = dict(zip(split.scorable, predictions.get(fit.key, ()), strict=True))
        for target in split.targets:
            row: dict[str, Any] = {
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
                "overlap": "trials" if overlap else "subjects" * (split.protocol == "pooled"),
                "trials_elapsed": target.trials_elapsed,
            }
            if target.problem:
                row |= {"status": "too few trials", "note": target.problem}
            elif (prediction := predicted[target]).failure:
                row |= {"status": "failed", "note": prediction.failure}
            else:
                scored = labels_of(target.scored), np.array(prediction.probabilities), split.classes
                row |= subject_metrics(*scored, positive)
                row |= {name: getattr(prediction, name) for name in _TIMES}
                row |= {"status": "scored", "note": ""}
                row["chance_test"] = partial(chance_test, *scored, n_permutations=999)
            rows.append(row)
    f1 = dict.fromkeys(f"f1_{name}" for fit in fits for name in fit.split.classes)
    columns = [*_KEYS, *_SCORES, *_TIMES, *f1, *_DETAILS, *_CHANCE, *INTERNAL_COLUMNS]
    table = pd.DataFrame(rows, columns=columns)
    counts = dict.fromkeys(["n_training_subjects", "trials_elapsed"], "Int64")
    return table.astype(counts | dict.fromkeys(_CHANCE, "float64"))


@dataclass(frozen=True, eq=False)
class Comparison:
    """The methods on one data set under one protocol. Of a curve, one point is tested."""

    dataset: str
    protocol: str
    source: str
    scored: pd.DataFrame  # the scored rows, at every point
    roles: Mapping[str, Role]
    controls: Mapping[str, Controls]  # for each of our methods

    @cached_property
    def points(self) -> list[int]:
        """A curve's points, without those that under half of the subjects reach."""
        if self.protocol not in _CURVE_AXES:
            return []
        counts = self.scored.groupby(_CURVE_AXES[self.protocol]).subject.nunique()
        return [int(point) for point in counts.index[counts >= counts.max() / 2]]

    @cached_property
    def point(self) -> int | None:
        """Fixed before any score is seen: the nearest to 20 trials, or the most subjects."""
        if self.protocol == "training-subjects":
            return self.points[-1]
        return min(self.points, key=lambda point: abs(point - _USUAL_CALIBRATION), default=None)

    @cached_property
    def rows(self) -> pd.DataFrame:
        if self.point is None:
            return self.scored
        return self.scored[self.scored[_CURVE_AXES[self.protocol]] == self.point]

    @cached_property
    def auroc(self) -> pd.DataFrame:
        """(subject, method), the best method first."""
        table = self.rows.groupby(["subject", "method"], sort=False).auroc.mean().unstack()
        return table[table.mean().sort_values(ascending=False, kind="stable").index]

    @property
    def contenders(self) -> list[str]:
        return [name for name in self.auroc if self.roles[name] != "floor"] or list(self.auroc)

    @cached_property
    def focus(self) -> str:
        """The method that the verdict is about: the first of ours in the list, else the best."""
        ours = [name for name, role in self.roles.items() if role == "ours" and name in self.auroc]
        return (ours or self.contenders)[0]

    @property
    def n_subjects(self) -> int:
        return int(self.auroc[self.focus].count())

    @property
    def too_few_subjects(self) -> bool:
        return self.n_subjects < MIN_SUBJECTS

    @property
    def focus_controls(self) -> Controls:
        return self.controls.get(self.focus, Controls())

    @cached_property
    def tests(self) -> dict[tuple[str, str], Pair]:
        """`focus` against each other contender, and its two controls against each other."""
        names = [(self.focus, other) for other in self.contenders if other != self.focus]
        first, second = self.focus_controls.random_weights, self.focus_controls.untrained
        if first and second and {first, second} <= set(self.auroc):
            names.append((first, second))
        return {(pair.first, pair.second): pair for pair in statistics.paired(self.auroc, names)}

    @property
    def pairs(self) -> dict[str, Pair]:
        """The tests of `focus`, by the other method."""
        return {second: pair for (first, second), pair in self.tests.items() if first == self.focus}

    @property
    def rivals(self) -> list[str]:
        """The methods that `focus` has to beat, the hardest first."""
        ours = self.roles[self.focus] == "ours"
        names = [name for name in self.pairs if not ours or self.roles[name] == "baseline"]
        return sorted(names, key=lambda name: self.pairs[name].difference.mean)

    @cached_property
    def omnibus(self) -> statistics.Omnibus | None:
        return None if self.too_few_subjects else statistics.omnibus(self.auroc[self.contenders])

    @cached_property
    def chance_tests(self) -> pd.DataFrame:
        """Each row's interval over trials and p-value, where subjects are too few to compare."""
        runs = self.rows.chance_test if self.too_few_subjects else self.rows.auroc[:0]
        tests = [run() for run in runs]
        values = [(test.low, test.high, test.p_value) for test in tests]
        return pd.DataFrame(values, runs.index, _CHANCE, dtype=float)

    def against_chance(self, method: str) -> pd.DataFrame:
        """One method's `chance_tests` for each subject, averaged over seeds and folds."""
        rows = self.rows[self.rows.method == method]
        subjects = self.chance_tests.loc[rows.index].groupby(rows.subject).mean()
        # Twice the mean of dependent p-values is a p-value (Rüschendorf 1982).
        subjects["p_value"] *= rows.groupby("subject").fold.nunique().clip(upper=2)
        return subjects.clip(upper=1)

    def interval(self, method: str) -> Interval:
        """Of the mean AUROC over subjects; for a single subject, over trials."""
        scores = self.auroc[method].dropna()
        if len(scores) == 1 and self.too_few_subjects:
            test = self.against_chance(method).iloc[0]
            return Interval(scores.iloc[0], test.auroc_low, test.auroc_high)
        return statistics.interval(scores)

    def trials_elapsed(self, point: int | None) -> pd.Series:
        """For each subject, the trials recorded until `point` calibration trials were at hand."""
        rows = self.scored[self.scored.n_calibration == point]
        return rows.groupby("subject").trials_elapsed.first().dropna()

    def means(self) -> pd.DataFrame:
        """(method, score) over subjects, with the spread of the mean AUROC over seeds."""
        by_subject = self.rows.groupby(["method", "subject"]).mean(numeric_only=True)
        means = by_subject.groupby("method").mean()
        by_seed = self.rows.groupby(["method", "seed", "subject"]).auroc.mean()
        means["seed_sd"] = by_seed.groupby(["method", "seed"]).mean().groupby("method").std()
        means["subjects"] = self.auroc.count()
        return means.loc[self.auroc.columns]

    def confusion(self, method: str) -> np.ndarray:
        """(true, predicted) shares of each true class, over all scored trials."""
        counts = np.sum(self.rows[self.rows.method == method].confusion.tolist(), axis=0)
        return counts / counts.sum(axis=1, keepdims=True)

    @cached_property
    def curve_subjects(self) -> pd.Index:
        """The subjects who reach every point of the curve."""
        axis = _CURVE_AXES[self.protocol]
        reached = (
            self.scored[self.scored[axis].isin(self.points)].groupby("subject")[axis].nunique()
        )
        return reached.index[reached == reached.max()]

    def curves(self) -> dict[str, dict[int, Interval]]:
        """Each method's AUROC at each point, on `curve_subjects`."""
        axis, rows = _CURVE_AXES[self.protocol], self.scored
        rows = rows[rows[axis].isin(self.points) & rows.subject.isin(self.curve_subjects)]
        means = rows.groupby(["method", axis, "subject"]).auroc.mean()
        curves: dict[str, dict[int, Interval]] = {name: {} for name in self.auroc}
        for (method, point), values in means.groupby(["method", axis]):
            curves.setdefault(method, {})[int(point)] = statistics.interval(values)
        return curves

    def curve_elapsed(self) -> list[float]:
        """The median trials elapsed at each point of a calibration curve, on `curve_subjects`."""
        if _CURVE_AXES[self.protocol] != "n_calibration":
            return []
        return [
            self.trials_elapsed(point).reindex(self.curve_subjects).astype(float).median()
            for point in self.points
        ]


def compare(
    results: pd.DataFrame, roles: Mapping[str, Role], controls: Mapping[str, Controls]
) -> list[Comparison]:
    scored = results[results.status == "scored"]
    return [
        Comparison(dataset, protocol, source, rows, roles, controls)
        for (dataset, protocol, source), rows in scored.groupby(
            ["dataset", "protocol", "source"], sort=False
        )
    ]
