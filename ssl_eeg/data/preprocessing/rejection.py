"""Finding broken trials and channels, from each trial and those before it, at any scale."""

from collections import deque

import numpy as np
from numpy.typing import ArrayLike

from ssl_eeg.data.montage.interpolation import channel_matrix

_RAILED_SHARE = 0.3  # of a channel's samples, at its very highest or lowest value
_STALLED_SHARE = 0.1  # of a trial, for which no channel moves
_SPIKE = 150  # times the median deviation within the trial
_SHARP = 0.5  # of its height, by which a spike changes in one sample; a blink is slower
_MAX_RELATIVE_PEAK = 100  # times the usual peak of earlier trials; a real artefact can reach 40
_HISTORY, _MIN_HISTORY = 51, 3  # earlier trials from which the usual peak is taken


class ProblemCheck:
    """Checks one recording's unfiltered trials, given in time order, all at once or one by one."""

    def __init__(self) -> None:
        self._peaks: deque[float] = deque(maxlen=_HISTORY)

    def __call__(self, trials: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For (trial, channel, sample): each trial's problem or "", and its dead channels.

        Dead channels, (trial, channel) bool, are flat, railed or missing throughout. Up to half
        of them make no problem, since `repair` can fill them in.
        """
        problems, dead = [], np.zeros(trials.shape[:2], bool)
        for index, trial in enumerate(trials):
            problem, dead[index] = self._check(trial)
            problems.append(problem)
        return np.array(problems, dtype=object), dead

    def _check(self, trial: np.ndarray) -> tuple[str, np.ndarray]:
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
        stalled = (live[:, 1:] == live[:, :-1]).all(axis=0)
        if stalled.any() and _longest_run(stalled) >= max(_STALLED_SHARE * n_samples, 5):
            return "dropped samples", dead
        middle = ordered[:, n_samples // 2]
        peak = np.maximum(ordered[:, -1] - middle, middle - ordered[:, 0])
        deviation = (ordered[:, 3 * n_samples // 4] - ordered[:, n_samples // 4]) / 2
        usual = (
            sorted(self._peaks)[len(self._peaks) // 2]
            if len(self._peaks) >= _MIN_HISTORY
            else np.inf
        )
        self._peaks.append(float(peak.max()))
        large = peak > _SPIKE * np.maximum(deviation, np.sort(deviation)[len(peak) // 2])
        if large.any() and (np.abs(np.diff(live[large])).max(axis=1) > _SHARP * peak[large]).any():
            return "huge spike", dead
        return "huge amplitude" if peak.max() > _MAX_RELATIVE_PEAK * usual else "", dead


def _longest_run(flags: np.ndarray) -> int:
    return int(np.diff(np.flatnonzero(np.r_[True, ~flags, True])).max()) - 1


def repair(trials: np.ndarray, dead: np.ndarray, positions: ArrayLike) -> None:
    """Interpolate, in place, each trial's dead channels from its live ones."""
    points = np.asarray(positions)
    for pattern in np.unique(dead[dead.any(axis=1) & ~dead.all(axis=1)], axis=0):
        matrix = channel_matrix(points[~pattern], points[pattern])
        for index in np.flatnonzero((dead == pattern).all(axis=1)):
            trials[index, pattern] = matrix @ trials[index, ~pattern]
