"""Comparing methods where each subject has one label, and so no score of their own."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ssl_eeg.benchmarking.comparison import CURVE_AXES, Comparison
from ssl_eeg.evaluation.statistics import Interval, OverSubjects, Pair, holm, over_subjects


@dataclass(frozen=True, eq=False)
class ComparisonOverSubjects(Comparison):
    """Every row holds the scores over all subjects. Intervals and tests resample the subjects."""

    @property
    def too_few_subjects(self) -> bool:
        return not self.resampled[self.focus].enough

    @cached_property
    def resampled(self) -> dict[str, OverSubjects]:
        return {method: self._resample(rows) for method, rows in self.rows.groupby("method")}

    @property
    def omnibus(self) -> None:
        return None

    @cached_property
    def chance_tests(self) -> pd.DataFrame:
        tests = self.rows.method.map(self.resampled)
        values = [(test.low, test.high, test.p_value) for test in tests]
        return pd.DataFrame(values, tests.index, self.chance_columns, dtype=float)

    def interval(self, method: str) -> Interval:
        found = self.resampled[method]
        return Interval(found.score, found.low, found.high)

    def predictions(self) -> pd.DataFrame:
        """(subject, method): the predicted number, or the probability of the positive class."""
        column = "predicted" if self.task.regression else f"p_{self.rows.positive_class.iloc[0]}"
        return self.rows.groupby(["subject", "method"])[column].mean().unstack().astype(float)

    def labels(self) -> pd.Series:
        """(subject,), in the order of `predictions`."""
        return self.rows.groupby("subject").label.first()

    @cached_property
    def curves(self) -> dict[str, dict[int, Interval]]:
        curves: dict[str, dict[int, Interval]] = {name: {} for name in self.scores}
        for (method, point), rows in self.scored.groupby(["method", CURVE_AXES[self.protocol]]):
            found = self._resample(rows)
            curves.setdefault(method, {})[int(point)] = Interval(found.score, found.low, found.high)
        return curves

    def _paired(self, names: Sequence[tuple[str, str]]) -> list[Pair]:
        gaps = [self.resampled[first].minus(self.resampled[second]) for first, second in names]
        corrected = holm([p for _, p in gaps])
        return [
            Pair(*pair, self.n_subjects, None, gap, p_t=p, p_wilcoxon=np.nan, normal=True)
            for pair, (gap, _), p in zip(names, gaps, corrected, strict=True)
        ]

    def _resample(self, rows: pd.DataFrame) -> OverSubjects:
        """`rows` are one method's, with every subject under each seed."""
        runs = [run.sort_values("subject") for _, run in rows.groupby("seed")]
        truth = np.array(runs[0].truth.tolist())
        outputs = np.array([run.output.tolist() for run in runs])
        return over_subjects(truth, outputs, cross_validated=rows.fold.nunique() > 1)
