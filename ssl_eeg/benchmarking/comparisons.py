"""From the table of scores to the comparisons that the report shows."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from ssl_eeg.evaluation import statistics
from ssl_eeg.evaluation.statistics import Interval, Pair

Role = Literal["ours", "control", "baseline", "floor"]

CURVES = {
    "calibration": "n_calibration",
    "few-shot": "n_calibration",
    "training-subjects": "n_training_subjects",
}
_USUAL_CALIBRATION = 20  # trials


@dataclass(frozen=True, eq=False)
class Comparison:
    """The methods on one data set under one protocol. Of a curve, one point is tested."""

    dataset: str
    protocol: str
    source: str
    scored: pd.DataFrame  # the scored rows, at every point
    roles: Mapping[str, Role]
    controls: Mapping[str, str]  # a method of ours: the untrained one that is tuned alike

    @cached_property
    def points(self) -> list[int]:
        """A curve's points, without those that under half of the subjects reach."""
        if self.protocol not in CURVES:
            return []
        reach = self.scored.groupby(CURVES[self.protocol]).subject.nunique()
        return [int(point) for point in reach.index[reach >= reach.max() / 2]]

    @cached_property
    def point(self) -> int | None:
        """Fixed before any score is seen: the nearest to 20 trials, or the most subjects."""
        if self.protocol == "training-subjects":
            return self.points[-1]
        return min(self.points, key=lambda each: abs(each - _USUAL_CALIBRATION), default=None)

    @cached_property
    def rows(self) -> pd.DataFrame:
        if self.point is None:
            return self.scored
        return self.scored[self.scored[CURVES[self.protocol]] == self.point]

    @cached_property
    def auroc(self) -> pd.DataFrame:
        """(subject, method), the best method first."""
        table = self.by_subject("auroc")
        return table[table.mean().sort_values(ascending=False, kind="stable").index]

    @property
    def contenders(self) -> list[str]:
        return [name for name in self.auroc if self.roles[name] != "floor"] or list(self.auroc)

    @cached_property
    def lead(self) -> str:
        """Whom the verdict is about: the first of ours that was asked for, never the luckiest."""
        ours = [name for name, role in self.roles.items() if role == "ours" and name in self.auroc]
        return (ours or self.contenders)[0]

    @cached_property
    def pairs(self) -> dict[str, Pair]:
        """`lead` against each other contender."""
        names = [(self.lead, other) for other in self.contenders if other != self.lead]
        return {pair.second: pair for pair in statistics.paired(self.auroc, names)}

    @property
    def rivals(self) -> list[str]:
        """Whom `lead` has to beat, the hardest first."""
        ours = self.roles[self.lead] == "ours"
        names = [name for name in self.pairs if not ours or self.roles[name] == "baseline"]
        return sorted(names, key=lambda name: self.pairs[name].difference.mean)

    @cached_property
    def omnibus(self) -> statistics.Omnibus | None:
        return statistics.omnibus(self.auroc[self.contenders])

    def by_subject(self, score: str) -> pd.DataFrame:
        return self.rows.groupby(["subject", "method"], sort=False)[score].mean().unstack()

    def interval(self, method: str, score: str = "auroc") -> Interval:
        return statistics.interval(self.by_subject(score)[method].dropna())

    def means(self) -> pd.DataFrame:
        """(method, score) over subjects, with the spread of the mean AUROC over seeds."""
        by_subject = self.rows.groupby(["method", "subject"]).mean(numeric_only=True)
        means = by_subject.groupby("method").mean()
        by_seed = self.rows.groupby(["method", "seed", "subject"]).auroc.mean()
        means["seed_sd"] = by_seed.groupby(["method", "seed"]).mean().groupby("method").std()
        means["subjects"] = self.auroc.count()
        return means.loc[self.auroc.columns]

    def confusion(self, method: str) -> np.ndarray:
        """(true, said) shares of each true class, over all scored trials."""
        counts = np.sum(self.rows[self.rows.method == method].confusion.tolist(), axis=0)
        return counts / counts.sum(axis=1, keepdims=True)

    def curve(self) -> tuple[dict[str, dict[int, Interval]], int]:
        """Each method's AUROC at each point, on the subjects who reach all; and their count."""
        axis = CURVES[self.protocol]
        rows = self.scored[self.scored[axis].isin(self.points)]
        reached = rows.groupby("subject")[axis].nunique()
        rows = rows[rows.subject.isin(reached.index[reached == reached.max()])]
        means = rows.groupby(["method", axis, "subject"]).auroc.mean()
        curves: dict[str, dict[int, Interval]] = {name: {} for name in self.auroc}
        for (method, point), values in means.groupby(["method", axis]):
            curves.setdefault(method, {})[int(point)] = statistics.interval(values)
        return curves, rows.subject.nunique()


def compare(
    results: pd.DataFrame, roles: Mapping[str, Role], controls: Mapping[str, str]
) -> list[Comparison]:
    scored = results[results.status == "scored"]
    return [
        Comparison(dataset, protocol, source, rows, roles, controls)
        for (dataset, protocol, source), rows in scored.groupby(
            ["dataset", "protocol", "source"], sort=False
        )
    ]
