"""Masked reconstruction: mask blocks of channels and of time, encode, decode, and score them."""

from typing import ClassVar

import torch
from einops import rearrange
from torch import Tensor, nn
from torch.nn.functional import mse_loss

from ssl_eeg.models.encoders.patch_conv import PatchConv
from ssl_eeg.models.scalp import ScalpMaps
from ssl_eeg.pretraining.objective import Objective, Reconstruction

MASK_RATIO = 0.3  # of the channels, and of the time: about half of a trial together
BLOCK = 10  # samples


class Masked(Objective):
    Encoder: ClassVar[type[PatchConv]] = PatchConv
    find_unused_parameters = False

    def __init__(self, encoder: PatchConv) -> None:
        super().__init__(encoder)
        self.unembed = nn.Linear(encoder.width, encoder.options.patch * encoder.options.maps)
        self.scalp = ScalpMaps(encoder.options.maps)

    def forward(self, signal: Tensor, positions: Tensor, times: Tensor) -> Reconstruction:
        visible = block_mask(len(signal), positions, len(times))
        tokens = self.encoder(signal * visible, positions, times)
        output = self.decode(tokens, positions, len(times))
        hidden = 1 - visible
        return Reconstruction(masked_mse(output, signal, hidden), signal, output, hidden)

    def decode(self, tokens: Tensor, positions: Tensor, n_samples: int) -> Tensor:
        """(batch, channel, sample): each token gives a patch of sources, projected to the scalp."""
        sources = rearrange(
            self.unembed(tokens),
            "batch token (at map) -> batch map (token at)",
            at=self.encoder.options.patch,
        )
        return self.scalp.project(sources[..., :n_samples], positions).float()


def block_mask(n_trials: int, positions: Tensor, n_samples: int) -> Tensor:
    """(trial, channel, sample), 1 where a sample stays visible and 0 where it is masked.

    Neighbouring channels are masked together, since one is too easily copied from the next.
    """
    device = positions.device
    closeness = torch.randn(n_trials, 3, device=device) @ positions.T
    channels = _mask_highest(closeness, round(MASK_RATIO * len(positions)))
    block = min(BLOCK, max(1, n_samples // 3))
    n_blocks = -(-n_samples // block)
    noise = torch.rand(n_trials, n_blocks, device=device)
    blocks = _mask_highest(noise, max(1, round(MASK_RATIO * n_blocks)))
    # Not repeat_interleave: torch.compile 2.14 on a CPU leaves a short last block unwritten.
    starts = block * torch.arange(n_blocks, device=device)[:, None]
    offsets = torch.arange(n_samples, device=device) - starts
    samples = blocks @ ((offsets >= 0) & (offsets < block)).float()
    return channels[:, :, None] * samples[:, None, :]


def _mask_highest(scores: Tensor, count: int) -> Tensor:
    highest = scores.topk(count, sorted=False).indices
    return torch.ones_like(scores, dtype=torch.float32).scatter_(1, highest, 0.0)


def masked_mse(output: Tensor, target: Tensor, hidden: Tensor) -> Tensor:
    """The mean squared error over the samples where `hidden` is 1."""
    # Elsewhere the output is its own target, which is faster than multiplying by the mask.
    target = output.detach().lerp(target, hidden)
    return mse_loss(output, target, reduction="sum") / hidden.sum()
