"""Methods that take one array of trials on one cap, rate and window, as scikit-learn does."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar, Self

import joblib
import numpy as np
from pydantic import AfterValidator, Field, PositiveFloat
from scipy.special import softmax
from sklearn.base import BaseEstimator, clone, is_classifier, is_regressor
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression

from ssl_eeg.data.montage.interpolation import common_layout, to_layout
from ssl_eeg.data.preprocessing.alignment import align, align_causally
from ssl_eeg.data.preprocessing.cleaning import RunningStandardiser
from ssl_eeg.data.preprocessing.filters import filter_both_ways
from ssl_eeg.data.sequences import intervals
from ssl_eeg.data.splitting import Origins
from ssl_eeg.data.trials import Layout, Trials, by_person
from ssl_eeg.errors import InputError
from ssl_eeg.methods.base import Method
from ssl_eeg.methods.regression import tuned_ridge
from ssl_eeg.settings.data import CleaningSettings
from ssl_eeg.settings.recipe import Recipe
from ssl_eeg.settings.section import Section
from ssl_eeg.tasks import varies_within_files

_ROUNDING = 1e-6  # samples


def _ascending(edges: tuple[float, float]) -> tuple[float, float]:
    if edges[0] >= edges[1]:
        raise ValueError("must give the lower edge first")
    return edges


PassBand = Annotated[tuple[PositiveFloat, PositiveFloat], AfterValidator(_ascending)]  # Hz


class ArrayOptions(Section):
    # Whiten each subject's channels, which also centres. None: only for trials at events.
    align: bool | None = None
    centre: bool = True  # remove each trial's mean from each channel
    channels: tuple[str, ...] | None = None  # keep those of these that the cap has
    rate: PositiveFloat | None = None
    tmin: float | None = None
    tmax: float | None = None
    # For this method alone, where `cleaning` would change what every method sees.
    band: PassBand | None = None
    standardise: float | None = Field(None, gt=0, lt=1)  # running; the decay for each sample
    metadata: tuple[str, ...] = ()  # columns of trial metadata that the method may see


@dataclass(frozen=True)
class TrialArray:
    """Several `Trials` on one layout, concatenated in the order given."""

    signal: np.ndarray  # (trial, channel, sample) float32
    layout: Layout
    origins: Origins
    intervals: np.ndarray  # (trial,) seconds since the window before; inf after a gap
    sessions: np.ndarray  # (trial,) str
    numbers: np.ndarray  # (trial,) int: the index among its file's trials
    metadata: Mapping[str, np.ndarray]  # name: (trial,); only the columns in the options

    def __len__(self) -> int:
        return len(self.signal)

    @property
    def subjects(self) -> np.ndarray:
        """(trial,) int: the same number for the same subject."""
        return self.origins.subjects


class ArrayMethod(Method):
    """Subclasses implement `fit_array` and `predict_array`, and may extend `Options`."""

    Options: ClassVar[type[Section]] = ArrayOptions
    layout_: Layout
    at_events_ = True  # if not, the labels are of lasting states, whole files or people

    @abstractmethod
    def fit_array(self, array: TrialArray, targets: np.ndarray) -> None:
        """Fit from scratch. `targets` is (trial,): an index into `classes_`, or a number."""

    @abstractmethod
    def predict_array(self, array: TrialArray) -> np.ndarray:
        """(trial, class) probabilities, or for regression (trial,) numbers."""

    def fit(self, trial_sets: Sequence[Trials]) -> Self:
        super().fit(trial_sets)
        varies = varies_within_files(trial_sets, self.task_)
        self.at_events_ = varies and not self.sees_states(trial_sets)
        self.layout_ = self.choose_layout(trial_sets)
        self.fit_array(self.train_array(trial_sets), self.targets(trial_sets))
        return self

    def predict_proba(self, trial_sets: Sequence[Trials]) -> np.ndarray:
        return self.predict_array(self.test_array(trial_sets))

    def predict(self, trial_sets: Sequence[Trials]) -> np.ndarray:
        return self.predict_array(self.test_array(trial_sets))

    @property
    def aligns(self) -> bool:
        """Alignment removes how recordings differ, which is part of a state or a diagnosis."""
        return self.at_events_ if self.options.align is None else self.options.align

    def choose_layout(self, trial_sets: Sequence[Trials]) -> Layout:
        """The channels, rate and window that the method works on."""
        options = self.options
        return narrow(
            common_layout(trial_sets), options.channels, options.rate, options.tmin, options.tmax
        )

    def train_array(self, trial_sets: Sequence[Trials]) -> TrialArray:
        """The trials on `layout_`, each subject aligned on all of their trials."""
        array = self._concatenate(trial_sets)
        if self.aligns:
            for subject in np.unique(array.subjects):
                mask = array.subjects == subject
                array.signal[mask] = align(array.signal[mask])
        return array

    def test_array(self, trial_sets: Sequence[Trials]) -> TrialArray:
        """One subject's trials on `layout_`, each aligned on the trials up to it."""
        array = self._concatenate(trial_sets)
        if self.aligns:
            # The subject's training trials came first, so they start the estimate.
            earlier = by_person(self.train_sets_).get(trial_sets[0].person)
            history = self._concatenate(earlier).signal if earlier else None
            array = replace(array, signal=align_causally(array.signal, history))
        return array

    def _concatenate(self, trial_sets: Sequence[Trials]) -> TrialArray:
        signal = np.concatenate([to_layout(trials, self.layout_).signal for trials in trial_sets])
        origins = Origins.of(trial_sets)
        if self.options.band:
            signal = band_pass(signal, self.options.band, self.layout_.rate)
        if self.options.standardise:
            running = [RunningStandardiser(self.options.standardise) for _ in set(origins.subjects)]
            for index, subject in enumerate(origins.subjects):
                signal[index] = running[subject](signal[index])
        if self.options.centre:
            signal -= signal.mean(axis=-1, keepdims=True)
        return TrialArray(
            signal=signal,
            layout=self.layout_,
            origins=origins,
            intervals=np.concatenate([intervals(trials) for trials in trial_sets]),
            sessions=np.concatenate([[trials.session] * len(trials) for trials in trial_sets]),
            numbers=np.concatenate([trials.numbers for trials in trial_sets]),
            metadata={name: _column(trial_sets, name) for name in self.options.metadata},
        )


class DiscriminantMethod(ArrayMethod):
    """Shrinkage LDA, or ridge regression, on the `features` that a subclass implements."""

    @abstractmethod
    def features(self, array: TrialArray) -> np.ndarray:
        """(trial, ...)."""

    def classifier(self, array: TrialArray, targets: np.ndarray) -> Any:
        """An unfitted scikit-learn classifier of the flattened features."""
        return shrinkage_lda(len(array), len(self.classes_))

    def fit_array(self, array: TrialArray, targets: np.ndarray) -> None:
        features = self._flat_features(array)
        if self.task_.regression:
            self.regressor_ = tuned_ridge(features, targets, array.origins, self.task_)
        else:
            self.classifier_ = self.classifier(array, targets).fit(features, targets)

    def predict_array(self, array: TrialArray) -> np.ndarray:
        if self.task_.regression:
            return self.regressor_.predict(self._flat_features(array))
        return self.classifier_.predict_proba(self._flat_features(array))

    def _flat_features(self, array: TrialArray) -> np.ndarray:
        return self.features(array).reshape(len(array), -1).astype(float)


class EstimatorMethod(ArrayMethod):
    """Any scikit-learn classifier or regressor.

    It is offered (trial, channel, sample), as pyRiemann and MNE expect, and flattened trials if
    it refuses that.
    """

    def __init__(self, recipe: Recipe, estimator: Any, options: Any = None) -> None:
        super().__init__(recipe, options)
        self.estimator = estimator
        tagged = isinstance(estimator, BaseEstimator)
        if tagged and is_regressor(estimator):
            self.tasks = ("regression",)
        elif not (tagged and is_classifier(estimator)):
            self.tasks = ("classification", "regression")

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"estimator": " ".join(repr(self.estimator).split())}

    def identity(self) -> str:
        return super().identity() + joblib.hash(self._seeded_clone())

    def fit_array(self, array: TrialArray, targets: np.ndarray) -> None:
        self.flatten_ = False
        try:
            self.estimator_ = self._seeded_clone().fit(self._inputs(array), targets)
        except ValueError:
            # Tags cannot tell: pipelines and most EEG estimators do not declare three dimensions.
            self.flatten_ = True
            self.estimator_ = self._seeded_clone().fit(self._inputs(array), targets)

    def predict_array(self, array: TrialArray) -> np.ndarray:
        inputs = self._inputs(array)
        if self.task_.regression:
            return self.estimator_.predict(inputs)
        if hasattr(self.estimator_, "predict_proba"):
            return self.estimator_.predict_proba(inputs)
        if not hasattr(self.estimator_, "decision_function"):
            return np.eye(len(self.classes_))[self.estimator_.predict(inputs)]
        return _softmax_of_margins(self.estimator_.decision_function(inputs))

    def _inputs(self, array: TrialArray) -> np.ndarray:
        signal = array.signal.astype(float)
        return signal.reshape(len(array), -1) if self.flatten_ else signal

    def _seeded_clone(self) -> Any:
        estimator = clone(self.estimator)
        unseeded = [
            key
            for key, value in estimator.get_params().items()
            if key.rpartition("__")[-1] == "random_state" and value is None
        ]
        return estimator.set_params(**dict.fromkeys(unseeded, self.seed))


class _Lda(LinearDiscriminantAnalysis):
    def predict_proba(self, X: np.ndarray) -> np.ndarray:
        """scikit-learn's own gives the first of two classes 1 - p, which is often exactly 0."""
        return _softmax_of_margins(self.decision_function(X))


def _softmax_of_margins(margins: np.ndarray) -> np.ndarray:
    """(trial, class) from a `decision_function`, which is (trial,) for two classes."""
    return softmax(np.c_[np.zeros(len(margins)), margins] if margins.ndim == 1 else margins, 1)


def shrinkage_lda(n_trials: int, n_classes: int) -> Any:
    """Unfitted Ledoit-Wolf LDA with equal class priors."""
    if n_trials == n_classes:
        # One trial a class has no covariance; this finds the direction between the trials.
        return LogisticRegression()
    priors = np.full(n_classes, 1 / n_classes)
    return _Lda(solver="lsqr", shrinkage="auto", priors=priors)


def band_pass(signal: np.ndarray, band: PassBand, rate: float) -> np.ndarray:
    """A Butterworth filter of order 5, run forwards and backwards within each trial."""
    settings = CleaningSettings(bandpass=band, order=5, zero_phase=True)
    return filter_both_ways(signal, settings, rate).astype(np.float32)


def narrow(
    layout: Layout,
    channels: Sequence[str] | None = None,
    rate: float | None = None,
    tmin: float | None = None,
    tmax: float | None = None,
) -> Layout:
    """The part of `layout` that lies within these channels and times, at this rate."""
    wanted = {name.casefold() for name in (layout.channels if channels is None else channels)}
    kept = [i for i, name in enumerate(layout.channels) if name.casefold() in wanted]
    if not kept:
        raise InputError(
            f"The method's `channels` option names none of {', '.join(layout.channels)}."
        )
    skipped = 0 if tmin is None else math.ceil((tmin - layout.tmin) * layout.rate - _ROUNDING)
    start = layout.tmin + max(skipped, 0) / layout.rate
    end = layout.tmax if tmax is None else min(tmax, layout.tmax)
    rate = rate or layout.rate
    n_samples = math.floor((end - start) * rate + _ROUNDING) + 1
    if n_samples < 2:
        raise InputError(
            f"The method's `tmin`, `tmax` and `rate` options leave nothing of the window "
            f"{layout.tmin:g} to {layout.tmax:g} s."
        )
    names, positions = zip(*((layout.channels[i], layout.positions[i]) for i in kept), strict=True)
    return Layout(names, positions, rate, start, n_samples)


def _column(trial_sets: Sequence[Trials], name: str) -> np.ndarray:
    for trials in trial_sets:
        if name not in trials.metadata:
            known = ", ".join(trials.metadata) or "none"
            raise InputError(f"{trials.file} has no metadata column {name!r}. It has: {known}.")
    return np.concatenate([trials.metadata[name] for trials in trial_sets])
