"""Batmanova et al.'s predictor of errors: a small perceptron on an average of the trial."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import torch
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt
from torch import nn

from ssl_eeg.data.trials import Trials
from ssl_eeg.methods.arrays import TrialArray
from ssl_eeg.methods.networks import NetworkMethod, NetworkOptions
from ssl_eeg.methods.perceptron import perceptron
from ssl_eeg.methods.undersampling import undersample

Average = Literal["channels", "time", "bins"]
BIN_SECONDS = 1.5 / 47  # the paper's best: 47 bins over its longest window


def reduce(signal: np.ndarray, average: Average, bins: int) -> np.ndarray:
    """(trial, channel, sample) to (trial, sample), (trial, channel) or (trial, bin)."""
    if average == "time":
        return signal.mean(axis=2)
    waveform = signal.mean(axis=1)
    if average == "channels":
        return waveform
    pooled = nn.functional.adaptive_avg_pool1d(
        torch.as_tensor(waveform), min(bins, signal.shape[2])
    )
    return pooled.numpy()


class PooledMlp(NetworkMethod):
    class Options(NetworkOptions):
        average: Average = "bins"
        bins: PositiveInt | None = None  # None: one for every 32 ms
        hidden: PositiveInt = 128
        # TrialArray kept of other classes for each of the rarest: 1 evens them out, None keeps all.
        undersample: float | None = Field(None, ge=1)
        # Either would leave nothing of the average over time.
        align: bool = False
        centre: bool = False
        optimiser: Literal["adamw", "adam", "adagrad"] = "adagrad"
        learning_rate: PositiveFloat = 2e-2
        weight_decay: NonNegativeFloat = 0
        batch_size: PositiveInt = 500
        one_cycle: bool = False
        patience: PositiveInt | None = 5

    def learn(self, recordings: Sequence[Trials]) -> None:
        if self.options.undersample:
            recordings = undersample(recordings, self.options.undersample, self.seed)
        super().learn(recordings)

    def features(self, trials: TrialArray) -> np.ndarray:
        seconds = self.layout.n_samples / self.layout.rate
        bins = self.options.bins or max(1, round(seconds / BIN_SECONDS))
        return reduce(trials.signal, self.options.average, bins)

    def build(self, shape: tuple[int, ...], n_classes: int) -> nn.Module:
        network = perceptron(shape[0], [self.options.hidden], n_classes)
        for layer in network:
            if isinstance(layer, nn.Linear):
                nn.init.orthogonal_(layer.weight)
                nn.init.zeros_(layer.bias)
        return network
