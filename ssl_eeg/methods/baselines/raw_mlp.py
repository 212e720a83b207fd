"""A multilayer perceptron on the flattened trial, with the layers of Christopoulos et al."""

import math

from pydantic import PositiveFloat, PositiveInt
from torch import nn

from ssl_eeg.methods.networks import NetworkMethod, NetworkOptions
from ssl_eeg.methods.perceptron import perceptron


class RawMlp(NetworkMethod):
    class Options(NetworkOptions):
        hidden: tuple[PositiveInt, ...] = (750, 500, 250, 125, 60)
        learning_rate: PositiveFloat = 1e-3
        one_cycle: bool = False
        patience: PositiveInt | None = 3
        calibration_rate: PositiveFloat = 2e-5

    def build(self, shape: tuple[int, ...], n_classes: int) -> nn.Module:
        return perceptron(math.prod(shape), self.options.hidden, n_classes)
