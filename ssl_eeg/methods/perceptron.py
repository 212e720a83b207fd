"""A stack of linear layers with ReLU between them."""

from collections.abc import Sequence
from itertools import pairwise

from torch import nn


def perceptron(n_inputs: int, hidden: Sequence[int], n_classes: int) -> nn.Sequential:
    """Flattens its input. Two classes share one output, a sigmoid unit's logit."""
    sizes = [n_inputs, *hidden, 1 if n_classes == 2 else n_classes]
    layers = [part for pair in pairwise(sizes) for part in (nn.Linear(*pair), nn.ReLU())]
    return nn.Sequential(nn.Flatten(), *layers[:-1])
