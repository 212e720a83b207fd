"""The folder that `evaluate` writes: tables, pictures, and one page that holds them all."""

import base64
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import jinja2
import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator
from sklearn.metrics import roc_curve

from ssl_eeg.data.diagnostics.plots import draw
from ssl_eeg.data.diagnostics.summary import signal_warnings
from ssl_eeg.data.trials import UNLABELLED, Trials
from ssl_eeg.evaluation.cross_validation import Score
from ssl_eeg.evaluation.results import Result
from ssl_eeg.evaluation.verdict import judge, mean_curve, next_steps
from ssl_eeg.outputs import atomic, write_csv
from ssl_eeg.tasks import Task
from ssl_eeg.text import listed

PAGE = "report.html"
_LOUD = 4  # times the median trial's range
_MAX_FAULTS = 30  # lines on the page
_FALSE_POSITIVE_RATES = np.linspace(0, 1, 401)


@dataclass(frozen=True, eq=False)
class Evaluation:
    verdict: str  # whether the score is better than chance, in plain words and with its figures
    above_chance: bool
    results: pd.DataFrame  # as in results.csv
    learning_curve: pd.DataFrame  # as in learning-curve.csv
    next_steps: list[str]
    report: Path

    def __str__(self) -> str:
        steps = "\n".join(f"- {step}" for step in self.next_steps)
        return f"{self.verdict}\n\nWhat to try next:\n{steps}\n\nReport: {self.report}"


def write_evaluation(
    results: Sequence[Result],
    trial_sets: Sequence[Trials],
    task: Task,
    out: Path,
    *,
    name: str,
    is_model: bool,
    reading_warnings: Sequence[str],
) -> Evaluation:
    """`name` is the checkpoint's. `trial_sets` still hold the trials that cannot be used."""
    verdict = judge(results, task, is_model=is_model)
    faults = [line for trials in trial_sets for line in _faults(trials)]
    steps = list(next_steps(results, task, verdict, is_model=is_model, has_faults=bool(faults)))
    scores = [result.score for result in results if result.score]
    metric, unit = scores[0].metric, "subjects" if task.per_subject else "trials"
    rows = [result.row(task) for result in results]
    points = [
        {"dataset": result.dataset, "subject": result.subject, unit: size, metric.lower(): value}
        for result in results
        for size, value in result.curve.items()
    ]
    datasets = list(dict.fromkeys(trials.dataset for trials in trial_sets))
    with atomic(out) as draft:
        draft.mkdir()
        write_csv(draft / "results.csv", rows)
        write_csv(draft / "learning-curve.csv", points)
        if task.per_subject:
            write_csv(draft / "subjects.csv", results[0].subjects)
        with (
            mpl.rc_context({"text.parse_math": False, "text.usetex": False}),
            warnings.catch_warnings(action="ignore", category=UserWarning),  # missing glyphs
        ):
            draw(_to_average(trial_sets, task), draft)
            figures = (
                {"predictions": _scatter(scores)} if task.regression else {"roc": _roc(scores)}
            )
            figures["learning-curve"] = _learning_curve(results, metric, unit, is_model)
            for stem, figure in figures.items():
                figure.savefig(draft / f"{stem}.png", dpi=140)
        environment = jinja2.Environment(loader=jinja2.PackageLoader("ssl_eeg"), autoescape=True)
        page = environment.get_template("evaluation.html").render(
            name=name,
            datasets=datasets,
            simulated="simulated" in datasets,
            is_model=is_model,
            task=task,
            unit=unit,
            metric=metric,
            verdict=verdict,
            results=results,
            rows=rows,
            curve=mean_curve(results),
            n_curves=sum(len(result.curve) > 1 for result in results),
            n_trials=sum(map(len, trial_sets)),
            n_unusable=sum(int((~trials.usable).sum()) for trials in trial_sets),
            faults=faults[:_MAX_FAULTS],
            n_more_faults=len(faults[_MAX_FAULTS:]),
            reading_warnings=reading_warnings,
            steps=steps,
            pictures={
                file.stem: base64.b64encode(file.read_bytes()).decode()
                for file in draft.glob("*.png")
            },
        )
        (draft / PAGE).write_text(page, encoding="utf-8", errors="backslashreplace")
    return Evaluation(
        f"{verdict.headline} {verdict.figures}",
        verdict.above_chance,
        pd.DataFrame(rows),
        pd.DataFrame(points),
        steps,
        out / PAGE,
    )


def _faults(trials: Trials) -> list[str]:
    """A sentence for each kind of bad channel or trial in one file."""

    def numbers(mask: np.ndarray) -> str:
        return f"trial{'s' * int(mask.sum() > 1)} {listed([*map(str, trials.numbers[mask])])}"

    lines = signal_warnings(trials)
    lines = [line for line in lines if "independent" not in line]  # which is no fault
    for why in np.unique(trials.problems[~trials.usable]):
        lines.append(f"Left out ({why}): {numbers(trials.problems == why)}.")
    ranges = np.ptp(trials.signal, axis=2).max(axis=1)
    if (loud := trials.usable & (ranges > _LOUD * np.median(ranges[trials.usable]))).any():
        lines.append(f"Kept, but over {_LOUD} times as large as the median trial: {numbers(loud)}.")
    return [f"{Path(trials.file).name}: {line}" for line in lines]


def _to_average(trial_sets: Sequence[Trials], task: Task) -> list[Trials]:
    """The first data set's labelled trials. Numbers become two classes, at their median."""
    labelled = [t.take(t.usable & (t.labels != UNLABELLED)) for t in trial_sets]
    labelled = [trials for trials in labelled if len(trials)]
    labelled = [trials for trials in labelled if trials.dataset == labelled[0].dataset]
    if not task.regression:
        return labelled
    median = np.median(task.targets(labelled))
    names = f"over {median:.3g}", f"up to {median:.3g}"
    return [replace(t, labels=np.where(task.targets([t]) > median, *names)) for t in labelled]


def _panel(xlabel: str, ylabel: str) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(4.4, 3.8), layout="constrained")
    axes = figure.subplots()
    axes.set(xlabel=xlabel, ylabel=ylabel)
    axes.spines[["top", "right"]].set_visible(False)
    return figure, axes


def _roc(scores: Sequence[Score]) -> Figure:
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


def roc_of(score: Score, name: str) -> np.ndarray | None:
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


def _scatter(scores: Sequence[Score]) -> Figure:
    figure, axes = _panel("Target", "Predicted")
    for score in scores:
        axes.scatter(score.targets, score.scores[:, 0], s=10, alpha=0.6, linewidths=0)
    axes.axline((float(scores[0].targets[0]),) * 2, slope=1, color="0.5", linestyle="--")
    return figure


def _learning_curve(results: Sequence[Result], metric: str, unit: str, is_model: bool) -> Figure:
    figure, axes = _panel(f"{'Calibration' if is_model else 'Training'} {unit}", metric)
    curves = [result.curve for result in results if result.curve]
    mean = curves[0] if len(curves) == 1 else mean_curve(results)
    for curve in curves:
        axes.plot(list(curve), list(curve.values()), ".-", color="0.8", linewidth=0.7)
    axes.plot(list(mean), list(mean.values()), "o-", linewidth=2)
    axes.axhline(0.5 if metric == "AUROC" else 0, color="0.5", linestyle="--", linewidth=1)
    axes.set_xscale("symlog", linthresh=10, linscale=0.3)
    ticks = max(curves, key=len)
    axes.set_xticks(list(ticks), map(str, ticks))
    axes.xaxis.set_minor_locator(NullLocator())
    axes.set_xlim(0.85 * min(map(min, curves)) or -2, 1.2 * max(map(max, curves)) or 10)
    axes.set_ylim(top=1.02)
    return figure
