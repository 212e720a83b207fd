"""One subject's scores, and the table of them all."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from ssl_eeg.benchmarking.cells import Answer, Cell
from ssl_eeg.methods.base import labels_of

KEYS = ["dataset", "protocol", "method", "subject", "seed", "n_calibration"]
SCORES = ["auroc", "balanced_accuracy", "accuracy", "majority_rate", "tpr", "tnr", "precision"]
SCORES += ["calibration_error", "pretrain_seconds", "fit_seconds", "predict_seconds"]
DETAILS = ["source", "fold", "n_training_subjects", "n_trials", "positive_class", "positive_rate"]
DETAILS += ["overlap", "status", "note"]
_BINS = 10


def tabulate(
    cells: Sequence[Cell],
    answers: Mapping[str, Sequence[Answer]],
    positives: Mapping[str, str],
    *,
    overlap: bool,
) -> pd.DataFrame:
    """A row for each target of each cell, scored or not. `confusion` is (true, said) counts."""
    rows = []
    for cell in cells:
        split = cell.split
        said = dict(zip(split.scorable, answers.get(cell.key, ()), strict=True))
        for target in split.targets:
            row: dict[str, Any] = {
                "dataset": split.dataset,
                "protocol": split.protocol,
                "method": cell.name,
                "subject": target.subject,
                "seed": cell.method.seed,
                "n_calibration": target.n_calibration,
                "source": split.source,
                "fold": split.fold,
                "n_training_subjects": split.n_training_subjects,
                "n_trials": sum(map(len, target.scored)),
                "positive_class": positives[split.dataset],
                "overlap": "trials" if overlap else "subjects" * (split.protocol == "pooled"),
            }
            if target.problem:
                row |= {"status": "too few trials", "note": target.problem}
            elif (answer := said[target]).failure:
                row |= {"status": "failed", "note": answer.failure}
            else:
                labels, probabilities = labels_of(target.scored), np.array(answer.probabilities)
                row |= score(labels, probabilities, split.classes, positives[split.dataset])
                row |= {name: getattr(answer, name) for name in SCORES if name.endswith("seconds")}
                row |= {"status": "scored", "note": ""}
            rows.append(row)
    f1 = dict.fromkeys(f"f1_{name}" for cell in cells for name in cell.split.classes)
    table = pd.DataFrame(rows, columns=[*KEYS, *SCORES, *f1, *DETAILS, "confusion"])
    return table.astype({"n_training_subjects": "Int64"})


def score(
    labels: np.ndarray, probabilities: np.ndarray, classes: Sequence[str], positive: str
) -> dict[str, Any]:
    """Past two classes, AUROC is one against the rest, averaged, and TPR is `positive`'s."""
    truth = labels[:, None] == np.array(classes)  # (trial, class)
    said = np.eye(len(classes), dtype=int)[probabilities.argmax(axis=1)]
    confusion = truth.T @ said
    hits, held, claimed = confusion.diagonal(), confusion.sum(axis=1), confusion.sum(axis=0)
    place, n = classes.index(positive), len(labels)
    # The Mann-Whitney form: scikit-learn's checks would take longer than a long run's report.
    ranks = (rankdata(probabilities, axis=0) * truth).sum(axis=0)
    return {
        "auroc": ((ranks - held * (held + 1) / 2) / (held * (n - held))).mean(),
        "balanced_accuracy": (hits / held).mean(),
        "accuracy": hits.sum() / n,
        "majority_rate": held.max() / n,
        "tpr": hits[place] / held[place],
        "tnr": 1 - (claimed[place] - hits[place]) / (n - held[place]),
        "precision": hits[place] / claimed[place] if claimed[place] else np.nan,
        "calibration_error": calibration_error(truth, probabilities),
        "positive_rate": held[place] / n,
        "confusion": confusion,
        **{f"f1_{name}": f1 for name, f1 in zip(classes, 2 * hits / (held + claimed), strict=True)},
    }


def calibration_error(truth: np.ndarray, probabilities: np.ndarray) -> float:
    """The expected gap between confidence and being right, with every class counting equally."""
    weights = truth @ (1 / truth.sum(axis=0)) / truth.shape[1]
    confidence = probabilities.max(axis=1)
    right = truth[np.arange(len(truth)), probabilities.argmax(axis=1)]
    bins = (confidence * _BINS).astype(int).clip(0, _BINS - 1)
    return float(np.abs(np.bincount(bins, weights * (right - confidence))).sum())
