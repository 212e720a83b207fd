"""The encoder for both kinds of signal: `HyperConv` for events, and a network for lasting states.

The second reads each channel by itself, in microvolts, as a log spectrogram and as a waveform.
"""

import math
from typing import Self

import torch
from pydantic import Field
from torch import Tensor, nn
from torch.nn.functional import gelu, pad

from ssl_eeg.models.encoders.patch_conv import HyperConv
from ssl_eeg.models.scalp import ScalpMaps

FRAME, HOP, N_BINS = 100, 50, 46  # samples at 100 Hz; bins of 1 Hz
N_REGIONS = 4


class ChannelNetwork(nn.Module):
    fourier: Tensor

    def __init__(self, width: int, depth: int) -> None:
        super().__init__()
        angles = 2 * math.pi * torch.outer(torch.arange(FRAME), torch.arange(N_BINS)) / FRAME
        waves = torch.cat([angles.cos(), angles.sin()], 1) * torch.hann_window(FRAME)[:, None]
        self.register_buffer("fourier", waves - waves.mean(0), persistent=False)
        self.spectrum = nn.Linear(N_BINS, width)
        self.blocks = nn.ModuleList(nn.Conv1d(width, width, 3, padding=1) for _ in range(depth))
        self.norm = nn.LayerNorm(width)

    def forward(self, signal: Tensor) -> Tensor:
        """(batch, sample) in µV to (batch, frame, width)."""
        frames = pad(signal, (0, max(0, FRAME - signal.shape[-1]))).unfold(1, FRAME, HOP)
        power = (frames @ self.fourier).square().unflatten(2, (2, N_BINS)).sum(2)
        tokens = self.spectrum(((power + 3).log() - 5) / 2.5).mT
        for block in self.blocks:
            tokens = tokens + block(gelu(tokens))
        return self.norm(tokens.mT)


class ChannelConv(HyperConv):
    class Options(HyperConv.Options):
        channel_width: int = Field(96, ge=1, le=400)
        channel_depth: int = Field(2, ge=0, le=64)

    embeds_microvolts = True
    embeds_channels = True

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        self.channel_network = ChannelNetwork(options.channel_width, options.channel_depth)
        self.regions = ScalpMaps(N_REGIONS)

    def embed_window(self, signal: Tensor, positions: Tensor, times: Tensor) -> Tensor:
        shares = self.regions(positions).softmax(dim=0)
        return (shares.T @ self.embed_channels(signal, positions, times)).flatten(1)

    def embed_channels(self, signal: Tensor, positions: Tensor, times: Tensor) -> Tensor:
        tokens = self.channel_network(signal.flatten(0, 1))
        return tokens.mean(dim=1).unflatten(0, (-1, signal.shape[1]))

    def token_copy(self) -> Self:
        encoder = super().token_copy()
        del encoder.channel_network, encoder.regions
        return encoder
