"""Trials that come from no file, such as a stream's or a network's input."""

import numpy as np

from ssl_eeg.data.contents import Contents, Findings
from ssl_eeg.data.cutting import plan_cuts
from ssl_eeg.data.recording import UNLABELLED, Layout, Recording
from ssl_eeg.settings.data import DataSettings


def window_at(rate: float, n_channels: int, data: DataSettings) -> tuple[float, int]:
    """The `tmin` in seconds and the samples of a trial, as a recording at `rate` would be cut."""
    nothing = Contents(np.empty((n_channels, 0)), (), (), rate)
    cuts = plan_cuts(nothing, n_channels, data, "predict", Findings(""))
    return cuts.first / rate, cuts.n_samples


def as_recording(signal: np.ndarray, layout: Layout, name: str) -> Recording:
    """One person's usable (trial, channel, sample), with no labels or fingerprints yet."""
    n = len(signal)
    labels, problems = np.full(n, UNLABELLED), np.full(n, "")
    return Recording(
        signal, layout, labels, problems, np.arange(n), np.zeros(n, np.uint64), "", "", "", name
    )
