"""Segerie's ensemble: the mean of `feature-forest`'s and `riemann`'s probabilities."""

from collections.abc import Sequence
from copy import copy
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ssl_eeg.data.trials import Trials
from ssl_eeg.methods.base import Method
from ssl_eeg.methods.registry import create

if TYPE_CHECKING:
    from ssl_eeg.settings.recipe import Recipe


class ForestPlusRiemann(Method):
    """Each member takes the options given under its own name."""

    def __init__(self, recipe: "Recipe", options: Any = None) -> None:
        super().__init__(recipe, options)
        self.members = [create("feature-forest", recipe), create("riemann", recipe)]

    def pretrain(self, pool: Sequence[Trials]) -> None:
        for member in self.members:
            member.pretrain(pool)

    def learn(self, recordings: Sequence[Trials]) -> None:
        self.members = [copy(member) for member in self.members]
        for member in self.members:
            member.fit(recordings)

    def calibrate(self, recordings: Sequence[Trials]) -> Self:
        calibrated = copy(self)
        calibrated.members = [member.calibrate(recordings) for member in self.members]
        return calibrated

    def predict(self, recordings: Sequence[Trials]) -> np.ndarray:
        return np.mean([member.predict(recordings) for member in self.members], axis=0)
