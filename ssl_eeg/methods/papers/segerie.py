"""Segerie: a random forest on hand-crafted features, alone or averaged with `riemann`."""

from collections.abc import Mapping, Sequence
from copy import copy
from itertools import combinations
from typing import Any, Self

import numpy as np
import pandas as pd
from pydantic import PositiveInt
from scipy.signal import welch
from sklearn.ensemble import RandomForestClassifier

from ssl_eeg.data.io.subjects import natural_order
from ssl_eeg.data.trials import Layout, Trials
from ssl_eeg.methods.arrays import ArrayMethod, ArrayOptions, PassBand, TrialArray, band_pass
from ssl_eeg.methods.base import Method
from ssl_eeg.methods.registry import create
from ssl_eeg.settings.recipe import Recipe

Columns = dict[str, np.ndarray]  # a feature's name: (trial,)

# The paper keeps every tenth of 56 channels, and every third sample at 200 Hz.
_CHANNELS_KEPT = 56 / 10
_SAMPLE_SECONDS = 3 / 200
_MAX_FREQUENCY = 50  # Hz


class FeatureForest(ArrayMethod):
    class Options(ArrayOptions):
        trees: PositiveInt = 300  # the paper has 1,000
        # Hz, for all but the power, which is taken before this filter.
        waveform_band: PassBand | None = (1, 12)
        channel_step: PositiveInt | None = None  # None: what keeps about six channels
        sample_step: PositiveInt | None = None  # None: about 15 ms
        order: bool = False  # whether the session and the trial's counts are features

    def fit_array(self, array: TrialArray, targets: np.ndarray) -> None:
        self.templates_ = Templates(self._filtered(array), targets, self.classes_)
        self.order_ = TrialOrder(array.sessions, array.numbers)
        self.metadata_ = MetadataEncoder(array.metadata)
        features = self.features(array, targets)
        # Trees take values within 1e-7 for equal, and in volts all values are.
        self.scales_ = features.std().replace(0, 1).fillna(1).to_numpy()
        forest = RandomForestClassifier(self.options.trees, random_state=self.seed)
        self.forest_ = forest.fit(self.scaled(features), targets)

    def predict_array(self, array: TrialArray) -> np.ndarray:
        votes = self.forest_.predict_proba(self.scaled(self.features(array)))
        balanced = votes / self.templates_.counts  # as if the classes were equally common
        return balanced / balanced.sum(axis=1, keepdims=True)

    def scaled(self, features: pd.DataFrame) -> np.ndarray:
        """(trial, feature) as the forest reads them."""
        return features.to_numpy() / self.scales_

    def features(self, array: TrialArray, targets: np.ndarray | None = None) -> pd.DataFrame:
        """One named column for each feature. `targets` is for the training trials only."""
        options, layout, signal = self.options, array.layout, self._filtered(array)
        channel_step = options.channel_step or max(1, round(len(layout.channels) / _CHANNELS_KEPT))
        sample_step = options.sample_step or max(1, round(_SAMPLE_SECONDS * layout.rate))
        columns = {
            **_waveform(signal, layout, channel_step, sample_step),
            **_power(array.signal, layout.rate),
            **self.templates_.compare(signal, targets),
            "spread across channels": signal.std(axis=1).mean(axis=-1),
            "maximum across channels": signal.max(axis=1).mean(axis=-1),
            **(self.order_.columns(array.sessions, array.numbers) if options.order else {}),
            **self.metadata_.columns(array.metadata),
        }
        return pd.DataFrame(
            np.column_stack(list(columns.values())), columns=list(columns), dtype=float
        )

    def _filtered(self, array: TrialArray) -> np.ndarray:
        band = self.options.waveform_band
        return band_pass(array.signal, band, array.layout.rate) if band else array.signal


class ForestPlusRiemann(Method):
    """The mean of both methods' probabilities. Each takes the options under its own name."""

    def __init__(self, recipe: Recipe | None = None, options: Any = None) -> None:
        super().__init__(recipe, options)
        self.members = [create("feature-forest", self.recipe), create("riemann", self.recipe)]

    def pretrain(self, pool: Sequence[Trials]) -> None:
        self.members = [copy(member) for member in self.members]
        for member in self.members:
            member.pretrain(pool)

    def fit(self, trial_sets: Sequence[Trials]) -> Self:
        super().fit(trial_sets)
        self.members = [copy(member).fit(trial_sets) for member in self.members]
        return self

    def calibrate(self, trial_sets: Sequence[Trials]) -> Self:
        calibrated = copy(self)
        calibrated.members = [member.calibrate(trial_sets) for member in self.members]
        return calibrated

    def predict_proba(self, trial_sets: Sequence[Trials]) -> np.ndarray:
        return np.mean([member.predict_proba(trial_sets) for member in self.members], axis=0)


def _waveform(signal: np.ndarray, layout: Layout, channel_step: int, sample_step: int) -> Columns:
    milliseconds = 1000 * layout.times
    return {
        f"{layout.channels[channel]} at {milliseconds[sample]:.1f} ms": signal[:, channel, sample]
        for channel in range(0, len(layout.channels), channel_step)
        for sample in range(0, layout.n_samples, sample_step)
    }


def _power(signal: np.ndarray, rate: float) -> Columns:
    """Welch power at each hertz that the rate can show, averaged over channels."""
    second = round(rate)
    frequencies, density = welch(signal, rate, nperseg=min(second, signal.shape[-1]), nfft=second)
    mean = density.mean(axis=1)
    return {f"power at {hz} Hz": mean[:, hz] for hz in range(1, len(frequencies))[:_MAX_FREQUENCY]}


class Templates:
    """The class means of the training trials, against which any trial is measured."""

    def __init__(self, signal: np.ndarray, targets: np.ndarray, classes: tuple[str, ...]) -> None:
        self.classes, self.counts = classes, np.bincount(targets)
        flat = signal.reshape(len(signal), -1)
        self.means = np.stack([flat[targets == k].mean(axis=0) for k in range(len(classes))])

    def compare(self, signal: np.ndarray, targets: np.ndarray | None = None) -> Columns:
        """Give `targets` for the training trials: each is then left out of its own template.

        Otherwise it would resemble that template more than any new trial can.
        """
        flat = signal.reshape(len(signal), -1)
        distance, correlation = {}, {}
        for index, name in enumerate(self.classes):
            template = self.means[index]
            if targets is not None and self.counts[index] > 1:
                share = (targets == index)[:, None] / np.float32(self.counts[index] - 1)
                template = template + share * (template - flat)
            distance[name] = np.linalg.norm(flat - template, axis=-1)
            correlation[name] = (_unit(flat) * _unit(template)).sum(axis=-1)
        columns = {f"distance to {name}": value for name, value in distance.items()}
        columns |= {f"correlation with {name}": value for name, value in correlation.items()}
        for one, other in combinations(self.classes, 2):
            difference = correlation[one] - correlation[other]
            columns[f"distance ratio, {one} / {other}"] = _divide(distance[one], distance[other])
            columns[f"correlation difference, {one} − {other}"] = difference
            columns[f"correlation sign, {one} − {other}"] = np.sign(difference)
        return columns


class TrialOrder:
    """Where a trial lies in the experiment, counted the same way whichever trials are at hand."""

    def __init__(self, sessions: np.ndarray, numbers: np.ndarray) -> None:
        self.lengths = [
            (natural_order(name), numbers[sessions == name].max() + 1)
            for name in np.unique(sessions)
        ]

    def columns(self, sessions: np.ndarray, numbers: np.ndarray) -> Columns:
        names, which = np.unique(sessions, return_inverse=True)
        earlier = [[n for key, n in self.lengths if key < natural_order(s)] for s in names]
        return {
            "session": np.array([len(lengths) for lengths in earlier])[which],
            "count in session": numbers,
            "count overall": np.array([sum(lengths) for lengths in earlier])[which] + numbers,
        }


class MetadataEncoder:
    """The user's columns: numbers as they are, and text one-hot as in training."""

    def __init__(self, metadata: Mapping[str, np.ndarray]) -> None:
        self.categories = {
            name: np.unique(column.astype(str)).tolist()
            for name, column in metadata.items()
            if np.isnan(_numbers(column)).all()
        }

    def columns(self, metadata: Mapping[str, np.ndarray]) -> Columns:
        columns: Columns = {}
        for name, column in metadata.items():
            if name in self.categories:
                texts = column.astype(str)
                columns |= {
                    f"metadata {name} = {text}": texts == text for text in self.categories[name]
                }
            else:
                columns[f"metadata {name}"] = _numbers(column)
        return columns


def _numbers(column: np.ndarray) -> np.ndarray:
    return np.asarray(pd.to_numeric(column, errors="coerce"), float)


def _unit(rows: np.ndarray) -> np.ndarray:
    centred = rows - rows.mean(axis=-1, keepdims=True)
    return _divide(centred, np.linalg.norm(centred, axis=-1, keepdims=True))


def _divide(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    return numerator / np.where(denominator > 0, denominator, 1)
