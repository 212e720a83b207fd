"""What alignment removes from a subject's trials: their spectrum and their channels' covariance."""

import math
from collections.abc import Callable, Iterable

import numpy as np
import torch
from einops import rearrange
from scipy.signal.windows import tukey
from torch import Tensor, nn

from ssl_eeg.data.trials import Layout
from ssl_eeg.models.features.base import Feature

EDGES = (1, 4, 8, 13, 20, 30, 45)  # Hz: delta, theta, alpha, low beta, high beta and gamma
FRAME = 2.0  # seconds; a longer trial's spectrum is the mean of its frames'
MAX_SOURCES = 32  # principal components of a larger cap
REFERENCE_RIDGE, SHRINKAGE = 1e-3, 0.03  # in units of the mean variance
FLOOR = 1e-6  # of a trial's power: a band that was filtered out must not be scaled up without end


class CrossSpectra(nn.Module):
    """Groups of components that depend neither on a trial's scale nor on the timing within it.

    Each band's cross-spectral matrix is mapped to the tangent space (Barachant et al. 2012). Its
    real part is the band's covariance. Its imaginary part holds the lags between channels, which
    volume conduction cannot cause (Nolte et al. 2004). Then come each channel's relative log
    power at every hertz, and the mean and spread of the encoder's tokens.
    """

    waves: Tensor  # (frame's sample, 2 × bin): cosines, then sines
    smoothing: Tensor  # (bin, hertz)
    pairs: Tensor  # indices into a flattened matrix: on and above its diagonal, then below it
    whiteners: Tensor  # (band, source, channel): of the training trials' mean covariance
    centre: Tensor  # (component,)
    scale: Tensor  # (component,)

    def __init__(
        self,
        layout: Layout,
        max_frequency: float,
        tokens: Feature | None = None,
        *,
        with_spectrum: bool = True,
    ) -> None:
        """For trials on `layout`, which hold nothing above `max_frequency` in Hz."""
        super().__init__()
        self.with_spectrum = with_spectrum
        self.tokens = (tokens,) if tokens else ()  # a tuple is not saved a second time
        self.n_frames = max(1, round(layout.n_samples / layout.rate / FRAME))
        self.frame = layout.n_samples // self.n_frames
        top = min(EDGES[-1], max(max_frequency, EDGES[1]))
        hertz = np.arange(EDGES[0], top, min(1.0, layout.rate / self.frame))
        starts = [int(np.searchsorted(hertz, edge)) for edge in EDGES if edge <= hertz[-1]]
        self.bands = list(zip(starts, [*starts[1:], len(hertz)], strict=True))
        angles = 2 * np.pi * np.outer(np.arange(self.frame), hertz / layout.rate)
        taper = tukey(self.frame + 2, 0.2)[1:-1, None]
        waves = np.hstack([np.cos(angles), np.sin(angles)]) * taper / np.linalg.norm(taper)
        smoothing = (1.5 - np.abs(hertz[:, None] - np.arange(EDGES[0], top))).clip(0)
        n_channels = len(layout.channels)
        n = min(n_channels, MAX_SOURCES)
        upper = np.triu(np.ones((n, n), bool)).ravel()
        for name, value in {"waves": waves, "smoothing": smoothing / smoothing.sum(0)}.items():
            self.register_buffer(name, torch.tensor(value, dtype=torch.float32), persistent=False)
        self.register_buffer("pairs", torch.tensor(np.argsort(~upper, kind="stable")), False)
        # One channel has no covariance but its power, which the spectrum holds.
        self.sizes = [n * (n + 1) // 2, n * (n - 1) // 2] * len(self.bands) if n > 1 else []
        self.sizes += [n_channels * smoothing.shape[1]] if with_spectrum else []
        self.sizes += [2 * feature.shape[0] for feature in self.tokens]
        self.register_buffer("whiteners", torch.zeros(len(self.bands), n, n_channels))
        self.register_buffer("centre", torch.zeros(sum(self.sizes)))
        self.register_buffer("scale", torch.ones(sum(self.sizes)))

    @torch.no_grad()
    def fit(self, batches: Callable[[], Iterable[Tensor]]) -> None:
        """In two passes over (trial, channel, sample). Each group's variances then sum to one."""
        total = torch.zeros(())
        for batch in batches():
            real = torch.stack([band @ band.mT for band in self._bands(self._fourier(batch))], 1)
            total = total + (real / (_mean_diagonal(real) + FLOOR)).sum(dim=0).cpu().double()
        variances, vectors = torch.linalg.eigh(total / (_mean_diagonal(total) + 1e-30))
        whiteners = vectors.mT * (variances.clamp_min(0) + REFERENCE_RIDGE).rsqrt()[..., None]
        self.whiteners.copy_(whiteners[:, -self.whiteners.shape[1] :])
        values = torch.cat([self._values(batch) for batch in batches()])
        self.centre.copy_(values.mean(dim=0))
        variances = values.var(dim=0, correction=0).split(self.sizes)
        self.scale.copy_(torch.cat([(v.sum() + 1e-4).rsqrt().expand(len(v)) for v in variances]))

    def forward(self, signal: Tensor) -> Tensor:
        """(trial, channel, sample) to (trial, component)."""
        return (self._values(signal) - self.centre) * self.scale

    def _fourier(self, signal: Tensor) -> Tensor:
        """(trial, channel, phase, frame, bin), of trials scaled to a mean square of one."""
        frames = signal[..., : self.n_frames * self.frame].unflatten(-1, (self.n_frames, -1))
        frames = frames - frames.mean(dim=-1, keepdim=True)
        frames = frames * (frames.square().mean(dim=(1, 2, 3), keepdim=True) + 1e-30).rsqrt()
        pattern = "trial channel frame (phase bin) -> trial channel phase frame bin"
        return rearrange(frames @ self.waves, pattern, phase=2)

    def _bands(self, fourier: Tensor) -> list[Tensor]:
        """For each band, (trial, channel, coefficient): the cosines' first, then the sines'."""
        return [fourier[..., low:high].flatten(2) for low, high in self.bands]

    def _values(self, signal: Tensor) -> Tensor:
        fourier = self._fourier(signal)
        parts = [self._tangents(fourier)] if self.whiteners.shape[1] > 1 else []
        if self.with_spectrum:
            power = torch.log(fourier.square().mean(dim=(2, 3)) @ self.smoothing + FLOOR).flatten(1)
            parts.append(power - power.mean(dim=1, keepdim=True))
        for feature in self.tokens:
            tokens = feature(signal)
            mean = tokens.mean(dim=-1, keepdim=True)
            parts += [mean[..., 0], ((tokens - mean).square().mean(dim=-1) + 1e-6).sqrt()]
        return torch.cat(parts, dim=1)

    def _tangents(self, fourier: Tensor) -> Tensor:
        """(trial, band × source²): each band's real part, then its imaginary part."""
        reals, imaginaries = [], []
        for whitener, band in zip(self.whiteners, self._bands(fourier), strict=True):
            sources = whitener @ band
            cosine, sine = sources.chunk(2, dim=-1)
            lagged = cosine @ sine.mT
            reals.append(sources @ sources.mT)
            imaginaries.append(lagged - lagged.mT)
        real, imaginary = torch.stack(reals, dim=1), torch.stack(imaginaries, dim=1)
        power = _mean_diagonal(real) + FLOOR
        real, imaginary = hermitian_log(real / power, imaginary / power, SHRINKAGE)
        # An entry off the diagonal stands for its mirror image too.
        real = real * (1 - (1 - 0.5**0.5) * torch.eye(real.shape[-1], device=real.device))
        packed = real.triu() + imaginary.tril(-1)
        return packed.flatten(2).index_select(2, self.pairs).flatten(1)


def hermitian_log(real: Tensor, imaginary: Tensor, ridge: float) -> tuple[Tensor, Tensor]:
    """Nearly log(matrix + `ridge` I), up to a multiple of I, for a mean eigenvalue of at most 1.

    ONNX has no eigendecomposition. For a small x, the sum over k of 1 - (1 - x)^(2^k) rises by
    one each time that x doubles, and each term follows from the last by one product.
    """
    n = real.shape[-1]
    identity = torch.eye(n, device=real.device)
    term = torch.cat([real + ridge * identity, imaginary], dim=-1) / (4 * n)
    total = term
    for _ in range(math.ceil(math.log2(4 * n / ridge)) + 2):
        real, imaginary = term.chunk(2, dim=-1)
        term = 2 * term - term @ torch.cat([term, torch.cat([-imaginary, real], dim=-1)], dim=-2)
        total = total + term
    real, imaginary = (math.log(2) * total).chunk(2, dim=-1)
    return real, imaginary


def _mean_diagonal(matrices: Tensor) -> Tensor:
    identity = torch.eye(matrices.shape[-1], device=matrices.device)
    return (matrices * identity).sum(dim=(-2, -1), keepdim=True) / len(identity)
