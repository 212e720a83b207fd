"""Log power: by band and half second for imagery, and at full resolution for flicker."""

import math

import numpy as np
import torch
from einops import rearrange
from torch import Tensor
from torch.nn.functional import pad

from ssl_eeg.models.features.base import (
    N_COORDINATES,
    Dictionary,
    KroneckerPrior,
    Response,
    SignalFeature,
    gaussian,
    inverse_root,
)


class BandPower(SignalFeature):
    """The log power of each channel in nine bands, in frames that overlap by half."""

    EDGES = np.array([4, 7, 9, 11, 13, 16, 20, 25, 30, 41])  # Hz
    FRAME = 1.0  # seconds
    SMOOTHNESS = 1.0  # seconds over which a change of power holds
    COMMON_MODE = 0.7  # the share of a change on all channels at once that is put down to arousal
    PRIOR_SCALE = 1.5  # in a trial of four seconds; it falls with the cube of the duration

    SPACE_RIDGE = 2.0
    AXIS_RIDGE = 20.0
    IS_POWER = True
    WHITENING_RIDGE = 0.3
    N_FILTERS = 7

    waves: Tensor  # (frame's sample, 2 × bin)
    bands: Tensor  # (bin, band)

    def __init__(self, positions: np.ndarray, times: np.ndarray, front_end: bool = True) -> None:
        super().__init__(positions, times)
        half = round(self.FRAME * self.rate / 2)
        self.n_frames = max(1, round(len(times) / half)) if len(times) > 2 * half else 1
        # Frames are centred on equal parts of the trial; one frame alone is the trial itself.
        self.hop = len(times) // self.n_frames
        self.margin = self.hop // 2 if self.n_frames > 1 else 0
        self.frame = self.hop + 2 * self.margin
        hertz, low, high = np.arange(self.EDGES[0], self.EDGES[-1]), self.EDGES[:-1], self.EDGES[1:]
        taper = np.sin(np.pi * (np.arange(self.frame) + 0.5) / self.frame)
        self.register_constant("waves", _fourier(taper, hertz / self.rate))
        self.register_constant("bands", (hertz[:, None] >= low) & (hertz[:, None] < high))
        self.set_whitening(hertz, front_end)
        self.shape = (len(positions), self.n_frames * len(low))

    def coefficients(self, signal: Tensor) -> Tensor:
        padded = pad(signal, (self.margin, self.margin))
        starts = range(0, self.n_frames * self.hop, self.hop)
        frames = torch.stack([padded[..., at : at + self.frame] for at in starts], dim=-3)
        pattern = "... frame channel (phase bin) -> ... (phase frame) channel bin"
        return rearrange(frames @ self.waves, pattern, phase=2)

    def forward(self, signal: Tensor) -> Tensor:
        cosine, sine = self.whitened(signal).square().chunk(2, dim=-3)
        pattern = "... frame channel band -> ... channel (frame band)"
        power = rearrange((cosine + sine) @ self.bands, pattern)
        # The floor keeps a band that was filtered out from adding the noise of its logarithm.
        return torch.log(power + 0.01 * power.mean(dim=-1, keepdim=True) + 1e-6)

    def prior(self, response: Response, pooled: bool = False) -> KroneckerPrior:
        """Lasting changes in neighbouring bands, and between channels more than on all."""
        n_channels, bands = len(self.positions), np.arange(len(self.EDGES) - 1)
        frames = np.arange(self.n_frames) * self.hop / self.rate
        axis = np.kron(
            gaussian(frames, frames, self.SMOOTHNESS),
            np.eye(len(bands)) + gaussian(bands, bands, 1.0),
        )
        space = np.eye(n_channels) - self.COMMON_MODE / n_channels
        scale = self.PRIOR_SCALE * min(1.0, self.duration / 4) ** 3
        return KroneckerPrior(space, axis, scale, min(1.0, self.duration / 3) ** 3)

    def dictionary(self) -> Dictionary:
        """At each band: the whole trial or a quarter of it, and the band alone or with others."""
        bands = np.arange(len(self.EDGES) - 1)
        progress = (np.arange(self.n_frames) + 0.5) / self.n_frames
        whole = np.ones((self.n_frames, 1))
        courses = np.hstack([whole, gaussian(progress, np.arange(1, 8, 2) / 8, 0.15)])
        alone = np.einsum("tf,bl->tblf", courses, np.eye(len(bands)))
        wide = np.stack([gaussian(bands, bands, width) for width in (1.0, 3.0)], axis=-1)
        atoms = np.concatenate([alone, whole[..., None, None] * wide], axis=-1)
        trend = np.kron(whole @ whole.T, gaussian(bands, bands, 1.5))
        coordinates = np.eye(len(bands), N_COORDINATES)
        return Dictionary(atoms.reshape(-1, *atoms.shape[2:]), coordinates, trend / trend.sum(0))


class Spectrum(SignalFeature):
    """The log periodogram of each channel."""

    MIN_FREQUENCY, MAX_FREQUENCY = 3.0, 45.0  # Hz
    PEAK_SHARE = 0.9  # of the prior variance that lies on the peaks, once they can be trusted
    TRUSTED_PEAK = 0.2  # log power
    PRIOR_SCALE = 4.0
    # Seconds: a trial as short as the first cannot tell a peak from a rhythm; the second can.
    RESOLVING_DURATIONS = (0.7, 2.0)
    # One bin's power is often near zero by chance, which a floor keeps out of the logarithm.
    FLOOR = 0.2  # of the mean over channels

    AXIS_RIDGE = 3.0
    IS_POWER = True
    WHITENING_RIDGE = 0.3
    N_FILTERS = 5

    waves: Tensor  # (sample, 2 × bin)

    def __init__(self, positions: np.ndarray, times: np.ndarray, front_end: bool = True) -> None:
        super().__init__(positions, times)
        self.hertz = self.frequencies(len(times), self.rate)
        to_edge = np.minimum(np.arange(len(times)), np.arange(len(times))[::-1]) + 0.5
        taper = np.sin(np.pi / 2 * np.minimum(1, to_edge / (0.05 * len(times)))) ** 2
        self.register_constant("waves", _fourier(taper, self.hertz / self.rate))
        self.set_whitening(self.hertz, front_end)
        self.shape = (len(positions), len(self.hertz))

    @classmethod
    def frequencies(cls, n_samples: int, rate: float) -> np.ndarray:
        """(bin,) Hz. A window one sample longer or shorter has the same bins."""
        seconds = max(0.5, round(2 * n_samples / rate) / 2)
        first = np.floor(cls.MIN_FREQUENCY * seconds) + 1
        return np.arange(first, cls.MAX_FREQUENCY * seconds) / seconds

    def coefficients(self, signal: Tensor) -> Tensor:
        pattern = "... channel (phase bin) -> ... phase channel bin"
        return rearrange(signal @ self.waves, pattern, phase=2)

    def forward(self, signal: Tensor) -> Tensor:
        power = self.whitened(signal).square().sum(dim=-3)
        return torch.log(power + self.FLOOR * power.mean(dim=-2, keepdim=True) + 1e-6)

    def prior(self, response: Response, pooled: bool = False) -> KroneckerPrior:
        """Single bins on all channels together, where the mean spectrum has narrow peaks."""
        trust = min(1.0, float(response.peaks.max()) / self.TRUSTED_PEAK) ** 2
        on_peaks = response.peaks / (response.peaks.mean() + 1e-9)
        bins = 1 + self.PEAK_SHARE * trust * (on_peaks - 1)
        space = 1 + 0.1 * np.eye(len(self.positions))
        resolution = float(np.interp(self.duration, self.RESOLVING_DURATIONS, (0, 1))) ** 2
        scale = self.PRIOR_SCALE * max(0.0005, trust * resolution)
        return KroneckerPrior(space, np.diag(bins), scale, resolution * (0.35 + 0.65 * trust))

    def dictionary(self) -> Dictionary:
        """At each bin: itself, its neighbourhood, and the bins at twice and half its frequency."""
        hertz, step = self.hertz, self.hertz[1] - self.hertz[0]
        filters = [
            gaussian(hertz, factor * hertz, width)
            for factor, width in (
                (1, step / 4),
                (1, step),
                (1, 2.0),
                (2, step / 2),
                (0.5, step / 2),
            )
        ]
        centres = np.geomspace(4, 42, N_COORDINATES)
        coordinates, trend = gaussian(hertz, centres, 0.2 * centres), gaussian(hertz, hertz, 2.0)
        return Dictionary(np.stack(filters, axis=-1), coordinates, trend / trend.sum(axis=0))


class WhitenedSpectrum(Spectrum):
    """The same, after each trial's channels are whitened by that trial's own covariance.

    Canonical correlation analysis does so too (Lin et al. 2006). It weakens whatever source is
    loud in a trial, which lets flicker carry over between subjects.
    """

    FLOOR = 2.0
    TRIAL_RIDGE = 0.1  # in units of the trial's mean variance
    PRE_EMPHASIS = 0.9  # keeps slow waves from ruling the covariance

    @staticmethod
    def suits(n_channels: int, n_samples: int, rate: float) -> bool:
        """Whether one trial is long enough to show its covariance, and a peak of its spectrum."""
        return 1 < n_channels <= n_samples / 5 and n_samples >= rate

    def coefficients(self, signal: Tensor) -> Tensor:
        n, ridge = len(self.positions), self.TRIAL_RIDGE
        fast = signal[..., 1:] - self.PRE_EMPHASIS * signal[..., :-1]
        covariance = fast @ fast.mT / (fast.square().sum(dim=(-2, -1), keepdim=True) + 1e-12)
        shrunk = (covariance + ridge / n * torch.eye(n, device=signal.device)) / (1 + ridge)
        whitener = inverse_root(shrunk, math.ceil(math.log(n / ridge, 2.25)) + 2) / math.sqrt(n)
        return super().coefficients(whitener @ signal)


def _fourier(taper: np.ndarray, cycles: np.ndarray) -> np.ndarray:
    """(sample, 2 × bin): cosines, then sines, of `cycles` a sample. White noise keeps its power."""
    angles = 2 * np.pi * np.outer(np.arange(len(taper)), cycles)
    return np.hstack([np.cos(angles), np.sin(angles)]) * (taper / np.linalg.norm(taper))[:, None]
