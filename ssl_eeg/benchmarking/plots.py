"""The plots of one comparison."""

from collections.abc import Mapping
from itertools import cycle

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure

from ssl_eeg.benchmarking.comparison import Comparison
from ssl_eeg.benchmarking.method_list import Role
from ssl_eeg.benchmarking.over_subjects import ComparisonOverSubjects
from ssl_eeg.reporting.figures import BLUE, GREY, panel, short_label

ROLE_COLOURS = {"ours": BLUE, "control": "#b36b00", "baseline": "#444444", "floor": GREY}


def plot_subjects(comparison: Comparison) -> Figure:
    """Every subject's score, joined across the methods, under each method's mean."""
    table = comparison.scores[comparison.contenders]

    figure, axes = panel(4.8, max(2.7, 0.8 + 0.28 * table.shape[1]))
    positions = np.arange(table.shape[1])
    if not comparison.task.per_subject:
        axes.plot(table.to_numpy().T, positions, ".-", c="#8fa3b5", lw=0.5, ms=4, alpha=0.55)
    for position, name in zip(positions, table, strict=True):
        score, colour = comparison.interval(name), ROLE_COLOURS[comparison.roles[name]]
        axes.plot([score.low, score.high], [position, position], color=colour, lw=2.5)
        axes.plot(score.mean, position, "o", color=colour, ms=7, mec="white")
    axes.axvline(comparison.chance, color=GREY, ls=":", lw=1)
    axes.set_yticks(positions, [short_label(name) for name in table])
    axes.set(ylim=(len(positions) - 0.5, -0.5), xlabel=comparison.metric_name)
    return figure


def plot_pair(comparison: Comparison, other: str) -> Figure:
    """A point for each subject; above the diagonal the method in focus is ahead."""
    table = comparison.scores[[other, comparison.focus]].dropna()

    figure, axes = panel(2.7, 2.7)
    span = (
        min(comparison.chance, table.min(axis=None)) - 0.03,
        min(1.0, table.max(axis=None)) + 0.03,
    )
    axes.plot(span, span, color=GREY, ls=":", lw=1)
    axes.plot(*table.to_numpy().T, "o", color=ROLE_COLOURS["ours"], ms=5, alpha=0.7)
    axes.set(xlim=span, ylim=span, aspect="equal")
    axes.set_xlabel(f"{short_label(other)} {comparison.metric_name}")
    axes.set_ylabel(f"{short_label(comparison.focus)} {comparison.metric_name}")
    return figure


def plot_predictions(comparison: ComparisonOverSubjects) -> Figure:
    """Each subject's prediction by the method in focus, against their label."""
    labels, predicted = comparison.labels(), comparison.predictions()[comparison.focus]

    figure, axes = panel(3.2, 2.7)
    if comparison.task.regression:
        positions = labels.to_numpy(float)
        axes.axline((positions.mean(),) * 2, slope=1, color=GREY, ls=":", lw=1)
        axes.set(xlabel="True", ylabel="Predicted")
    else:
        names, indices = np.unique(labels.to_numpy(str), return_inverse=True)
        positions = indices + np.random.default_rng(0).uniform(-0.2, 0.2, len(indices))
        axes.set_xticks(range(len(names)), map(short_label, names))
        axes.set_ylabel(f"Probability of {short_label(comparison.rows.positive_class.iloc[0])}")
    axes.plot(positions, predicted, "o", color=ROLE_COLOURS["ours"], ms=4, alpha=0.7)
    return figure


def plot_curves(comparison: Comparison) -> Figure:
    curves, elapsed = comparison.curves, comparison.curve_elapsed()
    shown = {name: curves[name] for name in comparison.contenders if curves[name]}
    styles = _line_styles({name: comparison.roles[name] for name in shown})

    figure, axes = panel(7.5, max(3.4, 0.22 * len(shown)))
    lines = []
    for name, scores in shown.items():
        positions = [comparison.points.index(point) for point in scores]
        means, lows, highs = zip(*((s.mean, s.low, s.high) for s in scores.values()), strict=True)
        lines += axes.plot(positions, means, marker="o", ms=4, **styles[name])
        if name == comparison.focus:
            axes.fill_between(positions, lows, highs, color=styles[name]["color"], alpha=0.1, lw=0)
    ticks, title = list(map(str, comparison.points)), f"Labelled {comparison.label_unit}"
    if elapsed:
        ticks = [f"{tick}\n({count:g})" for tick, count in zip(ticks, elapsed, strict=True)]
        title = "Labelled trials of the new subject (median trials elapsed)"
    axes.set_xticks(range(len(ticks)), ticks)
    axes.set(xlabel=title, ylabel=comparison.metric_name)
    axes.legend(
        lines, map(short_label, shown), loc="center left", bbox_to_anchor=(1, 0.5), frameon=False
    )
    return figure


def _line_styles(roles: Mapping[str, Role]) -> dict[str, dict]:
    colours = cycle(mpl.color_sequences["tab10"] + mpl.color_sequences["Dark2"])
    kinds = {"ours": ("-", 2.2), "control": (":", 1.8)}
    return {
        name: dict(
            zip(("ls", "lw"), kinds.get(role, ("--", 1.2)), strict=True), color=next(colours)
        )
        for name, role in roles.items()
    }
