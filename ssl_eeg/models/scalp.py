"""Spatial filters as smooth maps over the scalp, so that the same weights serve any cap."""

import math

import torch
from torch import Tensor, nn

N_ANCHORS = 64
ANCHOR_WIDTH = 0.35  # radians
LOWEST_ANCHOR = -0.3  # height on the unit sphere, a little below the ears


class ScalpMaps(nn.Module):
    """`n_maps` learned functions of position: sums of bumps spread evenly over the head."""

    anchors: Tensor  # (anchor, 3)

    def __init__(self, n_maps: int) -> None:
        super().__init__()
        self.register_buffer("anchors", _golden_spiral(), persistent=False)
        self.weight = nn.Parameter(torch.randn(N_ANCHORS, n_maps))

    def forward(self, positions: Tensor) -> Tensor:
        """(channel, 3) on the unit sphere to (channel, map)."""
        # Half precision cannot tell neighbouring electrodes apart by their cosines.
        with torch.autocast(positions.device.type, enabled=False):
            bumps = torch.exp((positions @ self.anchors.T - 1) / ANCHOR_WIDTH**2)
            return nn.functional.normalize(bumps, dim=1) @ self.weight

    def filter(self, signal: Tensor, positions: Tensor) -> Tensor:
        """(batch, channel, sample) to (batch, map, sample), at one scale for every cap."""
        maps = self(positions) / math.sqrt(len(positions))
        return maps.T.expand(signal.shape[0], -1, -1) @ signal

    def project(self, sources: Tensor, positions: Tensor) -> Tensor:
        """(batch, map, sample) to (batch, channel, sample)."""
        maps = self(positions) / math.sqrt(self.weight.shape[1])
        return maps.expand(sources.shape[0], -1, -1) @ sources


def _golden_spiral() -> Tensor:
    place = torch.arange(N_ANCHORS) + 0.5
    height = 1 - (1 - LOWEST_ANCHOR) * place / N_ANCHORS
    angle, radius = place * math.pi * (3 - math.sqrt(5)), (1 - height**2).sqrt()
    return torch.stack([radius * angle.cos(), radius * angle.sin(), height], dim=1)
