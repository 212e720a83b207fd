"""Thinning the common classes of a training set."""

from collections.abc import Sequence

import numpy as np

from ssl_eeg.baselines.method import labels_of, pick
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
    return pick(recordings, keep)
