"""Trials in memory: the one shape in which EEG moves through the package."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

UNLABELLED = ""


@dataclass(frozen=True)
class Layout:
    """Where and when the samples of a trial were taken."""

    channels: tuple[str, ...]
    # For each channel, a point on the unit sphere: x to the right ear, y to the nose, z up.
    positions: tuple[tuple[float, float, float], ...]
    rate: float  # Hz
    tmin: float  # seconds from the event to the first sample
    n_samples: int

    @property
    def times(self) -> np.ndarray:
        """(sample,) seconds from the event."""
        return self.tmin + np.arange(self.n_samples) / self.rate

    @property
    def tmax(self) -> float:
        """Seconds from the event to the last sample."""
        return self.tmin + (self.n_samples - 1) / self.rate


@dataclass(frozen=True, eq=False)
class Trials:
    """The trials of one file, in time order. Unusable trials keep their place."""

    signal: np.ndarray  # (trial, channel, sample) float32, finite; µV if the unit is known
    layout: Layout
    labels: np.ndarray  # (trial,) str: the class name, or UNLABELLED
    problems: np.ndarray  # (trial,) str: why the trial cannot be used, or ""
    numbers: np.ndarray  # (trial,) int: the place among the file's trials, from 0
    fingerprints: np.ndarray  # (trial,) uint64: of the content, whatever its name or scale
    dataset: str
    subject: str
    session: str
    file: str
    metadata: Mapping[str, np.ndarray] = field(default_factory=dict)  # name: (trial,)

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def person(self) -> tuple[str, str]:
        """Who was recorded. Subject names repeat between data sets."""
        return self.dataset, self.subject

    @property
    def usable(self) -> np.ndarray:
        """(trial,) bool."""
        return self.problems == ""

    def take(self, trials: np.ndarray | slice) -> "Trials":
        """The trials that an index array, a mask or a slice picks."""
        return replace(
            self,
            signal=self.signal[trials],
            labels=self.labels[trials],
            problems=self.problems[trials],
            numbers=self.numbers[trials],
            fingerprints=self.fingerprints[trials],
            metadata={name: column[trials] for name, column in self.metadata.items()},
        )

    def without_labels(self) -> "Trials":
        return replace(self, labels=np.full(len(self), UNLABELLED))


def by_person(recordings: Iterable[Trials]) -> dict[tuple[str, str], list[Trials]]:
    """Each person's recordings, in the order given."""
    people: dict[tuple[str, str], list[Trials]] = {}
    for recording in recordings:
        people.setdefault(recording.person, []).append(recording)
    return people
