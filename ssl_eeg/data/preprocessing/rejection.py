"""Finding broken trials and channels, from each trial and those before it."""

from collections import deque
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ssl_eeg.data.montage.interpolation import channel_matrix

_RAILED_SHARE = 0.3  # of a channel's samples, at its very highest or lowest value
_STALLED_SHARE = 0.1  # of a trial, for which no channel moves
_SPIKE = 150  # times the median deviation within the trial
_SHARP = 0.5  # of its height, by which a spike changes in one sample; a blink is slower
_MAX_RELATIVE_PEAK = 100  # times the usual peak of earlier trials; a real artefact can reach 40
_LONG = 4  # seconds from which a trial may hold a burst amid quiet
# Shorted inputs deviate by less than this many µV, and this many times less than earlier trials.
# The suppressed EEG of deep anaesthesia is larger than the first.
_SHORTED_UV, _SHORTED_RATIO = 0.25, 30
_HISTORY, _MIN_HISTORY = 51, 3  # earlier trials from which the usual peak is taken


class ProblemCheck:
    """Checks one recording's unfiltered trials, given in time order, all at once or one by one."""

    def __init__(self, rate: float, may_be_flat: Sequence[int] = (), size: float = 0) -> None:
        """`size` is the recording's typical one, if known. It stands in for earlier trials."""
        self._second, self._may_be_flat, self._size = round(rate), list(may_be_flat), size
        self._peaks: deque[float] = deque(maxlen=_HISTORY)
        self._deviations: deque[float] = deque(maxlen=_HISTORY)

    def __call__(
        self, trials: Iterable[np.ndarray], factor: float = 1
    ) -> tuple[np.ndarray, np.ndarray]:
        """For (trial, channel, sample): each trial's problem or "", and its dead channels.

        Dead channels, (trial, channel) bool, are flat, railed or missing throughout. Up to half
        of them make no problem, since `repair` can fill them in. `factor` turns the trials into µV.
        """
        results = [self._check(trial, factor) for trial in trials]
        problems = np.array([problem for problem, _ in results], dtype=object)
        return problems, np.array([dead for _, dead in results])

    def forget(self) -> None:
        """Compare later trials with none of those so far."""
        self._peaks.clear()
        self._deviations.clear()

    def _check(self, trial: np.ndarray, factor: float) -> tuple[str, np.ndarray]:
        n_samples = trial.shape[1]
        finite = np.isfinite(trial)
        ordered = np.sort(np.where(finite, trial, 0), axis=1)
        span = ordered[:, -1] - ordered[:, 0]
        flat = span <= 1e-6 * np.sort(span)[(len(span) - 1) // 2]
        at_rail = (ordered == ordered[:, :1]).sum(axis=1) + (ordered == ordered[:, -1:]).sum(axis=1)
        dead = flat | (at_rail >= max(_RAILED_SHARE * n_samples, 8))
        if not finite[finite.any(axis=1)].all() or not finite.any():
            return "missing samples (NaN)", dead
        if dead.mean() > 0.5:
            return "flat signal" if flat[dead].all() else "railed signal", dead
        live, ordered = trial[~dead], ordered[~dead]
        if flat.sum() == 1 and flat[self._may_be_flat].any() and finite.all():
            dead = dead & ~flat
        stalled = (live[:, 1:] == live[:, :-1]).all(axis=0)
        if stalled.any() and _longest_run(stalled) >= max(_STALLED_SHARE * n_samples, 5):
            return "dropped samples", dead
        middle = ordered[:, n_samples // 2]
        peak = np.maximum(ordered[:, -1] - middle, middle - ordered[:, 0])
        deviation = (ordered[:, 3 * n_samples // 4] - ordered[:, n_samples // 4]) / 2
        level = float(np.sort(deviation)[len(peak) // 2])
        is_tiny = level * factor < _SHORTED_UV
        if is_tiny and level * _SHORTED_RATIO < _usual(self._deviations, self._size):
            return "no signal", dead
        usual = _usual(self._peaks, np.inf)
        self._peaks.append(float(peak.max()))
        self._deviations.append(level)
        large = peak > _SPIKE * np.maximum(deviation, level)
        for row in np.flatnonzero(large) if n_samples >= _LONG * self._second else ():
            # A burst is no spike: it is large against the whole trial, but not against itself.
            top = int(np.abs(live[row] - middle[row]).argmax())
            around = live[row, max(top - self._second // 2, 0) : top + self._second // 2 + 1]
            large[row] = peak[row] > _SPIKE * np.ptp(np.percentile(around, [25, 75])) / 2
        if large.any() and (np.abs(np.diff(live[large])).max(axis=1) > _SHARP * peak[large]).any():
            return "huge spike", dead
        return "huge amplitude" if peak.max() > _MAX_RELATIVE_PEAK * usual else "", dead


def _usual(earlier: Sequence[float], default: float) -> float:
    return sorted(earlier)[len(earlier) // 2] if len(earlier) >= _MIN_HISTORY else default


def _longest_run(flags: np.ndarray) -> int:
    return int(np.diff(np.flatnonzero(np.r_[True, ~flags, True])).max()) - 1


def repair(trials: np.ndarray, dead: np.ndarray, positions: ArrayLike) -> None:
    """Interpolate, in place, each trial's dead channels from its live ones."""
    points = np.asarray(positions)
    for pattern in np.unique(dead[dead.any(axis=1) & ~dead.all(axis=1)], axis=0):
        matrix = channel_matrix(points[~pattern], points[pattern])
        for index in np.flatnonzero((dead == pattern).all(axis=1)):
            trials[index, pattern] = matrix @ trials[index, ~pattern]
