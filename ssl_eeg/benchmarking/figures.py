"""The report's plots, each as a data URI of an SVG."""

import base64
import io
import warnings
from collections.abc import Callable, Mapping
from itertools import cycle
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ssl_eeg.benchmarking.comparisons import Comparison, Role

_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "ssl-eeg",
    "text.parse_math": False,  # a $ in a user's name is a dollar sign
    "text.usetex": False,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
}
_ROLE_COLOURS = {"ours": "#0b62b0", "control": "#b36b00", "baseline": "#444444", "floor": "#999999"}
_LONGEST_LABEL = 28


def subjects(comparison: Comparison) -> str:
    """Every subject's AUROC, joined across the methods, under each method's mean."""
    table = comparison.auroc[comparison.contenders]

    def draw(axes: Axes) -> None:
        places = np.arange(table.shape[1])
        axes.plot(table.to_numpy().T, places, ".-", color="#8fa3b5", lw=0.5, ms=4, alpha=0.55)
        for place, name in zip(places, table, strict=True):
            score, colour = comparison.interval(name), _ROLE_COLOURS[comparison.roles[name]]
            axes.plot([score.low, score.high], [place, place], color=colour, lw=2.5)
            axes.plot(score.mean, place, "o", color=colour, ms=7, mec="white")
        axes.axvline(0.5, color="#999999", ls=":", lw=1)
        axes.set_yticks(places, [_label(name) for name in table])
        axes.set(ylim=(len(places) - 0.5, -0.5), xlabel="AUROC")

    return _svg(draw, 4.8, max(2.7, 0.8 + 0.28 * table.shape[1]))


def head_to_head(comparison: Comparison, other: str) -> str:
    """A point for each subject; above the diagonal the lead method won."""
    table = comparison.auroc[[other, comparison.lead]].dropna()

    def draw(axes: Axes) -> None:
        span = (min(0.5, table.min(axis=None)) - 0.03, min(1.0, table.max(axis=None)) + 0.03)
        axes.plot(span, span, color="#999999", ls=":", lw=1)
        axes.plot(*table.to_numpy().T, "o", color=_ROLE_COLOURS["ours"], ms=5, alpha=0.7)
        axes.set(xlim=span, ylim=span, aspect="equal")
        axes.set(xlabel=f"{_label(other)} AUROC", ylabel=f"{_label(comparison.lead)} AUROC")

    return _svg(draw, 2.7, 2.7)


def curve(comparison: Comparison) -> str:
    curves, _ = comparison.curve()
    shown = {name: curves[name] for name in comparison.contenders if curves[name]}
    styles = _line_styles({name: comparison.roles[name] for name in shown})

    def draw(axes: Axes) -> None:
        lines = []
        for name, scores in shown.items():
            places = [comparison.points.index(point) for point in scores]
            means, lows, highs = zip(
                *((s.mean, s.low, s.high) for s in scores.values()), strict=True
            )
            lines += axes.plot(places, means, marker="o", ms=4, **styles[name])
            if name == comparison.lead:
                axes.fill_between(places, lows, highs, color=styles[name]["color"], alpha=0.1, lw=0)
        axes.set_xticks(range(len(comparison.points)), map(str, comparison.points))
        by_subjects = comparison.protocol == "training-subjects"
        axes.set_xlabel(
            "Labelled subjects" if by_subjects else "Labelled trials of the new subject"
        )
        axes.set_ylabel("AUROC")
        axes.legend(
            lines, map(_label, shown), loc="center left", bbox_to_anchor=(1, 0.5), frameon=False
        )

    return _svg(draw, 7.5, max(3.4, 0.22 * len(shown)))


def _line_styles(roles: Mapping[str, Role]) -> dict[str, dict]:
    colours = cycle(mpl.color_sequences["tab10"] + mpl.color_sequences["Dark2"])
    kinds = {"ours": ("-", 2.2), "control": (":", 1.8)}
    return {
        name: dict(
            zip(("ls", "lw"), kinds.get(role, ("--", 1.2)), strict=True), color=next(colours)
        )
        for name, role in roles.items()
    }


def _label(name: str) -> str:
    name = "".join(each if each.isprintable() else "?" for each in name)
    return name if len(name) <= _LONGEST_LABEL else name[: _LONGEST_LABEL - 1] + "…"


def _svg(draw: Callable[[Axes], None], width: float, height: float) -> str:
    # The browser draws the text, so a glyph that matplotlib's font lacks is no fault.
    with mpl.rc_context(_STYLE), warnings.catch_warnings(action="ignore", category=UserWarning):
        figure, file = Figure((width, height), layout="constrained"), io.BytesIO()
        draw(figure.subplots())
        figure.savefig(file, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(file.getvalue()).decode()
