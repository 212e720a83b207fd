"""What pretraining measures, without labels, about trials of one cap and window."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from scipy.ndimage import median_filter

from ssl_eeg.data.montage.interpolation import SLACK_SAMPLES
from ssl_eeg.data.trials import Layout, Trials, by_person
from ssl_eeg.devices import in_batches
from ssl_eeg.models.encoder import Encoder
from ssl_eeg.models.features import build_features
from ssl_eeg.models.features.base import Feature, Response
from ssl_eeg.models.features.spectrum import Spectrum
from ssl_eeg.models.features.waveform import Waveform
from ssl_eeg.models.inputs import for_training, layout_for, usable_signal


@dataclass(frozen=True)
class Statistics:
    response: Response
    # For each view, the trials' covariance about their person's mean: along space, along the axis.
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
    def uninformed(cls, views: Mapping[str, Feature]) -> "Statistics":
        """White noise, and a response that may be anywhere."""
        positions, times = views["tokens"].positions, views["tokens"].times
        spectrum = views.get("spectrum")
        n_bins = len(spectrum.hertz) if isinstance(spectrum, Spectrum) else 0
        topography = np.zeros((len(positions), len(positions)))
        return cls(
            Response(topography, np.ones(len(times)), np.zeros(n_bins), np.array(1.0)),
            {name: (np.eye(view.shape[0]), np.eye(view.shape[1])) for name, view in views.items()},
        )


# The estimates are long settled at these sizes, and the survey's cost stops growing.
MAX_LAYOUTS = 16
MAX_PEOPLE = 100
MAX_VALUES = 2**21  # of one person's signal

SHARED_CHANNELS = 0.75  # for two caps to count as one
LAG, SPREAD = 0.05, 0.08  # seconds; classes part somewhat later than the response to both begins
QUIET_UNTIL = 0.05  # seconds after the event, before which the brain has not yet answered
PEAK_DOUBTS = 2.5  # standard errors that the highest of a hundred bins reaches by chance
PEAK_NEIGHBOURHOOD = 5  # bins; a flicker's peak is narrower than that, a rhythm's is not


def pool_statistics(encoder: Encoder, pool: Sequence[Trials]) -> dict[Layout, Statistics]:
    """The statistics of each of the pool's commonest layouts. `encoder` is in evaluation mode."""
    found = {}
    for group in _alike(encoder, pool)[:MAX_LAYOUTS]:
        layout = layout_for(encoder, group)
        views = build_features(encoder, np.array(layout.positions), layout.times)
        device = next(encoder.parameters()).device
        found[layout] = survey(views, _samples(encoder, group, layout), device)
    return found


def _alike(encoder: Encoder, pool: Sequence[Trials]) -> list[list[Trials]]:
    """Groups, largest first, that differ at most by a few dropped channels or samples."""
    exact: dict[Layout, list[Trials]] = {}
    for recording in pool:
        if recording.usable.any():
            exact.setdefault(layout_for(encoder, [recording]), []).append(recording)
    groups: dict[Layout, list[Trials]] = {}
    for layout in sorted(exact, key=lambda each: -sum(map(len, exact[each]))):
        home = next((each for each in groups if _is_like(each, layout)), layout)
        groups.setdefault(home, []).extend(exact[layout])
    return sorted(groups.values(), key=lambda group: -sum(map(len, group)))


def _is_like(one: Layout, other: Layout) -> bool:
    names, others = set(one.channels), set(other.channels)
    apart = max(abs(one.tmin - other.tmin), abs(one.tmax - other.tmax)) * one.rate
    return (
        len(names & others) >= SHARED_CHANNELS * len(names | others)
        and round(apart) <= SLACK_SAMPLES
    )


def _samples(encoder: Encoder, group: Sequence[Trials], layout: Layout) -> Iterator[np.ndarray]:
    people = list(by_person(group).values())
    for own in people[:: -(-len(people) // MAX_PEOPLE)]:
        wanted = max(32, MAX_VALUES // (len(layout.channels) * layout.n_samples))
        taken = []
        for recording in own:
            if wanted > 0:
                taken.append(recording.take(np.flatnonzero(recording.usable)[:wanted]))
                wanted -= len(taken[-1])
        yield for_training(encoder, usable_signal(taken, layout))


def survey(
    views: Mapping[str, Feature], people: Iterable[np.ndarray], device: torch.device
) -> Statistics:
    """The statistics of people's prepared (trial, channel, sample), read one person at a time."""
    uninformed = Statistics.uninformed(views)
    # One trial's worth of white noise keeps the sums sound when each person has a single trial.
    sums = {name: [1e-3 * side for side in sides] for name, sides in uninformed.noise.items()}
    means: dict[str, list[np.ndarray]] = {name: [] for name in views}
    counts = []
    for signal in people:
        counts.append(len(signal))
        for name, view in views.items():
            features = in_batches(view.to(device), signal, device)
            means[name].append(features.mean(axis=0))
            features -= means[name][-1]
            for side, total in enumerate(sums[name], start=1):
                samples = np.moveaxis(features, side, 0).reshape(len(total), -1)
                total += samples @ samples.T * len(total) / features[0].size
    freedom = max(1, sum(counts) - len(counts))
    noise = {name: (space / freedom, axis / freedom) for name, (space, axis) in sums.items()}
    waveform, spectrum = views.get("waveform"), views.get("spectrum")
    if not (isinstance(waveform, Waveform) and isinstance(spectrum, Spectrum)):
        return _single(Statistics(uninformed.response, noise))
    # A person's mean is the more trusted, the more trials it has.
    weights = np.array(counts) / sum(counts)
    evoked = np.array(means["waveform"], np.float64) * np.sqrt(weights)[:, None, None]
    by_chance = noise["waveform"][0] * len(counts) / sum(counts)
    topography, locking = _topography(evoked, by_chance)
    envelope = _envelope(evoked @ waveform.basis.T, waveform.times)
    doubt = np.sqrt(noise["spectrum"][0].mean() / sum(counts))
    peaks = _peaks(weights @ np.mean(means["spectrum"], axis=1), doubt)
    return _single(Statistics(Response(topography, envelope, peaks, locking), noise))


def _topography(evoked: np.ndarray, by_chance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The channels' covariance in (person, channel, axis) beyond chance, and its share."""
    seen = np.einsum("pca,pda->cd", evoked, evoked, optimize=True) / evoked.shape[-1]
    values, vectors = np.linalg.eigh(seen - by_chance)
    values = values.clip(0)
    locking = np.clip(1 - np.trace(by_chance) / (np.trace(seen) + 1e-12), 0, 1)
    return vectors * (values / (values.mean() + 1e-12)) @ vectors.T, np.array(locking)


def _envelope(evoked: np.ndarray, times: np.ndarray) -> np.ndarray:
    """(sample,): the power of (person, channel, sample) about its level before the response."""
    if times[0] < QUIET_UNTIL < times[-1]:
        quiet = times <= max(QUIET_UNTIL, times[0] + 0.05)
        evoked = evoked - evoked[..., quiet].mean(axis=-1, keepdims=True)
    kernel = np.exp(-0.5 * ((times[:, None] - times - LAG) / SPREAD) ** 2)
    envelope = kernel @ np.mean(evoked**2, axis=(0, 1)) / kernel.sum(axis=1) + 1e-12
    return envelope / envelope.mean()


def _peaks(log_power: np.ndarray, doubt: float) -> np.ndarray:
    """(bin,): how far each stands over its neighbours, beyond its standard error `doubt`."""
    around = median_filter(log_power, PEAK_NEIGHBOURHOOD, mode="nearest")
    return (log_power - around - PEAK_DOUBTS * doubt).clip(0)


def _single(statistics: Statistics) -> Statistics:
    """In the precision of a checkpoint, so that saving one changes no result."""
    arrays = statistics.arrays()
    return Statistics.from_arrays({key: each.astype(np.float32) for key, each in arrays.items()})
