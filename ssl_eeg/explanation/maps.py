"""Maps of what a model reads, each tested against permutations.

In a perturbation map (Schirrmeister et al. 2017), noise is added to every trial and correlated over
trials with the change that it makes in the logits. Only predictions are needed, so it serves for
forests and Riemannian classifiers as well as for networks.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from ssl_eeg.data.trials import Layout
from ssl_eeg.evaluation.chance import ALPHA
from ssl_eeg.explanation.cases import Case
from ssl_eeg.explanation.findings import (
    Finding,
    long_table,
    peak,
    plot_over_bands,
    plot_over_time,
    plot_waveforms,
)

PERMUTATIONS = 199
BANDS = {
    "delta": (0.0, 4.0),
    "theta": (4.0, 8.0),
    "alpha": (8.0, 13.0),
    "beta": (13.0, 30.0),
    "gamma": (30.0, np.inf),
}  # Hz
# Of the signal's own size: enough to move a tree's thresholds, too little to move the alignment.
STRENGTH = 0.1
_ADVICE = "; more --rounds would show weaker effects"
_MASK_CAPTION = (
    f"Points are masked unless they exceed the maximum in {1 - ALPHA:.0%} of {PERMUTATIONS} "
    "permutations. All are masked if the model cannot be told from chance."
)

# From (trial, channel, sample) to that perturbed, and the (trial, channel, step) noise behind it.
Perturb = Callable[[np.ndarray, np.random.Generator], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True)
class Maps:
    """Every array is (class, channel, step), for the classes `names`."""

    names: Sequence[str]
    correlation: np.ndarray
    p: np.ndarray  # against the permutations' maxima over all classes, channels and steps
    at_chance: bool  # whether the model has failed its own test
    advice: str = ""  # a clause for a map without a significant point

    @property
    def significant(self) -> np.ndarray:
        return (self.p < ALPHA) & (not self.at_chance)

    def table(self, layout: Layout, axis: str, steps: object) -> pd.DataFrame:
        rows = zip(self.names, self.correlation, self.p, self.significant, strict=True)
        return pd.concat(
            long_table(layout, name, axis, steps, correlation=r, p=p, significant=significant)
            for name, r, p, significant in rows
        )

    def describe(self, layout: Layout, verb: str, steps: Sequence[str]) -> str:
        """Each map's peak in words, if it is significant."""
        sentences = []
        for name, values, p in zip(self.names, self.correlation, self.p, strict=True):
            channel, step = peak(values)
            if self.at_chance:
                found = "gets no peak, since the model cannot be told from chance"
            elif p[channel, step] >= ALPHA:
                found = f"shows no significant peak (p = {p[channel, step]:.3f}){self.advice}"
            else:
                found = (
                    f"{verb} most at {layout.channels[channel]}, {steps[step]} "
                    f"(r = {values[channel, step]:+.3f}, p = {p[channel, step]:.3f})"
                )
            sentences.append(f"The score of {name} {found}.")
        return " ".join(sentences)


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


def perturbation_maps(
    cases: Sequence[Case], names: Sequence[str], perturb: Perturb, rounds: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """`correlate` for the noise of `perturb` and the change in the logits, over all rounds."""
    random = np.random.default_rng(seed)

    def pairs() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for case in cases:
            signal, before = case.signal(), _logits(case, names)
            ends = np.cumsum([len(trials) for trials in case.trial_sets])[:-1]
            for _ in range(rounds):
                perturbed, noise = perturb(signal, random)
                parts = zip(case.trial_sets, np.split(perturbed, ends), strict=True)
                changed = Case([replace(trials, signal=x) for trials, x in parts], case.classifier)
                yield _logits(changed, names) - before, noise

    return correlate(pairs(), seed)


def correlate(
    pairs: Iterable[tuple[np.ndarray, np.ndarray]], seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """The correlation of (trial, class) logits with (trial, channel, step) inputs, and its p.

    Both are (class, channel, step). The correlation is the mean over the pairs, weighted by their
    trials. Each permutation pairs the logits with other trials' inputs, and a value is compared
    with the permutations' maxima, which corrects for all points (Nichols and Holmes 2002).
    """
    random, total, n_trials = np.random.default_rng([seed, 1]), np.float32(0), 0
    for logits, inputs in pairs:
        orders = np.tile(np.arange(len(logits)), (1 + PERMUTATIONS, 1))
        orders[1:] = random.permuted(orders[1:], axis=1)
        total += np.tensordot(len(logits) * _unit(logits)[orders], _unit(inputs), (1, 0))
        n_trials += len(logits)
    maps = np.asarray(total) / n_trials
    maxima = np.sort(np.abs(maps).reshape(len(maps), -1)[1:].max(axis=1))
    as_large = PERMUTATIONS - np.searchsorted(maxima, np.abs(maps[0]))
    return maps[0].astype(float), (1 + as_large) / (1 + PERMUTATIONS)


def time_maps(
    cases: Sequence[Case], names: Sequence[str], rounds: int, seed: int, *, at_chance: bool = False
) -> Finding:
    return _over_time(
        "maps-time",
        "Where and when the model looks",
        "follows a change of voltage",
        f"Red: more voltage there makes the class likelier. {_caption(cases, rounds)}",
        Maps(
            names,
            *perturbation_maps(cases, names, perturb_voltage, rounds, seed),
            at_chance,
            _ADVICE,
        ),
        cases[0].layout,
    )


def band_maps(
    cases: Sequence[Case], names: Sequence[str], rounds: int, seed: int, *, at_chance: bool = False
) -> Finding:
    layout = cases[0].layout
    members = band_members(layout)
    perturb = partial(perturb_amplitude, bands=np.array(list(members.values()), np.float32))
    maps = Maps(names, *perturbation_maps(cases, names, perturb, rounds, seed), at_chance, _ADVICE)
    masked = dict(zip(names, maps.correlation * maps.significant, strict=True))
    titles = [f"{b}, {BANDS[b][0]:g}–{min(BANDS[b][1], layout.rate / 2):.0f} Hz" for b in members]
    return Finding(
        "maps-bands",
        "Which rhythms the model uses",
        maps.describe(
            layout, "follows a change of amplitude", [f"in the {b} band" for b in members]
        ),
        f"Red: more amplitude there makes the class likelier. {_caption(cases, rounds)}",
        plot_over_bands(masked, layout, titles, "correlation"),
        maps.table(layout, "band", list(members)),
    )


def pattern_maps(
    cases: Sequence[Case], names: Sequence[str], seed: int, *, at_chance: bool = False
) -> Finding:
    """The unperturbed voltage against the logits: an activation pattern (Haufe et al. 2014)."""
    pairs = ((_logits(case, names), case.signal()) for case in cases)
    return _over_time(
        "pattern",
        "Which response the model picks up",
        "goes with the recorded voltage",
        "The correlation over trials between the voltage as recorded and the logits, averaged over "
        "subjects. It is free of the weights that only cancel noise, so read the source from this. "
        + _MASK_CAPTION,
        Maps(names, *correlate(pairs, seed), at_chance),
        cases[0].layout,
    )


def _over_time(
    name: str, title: str, verb: str, caption: str, maps: Maps, layout: Layout
) -> Finding:
    values = dict(zip(maps.names, maps.correlation, strict=True))
    masks = dict(zip(maps.names, maps.significant, strict=True))
    figure, panels = plot_over_time(values, layout, "correlation", masks)
    for panel, correlation, mask in zip(panels, maps.correlation, maps.significant, strict=True):
        if mask.any():
            channel, _ = peak(correlation)
            plot_waveforms(
                panel, layout, channel, {"correlation": correlation[channel]}, mask[channel]
            )
        else:
            panel.text(0.5, 0.5, "Nothing passes the test.", ha="center", transform=panel.transAxes)
            panel.set_axis_off()
    result = maps.describe(layout, verb, [f"{1000 * time:.0f} ms" for time in layout.times])
    return Finding(
        name, title, result, caption, figure, maps.table(layout, "seconds", layout.times)
    )


def _caption(cases: Sequence[Case], rounds: int) -> str:
    return (
        f"Random changes to {sum(map(len, cases))} trials were correlated with the change in the "
        f"logits, in {rounds} rounds. A model also weighs channels to cancel noise, so this shows "
        f"what it reads, which need not be where the response arises. {_MASK_CAPTION}"
    )


def _logits(case: Case, names: Sequence[str]) -> np.ndarray:
    """(trial, class) for the classes `names`, up to the constant that the softmax ignores."""
    probabilities = case.probabilities
    # A forest gives exact zeros. A far lower floor would let those few trials dominate the map.
    logs = np.log(probabilities.clip(probabilities[probabilities > 0].min() / 2))
    columns = [case.classifier.classes_.index(name) for name in names]
    return (logs - logs.mean(axis=1, keepdims=True))[:, columns]


def _unit(values: np.ndarray) -> np.ndarray:
    """Centred and of length one along the trials, or zero where nothing varies."""
    centred = values - values.mean(axis=0)
    length = np.linalg.norm(centred, axis=0)
    return (centred / np.where(length > 0, length, 1)).astype(np.float32)
