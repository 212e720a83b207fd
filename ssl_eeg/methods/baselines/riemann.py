"""Tangent-space logistic regression, on the covariances that suit the training trials."""

import logging
from collections.abc import Sequence
from copy import copy
from typing import Literal, Self

import numpy as np
from pydantic import PositiveInt
from sklearn.base import clone
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import StratifiedGroupKFold, StratifiedKFold, cross_val_predict
from sklearn.pipeline import Pipeline

from ssl_eeg.data.trials import Trials
from ssl_eeg.methods import covariances
from ssl_eeg.methods.arrays import ArrayMethod, ArrayOptions, TrialArray
from ssl_eeg.methods.signal_kind import evoked_strength, flicker_peaks

logger = logging.getLogger(__name__)

_RHYTHMS = ((4.0, 8.0), (8.0, 13.0), (13.0, 20.0), (20.0, 30.0))  # Hz
_PEAK_REACH = 0.5  # Hz on each side
_CLEARLY_EVOKED = 2.0
_INNER_FOLDS = 3
_FEWEST_TO_VALIDATE = 15  # trials of the rarest class
_MOST_TO_VALIDATE = 600  # trials of each class


class Riemann(ArrayMethod):
    class Options(ArrayOptions):
        form: Literal["auto", "xdawn", "plain", "filter-bank"] = "auto"
        bands: tuple[covariances.Band, ...] | None = None  # None: spectral peaks, or else rhythms
        electrodes: PositiveInt | None = None  # rows of each covariance that selection keeps

    pool: Sequence[Trials] = ()

    def pretrain(self, pool: Sequence[Trials]) -> None:
        self.pool = pool

    def learn_trials(self, trials: TrialArray, targets: np.ndarray) -> None:
        # A few labelled trials show neither peaks nor a response; the pool does.
        kind = self.training[0].dataset, self.training[0].layout
        alike = [each for each in self.pool if (each.dataset, each.layout) == kind]
        larger = sum(map(len, alike)) > len(trials)
        unlabelled = self.training_trials(alike) if larger else trials
        peaks = flicker_peaks(unlabelled.signal, self.layout.rate)
        forms = self._forms(peaks)
        self.form = self.options.form
        if self.form == "auto":
            evoked = evoked_strength(unlabelled.signal, unlabelled.people) > _CLEARLY_EVOKED
            likely = "xdawn" if evoked else "filter-bank" if peaks else "plain"
            self.form = self._validated(forms, likely, trials, targets)
            logger.debug("riemann chose the %s form", self.form)
        self.pipeline = forms[self.form].fit(trials.signal.astype(float), targets)

    def calibrate(self, recordings: Sequence[Trials]) -> Self:
        """Refit with the new trials added, in the form already chosen."""
        calibrated = copy(self)
        calibrated.training = joined = [*self.training, *recordings]
        signal = self.training_trials(joined).signal.astype(float)
        calibrated.pipeline = clone(self.pipeline).fit(signal, self.targets(joined))
        return calibrated

    def predict_trials(self, trials: TrialArray) -> np.ndarray:
        return self.pipeline.predict_proba(trials.signal.astype(float))

    def _forms(self, peaks: list[float]) -> dict[str, Pipeline]:
        rate, electrodes = self.layout.rate, self.options.electrodes
        around_peaks = [(peak - _PEAK_REACH, peak + _PEAK_REACH) for peak in peaks]
        bands = self.options.bands or around_peaks or _RHYTHMS
        return {
            "xdawn": covariances.xdawn(len(self.layout.channels), electrodes),
            "plain": covariances.plain(electrodes),
            "filter-bank": covariances.filter_bank(bands, rate, electrodes),
        }

    def _validated(
        self, forms: dict[str, Pipeline], likely: str, trials: TrialArray, targets: np.ndarray
    ) -> str:
        """The likely form, unless another beats it by more than noise on held-out people."""
        random = np.random.default_rng(self.seed)
        classes = [np.flatnonzero(targets == each) for each in range(len(self.classes))]
        if min(map(len, classes)) < _FEWEST_TO_VALIDATE:
            return likely
        kept = np.sort(
            np.concatenate([random.permutation(own)[:_MOST_TO_VALIDATE] for own in classes])
        )
        signal, targets, people = (
            trials.signal[kept].astype(float),
            targets[kept],
            trials.people[kept],
        )
        if min(len(np.unique(trials.people[own])) for own in classes) >= _INNER_FOLDS:
            folds = list(StratifiedGroupKFold(_INNER_FOLDS).split(signal, targets, people))
        else:
            folds = list(StratifiedKFold(_INNER_FOLDS).split(signal, targets))
        scores = {}
        for name, form in forms.items():
            # Only xDAWN's features depend on labels; the others are computed once.
            features, model = signal, form
            if name != "xdawn":
                features, model = clone(form[0]).fit_transform(signal, targets), form[-1]
            held = cross_val_predict(model, features, targets, cv=folds, method="predict_proba")
            scores[name] = roc_auc_score(np.eye(len(self.classes))[targets], held)
        scores[likely] += 0.5 / np.sqrt(np.bincount(targets).min())
        return max(scores, key=scores.__getitem__)
