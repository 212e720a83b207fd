"""The usual decoders of lasting states: hand-made features with trees, and a filter bank."""

from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt
from pyriemann.tangentspace import TangentSpace
from scipy.signal import welch
from scipy.special import entr
from sklearn.ensemble import ExtraTreesClassifier, ExtraTreesRegressor
from sklearn.pipeline import make_pipeline, make_union

from ssl_eeg.errors import InputError
from ssl_eeg.methods.arrays import (
    ArrayMethod,
    ArrayOptions,
    DiscriminantMethod,
    PassBand,
    TrialArray,
)
from ssl_eeg.methods.baselines.covariance import UNALIGNED_METRIC, band_covariances
from ssl_eeg.methods.regression import tuned_logistic

_BAND_EDGES = np.array([0.4, 2, 4, 8, 12, 16, 30, 45])  # Hz: slow and fast delta, up to gamma
_SEGMENT = 2.0  # seconds, of Welch's method
_FLOOR = 1e-12  # of a flat channel; its logarithm must exist
_WINDOWS_PER_LEAF_STEP = 400  # a leaf holds one more window for every so many in training
_WINDOWS_AT_ONCE = 256


class FeatureTrees(ArrayMethod):
    """Extra trees (Geurts et al. 2006) on features like those of Vallat and Walker (2021)."""

    class Options(ArrayOptions):
        align: bool | None = False
        trees: PositiveInt = 200
        # In windows. Above 0, the trees also get each feature's fading mean since the last gap.
        half_life: NonNegativeFloat = 0

    tasks = ("classification", "regression")

    def fit_array(self, array: TrialArray, targets: np.ndarray) -> None:
        settings: dict[str, Any] = {
            "n_estimators": self.options.trees,
            "max_features": "sqrt",
            "min_samples_leaf": 1 + len(array) // _WINDOWS_PER_LEAF_STEP,
            "random_state": self.seed,
        }
        if self.task_.regression:
            self.forest_ = ExtraTreesRegressor(**settings)
        else:
            self.forest_ = ExtraTreesClassifier(class_weight="balanced", **settings)
        self.forest_.fit(self.features(array), targets)

    def predict_array(self, array: TrialArray) -> np.ndarray:
        predict = self.forest_.predict if self.task_.regression else self.forest_.predict_proba
        return predict(self.features(array))

    def features(self, array: TrialArray) -> np.ndarray:
        """(window, feature)."""
        parts = np.split(array.signal, range(_WINDOWS_AT_ONCE, len(array), _WINDOWS_AT_ONCE))
        features = np.concatenate([_describe(part, array.layout.rate) for part in parts])
        if not self.options.half_life:
            return features
        runs = np.split(features, np.flatnonzero(np.isinf(array.intervals))[1:])
        past = [pd.DataFrame(run).ewm(halflife=self.options.half_life).mean() for run in runs]
        return np.hstack([features, np.concatenate(past)])


class FeatureTreesWithPast(FeatureTrees):
    class Options(ArrayOptions):
        align: bool | None = False
        trees: PositiveInt = 200
        half_life: PositiveFloat = 2  # in windows


class FilterBankRiemann(DiscriminantMethod):
    """Penalised regression on each band's covariance, in the tangent space.

    See Sabbagh et al. (2020).
    """

    class Options(ArrayOptions):
        align: bool | None = False
        bands: tuple[PassBand, ...] = Field(
            ((1, 4), (4, 8), (8, 13), (13, 30), (30, 45)), min_length=1, validate_default=True
        )

    tasks = ("classification", "regression")
    stochastic = False

    def fit_array(self, array: TrialArray, targets: np.ndarray) -> None:
        rate = array.layout.rate
        branches = [
            make_pipeline(band_covariances(band, rate), TangentSpace(UNALIGNED_METRIC))
            for band in self.options.bands
            if band[0] < rate / 2
        ]
        if not branches:
            raise InputError(f"No band lies below {rate / 2:g} Hz. Set the option `bands`.")
        # The reference is a mean, which a sample of the windows gives as well as all do.
        sample = array.signal[:: 1 + len(array) // _WINDOWS_AT_ONCE]
        self.tangent_space_ = make_union(*branches).fit(sample.astype(float))
        super().fit_array(array, targets)

    def features(self, array: TrialArray) -> np.ndarray:
        return self.tangent_space_.transform(array.signal.astype(float))

    def classifier(self, array: TrialArray, targets: np.ndarray) -> Any:
        return tuned_logistic(targets, array.origins, self.task_)


def _describe(signal: np.ndarray, rate: float) -> np.ndarray:
    """(window, channel, sample) to (window, feature)."""
    features = np.concatenate([_band_powers(signal, rate), _wave_shape(signal)], axis=-1)
    return features.reshape(len(signal), -1)


def _band_powers(signal: np.ndarray, rate: float) -> np.ndarray:
    """(window, channel, feature): the logarithms of each band's power, and of its share."""
    hertz, density = welch(signal, rate, nperseg=min(round(_SEGMENT * rate), signal.shape[-1]))
    in_band = np.digitize(hertz, _BAND_EDGES)[:, None] == np.arange(1, len(_BAND_EDGES))
    power = density @ in_band[:, in_band.any(axis=0)].astype(np.float32) + _FLOOR
    return np.log(np.concatenate([power, power / power.sum(axis=-1, keepdims=True)], axis=-1))


def _wave_shape(signal: np.ndarray) -> np.ndarray:
    """(window, channel, feature): size, moments, Hjorth's parameters, crossings and entropy."""
    slope = np.diff(signal)
    size, fast, faster = (np.sqrt(x.var(axis=-1) + _FLOOR) for x in (signal, slope, np.diff(slope)))
    standard = (signal - signal.mean(axis=-1, keepdims=True)) / size[..., None]
    squares, quartiles = standard**2, np.percentile(signal, [25, 75], axis=-1)
    features = [
        np.log(size),
        np.log(quartiles[1] - quartiles[0] + _FLOOR),
        np.arcsinh((squares * standard).mean(axis=-1)),
        np.log((squares**2).mean(axis=-1) + _FLOOR),
        np.log(fast / size),
        np.log(faster / fast) - np.log(fast / size),
        (standard[..., 1:] * standard[..., :-1] < 0).mean(axis=-1),
        _permutation_entropy(signal),
    ]
    return np.stack(features, axis=-1)


def _permutation_entropy(signal: np.ndarray) -> np.ndarray:
    """Of the orders of three samples (Bandt and Pompe 2002), along the last axis."""
    first, second, third = signal[..., :-2], signal[..., 1:-1], signal[..., 2:]
    # The first sample's rank, and the order of the other two, name each of the six orders.
    order = 2 * ((first > second).astype(np.int8) + (first > third)) + (second > third)
    return entr([(order == index).mean(axis=-1) for index in range(6)]).sum(axis=0)
