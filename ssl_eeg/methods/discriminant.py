"""The base of methods that fit a Gaussian discriminant to features of each trial."""

from abc import abstractmethod
from typing import Any

import numpy as np
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from ssl_eeg.methods.arrays import ArrayMethod, TrialArray


class DiscriminantMethod(ArrayMethod):
    @abstractmethod
    def features(self, trials: TrialArray) -> np.ndarray:
        """(trial, ...)."""

    def discriminant(self, priors: np.ndarray) -> Any:
        """Unfitted. Shrinkage is slight on a few features, and needed on hundreds."""
        return LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto", priors=priors)

    def learn_trials(self, trials: TrialArray, targets: np.ndarray) -> None:
        even = np.full(len(self.classes), 1 / len(self.classes))
        self.classifier = self.discriminant(even).fit(self._flat(trials), targets)

    def predict_trials(self, trials: TrialArray) -> np.ndarray:
        return self.classifier.predict_proba(self._flat(trials))

    def _flat(self, trials: TrialArray) -> np.ndarray:
        return self.features(trials).reshape(len(trials), -1).astype(float)
