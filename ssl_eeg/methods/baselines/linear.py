"""Linear models of the waveform or of band power, the majority class and the mean."""

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import Field, NonNegativeFloat
from scipy.linalg import solve
from scipy.signal import periodogram
from scipy.special import softmax
from sklearn.covariance import ledoit_wolf

from ssl_eeg.data.trials import Trials, subject_indices
from ssl_eeg.errors import InputError
from ssl_eeg.methods.arrays import (
    ArrayMethod,
    ArrayOptions,
    DiscriminantMethod,
    PassBand,
    TrialArray,
)
from ssl_eeg.methods.base import Method
from ssl_eeg.methods.regression import scaled_logistic, tuned_logistic
from ssl_eeg.tasks import group_means

_MAX_FEATURES = 3000  # the covariance grows with their square
_RIDGE = 1e-6  # of the mean variance; Ledoit-Wolf leaves two trials a class unshrunk
_BANDS = ((1.0, 4.0), (4.0, 8.0), (8.0, 13.0), (13.0, 30.0), (30.0, 45.0))  # Hz: delta to gamma
_MIN_POWER = 1e-30  # of a flat channel; its logarithm must exist


class Majority(Method):
    """Always the commonest class: the score that any classifier must beat."""

    stochastic = False

    def fit(self, trial_sets: Sequence[Trials]) -> Self:
        super().fit(trial_sets)
        targets = self.targets(trial_sets)
        outputs = targets if self.task_.regression else np.eye(len(self.classes_))[targets]
        if self.task_.per_subject:
            outputs = group_means(outputs, subject_indices(trial_sets))
        self.mean_ = outputs.mean(axis=0)
        return self

    def predict_proba(self, trial_sets: Sequence[Trials]) -> np.ndarray:
        return np.tile(self.mean_, (sum(map(len, trial_sets)), 1))


class Mean(Majority):
    """Always the mean of the training targets: the error that any regressor must beat."""

    tasks = ("regression",)

    def predict(self, trial_sets: Sequence[Trials]) -> np.ndarray:
        return np.full(sum(map(len, trial_sets)), self.mean_)


class BinOptions(ArrayOptions):
    bin_seconds: NonNegativeFloat = 0.05  # 0 keeps every sample; widened on large inputs


class ShrinkageLda(DiscriminantMethod):
    """Ledoit-Wolf LDA on the waveform's means over short bins."""

    Options = BinOptions
    stochastic = False

    def features(self, array: TrialArray) -> np.ndarray:
        return _bin_means(array, self.options.bin_seconds)


class WaveformRidge(ShrinkageLda):
    """Ridge regression on the same bins."""

    tasks = ("regression",)


class LogBandPower(DiscriminantMethod):
    """Logistic or ridge regression on each channel's log power in the classical bands."""

    class Options(ArrayOptions):
        bands: tuple[PassBand, ...] = Field(_BANDS, min_length=1)

    tasks = ("classification", "regression")
    stochastic = False

    def features(self, array: TrialArray) -> np.ndarray:
        """(trial, channel, band), without the bands that the trials cannot show."""
        frequencies, power = periodogram(array.signal, array.layout.rate, "hann")
        masks = [(low <= frequencies) & (frequencies < high) for low, high in self.options.bands]
        bands = [power[..., mask].mean(axis=-1, dtype=float) for mask in masks if mask.any()]
        if not bands:
            raise InputError("These trials show none of band-power's `bands`. Set that option.")
        return np.log(np.stack(bands, axis=-1) + _MIN_POWER)

    def classifier(self, array: TrialArray, targets: np.ndarray) -> Any:
        if self.at_events_:
            return scaled_logistic()
        return tuned_logistic(targets, array.origins, self.task_)


class ToeplitzLda(ArrayMethod):
    """LDA with a block-Toeplitz covariance (Sosulski and Tangermann 2022).

    The background EEG is taken to be stationary, so the covariance of two time bins depends only
    on their lag. That leaves far fewer numbers to estimate from a few trials.
    """

    Options = BinOptions
    stochastic = False

    def fit_array(self, array: TrialArray, targets: np.ndarray) -> None:
        features = self._features(array)
        means = np.stack([features[targets == k].mean(axis=0) for k in range(len(self.classes_))])
        residuals = features - means[targets]
        # Shrinking standardised features leaves each channel its own variance.
        scale = residuals.std(axis=0)
        correlation, _ = ledoit_wolf(residuals / np.where(scale, scale, 1), assume_centered=True)
        n_channels = len(array.layout.channels)
        covariance = block_toeplitz(correlation * np.outer(scale, scale), n_channels)
        # One trial a class leaves no residuals; the ridge then gives the nearest class mean.
        ridge = _RIDGE * covariance.diagonal().mean() or features.var() * len(covariance) or 1.0
        covariance[np.diag_indices_from(covariance)] += ridge
        self.coef_ = solve(covariance, means.T, assume_a="pos")
        self.intercept_ = -0.5 * np.einsum("kf,fk->k", means, self.coef_)

    def predict_array(self, array: TrialArray) -> np.ndarray:
        return softmax(self._features(array) @ self.coef_ + self.intercept_, axis=1)

    def _features(self, array: TrialArray) -> np.ndarray:
        """(trial, bin × channel)."""
        means = _bin_means(array, self.options.bin_seconds)
        return means.transpose(0, 2, 1).reshape(len(array), -1)


def block_toeplitz(covariance: np.ndarray, n_channels: int) -> np.ndarray:
    """Average a (bin × channel, bin × channel) covariance over equal lags, and taper it.

    The taper falls linearly with the lag, which keeps the result positive semi-definite.
    """
    n_bins = len(covariance) // n_channels
    blocks = covariance.reshape(n_bins, n_channels, n_bins, n_channels)
    # The mean of a lag's n_bins - |lag| blocks, times the taper 1 - |lag| / n_bins.
    by_lag = np.stack(
        [blocks.trace(lag, axis1=0, axis2=2) / n_bins for lag in range(1 - n_bins, n_bins)]
    )
    lags = np.arange(n_bins) - np.arange(n_bins)[:, None]
    return by_lag[lags + n_bins - 1].transpose(0, 2, 1, 3).reshape(covariance.shape)


def _bin_means(array: TrialArray, seconds: float) -> np.ndarray:
    """(trial, channel, bin). Bins overlap by half, so no edge can split a brief response."""
    width = _bin_width(array, seconds)
    stride = max(math.ceil(width / 2), _bin_width(array, 0))
    bins = sliding_window_view(array.signal, width, axis=-1)[:, :, ::stride]
    return bins.mean(axis=-1, dtype=float)


def _bin_width(array: TrialArray, seconds: float) -> int:
    """In samples."""
    _, n_channels, n_samples = array.signal.shape
    requested = min(round(seconds * array.layout.rate), n_samples // 2)
    return max(requested, math.ceil(n_channels * n_samples / _MAX_FEATURES))
