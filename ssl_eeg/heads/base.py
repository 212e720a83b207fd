"""The base class of heads, and what a head carries from one of a person's trials to the next."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ssl_eeg.data.preprocessing.alignment import RunningAlignment
from ssl_eeg.data.sequences import interval
from ssl_eeg.data.trials import Layout
from ssl_eeg.devices import in_batches
from ssl_eeg.heads.config import HeadConfig
from ssl_eeg.heads.training_set import TrainingSet
from ssl_eeg.models.encoder import Encoder
from ssl_eeg.models.inputs import apply_policy
from ssl_eeg.priors.statistics import Statistics
from ssl_eeg.settings.finetune import FinetuneSettings


@dataclass
class FadingMean:
    """An exponentially weighted mean of a window's outputs and those before it, since a gap."""

    total: np.ndarray | float = 0.0  # (output,)
    weight: float = 0.0

    def __call__(self, outputs: np.ndarray, intervals: np.ndarray, half_life: float) -> np.ndarray:
        """(window, output) to the same. (window,) `intervals` are seconds, and inf at a gap."""
        if not half_life:
            return outputs
        means = np.empty(outputs.shape)
        for row, kept in enumerate(0.5 ** (intervals / half_life)):
            self.total, self.weight = kept * self.total + outputs[row], kept * self.weight + 1
            means[row] = self.total / self.weight
        return means


@dataclass
class SubjectState:
    """All that a prediction knows of its person's earlier trials. Its size does not grow."""

    alignment: RunningAlignment
    past: FadingMean
    onset: float = np.nan  # of the latest trial, in seconds; NaN parts it from the next


class Head(nn.Module):
    """An encoder and all that follows it. Subclasses write `forward`, `fit` and `calibrate`."""

    encoder: Encoder
    covariance: Tensor  # (channel, channel), in no unit: where a personal model's alignment starts

    def __init__(self, config: HeadConfig) -> None:
        """Every array gets the shape that `config` calls for, with nothing fitted."""
        super().__init__()
        self.config = config
        self.register_buffer("covariance", torch.zeros((len(config.layout.channels),) * 2))

    @property
    def device(self) -> torch.device:
        return self.covariance.device

    def forward(self, signal: Tensor) -> Tensor:
        """(trial, channel, sample) under the input policy to (trial, output), each by itself.

        The outputs are logits for equally common classes, or a number's z-score.
        """
        raise NotImplementedError

    def fit(
        self, train: TrainingSet, settings: FinetuneSettings, pools: Mapping[Layout, Statistics]
    ) -> None:
        """Learn from nothing, in place. `pools` is what pretraining found without labels."""
        raise NotImplementedError

    def calibrate(self, train: TrainingSet, settings: FinetuneSettings) -> None:
        """Move a fitted head towards these trials, in place."""
        raise NotImplementedError

    def first_state(self) -> SubjectState:
        """The state in which the head meets the first trial of a person."""
        covariance = self.covariance.cpu().numpy().astype(np.float64)
        alignment = RunningAlignment.start(len(covariance))
        alignment.covariance, alignment.weight = covariance, np.trace(covariance) / len(covariance)
        return SubjectState(alignment, FadingMean())

    def predict(self, signal: np.ndarray, onsets: np.ndarray, state: SubjectState) -> np.ndarray:
        """(trial, class) probabilities or (trial, 1) values, for one person's next usable trials.

        `signal` is (trial, channel, sample) on the head's layout, and `onsets` (trial,) seconds.
        `state` is updated in place.
        """
        config = self.config
        signal = apply_policy(config.input_policy, signal, state.alignment)
        intervals = interval(np.append(state.onset, onsets[:-1]), onsets, config.layout)
        outputs = state.past(in_batches(self, signal, self.device), intervals, config.half_life)
        state.onset = float(onsets[-1])
        if target := config.target:
            return target.mean + target.deviation * outputs.astype(np.float64)
        logits = outputs + np.log(config.class_shares)
        return np.exp(logits - np.logaddexp.reduce(logits, axis=1, keepdims=True))

    def configure(self, **fields: Any) -> None:
        """Note in `config` what a fit has decided."""
        self.config = self.config.model_copy(update=fields)


def assign(buffer: Tensor, value: np.ndarray) -> None:
    buffer.copy_(torch.from_numpy(value.astype(np.float32)))
