"""What every view offers, and the maths that they share."""

import math
from typing import ClassVar, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn


class Response(NamedTuple):
    """What trials without labels tell of where their classes are likely to differ."""

    topography: np.ndarray  # (channel, channel): covariance of people's mean responses
    envelope: np.ndarray  # (sample,): power of those responses, with a mean of one
    peaks: np.ndarray  # (bin,): log power by which the spectrum stands over its neighbourhood
    locking: np.ndarray  # (): the share of the mean responses that is not noise, 0 to 1


class KroneckerPrior(NamedTuple):
    """A prior for the difference between two classes: its covariance is `space` ⊗ `axis`."""

    space: np.ndarray | None  # (space, space); None where it is like the noise
    axis: np.ndarray  # (axis, axis)
    strength: float  # the squared distance expected between them, in deviations of the noise


class Feature(nn.Module):
    """Turns each trial into a (space, axis) matrix. It has no weights of its own."""

    # Added to the noise's covariance along each side, in its mean variances. Whitening along the
    # axis in full costs accuracy, since the classes' own difference is part of that covariance.
    SPACE_RIDGE: ClassVar[float] = 0.05
    AXIS_RIDGE: ClassVar[float] = 1.0

    shape: tuple[int, int]

    def __init__(self, positions: np.ndarray, times: np.ndarray) -> None:
        super().__init__()
        self.positions, self.times = positions, times
        self.rate = round((len(times) - 1) / (times[-1] - times[0]), 6)

    def forward(self, signal: Tensor) -> Tensor:
        """(batch, channel, sample) aligned trials to (batch, space, axis)."""
        raise NotImplementedError

    def belief(self, response: Response) -> KroneckerPrior:
        raise NotImplementedError

    def keep(self, name: str, constant: np.ndarray) -> None:
        """Hold a constant that follows the module to its device, but is not saved."""
        self.register_buffer(name, torch.tensor(constant, dtype=torch.float32), persistent=False)


def smooth(points: np.ndarray, length: float) -> np.ndarray:
    """(point, point): the covariance of a curve that changes little within `length`."""
    return np.exp(-0.5 * ((points[:, None] - points) / length) ** 2)


def within(covariance: np.ndarray, power: np.ndarray) -> np.ndarray:
    """`covariance`, with its variance at each point scaled by `power`."""
    return covariance * np.sqrt(np.outer(power, power))


def fourier(taper: np.ndarray, cycles: np.ndarray) -> np.ndarray:
    """(sample, 2 × bin): cosines, then sines, of `cycles` a sample. White noise keeps its power."""
    angles = 2 * math.pi * np.outer(np.arange(len(taper)), cycles)
    return np.hstack([np.cos(angles), np.sin(angles)]) * (taper / np.linalg.norm(taper))[:, None]


def power(signal: Tensor, waves: Tensor) -> Tensor:
    """(..., sample) to (..., bin), by a matrix from `fourier`."""
    cosine, sine = (signal @ waves).square().chunk(2, dim=-1)
    return cosine + sine
