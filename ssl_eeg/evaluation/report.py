"""The folder that `evaluate` writes: tables, pictures, and one page that holds them all."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from logging.handlers import BufferingHandler
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ssl_eeg.data.diagnostics.plots import draw
from ssl_eeg.data.diagnostics.summary import signal_warnings
from ssl_eeg.data.trials import UNLABELLED, Trials
from ssl_eeg.evaluation import plots
from ssl_eeg.evaluation.agreement import agreement, errors
from ssl_eeg.evaluation.results import Study
from ssl_eeg.evaluation.verdict import is_above_chance, judge, next_steps
from ssl_eeg.outputs import atomic, write_csv
from ssl_eeg.reporting.figures import (
    MAX_TIME_COURSES,
    TimeCourse,
    are_sleep_stages,
    class_spectra,
    confusion_matrix,
    state_order,
    time_courses,
)
from ssl_eeg.reporting.page import plot_style, write_page
from ssl_eeg.tasks import Task
from ssl_eeg.text import listed

PAGE = "report.html"
_LOUD = 4  # times the median trial's range
_MAX_FAULTS = 30  # lines on the page


@dataclass(frozen=True, eq=False)
class Evaluation:
    verdict: str  # whether the score is better than chance, in plain words and with its figures
    above_chance: bool
    results: pd.DataFrame  # as in results.csv
    learning_curve: pd.DataFrame  # as in learning-curve.csv
    next_steps: list[str]
    report: Path
    pooled: dict[str, float]  # over all subjects: kappa and balanced_accuracy, or r2 and mae
    confusion: pd.DataFrame | None  # as in confusion.csv; None for numbers

    def __str__(self) -> str:
        steps = "\n".join(f"- {step}" for step in self.next_steps)
        return f"{self.verdict}\n\nWhat to try next:\n{steps}\n\nReport: {self.report}"


@contextmanager
def recorded_warnings() -> Iterator[list[logging.LogRecord]]:
    """What reading warns of, such as interpolated channels, which the trials do not record."""
    reader, handler = logging.getLogger("ssl_eeg.data"), BufferingHandler(capacity=10**6)
    handler.setLevel(logging.WARNING)
    # Python prints a warning by itself only while a logger has no handler at all.
    fallback = [] if reader.hasHandlers() or not logging.lastResort else [logging.lastResort]
    for added in (handler, *fallback):
        reader.addHandler(added)
    try:
        yield handler.buffer
    finally:
        for added in (handler, *fallback):
            reader.removeHandler(added)


def write_evaluation(
    study: Study,
    trial_sets: Sequence[Trials],
    out: Path,
    *,
    name: str,
    reading_warnings: Sequence[str],
) -> Evaluation:
    """`name` is the checkpoint's. `trial_sets` still hold the trials that cannot be used."""
    task, verdict, metric = study.task, judge(study), study.scores[0].metric
    faults = [line for trials in trial_sets for line in _faults(trials)]
    steps = list(next_steps(study, has_faults=bool(faults)))
    rows = [result.row(task) for result in study.results]
    unit = "subjects" if task.per_subject else "trials"
    points = [
        {"dataset": result.dataset, "subject": result.subject, unit: size, metric.lower(): value}
        for result in study.results
        for size, value in result.curve.items()
    ]
    courses, confusion = _courses(study), None
    if task.regression:
        pooled = errors(study.answers)
    else:
        agreed = agreement(study.answers, cross_validated=not study.is_model)
        pooled = {"balanced_accuracy": agreed.balanced_accuracy, "kappa": agreed.kappa}
        order = state_order(list(agreed.confusion), [course for _, course in courses])
        confusion = agreed.confusion.loc[order, order]
    datasets = list(dict.fromkeys(trials.dataset for trials in trial_sets))
    with atomic(out) as draft, plot_style():
        draft.mkdir()
        write_csv(draft / "results.csv", rows)
        write_csv(draft / "learning-curve.csv", points)
        if task.per_subject:
            write_csv(draft / "subjects.csv", study.results[0].subjects)
        if confusion is not None:
            counts = confusion.rename_axis(columns="predicted").stack().rename("count")
            write_csv(draft / "confusion.csv", counts.reset_index().to_dict("records"))
        if courses:
            write_csv(draft / "time-course.csv", _course_rows(courses))
        if not study.lasting:
            draw(_to_average(trial_sets, task), draft)
        for stem, figure in _figures(study, trial_sets, confusion, [c for _, c in courses]):
            figure.savefig(draft / f"{stem}.png", dpi=140)
        write_page(
            draft / PAGE,
            "evaluation.html",
            name=name,
            datasets=datasets,
            study=study,
            metric=metric,
            verdict=verdict,
            rows=rows,
            pooled=pooled,
            is_sleep=confusion is not None and are_sleep_stages(list(confusion)),
            n_more_courses=len(courses[MAX_TIME_COURSES:]),
            n_curves=sum(len(result.curve) > 1 for result in study.results),
            n_trials=sum(map(len, trial_sets)),
            n_unusable=sum(int((~trials.usable).sum()) for trials in trial_sets),
            faults=faults[:_MAX_FAULTS],
            n_more_faults=len(faults[_MAX_FAULTS:]),
            reading_warnings=reading_warnings,
            steps=steps,
            pictures={file.stem: file for file in draft.glob("*.png")},
        )
    tables = pd.DataFrame(rows), pd.DataFrame(points)
    return Evaluation(
        str(verdict), is_above_chance(study), *tables, steps, out / PAGE, pooled, confusion
    )


def _figures(
    study: Study,
    trial_sets: Sequence[Trials],
    confusion: pd.DataFrame | None,
    courses: Sequence[TimeCourse],
) -> Iterator[tuple[str, Figure]]:
    """Each with the name of its file."""
    classes = [] if confusion is None else list(confusion)
    if study.task.regression:
        yield "predictions", plots.scatter(study.scores)
    else:
        yield "roc", plots.roc(study.scores)
    yield "learning-curve", plots.learning_curve(study)
    if study.lasting:
        shown = _to_average(trial_sets, study.task) if study.task.regression else trial_sets
        yield "class-spectra", class_spectra(shown, classes)
    if study.lasting and confusion is not None:
        yield "confusion", confusion_matrix(confusion.to_numpy(), classes, classes)
    if courses:
        yield "time-course", time_courses(courses, classes)


def _courses(study: Study) -> list[tuple[Trials, TimeCourse]]:
    """Of each file whose states can change."""
    found = []
    for answers in study.answers:
        sample = answers.sample
        for trials, own in sample.by_file() if sample.has_sequences else ():
            title = trials.subject if len(sample.sources) == 1 else Path(trials.file).name
            onsets = trials.onsets[sample.rows[own]]
            course = TimeCourse(title, onsets, answers.truth[own], answers.predicted[own])
            found.append((trials, course))
    return found


def _course_rows(courses: Sequence[tuple[Trials, TimeCourse]]) -> Iterator[dict[str, object]]:
    for trials, course in courses:
        source = {"dataset": trials.dataset, "subject": trials.subject, "file": trials.file}
        for row in zip(course.onsets, course.truth, course.predicted, strict=True):
            yield source | dict(zip(("onset", "true", "predicted"), row, strict=True))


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
