"""Thinning the common classes of a training set."""

from collections.abc import Sequence

import numpy as np

from ssl_eeg.data.trials import Trials
from ssl_eeg.methods.base import labels_of, pick


def undersample(recordings: Sequence[Trials], ratio: float, seed: int) -> list[Trials]:
    """A random choice, in the same order, with no class over `ratio` times the rarest."""
    labels, random = labels_of(recordings), np.random.default_rng(seed)
    names, counts = np.unique(labels, return_counts=True)
    keep = np.zeros(len(labels), bool)
    for name in names:
        keep[random.permutation(np.flatnonzero(labels == name))[: round(ratio * counts.min())]] = (
            True
        )
    return pick(recordings, keep)
