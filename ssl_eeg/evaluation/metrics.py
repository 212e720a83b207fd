"""Metrics of classes and of numbers, over one subject's trials or over subjects."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.stats import rankdata

_CONFIDENCE_BINS = 10


def subject_metrics(
    labels: np.ndarray, probabilities: np.ndarray, classes: Sequence[str], positive: str
) -> dict[str, Any]:
    """The metrics of results.csv, for (trial,) labels and (trial, class) probabilities.

    TPR, TNR and precision are those of the class `positive`, and `confusion` holds (true,
    predicted) counts. A person may lack a class: the AUROC and the balanced accuracy are then over
    the classes that they have, and what is undefined is NaN.
    """
    truth = one_hot(labels, classes)
    confusion = confusion_counts(labels, probabilities, classes)
    hits, n_true, n_predicted = confusion.diagonal(), confusion.sum(axis=1), confusion.sum(axis=0)
    index, n_trials, present = classes.index(positive), len(labels), n_true > 0
    f1 = np.where(present, _ratio(2 * hits, n_true + n_predicted), np.nan)
    scores = unsaturated(probabilities)[:, present]
    return {
        "auroc": auroc(truth[:, present], scores) if present.sum() > 1 else np.nan,
        **confusion_metrics(confusion),
        "majority_rate": n_true.max() / n_trials,
        "tpr": _ratio(hits[index], n_true[index]),
        "tnr": 1 - _ratio(n_predicted[index] - hits[index], n_trials - n_true[index]),
        "precision": _ratio(hits[index], n_predicted[index]),
        "calibration_error": calibration_error(truth, probabilities),
        "positive_rate": n_true[index] / n_trials,
        "confusion": confusion,
        **{f"f1_{name}": value for name, value in zip(classes, f1, strict=True)},
    }


def confusion_counts(labels: np.ndarray, scores: np.ndarray, classes: Sequence[str]) -> np.ndarray:
    """(true, predicted) counts, from (trial,) labels and (trial, class) scores."""
    return one_hot(labels, classes).T @ np.eye(len(classes), dtype=int)[scores.argmax(axis=1)]


def confusion_metrics(confusion: np.ndarray) -> dict[str, Any]:
    """`balanced_accuracy`, `accuracy` and Cohen's (1960) `kappa` of (..., true, predicted) counts.

    To pool people, sum their counts. Classes without a trial do not count towards the balanced
    accuracy, and kappa is NaN unless two classes have trials.
    """
    hits, total = confusion.diagonal(axis1=-2, axis2=-1), confusion.sum(axis=(-2, -1))
    n_true, n_predicted = confusion.sum(axis=-1), confusion.sum(axis=-2)
    n_classes, accuracy = (n_true > 0).sum(axis=-1), _ratio(hits.sum(axis=-1), total)
    expected = _ratio((n_true * n_predicted).sum(axis=-1), total**2)
    return {
        "balanced_accuracy": _ratio(np.nansum(_ratio(hits, n_true), axis=-1), n_classes),
        "accuracy": accuracy,
        "kappa": _ratio(accuracy - expected, (1 - expected) * (n_classes > 1)),
    }


def _ratio(numerator: Any, denominator: Any) -> Any:
    return numerator / np.where(denominator > 0, denominator, np.nan)


def one_hot(labels: np.ndarray, classes: Sequence[Any]) -> np.ndarray:
    """(trial, class) bool."""
    return np.asarray(labels)[:, None] == np.array(classes)


def unsaturated(probabilities: np.ndarray) -> np.ndarray:
    """(trial, class) scores in the order of the probabilities, without their ties at 1.

    A classifier of few trials is overconfident. What rounding takes from its highest
    probabilities, those of the other classes still hold.
    """
    others = (probabilities @ (1 - np.eye(probabilities.shape[1]))).clip(np.finfo(float).tiny, 1)
    return np.where(np.abs(probabilities - 1) < 1e-12, 1 - np.log(others), probabilities)


def auroc(truth: np.ndarray, scores: np.ndarray) -> float:
    """The mean AUROC of each class against the rest. Both arrays are (trial, class)."""
    return float(aurocs(truth, scores))


def aurocs(truth: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """(...,) `auroc` of (..., trial, class) scores."""
    # The Mann-Whitney form: scikit-learn's input checks would dominate a long run's report.
    counts = truth.sum(axis=0)
    rank_sums = (rankdata(scores, axis=-2) * truth).sum(axis=-2)
    pairs = counts * (len(truth) - counts)
    return ((rank_sums - counts * (counts + 1) / 2) / pairs).mean(axis=-1)


def mean_auroc(targets: np.ndarray, probabilities: np.ndarray, subjects: np.ndarray) -> float:
    """A validation score: the mean `auroc` of subjects, or if none has two classes, of all trials.

    `targets` are (trial,) indices into the columns of `probabilities`.
    """
    masks = [mask for mask in subjects == np.unique(subjects)[:, None] if np.ptp(targets[mask])]
    scores, areas = unsaturated(probabilities), []
    for mask in masks or [np.ones(len(targets), bool)]:
        present = np.unique(targets[mask])
        areas.append(auroc(targets[mask, None] == present, scores[mask][:, present]))
    return float(np.mean(areas))


def regression_metrics(targets: np.ndarray, predicted: np.ndarray) -> dict[str, Any]:
    """`r2`, `mae` and Pearson's `correlation`, along the last axis of (..., trial) numbers.

    R² is NaN if the targets are all equal, and so is the correlation if either side is.
    """
    true, guessed = (x - x.mean(axis=-1, keepdims=True) for x in (targets, predicted))
    # The range, since rounding leaves a constant some variance.
    true_variance, guessed_variance = (
        np.where(np.ptp(x, axis=-1) > 0, (x**2).mean(axis=-1), np.nan) for x in (true, guessed)
    )
    return {
        "r2": 1 - ((predicted - targets) ** 2).mean(axis=-1) / true_variance,
        "mae": np.abs(predicted - targets).mean(axis=-1),
        "correlation": (true * guessed).mean(axis=-1) / np.sqrt(true_variance * guessed_variance),
    }


def calibration_error(truth: np.ndarray, probabilities: np.ndarray) -> float:
    """The expected gap between confidence and accuracy, with the classes weighted equally."""
    counts = truth.sum(axis=0)
    weights = truth @ (1 / counts.clip(min=1)) / np.count_nonzero(counts)
    confidence = probabilities.max(axis=1)
    correct = truth[np.arange(len(truth)), probabilities.argmax(axis=1)]
    bins = (confidence * _CONFIDENCE_BINS).astype(int).clip(0, _CONFIDENCE_BINS - 1)
    return float(np.abs(np.bincount(bins, weights * (correct - confidence))).sum())
