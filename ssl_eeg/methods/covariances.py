"""Three forms of Riemannian decoder, as scikit-learn pipelines over (trial, channel, sample)."""

from collections.abc import Sequence

import numpy as np
from pyriemann.channelselection import ElectrodeSelection
from pyriemann.estimation import Covariances, XdawnCovariances
from pyriemann.tangentspace import TangentSpace
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import Pipeline, make_pipeline, make_union
from sklearn.preprocessing import FunctionTransformer

Band = tuple[float, float]  # Hz

_XDAWN_FILTERS = 4
_SILENCE = 1e-12  # the variance of a band that holds nothing; its logarithm must exist
# The arithmetic mean serves as well as the geometric one after alignment, and needs no iteration.
_METRIC = {"mean": "euclid", "map": "riemann"}


def xdawn(n_channels: int, electrodes: int | None) -> Pipeline:
    filters = min(_XDAWN_FILTERS, n_channels)
    covariances = XdawnCovariances(filters, estimator=oas, xdawn_estimator="oas")
    return make_pipeline(_tangent(covariances, electrodes), _classifier())


def plain(electrodes: int | None) -> Pipeline:
    return make_pipeline(_tangent(Covariances(oas), electrodes), _classifier())


def filter_bank(bands: Sequence[Band], rate: float, electrodes: int | None) -> Pipeline:
    branches = [
        make_pipeline(
            FunctionTransformer(_band_pass, kw_args={"band": band, "rate": rate}),
            _tangent(Covariances(oas), electrodes),
        )
        for band in bands
    ]
    return make_pipeline(make_union(*branches), _classifier())


def oas(trial: np.ndarray) -> np.ndarray:
    """scikit-learn's OAS covariance of (channel, sample), without its costly checks per call."""
    n_channels, n_samples = trial.shape
    centred = trial - trial.mean(axis=1, keepdims=True)
    empirical = centred @ centred.T / n_samples
    square, variance = np.vdot(empirical, empirical) / n_channels**2, empirical.trace() / n_channels
    spread = (n_samples + 1) * (square - variance**2 / n_channels)
    shrinkage = min((square + variance**2) / spread, 1.0) if spread > 0 else 1.0
    return (1 - shrinkage) * empirical + shrinkage * (variance or _SILENCE) * np.eye(n_channels)


def _tangent(covariances: Covariances | XdawnCovariances, electrodes: int | None) -> Pipeline:
    selection = [ElectrodeSelection(electrodes)] if electrodes else []
    return make_pipeline(covariances, *selection, TangentSpace(_METRIC))


def _classifier() -> LogisticRegression:
    return LogisticRegression(class_weight="balanced", max_iter=1000)


def _band_pass(signal: np.ndarray, band: Band, rate: float) -> np.ndarray:
    """A Butterworth-shaped gain on the spectrum: a narrow filter would ring through an epoch."""
    frequencies = np.fft.rfftfreq(signal.shape[-1], 1 / rate)
    distance = (frequencies - np.mean(band)) / (np.ptp(band) / 2)
    return np.fft.irfft(np.fft.rfft(signal) / np.sqrt(1 + distance**8), signal.shape[-1])
