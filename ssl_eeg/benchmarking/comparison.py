"""Comparing the methods on one data set under one protocol, from each subject's scores."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from ssl_eeg.benchmarking.method_list import Controls, Role
from ssl_eeg.data.trials import by_file
from ssl_eeg.evaluation import statistics
from ssl_eeg.evaluation.metrics import confusion_metrics, regression_metrics
from ssl_eeg.evaluation.statistics import MIN_SUBJECTS, Interval, Pair
from ssl_eeg.reporting.figures import TimeCourse
from ssl_eeg.tasks import Task

CURVE_AXES = {
    "calibration": "n_calibration",
    "few-shot": "n_calibration",
    "training-subjects": "n_training_subjects",
    "label-efficiency": "n_labels",
}
METRIC_NAMES = {
    "auroc": "AUROC",
    "balanced_accuracy": "balanced accuracy",
    "kappa": "kappa",
    "r2": "R²",
}
_USUAL_CALIBRATION = 20  # trials
_FEW_TRIALS, _FEW_PEOPLE = 40, 10  # labels of other subjects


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
    metric: str = "auroc"  # the column by which methods are ranked and tested
    classes: Sequence[str] = ()
    states: bool = False  # whether the labels are of lasting states

    @property
    def metric_name(self) -> str:
        return METRIC_NAMES[self.metric]

    @property
    def chance(self) -> float:
        """The `metric` of a method that knows nothing, at best."""
        if self.metric == "balanced_accuracy":
            return 1 / len(self.classes)
        return 0.5 if self.metric == "auroc" else 0.0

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
        """Fixed before any score is seen: the nearest to 20 trials, or the most subjects.

        For label efficiency it is the nearest to 40 trials, or to 10 people.
        """
        if self.protocol == "training-subjects":
            return self.points[-1]
        usual = _USUAL_CALIBRATION
        if self.protocol == "label-efficiency":
            usual = _FEW_PEOPLE if self.task.per_subject else _FEW_TRIALS
        return min(self.points, key=lambda point: abs(point - usual), default=None)

    @property
    def label_unit(self) -> str:
        """What a curve's points count."""
        if self.protocol == "training-subjects" or self.task.per_subject:
            return "subjects"
        return "windows" if self.states else "trials"

    @property
    def has_verdict(self) -> bool:
        """A transfer matrix's diagonal is only there to compare with."""
        return not self.protocol.startswith("transfer") or self.source != self.dataset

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
        subjects["p_value"] *= (
            rows.groupby(["subject", "seed"]).fold.nunique().groupby("subject").max().clip(upper=2)
        )
        return subjects.clip(upper=1)

    def interval(self, method: str) -> Interval:
        """Of the mean score over subjects; for a single subject's AUROC, over trials."""
        scores = self.scores[method].dropna()
        if len(scores) == 1 and self.too_few_subjects and self.metric == "auroc":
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
        seed_means = by_seed.groupby(["method", "seed"]).mean().groupby("method")
        # Equal scores under every seed are one result, which has no spread.
        means["seed_sd"] = seed_means.std().where(lambda spread: spread > 1e-12)
        means["seeds"] = seed_means.size()
        means["subjects"] = self.scores.count()
        pooled = pd.DataFrame({name: self.pooled(name) for name in self.scores}).T
        return means.join(pooled.add_prefix("pooled_")).loc[self.scores.columns]

    def confusion(self, method: str) -> np.ndarray:
        """(true, predicted) counts over all subjects, averaged over the seeds."""
        rows = self.rows[self.rows.method == method]
        # Where a subject has one label, every row already holds the counts of all subjects.
        copies = len(rows) if self.task.per_subject else rows.seed.nunique()
        return np.sum(rows.confusion.tolist(), axis=0) / copies

    def pooled(self, method: str) -> pd.Series:
        """The scores of all subjects' trials taken together, averaged over the seeds."""
        found = []
        for _, rows in self.rows[self.rows.method == method].groupby("seed"):
            if self.task.regression:
                found.append(
                    regression_metrics(
                        np.hstack(rows.truth.tolist()), np.hstack(rows.output.tolist())
                    )
                )
            else:
                found.append(confusion_metrics(np.sum(rows.confusion.tolist(), axis=0)))
        names = ["r2", "mae"] if self.task.regression else ["kappa", "balanced_accuracy"]
        return pd.DataFrame(found, dtype=float)[names].mean()

    def time_courses(self, method: str) -> list[TimeCourse]:
        """One for each scored recording, under the first seed."""
        rows, courses = self.rows[self.rows.method == method], []
        for row in rows[rows.seed == rows.seed.min()].sort_values("subject").itertuples():
            predicted = row.output
            if not self.task.regression:
                predicted = np.array(self.classes)[predicted.argmax(axis=1)]
            for trials, own in by_file(row.scored, predicted):
                title = f"{row.subject}, {trials.session}" if len(row.scored) > 1 else row.subject
                courses.append(TimeCourse(title, trials.onsets, self.task.targets([trials]), own))
        return courses

    @cached_property
    def curve_subjects(self) -> pd.Index:
        """The subjects who reach every point of the curve."""
        axis = CURVE_AXES[self.protocol]
        reached = (
            self.scored[self.scored[axis].isin(self.points)].groupby("subject")[axis].nunique()
        )
        return reached.index[reached == reached.max()]

    @cached_property
    def curves(self) -> dict[str, dict[int, Interval]]:
        """Each method's score at each point, on `curve_subjects`."""
        axis, rows = CURVE_AXES[self.protocol], self.scored
        rows = rows[rows[axis].isin(self.points) & rows.subject.isin(self.curve_subjects)]
        means = rows.groupby(["method", axis, "subject"])[self.metric].mean()
        curves: dict[str, dict[int, Interval]] = {name: {} for name in self.scores}
        for (method, point), values in means.groupby(["method", axis]):
            curves.setdefault(method, {})[int(point)] = statistics.interval(values)
        return curves

    def labels_to_match(self, method: str) -> str:
        """How many labels `method` needs for the score that `focus` has at `point`, in words.

        Between two points of its curve, the score is taken to grow with the count's logarithm.
        """
        curve = self.curves[method] if self.point and len(self.points) > 1 else {}
        if not curve or method == self.focus or self.point not in self.curves[self.focus]:
            return ""
        goal = self.curves[self.focus][self.point or 0].mean
        counts, scores = list(curve), np.array([score.mean for score in curve.values()])
        if not (scores >= goal).any():
            return f"more than {counts[-1]}"
        if (reached := int((scores >= goal).argmax())) == 0:
            return f"at most {counts[0]}"
        around = slice(reached - 1, reached + 1)
        return f"about {np.expm1(np.interp(goal, scores[around], np.log1p(counts[around]))):.0f}"

    def curve_elapsed(self) -> list[float]:
        """The median trials elapsed at each point of a calibration curve, on `curve_subjects`."""
        if CURVE_AXES[self.protocol] != "n_calibration":
            return []
        return [
            self.trials_elapsed(point).reindex(self.curve_subjects).astype(float).median()
            for point in self.points
        ]
