"""Christopoulos et al.: a perceptron or LDA on the code of a frozen Ana-E, or on the raw trial."""

import math
from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import Any, cast

import numpy as np
import torch
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt
from torch import nn

from ssl_eeg.data.montage.interpolation import on_grid
from ssl_eeg.data.trials import Layout, Trials
from ssl_eeg.devices import in_batches
from ssl_eeg.methods.arrays import ArrayMethod, ArrayOptions, DiscriminantMethod, TrialArray
from ssl_eeg.methods.networks import NetworkMethod, NetworkOptions, Optimiser, perceptron
from ssl_eeg.methods.ssl import EncoderMethod
from ssl_eeg.models.encoders.ana_e import AnaE, min_max
from ssl_eeg.models.inputs import check_channels
from ssl_eeg.pretraining.objectives.ana_e import frontocentral
from ssl_eeg.settings.recipe import Recipe


class AnaEOptions(ArrayOptions):
    align: bool = False  # the encoder scales each trial itself
    pretrain: dict[str, Any] = Field(default_factory=dict)  # changes to that section of the recipe


class AnaEMethod(ArrayMethod):
    """Pretrains as `pretrain --method ana-e` does. Subclasses classify the `features`."""

    def __init__(self, recipe: Recipe | None = None, options: Any = None) -> None:
        super().__init__(recipe, options)
        changes = EncoderMethod.Options(pretrain=self.options.pretrain)
        self._pretrainer = EncoderMethod(self.recipe, changes, name="ana-e")

    def checkpoints(self) -> list[str]:
        return self._pretrainer.checkpoints()

    def identity(self) -> str:
        return super().identity() + self._pretrainer.identity()

    def pretrain(self, pool: Sequence[Trials]) -> None:
        self.layout_ = layout = super().choose_layout(pool)
        ends = np.cumsum([len(trials) for trials in pool])
        signals = np.split(self.train_array(pool).signal, ends[:-1])
        pretrainer = copy(self._pretrainer)
        pretrainer.pretrain(
            [replace(t, signal=x, layout=layout) for t, x in zip(pool, signals, strict=True)]
        )
        self.encoder = cast(AnaE, pretrainer.encoder.encoder)

    def choose_layout(self, trial_sets: Sequence[Trials]) -> Layout:
        """That of pretraining, since the encoder is tied to its channels."""
        for trials in trial_sets:
            check_channels(self.encoder, trials)
        return self.layout_

    def features(self, array: TrialArray) -> np.ndarray:
        """(trial, code)."""
        shape = self.encoder.options
        rows = [array.layout.channels.index(name) for name in shape.channels]
        signal = on_grid(
            array.signal[:, rows], array.layout, shape.rate, shape.tmin, shape.n_samples
        )
        return in_batches(self.encoder.encode, signal, torch.device("cpu"))


class AnaELda(AnaEMethod, DiscriminantMethod):
    Options = AnaEOptions


class PerceptronOptions(NetworkOptions):
    learning_rate: PositiveFloat = 1e-3
    one_cycle: bool = False
    calibration_rate: PositiveFloat = 2e-5


class AnaEMlp(AnaEMethod, NetworkMethod):
    """The paper's own pipeline."""

    class Options(AnaEOptions, PerceptronOptions):
        hidden: tuple[PositiveInt, ...] = (500, 250, 125, 60)
        optimiser: Optimiser = "adam"
        weight_decay: NonNegativeFloat = 1e-6
        patience: PositiveInt | None = 5

    def build(self, shape: tuple[int, ...], n_classes: int) -> nn.Module:
        return perceptron(shape[0], self.options.hidden, n_classes)


class RawLda(DiscriminantMethod):
    """LDA on what Ana-E reads: its channels, each scaled to [0, 1]."""

    class Options(ArrayOptions):
        align: bool = False

    def features(self, array: TrialArray) -> np.ndarray:
        layout = array.layout
        names = layout.channels if self.options.channels else frontocentral(layout)
        rows = [layout.channels.index(name) for name in names]
        return min_max(torch.from_numpy(array.signal[:, rows])).numpy()


class RawMlp(NetworkMethod):
    """A perceptron with the paper's layers, on the flattened trial."""

    class Options(PerceptronOptions):
        hidden: tuple[PositiveInt, ...] = (750, 500, 250, 125, 60)
        patience: PositiveInt | None = 3

    def build(self, shape: tuple[int, ...], n_classes: int) -> nn.Module:
        return perceptron(math.prod(shape), self.options.hidden, n_classes)
