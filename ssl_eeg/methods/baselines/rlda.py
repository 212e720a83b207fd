"""Shrinkage LDA on the waveform's means over short bins."""

import math

import numpy as np
from pydantic import NonNegativeFloat
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression

from ssl_eeg.methods.arrays import ArrayMethod, ArrayOptions, TrialArray

_MOST_FEATURES = 3000  # the covariance grows with their square


class ShrinkageLda(ArrayMethod):
    class Options(ArrayOptions):
        bin_seconds: NonNegativeFloat = 0.05  # 0 keeps every sample; widened on large inputs

    def learn_trials(self, trials: TrialArray, targets: np.ndarray) -> None:
        even = np.full(len(self.classes), 1 / len(self.classes))
        lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto", priors=even)
        # One trial a class has no covariance; this finds the direction between the trials.
        lone = len(trials) == len(self.classes)
        self.lda = (LogisticRegression() if lone else lda).fit(self._bins(trials), targets)

    def predict_trials(self, trials: TrialArray) -> np.ndarray:
        return self.lda.predict_proba(self._bins(trials))

    def _bins(self, trials: TrialArray) -> np.ndarray:
        """(trial, channel × bin)."""
        _, n_channels, n_samples = trials.signal.shape
        asked = min(round(self.options.bin_seconds * self.layout.rate), n_samples // 2)
        width = max(asked, math.ceil(n_channels * n_samples / _MOST_FEATURES))
        starts = np.arange(0, n_samples, width)
        sums = np.add.reduceat(trials.signal, starts, axis=-1, dtype=float)
        return (sums / np.diff(starts, append=n_samples)).reshape(len(trials), -1)
