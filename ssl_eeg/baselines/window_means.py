"""Ancau et al.'s classical decoders: a discriminant on the means of short windows."""

from abc import abstractmethod
from typing import Any

import numpy as np
from pydantic import PositiveFloat

from ssl_eeg.baselines.arrays import ArrayMethod, ArrayOptions, Trials
from ssl_eeg.data.recording import Layout
from ssl_eeg.errors import InputError


def window_means(
    signal: np.ndarray, layout: Layout, start: float, stop: float, width: float
) -> np.ndarray:
    """(trial, channel, window) means, from `start` to `stop` s or as far as the trial reaches."""
    windows = np.floor((layout.times - start) / width + 1e-6).astype(int)
    present = np.unique(windows[(windows >= 0) & (layout.times < stop - 1e-9)])
    if not len(present):
        raise InputError(
            f"The trials run from {layout.tmin:g} to {layout.tmax:g} s, outside the windows from "
            f"{start:g} to {stop:g} s. Set the method's `start` and `stop` options."
        )
    inside = layout.times < stop - 1e-9
    means = [signal[..., inside & (windows == each)].mean(axis=-1, dtype=float) for each in present]
    return np.stack(means, axis=-1)


class WindowMethod(ArrayMethod):
    class Options(ArrayOptions):
        start: float = 0.1  # seconds from the event
        stop: float = 0.5
        width: PositiveFloat = 0.05

    @abstractmethod
    def discriminant(self, priors: np.ndarray) -> Any:
        """An unfitted scikit-learn classifier."""

    def learn_trials(self, trials: Trials, targets: np.ndarray) -> None:
        even = np.full(len(self.classes), 1 / len(self.classes))
        self.classifier = self.discriminant(even).fit(self._features(trials), targets)

    def predict_trials(self, trials: Trials) -> np.ndarray:
        return self.classifier.predict_proba(self._features(trials))

    def _features(self, trials: Trials) -> np.ndarray:
        options = self.options
        means = window_means(trials.signal, self.layout, options.start, options.stop, options.width)
        return means.reshape(len(trials), -1)
