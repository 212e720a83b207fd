"""Ancau et al.'s decoder for a consumer headset: one bidirectional LSTM layer."""

from typing import Literal

import torch
from einops import rearrange
from pydantic import PositiveInt
from torch import nn

from ssl_eeg.baselines.networks import NetworkMethod, NetworkOptions


class BidirectionalLstm(nn.Module):
    """(trial, channel, sample) to (trial, class) logits, from each direction's final state."""

    def __init__(self, n_channels: int, hidden: int, n_classes: int) -> None:
        super().__init__()
        self.lstm = nn.LSTM(n_channels, hidden, bidirectional=True)
        self.classify = nn.Linear(2 * hidden, n_classes)
        # The paper does not say how its gates start. An open forget gate lets the middle of the
        # trial, where the response is, reach the final states from the first step of training.
        with torch.no_grad():
            for name, bias in self.lstm.named_parameters():
                if name.startswith("bias_ih"):
                    bias[hidden : 2 * hidden] += 1

    def forward(self, signal: torch.Tensor) -> torch.Tensor:
        _, (final, _) = self.lstm(rearrange(signal, "trial channel sample -> sample trial channel"))
        return self.classify(rearrange(final, "direction trial unit -> trial (direction unit)"))


class BiLstm(NetworkMethod):
    class Options(NetworkOptions):
        hidden: PositiveInt = 100
        steps: PositiveInt | None = 400
        epochs: PositiveInt = 50
        batch_size: PositiveInt = 32
        balance: Literal["weights", "oversample", "undersample", "none"] = "oversample"

    def build(self, shape: tuple[int, ...], n_classes: int) -> nn.Module:
        return BidirectionalLstm(shape[0], self.options.hidden, n_classes)


METHOD = BiLstm
