"""What unlabelled trials show about one cap and window: the noise, the response and its peaks."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from scipy.ndimage import median_filter

from ssl_eeg.data.montage.interpolation import SLACK_SAMPLES
from ssl_eeg.data.trials import Layout, Trials, by_person
from ssl_eeg.devices import in_batches
from ssl_eeg.models.encoder import Encoder
from ssl_eeg.models.features import MAX_EVOKED_SECONDS, build_features
from ssl_eeg.models.features.base import Feature, Response, gaussian
from ssl_eeg.models.features.power import Spectrum
from ssl_eeg.models.features.waveform import Waveform, broad_envelope
from ssl_eeg.models.inputs import apply_policy, layout_for, token_policy, usable_signal

# The estimates have converged at these sizes, so that their cost need not grow with the pool.
MAX_LAYOUTS = 16
MAX_SUBJECTS = 100
MAX_VALUES = 2**21  # of one subject's signal

MIN_SHARED_CHANNELS = 0.75  # for two caps to count as one
LAG, SPREAD = 0.05, 0.08  # seconds; classes differ somewhat later than the response to both begins
BASELINE_END = 0.05  # seconds after the event, before which the cortex has not yet responded
PEAK_STANDARD_ERRORS = 2.5  # which the highest of a hundred bins reaches by chance
PEAK_NEIGHBOURHOOD = 5  # bins; a flicker's peak is narrower than that, a rhythm's is not


@dataclass(frozen=True)
class Statistics:
    response: Response
    # By feature: the covariance of trials about their subject's mean, along space and the axis.
    noise: Mapping[str, tuple[np.ndarray, np.ndarray]]

    def arrays(self) -> dict[str, np.ndarray]:
        arrays = self.response._asdict()
        for name, (space, axis) in self.noise.items():
            arrays |= {f"{name}.space": space, f"{name}.axis": axis}
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Statistics":
        names = [key.removesuffix(".space") for key in arrays if key.endswith(".space")]
        return cls(
            Response(*(arrays[field] for field in Response._fields)),
            {name: (arrays[f"{name}.space"], arrays[f"{name}.axis"]) for name in names},
        )

    @classmethod
    def uninformed(cls, features: Mapping[str, Feature]) -> "Statistics":
        """White noise, and a response anywhere on the scalp at the usual latencies."""
        positions, times = features["tokens"].positions, features["tokens"].times
        spectrum = features.get("spectrum")
        n_bins = len(spectrum.hertz) if isinstance(spectrum, Spectrum) else 0
        topography = np.zeros((len(positions), len(positions)))
        shapes = {name: feature.shape for name, feature in features.items()}
        return cls(
            Response(topography, broad_envelope(times), np.zeros(n_bins), np.array(1.0)),
            {name: (np.eye(n_space), np.eye(n_axis)) for name, (n_space, n_axis) in shapes.items()},
        )


def pool_statistics(encoder: Encoder, pool: Sequence[Trials]) -> dict[Layout, Statistics]:
    """The statistics of each of the pool's commonest layouts. `encoder` is in evaluation mode."""
    statistics, device = {}, next(encoder.parameters()).device
    for group in _similar_layouts(encoder, pool)[:MAX_LAYOUTS]:
        layout = layout_for(encoder, group)
        features = build_features(encoder, np.array(layout.positions), layout.times)
        subjects = _subject_samples(encoder, group, layout)
        statistics[layout] = estimate_statistics(features, subjects, device, refit=True)
    return statistics


def _similar_layouts(encoder: Encoder, pool: Sequence[Trials]) -> list[list[Trials]]:
    """Groups, largest first, that differ at most by a few dropped channels or samples."""
    exact: dict[Layout, list[Trials]] = {}
    for trials in pool:
        if trials.usable.any() and trials.layout.tmax - trials.layout.tmin < MAX_EVOKED_SECONDS - 1:
            exact.setdefault(layout_for(encoder, [trials]), []).append(trials)
    groups: dict[Layout, list[Trials]] = {}
    for layout in sorted(exact, key=lambda layout: -sum(map(len, exact[layout]))):
        similar = next((other for other in groups if _is_similar(other, layout)), layout)
        groups.setdefault(similar, []).extend(exact[layout])
    return sorted(groups.values(), key=lambda group: -sum(map(len, group)))


def _is_similar(one: Layout, other: Layout) -> bool:
    names, others = set(one.channels), set(other.channels)
    offset = max(abs(one.tmin - other.tmin), abs(one.tmax - other.tmax)) * one.rate
    return (
        len(names & others) >= MIN_SHARED_CHANNELS * len(names | others)
        and round(offset) <= SLACK_SAMPLES
    )


def _subject_samples(
    encoder: Encoder, group: Sequence[Trials], layout: Layout
) -> Iterator[np.ndarray]:
    subjects = list(by_person(group).values())
    for subject in subjects[:: -(-len(subjects) // MAX_SUBJECTS)]:
        n_wanted = max(32, MAX_VALUES // (len(layout.channels) * layout.n_samples))
        sample = []
        for trials in subject:
            if n_wanted > 0:
                sample.append(trials.take(np.flatnonzero(trials.usable)[:n_wanted]))
                n_wanted -= len(sample[-1])
        yield apply_policy(token_policy(encoder), usable_signal(sample, layout))


def estimate_statistics(
    features: Mapping[str, Feature],
    subjects: Iterable[np.ndarray],
    device: torch.device,
    *,
    refit: bool = False,
) -> Statistics:
    """From each subject's aligned (trial, channel, sample), read one subject at a time.

    With `refit` the features are fitted anew on each subject, as they would be on a new one.
    """
    uninformed = Statistics.uninformed(features)
    # A trace of white noise keeps the sums positive definite when each subject has one trial.
    sums = {name: [1e-3 * side for side in sides] for name, sides in uninformed.noise.items()}
    means: dict[str, list[np.ndarray]] = {name: [] for name in features}
    counts = []
    for signal in subjects:
        counts.append(len(signal))
        for name, feature in features.items():
            if refit:
                feature.to(device).fit(torch.tensor(signal, dtype=torch.float32, device=device))
            values = in_batches(feature, signal, device)
            means[name].append(values.mean(axis=0))
            values -= means[name][-1]
            for side, total in enumerate(sums[name], start=1):
                samples = np.moveaxis(values, side, 0).reshape(len(total), -1)
                total += samples @ samples.T * len(total) / values[0].size
    degrees = max(1, sum(counts) - len(counts))
    noise = {name: (space / degrees, axis / degrees) for name, (space, axis) in sums.items()}
    waveform = features.get("waveform")
    if not isinstance(waveform, Waveform) or "spectrum" not in features:
        return _as_float32(Statistics(uninformed.response, noise))
    # A subject's mean counts for more, the more trials it has.
    weights = np.array(counts) / sum(counts)
    evoked = np.array(means["waveform"], np.float64) * np.sqrt(weights)[:, None, None]
    by_chance = noise["waveform"][0] * len(counts) / sum(counts)
    topography, locking = _topography(evoked, by_chance)
    envelope = _envelope(evoked @ waveform.basis.T, waveform.times)
    standard_error = np.sqrt(noise["spectrum"][0].mean() / sum(counts))
    peaks = _peaks(weights @ np.mean(means["spectrum"], axis=1), standard_error)
    return _as_float32(Statistics(Response(topography, envelope, peaks, locking), noise))


def _topography(evoked: np.ndarray, by_chance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The channels' covariance in (subject, channel, axis) beyond chance, and its share."""
    observed = np.einsum("sca,sda->cd", evoked, evoked, optimize=True) / evoked.shape[-1]
    values, vectors = np.linalg.eigh(observed - by_chance)
    values = values.clip(0)
    locking = np.clip(1 - np.trace(by_chance) / (np.trace(observed) + 1e-12), 0, 1)
    return vectors * (values / (values.mean() + 1e-12)) @ vectors.T, np.array(locking)


def _envelope(evoked: np.ndarray, times: np.ndarray) -> np.ndarray:
    """(sample,): the power of (subject, channel, sample) about its baseline."""
    if times[0] < BASELINE_END < times[-1]:
        baseline = times <= max(BASELINE_END, times[0] + 0.05)
        evoked = evoked - evoked[..., baseline].mean(axis=-1, keepdims=True)
    kernel = gaussian(times, times + LAG, SPREAD)
    envelope = kernel @ np.mean(evoked**2, axis=(0, 1)) / kernel.sum(axis=1) + 1e-12
    return envelope / envelope.mean()


def _peaks(log_power: np.ndarray, standard_error: float) -> np.ndarray:
    """(bin,): how far each exceeds its neighbours, beyond chance."""
    neighbours = median_filter(log_power, PEAK_NEIGHBOURHOOD, mode="nearest")
    return (log_power - neighbours - PEAK_STANDARD_ERRORS * standard_error).clip(0)


def _as_float32(statistics: Statistics) -> Statistics:
    """In the precision of a checkpoint, so that saving one changes no result."""
    arrays = statistics.arrays()
    return Statistics.from_arrays({key: value.astype(np.float32) for key, value in arrays.items()})
