"""An objective as Lightning trains it: its loss, optimiser and learning rate."""

import math

import torch
from lightning import LightningModule
from torch import Tensor

from ssl_eeg.pretraining.objective import Objective
from ssl_eeg.settings.pretrain import PretrainSettings

WARM_UP = 0.1  # of the run


class PretrainingModule(LightningModule):
    def __init__(self, objective: Objective, settings: PretrainSettings) -> None:
        super().__init__()
        self.objective, self.settings = objective, settings

    def forward(self, signal: Tensor, positions: Tensor, times: Tensor) -> Tensor:
        """() float32: the loss."""
        return self.objective(signal, positions, times).loss

    def configure_optimizers(self) -> torch.optim.Optimizer:
        settings = self.settings
        kind = torch.optim.AdamW if settings.optimiser == "adamw" else torch.optim.Adam
        return kind(
            self.parameters(),
            settings.learning_rate,
            weight_decay=settings.weight_decay,
            fused=True,
        )


def learning_rate(settings: PretrainSettings, step: int, steps: int) -> float:
    """At `step`, counted from 0, of a run of `steps`."""
    if settings.schedule == "constant":
        return settings.learning_rate
    warm = math.ceil(WARM_UP * steps)
    if step < warm:
        return settings.learning_rate * (step + 1) / warm
    return settings.learning_rate * (1 + math.cos(math.pi * (step - warm) / (steps - warm))) / 2
