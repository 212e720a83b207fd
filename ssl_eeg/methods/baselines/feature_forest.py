"""Segerie's random forest on hand-made features."""

import numpy as np
import pandas as pd
from pydantic import PositiveInt
from sklearn.ensemble import RandomForestClassifier

from ssl_eeg.methods import trial_features
from ssl_eeg.methods.arrays import ArrayMethod, ArrayOptions, PassBand, TrialArray, band_pass

# The paper keeps every tenth of 56 channels, and every third sample at 200 Hz.
_CHANNELS_KEPT = 56 / 10
_SAMPLE_SECONDS = 3 / 200


class FeatureForest(ArrayMethod):
    class Options(ArrayOptions):
        trees: PositiveInt = 300  # the paper has 1,000
        # Hz, for all but the power, which is taken before this filter.
        waveform_band: PassBand | None = (1, 12)
        channel_step: PositiveInt | None = None  # None: what keeps about six channels
        sample_step: PositiveInt | None = None  # None: about 15 ms
        order: bool = False  # whether the session and the trial's counts are features

    def learn_trials(self, trials: TrialArray, targets: np.ndarray) -> None:
        self.templates = trial_features.Templates(self._filtered(trials), targets, self.classes)
        self.order = trial_features.Order(trials.sessions, trials.numbers)
        self.metadata = trial_features.Metadata(trials.metadata)
        features = self.features(trials, targets)
        # Trees take values within 1e-7 for equal, which all are in some units.
        self.scales = features.std().replace(0, 1).fillna(1).to_numpy()
        forest = RandomForestClassifier(self.options.trees, random_state=self.seed)
        self.forest = forest.fit(self.scaled(features), targets)

    def predict_trials(self, trials: TrialArray) -> np.ndarray:
        votes = self.forest.predict_proba(self.scaled(self.features(trials)))
        even = votes / self.templates.counts  # as if the classes were equally common
        return even / even.sum(axis=1, keepdims=True)

    def scaled(self, features: pd.DataFrame) -> np.ndarray:
        """(trial, feature) as the forest reads them."""
        return features.to_numpy() / self.scales

    def features(self, trials: TrialArray, targets: np.ndarray | None = None) -> pd.DataFrame:
        """One named column for each feature. `targets` is for the training trials only."""
        options, layout, signal = self.options, self.layout, self._filtered(trials)
        channel_step = options.channel_step or max(1, round(len(layout.channels) / _CHANNELS_KEPT))
        sample_step = options.sample_step or max(1, round(_SAMPLE_SECONDS * layout.rate))
        columns = {
            **trial_features.waveform(signal, layout, channel_step, sample_step),
            **trial_features.power(trials.signal, layout.rate),
            **self.templates.compare(signal, targets),
            **trial_features.across_channels(signal),
            **(self.order.columns(trials.sessions, trials.numbers) if options.order else {}),
            **self.metadata.columns(trials.metadata),
        }
        return pd.DataFrame(
            np.column_stack(list(columns.values())), columns=list(columns), dtype=float
        )

    def _filtered(self, trials: TrialArray) -> np.ndarray:
        band = self.options.waveform_band
        return band_pass(trials.signal, band, self.layout.rate) if band else trials.signal
