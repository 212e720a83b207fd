"""Pictures of a data set's trials: class averages, ERP images, spectra and scalp maps."""

from collections.abc import Sequence
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import Circle
from scipy.ndimage import uniform_filter1d
from scipy.signal import welch

from ssl_eeg.data.montage.interpolation import channel_matrix, common_layout, to_layout
from ssl_eeg.data.trials import Layout, Trials

Classes = dict[str, np.ndarray]  # name: (trial or subject, channel, sample) µV

_MAX_CLASSES, _MAX_CHANNELS, _N_MAPS = 10, 6, 7
_RIM, _NEAR = np.radians(115), np.cos(np.radians(35))  # from the vertex; from an electrode
_TIME = "Seconds from the event"


def draw(trial_sets: Sequence[Trials], folder: Path, prefix: str = "") -> list[str]:
    """Write the pictures of one data set's usable trials, and return their file names."""
    layout = common_layout(trial_sets)
    usable = [to_layout(trials.take(trials.usable), layout) for trials in trial_sets]
    signal = np.concatenate([trials.signal for trials in usable])
    before = layout.times < 0
    baseline = before if 2 <= before.sum() < len(before) else np.ones_like(before)
    signal -= signal[..., baseline].mean(axis=-1, keepdims=True)
    labels = np.concatenate([trials.labels for trials in usable])
    names, counts = np.unique(labels, return_counts=True)
    commonest = names[np.sort(np.argsort(-counts, kind="stable")[:_MAX_CLASSES])]
    people = np.repeat([trials.subject for trials in usable], list(map(len, usable)))
    several = len(set(people)) >= 3
    by_class, units = {}, {}
    for label in commonest:
        name, own = str(label) or "unlabelled", labels == label
        by_class[name] = units[name] = signal[own]
        if several:  # each person counts once, or one with many errors would be the error class
            units[name] = np.array(
                [signal[own & (people == p)].mean(0) for p in np.unique(people[own])]
            )
    ranking = _rank_channels(units)
    with matplotlib.rc_context({"text.parse_math": False, "font.size": 9}):
        figures = {
            "averages": _averages(units, layout, ranking, "subjects" if several else "trials"),
            "erp-images": _erp_images(by_class, layout, ranking[0]),
            "spectra": _spectra(by_class, layout),
            "scalp-maps": _scalp_maps(units, layout),
        }
        for name, figure in figures.items():
            figure.suptitle(f"{trial_sets[0].dataset}: {figure.get_suptitle()}")
            figure.savefig(folder / f"{prefix}{name}.png", dpi=110)
    return [f"{prefix}{name}.png" for name in figures]


def _rank_channels(classes: Classes) -> np.ndarray:
    """Channels by the distance between the class means, relative to the spread within classes."""
    means = np.array([trials.mean(axis=0) for trials in classes.values()])
    between = means.std(axis=0) if len(means) > 1 else np.abs(means[0])
    spread = np.mean([trials.std(axis=0) for trials in classes.values()], axis=0)
    return np.argsort(-(between / (spread + spread.mean() + 1e-12)).max(axis=1))


def _grid(
    rows: int, columns: int, size: tuple[float, float], **shared: bool
) -> tuple[Figure, np.ndarray]:
    figure = Figure((size[0] * columns + 1.5, size[1] * rows + 0.9), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **shared)  # type: ignore[call-overload]


def _averages(classes: Classes, layout: Layout, ranking: np.ndarray, over: str) -> Figure:
    rows = np.sort(ranking[:_MAX_CHANNELS])
    columns = min(len(rows), 3)
    figure, axes = _grid(-(-len(rows) // columns), columns, (3.6, 2.6), sharex=True, sharey=True)
    for axis, row in zip(axes.flat, rows, strict=False):
        lines = []
        for trials in classes.values():
            mean, error = (
                trials[:, row].mean(axis=0),
                trials[:, row].std(axis=0) / len(trials) ** 0.5,
            )
            lines += axis.plot(layout.times, mean, linewidth=1.2)
            axis.fill_between(layout.times, mean - error, mean + error, alpha=0.25, linewidth=0)
        axis.axhline(0, color="0.7", linewidth=0.6)
        axis.set(title=layout.channels[row], xlim=(layout.tmin, layout.tmax))
    for axis in axes.flat[len(rows) :]:
        axis.set_visible(False)
    named = [f"{name} ({len(trials)})" for name, trials in classes.items()]
    figure.legend(lines, named, loc="outside right center")
    figure.supxlabel(_TIME)
    figure.supylabel("µV")
    figure.suptitle(f"class averages, ± standard error over {over}")
    return figure


def _erp_images(classes: Classes, layout: Layout, row: int) -> Figure:
    columns = min(len(classes), 5)
    figure, axes = _grid(-(-len(classes) // columns), columns, (3.2, 3.4))
    images = [
        uniform_filter1d(trials[:, row], len(trials) // 40 + 1, axis=0)
        for trials in classes.values()
    ]
    limit = np.percentile(np.abs(np.concatenate(images)), 99) or 1
    for axis, name, image in zip(axes.flat, classes, images, strict=False):
        extent = (layout.tmin, layout.tmax, 0, len(image))
        shown = axis.imshow(
            image, "RdBu_r", aspect="auto", origin="lower", extent=extent, vmin=-limit, vmax=limit
        )
        axis.set_title(name)
    for axis in axes.flat[len(classes) :]:
        axis.set_visible(False)
    figure.colorbar(shown, ax=axes, label="µV")
    figure.supxlabel(_TIME)
    figure.supylabel("Trial")
    figure.suptitle(f"trials at {layout.channels[row]}, smoothed over neighbours")
    return figure


def _spectra(classes: Classes, layout: Layout) -> Figure:
    figure, ((by_class, by_channel),) = _grid(1, 2, (4.4, 3.4), sharey=True)
    length = min(layout.n_samples, round(2 * layout.rate))
    powers = []
    for trials in classes.values():
        hertz, power = welch(trials[:: len(trials) // 500 + 1], layout.rate, nperseg=length)
        powers.append(power.mean(axis=0))
    shown = (hertz > 0) & (hertz <= 100) if hertz[1] < 50 else hertz > 0
    power = np.array(powers)[..., shown] + 1e-12
    lines = by_class.plot(hertz[shown], 10 * np.log10(power.mean(axis=1)).T, linewidth=1.2)
    by_class.legend(lines, list(classes))
    by_class.set(title="Each class", xlabel="Hz", ylabel="dB re 1 µV²/Hz")
    by_channel.plot(hertz[shown], 10 * np.log10(power.mean(axis=0)).T, color="0.3", linewidth=0.5)
    by_channel.set(title="Each channel", xlabel="Hz")
    figure.suptitle("power spectra")
    return figure


def _scalp_maps(classes: Classes, layout: Layout) -> Figure:
    means = {name: trials.mean(axis=0) for name, trials in classes.items()}
    if len(means) == 2:
        one, other = means
        means[f"{one} − {other}"] = means[one] - means[other]
    after = np.flatnonzero(layout.times >= 0)
    samples = after if len(after) >= _N_MAPS else np.arange(layout.n_samples)
    spans = np.array_split(samples, min(_N_MAPS, len(samples)))
    maps = np.array([[mean[:, span].mean(axis=1) for span in spans] for mean in means.values()])
    limit = np.abs(maps).max() or 1
    figure, axes = _grid(len(means), len(spans), (1.4, 1.5))
    for (row, column), axis in np.ndenumerate(axes):
        shown = scalp(axis, maps[row, column], np.array(layout.positions), limit)
        times = layout.times[spans[column]]
        axis.set_title(f"{times[0]:.2f}–{times[-1]:.2f} s" if row == 0 else "")
        axis.set_ylabel(list(means)[row] if column == 0 else "")
    figure.colorbar(shown, ax=axes, label="µV", shrink=0.7)
    figure.suptitle("class averages on the scalp")
    return figure


def scalp(axis: Axes, values: np.ndarray, positions: np.ndarray, limit: float) -> AxesImage:
    """(channel,) values seen from above, nose up. Blank where no electrode is near."""
    x, y = np.meshgrid(*[np.linspace(-1, 1, 81)] * 2)
    down, around = np.hypot(x, y) * _RIM, np.arctan2(x, y)
    ring = np.sin(down)
    points = np.stack([ring * np.sin(around), ring * np.cos(around), np.cos(down)], axis=-1)
    image = (channel_matrix(positions, points.reshape(-1, 3)) @ values).reshape(x.shape)
    image = image.clip(values.min(), values.max())  # a spline overshoots beyond the cap
    image[(down > _RIM) | ((points @ positions.T).max(axis=-1) < _NEAR)] = np.nan
    shown = axis.imshow(
        image, "RdBu_r", origin="lower", extent=(-1, 1, -1, 1), vmin=-limit, vmax=limit
    )
    radius = np.arccos(positions[:, 2].clip(-1, 1)) / _RIM
    angle = np.arctan2(positions[:, 0], positions[:, 1])
    axis.plot(radius * np.sin(angle), radius * np.cos(angle), "k.", markersize=1.5)
    axis.add_patch(Circle((0, 0), 1, fill=False))
    axis.plot([-0.15, 0, 0.15], [0.99, 1.13, 0.99], "k", linewidth=1)
    axis.set(xlim=(-1.15, 1.15), ylim=(-1.1, 1.2), xticks=[], yticks=[], frame_on=False)
    return shown
