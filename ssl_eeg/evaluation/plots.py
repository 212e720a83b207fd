"""The pictures of scores that only `evaluate` draws."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator
from sklearn.metrics import roc_curve

from ssl_eeg.evaluation.results import Study
from ssl_eeg.evaluation.scoring import HeldOutScore
from ssl_eeg.evaluation.verdict import mean_curve
from ssl_eeg.reporting.figures import panel

_FALSE_POSITIVE_RATES = np.linspace(0, 1, 401)


def _panel(xlabel: str, ylabel: str) -> tuple[Figure, Axes]:
    figure, axes = panel(4.4, 3.8)
    axes.set(xlabel=xlabel, ylabel=ylabel)
    return figure, axes


def roc(scores: Sequence[HeldOutScore]) -> Figure:
    """Each class against the rest; of two classes, only the rarer."""
    figure, axes = _panel("False positive rate", "True positive rate")
    names, counts = np.unique(np.concatenate([s.targets for s in scores]), return_counts=True)
    shown = names[[counts.argmin()]] if len(names) == 2 else names[:10]
    lines = {}
    for name in shown.tolist():
        if curves := [curve for s in scores if (curve := roc_of(s, name)) is not None]:
            for curve in curves if len(shown) == 1 < len(curves) else ():
                axes.plot(_FALSE_POSITIVE_RATES, curve, color="0.8", linewidth=0.7)
            lines[name] = axes.plot(_FALSE_POSITIVE_RATES, np.mean(curves, axis=0), linewidth=2)[0]
    axes.plot([0, 1], [0, 1], color="0.5", linestyle="--", linewidth=1)
    axes.legend(lines.values(), lines, frameon=False, loc="lower right")
    return figure


def roc_of(score: HeldOutScore, name: str) -> np.ndarray | None:
    """True positive rates, averaged over the strata as the AUROC is, so that it is their area."""
    curves, weights = [], []
    for stratum in np.unique(score.strata):
        rows = score.strata == stratum
        truth = score.targets[rows] == name
        if truth.any() and not truth.all():
            false, true, _ = roc_curve(truth, score.scores[rows, score.classes.index(name)])
            curves.append(np.interp(_FALSE_POSITIVE_RATES, false, true))
            weights.append(truth.sum() * (1 - truth.mean()))
    return np.average(curves, axis=0, weights=weights) if curves else None


def scatter(scores: Sequence[HeldOutScore]) -> Figure:
    figure, axes = _panel("Target", "Predicted")
    for score in scores:
        axes.scatter(score.targets, score.scores[:, 0], s=10, alpha=0.6, linewidths=0)
    axes.axline((float(scores[0].targets[0]),) * 2, slope=1, color="0.5", linestyle="--")
    return figure


def learning_curve(study: Study) -> Figure:
    results, score = study.results, study.scores[0]
    stage = "Calibration" if study.is_model else "Training"
    figure, axes = _panel(f"{stage} {study.unit}", score.metric)
    curves = [result.curve for result in results if result.curve]
    mean = curves[0] if len(curves) == 1 else mean_curve(results)
    for curve in curves:
        axes.plot(list(curve), list(curve.values()), ".-", color="0.8", linewidth=0.7)
    axes.plot(list(mean), list(mean.values()), "o-", linewidth=2)
    axes.axhline(score.chance, color="0.5", linestyle="--", linewidth=1)
    axes.set_xscale("symlog", linthresh=10, linscale=0.3)
    ticks = max(curves, key=len)
    axes.set_xticks(list(ticks), map(str, ticks))
    axes.xaxis.set_minor_locator(NullLocator())
    axes.set_xlim(0.85 * min(map(min, curves)) or -2, 1.2 * max(map(max, curves)) or 10)
    axes.set_ylim(top=1.02)
    return figure
