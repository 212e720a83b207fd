"""Intervals and paired tests. The subject is the unit: seeds and folds are averaged first.

Where each subject has a score, the tests are the classical ones. Where each has one label, there
is only a score over all subjects, and the subjects are resampled (Efron 1979).
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.stats.anova import AnovaRM

from ssl_eeg.evaluation.chance import ALPHA
from ssl_eeg.evaluation.metrics import aurocs, regression_metrics

MIN_SUBJECTS = 6  # with fewer, a rank test cannot reach significance at all
MIN_RESAMPLED = 10  # subjects, and half as many of each class: fewer give too narrow an interval
_RESAMPLES = 1999


@dataclass(frozen=True)
class Interval:
    """A mean or a score with its 95% interval, which is NaN for one value."""

    mean: float
    low: float
    high: float


@dataclass(frozen=True)
class Pair:
    """`first` minus `second`, over the subjects that both scored."""

    first: str
    second: str
    n: int
    wins: int | None  # None where subjects have no score of their own, and are resampled
    difference: Interval
    p_t: float
    p_wilcoxon: float
    normal: bool  # whether Shapiro-Wilk accepts the differences

    @property
    def p(self) -> float:
        return self.p_t if self.normal else self.p_wilcoxon

    @property
    def test(self) -> str:
        if self.wins is None:
            return "bootstrap"
        return "t-test" if self.normal else "Wilcoxon"


@dataclass(frozen=True)
class Omnibus:
    """Whether the methods differ at all, and which pairs do."""

    test: str
    statistic: float
    p: float
    n: int
    p_normal: float  # Shapiro-Wilk, on the residuals
    p_equal_variance: float  # Bartlett
    post_hoc: str
    pairs: list[tuple[Pair, float]]  # each with its corrected post-hoc p


@dataclass(frozen=True, eq=False)
class OverSubjects:
    """The AUROC or R² over subjects who have one label each."""

    score: float
    low: float  # of the 95% interval
    high: float
    p_value: float  # against chance, one-sided: of the AUROC, or of the correlation
    resampled: np.ndarray  # (resample,) scores; the same labels are always resampled alike
    freedom: int  # degrees of freedom
    enough: bool  # whether there are enough subjects to compare two methods

    def minus(self, other: "OverSubjects") -> tuple[Interval, float]:
        """The lead over another method on the same subjects, and its two-sided p-value."""
        gap, error = self.score - other.score, np.nanstd(self.resampled - other.resampled, ddof=1)
        margin = stats.t.ppf(1 - ALPHA / 2, self.freedom) * error
        p = 2 * stats.t.sf(abs(round(gap, 12)) / max(error, 1e-12), self.freedom)
        return Interval(gap, gap - margin, gap + margin), float(p)


def over_subjects(
    truth: np.ndarray, predictions: np.ndarray, seed: int = 0, *, cross_validated: bool = True
) -> OverSubjects:
    """Score one prediction for each subject, made without that subject's label.

    Args:
        truth: (subject, class) bool, with a subject of every class; or (subject,) numbers.
        predictions: Of the same shape. With a leading axis of seeds, their scores are averaged.
        seed: Of the resampling and the permutations.
        cross_validated: Whether each subject's label trained the others' predictions. Every pair
            of folds then counts twice, which doubles the variance of a score at chance.
    """
    random, n, numeric = np.random.default_rng(seed), len(truth), truth.ndim == 1
    strata = [np.arange(n)] if numeric else [np.flatnonzero(column) for column in truth.T]
    # The first row of each is the sample itself. A subject gives way to one of the same class.
    drawn, shuffled = np.tile(np.arange(n), (2, _RESAMPLES + 1, 1))
    for members in strata:
        drawn[1:, members] = random.choice(members, (_RESAMPLES, len(members)))
    shuffled[1:] = random.permuted(shuffled[1:], axis=1)
    runs = predictions.reshape(-1, *truth.shape)
    if numeric:
        scores = np.mean([regression_metrics(truth[drawn], run[drawn])["r2"] for run in runs], 0)
        null = np.mean([regression_metrics(truth, run[shuffled])["correlation"] for run in runs], 0)
    else:
        scores = np.mean([aurocs(truth, run[drawn]) for run in runs], axis=0)
        null = np.mean([aurocs(truth, run[shuffled]) for run in runs], axis=0)
    freedom, fewest = max(n - len(strata), 1), min(map(len, strata))
    # Plain percentiles are too close together in a small sample (Hesterberg 2015).
    tail = stats.norm.cdf(stats.t.ppf(ALPHA / 2, freedom) * np.sqrt(n / freedom))
    low, high = np.nanquantile(scores[1:], [tail, 1 - tail])
    if not numeric and low == 1:  # no resample can err, but so few pairs may be right by luck
        low = (ALPHA / 2) ** (1 / fewest)
    if not numeric and high == 0:
        high = 1 - (ALPHA / 2) ** (1 / fewest)
    null -= 0 if numeric else 0.5
    null[1:] *= np.sqrt(2) if cross_validated else 1
    p_value = 1 - np.mean(null < null[0] - 1e-12)
    enough = n >= MIN_RESAMPLED and fewest >= MIN_RESAMPLED / 2
    score, low, high, p_value = map(float, (scores[0], low, high, p_value))
    return OverSubjects(score, low, high, p_value, scores[1:], freedom, enough)


def interval(values: np.ndarray | pd.Series) -> Interval:
    values = np.asarray(values, float)
    mean = float(values.mean())
    if len(values) < 2:
        return Interval(mean, np.nan, np.nan)
    margin = stats.t.ppf(1 - ALPHA / 2, len(values) - 1) * values.std(ddof=1) / np.sqrt(len(values))
    return Interval(mean, mean - margin, mean + margin)


def paired(table: pd.DataFrame, names: Sequence[tuple[str, str]]) -> list[Pair]:
    """Tests on a (subject, method) table, Holm-corrected over the pairs that are named."""
    pairs = _uncorrected(table, names)
    by_t, by_rank = holm([pair.p_t for pair in pairs]), holm([pair.p_wilcoxon for pair in pairs])
    return [
        replace(pair, p_t=t, p_wilcoxon=rank)
        for pair, t, rank in zip(pairs, by_t, by_rank, strict=True)
    ]


def omnibus(table: pd.DataFrame) -> Omnibus | None:
    """Repeated-measures ANOVA where its assumptions pass, else Friedman's rank test."""
    table = table.dropna()
    values = table.to_numpy()
    if min(values.shape) < 3:
        return None
    residuals = values - values.mean(axis=0) - values.mean(axis=1, keepdims=True) + values.mean()
    if np.ptp(residuals) < 1e-12:
        return None
    with warnings.catch_warnings(action="ignore"):  # a constant column has no variance to test
        normal, equal = stats.shapiro(residuals.ravel()).pvalue, stats.bartlett(*values.T).pvalue
    pairs = _uncorrected(table, list(combinations(table.columns, 2)))
    if normal > ALPHA and equal > ALPHA:
        test, post_hoc = "Repeated-measures ANOVA", "paired t-tests, Bonferroni-corrected"
        statistic, p = _anova(values, residuals)
        corrected = [min(1.0, pair.p_t * len(pairs)) for pair in pairs]
    else:
        test, post_hoc = "Friedman's rank test", "Wilcoxon tests, Holm-corrected"
        statistic, p = stats.friedmanchisquare(*values.T)
        corrected = holm([pair.p_wilcoxon for pair in pairs])
    tested = list(zip(pairs, corrected, strict=True))
    return Omnibus(test, statistic, p, len(table), normal, equal, post_hoc, tested)


def _anova(values: np.ndarray, residuals: np.ndarray) -> tuple[float, float]:
    """F, and its p with Greenhouse and Geisser's allowance for a lack of sphericity."""
    subjects, methods = np.indices(values.shape).reshape(2, -1)
    long = pd.DataFrame({"subject": subjects, "method": methods, "score": values.ravel()})
    f, among, within, _ = AnovaRM(long, "score", "subject", ["method"]).fit().anova_table.iloc[0]
    covariance = residuals.T @ residuals
    epsilon = covariance.trace() ** 2 / (among * (covariance**2).sum())
    return f, stats.f.sf(f, epsilon * among, epsilon * within)


def _uncorrected(table: pd.DataFrame, names: Sequence[tuple[str, str]]) -> list[Pair]:
    pairs = []
    for first, second in names:
        # Rounded, so that equal scores tie rather than differ in their last bit.
        gaps = (table[first] - table[second]).dropna().to_numpy().round(12)
        if not len(gaps):
            continue
        p_t, p_wilcoxon, normal = 1.0, 1.0, False
        if len(gaps) > 1 and gaps.any():
            p_wilcoxon = _wilcoxon(gaps[gaps != 0])
        if np.ptp(gaps) > 0:
            p_t = stats.ttest_1samp(gaps, 0).pvalue
            normal = len(gaps) > 2 and stats.shapiro(gaps).pvalue > ALPHA
        wins = int((gaps > 0).sum())
        pairs.append(Pair(first, second, len(gaps), wins, interval(gaps), p_t, p_wilcoxon, normal))
    return pairs


def _wilcoxon(gaps: np.ndarray) -> float:
    # On ties SciPy's default turns to a slow permutation test; the exact table is conservative.
    return stats.wilcoxon(gaps, method="exact" if len(gaps) <= 50 else "asymptotic").pvalue


def holm(p_values: Sequence[float]) -> list[float]:
    # statsmodels' own runs the garbage collector on each call, which costs more than the report.
    order = np.argsort(p_values)
    stepped = np.maximum.accumulate(np.sort(p_values) * np.arange(len(order), 0, -1))
    return stepped.clip(max=1)[np.argsort(order)].tolist()
