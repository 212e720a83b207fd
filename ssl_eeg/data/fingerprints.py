"""A number for each trial that follows its content through renaming, scaling and re-saving."""

from hashlib import blake2b

import numpy as np

SECONDS = 0.5  # from the event: a stretch that nearly every choice of window holds
_BINS = 32


def fingerprints(signal: np.ndarray) -> np.ndarray:
    """(trial,) uint64 for (trial, channel, sample).

    What is hashed is the order of 32 stretches of time by how much the signal moves in them.
    That ignores scale, offset and the order of channels, and rounding rarely changes it, while
    the 32! orders leave unrelated trials no real chance to agree.
    """
    result = np.zeros(len(signal), np.uint64)
    n_steps = signal.shape[-1] - 1
    edges = np.linspace(0, n_steps, min(_BINS, n_steps), endpoint=False).astype(int)
    # Integer samples can tie exactly, and rounding would then decide the order.
    tie_break = 1 + np.arange(len(edges)) * np.pi * 1e-4
    for start in range(0, len(signal), 256):
        with np.errstate(invalid="ignore"):
            steps = np.abs(np.diff(signal[start : start + 256].astype(np.float64)))
        movement = np.where(np.isfinite(steps), steps, 0).sum(axis=1)
        bins = np.add.reduceat(movement, edges, axis=1) / np.diff(edges, append=n_steps)
        orders = np.argsort(bins * tie_break, axis=1, kind="stable").astype(np.uint8)
        for trial, order in enumerate(orders, start):
            result[trial] = int.from_bytes(blake2b(order, digest_size=8).digest(), "little")
    return result
