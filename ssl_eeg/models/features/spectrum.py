"""The log spectrum of each channel at the finest resolution, where flicker responses live."""

import numpy as np
import torch
from torch import Tensor

from ssl_eeg.models.features.base import Feature, KroneckerPrior, Response, fourier, power

LOWEST, HIGHEST = 3.0, 45.0  # Hz
PEAK_SHARE = 0.9  # of the prior that lies on the peaks, once they are high enough to trust
TRUSTED_PEAK = 0.2  # log power
STRENGTH = 4.0  # in a trial of two seconds; shorter ones cannot tell a peak from a rhythm


class Spectrum(Feature):
    AXIS_RIDGE = 3.0

    waves: Tensor  # (sample, 2 × bin)

    def __init__(self, positions: np.ndarray, times: np.ndarray) -> None:
        super().__init__(positions, times)
        self.hertz = self.frequencies(len(times), self.rate)
        to_edge = np.minimum(np.arange(len(times)), np.arange(len(times))[::-1]) + 0.5
        taper = np.sin(np.pi / 2 * np.minimum(1, to_edge / (0.05 * len(times)))) ** 2
        self.keep("waves", fourier(taper, self.hertz / self.rate))
        self.shape = (len(positions), len(self.hertz))

    @staticmethod
    def frequencies(n_samples: int, rate: float) -> np.ndarray:
        """(bin,) Hz. A window one sample longer or shorter has the same bins."""
        seconds = max(0.5, round(2 * n_samples / rate) / 2)
        return np.arange(np.floor(LOWEST * seconds) + 1, HIGHEST * seconds) / seconds

    def forward(self, signal: Tensor) -> Tensor:
        powers = power(signal, self.waves)
        # One bin's power is often near zero by chance, which the floor keeps out of the logarithm.
        return torch.log(powers + 0.2 * powers.mean(dim=1, keepdim=True) + 1e-6)

    def belief(self, response: Response) -> KroneckerPrior:
        """Single bins on all channels together, where the mean spectrum has narrow peaks."""
        trust = min(1.0, float(response.peaks.max()) / TRUSTED_PEAK) ** 2
        on_peaks = response.peaks / (response.peaks.mean() + 1e-9)
        bins = 1 - PEAK_SHARE * trust + PEAK_SHARE * trust * on_peaks
        space = 1 + 0.1 * np.eye(len(self.positions))
        strength = STRENGTH * max(0.005, trust * min(1.0, len(self.times) / self.rate / 2) ** 3)
        return KroneckerPrior(space, np.diag(bins), strength)
