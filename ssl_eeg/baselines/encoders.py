"""Our own encoders as methods: `<pretraining method>` or `checkpoint`, `-frozen` or `-full`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ssl_eeg.baselines.method import Method
from ssl_eeg.data.recording import Recording
from ssl_eeg.errors import InputError
from ssl_eeg.settings.recipe import Recipe

GIVEN, CONTROL = "checkpoint", "untrained"
_ENDINGS = ("", "-frozen", "-full")


def names() -> list[str]:
    return [
        start + ending for start in ("masked", "autoencoder", CONTROL, GIVEN) for ending in _ENDINGS
    ]


class EncoderMethod(Method):
    encoder: Any = None

    def __init__(self, recipe: Recipe, options: Any, *, name: str) -> None:
        raise InputError("The encoders cannot be benchmarked yet.")

    def learn(self, recordings: Sequence[Recording]) -> None:
        raise NotImplementedError

    def predict(self, recordings: Sequence[Recording]) -> np.ndarray:
        raise NotImplementedError
