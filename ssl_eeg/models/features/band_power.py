"""The log power of each channel by band and by half second, where imagery lives."""

import numpy as np
import torch
from einops import rearrange
from torch import Tensor
from torch.nn.functional import pad

from ssl_eeg.models.features.base import Feature, KroneckerPrior, Response, fourier, power, smooth

EDGES = (4, 7, 9, 11, 13, 16, 20, 25, 30, 41)  # Hz
FRAME = 1.0  # seconds; frames overlap by half
LASTING = 1.0  # seconds over which a change of power holds
COMMON_MODE = 0.7  # the share of a change on all channels at once that is put down to arousal
STRENGTH = 1.5  # in a trial of four seconds; it falls with the cube of the length


class BandPower(Feature):
    SPACE_RIDGE = 2.0
    AXIS_RIDGE = 20.0

    waves: Tensor  # (frame's sample, 2 × bin)
    bands: Tensor  # (bin, band)

    def __init__(self, positions: np.ndarray, times: np.ndarray) -> None:
        super().__init__(positions, times)
        half = round(FRAME * self.rate / 2)
        self.n_frames = max(1, round(len(times) / half)) if len(times) > 2 * half else 1
        # Frames are centred on equal parts of the trial; one frame alone is the trial itself.
        self.hop = len(times) // self.n_frames
        self.margin = self.hop // 2 if self.n_frames > 1 else 0
        self.frame = self.hop + 2 * self.margin
        hertz = np.arange(EDGES[0], EDGES[-1])
        taper = np.sin(np.pi * (np.arange(self.frame) + 0.5) / self.frame)
        self.keep("waves", fourier(taper, hertz / self.rate))
        self.keep("bands", (hertz[:, None] >= EDGES[:-1]) & (hertz[:, None] < EDGES[1:]))
        self.shape = (len(positions), self.n_frames * (len(EDGES) - 1))

    def forward(self, signal: Tensor) -> Tensor:
        padded = pad(signal, (self.margin, self.margin))
        starts = range(0, self.n_frames * self.hop, self.hop)
        frames = torch.stack([padded[..., at : at + self.frame] for at in starts], dim=2)
        powers = power(frames, self.waves) @ self.bands
        powers = rearrange(powers, "batch channel frame band -> batch channel (frame band)")
        # The floor keeps a band that was filtered out from adding the noise of its logarithm.
        return torch.log(powers + 0.01 * powers.mean(dim=-1, keepdim=True) + 1e-6)

    def belief(self, response: Response) -> KroneckerPrior:
        """Lasting changes in neighbouring bands, and between channels more than on all."""
        n_channels, n_bands = len(self.positions), len(EDGES) - 1
        frames = smooth(np.arange(self.n_frames) * self.hop / self.rate, LASTING)
        bands = np.eye(n_bands) + smooth(np.arange(n_bands), 1.0)
        strength = STRENGTH * min(1.0, len(self.times) / self.rate / 4) ** 3
        space = np.eye(n_channels) - COMMON_MODE / n_channels
        return KroneckerPrior(space, np.kron(frames, bands), strength)
