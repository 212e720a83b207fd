"""Which specialist methods fit a data set, from label-free signs and the class names."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import median_filter
from scipy.signal import find_peaks, periodogram

from ssl_eeg.data.montage.interpolation import common_layout, to_layout
from ssl_eeg.data.preprocessing.alignment import align
from ssl_eeg.data.trials import UNLABELLED, Trials, by_person, labels_of, pick

SPECIALISTS = ("toeplitz-lda", "csp", "cca", "trca", "mdwm")
EVOKED_THRESHOLD = 2.0  # of `evoked_strength`

_FLICKER_RANGE = (5.0, 45.0)  # Hz: below the mains
_NEIGHBOURHOOD = 1.5  # Hz on each side of a peak
_MIN_PEAK_HEIGHT = 0.1  # log power over the neighbourhood's median
_MAX_PEAKS = 6
_PEAK_TOLERANCE = 0.6  # Hz between a class's number and a peak
_MIN_FLICKER = 3.0  # Hz; a smaller bare number is taken for a marker code
_MIN_RHYTHM_SECONDS = 1.5  # trials this long may hold rhythms beside an evoked response
_MAX_SUBJECTS, _MAX_TRIALS = 20, 400  # sampled from each data set, and from each subject
_NAMED_FREQUENCY = re.compile(r"(\d+(?:\.\d+)?)[ _-]?hz(?![a-z])", re.IGNORECASE)


def choose_specialists(
    trial_sets: Sequence[Trials],
    protocols: Sequence[str],
    options: Mapping[str, Mapping[str, Any]] | None = None,
) -> tuple[list[str], dict[str, str]]:
    """The specialists to run, and for each of the others a sentence on why it is left out.

    With several data sets, a specialist runs if it fits any of them. `cca` must fit them all,
    since it cannot run without frequencies. `options` is `benchmark.options`.
    """
    given = (options or {}).get("cca", {}).get("frequencies") or ()
    objections = [_objections(_describe(group, given)) for group in _by_data_set(trial_sets)]
    left_out = {}
    for name in SPECIALISTS:
        reasons = [found[name] for found in objections if name in found]
        if reasons and (name == "cca" or len(reasons) == len(objections)):
            left_out[name] = reasons[0]
    if "calibration" not in protocols:
        left_out["mdwm"] = "It is a calibration method, and the calibration protocol is not run."
    return [name for name in SPECIALISTS if name not in left_out], left_out


def shows_response(trial_sets: Sequence[Trials]) -> bool:
    """Whether the trials of any data set are time-locked to a response."""
    return any(_describe(group, ()).evoked for group in _by_data_set(trial_sets))


def _by_data_set(trial_sets: Sequence[Trials]) -> list[list[Trials]]:
    datasets: dict[str, list[Trials]] = {}
    for trials in trial_sets:
        if trials.usable.any():
            datasets.setdefault(trials.dataset, []).append(trials)
    return list(datasets.values())


@dataclass(frozen=True)
class _Description:
    n_channels: int
    seconds: float
    evoked: bool
    frequencies: list[float]  # of the stimuli, where they are known
    flickers: bool
    phase_locked: bool


def _objections(data: _Description) -> dict[str, str]:
    reasons = {}
    if data.flickers:
        reasons["toeplitz-lda"] = "It is for event-related responses, and the stimuli flicker."
    elif not data.evoked and data.seconds >= _MIN_RHYTHM_SECONDS:
        # Short trials need not show one: where most stimuli are ignored, their mean is flat.
        reasons["toeplitz-lda"] = (
            "It is for event-related responses, and these are long trials whose means show none."
        )
    if data.n_channels < 2:
        reasons["csp"] = "It needs two channels or more."
    elif data.flickers:
        reasons["csp"] = "It is for changes in the power of rhythms, and the stimuli flicker."
    elif data.evoked and data.seconds < _MIN_RHYTHM_SECONDS:
        reasons["csp"] = (
            "It is for changes in the power of rhythms, and these are short trials with an "
            "event-related response."
        )
    if not data.frequencies:
        reasons["cca"] = (
            "It is for SSVEP, and no class name gives a frequency, such as 13Hz. Set "
            "benchmark.options.cca.frequencies to run it."
        )
    if not data.flickers:
        reasons["trca"] = "It is for SSVEP, and neither the class names nor the spectrum show any."
    elif not data.phase_locked:
        reasons["trca"] = (
            "It needs flicker that has the same phase in every trial, and this has not."
        )
    return reasons


def _describe(trial_sets: Sequence[Trials], given: Sequence[float]) -> _Description:
    usable = pick(trial_sets, np.concatenate([trials.usable for trials in trial_sets]))
    layout, signals = common_layout(usable), []
    groups = list(by_person(usable).values())
    for group in groups[:: -(-len(groups) // _MAX_SUBJECTS)]:
        first = pick(group, np.arange(sum(map(len, group))) < _MAX_TRIALS)
        signals.append(align(np.concatenate([to_layout(t, layout).signal for t in first])))
    signal = np.concatenate(signals)
    subjects = np.repeat(np.arange(len(signals)), list(map(len, signals)))

    classes = set(labels_of(usable).tolist()) - {UNLABELLED}
    peaks = flicker_peaks(signal, layout.rate)
    frequencies = list(given) or stimulus_frequencies(classes, bare_numbers=False)
    if not frequencies:
        # MOABB names such classes by the number alone. So are marker codes named, without peaks.
        numbers = stimulus_frequencies(classes)
        matched = [any(abs(n - peak) < _PEAK_TOLERANCE for peak in peaks) for n in numbers]
        frequencies = numbers if sum(matched) >= 2 else []
    phase_locked = False
    if frequencies or peaks:
        waves = np.exp(-2j * np.pi * np.outer(layout.times, frequencies or peaks))
        phase_locked = evoked_strength(signal @ waves, subjects) > EVOKED_THRESHOLD
    evoked = evoked_strength(signal, subjects) > EVOKED_THRESHOLD
    return _Description(
        n_channels=len(layout.channels),
        seconds=layout.n_samples / layout.rate,
        evoked=evoked,
        frequencies=frequencies,
        # Rhythms and their harmonics make peaks too, so peaks alone count only if phase-locked.
        flickers=bool(frequencies) or phase_locked,
        phase_locked=phase_locked,
    )


def stimulus_frequencies(classes: Iterable[str], *, bare_numbers: bool = True) -> list[float]:
    """The frequencies, in Hz, that class names such as `13Hz` give, or else names such as `13`."""
    classes = list(classes)
    found = {float(match[1]) for name in classes if (match := _NAMED_FREQUENCY.search(name))}
    if not found and bare_numbers:
        numbers = {float(name) for name in classes if re.fullmatch(r"\d+(\.\d+)?", name)}
        found = numbers if numbers and min(numbers) >= _MIN_FLICKER else set()
    return sorted(found - {0.0})


def evoked_strength(signal: np.ndarray, subjects: np.ndarray) -> float:
    """The power of a subject's mean trial over what noise alone would leave: 1 if none is evoked.

    It is the median over subjects. `signal` is (trial, ...), and may be complex.
    """
    ratios = []
    for subject in np.unique(subjects):
        trials = signal[subjects == subject]
        if len(trials) > 1 and (noise := trials.var(axis=0, ddof=1).mean()) > 0:
            ratios.append(len(trials) * (np.abs(trials.mean(axis=0)) ** 2).mean() / noise)
    return float(np.median(ratios)) if ratios else 1.0


def flicker_peaks(signal: np.ndarray, rate: float) -> list[float]:
    """The frequencies, in Hz, of narrow peaks in the spectrum of (trial, channel, sample).

    A single peak is taken for a brain rhythm: SSVEP has several stimuli, and harmonics.
    """
    reach = int(_NEIGHBOURHOOD * signal.shape[-1] / rate)
    if reach < 2:
        return []
    frequencies, power = periodogram(signal, rate)
    power = power.mean(axis=1) + 1e-6 * power.mean() + np.finfo(np.float32).tiny
    logs, spectrum = np.log(power), np.log(power.mean(axis=0))
    excess = spectrum - median_filter(spectrum, 2 * reach + 1, mode="nearest")
    chance = 4 * (logs - logs.mean(axis=1, keepdims=True)).std(axis=0) / np.sqrt(len(signal))
    peaks, _ = find_peaks(excess, height=np.maximum(_MIN_PEAK_HEIGHT, chance))
    low, high = _FLICKER_RANGE
    peaks = peaks[(frequencies[peaks] >= low) & (frequencies[peaks] <= high)]
    if len(peaks) < 2:
        return []
    return sorted(frequencies[peaks[np.argsort(-excess[peaks])[:_MAX_PEAKS]]].tolist())
