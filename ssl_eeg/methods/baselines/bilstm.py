"""Ancau et al.'s decoder for a consumer headset: one bidirectional LSTM layer."""

from typing import Literal

import torch
from einops import rearrange
from pydantic import PositiveInt
from torch import nn

from ssl_eeg.methods.networks import NetworkMethod, NetworkOptions


class BidirectionalLstm(nn.Module):
    """(trial, channel, sample) to (trial, class) logits, from each direction's final state."""

    def __init__(self, n_channels: int, n_samples: int, hidden: int, n_classes: int) -> None:
        super().__init__()
        self.lstm = nn.LSTM(n_channels, hidden, bidirectional=True)
        self.classify = nn.Linear(2 * hidden, n_classes)
        # The paper does not say how its gates start. With the usual start, the response in the
        # middle of a trial is forgotten before either end. So each unit starts with its own memory
        # span, up to the trial's length (chrono initialisation, Tallec and Ollivier 2018).
        with torch.no_grad():
            for name in ("bias_ih_l0", "bias_ih_l0_reverse"):
                input_gate, forget_gate, _, _ = self.lstm.get_parameter(name).chunk(4)
                forget_gate.uniform_(1, n_samples).log_()
                input_gate.copy_(-forget_gate)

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
        return BidirectionalLstm(shape[0], shape[1], self.options.hidden, n_classes)
