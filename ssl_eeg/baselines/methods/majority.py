"""Always the commonest class: the score that any decoder must beat."""

from collections.abc import Sequence

import numpy as np

from ssl_eeg.baselines.method import Method
from ssl_eeg.data.recording import Recording


class Majority(Method):
    def learn(self, recordings: Sequence[Recording]) -> None:
        counts = np.bincount(self.targets(recordings))
        self.shares = counts / counts.sum()

    def predict(self, recordings: Sequence[Recording]) -> np.ndarray:
        return np.tile(self.shares, (sum(map(len, recordings)), 1))


METHOD = Majority
