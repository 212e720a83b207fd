"""Input-perturbation correlation maps (Schirrmeister et al. 2017), for any decoder.

Noise is added to every trial, and correlated over trials with the change that it makes in the
logits. Only predictions are needed, so forests and Riemannian decoders serve as well as networks.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ssl_eeg.data.trials import Layout
from ssl_eeg.explanation import drawing
from ssl_eeg.explanation.finding import Case, Finding, long_table, peak

BANDS = {
    "delta": (0.0, 4.0),
    "theta": (4.0, 8.0),
    "alpha": (8.0, 13.0),
    "beta": (13.0, 30.0),
    "gamma": (30.0, np.inf),
}  # Hz
# Of the signal's own size: enough to move a tree's thresholds, too little to move the alignment.
STRENGTH = 0.1

# From (trial, channel, sample) to that perturbed, and the (trial, channel, step) noise behind it.
Perturb = Callable[[np.ndarray, np.random.Generator], tuple[np.ndarray, np.ndarray]]


def perturb_voltage(
    signal: np.ndarray, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    noise = random.standard_normal(signal.shape, np.float32)
    return signal + STRENGTH * np.median(signal.std(axis=-1)) * noise, noise


def perturb_amplitude(
    signal: np.ndarray, random: np.random.Generator, bands: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Add to the amplitudes of each of the (band, frequency) `bands`, and keep the phases."""
    noise = random.standard_normal((*signal.shape[:2], len(bands)), np.float32)
    spectrum = np.fft.rfft(signal)
    amplitude = np.abs(spectrum)
    change = STRENGTH * amplitude.mean(axis=(0, 1)) * (noise @ bands)
    gain = (amplitude + change).clip(0) / np.where(amplitude > 0, amplitude, 1)
    return np.fft.irfft(spectrum * gain, signal.shape[-1]).astype(np.float32), noise


def band_members(layout: Layout) -> dict[str, np.ndarray]:
    """name: (frequency,) bool, for the bands that the trial's spectrum reaches."""
    hz = np.fft.rfftfreq(layout.n_samples, 1 / layout.rate)
    members = {name: (hz > 0) & (hz >= low) & (hz < high) for name, (low, high) in BANDS.items()}
    return {name: inside for name, inside in members.items() if inside.any()}


def correlate(cases: Sequence[Case], perturb: Perturb, rounds: int, seed: int) -> np.ndarray:
    """(class, channel, step): the mean over rounds and people, weighted by their trials."""
    random, maps, weights = np.random.default_rng(seed), [], []
    for case in cases:
        signal = np.concatenate([each.signal for each in case.recordings])
        before, total = _logits(case, signal), np.zeros(())
        for _ in range(rounds):
            perturbed, noise = perturb(signal, random)
            change = _logits(case, perturbed) - before
            total = total + np.tensordot(_unit(change), _unit(noise), (0, 0))
        maps.append(total / rounds)
        weights.append(len(signal))
    return np.average(maps, axis=0, weights=weights)


def time_maps(cases: Sequence[Case], shown: list[str], rounds: int, seed: int) -> Finding:
    layout, classes = cases[0].recordings[0].layout, cases[0].decoder.classes
    correlations = correlate(cases, perturb_voltage, rounds, seed)
    return _over_time(
        "maps-time",
        "Where and when the decoder looks",
        "follows a change of voltage",
        f"Red: more voltage there makes the class likelier. {_reading(cases, rounds)}",
        {name: correlations[classes.index(name)] for name in shown},
        layout,
    )


def band_maps(cases: Sequence[Case], shown: list[str], rounds: int, seed: int) -> Finding:
    layout, classes = cases[0].recordings[0].layout, cases[0].decoder.classes
    members = band_members(layout)
    perturb = partial(perturb_amplitude, bands=np.array(list(members.values()), np.float32))
    correlations, bands = correlate(cases, perturb, rounds, seed), list(members)
    maps = {name: correlations[classes.index(name)] for name in shown}
    results = []
    for name, values in maps.items():
        channel, band = peak(values)
        results.append(
            f"The score of {name} follows a change of amplitude most at "
            f"{layout.channels[channel]}, in the {bands[band]} band "
            f"(r = {values[channel, band]:+.3f})."
        )
    titles = [f"{b}, {BANDS[b][0]:g}–{min(BANDS[b][1], layout.rate / 2):.0f} Hz" for b in bands]
    return Finding(
        "maps-bands",
        "Which rhythms the decoder uses",
        " ".join(results),
        f"Red: more amplitude there makes the class likelier. {_reading(cases, rounds)}",
        drawing.over_bands(maps, layout, titles, "correlation"),
        pd.concat(long_table(layout, n, "band", bands, correlation=v) for n, v in maps.items()),
    )


def pattern_maps(cases: Sequence[Case], shown: list[str]) -> Finding:
    """The unperturbed voltage against the logits: an activation pattern (Haufe et al. 2014)."""
    layout, classes = cases[0].recordings[0].layout, cases[0].decoder.classes
    signals = [np.concatenate([each.signal for each in case.recordings]) for case in cases]
    each_case = [
        np.tensordot(_unit(_logits(case, signal)), _unit(signal), (0, 0))
        for case, signal in zip(cases, signals, strict=True)
    ]
    correlations = np.average(each_case, axis=0, weights=[len(each) for each in signals])
    return _over_time(
        "pattern",
        "Which response the decoder picks up",
        "goes with the recorded voltage",
        "The correlation over trials between the voltage as recorded and the logits, averaged over "
        "subjects. It is free of the weights that only cancel noise, so read the source from this.",
        {name: correlations[classes.index(name)] for name in shown},
        layout,
    )


def _over_time(
    file: str, title: str, verb: str, reading: str, maps: dict[str, np.ndarray], layout: Layout
) -> Finding:
    results, tables = [], []
    for name, values in maps.items():
        channel, sample = peak(values)
        results.append(
            f"The score of {name} {verb} most at {layout.channels[channel]}, "
            f"{1000 * layout.times[sample]:.0f} ms (r = {values[channel, sample]:+.3f})."
        )
        tables.append(long_table(layout, name, "seconds", layout.times, correlation=values))
    figure = drawing.over_time(maps, layout, "correlation")
    return Finding(file, title, " ".join(results), reading, figure, pd.concat(tables))


def _reading(cases: Sequence[Case], rounds: int) -> str:
    trials = sum(len(each) for case in cases for each in case.recordings)
    return (
        f"Random changes to {trials} trials were correlated with the change in the logits, in "
        f"{rounds} rounds. Chance alone gives a standard deviation of "
        f"{1 / np.sqrt(trials * rounds):.4f}. A decoder also weighs channels to cancel noise, so "
        "this shows what it reads, which need not be where the response arises."
    )


def _logits(case: Case, signal: np.ndarray) -> np.ndarray:
    """(trial, class), up to the constant that the softmax ignores."""
    parts = np.split(signal, np.cumsum([len(each) for each in case.recordings])[:-1])
    changed = [replace(each, signal=x) for each, x in zip(case.recordings, parts, strict=True)]
    probabilities = Case(changed, case.decoder).probabilities()
    # A forest gives exact zeros. A far lower floor would let those few trials rule the map.
    logs = np.log(probabilities.clip(probabilities[probabilities > 0].min() / 2))
    return logs - logs.mean(axis=1, keepdims=True)


def _unit(values: np.ndarray) -> np.ndarray:
    """Centred and of length one along the trials, or zero where nothing varies."""
    centred = values - values.mean(axis=0)
    length = np.linalg.norm(centred, axis=0)
    return (centred / np.where(length > 0, length, 1)).astype(np.float32)
