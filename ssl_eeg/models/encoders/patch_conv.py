"""The default encoders: filter space first, cut into short patches, then convolve over them.

Tokens keep their width last, so that a convolution is a linear layer over neighbouring tokens.
"""

import math

import torch
from einops import rearrange
from pydantic import Field
from torch import Tensor, nn
from torch.nn.functional import conv2d, gelu, pad

from ssl_eeg.models.encoder import Encoder
from ssl_eeg.models.features import SIGNAL_FEATURES
from ssl_eeg.models.hypernetwork import Hypernetwork
from ssl_eeg.models.scalp import ScalpMaps
from ssl_eeg.settings.section import Section

PERIODS = (0.25, 0.5, 1.0, 2.0, 4.0, 8.0)  # seconds; of the waves that tell a token its time
DILATIONS = (1, 2, 4, 8)


class PatchConv(Encoder):
    class Options(Section):
        maps: int = Field(16, ge=1, le=256)  # spatial filters
        width: int = Field(64, ge=1, le=4096)
        depth: int = Field(2, ge=0, le=64)
        patch: int = Field(5, ge=1, le=100)  # samples from one token to the next

    frequencies: Tensor  # (wave,) radians a second
    phases: Tensor  # (wave,)

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        self.width = options.width
        self.scalp = ScalpMaps(options.maps)
        self.embed = nn.Linear(2 * options.patch * options.maps, options.width, bias=False)
        self.clock = nn.Linear(2 * len(PERIODS), options.width)
        nn.init.zeros_(self.clock.weight)
        self.register_buffer("frequencies", 2 * math.pi / torch.tensor(2 * PERIODS), False)
        phases = torch.tensor([0, math.pi / 2]).repeat_interleave(len(PERIODS))
        self.register_buffer("phases", phases, False)
        self.blocks = nn.Sequential(
            *(
                TokenBlock(options.width, DILATIONS[i % len(DILATIONS)])
                for i in range(options.depth)
            )
        )

    def forward(self, signal: Tensor, positions: Tensor, times: Tensor) -> Tensor:
        patch = self.options.patch
        sources = self.scalp.filter(signal, positions)
        before = patch // 2
        sources = pad(sources, (before, patch - before + -len(times) % patch))
        halves = rearrange(sources, "batch map (token at) -> batch token (at map)", at=patch)
        tokens = convolve(self.embed, halves, dilation=1, margin=0)
        waves = torch.sin(times[::patch, None] * self.frequencies + self.phases)
        return self.blocks(tokens + self.clock(waves))


class HyperConv(PatchConv):
    """`PatchConv`, and a hypernetwork for each signal feature that few-trial fine-tuning uses."""

    class Options(PatchConv.Options):
        hypernetwork_width: int = Field(48, ge=1, le=1024)

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        self.hypernetworks = nn.ModuleDict(
            {
                name: Hypernetwork(feature.N_FILTERS, options.hypernetwork_width)
                for name, feature in SIGNAL_FEATURES.items()
            }
        )


class TokenBlock(nn.Module):
    """A residual convolution over three tokens."""

    def __init__(self, width: int, dilation: int) -> None:
        super().__init__()
        self.dilation = dilation
        self.norm = nn.LayerNorm(width)
        self.mix = nn.Linear(3 * width, width)

    def forward(self, tokens: Tensor) -> Tensor:
        return tokens + convolve(self.mix, gelu(self.norm(tokens)), self.dilation, self.dilation)


def convolve(layer: nn.Linear, tokens: Tensor, dilation: int, margin: int) -> Tensor:
    """`layer` over runs of (batch, token, width), with `margin` tokens of zeros at either end.

    Both ways give the same. Training is faster by a convolution kernel, one trial by a product.
    """
    width = tokens.shape[-1]
    taps = layer.in_features // width
    if layer.training:
        kernel = layer.weight.view(-1, 1, taps, width).permute(0, 3, 1, 2)
        image = tokens[:, None].permute(0, 3, 1, 2)
        mixed = conv2d(image, kernel, layer.bias, padding=(0, margin), dilation=(1, dilation))
        return mixed.permute(0, 2, 3, 1).squeeze(1)
    padded = pad(tokens, (0, 0, margin, margin)) if margin else tokens
    length = padded.shape[1] - (taps - 1) * dilation
    return layer(torch.cat([padded.narrow(1, tap * dilation, length) for tap in range(taps)], -1))
