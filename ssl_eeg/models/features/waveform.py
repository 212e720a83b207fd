"""The slow waveform of each channel, where event-related potentials live: a linear path."""

import math

import numpy as np
from torch import Tensor

from ssl_eeg.models.features.base import Feature, KroneckerPrior, Response, smooth, within

HIGHEST = 20.0  # Hz
WAVE_LENGTH = 0.03  # seconds over which a response changes little
SCALP_LENGTH = 0.5  # radians, likewise
STRENGTH = 1.0
LONGEST = 1.5  # seconds; longer trials are mostly cut for rhythms, so the strength falls


class Waveform(Feature):
    AXIS_RIDGE = 2.0

    cosines: Tensor  # (sample, axis)

    def __init__(self, positions: np.ndarray, times: np.ndarray) -> None:
        super().__init__(positions, times)
        n = len(times)
        orders = np.arange(1, max(1, int(2 * HIGHEST * n / self.rate)) + 1)
        self.basis = math.sqrt(2 / n) * np.cos(math.pi * np.outer(np.arange(n) + 0.5, orders) / n)
        self.keep("cosines", self.basis)
        self.shape = (len(positions), len(orders))

    def forward(self, signal: Tensor) -> Tensor:
        return signal @ self.cosines

    def belief(self, response: Response) -> KroneckerPrior:
        """Smooth waves, at the places and times where people respond to the event at all."""
        neighbours = np.exp((self.positions @ self.positions.T - 1) / SCALP_LENGTH**2)
        waves = within(smooth(self.times, WAVE_LENGTH), response.envelope)
        brevity = min(1.0, LONGEST * self.rate / len(self.times)) ** 2
        strength = STRENGTH * brevity * max(0.2, float(response.locking))
        return KroneckerPrior(
            response.topography + neighbours, self.basis.T @ waves @ self.basis, strength
        )
