"""Thinning the common classes of a training set."""

from collections.abc import Sequence

import numpy as np

from ssl_eeg.baselines.method import labels_of
from ssl_eeg.data.recording import Recording


def undersample(recordings: Sequence[Recording], ratio: float, seed: int) -> list[Recording]:
    """A random choice, in the same order, with no class over `ratio` times the rarest."""
    labels, random = labels_of(recordings), np.random.default_rng(seed)
    names, counts = np.unique(labels, return_counts=True)
    keep = np.zeros(len(labels), bool)
    for name in names:
        keep[random.permutation(np.flatnonzero(labels == name))[: round(ratio * counts.min())]] = (
            True
        )
    return keep_trials(recordings, keep)


def keep_trials(recordings: Sequence[Recording], keep: np.ndarray) -> list[Recording]:
    """The trials that one mask over all the recordings picks."""
    masks = np.split(keep, np.cumsum([len(each) for each in recordings])[:-1])
    return [each.take(mask) for each, mask in zip(recordings, masks, strict=True) if mask.any()]
