"""How well predictions agree with the truth, in the figures that the study of states reports."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from ssl_eeg.evaluation.chance import ALPHA
from ssl_eeg.evaluation.metrics import confusion_metrics, one_hot, regression_metrics
from ssl_eeg.evaluation.sample import Sample
from ssl_eeg.evaluation.scoring import MIN_CLUSTERS
from ssl_eeg.tasks import group_means

_MIN_UNITS = 4  # blocks or subjects, for an interval


@dataclass(frozen=True, eq=False)
class Answers:
    """The truth and the prediction of each scored trial, or of each subject who has one label."""

    sample: Sample  # the trials that were scored
    truth: np.ndarray  # (trial or subject,) class names, or numbers
    predicted: np.ndarray
    subjects: np.ndarray
    blocks: np.ndarray

    @classmethod
    def of(cls, sample: Sample, scores: np.ndarray) -> "Answers":
        """From (trial, class) scores, which are NaN where there is none."""
        classes, known = np.array(sample.classes), np.isfinite(scores).all(axis=1)
        sample, scores, rows = sample.take(known), scores[known], np.arange(known.sum())
        if sample.task.per_subject and len(sample):
            rows = np.unique(sample.subjects, return_index=True)[1]
            scores = group_means(scores, sample.subjects)
        predicted = classes[scores.argmax(axis=1)] if len(classes) else scores[:, 0]
        columns = sample.targets[rows], predicted, sample.subjects[rows], sample.blocks[rows]
        return cls(sample, *columns)


@dataclass(frozen=True, eq=False)
class Agreement:
    """Of classes."""

    confusion: pd.DataFrame  # counts: a row for each true class, a column for each predicted one
    balanced_accuracy: float
    kappa: float  # NaN if the truth has one class
    low: float  # of kappa's 95% interval
    high: float

    def __str__(self) -> str:
        return (
            f"kappa {self.kappa:.2f}, 95% interval {self.low:.2f} to {self.high:.2f}, balanced "
            f"accuracy {self.balanced_accuracy:.2f}"
        )


def agreement(parts: Sequence[Answers], *, cross_validated: bool) -> Agreement:
    """Pooled over `parts`. The interval is a jackknife's over subjects, or over blocks if few."""
    classes = sorted({str(name) for part in parts for name in (*part.truth, *part.predicted)})
    by_subject = sum(len(np.unique(part.subjects)) for part in parts) >= MIN_CLUSTERS
    tables = []
    for part in parts:
        units = part.subjects if by_subject or part.sample.task.per_subject else part.blocks
        truth, predicted = (one_hot(x, classes).astype(int) for x in (part.truth, part.predicted))
        tables += [truth[units == unit].T @ predicted[units == unit] for unit in np.unique(units)]
    counts, n_units = np.sum(tables, axis=0), len(tables)
    pooled, low, high = confusion_metrics(counts), -1.0, 1.0
    without_each = confusion_metrics(counts - np.array(tables))["kappa"]
    if n_units >= _MIN_UNITS and np.isfinite(without_each).all():
        # Cross-validation doubles the variance, as in `chance`. Perfect agreement leaves doubt too.
        variance = (n_units - 1) * without_each.var() * (1 + cross_validated)
        error = max(np.sqrt(variance), 1 / counts.sum())
        margin = stats.t.ppf(1 - ALPHA / 2, n_units - 1) * error
        low, high = np.clip(pooled["kappa"] + np.array([-margin, margin]), -1, 1).tolist()
    confusion = pd.DataFrame(counts, pd.Index(classes, name="true"), classes)
    return Agreement(
        confusion, float(pooled["balanced_accuracy"]), float(pooled["kappa"]), low, high
    )


def errors(parts: Sequence[Answers]) -> dict[str, float]:
    """`r2` and `mae` of numbers, pooled over `parts`."""
    truth, predicted = map(
        np.concatenate, zip(*((p.truth, p.predicted) for p in parts), strict=True)
    )
    metrics = regression_metrics(truth, predicted)
    return {name: float(metrics[name]) for name in ("r2", "mae")}
