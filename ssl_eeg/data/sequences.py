"""Which windows follow which. Only onsets decide, so that no label can shape a sequence."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ssl_eeg.data.trials import UNLABELLED, Layout, Trials
from ssl_eeg.settings.data import DataSettings

SLACK_SAMPLES = 2.5  # onsets and lengths are rounded apart, and again by resampling
MIN_WINDOW = 2.0  # seconds; shorter epochs are taken for trials at events
LONG_WINDOW = 10.0  # seconds; no trial at an event lasts this long
MAX_CHANGES = 0.25  # of the label changes that a random order would have, for labels to last


def interval(previous: ArrayLike, onset: ArrayLike, layout: Layout) -> np.ndarray:
    """The seconds from one window's onset to the next one's, or inf if a gap parts them.

    Windows follow each other if they touch or overlap. An onset of NaN follows nothing.
    """
    seconds = np.subtract(onset, previous, dtype=float)
    follows = (seconds > 0) & (seconds <= (layout.n_samples + SLACK_SAMPLES) / layout.rate)
    return np.where(follows, seconds, np.inf)


def window_step(data: DataSettings, layout: Layout) -> float:
    """The seconds between windows that bear no onsets, and are taken to follow each other."""
    return data.step or layout.n_samples / layout.rate


def intervals(trials: Trials) -> np.ndarray:
    """(usable trial,): the `interval` before each. The first is inf."""
    onsets = trials.onsets[trials.usable]
    return interval(np.append(np.nan, onsets)[:-1], onsets, trials.layout)


def runs(trials: Trials) -> list[np.ndarray]:
    """Indices into `trials`: the usable ones, divided at every gap."""
    return np.split(np.flatnonzero(trials.usable), np.flatnonzero(np.isinf(intervals(trials))))[1:]


def neighbourhoods(trials: Trials, seconds: float) -> np.ndarray:
    """(usable trial, 4): two half-open ranges of usable trials, those before each and those after.

    They share no sample with it, and lie at most `seconds` from it. Where the onsets are unknown,
    the trials are taken to follow each other.
    """
    length = trials.layout.n_samples / trials.layout.rate
    onsets, slack = trials.onsets, SLACK_SAMPLES / trials.layout.rate
    if not np.all(np.diff(onsets) > 0) or np.isnan(onsets).any():
        onsets = length * np.arange(len(trials))
    onsets = onsets[trials.usable]
    near, far = max(length - slack, length / 2), length + seconds + slack
    return np.searchsorted(onsets, onsets[:, None] + [-far, -near, near, far])


def lasting_states(trial_sets: Sequence[Trials], window: float | None = None) -> str:
    """Why these are windows of lasting states, as a clause; or "" if they are trials at events.

    `window` is the setting that they were cut with. Files of imagery often give their trials
    onsets that touch, so epochs of a few seconds must also keep their label from one to the next.
    Give it only labels that may be trained on.
    """
    if window:
        return "the recordings are cut into windows"
    layouts = [trials.layout for trials in trial_sets]
    seconds = min(layout.n_samples / layout.rate for layout in layouts)
    if seconds < MIN_WINDOW or min(layout.tmin for layout in layouts) < 0:
        return ""
    if seconds >= LONG_WINDOW:
        return f"the epochs last {seconds:.3g} s and have no baseline"
    steps = np.concatenate([intervals(trials) for trials in trial_sets])
    # Epochs that were made from an array have onsets one sample apart, which mean nothing.
    follows = np.isfinite(steps) & (steps > seconds / 10)
    labels = np.concatenate([trials.labels[trials.usable] for trials in trial_sets])
    if follows.mean() < 0.5 or np.all(labels == UNLABELLED):
        return ""
    changes = np.mean((labels != np.roll(labels, 1))[follows])
    by_chance = 1 - np.sum((np.unique(labels, return_counts=True)[1] / len(labels)) ** 2)
    if changes > MAX_CHANGES * by_chance:
        return ""
    return f"the epochs of {seconds:.3g} s follow each other, and their labels last"
