"""Trials onto another time grid and another cap. Both are linear maps within one trial."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from math import ceil, floor

import numpy as np
from numpy.polynomial.legendre import legval
from numpy.typing import ArrayLike
from scipy import sparse

from ssl_eeg.data.trials import Layout, Trials
from ssl_eeg.errors import InputError

SLACK_SAMPLES = 2  # by which a window may fall short at either end; its edge value is held
_ON_SAMPLE = 0.01  # samples; FIF keeps rates in single precision
_LOBES, _KAISER_BETA = 12, 7.0
_DENSE_ENTRIES = 2_000_000
_SAME_POINT = np.cos(np.radians(3))
_SAME_NAME = np.cos(np.radians(20))  # further apart, one name means two sites (BioSemi's C3)


def on_grid(
    signal: np.ndarray, layout: Layout, rate: float, tmin: float, n_samples: int
) -> np.ndarray:
    """(trial, channel, sample) as `layout` has it, resampled without aliasing onto a new grid."""
    first = round((tmin - layout.tmin) * layout.rate)
    if 0 <= first <= layout.n_samples - n_samples:
        places = (tmin + np.array([0, n_samples - 1]) / rate - layout.tmin) * layout.rate
        if np.abs(places - [first, first + n_samples - 1]).max() < _ON_SAMPLE:
            return (
                signal if n_samples == layout.n_samples else signal[..., first : first + n_samples]
            )
    grids = (layout.rate, layout.tmin, layout.n_samples, rate, tmin, n_samples)
    small = layout.n_samples * n_samples <= _DENSE_ENTRIES
    rows = np.asarray(signal).reshape(-1, layout.n_samples)
    moved = rows @ (time_matrix(*grids) if small else _resampler(*grids))
    return moved.reshape(*signal.shape[:-1], n_samples)


@lru_cache(maxsize=32)
def time_matrix(
    from_rate: float, from_tmin: float, from_samples: int, rate: float, tmin: float, n_samples: int
) -> np.ndarray:
    """(from_samples, n_samples) float32, such that `signal @ matrix` is on the new grid. Shared."""
    return _resampler(from_rate, from_tmin, from_samples, rate, tmin, n_samples).toarray()


@lru_cache(maxsize=8)
def _resampler(
    from_rate: float, from_tmin: float, from_samples: int, rate: float, tmin: float, n_samples: int
) -> sparse.csr_array:
    """Windowed-sinc interpolation, low-passed at the lower of the two Nyquist frequencies."""
    last = from_samples - 1
    places = (tmin + np.arange(n_samples) / rate - from_tmin) * from_rate
    stretch = max(1.0, from_rate / rate)
    if max(-places[0], places[-1] - last) > SLACK_SAMPLES * stretch + _ON_SAMPLE:
        raise InputError(
            f"The trials run from {from_tmin:.3g} to {from_tmin + last / from_rate:.3g} s, but "
            f"{tmin:.3g} to {tmin + (n_samples - 1) / rate:.3g} s is needed. "
            "Cut them with that window (--tmin, --tmax)."
        )
    places = places.clip(0, last)
    reach = _LOBES * stretch
    taps = np.floor(places).astype(int)[:, None] + np.arange(-ceil(reach), ceil(reach) + 2)
    distance = taps - places[:, None]
    taper = np.i0(_KAISER_BETA * np.sqrt((1 - (distance / reach) ** 2).clip(0)))
    weights = np.sinc(distance / stretch) * taper * (np.abs(distance) < reach)
    weights /= weights.sum(axis=1, keepdims=True)
    columns = np.broadcast_to(np.arange(n_samples)[:, None], taps.shape)
    mirrored = last - np.abs(taps % max(2 * last, 1) - last)
    if stretch < 1.001:
        # Mirror through the edge sample, which keeps the slope. When the rate falls that would
        # leave the edge sample unfiltered, so there the mirror is a plain one.
        outside = (taps < 0) | (taps > last)
        mirrored = np.hstack([mirrored, taps.clip(0, last)])
        weights = np.hstack([np.where(outside, -weights, weights), 2 * weights * outside])
        columns = np.hstack([columns, columns])
    entries = (weights.ravel(), (mirrored.ravel(), columns.ravel()))
    return sparse.csr_array(entries, shape=(from_samples, n_samples)).astype(np.float32)


def channel_matrix(from_positions: ArrayLike, to_positions: ArrayLike) -> np.ndarray:
    """(to, from) float32: a copy where a channel lies at the place, else a spherical spline."""
    known, wanted = np.asarray(from_positions, float), np.asarray(to_positions, float)
    n = len(known)
    system = np.ones((n + 1, n + 1))
    system[:n, :n], system[n, n] = _spline(known @ known.T) + 1e-4 * np.eye(n), 0
    closeness = wanted @ known.T
    basis = np.hstack([_spline(closeness), np.ones((len(wanted), 1))])
    matrix = np.linalg.solve(system, basis.T).T[:, :n]
    present = closeness.max(axis=1) > _SAME_POINT
    matrix[present] = np.eye(n)[closeness.argmax(axis=1)[present]]
    return matrix.astype(np.float32)


def _spline(cosine: np.ndarray) -> np.ndarray:
    """Perrin's kernel at stiffness 3, which overshoots less than 4 beyond the edge of a cap."""
    degree = np.arange(1, 31)
    return legval(cosine, [0, *((2 * degree + 1) / (degree * (degree + 1.0)) ** 3 / (4 * np.pi))])


def match_channels(source: Layout, target: Layout) -> np.ndarray:
    """(target channel,) int: the same channel in `source`, by name or else position, or -1."""
    closeness = np.asarray(target.positions) @ np.asarray(source.positions).T
    matches = np.where(closeness.max(axis=1) > _SAME_POINT, closeness.argmax(axis=1), -1)
    index = {name: place for place, name in enumerate(source.channels)}
    for row, name in enumerate(target.channels):
        if name in index and closeness[row, index[name]] > _SAME_NAME:
            matches[row] = index[name]
    return matches


def cap_matrix(source: Layout, target: Layout) -> np.ndarray:
    """(target channel, source channel) float32: copies of the matches, splines for the rest."""
    matches = match_channels(source, target)
    matrix = channel_matrix(source.positions, target.positions)
    matrix[matches >= 0] = np.eye(len(source.channels))[matches[matches >= 0]]
    return matrix


def to_layout(trials: Trials, layout: Layout) -> Trials:
    """The trials on `layout`'s channels and time grid."""
    if trials.layout == layout:
        return trials
    try:
        signal = on_grid(trials.signal, trials.layout, layout.rate, layout.tmin, layout.n_samples)
    except InputError as error:
        raise InputError(f"{trials.file}: {error}") from error
    matches = match_channels(trials.layout, layout)
    if (matches < 0).any():
        signal = cap_matrix(trials.layout, layout) @ signal
    elif not np.array_equal(matches, np.arange(signal.shape[1])):
        signal = signal[:, matches]
    return replace(trials, signal=signal, layout=layout)


def common_layout(trial_sets: Sequence[Trials], rate: float | None = None) -> Layout:
    """The commonest cap (and rate, if none is given), on the window that all trials share."""
    caps: Counter[frozenset[str]] = Counter()
    rates: Counter[float] = Counter()
    for trials in trial_sets:
        caps[frozenset(trials.layout.channels)] += len(trials)
        rates[trials.layout.rate] += len(trials)
    cap = max(caps, key=lambda names: (caps[names], len(names)))
    rate = rate or max(rates, key=lambda hertz: (rates[hertz], -hertz))
    latest = max(trial_sets, key=lambda trials: trials.layout.tmin)
    earliest = min(trial_sets, key=lambda trials: trials.layout.tmax)
    first = ceil(latest.layout.tmin * rate - _ON_SAMPLE)
    last = floor(earliest.layout.tmax * rate + _ON_SAMPLE)
    if last <= first:
        raise InputError(
            f"The trials share no window: those of {earliest.file} end at "
            f"{earliest.layout.tmax:.3g} s, and those of {latest.file} start at "
            f"{latest.layout.tmin:.3g} s. Use them in separate runs, or cut them alike."
        )
    layout = next(own.layout for own in trial_sets if frozenset(own.layout.channels) == cap)
    return replace(layout, rate=rate, tmin=first / rate, n_samples=last - first + 1)
