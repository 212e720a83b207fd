"""What Ana-E's pipelines share: trials become the code of its frozen encoder."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import Any, cast

import numpy as np
import torch
from pydantic import Field

from ssl_eeg.data.montage.interpolation import common_layout, on_grid
from ssl_eeg.data.trials import Trials
from ssl_eeg.devices import in_batches
from ssl_eeg.methods.arrays import ArrayMethod, ArrayOptions, TrialArray
from ssl_eeg.methods.layouts import narrow
from ssl_eeg.methods.ssl import EncoderMethod
from ssl_eeg.models.encoders.ana_e import AnaE
from ssl_eeg.models.inputs import check_channels
from ssl_eeg.settings.recipe import Recipe


class CodeOptions(ArrayOptions):
    align: bool = False  # the encoder scales each trial itself
    pretrain: dict[str, Any] = Field(default_factory=dict)  # changes to that section of the recipe


class CodeMethod(ArrayMethod):
    """Pretrains as `pretrain --method ana-e` does. Subclasses classify the `features`."""

    def __init__(self, recipe: Recipe, options: Any = None) -> None:
        super().__init__(recipe, options)
        changes = EncoderMethod.Options(pretrain=self.options.pretrain)
        self._pretrainer = EncoderMethod(recipe, changes, name="ana-e")

    def pretrain(self, pool: Sequence[Trials]) -> None:
        options = self.options
        self.layout = narrow(
            common_layout(pool), options.channels, options.rate, options.tmin, options.tmax
        )
        ends = np.cumsum([len(each) for each in pool])
        signals = np.split(self.training_trials(pool).signal, ends[:-1])
        pretrainer = copy(self._pretrainer)
        pretrainer.pretrain(
            [replace(r, signal=x, layout=self.layout) for r, x in zip(pool, signals, strict=True)]
        )
        self.encoder = cast(AnaE, pretrainer.encoder.encoder)

    def learn(self, recordings: Sequence[Trials]) -> None:
        for recording in recordings:
            check_channels(self.encoder, recording)
        self.learn_trials(self.training_trials(recordings), self.targets(recordings))

    def features(self, trials: TrialArray) -> np.ndarray:
        """(trial, code)."""
        encoder, shape = self.encoder, self.encoder.options
        rows = [self.layout.channels.index(name) for name in shape.channels]
        signal = on_grid(
            trials.signal[:, rows], self.layout, shape.rate, shape.tmin, shape.n_samples
        )
        with torch.no_grad():
            return in_batches(encoder.encode, signal, torch.device("cpu"))
