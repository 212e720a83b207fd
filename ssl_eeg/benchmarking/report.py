"""The report: one page that needs no other file, no network and no script."""

import base64
import io
import warnings
from collections.abc import Callable, Mapping, Sequence
from itertools import cycle
from typing import Any

import jinja2
import matplotlib as mpl
import numpy as np
import pandas as pd
import yaml
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ssl_eeg.benchmarking.comparison import Comparison
from ssl_eeg.benchmarking.method_list import MethodList, Role
from ssl_eeg.benchmarking.over_subjects import ComparisonOverSubjects
from ssl_eeg.benchmarking.source_code import library_versions
from ssl_eeg.benchmarking.splits import Cohort
from ssl_eeg.benchmarking.verdicts import judge, p_value, setting
from ssl_eeg.data.trials import labels_of
from ssl_eeg.evaluation.chance import ALPHA
from ssl_eeg.settings.recipe import Recipe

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
_MAX_LABEL_LENGTH = 28


def render(
    results: pd.DataFrame,
    comparisons: Sequence[Comparison],
    cohorts: Sequence[Cohort],
    recipe: Recipe,
    methods: MethodList,
    overlaps: Sequence[str],
) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("ssl_eeg"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=_number, p_value=p_value)
    options = {name: method.settings() for name, method in methods.first.items()}
    return environment.get_template("report.html").render(
        comparisons=list(filter(has_verdict, comparisons)),
        classes={cohort.name: cohort.classes for cohort in cohorts},
        matrices=_matrices(comparisons),
        data=[_describe(cohort) for cohort in cohorts],
        overlaps=overlaps,
        failures=failures(results),
        shortfalls=shortfalls(results),
        unscored=_unscored(results),
        seeds=list(methods.seeds),
        recipe=recipe_text(recipe),
        options=yaml.safe_dump(options, sort_keys=False, allow_unicode=True),
        versions=library_versions(),
        alpha=ALPHA,
        left_out=methods.reasons(),
        plot_subjects=_plot_subjects,
        plot_predictions=_plot_predictions,
        plot_pair=_plot_pair,
        plot_curves=_plot_curves,
        judge=judge,
        setting=setting,
    )


def has_verdict(comparison: Comparison) -> bool:
    """A transfer matrix's diagonal is only there to compare with."""
    return not comparison.protocol.startswith("transfer") or comparison.source != comparison.dataset


def recipe_text(recipe: Recipe) -> str:
    written = recipe.model_dump(mode="json")
    # Spelt out, the general defaults would displace those of each pretraining method.
    written["pretrain"] = recipe.pretrain.model_dump(mode="json", exclude_unset=True)
    return yaml.safe_dump(written, sort_keys=False, allow_unicode=True)


def failures(results: pd.DataFrame) -> list[str]:
    lines = []
    for (method, dataset, protocol), rows in results.groupby(["method", "dataset", "protocol"]):
        failed, tried = rows[rows.status == "failed"], (rows.status != "too few trials").sum()
        if len(failed):
            lines.append(
                f"{method} failed on {dataset}, {protocol}, for {len(failed)} of {tried} scores: "
                f"{failed.note.iloc[0]}"
            )
    return lines


def shortfalls(results: pd.DataFrame) -> list[str]:
    short = results[results.status == "too few trials"]
    return [
        f"{dataset}: {count} subject{' has' if count == 1 else 's have'} too few trials for some "
        "scores. The report lists them."
        for dataset, count in short.groupby("dataset").subject.nunique().items()
    ]


def _unscored(results: pd.DataFrame) -> list[dict[str, Any]]:
    short = results[results.status == "too few trials"]
    keys = ["dataset", "protocol", "subject", "note"]
    counts = short.groupby(keys, sort=False).n_calibration.unique()
    return [dict(zip(keys, key, strict=True), counts=points) for key, points in counts.items()]


def _matrices(comparisons: Sequence[Comparison]) -> dict[str, dict[str, pd.DataFrame]]:
    """protocol: method: mean score by (trained on, scored on)."""
    scores: dict[str, dict[str, dict[tuple[str, str], float]]] = {}
    for comparison in comparisons:
        if comparison.protocol.startswith("transfer"):
            for method in comparison.contenders:
                own = scores.setdefault(comparison.protocol, {}).setdefault(method, {})
                own[comparison.source, comparison.dataset] = comparison.scores[method].mean()
    return {
        protocol: {method: pd.Series(own).unstack() for method, own in methods.items()}
        for protocol, methods in scores.items()
    }


def _describe(cohort: Cohort) -> dict[str, Any]:
    trial_sets = cohort.of(list(cohort.labelled))
    names, counts = np.unique(labels_of(trial_sets), return_counts=True)
    trials = ", ".join(f"{count:,} {name}" for name, count in zip(names, counts, strict=True))
    if cohort.task.regression:
        targets = cohort.task.targets(trial_sets)
        trials = f"{len(targets):,}, with targets from {targets.min():.4g} to {targets.max():.4g}"
    layouts = {
        f"{len(layout.channels)} channels, {layout.rate:.4g} Hz, "
        f"{layout.tmin:.3g} to {layout.tmax:.3g} s"
        for layout in {trials.layout for trials in trial_sets}
    }
    return {
        "name": cohort.name,
        "subjects": len(cohort.labelled),
        "trials": trials,
        "layouts": "; ".join(sorted(layouts)),
        "simulated": "simulated" in cohort.name.lower(),
    }


def _number(value: float, style: str = ".3f") -> str:
    return "–" if pd.isna(value) else format(value, style).replace("-", "−")


def _plot_subjects(comparison: Comparison) -> str:
    """Every subject's score, joined across the methods, under each method's mean."""
    table = comparison.scores[comparison.contenders]

    def draw(axes: Axes) -> None:
        positions = np.arange(table.shape[1])
        if not comparison.task.per_subject:
            axes.plot(table.to_numpy().T, positions, ".-", c="#8fa3b5", lw=0.5, ms=4, alpha=0.55)
        for position, name in zip(positions, table, strict=True):
            score, colour = comparison.interval(name), _ROLE_COLOURS[comparison.roles[name]]
            axes.plot([score.low, score.high], [position, position], color=colour, lw=2.5)
            axes.plot(score.mean, position, "o", color=colour, ms=7, mec="white")
        axes.axvline(comparison.chance, color="#999999", ls=":", lw=1)
        axes.set_yticks(positions, [_label(name) for name in table])
        axes.set(ylim=(len(positions) - 0.5, -0.5), xlabel=comparison.metric_name)

    return _svg(draw, 4.8, max(2.7, 0.8 + 0.28 * table.shape[1]))


def _plot_pair(comparison: Comparison, other: str) -> str:
    """A point for each subject; above the diagonal the method in focus is ahead."""
    table = comparison.scores[[other, comparison.focus]].dropna()

    def draw(axes: Axes) -> None:
        span = (
            min(comparison.chance, table.min(axis=None)) - 0.03,
            min(1.0, table.max(axis=None)) + 0.03,
        )
        axes.plot(span, span, color="#999999", ls=":", lw=1)
        axes.plot(*table.to_numpy().T, "o", color=_ROLE_COLOURS["ours"], ms=5, alpha=0.7)
        axes.set(xlim=span, ylim=span, aspect="equal")
        axes.set_xlabel(f"{_label(other)} {comparison.metric_name}")
        axes.set_ylabel(f"{_label(comparison.focus)} {comparison.metric_name}")

    return _svg(draw, 2.7, 2.7)


def _plot_predictions(comparison: ComparisonOverSubjects) -> str:
    """Each subject's prediction by the method in focus, against their label."""
    labels, predicted = comparison.labels(), comparison.predictions()[comparison.focus]

    def draw(axes: Axes) -> None:
        if comparison.task.regression:
            positions = labels.to_numpy(float)
            axes.axline((positions.mean(),) * 2, slope=1, color="#999999", ls=":", lw=1)
            axes.set(xlabel="True", ylabel="Predicted")
        else:
            names, indices = np.unique(labels.to_numpy(str), return_inverse=True)
            positions = indices + np.random.default_rng(0).uniform(-0.2, 0.2, len(indices))
            axes.set_xticks(range(len(names)), map(_label, names))
            axes.set_ylabel(f"Probability of {_label(comparison.rows.positive_class.iloc[0])}")
        axes.plot(positions, predicted, "o", color=_ROLE_COLOURS["ours"], ms=4, alpha=0.7)

    return _svg(draw, 3.2, 2.7)


def _plot_curves(comparison: Comparison) -> str:
    curves, elapsed = comparison.curves(), comparison.curve_elapsed()
    shown = {name: curves[name] for name in comparison.contenders if curves[name]}
    styles = _line_styles({name: comparison.roles[name] for name in shown})

    def draw(axes: Axes) -> None:
        lines = []
        for name, scores in shown.items():
            positions = [comparison.points.index(point) for point in scores]
            means, lows, highs = zip(
                *((s.mean, s.low, s.high) for s in scores.values()), strict=True
            )
            lines += axes.plot(positions, means, marker="o", ms=4, **styles[name])
            if name == comparison.focus:
                axes.fill_between(
                    positions, lows, highs, color=styles[name]["color"], alpha=0.1, lw=0
                )
        ticks, title = list(map(str, comparison.points)), "Labelled subjects"
        if elapsed:
            ticks = [f"{tick}\n({count:g})" for tick, count in zip(ticks, elapsed, strict=True)]
            title = "Labelled trials of the new subject (median trials elapsed)"
        axes.set_xticks(range(len(ticks)), ticks)
        axes.set(xlabel=title, ylabel=comparison.metric_name)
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
    name = "".join(letter if letter.isprintable() else "?" for letter in name)
    return name if len(name) <= _MAX_LABEL_LENGTH else name[: _MAX_LABEL_LENGTH - 1] + "…"


def _svg(draw: Callable[[Axes], None], width: float, height: float) -> str:
    """A plot as a data URI."""
    # The browser draws the text, so a glyph that matplotlib's font lacks is no fault.
    with mpl.rc_context(_STYLE), warnings.catch_warnings(action="ignore", category=UserWarning):
        figure, file = Figure((width, height), layout="constrained"), io.BytesIO()
        draw(figure.subplots())
        figure.savefig(file, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(file.getvalue()).decode()
