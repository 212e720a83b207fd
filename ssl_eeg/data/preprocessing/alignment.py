"""Euclidean alignment: whiten each person's channels, without labels.

Every trial's mean is removed, and the result has about unit variance whatever the input's unit.
An artefact counts as at most `MAX_RELATIVE_POWER` typical trials, so it cannot spoil later ones.
"""

from dataclasses import dataclass

import numpy as np

SHRINKAGE = 0.03  # towards the identity; more while there are few samples for each channel
SAMPLES_PER_CHANNEL = 2.0  # at which the data and the identity count about equally
MAX_RELATIVE_POWER = 4.0  # times the typical power: the most that one trial adds to the covariance
MAX_OUTPUT_POWER = 9.0  # mean square, above which an aligned trial is scaled down to it
MEMORY = 200  # trials; older ones fade, so that the estimate follows a drifting cap
POWER_HISTORY = 63  # trials whose median power sets the scale
TINY = 1e-100


@dataclass
class RunningAlignment:
    """One person's alignment from their trials so far. Its size does not grow."""

    covariance: np.ndarray  # (channel, channel) float64: a sum over trials, in no unit
    weight: float  # how many trials that sum holds
    powers: np.ndarray  # (POWER_HISTORY,) float64: of the latest trials, inf where there is none

    @classmethod
    def start(cls, n_channels: int) -> "RunningAlignment":
        return cls(np.zeros((n_channels, n_channels)), 0.0, np.full(POWER_HISTORY, np.inf))

    def __call__(self, signal: np.ndarray) -> np.ndarray:
        """Take in (trial, channel, sample), and whiten each trial by itself and those before."""
        aligned = np.empty(signal.shape, np.float32)
        for place, trial in enumerate(signal):
            centred = _centred(trial)
            typical = self._absorb(centred)
            whitener = _inverse_root(self.covariance, self.weight * trial.shape[-1])
            aligned[place] = _limited(whitener @ centred / np.sqrt(typical))
        return aligned

    def observe(self, signal: np.ndarray) -> None:
        """Take in (trial, channel, sample) without whitening it."""
        for trial in signal:
            self._absorb(_centred(trial))

    def _absorb(self, centred: np.ndarray) -> float:
        covariance = centred @ centred.T / centred.shape[-1]
        power = np.trace(covariance) / len(covariance) + TINY
        self.powers = np.append(self.powers[1:], power)
        typical = np.sort(self.powers)[(np.isfinite(self.powers).sum() - 1) // 2]
        kept = 1 - 1 / MEMORY
        self.covariance = kept * self.covariance + covariance / max(
            typical, power / MAX_RELATIVE_POWER
        )
        self.weight = kept * self.weight + 1
        return float(typical)


def align_causally(signal: np.ndarray, history: np.ndarray | None = None) -> np.ndarray:
    """Whiten each of one person's trials by itself, those before it, and any earlier `history`."""
    running = RunningAlignment.start(signal.shape[1])
    if history is not None:
        running.observe(history)
    return running(signal)


def align(signal: np.ndarray) -> np.ndarray:
    """Whiten one person's (trial, channel, sample) by all of those trials. For training only."""
    return whiten(signal, fit_whitener(signal))


def fit_whitener(signal: np.ndarray) -> np.ndarray:
    """(channel, channel) float64 that whitens (trial, channel, sample)."""
    centred = _centred(signal)
    powers = np.einsum("tcs,tcs->t", centred, centred) / centred[0].size + TINY
    typical = np.sort(powers)[(len(powers) - 1) // 2]
    centred /= np.sqrt(np.maximum(typical, powers / MAX_RELATIVE_POWER))[:, None, None]
    samples = centred.transpose(1, 0, 2).reshape(signal.shape[1], -1)
    return _inverse_root(samples @ samples.T, samples.shape[1]) / np.sqrt(typical)


def whiten(signal: np.ndarray, whitener: np.ndarray) -> np.ndarray:
    """(trial, channel, sample) float32, aligned by a matrix from `fit_whitener`."""
    return _limited(whitener @ _centred(signal)).astype(np.float32)


def _centred(signal: np.ndarray) -> np.ndarray:
    return signal - signal.mean(axis=-1, keepdims=True, dtype=np.float64)


def _inverse_root(covariance: np.ndarray, n_samples: float) -> np.ndarray:
    """Of the shrunken covariance, scaled to a mean variance of one."""
    values, vectors = np.linalg.eigh(covariance)
    unsure = len(values) / (len(values) + n_samples / SAMPLES_PER_CHANNEL)
    shrinkage = SHRINKAGE + (1 - SHRINKAGE) * unsure
    values = (1 - shrinkage) * values / (values.mean() + TINY) + shrinkage
    return vectors / np.sqrt(values) @ vectors.T


def _limited(aligned: np.ndarray) -> np.ndarray:
    flat = aligned.reshape(*aligned.shape[:-2], 1, aligned.shape[-2] * aligned.shape[-1])
    power = np.vecdot(flat, flat)[..., None] / flat.shape[-1]
    return aligned * np.maximum(1, power / MAX_OUTPUT_POWER) ** -0.5
