"""Any scikit-learn classifier as a method."""

from typing import Any

import joblib
import numpy as np
from scipy.special import softmax
from sklearn.base import clone

from ssl_eeg.methods.arrays import ArrayMethod, TrialArray
from ssl_eeg.settings.recipe import Recipe


class EstimatorMethod(ArrayMethod):
    """Gets (trial, channel, sample), as pyRiemann and MNE expect, or else flattened trials."""

    def __init__(self, recipe: Recipe, estimator: Any, options: Any = None) -> None:
        super().__init__(recipe, options)
        self.estimator = estimator

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"estimator": " ".join(repr(self.estimator).split())}

    def identity(self) -> str:
        return super().identity() + joblib.hash(self._fresh())

    def learn_trials(self, trials: TrialArray, targets: np.ndarray) -> None:
        self.flat = False
        try:
            self.fitted = self._fresh().fit(trials.signal.astype(float), targets)
        except ValueError:
            # Tags cannot tell: pipelines and most EEG estimators do not declare three dimensions.
            self.flat = True
            self.fitted = self._fresh().fit(self._inputs(trials), targets)

    def predict_trials(self, trials: TrialArray) -> np.ndarray:
        inputs = self._inputs(trials)
        if hasattr(self.fitted, "predict_proba"):
            return self.fitted.predict_proba(inputs)
        if not hasattr(self.fitted, "decision_function"):
            return np.eye(len(self.classes))[self.fitted.predict(inputs)]
        margins = self.fitted.decision_function(inputs)
        return softmax(np.c_[np.zeros(len(trials)), margins] if margins.ndim == 1 else margins, 1)

    def _inputs(self, trials: TrialArray) -> np.ndarray:
        signal = trials.signal.astype(float)
        return signal.reshape(len(trials), -1) if self.flat else signal

    def _fresh(self) -> Any:
        fresh = clone(self.estimator)
        unseeded = [
            key
            for key, value in fresh.get_params().items()
            if key.rpartition("__")[-1] == "random_state" and value is None
        ]
        return fresh.set_params(**dict.fromkeys(unseeded, self.seed))
