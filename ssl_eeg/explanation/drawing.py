"""Maps over channels, drawn as images and on the scalp."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ssl_eeg.data.diagnostics.plots import scalp
from ssl_eeg.data.trials import Layout
from ssl_eeg.explanation.finding import peak

_WINDOWS = 14
_MOST_NAMES = 20
_SIDE = "side"


def over_time(
    maps: Mapping[str, np.ndarray],
    layout: Layout,
    quantity: str,
    significant: Mapping[str, np.ndarray] | None = None,
) -> Figure:
    """For each class's (channel, sample): an image, a side panel, and scalps window by window.

    The side panel holds the strongest channel's values, unless `significant` marks are given:
    then it is left for the caller.
    """
    figure = Figure(figsize=(12, 5.4 * len(maps)), layout="constrained")
    windows = np.array_split(np.arange(layout.n_samples), min(_WINDOWS, layout.n_samples))
    middles = [f"{1000 * layout.times[each].mean():.0f} ms" for each in windows]
    for (name, values), part in zip(
        maps.items(), figure.subfigures(len(maps), squeeze=False).flat, strict=True
    ):
        part.suptitle(name, fontweight="bold")
        above, below = part.subfigures(2, height_ratios=(3, 1))
        image, side = above.subplots(1, 2, width_ratios=(3, 2))
        side.set_label(_SIDE)
        _image(image, values, layout, quantity, significant[name] if significant else None)
        if not significant:
            channel = peak(values)[0]
            waveforms(side, layout, channel, {quantity: values[channel]})
        means = np.stack([values[:, each].mean(axis=1) for each in windows], axis=1)
        _scalps(below.subplots(1, len(windows), squeeze=False)[0], means, layout, middles, quantity)
    return figure


def side_panels(figure: Figure) -> list[Axes]:
    return [axes for axes in figure.axes if axes.get_label() == _SIDE]


def over_bands(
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


def waveforms(
    axes: Axes,
    layout: Layout,
    channel: int,
    curves: Mapping[str, np.ndarray],
    marked: np.ndarray | None = None,
) -> None:
    ms = 1000 * layout.times
    lines = [axes.plot(ms, curve)[0] for curve in curves.values()]
    if marked is not None:
        foot = np.full(marked.sum(), 0.02)
        axes.plot(ms[marked], foot, "ks", markersize=3, transform=axes.get_xaxis_transform())
    axes.axhline(0, color="0.8", zorder=0)
    axes.set(title=layout.channels[channel], xlabel="ms from the event")
    axes.legend(lines, list(curves), frameon=False)


def _image(
    axes: Axes, values: np.ndarray, layout: Layout, quantity: str, significant: np.ndarray | None
) -> None:

    front_first = np.argsort(-np.asarray(layout.positions)[:, 1], kind="stable")
    half = 500 / layout.rate
    image = axes.imshow(
        values[front_first],
        cmap="RdBu_r",
        vmin=-_limit(values),
        vmax=_limit(values),
        alpha=None if significant is None else np.where(significant[front_first], 1, 0.25),
        aspect="auto",
        interpolation="nearest",
        extent=(1000 * layout.tmin - half, 1000 * layout.tmax + half, len(values) - 0.5, -0.5),
    )
    rows = range(0, len(values), -(-len(values) // _MOST_NAMES))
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
