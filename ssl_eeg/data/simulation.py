"""Simulated error potentials and states, for the demo and the tests. Never a source of results.

Dipoles in a layered sphere reach the scalp through MNE's forward model. Subjects differ in where
their generators lie and point, in the latency and size of their responses, and in their rhythms.
"""

from collections.abc import Sequence
from functools import lru_cache

import mne
import numpy as np

from ssl_eeg.data.montage.positions import standard_positions, standard_site
from ssl_eeg.errors import unknown_name

CHANNELS = (
    *("Fp1", "Fp2", "F7", "F3", "Fz", "F4", "F8", "FC1", "FCz", "FC2", "T7", "C3"),
    *("Cz", "C4", "T8", "CPz", "P7", "P3", "Pz", "P4", "P8", "O1", "Oz", "O2"),
)
EVENT_ID = {"correct": 1, "error": 2}
STATES, STATE_CHANNELS = ("alert", "resting", "drowsy"), ("Fz", "C3", "C4", "Pz", "O1", "O2")
_BLOCK = 20  # seconds

_HEAD_RADIUS = 0.095  # metres
# Each generator lies under a site, at a share of the head's radius.
_SOURCES = {
    "cingulate": ("FCz", 0.55),
    "parietal": ("CPz", 0.55),
    "visual": ("Oz", 0.7),
    "alpha": ("POz", 0.65),
    "mu": ("C3", 0.7),
    "eyes": ("NFpz", 0.8),
}
_VARIANTS, _BACKGROUND = 40, 200  # dipoles for each generator, and spread through the brain
# Generator, latency (s), width (s), and the µV at the scalp's peak after (correct, error).
_COMPONENTS = (
    ("visual", 0.11, 0.02, (4.0, 4.0)),
    ("visual", 0.17, 0.025, (-5.0, -5.0)),
    ("cingulate", 0.26, 0.035, (-1.0, -6.0)),
    ("parietal", 0.39, 0.06, (3.0, 8.0)),
)


def simulate_cohort(
    n_subjects: int = 8,
    n_trials: int = 120,
    seed: int = 0,
    *,
    channels: Sequence[str] = CHANNELS,
    rate: float = 128.0,
    tmin: float = -0.2,
    tmax: float = 0.8,
    error_rate: float = 0.3,
    effect: float = 1.0,
) -> dict[str, mne.EpochsArray]:
    """Epochs of `correct` and `error` feedback for subjects "01", "02" and so on.

    `effect` scales the difference between the classes; 0 leaves none. A subject is the same
    person whatever the size of the cohort.
    """
    sites = [standard_site(name) for name in channels]
    if None in sites:
        raise unknown_name("site", channels[sites.index(None)], standard_positions())
    rows = [list(standard_positions()).index(str(site)) for site in sites]
    times = np.arange(round(tmin * rate), round(tmax * rate) + 1) / rate
    info = mne.create_info(list(channels), rate, "eeg")
    info["description"] = "Simulated"
    cohort = {}
    for number in range(1, n_subjects + 1):
        rng = np.random.default_rng([seed, number])
        maps, background = _anatomy(rng, rows)
        # Errors come evenly but irregularly, so that any stretch of trials holds both classes.
        due = np.diff(np.floor(np.arange(n_trials + 1) * error_rate + rng.random())) > 0
        errors = due[np.argsort(np.arange(n_trials) + rng.uniform(0, 8, n_trials))]
        microvolts = _responses(rng, maps, errors, times, effect)
        microvolts += _ongoing(rng, maps, background, n_trials, times, rate)
        microvolts *= rng.lognormal(0, 0.2) * rng.lognormal(0, 0.08, (len(rows), 1))
        onsets = (np.arange(n_trials) + 1) * 2 * len(times)
        events = np.column_stack([onsets, np.zeros(n_trials, int), 1 + errors])
        cohort[f"{number:02d}"] = mne.EpochsArray(
            microvolts * 1e-6,
            info,
            events,
            times[0],
            EVENT_ID,
            on_missing="ignore",
            verbose="error",
        )
    return cohort


def simulate_states(
    n_subjects: int = 4, seconds: int = 240, seed: int = 0, *, rate: float = 100.0
) -> dict[str, mne.io.RawArray]:
    """Continuous recordings in annotated blocks of 20 s: `alert`, `resting` and `drowsy` in turn.

    Rest adds an occipital alpha rhythm, and drowsiness a frontal theta rhythm.
    """
    rows = [list(standard_positions()).index(site) for site in STATE_CHANNELS]
    times, onsets = np.arange(round(seconds * rate)) / rate, np.arange(0, seconds, _BLOCK)
    states, hertz = (times // _BLOCK) % len(STATES), np.fft.rfftfreq(len(times), 1 / rate)
    recordings = {}
    for number in range(1, n_subjects + 1):
        rng = np.random.default_rng([seed, number])
        maps, background = _anatomy(rng, rows)
        microvolts = _ongoing(rng, maps, background, 1, times, rate)[0]
        for state, generator, peak in ((1, "alpha", 10), (2, "cingulate", 5.5)):
            spectrum = np.fft.rfft(rng.standard_normal(len(times))) * _bump(hertz, peak, 1.0)
            rhythm = np.fft.irfft(spectrum, len(times))
            microvolts += np.outer(maps[generator], 20 * (states == state) * rhythm / rhythm.std())
        info = mne.create_info(list(STATE_CHANNELS), rate, "eeg")
        info["description"] = "Simulated"
        notes = mne.Annotations(onsets, _BLOCK, np.resize(STATES, len(onsets)))
        raw = mne.io.RawArray(microvolts * 1e-6, info, verbose="error")
        recordings[f"{number:02d}"] = raw.set_annotations(notes)
    return recordings


def _anatomy(rng: np.random.Generator, rows: list[int]) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """One subject's (channel,) map of each generator, and (channel, dipole) of the background."""
    gain, places = _lead_field()
    maps = {}
    for index, name in enumerate(_SOURCES):
        dipole = index * _VARIANTS + rng.integers(_VARIANTS)
        outward = places[dipole] / np.linalg.norm(places[dipole])
        scalp = gain[:, dipole] @ (outward + rng.normal(0, 0.25, 3))
        maps[name] = scalp[rows] / np.abs(scalp).max()
    dipoles = len(places) - 1 - rng.choice(_BACKGROUND, 60, replace=False)
    background = np.einsum("cdo,do->cd", gain[:, dipoles], rng.normal(size=(len(dipoles), 3)))
    return maps, background[rows] / np.sqrt((background**2).sum(axis=1).mean())


@lru_cache(maxsize=1)
def _lead_field() -> tuple[np.ndarray, np.ndarray]:
    """(site, dipole, axis) gains for every standard site, and the (dipole, 3) places in metres."""
    rng, sites = np.random.default_rng(0), standard_positions()
    named = [
        sites[site] * depth + rng.normal(0, 0.06, (_VARIANTS, 3))
        for site, depth in _SOURCES.values()
    ]
    spread = rng.normal(size=(_BACKGROUND, 3))
    spread[:, 2] = np.abs(spread[:, 2]) - 0.3
    spread *= rng.uniform(0.4, 0.8, (_BACKGROUND, 1)) / np.linalg.norm(spread, axis=1)[:, None]
    places = np.concatenate([*named, spread])
    places *= _HEAD_RADIUS * np.minimum(1, 0.82 / np.linalg.norm(places, axis=1))[:, None]
    points = {name: point * _HEAD_RADIUS for name, point in sites.items()}
    with mne.use_log_level("error"):
        info = mne.create_info(list(sites), 100.0, "eeg")
        info.set_montage(mne.channels.make_dig_montage(points, coord_frame="head"))
        head = mne.make_sphere_model((0.0, 0.0, 0.0), _HEAD_RADIUS)
        normals = np.tile([0.0, 0.0, 1.0], (len(places), 1))
        dipoles = mne.setup_volume_source_space(pos={"rr": places, "nn": normals})
        forward = mne.make_forward_solution(info, None, dipoles, head, meg=False)
    gain = forward["sol"]["data"].reshape(len(sites), len(places), 3)
    mastoids = [list(sites).index(name) for name in ("M1", "M2")]
    return gain - gain[mastoids].mean(axis=0), places


def _responses(
    rng: np.random.Generator,
    maps: dict[str, np.ndarray],
    errors: np.ndarray,
    times: np.ndarray,
    effect: float,
) -> np.ndarray:
    """(trial, channel, sample) µV that are locked to the feedback."""
    delay = rng.normal(0, 0.02) + rng.normal(0, 0.015, (len(errors), 1))
    signal = np.zeros((len(errors), len(maps["eyes"]), len(times)))
    for generator, latency, width, (correct, error) in _COMPONENTS:
        size = (correct + effect * (error - correct) * errors) * rng.lognormal(0, 0.25)
        size *= rng.lognormal(0, 0.25, len(errors))
        wave = size[:, None] * _bump(times, latency + delay * latency / 0.3, width)
        signal += maps[generator][:, None] * wave[:, None]
    return signal


def _ongoing(
    rng: np.random.Generator,
    maps: dict[str, np.ndarray],
    background: np.ndarray,
    n_trials: int,
    times: np.ndarray,
    rate: float,
) -> np.ndarray:
    """(trial, channel, sample) µV of 1/f activity, rhythms, blinks and sensor noise."""
    length = 2 * len(times)  # cut from a longer stretch, so that a trial's ends do not meet
    hertz = np.fft.rfftfreq(length, 1 / rate)

    def noise(n_sources: int, spectrum: np.ndarray) -> np.ndarray:
        white = rng.standard_normal((n_trials, n_sources, len(hertz), 2), dtype=np.float32)
        spectrum = (spectrum + 1e-9).astype(np.float32)
        series = np.fft.irfft(white.view(np.complex64)[..., 0] * spectrum, length)[
            ..., : len(times)
        ]
        return series / series.std()

    slope, alpha = rng.uniform(0.5, 0.8), rng.normal(10, 0.9)
    signal = 9 * background @ noise(background.shape[1], (hertz + 1) ** -slope * (hertz > 0))
    for generator, peak, size in (("alpha", alpha, 8), ("mu", alpha + 1.5, 4)):
        envelope = size * rng.lognormal(0, 0.4) * rng.lognormal(0, 0.4, (n_trials, 1, 1))
        signal += maps[generator][:, None] * envelope * noise(1, _bump(hertz, peak, 1.0))
    blinks = rng.random((n_trials, 1)) < rng.uniform(0.03, 0.15)
    moments = rng.uniform(times[0], times[-1], (n_trials, 1))
    signal += maps["eyes"][:, None] * (150 * blinks * _bump(times, moments, 0.06))[:, None]
    return signal + rng.normal(0, 2, signal.shape)


def _bump(axis: np.ndarray, centre: float | np.ndarray, width: float) -> np.ndarray:
    return np.exp(-0.5 * ((axis - centre) / width) ** 2)
