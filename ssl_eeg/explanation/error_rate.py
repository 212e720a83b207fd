"""Each subject's AUROC against how often they err, and what pooling subjects would score."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.stats import spearmanr
from sklearn.metrics import roc_auc_score

from ssl_eeg.data.trials import UNLABELLED
from ssl_eeg.explanation.finding import Case, Finding
from ssl_eeg.methods.base import labels_of

_MOST_NAMES = 20


def auroc_against_rate(cases: Sequence[Case], positive: str) -> Finding | None:
    """`positive` against the rest. None if no subject has labelled trials of both."""
    rows, truths, scores = [], [], []
    for case in cases:
        labels = labels_of(case.recordings)
        known = labels != UNLABELLED
        if known.any():
            truth = labels[known] == positive
            score = case.probabilities()[known, case.decoder.classes.index(positive)]
            auroc = roc_auc_score(truth, score) if 0 < truth.mean() < 1 else np.nan
            rows.append((*case.recordings[0].person, len(truth), truth.mean(), auroc))
            truths.append(truth)
            scores.append(score)
    table = pd.DataFrame(rows, columns=["dataset", "subject", "trials", "rate", "auroc"])
    scored = table.dropna()
    if scored.empty:
        return None
    result = (
        f"The mean AUROC of {len(scored)} of {len(table)} subjects is {scored.auroc.mean():.3f}."
    )
    if len(scored) > 2 and scored.rate.nunique() > 1 and scored.auroc.nunique() > 1:
        rho, p = spearmanr(scored.rate, scored.auroc)
        result += (
            f" Its rank correlation with their rate of {positive} is {rho:+.2f} (p = {p:.2g})."
        )
    if len(table) > 1:
        truth = np.concatenate(truths)
        result += (
            f" Pooled over subjects it is {roc_auc_score(truth, np.concatenate(scores)):.3f}, "
            "where knowing only each subject's rate scores "
            f"{roc_auc_score(truth, np.repeat(table.rate, table.trials)):.3f}."
        )
    figure = Figure(figsize=(8, 4), layout="constrained")
    axes = figure.subplots()
    axes.scatter(scored.rate, scored.auroc)
    if len(scored) <= _MOST_NAMES:
        for subject, rate, auroc in zip(scored.subject, scored.rate, scored.auroc, strict=True):
            axes.annotate(subject, (rate, auroc), (4, 4), textcoords="offset points", fontsize=8)
    axes.axhline(0.5, color="0.6", linestyle="--")
    axes.set(xlabel=f"share of the subject's trials that are {positive}", ylabel="AUROC")
    return Finding(
        "auroc-by-rate",
        "Whom the decoder serves",
        result,
        "One point for each subject; the dashed line is chance. A pooled AUROC also rewards "
        "telling subjects apart, so go by the mean over subjects.",
        figure,
        table,
    )
