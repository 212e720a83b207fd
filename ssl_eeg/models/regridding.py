"""The step from a user's own channels and samples to an encoder's, as part of a network."""

import numpy as np
import torch
from torch import Tensor, nn


class Regridding(nn.Module):
    """One fixed linear map over channels, and one over samples."""

    rows: Tensor  # (used channel,) int64: the others may hold anything, even NaN
    channels: Tensor  # (new channel, used channel)
    samples: Tensor  # (sample, new sample)

    def __init__(self, rows: tuple[int, ...], channels: np.ndarray, samples: np.ndarray) -> None:
        super().__init__()
        self.register_buffer("rows", torch.tensor(rows))
        self.register_buffer("channels", torch.tensor(channels, dtype=torch.float32))
        self.register_buffer("samples", torch.tensor(samples, dtype=torch.float32))

    def forward(self, signal: Tensor) -> Tensor:
        """(..., channel, sample) to (..., new channel, new sample)."""
        return self.channels @ (signal.index_select(-2, self.rows) @ self.samples)
