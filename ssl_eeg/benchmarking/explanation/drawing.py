"""Maps over channels, drawn as images and on the scalp."""

from collections.abc import Mapping, Sequence

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Polygon

from ssl_eeg.benchmarking.explanation.finding import peak
from ssl_eeg.data.recording import Layout

_COLOURS = "RdBu_r"
_WINDOWS = 14
_MOST_NAMES = 20
_FEWEST_TO_INTERPOLATE = 8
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
    front_first = np.argsort(-_flat_positions(layout)[:, 1], kind="stable")
    half = 500 / layout.rate
    image = axes.imshow(
        values[front_first],
        cmap=_COLOURS,
        norm=_norm(values),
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
    points, norm = _flat_positions(layout), _norm(values)
    spread = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    # Between a few electrodes, or off a single line of them, colour would be invention.
    dense = (
        len(np.unique(points, axis=0)) == len(points) >= _FEWEST_TO_INTERPOLATE
        and spread[1] > 0.2 * spread[0]
    )
    for axes, column, title in zip(row, values.T, titles, strict=True):
        if dense:
            mne.viz.plot_topomap(
                column,
                points,
                axes=axes,
                cmap=_COLOURS,
                cnorm=norm,
                sphere=1.0,
                show=False,
                contours=0,
                sensors=False,
                extrapolate="local",
            )
        else:
            axes.add_patch(Circle((0, 0), 1, fill=False))
            axes.add_patch(
                Polygon([(-0.15, 0.99), (0, 1.15), (0.15, 0.99)], closed=False, fill=False)
            )
            axes.scatter(*points.T, 70, column, cmap=_COLOURS, norm=norm, edgecolors="0.4")
            axes.set(xlim=(-1.3, 1.3), ylim=(-1.3, 1.3), aspect="equal")
            axes.set_axis_off()
        axes.set_title(title, fontsize=9)
    row[0].figure.colorbar(
        ScalarMappable(norm, _COLOURS), ax=list(row), label=quantity, shrink=0.7, pad=0.01
    )


def _flat_positions(layout: Layout) -> np.ndarray:
    """(channel, 2) seen from above, with the sphere's equator at radius one."""
    x, y, z = np.asarray(layout.positions).T
    radius, angle = np.arccos(z.clip(-1, 1)) / (np.pi / 2), np.arctan2(y, x)
    return np.stack([radius * np.cos(angle), radius * np.sin(angle)], axis=1)


def _norm(values: np.ndarray) -> CenteredNorm:
    return CenteredNorm(halfrange=float(np.abs(values).max()) or 1.0)
