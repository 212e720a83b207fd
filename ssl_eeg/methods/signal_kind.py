"""Label-free signs of what a set of trials holds: an evoked response, or flicker."""

import numpy as np
from scipy.ndimage import median_filter
from scipy.signal import find_peaks, periodogram

_FLICKER_RANGE = (5.0, 45.0)  # Hz: below the mains
_NEIGHBOURHOOD = 1.5  # Hz on each side of a peak
_LEAST_PEAK = 0.1  # log power over the neighbourhood's median
_MOST_PEAKS = 6


def evoked_strength(signal: np.ndarray, people: np.ndarray) -> float:
    """Power of each person's mean trial over what noise alone would leave: 1 if none is evoked."""
    ratios = []
    for person in np.unique(people):
        own = signal[people == person]
        if len(own) > 1 and own.var(axis=0).mean() > 0:
            ratios.append(len(own) * (own.mean(axis=0) ** 2).mean() / own.var(0, ddof=1).mean())
    return float(np.median(ratios)) if ratios else 1.0


def flicker_peaks(signal: np.ndarray, rate: float) -> list[float]:
    """Frequencies, in Hz, at which (trial, channel, sample) stands well above its neighbours.

    A lone peak is taken for a brain rhythm: flicker comes with rivals and harmonics.
    """
    reach = int(_NEIGHBOURHOOD * signal.shape[-1] / rate)
    if reach < 2:
        return []
    frequencies, power = periodogram(signal, rate)
    power = power.mean(axis=1) + 1e-6 * power.mean() + np.finfo(np.float32).tiny
    logs, spectrum = np.log(power), np.log(power.mean(axis=0))
    excess = spectrum - median_filter(spectrum, 2 * reach + 1, mode="nearest")
    chance = 4 * (logs - logs.mean(axis=1, keepdims=True)).std(axis=0) / np.sqrt(len(signal))
    peaks, _ = find_peaks(excess, height=np.maximum(_LEAST_PEAK, chance))
    low, high = _FLICKER_RANGE
    peaks = peaks[(frequencies[peaks] >= low) & (frequencies[peaks] <= high)]
    if len(peaks) < 2:
        return []
    return sorted(frequencies[peaks[np.argsort(-excess[peaks])[:_MOST_PEAKS]]].tolist())
