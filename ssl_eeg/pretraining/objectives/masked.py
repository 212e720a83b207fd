"""Masked reconstruction: hide blocks of channels and of time, and score what was hidden."""

import torch
from einops import rearrange
from torch import Tensor, nn
from torch.nn.functional import mse_loss

from ssl_eeg.models.encoders.patch_conv import PatchConv
from ssl_eeg.models.scalp import ScalpMaps
from ssl_eeg.pretraining.objective import Objective, Reconstruction


class Masked(Objective):
    Encoder = PatchConv

    def __init__(self, encoder: PatchConv) -> None:
        super().__init__(encoder)
        self.unembed = nn.Linear(encoder.width, encoder.options.patch * encoder.options.maps)
        self.scalp = ScalpMaps(encoder.options.maps)

    def forward(self, signal: Tensor, positions: Tensor, times: Tensor) -> Reconstruction:
        visible = block_mask(len(signal), positions, len(times))
        patches = self.unembed(self.encoder(signal * visible, positions, times))
        sources = rearrange(
            patches, "batch token (at map) -> batch map (token at)", at=self.encoder.options.patch
        )
        output = self.scalp.project(sources[..., : len(times)], positions).float()
        hidden = 1 - visible
        # Where nothing was hidden the output is its own target: fewer passes than a masked sum.
        wanted = output.detach().lerp(signal, hidden)
        loss = mse_loss(output, wanted, reduction="sum") / hidden.sum()
        return Reconstruction(loss, signal, output, hidden)


HIDDEN_SHARE = 0.3  # of the channels, and of the time: about half of a trial together
BLOCK = 10  # samples


def block_mask(n_trials: int, positions: Tensor, n_samples: int) -> Tensor:
    """(trial, channel, sample), 1 where a sample stays visible and 0 where it is hidden.

    Neighbours go together, since one electrode is too easily copied from the next.
    """
    device = positions.device
    closeness = torch.randn(n_trials, 3, device=device) @ positions.T
    channels = _without_highest(closeness, round(HIDDEN_SHARE * len(positions)))
    block = min(BLOCK, max(1, n_samples // 3))
    n_blocks = -(-n_samples // block)
    chance = torch.rand(n_trials, n_blocks, device=device)
    blocks = _without_highest(chance, max(1, round(HIDDEN_SHARE * n_blocks)))
    # Not by repeating each value: torch.compile 2.14 on a CPU leaves a short last block unwritten.
    starts = block * torch.arange(n_blocks, device=device)[:, None]
    since = torch.arange(n_samples, device=device) - starts
    samples = blocks @ ((since >= 0) & (since < block)).float()
    return channels[:, :, None] * samples[:, None, :]


def _without_highest(scores: Tensor, count: int) -> Tensor:
    highest = scores.topk(count, sorted=False).indices
    return torch.ones_like(scores, dtype=torch.float32).scatter_(1, highest, 0.0)
