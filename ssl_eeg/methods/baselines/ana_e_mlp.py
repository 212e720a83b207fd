"""Christopoulos et al.'s own pipeline: a perceptron on the code of a frozen Ana-E."""

from typing import Literal

from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt
from torch import nn

from ssl_eeg.methods.ana_e_code import CodeMethod, CodeOptions
from ssl_eeg.methods.networks import NetworkMethod, NetworkOptions
from ssl_eeg.methods.perceptron import perceptron


class AnaEMlp(CodeMethod, NetworkMethod):
    class Options(CodeOptions, NetworkOptions):
        hidden: tuple[PositiveInt, ...] = (500, 250, 125, 60)
        optimiser: Literal["adamw", "adam", "adagrad"] = "adam"
        learning_rate: PositiveFloat = 1e-3
        weight_decay: NonNegativeFloat = 1e-6
        one_cycle: bool = False
        patience: PositiveInt | None = 5
        calibration_rate: PositiveFloat = 2e-5

    def build(self, shape: tuple[int, ...], n_classes: int) -> nn.Module:
        return perceptron(shape[0], self.options.hidden, n_classes)
