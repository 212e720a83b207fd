"""Classifiers of each trial's covariance matrix, from pyRiemann: tangent space, MDWM and CSP."""

import logging
from collections.abc import Sequence
from copy import copy
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, PositiveInt
from pyriemann.channelselection import ElectrodeSelection
from pyriemann.classification import MDM
from pyriemann.estimation import Covariances, XdawnCovariances
from pyriemann.spatialfilters import CSP
from pyriemann.tangentspace import TangentSpace
from pyriemann.transfer import MDWM, encode_domains
from scipy.special import softmax
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import cross_val_predict
from sklearn.pipeline import Pipeline, make_pipeline, make_union
from sklearn.preprocessing import FunctionTransformer

from ssl_eeg.data.splitting import validation_folds
from ssl_eeg.data.trials import Trials
from ssl_eeg.errors import InputError
from ssl_eeg.methods.arrays import ArrayMethod, ArrayOptions, TrialArray, shrinkage_lda
from ssl_eeg.methods.regression import tuned_ridge
from ssl_eeg.methods.specialists import EVOKED_THRESHOLD, evoked_strength, flicker_peaks

logger = logging.getLogger(__name__)

Band = tuple[float, float]  # Hz
Form = Literal["xdawn", "plain", "filter-bank"]

_FORMS: tuple[Form, ...] = ("xdawn", "plain", "filter-bank")
_RHYTHMS = ((4.0, 8.0), (8.0, 13.0), (13.0, 20.0), (20.0, 30.0))
_SENSORIMOTOR = ((8.0, 30.0),)
_FILTER_BANK = tuple((low, low + 4.0) for low in range(4, 40, 4))  # Ang et al. 2008
_PEAK_HALF_WIDTH = 0.5  # Hz
_XDAWN_FILTERS = 4
_MIN_VARIANCE = 1e-12  # of a band that holds nothing; its logarithm must exist
# The arithmetic mean serves as well as the geometric one after alignment, and needs no iteration.
_TANGENT_METRIC = {"mean": "euclid", "map": "riemann"}
UNALIGNED_METRIC = {"mean": "logeuclid", "map": "riemann"}  # which loud subjects cannot sway
_INNER_FOLDS = 3
_MIN_VALIDATION_TRIALS = 15  # of the rarest class
_MAX_VALIDATION_TRIALS = 600  # of each class


class CovarianceOptions(ArrayOptions):
    form: Literal["auto"] | Form = "auto"
    bands: tuple[Band, ...] | None = None  # None: spectral peaks, or else the usual rhythms


class CovarianceMethod(ArrayMethod):
    """Estimates covariances in the form that suits the signal."""

    pool: Sequence[Trials] = ()

    def pretrain(self, pool: Sequence[Trials]) -> None:
        self.pool = pool

    def guess_form(self, array: TrialArray) -> Form:
        """Without labels: xDAWN for an evoked response, a filter bank for flicker, else plain.

        This also sets `bands_`.
        """
        # A few labelled trials show neither peaks nor a response, but the pool does.
        kind = self.train_sets_[0].dataset, self.train_sets_[0].layout
        similar = [trials for trials in self.pool if (trials.dataset, trials.layout) == kind]
        if sum(map(len, similar)) > len(array):
            array = self.train_array(similar)
        peaks = flicker_peaks(array.signal, self.layout_.rate)
        around_peaks = [(peak - _PEAK_HALF_WIDTH, peak + _PEAK_HALF_WIDTH) for peak in peaks]
        self.bands_ = self.options.bands or around_peaks or _RHYTHMS
        if self.options.form != "auto":
            return self.options.form
        if evoked_strength(array.signal, array.subjects) > EVOKED_THRESHOLD:
            return "xdawn"
        return "filter-bank" if peaks else "plain"

    def estimators(self, form: Form) -> list[Pipeline]:
        """From (trial, channel, sample) to covariances: one pipeline, or one for each band."""
        if form == "filter-bank":
            return [band_covariances(band, self.layout_.rate) for band in self.bands_]
        if form == "plain":
            return [make_pipeline(Covariances(oas))]
        filters = min(_XDAWN_FILTERS, len(self.layout_.channels))
        return [make_pipeline(XdawnCovariances(filters, estimator=oas, xdawn_estimator="oas"))]


class Riemann(CovarianceMethod):
    """Logistic regression in the tangent space (Barachant et al. 2012).

    For numbers it is ridge regression, on a filter bank unless a response is evoked (Sabbagh et
    al. 2020).
    """

    class Options(CovarianceOptions):
        electrodes: PositiveInt | None = None  # rows of each covariance that selection keeps

    tasks = ("classification", "regression")

    def fit_array(self, array: TrialArray, targets: np.ndarray) -> None:
        self.form_ = self.guess_form(array)
        if self.task_.regression:
            self._fit_regressor(array, targets)
            return
        if self.options.form == "auto":
            self.form_ = self._cross_validate(self.form_, array, targets)
            logger.debug("riemann chose the %s form", self.form_)
        self.pipeline_ = self._pipeline(self.form_).fit(array.signal.astype(float), targets)

    def calibrate(self, trial_sets: Sequence[Trials]) -> Self:
        """Refit with the new trials added, in the form already chosen."""
        if self.task_.regression:
            return super().calibrate(trial_sets)
        calibrated = copy(self)
        calibrated.train_sets_ = combined = [*self.train_sets_, *trial_sets]
        signal = self.train_array(combined).signal.astype(float)
        calibrated.pipeline_ = clone(self.pipeline_).fit(signal, self.targets(combined))
        return calibrated

    def predict_array(self, array: TrialArray) -> np.ndarray:
        if self.task_.regression:
            return self.pipeline_.predict(array.signal.astype(float))
        return self.pipeline_.predict_proba(array.signal.astype(float))

    def _fit_regressor(self, array: TrialArray, targets: np.ndarray) -> None:
        if self.options.form == "auto" and self.form_ == "plain":
            self.form_ = "filter-bank"
            self.bands_ = [band for band in self.bands_ if min(band) < self.layout_.rate / 2]
        tangent_space = self._pipeline(self.form_)[0]
        # xDAWN needs classes: the trials with high targets, and those with low ones.
        features = tangent_space.fit_transform(array.signal.astype(float), targets > targets.mean())
        ridge = tuned_ridge(features, targets, array.origins, self.task_)
        self.pipeline_ = make_pipeline(tangent_space, ridge)

    def _pipeline(self, form: Form) -> Pipeline:
        electrodes = self.options.electrodes
        branches = [
            make_pipeline(
                estimator,
                ElectrodeSelection(electrodes) if electrodes else "passthrough",
                TangentSpace(_TANGENT_METRIC if self.at_events_ else UNALIGNED_METRIC),
            )
            for estimator in self.estimators(form)
        ]
        classifier = LogisticRegression(class_weight="balanced", max_iter=1000)
        return make_pipeline(make_union(*branches), classifier)

    def _cross_validate(self, guess: Form, array: TrialArray, targets: np.ndarray) -> Form:
        """The guess, unless another form beats it by more than noise on held-out subjects."""
        random = np.random.default_rng(self.seed)
        by_class = [np.flatnonzero(targets == target) for target in range(len(self.classes_))]
        if min(map(len, by_class)) < _MIN_VALIDATION_TRIALS:
            return guess
        sample = [random.permutation(members)[:_MAX_VALIDATION_TRIALS] for members in by_class]
        kept = np.sort(np.concatenate(sample))
        signal, targets = array.signal[kept].astype(float), targets[kept]
        origins, per_subject = array.origins.take(kept), self.task_.per_subject
        if not (folds := validation_folds(origins, targets, _INNER_FOLDS, per_subject=per_subject)):
            return guess
        scores = {}
        for form in _FORMS:
            # Only xDAWN's features depend on labels, so the others are computed once.
            features, model = signal, self._pipeline(form)
            if form != "xdawn":
                features, model = model[0].fit_transform(signal, targets), model[-1]
            predicted = cross_val_predict(
                model, features, targets, cv=folds, method="predict_proba"
            )
            scores[form] = roc_auc_score(np.eye(len(self.classes_))[targets], predicted)
        scores[guess] += 0.5 / np.sqrt(np.bincount(targets).min())
        return max(scores, key=scores.__getitem__)


class Mdwm(CovarianceMethod):
    """Minimum distance to weighted mean (Kalunga et al. 2018).

    Calibration moves each class mean from the training subjects' towards the new subject's.
    Until then this is minimum distance to mean (MDM).
    """

    class Options(CovarianceOptions):
        tradeoff: float = Field(0.5, ge=0, le=1)  # 0: the training subjects alone; 1: the new one

    stochastic = False

    def fit_array(self, array: TrialArray, targets: np.ndarray) -> None:
        signal = array.signal.astype(float)
        self.estimators_ = self.estimators(self.guess_form(array))
        self.source_ = self.classifiers_ = [
            MDM().fit(estimator.fit_transform(signal, targets), targets)
            for estimator in self.estimators_
        ]

    def calibrate(self, trial_sets: Sequence[Trials]) -> Self:
        calibrated = copy(self)
        calibrated.train_sets_ = [*self.train_sets_, *trial_sets]
        signal, targets = (
            self.train_array(trial_sets).signal.astype(float),
            self.targets(trial_sets),
        )
        if missing := [name for k, name in enumerate(self.classes_) if k not in targets]:
            raise InputError(
                f"mdwm needs a calibration trial of each class, but has no {missing[0]}."
            )
        n_classes = len(self.classes_)
        # pyRiemann sorts the labels as text.
        labels = np.array([f"{target:06d}" for target in (*range(n_classes), *targets)])
        domains = np.repeat(["source", "target"], [n_classes, len(targets)])
        calibrated.classifiers_ = []
        for estimator, source in zip(self.estimators_, self.source_, strict=True):
            # MDWM takes only the class means of the source, and those are known already.
            matrices = np.concatenate([source.covmeans_, estimator.transform(signal)])
            classifier = MDWM(self.options.tradeoff, "target")
            calibrated.classifiers_.append(
                classifier.fit(*encode_domains(matrices, labels, domains))
            )
        return calibrated

    def predict_array(self, array: TrialArray) -> np.ndarray:
        signal = array.signal.astype(float)
        # Squared distances add over bands, as they do for a block-diagonal matrix.
        squared = sum(
            classifier.transform(estimator.transform(signal)) ** 2
            for estimator, classifier in zip(self.estimators_, self.classifiers_, strict=True)
        )
        return softmax(-squared, axis=1)


class Csp(ArrayMethod):
    """Shrinkage LDA on the log variances of common spatial patterns (Ramoser et al. 2000)."""

    class Options(ArrayOptions):
        filters: PositiveInt = 6  # for each band; no more than there are channels
        filter_bank: bool = False  # nine bands from 4 to 40 Hz, instead of 8 to 30 Hz
        bands: Annotated[tuple[Band, ...], Field(min_length=1)] | None = None  # instead of either

    stochastic = False

    def fit_array(self, array: TrialArray, targets: np.ndarray) -> None:
        options, rate = self.options, self.layout_.rate
        bands = options.bands or (_FILTER_BANK if options.filter_bank else _SENSORIMOTOR)
        if not (bands := [band for band in bands if min(band) < rate / 2]):
            raise InputError(f"No band of csp lies below {rate / 2:g} Hz. Set its `bands` option.")
        single = len(self.layout_.channels) == 1
        branches = [
            make_pipeline(
                band_covariances(band, rate),
                FunctionTransformer(_log_variance) if single else CSP(options.filters),
            )
            for band in bands
        ]
        pipeline = make_pipeline(
            make_union(*branches), shrinkage_lda(len(array), len(self.classes_))
        )
        self.pipeline_ = pipeline.fit(array.signal.astype(float), targets)

    def predict_array(self, array: TrialArray) -> np.ndarray:
        return self.pipeline_.predict_proba(array.signal.astype(float))


def oas(trial: np.ndarray) -> np.ndarray:
    """scikit-learn's OAS covariance of (channel, sample), without its costly checks per call."""
    n_channels, n_samples = trial.shape
    centred = trial - trial.mean(axis=1, keepdims=True)
    empirical = centred @ centred.T / n_samples
    square, variance = np.vdot(empirical, empirical) / n_channels**2, empirical.trace() / n_channels
    spread = (n_samples + 1) * (square - variance**2 / n_channels)
    shrinkage = min((square + variance**2) / spread, 1.0) if spread > 0 else 1.0
    target = (variance or _MIN_VARIANCE) * np.eye(n_channels)
    return (1 - shrinkage) * empirical + shrinkage * target


def band_covariances(band: Band, rate: float) -> Pipeline:
    band_pass = FunctionTransformer(_band_pass, kw_args={"band": band, "rate": rate})
    return make_pipeline(band_pass, Covariances(oas))


def _band_pass(signal: np.ndarray, band: Band, rate: float) -> np.ndarray:
    """A Butterworth-shaped gain on the spectrum: a narrow filter would ring through an epoch."""
    frequencies = np.fft.rfftfreq(signal.shape[-1], 1 / rate)
    distance = (frequencies - np.mean(band)) / (np.ptp(band) / 2)
    return np.fft.irfft(np.fft.rfft(signal) / np.sqrt(1 + distance**8), signal.shape[-1])


def _log_variance(covariances: np.ndarray) -> np.ndarray:
    return np.log(covariances[:, 0])
