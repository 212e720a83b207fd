"""Comparing the methods on one data set under one protocol, from each subject's scores."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from ssl_eeg.benchmarking.method_list import Controls, Role
from ssl_eeg.evaluation import statistics
from ssl_eeg.evaluation.statistics import MIN_SUBJECTS, Interval, Pair
from ssl_eeg.tasks import Task

CURVE_AXES = {
    "calibration": "n_calibration",
    "few-shot": "n_calibration",
    "training-subjects": "n_training_subjects",
}
_USUAL_CALIBRATION = 20  # trials


def chance_columns(task: Task) -> list[str]:
    """Where results.csv holds an interval and the test against chance."""
    metric = ("r2" if task.per_subject else "correlation") if task.regression else "auroc"
    return [f"{metric}_low", f"{metric}_high", "p_value"]


@dataclass(frozen=True, eq=False)
class Comparison:
    """The methods on one data set under one protocol. Of a curve, one point is tested."""

    dataset: str
    protocol: str
    source: str
    scored: pd.DataFrame  # the scored rows, at every point
    roles: Mapping[str, Role]
    controls: Mapping[str, Controls]  # for each of our methods
    task: Task = field(default_factory=Task)

    @property
    def metric(self) -> str:
        """The column by which methods are ranked and tested."""
        return "r2" if self.task.regression else "auroc"

    @property
    def metric_name(self) -> str:
        return "R²" if self.task.regression else "AUROC"

    @property
    def chance(self) -> float:
        """The `metric` of a method that knows nothing, at best."""
        return 0.0 if self.task.regression else 0.5

    @property
    def chance_columns(self) -> list[str]:
        return chance_columns(self.task)

    @cached_property
    def points(self) -> list[int]:
        """A curve's points, without those that under half of the subjects reach."""
        if self.protocol not in CURVE_AXES:
            return []
        counts = self.scored.groupby(CURVE_AXES[self.protocol]).subject.nunique()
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
        return self.scored[self.scored[CURVE_AXES[self.protocol]] == self.point]

    @cached_property
    def scores(self) -> pd.DataFrame:
        """(subject, method), the best method first."""
        table = self.rows.groupby(["subject", "method"], sort=False)[self.metric].mean().unstack()
        return table[table.mean().sort_values(ascending=False, kind="stable").index]

    @property
    def contenders(self) -> list[str]:
        """The majority class ranks no trials, but the mean's error can be hard to beat."""
        names = list(self.scores)
        return [
            name for name in names if self.roles[name] != "floor" or self.task.regression
        ] or names

    @cached_property
    def focus(self) -> str:
        """The method that the verdict is about: the first of ours in the list, else the best."""
        ours = [name for name, role in self.roles.items() if role == "ours" and name in self.scores]
        return (ours or self.contenders)[0]

    @property
    def n_subjects(self) -> int:
        return int(self.scores[self.focus].count())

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
        if first and second and {first, second} <= set(self.scores):
            names.append((first, second))
        return {(pair.first, pair.second): pair for pair in self._paired(names)}

    def _paired(self, names: Sequence[tuple[str, str]]) -> list[Pair]:
        return statistics.paired(self.scores, names)

    @property
    def pairs(self) -> dict[str, Pair]:
        """The tests of `focus`, by the other method."""
        return {second: pair for (first, second), pair in self.tests.items() if first == self.focus}

    @property
    def rivals(self) -> list[str]:
        """The methods that `focus` has to beat, the hardest first."""
        ours = self.roles[self.focus] == "ours"
        names = [
            name for name in self.pairs if not ours or self.roles[name] in ("baseline", "floor")
        ]
        return sorted(names, key=lambda name: self.pairs[name].difference.mean)

    @property
    def omnibus(self) -> statistics.Omnibus | None:
        return None if self.too_few_subjects else statistics.omnibus(self.scores[self.contenders])

    @cached_property
    def chance_tests(self) -> pd.DataFrame:
        """Each row's interval over trials and p-value, where subjects are too few to compare."""
        runs = self.rows.chance_test if self.too_few_subjects else self.rows.subject[:0]
        tests = [run() for run in runs]
        values = [(test.low, test.high, test.p_value) for test in tests]
        return pd.DataFrame(values, runs.index, self.chance_columns, dtype=float)

    def against_chance(self, method: str) -> pd.DataFrame:
        """One method's `chance_tests` for each subject, averaged over seeds and folds."""
        rows = self.rows[self.rows.method == method]
        subjects = self.chance_tests.loc[rows.index].groupby(rows.subject).mean()
        # Twice the mean of dependent p-values is a p-value (Rüschendorf 1982).
        subjects["p_value"] *= rows.groupby("subject").fold.nunique().clip(upper=2)
        return subjects.clip(upper=1)

    def interval(self, method: str) -> Interval:
        """Of the mean score over subjects; for a single subject's AUROC, over trials."""
        scores = self.scores[method].dropna()
        if len(scores) == 1 and self.too_few_subjects and not self.task.regression:
            test = self.against_chance(method).iloc[0]
            return Interval(scores.iloc[0], test.auroc_low, test.auroc_high)
        return statistics.interval(scores)

    def correlation(self, method: str) -> Interval:
        """Over subjects. Unlike R², it forgives an offset; a constant prediction counts as 0."""
        rows = self.rows[self.rows.method == method]
        return statistics.interval(rows.correlation.fillna(0).groupby(rows.subject).mean())

    def trials_elapsed(self, point: int | None) -> pd.Series:
        """For each subject, the trials recorded until `point` calibration trials were at hand."""
        rows = self.scored[self.scored.n_calibration == point]
        return rows.groupby("subject").trials_elapsed.first().dropna()

    def means(self) -> pd.DataFrame:
        """(method, score) over subjects, with the spread of the mean `metric` over seeds."""
        by_subject = self.rows.groupby(["method", "subject"]).mean(numeric_only=True)
        means = by_subject.groupby("method").mean()
        by_seed = self.rows.groupby(["method", "seed", "subject"])[self.metric].mean()
        means["seed_sd"] = by_seed.groupby(["method", "seed"]).mean().groupby("method").std()
        means["subjects"] = self.scores.count()
        return means.loc[self.scores.columns]

    def confusion(self, method: str) -> np.ndarray:
        """(true, predicted) shares of each true class, over all scored trials."""
        counts = np.sum(self.rows[self.rows.method == method].confusion.tolist(), axis=0)
        return counts / counts.sum(axis=1, keepdims=True)

    @cached_property
    def curve_subjects(self) -> pd.Index:
        """The subjects who reach every point of the curve."""
        axis = CURVE_AXES[self.protocol]
        reached = (
            self.scored[self.scored[axis].isin(self.points)].groupby("subject")[axis].nunique()
        )
        return reached.index[reached == reached.max()]

    def curves(self) -> dict[str, dict[int, Interval]]:
        """Each method's score at each point, on `curve_subjects`."""
        axis, rows = CURVE_AXES[self.protocol], self.scored
        rows = rows[rows[axis].isin(self.points) & rows.subject.isin(self.curve_subjects)]
        means = rows.groupby(["method", axis, "subject"])[self.metric].mean()
        curves: dict[str, dict[int, Interval]] = {name: {} for name in self.scores}
        for (method, point), values in means.groupby(["method", axis]):
            curves.setdefault(method, {})[int(point)] = statistics.interval(values)
        return curves

    def curve_elapsed(self) -> list[float]:
        """The median trials elapsed at each point of a calibration curve, on `curve_subjects`."""
        if CURVE_AXES[self.protocol] != "n_calibration":
            return []
        return [
            self.trials_elapsed(point).reindex(self.curve_subjects).astype(float).median()
            for point in self.points
        ]
