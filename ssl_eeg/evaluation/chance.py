"""Whether one subject's scores beat chance: an interval and a permutation test.

EEG drifts, so neighbouring trials score alike. If they also share a label, shuffling single trials
would take the drift for a class difference. Labels that come in blocks are therefore moved as whole
blocks, and other labels only among their neighbours.

Cross-validated scores need two more precautions. Each fold's model has its own offset, which lowers
a pooled score (Forman and Scholz 2010), so trials are compared only within their fold. And a chance
likeness between two folds counts twice, once with either as the test set. That doubles the variance
of the score, for which both the permutations and the interval are widened.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from ssl_eeg.data.splitting import label_blocks, target_blocks
from ssl_eeg.evaluation.metrics import one_hot

ALPHA = 0.05
_WINDOW = 30  # trials, over which the classes' shares are taken to be steady


@dataclass(frozen=True, eq=False)
class ChanceTest:
    """An AUROC or a correlation, its 95% interval, and the one-sided p-value against chance."""

    value: float
    low: float
    high: float
    p_value: float

    @property
    def significant(self) -> bool:
        return self.p_value < ALPHA


def chance_test(
    labels: np.ndarray,
    scores: np.ndarray,
    classes: Sequence[Any] | None = None,
    *,
    blocks: np.ndarray | None = None,
    strata: np.ndarray | None = None,
    clusters: np.ndarray | None = None,
    cross_validated: float = 0.0,
    n_permutations: int = 1999,
    seed: int = 0,
) -> ChanceTest:
    """Test scores, each of which was made without its own trial's label.

    Args:
        labels: (trial,), in time order.
        scores: (trial, class), finite. With two classes, (trial,) scores of the second will do.
        classes: The class of each column; by default the sorted labels. A class without a trial
            is left out, and two must remain.
        blocks: (trial,) int: trials that are permuted together. By default, `label_blocks`.
        strata: (trial,) int: trials are compared and permuted only within their stratum, such as
            a fold or a subject. The AUROC is then a weighted mean (van Elteren 1960).
        clusters: (trial,) int: the independent units of the interval. By default, the blocks.
        cross_validated: The share of the scores' variance that was learnt from the other trials'
            labels: 1 after cross-validation from scratch, and 0 for a model that saw none.
        n_permutations: The smallest p-value is 1 / (n_permutations + 1).
        seed: Of the permutations.
    """
    scores = np.asarray(scores, float)
    if scores.ndim == 1:
        scores = np.c_[-scores, scores]
    truth = one_hot(labels, np.unique(labels).tolist() if classes is None else classes)
    if truth.shape != scores.shape or not truth.any(axis=1).all() or not np.isfinite(scores).all():
        raise ValueError("Every trial needs a known label and a finite score for each class.")
    present = truth.any(axis=0)
    if present.sum() < 2:
        raise ValueError("A test against chance needs trials of two classes or more.")
    truth, scores = truth[:, present], scores[:, present]
    targets, trials = truth.argmax(axis=1), np.arange(len(truth))
    blocks = label_blocks(targets) if blocks is None else blocks
    blocks = trials if blocks is None else _numbered(blocks)
    strata = np.zeros(len(truth), int) if strata is None else _numbered(strata)

    terms, influence = _auroc_terms(truth, scores, strata)
    observed = terms[trials, targets].sum()
    orders = permutations(targets, n_permutations, seed, blocks=blocks, strata=strata)
    null = np.array([terms[trials, targets[order]].sum() for order in orders])
    estimate = float(np.clip(0.5 + observed, 0, 1))
    clusters = blocks if clusters is None else _numbered(clusters)
    if len(set(zip(strata, clusters, strict=True))) == strata.max() + 1:
        influence /= 2  # both trials of a pair lie in one cluster, which must count the pair once
    low, high = _interval(estimate, truth, influence, clusters, 1 + cross_validated)
    return ChanceTest(estimate, low, high, _p_value(observed, null, 1 + cross_validated))


def correlation_test(
    targets: np.ndarray,
    predicted: np.ndarray,
    *,
    blocks: np.ndarray | None = None,
    strata: np.ndarray | None = None,
    clusters: np.ndarray | None = None,
    cross_validated: float = 0.0,
    n_permutations: int = 1999,
    seed: int = 0,
) -> ChanceTest:
    """As `chance_test`, for (trial,) numbers. By default the blocks are `target_blocks`."""
    blocks = target_blocks(targets) if blocks is None else blocks
    blocks = np.arange(len(targets)) if blocks is None else _numbered(blocks)
    strata = np.zeros(len(targets), int) if strata is None else _numbered(strata)
    true, guessed = (_standardised(values, strata) for values in (targets, predicted))
    orders = permutations(targets, n_permutations, seed, blocks=blocks, strata=strata)
    observed, null = true @ guessed, np.array([true[order] @ guessed for order in orders])
    p_value = _p_value(observed, null, 1 + cross_validated)

    # Fisher's z, with the sandwich variance of clusters, and no less than that of single trials.
    clusters = blocks if clusters is None else _numbered(clusters)
    correlation, n_clusters = float(observed.clip(-1 + 1e-9, 1 - 1e-9)), int(clusters.max()) + 1
    if n_clusters <= 3:
        return ChanceTest(correlation, -1.0, 1.0, p_value)
    influence = (true * guessed - correlation * (true**2 + guessed**2) / 2) / (1 - correlation**2)
    sandwich = (np.bincount(clusters, influence) ** 2).sum() * n_clusters / (n_clusters - 2)
    variance = max(sandwich, 1 / (len(targets) - 3)) * (1 + cross_validated)
    margin = stats.t.ppf(1 - ALPHA / 2, n_clusters - 2) * np.sqrt(variance)
    low, high = np.tanh(np.arctanh(correlation) + np.array([-margin, margin])).tolist()
    return ChanceTest(correlation, low, high, p_value)


def permutations(
    labels: np.ndarray,
    count: int,
    seed: int = 0,
    *,
    blocks: np.ndarray | None = None,
    strata: np.ndarray | None = None,
) -> Iterator[np.ndarray]:
    """`count` index arrays, such that `labels[order]` is a labelling that chance might give.

    `blocks` and `strata` are as in `chance_test`, and numbered from 0.
    """
    random, n_trials = np.random.default_rng(seed), len(labels)
    blocks = label_blocks(labels) if blocks is None else blocks
    blocks = np.arange(n_trials) if blocks is None else blocks
    strata = np.zeros(n_trials, int) if strata is None else strata
    windows = np.empty(n_trials, int)  # labels move only within these
    for stratum in np.unique(strata):
        rows = np.flatnonzero(strata == stratum)
        single = len(np.unique(blocks[rows])) == len(rows)
        n_windows = max(1, round(len(rows) / _WINDOW)) if single else 1
        windows[rows] = stratum * n_trials + np.arange(len(rows)) * n_windows // len(rows)
    places, n_blocks = np.argsort(windows, kind="stable"), blocks.max() + 1
    for _ in range(count):
        order = np.empty(n_trials, int)
        order[places] = np.argsort(windows + random.random(n_blocks)[blocks], kind="stable")
        yield order


def _numbered(names: np.ndarray) -> np.ndarray:
    return np.unique(names, return_inverse=True)[1]


def _standardised(values: np.ndarray, strata: np.ndarray) -> np.ndarray:
    """(trial,) about each stratum's mean, with a norm of one, or zero if they are constant."""
    centred = values - (np.bincount(strata, values) / np.bincount(strata))[strata]
    norm = np.linalg.norm(centred)
    return centred / norm if norm > 1e-9 * np.linalg.norm(values) else np.zeros(len(values))


def _p_value(observed: float, null: np.ndarray, inflation: float) -> float:
    """`null` lies about zero, unless drift favours a class. Its variance is multiplied."""
    centre = null.mean() if len(null) else 0.0
    widened = centre + (null - centre) * np.sqrt(inflation)
    as_high = np.maximum(null, widened) >= observed - 1e-9  # rounding must not break a tie
    return float(as_high.sum() + 1) / (len(null) + 1)


def _auroc_terms(
    truth: np.ndarray, scores: np.ndarray, strata: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(trial, class) terms and each trial's (trial,) influence on the AUROC.

    The AUROC is 0.5 plus the term of each trial at its label.
    """
    terms, wins, pairs = np.zeros((3, *truth.shape))
    for stratum in range(strata.max() + 1):
        rows = np.flatnonzero(strata == stratum)
        ranks, size = stats.rankdata(scores[rows], axis=0), len(rows)
        terms[rows] = (ranks - (size + 1) / 2) / size
        for column, in_class in enumerate(truth[rows].T):
            for side, sign in ((in_class, 1), (~in_class, -1)):
                below = ranks[side, column] - stats.rankdata(scores[rows[side], column])
                pairs[rows[side], column] = (~side).sum() / size
                wins[rows[side], column] = (below if sign > 0 else (~side).sum() - below) / size
    totals = (pairs * truth).sum(axis=0) + 1e-30
    by_class = (wins * truth).sum(axis=0) / totals
    n_classes = truth.shape[1]
    return terms / totals / n_classes, ((wins - by_class * pairs) / totals).mean(axis=1)


def _interval(
    estimate: float,
    truth: np.ndarray,
    influence: np.ndarray,
    clusters: np.ndarray,
    inflation: float,
) -> tuple[float, float]:
    """Wilson's interval, with the variance of clustered trials (Obuchowski 1997)."""
    n_clusters, n_classes = int(clusters.max()) + 1, truth.shape[1]
    freedom = n_clusters - n_classes
    if freedom < 1:
        return 0.0, 1.0
    variance = (np.bincount(clusters, influence) ** 2).sum() * n_clusters / freedom

    # Near an AUROC of 1 that variance vanishes, so the counts bound the effective sample size.
    members = np.array([np.bincount(clusters, column) > 0 for column in truth.T]).T
    counts = (truth if variance > 1e-12 else members).sum(axis=0)
    size = 4 * (n_classes - 1) * stats.hmean(counts * (1 - counts / counts.sum()))
    if inflation > 1 and n_clusters == len(truth):
        size *= 0.75 / inflation  # as under the null: small folds give too noisy a variance
    elif variance > 1e-12:
        size = min(size, max(estimate * (1 - estimate), 1e-9) / variance / inflation)
    spread = stats.t.ppf(1 - ALPHA / 2, freedom) ** 2 / size
    centre = (estimate + spread / 2) / (1 + spread)
    half_width = np.sqrt(spread * estimate * (1 - estimate) + spread**2 / 4) / (1 + spread)
    return max(0.0, float(centre - half_width)), min(1.0, float(centre + half_width))
