"""Euclidean alignment: whiten each person's channels, without labels."""

import numpy as np

SHRINKAGE = 0.05


def align(signal: np.ndarray) -> np.ndarray:
    """Whiten one person's (trial, channel, sample) by all of those trials. For training only."""
    centred = signal - signal.mean(axis=-1, keepdims=True)
    return (_whitener(_covariances(centred).mean(axis=0)) @ centred).astype(np.float32)


def align_causally(signal: np.ndarray, history: np.ndarray | None = None) -> np.ndarray:
    """Whiten each of one person's trials by itself, those before it, and any earlier `history`."""
    joined = signal if history is None else np.concatenate([history, signal])
    centred = joined - joined.mean(axis=-1, keepdims=True)
    running = _covariances(centred).cumsum(axis=0) / np.arange(1, len(joined) + 1)[:, None, None]
    return (_whitener(running) @ centred)[len(joined) - len(signal) :].astype(np.float32)


def _covariances(centred: np.ndarray) -> np.ndarray:
    centred = centred.astype(np.float64)
    return centred @ centred.swapaxes(-1, -2) / centred.shape[-1]


def _whitener(covariance: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(covariance)
    values = (1 - SHRINKAGE) * values + SHRINKAGE * values.mean(axis=-1, keepdims=True)
    return vectors / np.sqrt(values)[..., None, :] @ vectors.swapaxes(-1, -2)
