"""Batmanova et al.: predicting errors with a small perceptron on an average of the trial."""

from collections.abc import Sequence
from typing import Literal, Self

import numpy as np
import torch
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt
from torch import nn

from ssl_eeg.data.trials import Trials, labels_of, pick
from ssl_eeg.methods.arrays import TrialArray
from ssl_eeg.methods.networks import NetworkMethod, NetworkOptions, Optimiser, perceptron

Average = Literal["channels", "time", "bins"]
_BIN_SECONDS = 1.5 / 47  # the paper's best: 47 bins over its longest window


class PooledMlp(NetworkMethod):
    class Options(NetworkOptions):
        average: Average = "bins"
        bins: PositiveInt | None = None  # None: one for every 32 ms
        hidden: PositiveInt = 128
        # Trials kept of another class for each of the rarest: 1 balances them, None keeps all.
        undersample: float | None = Field(None, ge=1)
        # Either would leave nothing of the average over time.
        align: bool = False
        centre: bool = False
        optimiser: Optimiser = "adagrad"
        learning_rate: PositiveFloat = 2e-2
        weight_decay: NonNegativeFloat = 0
        batch_size: PositiveInt = 500
        one_cycle: bool = False
        patience: PositiveInt | None = 5

    def fit(self, trial_sets: Sequence[Trials]) -> Self:
        ratio = self.options.undersample
        super().fit(undersample(trial_sets, ratio, self.seed) if ratio else trial_sets)
        self.train_sets_ = list(trial_sets)
        return self

    def features(self, array: TrialArray) -> np.ndarray:
        seconds = array.layout.n_samples / array.layout.rate
        bins = self.options.bins or max(1, round(seconds / _BIN_SECONDS))
        return average_trials(array.signal, self.options.average, bins)

    def build(self, shape: tuple[int, ...], n_classes: int) -> nn.Module:
        network = perceptron(shape[0], [self.options.hidden], n_classes)
        for layer in network:
            if isinstance(layer, nn.Linear):
                nn.init.orthogonal_(layer.weight)
                nn.init.zeros_(layer.bias)
        return network


def average_trials(signal: np.ndarray, average: Average, bins: int) -> np.ndarray:
    """(trial, channel, sample) to (trial, sample), (trial, channel) or (trial, bin)."""
    if average == "time":
        return signal.mean(axis=2)
    waveform = signal.mean(axis=1)
    if average == "channels":
        return waveform
    bins = min(bins, signal.shape[2])
    return nn.functional.adaptive_avg_pool1d(torch.as_tensor(waveform), bins).numpy()


def undersample(trial_sets: Sequence[Trials], ratio: float, seed: int) -> list[Trials]:
    """A random choice, in the same order, with no class over `ratio` times the rarest."""
    labels, random = labels_of(trial_sets), np.random.default_rng(seed)
    names, counts = np.unique(labels, return_counts=True)
    limit, keep = round(ratio * counts.min()), np.zeros(len(labels), bool)
    for name in names:
        keep[random.permutation(np.flatnonzero(labels == name))[:limit]] = True
    return pick(trial_sets, keep)
