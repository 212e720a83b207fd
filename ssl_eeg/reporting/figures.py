"""Figures that several reports show. Call these inside `plot_style`, or from a template."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.signal import welch

from ssl_eeg.data.trials import UNLABELLED, Trials

BLUE, GREY = "#0b62b0", "#999999"
MAX_TIME_COURSES = 8  # recordings in one figure

_MAX_LABEL_LENGTH = 28
_MAX_CLASSES = 10
_MAX_SPECTRA = 60  # trials of each class and file
_MAX_HERTZ = 45
_GAP = 1.5  # times the usual step between windows
# A hypnogram's rows, from the top.
_STAGES = ("w|wake|awake", "r|rem", "[ns]?1", "[ns]?2", "[ns]?3|sws|[ns]?3.[ns]?4", "[ns]?4")


@dataclass(frozen=True, eq=False)
class TimeCourse:
    """The scored windows of one recording. Arrays are (window,)."""

    title: str
    onsets: np.ndarray  # seconds, or NaN if unknown
    truth: np.ndarray  # class names, or numbers
    predicted: np.ndarray


def panel(width: float, height: float) -> tuple[Figure, Axes]:
    figure = Figure((width, height), layout="constrained")
    return figure, figure.subplots()


def short_label(name: str, most: int = _MAX_LABEL_LENGTH) -> str:
    """A user's text, fit for an axis."""
    name = "".join(letter if letter.isprintable() else "?" for letter in name)
    return name if len(name) <= most else name[: most - 1] + "…"


def are_sleep_stages(classes: Sequence[str]) -> bool:
    ranks = [_stage(name) for name in classes]
    return len(classes) > 2 and None not in ranks and not all(map(str.isdigit, classes))


def state_order(classes: Sequence[str], courses: Sequence[TimeCourse] = ()) -> list[str]:
    """Sleep stages as a hypnogram has them. Other states lie beside those that they pass into.

    That order is the Fiedler vector of the transitions (Atkins et al. 1998).
    """
    if are_sleep_stages(classes):
        return sorted(classes, key=lambda name: _stage(name) or 0)
    links = np.zeros((len(classes), len(classes)))
    for course in courses:
        truth = (course.truth[:, None] == np.array(classes)).astype(float)
        links += truth[:-1].T @ truth[1:] + truth[1:].T @ truth[:-1]
    if len(classes) < 3 or not links.any():
        return list(classes)
    fiedler = np.linalg.eigh(np.diag(links.sum(axis=0)) - links)[1][:, 1]
    order = [classes[index] for index in np.argsort(fiedler)]
    return min(order, order[::-1])


def confusion_matrix(
    counts: np.ndarray, classes: Sequence[str], order: Sequence[str] | None = None
) -> Figure:
    """(true, predicted) counts, shaded by their share of each true class."""
    order = order or state_order(classes)
    rows = [list(classes).index(name) for name in order]
    counts = np.asarray(counts)[np.ix_(rows, rows)]
    shares = counts / counts.sum(axis=1, keepdims=True).clip(min=1e-12)
    side = min(1.6 + 0.55 * len(rows), 9)
    figure, axes = panel(side, side)
    axes.pcolormesh(shares, cmap="Blues", vmin=0, vmax=1)
    for (row, column), share in np.ndenumerate(shares) if len(rows) <= _MAX_CLASSES else ():
        text, colour = f"{share:.0%}\n{counts[row, column]:,.0f}", "w" if share > 0.6 else "k"
        axes.text(column + 0.5, row + 0.5, text, c=colour, ha="center", va="center", size=8)
    middles, names = np.arange(len(rows)) + 0.5, list(map(short_label, order))
    slanted = max(map(len, names)) > 7
    axes.set_xticks(middles, names, rotation=40 * slanted, ha="right" if slanted else "center")
    axes.set_yticks(middles, names)
    axes.set(xlabel="Predicted", ylabel="True", aspect="equal", ylim=(len(rows), 0))
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    return figure


def time_courses(courses: Sequence[TimeCourse], classes: Sequence[str] = ()) -> Figure:
    """The first recordings' predictions beside the truth. Without `classes` they are numbers."""
    order, courses = state_order(classes, courses), courses[:MAX_TIME_COURSES]
    height = min(0.7 + 0.22 * len(order), 4) if order else 1.6
    figure = Figure((10, 0.6 + height * len(courses)), layout="constrained")
    panels = figure.subplots(len(courses), squeeze=False, sharey=True)[:, 0]
    timed = all(np.isfinite(course.onsets).all() for course in courses)
    longest = max(np.ptp(course.onsets) for course in courses) if timed else 0
    seconds, unit = (3600, "Hours") if longest > 3 * 3600 else (60, "Minutes")
    for axes, course in zip(panels, courses, strict=True):
        times = course.onsets / seconds if timed else np.arange(len(course.truth))
        step = np.median(np.diff(times)) if len(times) > 1 else 1
        # A window's line runs on to the next window, unless a gap lies between them.
        ends = np.where(np.diff(times, append=np.inf) > _GAP * step)[0]
        after = np.repeat(ends + 1, 2)
        times = np.insert(times.astype(float), after, np.repeat(times[ends] + step, 2))
        for values, colour, width in ((course.truth, "#c3cad1", 4), (course.predicted, BLUE, 1)):
            if order:
                values = (values[:, None] == np.array(order)).argmax(axis=1)
            closing = np.c_[values[ends], np.full(len(ends), np.nan)].ravel()
            values = np.insert(values.astype(float), after, closing)
            axes.plot(times, values, color=colour, linewidth=width, drawstyle="steps-post")
        axes.set_title(short_label(course.title), loc="left", size=9)
        axes.margins(x=0.005)
    if order:
        panels[0].set_yticks(range(len(order)), map(short_label, order))
        panels[0].set_ylim(len(order) - 0.6, -0.4)
    panels[-1].set_xlabel(f"{unit} from the start of the recording" if timed else "Window")
    names = ["True", "Predicted"]
    figure.legend(panels[0].lines, names, loc="outside upper right", ncols=2, frameon=False)
    return figure


def class_spectra(trial_sets: Sequence[Trials], order: Sequence[str] | None = None) -> Figure:
    """Each class's power over all channels: the median and the quartiles of its usable trials."""
    hertz, spectra = class_decibels(trial_sets)
    names = [name for name in order or state_order(sorted(spectra)) if name in spectra]
    figure, axes = panel(5.4, 3.6)
    for name in names[:_MAX_CLASSES]:
        low, median, high = np.percentile(spectra[name], [25, 50, 75], axis=0)
        (line,) = axes.plot(hertz, median, linewidth=1.4)
        axes.fill_between(hertz, low, high, color=line.get_color(), alpha=0.12, linewidth=0)
    axes.legend(axes.lines, map(short_label, names[:_MAX_CLASSES]), frameon=False)
    axes.set(xlabel="Hz", ylabel="Power (dB re 1 µV²/Hz)", xlim=(0, hertz[-1]))
    return figure


def class_decibels(trial_sets: Sequence[Trials]) -> tuple[np.ndarray, dict[str, list[np.ndarray]]]:
    """(frequency,) Hz, and for each class the (frequency,) power of some of its trials."""
    layouts = [trials.layout for trials in trial_sets]
    seconds = min(2, *(layout.n_samples / layout.rate for layout in layouts))
    top = min(_MAX_HERTZ, *(0.45 * layout.rate for layout in layouts))
    hertz = np.linspace(min(1 / seconds, top / 2), top, 90)
    spectra: dict[str, list[np.ndarray]] = {}
    for trials in trial_sets:
        for name in set(trials.labels[trials.usable].tolist()) - {UNLABELLED}:
            rows, rate = np.flatnonzero(trials.usable & (trials.labels == name)), trials.layout.rate
            signal = trials.signal[rows[:: len(rows) // _MAX_SPECTRA + 1]]
            own, power = welch(signal, rate, nperseg=round(seconds * rate))
            decibels = 10 * np.log10(power.mean(axis=1) + 1e-20)
            spectra.setdefault(name, []).extend(np.interp(hertz, own, row) for row in decibels)
    return hertz, spectra


def _stage(name: str) -> int | None:
    name = re.sub(r"sleep|stage|[\s_]", "", name.lower())
    return next((rank for rank, names in enumerate(_STAGES) if re.fullmatch(names, name)), None)
