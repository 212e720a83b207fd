"""One part of an explanation, and the tables and pictures of its maps over channels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ssl_eeg.data.diagnostics.plots import scalp
from ssl_eeg.data.trials import Layout

_WINDOWS = 14
_MAX_NAMES = 20
_PALE = 0.12  # the opacity of values that are not significant


@dataclass(frozen=True)
class Finding:
    name: str  # of its picture and its table
    title: str
    result: str  # what was found, in a sentence or two
    caption: str  # how it was measured, and how to read it
    figure: Figure
    table: pd.DataFrame


def long_table(
    layout: Layout, name: str, axis: str, steps: object, **values: np.ndarray
) -> pd.DataFrame:
    """One row for each entry of the (channel, step) `values` of the class `name`."""
    index = pd.MultiIndex.from_product(
        [[name], layout.channels, np.asarray(steps)], names=["class", "channel", axis]
    )
    return pd.DataFrame({key: array.ravel() for key, array in values.items()}, index).reset_index()


def peak(values: np.ndarray) -> tuple[int, int]:
    """The row and column of the largest magnitude."""
    row, column = np.unravel_index(np.abs(values).argmax(), values.shape)
    return int(row), int(column)


def plot_over_time(
    maps: Mapping[str, np.ndarray],
    layout: Layout,
    quantity: str,
    significant: Mapping[str, np.ndarray],
) -> tuple[Figure, list[Axes]]:
    """For each class's (channel, sample): an image, and scalps window by window.

    Values that are not `significant` are pale in the image and left off the scalps. The axes
    returned are an empty panel beside each image.
    """
    figure = Figure(figsize=(12, 5.4 * len(maps)), layout="constrained")
    windows = np.array_split(np.arange(layout.n_samples), min(_WINDOWS, layout.n_samples))
    middles = [f"{1000 * layout.times[window].mean():.0f} ms" for window in windows]
    panels = []
    for (name, values), part in zip(
        maps.items(), figure.subfigures(len(maps), squeeze=False).flat, strict=True
    ):
        part.suptitle(name, fontweight="bold")
        above, below = part.subfigures(2, height_ratios=(3, 1))
        image, side = above.subplots(1, 2, width_ratios=(3, 2))
        panels.append(side)
        _image(image, values, layout, quantity, significant[name])
        masked = values * significant[name]
        means = np.stack([masked[:, window].mean(axis=1) for window in windows], axis=1)
        _scalps(below.subplots(1, len(windows), squeeze=False)[0], means, layout, middles, quantity)
    return figure, panels


def plot_over_bands(
    maps: Mapping[str, np.ndarray], layout: Layout, titles: Sequence[str], quantity: str
) -> Figure:
    """For each class's (channel, band): a row of scalps."""
    figure = Figure(figsize=(12, 2.8 * len(maps)), layout="constrained")
    for (name, values), part in zip(
        maps.items(), figure.subfigures(len(maps), squeeze=False).flat, strict=True
    ):
        part.suptitle(name, fontweight="bold")
        _scalps(part.subplots(1, len(titles), squeeze=False)[0], values, layout, titles, quantity)
    return figure


def plot_waveforms(
    axes: Axes,
    layout: Layout,
    channel: int,
    curves: Mapping[str, np.ndarray],
    marked: np.ndarray,
) -> None:
    """The (sample,) curves of one channel, with a black square under each `marked` sample."""
    ms = 1000 * layout.times
    lines = [axes.plot(ms, curve)[0] for curve in curves.values()]
    foot = np.full(marked.sum(), 0.02)
    axes.plot(ms[marked], foot, "ks", markersize=3, transform=axes.get_xaxis_transform())
    axes.axhline(0, color="0.8", zorder=0)
    axes.set(title=layout.channels[channel], xlabel="ms from the event")
    axes.legend(lines, list(curves), frameon=False)


def _image(
    axes: Axes, values: np.ndarray, layout: Layout, quantity: str, significant: np.ndarray
) -> None:
    front_first = np.argsort(-np.asarray(layout.positions)[:, 1], kind="stable")
    half = 500 / layout.rate
    image = axes.imshow(
        values[front_first],
        cmap="RdBu_r",
        vmin=-_limit(values),
        vmax=_limit(values),
        alpha=np.where(significant[front_first], 1, _PALE),
        aspect="auto",
        interpolation="nearest",
        extent=(1000 * layout.tmin - half, 1000 * layout.tmax + half, len(values) - 0.5, -0.5),
    )
    rows = range(0, len(values), -(-len(values) // _MAX_NAMES))
    axes.set_yticks(rows, [layout.channels[front_first[row]] for row in rows], fontsize=8)
    axes.set(xlabel="ms from the event", ylabel="channels, front to back")
    axes.figure.colorbar(image, label=quantity)


def _scalps(
    row: Sequence[Axes], values: np.ndarray, layout: Layout, titles: Sequence[str], quantity: str
) -> None:
    """One head for each column of (channel, column), on one colour scale."""
    for axes, column, title in zip(row, values.T, titles, strict=True):
        image = scalp(axes, column, np.asarray(layout.positions), _limit(values))
        axes.set_title(title, fontsize=9)
    row[0].figure.colorbar(image, ax=list(row), label=quantity, shrink=0.7, pad=0.01)


def _limit(values: np.ndarray) -> float:
    return float(np.abs(values).max()) or 1.0
