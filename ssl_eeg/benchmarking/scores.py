"""One subject's scores, and the table of them all."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ssl_eeg.benchmarking.cells import Answer, Cell
from ssl_eeg.evaluation.metrics import subject_metrics as score
from ssl_eeg.methods.base import labels_of

KEYS = ["dataset", "protocol", "method", "subject", "seed", "n_calibration"]
SCORES = ["auroc", "balanced_accuracy", "accuracy", "majority_rate", "tpr", "tnr", "precision"]
SCORES += ["calibration_error", "pretrain_seconds", "fit_seconds", "predict_seconds"]
DETAILS = ["source", "fold", "n_training_subjects", "n_trials", "positive_class", "positive_rate"]
DETAILS += ["overlap", "status", "note"]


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
