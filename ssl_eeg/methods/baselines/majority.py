"""Always the commonest class: the score that any decoder must beat."""

from collections.abc import Sequence

import numpy as np

from ssl_eeg.data.trials import Trials
from ssl_eeg.methods.base import Method


class Majority(Method):
    def learn(self, recordings: Sequence[Trials]) -> None:
        counts = np.bincount(self.targets(recordings))
        self.shares = counts / counts.sum()

    def predict(self, recordings: Sequence[Trials]) -> np.ndarray:
        return np.tile(self.shares, (sum(map(len, recordings)), 1))
