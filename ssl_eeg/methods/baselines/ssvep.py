"""The specialists for SSVEP: filter-bank CCA and TRCA.

MOABB has a classifier of each kind, but neither accepts a class without a frequency, such as
`rest`. Its CCA has no filter bank, and its TRCA loops over all pairs of training trials.
"""

from collections.abc import Iterator
from typing import Annotated

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt
from scipy.linalg import eigh
from scipy.signal import butter, sosfiltfilt
from scipy.special import softmax

from ssl_eeg.errors import InputError
from ssl_eeg.methods.arrays import ArrayMethod, ArrayOptions, DiscriminantMethod, TrialArray
from ssl_eeg.methods.specialists import stimulus_frequencies

_MARGIN = 2.0  # Hz between a sub-band's edge and the harmonic that it starts with
_USUAL_LOWEST = 8.0  # Hz, for TRCA where no frequency is known
_RANK_TOLERANCE = 1e-5  # of the largest singular value: the trials are float32
_TINY = 1e-12


class SsvepOptions(ArrayOptions):
    # Of the stimuli, in Hz. None takes them from the class names.
    frequencies: Annotated[tuple[PositiveFloat, ...], Field(min_length=1)] | None = None
    sub_bands: PositiveInt = 2


class FilterBankCca(DiscriminantMethod):
    """Filter-bank CCA (Chen et al. 2015), with shrinkage LDA on the log correlations.

    The LDA replaces the paper's fixed weights, and learns a class without a stimulus too.
    """

    class Options(SsvepOptions):
        harmonics: PositiveInt = 2
        align: bool = False  # canonical correlations do not change when channels are mixed

    stochastic = False

    def fit_array(self, array: TrialArray, targets: np.ndarray) -> None:
        self.frequencies_ = self.options.frequencies or stimulus_frequencies(self.classes_)
        if not self.frequencies_:
            raise InputError(
                "cca needs the stimulus frequencies, and the class names "
                f"({', '.join(self.classes_)}) give none. Name classes like 13Hz, or set "
                "benchmark.options.cca.frequencies."
            )
        if max(self.frequencies_) >= array.layout.rate / 2:
            raise InputError(
                f"cca cannot find {max(self.frequencies_):g} Hz in trials sampled at "
                f"{array.layout.rate:g} Hz. Check benchmark.options.cca.frequencies."
            )
        super().fit_array(array, targets)

    def features(self, array: TrialArray) -> np.ndarray:
        """(trial, sub-band, frequency)."""
        layout, references = array.layout, []
        for frequency in self.frequencies_:
            harmonics = frequency * np.arange(1, self.options.harmonics + 1)
            phases = 2 * np.pi * np.outer(harmonics[harmonics < layout.rate / 2], layout.times)
            references.append(np.concatenate([np.sin(phases), np.cos(phases)]))
        correlations = [
            canonical_correlations(signal, references)
            for signal in _sub_bands(array, min(self.frequencies_), self.options.sub_bands)
        ]
        return np.log(np.stack(correlations, axis=1) + _TINY)


class Trca(ArrayMethod):
    """Ensemble task-related component analysis with a filter bank (Nakanishi et al. 2018).

    It correlates a trial with each class's mean, so the flicker must be locked in phase.
    """

    class Options(SsvepOptions):
        sub_bands: PositiveInt = 3

    stochastic = False

    def fit_array(self, array: TrialArray, targets: np.ndarray) -> None:
        frequencies = self.options.frequencies or stimulus_frequencies(self.classes_)
        self.lowest_ = min(frequencies, default=_USUAL_LOWEST)
        self.filters_, self.templates_ = [], []
        for signal in _sub_bands(array, self.lowest_, self.options.sub_bands):
            by_class = [signal[targets == target] for target in range(len(self.classes_))]
            filters = np.stack([trca_filter(trials) for trials in by_class])
            self.filters_.append(filters)
            self.templates_.append(_unit(filters @ np.stack([x.mean(axis=0) for x in by_class])))

    def predict_array(self, array: TrialArray) -> np.ndarray:
        sub_bands = _sub_bands(array, self.lowest_, self.options.sub_bands)
        correlations = [
            _unit(filters @ signal) @ templates.T
            for signal, filters, templates in zip(
                sub_bands, self.filters_, self.templates_, strict=True
            )
        ]
        weights = np.arange(1, len(correlations) + 1) ** -1.25 + 0.25  # the paper's
        scores = np.average(correlations, axis=0, weights=weights)
        # In units of the standard deviation of a correlation with white noise.
        return softmax(scores * np.sqrt(array.layout.n_samples), axis=1)


def canonical_correlations(signal: np.ndarray, references: list[np.ndarray]) -> np.ndarray:
    """(trial, reference): the first, between (trial, channel, sample) and each (wave, sample)."""
    basis = _orthonormal_rows(signal)
    products = [basis @ _orthonormal_rows(reference).T for reference in references]
    return np.stack([np.linalg.svdvals(product)[:, 0] for product in products], axis=1)


def trca_filter(trials: np.ndarray) -> np.ndarray:
    """(channel,): the spatial filter under which (trial, channel, sample) repeat the most."""
    centred = trials - trials.mean(axis=-1, keepdims=True)
    total = centred.sum(axis=0)
    within = np.einsum("tcs,tds->cd", centred, centred, optimize=True)
    scale = within.trace() / len(within) or 1.0
    # The covariance of the sum is `within` plus that of all pairs, and has the same eigenvectors.
    ridge = _RANK_TOLERANCE * np.eye(len(within))
    _, vectors = eigh(total @ total.T / scale, within / scale + ridge)
    return vectors[:, -1]


def _sub_bands(array: TrialArray, lowest: float, count: int) -> Iterator[np.ndarray]:
    """The trials high-passed just below each of the first `count` harmonics of `lowest` Hz."""
    rate, n_samples = array.layout.rate, array.layout.n_samples
    edges = np.maximum(lowest * np.arange(1, count + 1) - _MARGIN, lowest / 2)
    if edges[0] >= rate / 2:
        raise InputError(f"Trials sampled at {rate:g} Hz cannot hold flicker at {lowest:g} Hz.")
    for edge in edges[edges < rate / 2]:
        sos = butter(4, edge, "highpass", fs=rate, output="sos")
        yield sosfiltfilt(
            sos, array.signal.astype(float), padlen=min(n_samples - 1, round(rate / 4))
        )


def _orthonormal_rows(signal: np.ndarray) -> np.ndarray:
    """A basis of the centred rows of (..., row, sample), with zero rows where rank is lacking."""
    centred = signal - signal.mean(axis=-1, keepdims=True)
    _, values, rows = np.linalg.svd(centred, full_matrices=False)
    return rows * (values > _RANK_TOLERANCE * values[..., :1])[..., None]


def _unit(signals: np.ndarray) -> np.ndarray:
    """Each of (item, ...) flattened, centred and scaled to length one."""
    flat = signals.reshape(len(signals), -1)
    flat = flat - flat.mean(axis=1, keepdims=True)
    lengths = np.linalg.norm(flat, axis=1, keepdims=True)
    return flat / np.where(lengths > 0, lengths, 1)
