"""Set the priors of a new head, from a pool's statistics or from the labelled trials' own.

The mean response is often not where classes differ, so its topography and time course are only
candidates. The marginal likelihood of the labels weighs each against the broad prior. The waves
that vary among a pool's trials do include the class difference, and get a fixed share of the prior.
"""

from collections.abc import Mapping

import numpy as np
import torch
from scipy.special import expit, logit, logsumexp

from ssl_eeg.data.montage.interpolation import cap_matrix, match_channels
from ssl_eeg.data.trials import Layout
from ssl_eeg.models.classifier import ClassifierNetwork, Projection
from ssl_eeg.models.features.base import Feature, KroneckerPrior, Response
from ssl_eeg.models.features.power import Spectrum
from ssl_eeg.models.features.waveform import Waveform
from ssl_eeg.priors.statistics import Statistics, estimate_statistics

MIN_TRIALS_FOR_OWN = 300  # from here on, the labelled trials describe themselves as well as a pool
MIN_OVERLAP = 0.5  # of the window and of the channels, for a pool to speak for another layout
MAX_TRIALS, MAX_VALUES = 2000, 2**22  # of the sample that fits the features and weighs the priors
# The probability, before any label, that this part of the mean response shows where classes differ.
PRIOR_PROBABILITIES = {"topography": 0.75, "envelope": 0.2}
TIME_LOCKED_SHARE = 0.5
LOG_SCALE_SD = 1.0  # of a feature's prior scale, about what was expected without labels
Z_SCORES = np.linspace(-3, 3, 25)  # the grid of that scale


@torch.no_grad()
def fit_projections(
    classifier: ClassifierNetwork,
    layout: Layout,
    pools: Mapping[Layout, Statistics],
    signal: np.ndarray,
    pieces: np.ndarray,
    one_hot: np.ndarray,
    pooled: bool = False,
) -> np.ndarray:
    """Fit the features and projections in place, and return the (feature,) prior scales.

    `signal` is (trial, channel, sample) aligned, and `one_hot` (trial, class). `pieces` (trial,)
    numbers the runs of one subject's trials that are read together. `pooled` says whether there
    are several subjects.
    """
    device = classifier.bias.device
    size = max(MIN_TRIALS_FOR_OWN, min(MAX_TRIALS, MAX_VALUES // signal[0].size))
    rows = np.sort(np.random.default_rng(0).permutation(len(signal))[:size])
    sample = torch.tensor(signal[rows], device=device)
    features: dict[str, Feature] = {"tokens": classifier.tokens}
    for name, projection in classifier.projections.items():
        features[name] = projection.feature
        projection.feature.fit(sample)
    by_piece = (signal[pieces == piece] for piece in np.unique(pieces))
    statistics = estimate_statistics(features, by_piece, device)
    uninformed = Statistics.uninformed(features)
    nearest = None
    if len(signal) < MIN_TRIALS_FOR_OWN:
        near = [pool for pool in pools if _overlap(pool, layout) >= MIN_OVERLAP]
        nearest = max(near, key=lambda pool: _overlap(pool, layout), default=None)
        statistics = _for_few_trials(statistics, uninformed, pools, nearest, layout)
    scales = []
    for name, projection in classifier.projections.items():
        response, noise = statistics.response, statistics.noise[name]
        if name == "waveform" and response.topography.any():
            values = projection.feature(sample)
            response = _weighed(
                projection, response, uninformed.response, noise, values, one_hot[rows]
            )
        prior = projection.feature.prior(response, pooled)
        if isinstance(projection.feature, Waveform) and nearest and _same_window(nearest, layout):
            prior = _with_time_locked(prior, projection.feature, pools[nearest])
        projection.fit(prior, noise)
        scales.append(prior.scale)
    return np.array(scales)


def scale_posterior(
    components: np.ndarray, one_hot: np.ndarray, prior_scale: float
) -> tuple[np.ndarray, np.ndarray]:
    """Candidates for the scale of the prior on (trial, component), and their log posterior.

    It is not normalised, so its sum is the marginal likelihood of the (trial, class) labels: under
    linear regression, with the noise profiled out.
    """
    labels = one_hot - one_hot.mean(axis=0)
    centred = components - components.mean(axis=0)
    directions, singular_values, _ = np.linalg.svd(centred, full_matrices=False)
    scales = prior_scale * np.exp(LOG_SCALE_SD * Z_SCORES)
    gains = scales[:, None] * singular_values**2 * labels.var(axis=0).mean()
    explained = (gains / (1 + gains)) @ np.sum((directions.T @ labels) ** 2, axis=1)
    misfit = np.log(np.maximum(1 - explained / (np.sum(labels**2) + 1e-30), 1e-12))
    deviance = (len(labels) - 1) * misfit + np.log1p(gains).sum(axis=1)
    return scales, -0.5 * ((labels.shape[1] - 1) * deviance + Z_SCORES**2)


def log_bayes_factor(components: np.ndarray, one_hot: np.ndarray, prior_scale: float) -> float:
    """For the classes differing in (trial, component) as that prior expects, against not at all."""
    log_posterior = scale_posterior(components, one_hot, prior_scale)[1]
    return float(logsumexp(log_posterior) - logsumexp(-0.5 * Z_SCORES**2))


def _weighed(
    projection: Projection,
    measured: Response,
    broad: Response,
    noise: tuple[np.ndarray, np.ndarray],
    values: torch.Tensor,
    one_hot: np.ndarray,
) -> Response:
    """`broad`, with each part of `measured` mixed in by its posterior probability."""

    def log_evidence(response: Response) -> float:
        prior = projection.feature.prior(response)
        projection.fit(prior, noise)
        components = projection(values).cpu().numpy().astype(np.float64)
        return float(logsumexp(scale_posterior(components, one_hot, prior.scale)[1]))

    broad = broad._replace(locking=measured.locking)
    baseline, mixed = log_evidence(broad), {}
    for part, probability in PRIOR_PROBABILITIES.items():
        candidate = getattr(measured, part)
        log_ratio = log_evidence(broad._replace(**{part: candidate})) - baseline
        weight = expit(logit(probability) + log_ratio)
        mixed[part] = weight * candidate + (1 - weight) * getattr(broad, part)
    return broad._replace(**mixed)


def _with_time_locked(
    prior: KroneckerPrior, waveform: Waveform, pool: Statistics
) -> KroneckerPrior:
    waves = waveform.time_locked_covariance(pool.noise["waveform"][1])
    waves *= np.trace(prior.axis) / (np.trace(waves) + 1e-30)
    return prior._replace(axis=(1 - TIME_LOCKED_SHARE) * prior.axis + TIME_LOCKED_SHARE * waves)


def _for_few_trials(
    own: Statistics,
    uninformed: Statistics,
    pools: Mapping[Layout, Statistics],
    nearest: Layout | None,
    layout: Layout,
) -> Statistics:
    """A few trials show the peaks of the spectrum, but mislead about noise and topography."""
    response = uninformed.response._replace(peaks=own.response.peaks)
    noise = {
        name: (space * variance, axis * variance)
        for name, (space, axis) in uninformed.noise.items()
        for variance in [np.diag(own.noise[name][0]).mean()]
    }
    if nearest is not None and _same(nearest, layout):
        response = pools[nearest].response
        # The waveform is whitened for this subject, and a pool's noise on top of that does harm.
        noise |= {name: sides for name, sides in pools[nearest].noise.items() if name != "waveform"}
    elif nearest is not None and "waveform" in noise:
        response = _interpolated(pools[nearest].response, nearest, layout)
    return Statistics(response, noise)


def _same(pool: Layout, layout: Layout) -> bool:
    in_place = np.array_equal(match_channels(pool, layout), np.arange(len(pool.channels)))
    return in_place and _same_window(pool, layout)


def _same_window(pool: Layout, layout: Layout) -> bool:
    return (pool.tmin, pool.n_samples) == (layout.tmin, layout.n_samples)


def _overlap(pool: Layout, layout: Layout) -> float:
    """The lesser of how well the windows agree and how far the pool covers the cap; 2 if same."""
    shared = min(pool.tmax, layout.tmax) - max(pool.tmin, layout.tmin)
    spanned = max(pool.tmax, layout.tmax) - min(pool.tmin, layout.tmin)
    closeness = np.max(np.array(layout.positions) @ np.array(pool.positions).T, axis=1)
    covered = np.mean(closeness > np.cos(np.radians(20)))
    return float(min(shared / spanned, covered)) + _same(pool, layout)


def _interpolated(response: Response, pool: Layout, layout: Layout) -> Response:
    """A pool's response on another cap and window."""
    cap = cap_matrix(pool, layout)
    topography = cap @ response.topography @ cap.T
    hertz, known = (Spectrum.frequencies(side.n_samples, side.rate) for side in (layout, pool))
    return Response(
        topography / (np.trace(topography) / len(cap) + 1e-12),
        np.interp(layout.times, pool.times, response.envelope),
        np.interp(hertz, known, response.peaks),
        response.locking,
    )
