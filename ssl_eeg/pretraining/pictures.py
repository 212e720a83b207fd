"""The loss over the run, and one trial as the objective reconstructs it."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ssl_eeg.data.trials import Layout
from ssl_eeg.pretraining.objective import Reconstruction
from ssl_eeg.pretraining.state import Row

MAX_CHANNELS = 6
_BLUE, _ORANGE, _GREY = "#0b62b0", "#b36b00", "#444444"


def draw_loss(rows: Sequence[Row], path: Path) -> None:
    def column(name: str) -> np.ndarray:
        return np.array([row[name] for row in rows], float)

    probed = not np.isnan(column("probe_auroc")).all()
    figure = Figure((6.4, 5.4 if probed else 3.6))
    figure.subplots_adjust(0.12, 0.13, 0.97, 0.96)
    panels = figure.subplots(1 + probed, sharex=True, squeeze=False)[:, 0]
    panels[0].plot(column("step"), column("train_loss"), ".-", color=_BLUE, label="training")
    if not np.isnan(validation := column("validation_loss")).all():
        panels[0].plot(column("step"), validation, ".-", color=_ORANGE, label="held-out subjects")
    panels[0].set_ylabel("Loss")
    panels[0].legend(frameon=False, loc="upper right")
    if probed:
        known = ~np.isnan(column("probe_auroc"))
        panels[1].plot(column("step")[known], column("probe_auroc")[known], ".-", color=_ORANGE)
        panels[1].axhline(0.5, color=_GREY, ls=":", lw=1)
        panels[1].set_ylabel("Probe AUROC")
    panels[-1].set_xlabel("Step")
    figure.savefig(path, format="png", dpi=110)


def draw_reconstruction(example: Reconstruction, layout: Layout, path: Path) -> None:
    """The batch's first trial, on a few channels from the front of the head to the back."""
    target, output = (part[0].float().cpu().numpy() for part in (example.target, example.output))
    hidden = None if example.hidden is None else example.hidden[0].cpu().numpy() > 0
    frontmost = np.argsort(-np.array(layout.positions)[:, 1], kind="stable")
    shown = frontmost[np.linspace(0, len(frontmost) - 1, min(MAX_CHANNELS, len(target)), dtype=int)]
    gap = 1.1 * np.ptp(target[shown], axis=1).max() or 1.0
    figure = Figure((6.4, 2.0 + 0.6 * len(shown)))
    axes = figure.add_axes(
        (0.12, 0.55 / figure.get_figheight(), 0.85, 1 - 1 / figure.get_figheight())
    )
    levels = -gap * np.arange(len(shown))
    for level, channel in zip(levels, shown, strict=True):
        shift = level - target[channel].mean()
        axes.plot(layout.times, target[channel] + shift, color=_GREY, lw=0.9, label="signal")
        axes.plot(layout.times, output[channel] + shift, color=_BLUE, lw=1.3, label="output")
        if hidden is not None:
            band = (level - 0.45 * gap, level + 0.45 * gap)
            axes.fill_between(
                layout.times, *band, hidden[channel], color="#f3e3c8", lw=0, label="masked"
            )
    lines, labels = axes.get_legend_handles_labels()
    key = dict(zip(labels, lines, strict=True))
    figure.legend(key.values(), key, loc="upper center", ncols=3, frameon=False)
    axes.set_yticks(levels, [layout.channels[channel] for channel in shown], parse_math=False)
    axes.set_xlabel("Seconds from the event")
    figure.savefig(path, format="png", dpi=110)
