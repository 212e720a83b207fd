"""The encoder for both kinds of signal: `HyperConv` for events, and a network for lasting states.

That network reads each channel in microvolts: its log spectrogram, what the surface Laplacian does
to that spectrogram, its waveform and its place on the scalp. The same weights serve every channel,
so it takes any cap, and it is convolutional, so it takes any length.
"""

from typing import Self

import numpy as np
import torch
from pydantic import Field
from torch import Tensor, nn
from torch.nn.functional import gelu, normalize, pad

from ssl_eeg.models.encoders.patch_conv import HyperConv
from ssl_eeg.models.scalp import ScalpMaps
from ssl_eeg.models.spectrogram import Spectrogram, laplacian

FRAME, HOP = 100, 50  # samples at 100 Hz
HERTZ = np.arange(46.0)
FLOOR = 0.08  # µV² of white noise, below which amplifiers and filters differ more than brains
LOG_POWER, LOG_POWER_SD = 1.4, 2.5  # the usual mean and spread of the log spectrogram
STRIDE, WAVE_WIDTHS = 5, (16, 24)  # of the two convolutions over the waveform
POSITION_SCALE = 0.1  # so that a channel's place starts as a hint, and not as most of its token
DILATIONS = (1, 2, 4)
# The directions that the pooled embedding keeps apart: front, middle and back, either side.
REGIONS = (
    (-0.5, 0.8, 0.3), (0.5, 0.8, 0.3), (-0.9, 0.0, 0.4), (0.9, 0.0, 0.4),
    (0.0, 0.2, 1.0), (0.0, -0.6, 0.8), (-0.5, -0.8, 0.2), (0.5, -0.8, 0.2),
)  # fmt: skip
REGION_CONCENTRATION = 6.0  # of the von Mises-Fisher kernel about each


class ChannelConv(HyperConv):
    class Options(HyperConv.Options):
        channel_width: int = Field(96, ge=1, le=2048 // len(REGIONS))
        channel_depth: int = Field(2, ge=0, le=64)
        channel_expansion: int = Field(2, ge=1, le=16)  # of the width, within a block

    embeds_microvolts = True
    embeds_channels = True

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        self.channel_network = ChannelNetwork(
            options.channel_width, options.channel_depth, options.channel_expansion
        )

    def embed_window(self, signal: Tensor, positions: Tensor, times: Tensor) -> Tensor:
        regions = normalize(positions.new_tensor(REGIONS), dim=1)
        shares = (REGION_CONCENTRATION * regions @ positions.T).softmax(dim=1)
        return (shares @ self.embed_channels(signal, positions, times)).flatten(1)

    def embed_channels(self, signal: Tensor, positions: Tensor, times: Tensor) -> Tensor:
        network = self.channel_network
        signal = network.spectrogram.whole_hops(signal)
        power = network.spectrogram(signal)
        local = network.spectrogram(laplacian(positions) @ signal) if len(positions) > 1 else power
        return network(signal, power, local, positions).mean(dim=-2)

    def token_copy(self) -> Self:
        encoder = super().token_copy()
        del encoder.channel_network
        return encoder


class ChannelNetwork(nn.Module):
    """Tokens keep their width last, so that a convolution is a linear layer over a few of them."""

    def __init__(self, width: int, depth: int, expansion: int) -> None:
        super().__init__()
        self.spectrogram = Spectrogram(FRAME, HOP, HERTZ / 100)
        self.from_spectra = nn.Linear(2 * len(HERTZ), width)
        self.short_waves = nn.Linear(2 * STRIDE, WAVE_WIDTHS[0])
        self.long_waves = nn.Linear(2 * WAVE_WIDTHS[0], WAVE_WIDTHS[1])
        self.from_waves = nn.Linear(2 * WAVE_WIDTHS[1], width)
        self.scalp = ScalpMaps(width)
        self.blocks = nn.Sequential(
            *(SeparableBlock(width, expansion, DILATIONS[i % len(DILATIONS)]) for i in range(depth))
        )
        self.norm = nn.LayerNorm(width)

    def forward(
        self,
        signal: Tensor,
        power: Tensor,
        local_power: Tensor,
        positions: Tensor,
        visible: Tensor | None = None,
    ) -> Tensor:
        """(..., channel, frame, width), from (..., channel, sample) in µV and whole hops.

        `power` is its (..., channel, frame, bin) spectrogram, and `local_power` its Laplacian's.
        `visible` is (..., channel, frame, 1), and false where a frame is masked.
        """
        spectrum, local = log_power(power), log_power(local_power)
        tokens = self.from_spectra(torch.cat([spectrum, local - spectrum], dim=-1))
        tokens = tokens + self.from_waves(self._waves(signal))
        if visible is not None:
            tokens = tokens * visible
        return self.norm(self.blocks(tokens + POSITION_SCALE * self.scalp(positions)[:, None]))

    def _waves(self, signal: Tensor) -> Tensor:
        """(..., frame, feature): the waveform's shape. Its size is in the spectrogram."""
        size = (signal.square().mean(dim=-1, keepdim=True) + 1).sqrt()
        scaled = signal / size
        patches = (scaled * (1 + scaled.square() / 4).rsqrt()).unflatten(-1, (-1, STRIDE))
        patches = torch.cat([patches, pad(patches[..., 1:, :], (0, 0, 0, 1))], dim=-1)
        short = gelu(3 * self.short_waves(patches))
        long = gelu(self.long_waves(short.unflatten(-2, (-1, 2)).flatten(-2)))
        by_frame = long.unflatten(-2, (-1, HOP // (2 * STRIDE)))
        return torch.cat([by_frame.mean(dim=-2), by_frame.amax(dim=-2)], dim=-1)


class SeparableBlock(nn.Module):
    """A residual convolution over three frames: depthwise, then pointwise (Liu et al. 2022)."""

    def __init__(self, width: int, expansion: int, dilation: int) -> None:
        super().__init__()
        self.dilation = dilation
        self.norm = nn.LayerNorm(width)
        self.taps = nn.Parameter(0.3 * torch.randn(3, width) + torch.tensor([[0.0], [1.0], [0.0]]))
        self.pointwise = nn.Sequential(
            nn.Linear(width, expansion * width), nn.GELU(), nn.Linear(expansion * width, width)
        )

    def forward(self, tokens: Tensor) -> Tensor:
        normed, reach = self.norm(tokens), self.dilation
        padded = pad(normed, (0, 0, reach, reach))
        before, after = padded[..., : -2 * reach, :], padded[..., 2 * reach :, :]
        mixed = (self.taps[1] * normed).addcmul(self.taps[0], before).addcmul(self.taps[2], after)
        return tokens + self.pointwise(mixed)


def log_power(power: Tensor) -> Tensor:
    """Power in µV², as a logarithm with a mean near zero and a spread near one."""
    return ((power + FLOOR).log() - LOG_POWER) / LOG_POWER_SD
