"""Hand-made features of a lasting state: each channel's spectrum, and the shape of its waves."""

import numpy as np
import torch
from torch import Tensor, nn

from ssl_eeg.data.trials import Layout
from ssl_eeg.models.features.base import gaussian
from ssl_eeg.models.spectrogram import Spectrogram, laplacian

FRAME = 2.0  # seconds
LOWEST, HIGHEST, N_BANDS = 0.75, 42.0, 18  # Hz; the bands are spaced logarithmically
FLOOR = 0.01  # µV² of white noise, so that a band that was filtered out adds none of its own
# The share of a spectrum's mean level that is taken out. Skulls and caps differ in gain, but
# amplitude is part of most states.
LEVEL_SHARE = 0.6


class SpectralFeatures(nn.Module):
    """The mean and spread over time of the log spectrum, and what the Laplacian does to it."""

    bands: Tensor  # (bin, band)
    laplacian: Tensor  # (channel, channel)

    def __init__(self, layout: Layout, max_frequency: float) -> None:
        super().__init__()
        frame = min(round(FRAME * layout.rate), layout.n_samples)
        hertz = np.arange(0.5, min(HIGHEST + 3, max(max_frequency, 4)), 0.5)
        centres = np.geomspace(LOWEST, HIGHEST, N_BANDS)
        centres = centres[centres <= hertz[-1]]
        bands = gaussian(hertz, centres, 0.1 * centres + 0.15)
        self.spectrogram = Spectrogram(frame, frame // 2, hertz / layout.rate)
        self.register_buffer("bands", torch.tensor(bands / bands.sum(axis=0)).float(), False)
        self.register_buffer("laplacian", laplacian(torch.tensor(layout.positions).float()), False)

    def forward(self, signal: Tensor) -> Tensor:
        """(window, channel, sample) in µV to (window, feature)."""
        signal = self.spectrogram.whole_hops(signal)
        spectra = self._log_spectra(signal)
        mean = spectra.mean(dim=2)
        spread = ((spectra - mean[:, :, None]).square().mean(dim=2) + 1e-6).sqrt()
        parts = [mean - LEVEL_SHARE * mean.mean(dim=-1, keepdim=True), spread]
        if len(self.laplacian) > 1:
            parts.append(self._log_spectra(self.laplacian @ signal).mean(dim=2) - mean)
        return torch.cat(parts, dim=-1).flatten(1)

    def _log_spectra(self, signal: Tensor) -> Tensor:
        """(window, channel, frame, band)."""
        return (self.spectrogram(signal) @ self.bands + FLOOR).log()


def waveform_features(signal: Tensor) -> Tensor:
    """(window, channel, sample) in µV to (window, feature), each on a scale of its own.

    They are the size, skewness and kurtosis, mobility and complexity (Hjorth 1970), and how often
    the signal and its slope change sign, which measures much what permutation entropy does.
    """
    signal = signal - signal.mean(dim=-1, keepdim=True)
    slope = signal[..., 1:] - signal[..., :-1]
    bend = slope[..., 1:] - slope[..., :-1]
    squares = signal.square()
    size, fast, faster = (
        (part.mean(dim=-1) + FLOOR).log() / 2 for part in (squares, slope.square(), bend.square())
    )
    features = [
        (signal.abs().mean(dim=-1) + FLOOR).log(),
        torch.asinh((squares * signal).mean(dim=-1) * (-3 * size).exp()),
        ((squares * (-2 * size[..., None]).exp()).square().mean(dim=-1) + FLOOR).log(),
        fast - size,
        faster + size - 2 * fast,
        (slope.abs().mean(dim=-1) + FLOOR).log() - fast,
    ]
    for part in (signal, slope):
        # A soft sign, so that rounding cannot change the count.
        signs = part * (part.square() + FLOOR).rsqrt()
        features.append((signs[..., 1:] * signs[..., :-1]).mean(dim=-1))
    return torch.stack(features, dim=-1).flatten(1)
