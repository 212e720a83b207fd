"""Whether one subject's scores beat chance: an AUROC interval and a permutation test.

EEG drifts, so neighbouring trials score alike. If they also share a label, shuffling single trials
would take the drift for a class difference. Labels that come in blocks are therefore moved as whole
blocks, and other labels only among their neighbours.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from ssl_eeg.evaluation.metrics import auroc, one_hot

ALPHA = 0.05
_WINDOW = 30  # trials, over which the classes' shares are taken to be steady
_RUNS_TEST_Z = 2.0


@dataclass(frozen=True)
class ChanceTest:
    """One subject's AUROC, its 95% interval, and the one-sided p-value against chance."""

    auroc: float
    low: float
    high: float
    p_value: float
    n_blocks: int | None  # None unless the labels come in blocks

    @property
    def significant(self) -> bool:
        return self.p_value < ALPHA


def chance_test(
    labels: np.ndarray,
    scores: np.ndarray,
    classes: Sequence[Any] | None = None,
    *,
    n_permutations: int = 1999,
    seed: int = 0,
) -> ChanceTest:
    """Test scores that were made without these labels.

    Args:
        labels: (trial,), in time order.
        scores: (trial, class), finite. With two classes, (trial,) scores of the second will do.
        classes: The class of each column; by default the sorted labels. A class without a trial
            is left out, and two must remain.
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
    targets, counts = truth.argmax(axis=1), truth.sum(axis=0)

    # AUROC is a constant plus the sum of these terms, one for each trial and its label.
    terms = stats.rankdata(scores, axis=0) / (counts * (len(truth) - counts))
    trials = np.arange(len(truth))
    observed = terms[trials, targets].sum() - 1e-9  # rounding must not break a tie
    as_high = sum(
        terms[trials, targets[order]].sum() >= observed
        for order in permutations(targets, n_permutations, seed)
    )
    blocks = label_blocks(targets)
    estimate = auroc(truth, scores)
    low, high = _interval(estimate, truth, scores, trials if blocks is None else blocks)
    n_blocks = None if blocks is None else int(blocks[-1]) + 1
    return ChanceTest(estimate, low, high, float(as_high + 1) / (n_permutations + 1), n_blocks)


def permutations(labels: np.ndarray, count: int, seed: int = 0) -> Iterator[np.ndarray]:
    """`count` index arrays, such that `labels[order]` is a labelling that chance might give."""
    random, blocks, n_trials = np.random.default_rng(seed), label_blocks(labels), len(labels)
    windows = np.arange(n_trials) * max(1, round(n_trials / _WINDOW)) // n_trials
    for _ in range(count):
        if blocks is None:
            yield np.argsort(windows + random.random(n_trials))
        else:
            yield np.argsort(random.permutation(blocks[-1] + 1)[blocks], kind="stable")


def label_blocks(labels: np.ndarray) -> np.ndarray | None:
    """(trial,) int: each trial's run of one label, or None if the runs are as short as chance's.

    This is the runs test of Wald and Wolfowitz (1940), for any number of classes.
    """
    labels = np.asarray(labels)
    runs = np.r_[0, np.cumsum(labels[1:] != labels[:-1])]
    counts, n = np.unique(labels, return_counts=True)[1].astype(float), len(labels)
    if n < 2:
        return None
    squares, cubes = (counts**2).sum(), (counts**3).sum()
    expected = n + 1 - squares / n
    variance = (squares * (squares + n * (n + 1)) - 2 * n * cubes - n**3) / (n**2 * (n - 1))
    return runs if runs[-1] + 1 < expected - _RUNS_TEST_Z * np.sqrt(max(variance, 0)) else None


def _interval(
    estimate: float, truth: np.ndarray, scores: np.ndarray, clusters: np.ndarray
) -> tuple[float, float]:
    """Wilson's interval, with the variance of clustered trials (Obuchowski 1997)."""
    n_clusters, n_classes = int(clusters[-1]) + 1, truth.shape[1]
    freedom = n_clusters - n_classes
    if freedom < 1:
        return 0.0, 1.0
    influence = np.zeros(len(truth))
    for in_class, column in zip(truth.T, scores.T, strict=True):
        ranks = stats.rankdata(column)
        for side, sign in ((in_class, 1), (~in_class, -1)):
            placements = (ranks[side] - stats.rankdata(column[side])) / (~side).sum()
            influence[side] += sign * (placements - placements.mean()) / side.sum() / n_classes
    variance = (np.bincount(clusters, influence) ** 2).sum() * n_clusters / freedom

    # Near an AUROC of 1 that variance vanishes, so the counts bound the effective sample size.
    _, first = np.unique(clusters, return_index=True)
    counts = (truth if variance > 1e-12 else truth[first]).sum(axis=0)
    size = 4 * (n_classes - 1) * stats.hmean(counts * (1 - counts / counts.sum()))
    if variance > 1e-12:
        size = min(size, estimate * (1 - estimate) / variance)
    spread = stats.t.ppf(1 - ALPHA / 2, freedom) ** 2 / size
    centre = (estimate + spread / 2) / (1 + spread)
    half_width = np.sqrt(spread * estimate * (1 - estimate) + spread**2 / 4) / (1 + spread)
    return max(0.0, float(centre - half_width)), min(1.0, float(centre + half_width))
