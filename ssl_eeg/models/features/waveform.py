"""The slow waveform of each channel, which holds event-related potentials."""

import numpy as np
import torch
from scipy.fft import idct
from torch import Tensor

from ssl_eeg.models.features.base import (
    Dictionary,
    KroneckerPrior,
    Response,
    SignalFeature,
    gaussian,
    with_envelope,
)

MAX_FREQUENCY = 20.0  # Hz
# After whitening, in standard deviations of a typical trial:
MAX_AMPLITUDE = 2.5  # samples are clipped to it
MIN_POWER = 0.5  # each channel of each trial is divided by its own deviation, down to this

SMOOTHNESS = 0.02  # seconds over which a class difference changes little
LATENCY, LATENCY_SD = 0.35, 0.2  # seconds after the event at which classes tend to differ
ANY_TIME = 0.02  # the prior variance far from that latency, against that at it
SCALP_SMOOTHNESS = 0.5  # radians
SPARSE_CAP = 8  # channels
PRIOR_SCALE = 0.6
ONSET, EDGE = 0.08, 0.06  # seconds: the cortex's delay, and the end of a trial that filters disturb
MAX_DURATION = 1.5  # seconds; longer trials are mostly cut for rhythms, so the scale falls

# Gabor filters as (Hz, width in seconds, phase in quarter cycles), one set every `STEP` seconds.
FILTERS = (
    (0, 0.012, 0), (0, 0.025, 0), (0, 0.05, 0), (0, 0.12, 0),
    (3, 0.08, 0), (3, 0.08, 1), (6, 0.05, 0), (6, 0.05, 1), (11, 0.035, 0), (11, 0.035, 1),
)  # fmt: skip
STEP = 0.025
MAX_LOCATIONS = 400
COORDINATES = np.array([-0.15, 0, 0.08, 0.15, 0.22, 0.3, 0.4, 0.52, 0.7, 0.95])  # seconds
COORDINATE_WIDTHS = np.array([0.12, 0.06, 0.05, 0.05, 0.05, 0.06, 0.08, 0.1, 0.14, 0.25])


class Waveform(SignalFeature):
    """Discrete cosine coefficients, with loud samples and loud channels limited."""

    AXIS_RIDGE = 2.0
    IS_POWER = False
    WHITENING_RIDGE = 2.0
    N_FILTERS = len(FILTERS)

    cosines: Tensor  # (sample, axis)
    slow_cosines: Tensor  # (sample at twice `MAX_FREQUENCY`, axis)
    evoked: Tensor  # (..., 1, channel, axis): the mean of the whitened trials
    deviation: Tensor  # (..., 1, 1, 1): of a typical trial about that mean

    def __init__(self, positions: np.ndarray, times: np.ndarray, front_end: bool = True) -> None:
        super().__init__(positions, times)
        n_orders = max(1, int(2 * MAX_FREQUENCY * len(times) / self.rate))
        self.shape = (len(positions), n_orders)
        self.brevity = min(1.0, MAX_DURATION / self.duration) ** 2
        self.basis = _cosines(len(times), n_orders)
        self.register_constant("cosines", self.basis)
        self.register_constant("slow_cosines", _cosines(n_orders + 1, n_orders))
        self.set_whitening(np.arange(1, n_orders + 1) / (2 * self.duration), front_end)
        self.register_buffer("evoked", torch.zeros(1, *self.shape), persistent=front_end)
        self.register_buffer("deviation", torch.ones(1, 1, 1), persistent=front_end)

    def coefficients(self, signal: Tensor) -> Tensor:
        return (signal @ self.cosines).unsqueeze(-3)

    def fit(self, signal: Tensor, noise: Tensor | None = None) -> None:
        super().fit(signal, noise)
        whitened = self.whitened(signal).squeeze(-3)
        self.evoked = whitened.mean(dim=-3, keepdim=True).contiguous()
        variances = (whitened - self.evoked).var(dim=(-2, -1), keepdim=True, correction=0)
        self.deviation = variances.median(dim=-3, keepdim=True).values.sqrt() + 1e-6

    def forward(self, signal: Tensor) -> Tensor:
        whitened = self.whitened(signal).squeeze(-3)
        if self.whitening is None:
            return whitened
        # The limits apply about the evoked response, so that they cut noise and not its peaks.
        noise = ((whitened - self.evoked) / self.deviation) @ self.slow_cosines.T
        power = noise.square().mean(dim=-1, keepdim=True).clamp_min(MIN_POWER)
        limited = noise.clamp(-MAX_AMPLITUDE, MAX_AMPLITUDE) * power.rsqrt()
        return limited @ self.slow_cosines + self.evoked / self.deviation

    def prior(self, response: Response, pooled: bool = False) -> KroneckerPrior:
        """Smooth waves, at the places and times that `response` gives."""
        neighbours = np.exp((self.positions @ self.positions.T - 1) / SCALP_SMOOTHNESS**2)
        # On a dense cap, what sets a channel apart from its neighbours differs between subjects.
        detail = min(1.0, SPARSE_CAP / len(neighbours)) ** 2 if pooled else 1.0
        space = detail * np.eye(len(neighbours)) + (1 - detail) * neighbours
        space += response.locking * response.topography
        waves = with_envelope(gaussian(self.times, self.times, SMOOTHNESS), response.envelope)
        axis = self.basis.T @ waves @ self.basis
        return KroneckerPrior(space, axis, PRIOR_SCALE * self.brevity, self.brevity**2)

    def time_locked_covariance(self, covariance: np.ndarray) -> np.ndarray:
        """(axis, axis): the part of unlabelled trials' `covariance` that is tied to the event.

        The cosine coefficients of stationary noise are nearly uncorrelated. So what lies off the
        diagonal comes from waves that vary from trial to trial, the class difference among them.
        """
        ramps = (self.times / ONSET).clip(0, 1) * ((self.times[-1] - self.times) / EDGE).clip(0, 1)
        window = self.basis.T * (ramps * np.sqrt(broad_envelope(self.times))) @ self.basis
        off_diagonal = covariance - np.diag(np.diag(covariance))
        variances, waves = np.linalg.eigh(window @ off_diagonal @ window)
        return waves * variances.clip(0) @ waves.T

    def dictionary(self) -> Dictionary:
        centres = np.arange(self.times[0], self.times[-1], max(STEP, self.duration / MAX_LOCATIONS))
        hertz, widths, phases = np.array(FILTERS).T
        lags = (self.times[:, None] - centres)[..., None]
        waves = np.exp(-0.5 * (lags / widths) ** 2) * np.cos(
            np.pi * (2 * hertz * lags + phases / 2)
        )
        coordinates = gaussian(centres, COORDINATES, COORDINATE_WIDTHS)
        no_trend = np.zeros((self.shape[1], self.shape[1]))
        return Dictionary(np.tensordot(self.basis.T, waves, 1), coordinates, no_trend)


def broad_envelope(times: np.ndarray) -> np.ndarray:
    """(sample,) with a mean of one: the prior variance of a class difference in any task."""
    envelope = np.exp(-0.5 * ((times - LATENCY) / LATENCY_SD) ** 2) + ANY_TIME
    return envelope / envelope.mean()


def _cosines(n_samples: int, n_orders: int) -> np.ndarray:
    """(sample, order): the orthonormal DCT-II basis, without its constant."""
    return idct(np.eye(n_samples, n_orders, k=-1), norm="ortho", axis=0)
