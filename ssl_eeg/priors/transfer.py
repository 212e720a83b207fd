"""Point a new head at what pretraining learnt about trials like these."""

import logging
from collections.abc import Mapping, Sequence
from typing import cast

import numpy as np

from ssl_eeg.data.montage.interpolation import cap_matrix, match_channels
from ssl_eeg.data.trials import Layout
from ssl_eeg.models.classifier import ClassifierNetwork
from ssl_eeg.models.features.base import Response
from ssl_eeg.models.features.spectrum import Spectrum
from ssl_eeg.models.projection import Projection
from ssl_eeg.priors.statistics import Statistics, survey

logger = logging.getLogger(__name__)

ENOUGH_TRIALS = 300  # from here on, the labelled trials describe themselves as well as a pool
MIN_OVERLAP = 0.5  # of the window and of the channels, for a pool to speak for another layout


def focus_readouts(
    classifier: ClassifierNetwork,
    layout: Layout,
    pools: Mapping[Layout, Statistics],
    people: Sequence[np.ndarray],
) -> np.ndarray:
    """Set each readout's components. Returns (readout,): the strength believed of each."""
    readouts = cast("dict[str, Projection]", dict(classifier.readouts))
    nearest = max(pools, key=lambda pool: _overlap(pool, layout), default=None)
    if sum(map(len, people)) >= ENOUGH_TRIALS or nearest is None:
        statistics = _own(classifier, readouts, people)
    elif _same(nearest, layout):
        statistics = pools[nearest]
    else:
        statistics = _own(classifier, readouts, people)
        if _overlap(nearest, layout) >= MIN_OVERLAP and "spectrum" in readouts:
            response = _carried(pools[nearest].response, nearest, layout)
            # The pool may be of another task, so the trials' own time course counts as much.
            envelope = (response.envelope + statistics.response.envelope) / 2
            statistics = Statistics(response._replace(envelope=envelope), statistics.noise)
        else:
            logger.info("The encoder has seen no cap and window like these, so it helps less.")
    strengths = []
    for name, readout in readouts.items():
        belief = readout.view.belief(statistics.response)
        readout.focus(belief, statistics.noise[name])
        strengths.append(belief.strength)
    return np.array(strengths)


def _own(
    classifier: ClassifierNetwork, readouts: Mapping[str, Projection], people: Sequence[np.ndarray]
) -> Statistics:
    views = {"tokens": classifier.tokens} | {name: each.view for name, each in readouts.items()}
    own = survey(views, people, classifier.bias.device)
    if sum(map(len, people)) >= ENOUGH_TRIALS:
        return own
    # A few trials show when people respond, but mislead about the noise and the topography.
    plain = Statistics.uninformed(views)
    shown = {"envelope": own.response.envelope, "peaks": own.response.peaks}
    white = {
        name: (sides[0] * variance, sides[1] * variance)
        for name, sides in plain.noise.items()
        for variance in [np.diag(own.noise[name][0]).mean()]
    }
    return Statistics(plain.response._replace(**shown), white)


def _same(pool: Layout, layout: Layout) -> bool:
    in_place = np.array_equal(match_channels(pool, layout), np.arange(len(pool.channels)))
    return in_place and (pool.tmin, pool.n_samples) == (layout.tmin, layout.n_samples)


def _overlap(pool: Layout, layout: Layout) -> float:
    """0 to 1: the lesser of how well the windows agree, and how far the pool covers the cap."""
    shared = min(pool.tmax, layout.tmax) - max(pool.tmin, layout.tmin)
    spanned = max(pool.tmax, layout.tmax) - min(pool.tmin, layout.tmin)
    closeness = np.max(np.array(layout.positions) @ np.array(pool.positions).T, axis=1)
    covered = np.mean(closeness > np.cos(np.radians(20)))
    return float(min(shared / spanned, covered)) + _same(pool, layout)


def _carried(response: Response, pool: Layout, layout: Layout) -> Response:
    """A pool's response on another cap and window."""
    cap = cap_matrix(pool, layout)
    topography = cap @ response.topography @ cap.T
    hertz, known = (Spectrum.frequencies(each.n_samples, each.rate) for each in (layout, pool))
    return Response(
        topography / (np.trace(topography) / len(cap) + 1e-12),
        np.interp(layout.times, pool.times, response.envelope),
        np.interp(hertz, known, response.peaks),
        response.locking,
    )
