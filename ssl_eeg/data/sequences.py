"""Which windows follow which. Only onsets decide, so that no label can shape a sequence."""

import numpy as np
from numpy.typing import ArrayLike

from ssl_eeg.data.trials import Layout, Trials

SLACK_SAMPLES = 2.5  # onsets and lengths are rounded apart, and again by resampling


def interval(previous: ArrayLike, onset: ArrayLike, layout: Layout) -> np.ndarray:
    """The seconds from one window's onset to the next one's, or inf if a gap parts them.

    Windows follow each other if they touch or overlap. An onset of NaN follows nothing.
    """
    seconds = np.subtract(onset, previous, dtype=float)
    follows = (seconds > 0) & (seconds <= (layout.n_samples + SLACK_SAMPLES) / layout.rate)
    return np.where(follows, seconds, np.inf)


def intervals(trials: Trials) -> np.ndarray:
    """(usable trial,): the `interval` before each. The first is inf."""
    onsets = trials.onsets[trials.usable]
    return interval(np.append(np.nan, onsets)[:-1], onsets, trials.layout)


def runs(trials: Trials) -> list[np.ndarray]:
    """Indices into `trials`: the usable ones, divided at every gap."""
    return np.split(np.flatnonzero(trials.usable), np.flatnonzero(np.isinf(intervals(trials))))[1:]
