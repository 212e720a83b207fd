"""The sampling rate and the dropped samples that timestamps or a counter reveal."""

from collections.abc import Sequence

import numpy as np

from ssl_eeg.errors import InputError

_USUAL_RATES = np.array([100, 125, 128, 160, 200, 220, 250, 256, 300, 500, 512, 600, 1000, 1024])


def gaps_in(times: np.ndarray) -> np.ndarray:
    """The samples that follow a pause, or a step back, far beyond the clock's usual jitter."""
    steps = np.diff(times)
    if len(steps) < 2:
        return np.empty(0, int)
    # Headsets stamp whole packets at once, so large steps can be usual.
    large = np.percentile(np.abs(steps), 98)
    steady = np.percentile(steps, 2) > 0.9 * large
    return (
        np.flatnonzero(np.abs(steps) > (1.5 if steady else 3) * large) + 1
        if large
        else np.empty(0, int)
    )


def without_jitter(times: np.ndarray, gaps: Sequence[int]) -> np.ndarray:
    """Each unbroken stretch of times on its best straight line."""
    stretches = np.split(times, gaps)
    for place, stretch in enumerate(stretches):
        if len(stretch) > 2:
            samples = np.arange(len(stretch))
            line = np.polyfit(samples, stretch - stretch[0], 1)
            stretches[place] = stretch[0] + np.polyval(line, samples)
    return np.concatenate(stretches)


def rate_of(times: np.ndarray) -> float:
    """Samples for each unit of `times`, gaps aside."""
    steps = np.delete(np.diff(times), gaps_in(times) - 1)
    if not len(steps) or steps.mean() <= 0:
        raise InputError("Its times do not rise. Put the rows in order of time.")
    return float(1 / steps.mean())


def nominal(rate: float) -> float:
    """The round rate that a measured one stands for, if there is one."""
    nearest = _USUAL_RATES[np.abs(_USUAL_RATES - rate).argmin()]
    if abs(rate / nearest - 1) < 0.005:
        return float(nearest)
    return float(round(rate)) if abs(rate - round(rate)) < 5e-4 * rate else round(rate, 3)


def skips_in(counter: np.ndarray) -> np.ndarray:
    """The samples at which a counter, which may wrap around, has skipped."""
    steps = np.diff(counter)
    step = np.median(steps) if len(steps) else 0
    if not step > 0 or np.mean(steps == step) < 0.9:
        return np.empty(0, int)
    wraps = (counter[:-1] >= counter.max() - step) & (counter[1:] <= counter.min() + step)
    return np.flatnonzero((steps != step) & ~wraps) + 1


def samples_at(moments: np.ndarray, times: np.ndarray, rate: float) -> np.ndarray:
    """The sample nearest to each moment. Outside the recording the count runs on at `rate`."""
    rising = np.maximum.accumulate(times)
    beyond = (moments - moments.clip(rising[0], rising[-1])) * rate
    return np.round(np.interp(moments, rising, np.arange(len(times))) + beyond).astype(int)
