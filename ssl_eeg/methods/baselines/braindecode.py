"""Any model of braindecode's, as `braindecode:<Name>`, at the size that its authors gave it."""

from typing import Any

import mne
import numpy as np
from braindecode.models.util import models_dict
from pydantic import Field
from torch import nn

from ssl_eeg.errors import unknown_name
from ssl_eeg.methods.networks import NetworkMethod, NetworkOptions
from ssl_eeg.settings.recipe import Recipe

_HEAD_RADIUS = 0.095  # metres


class Braindecode(NetworkMethod):
    class Options(NetworkOptions):
        model: str = "EEGInceptionERP"
        arguments: dict[str, Any] = Field(default_factory=dict)  # for the model's constructor

    def __init__(self, recipe: Recipe, options: Any = None) -> None:
        super().__init__(recipe, options)
        if self.options.model not in models_dict:
            raise unknown_name("braindecode model", self.options.model, models_dict)

    def build(self, shape: tuple[int, ...], n_classes: int) -> nn.Module:
        channels = mne.create_info(list(self.layout.channels), self.layout.rate, "eeg")["chs"]
        for channel, position in zip(channels, self.layout.positions, strict=True):
            channel["loc"][:3] = _HEAD_RADIUS * np.array(position)
        return models_dict[self.options.model](
            n_chans=shape[0],
            n_times=shape[1],
            n_outputs=n_classes,
            sfreq=self.layout.rate,
            chs_info=channels,
            **self.options.arguments,
        )
