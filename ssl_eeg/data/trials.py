"""Trials in memory: the one shape in which EEG moves through the package."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

UNLABELLED = ""
MIN_REPEATS = 10  # of a column's values, each time with the same label, for that to be no accident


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
    """The trials of one file, in time order. Unusable trials keep their place.

    Args:
        signal: (trial, channel, sample) float32, finite. In µV if the unit is known.
        layout: The channels, their positions, the rate and the time of the first sample.
        labels: (trial,) str: the class name or the text of a number, or "" if unlabelled.
        problems: (trial,) str: why the trial cannot be used, or "".
        numbers: (trial,) int: the place among the file's trials, from 0.
        fingerprints: (trial,) uint64: a hash of the content, whatever its name or scale.
        dataset: The data set. Subject names may repeat between data sets.
        subject: The person who was recorded.
        session: The session, or the file's name if it names none.
        file: Where the trials came from, for messages and outputs.
        metadata: Further columns, each of shape (trial,).
        onsets: (trial,) float: seconds from the recording's start to the trial's time 0, which
            is its event or the start of its window. NaN if unknown, as by default.
        groups: (trial,) int: trials of one block, which no split may part, share a number within
            their file. By default, every trial has its own.
        target_column: The column of `metadata` that the labels were read from, or "".
        reference: What the channels were measured against: `ears`, `average`, a site, `bipolar`,
            `unnamed` for some other electrode, or "" if nothing shows it.
        markers: (trial,) str: the marker in a continuous recording that each was cut at, or whose
            block it lies in. "" if there is none, as by default. A store does not keep them.

    Examples:
        >>> import numpy as np
        >>> from ssl_eeg.data.trials import Layout
        >>> trials = ssl_eeg.Trials(
        ...     signal=np.zeros((2, 1, 100), np.float32),
        ...     layout=Layout(("Cz",), ((0.0, 0.0, 1.0),), rate=100.0, tmin=-0.2, n_samples=100),
        ...     labels=np.array(["correct", "error"]),
        ...     problems=np.array(["flat signal", ""]),
        ...     numbers=np.arange(2),
        ...     fingerprints=np.zeros(2, np.uint64),
        ...     dataset="study", subject="01", session="1", file="sub-01-epo.fif",
        ... )
        >>> trials.take(trials.usable).labels.tolist()
        ['error']
    """

    signal: np.ndarray
    layout: Layout
    labels: np.ndarray
    problems: np.ndarray
    numbers: np.ndarray
    fingerprints: np.ndarray
    dataset: str
    subject: str
    session: str
    file: str
    metadata: Mapping[str, np.ndarray] = field(default_factory=dict)
    onsets: np.ndarray = field(default_factory=lambda: np.empty(0))
    groups: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))
    target_column: str = ""
    reference: str = ""
    markers: np.ndarray = field(default_factory=lambda: np.empty(0, str))

    def __post_init__(self) -> None:
        if len(self.onsets) != len(self):
            object.__setattr__(self, "onsets", np.full(len(self), np.nan))
        if len(self.groups) != len(self):
            object.__setattr__(self, "groups", np.arange(len(self)))
        if len(self.markers) != len(self):
            object.__setattr__(self, "markers", np.full(len(self), ""))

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

    def take(self, rows: np.ndarray | slice) -> "Trials":
        """The trials that an index array, a mask or a slice picks."""
        return replace(
            self,
            signal=self.signal[rows],
            labels=self.labels[rows],
            problems=self.problems[rows],
            numbers=self.numbers[rows],
            fingerprints=self.fingerprints[rows],
            metadata={name: column[rows] for name, column in self.metadata.items()},
            onsets=self.onsets[rows],
            groups=self.groups[rows],
            markers=self.markers[rows],
        )

    def without_labels(self) -> "Trials":
        """The same trials, with nothing that tells their labels.

        That takes away their markers, their blocks, which end where the label changes, the target's
        column of the metadata, and any other column from which the label can be looked up.
        """
        known = self.labels != UNLABELLED
        metadata = {
            name: column
            for name, column in self.metadata.items()
            if name != self.target_column and not _tells(column[known], self.labels[known])
        }
        return replace(
            self,
            labels=np.full(len(self), UNLABELLED),
            metadata=metadata,
            groups=np.arange(len(self)),
            target_column="",
            markers=np.full(len(self), ""),
        )


def _tells(column: np.ndarray, labels: np.ndarray) -> bool:
    """Whether the (trial,) column repeats the labels, or each of its values has only one label."""
    texts = column.astype(str)
    if len(labels) and np.array_equal(texts, labels):
        return True
    values, first, index = np.unique(texts, return_index=True, return_inverse=True)
    commonest = np.unique(labels, return_counts=True)[1].max(initial=0)
    repeated = len(labels) - len(values) >= MIN_REPEATS and len(labels) - commonest > 1
    return repeated and np.array_equal(labels[first][index], labels)


def by_person(trial_sets: Iterable[Trials]) -> dict[tuple[str, str], list[Trials]]:
    """Each person's trials, file by file, in the order given."""
    people: dict[tuple[str, str], list[Trials]] = {}
    for trials in trial_sets:
        people.setdefault(trials.person, []).append(trials)
    return people


def labels_of(trial_sets: Sequence[Trials]) -> np.ndarray:
    """(trial,) str."""
    return np.concatenate([trials.labels for trials in trial_sets])


def subject_indices(trial_sets: Sequence[Trials]) -> np.ndarray:
    """(trial,) int: subjects numbered in order of appearance."""
    index = {subject: number for number, subject in enumerate(by_person(trial_sets))}
    return np.repeat([index[trials.person] for trials in trial_sets], list(map(len, trial_sets)))


def blocks_of(trial_sets: Sequence[Trials]) -> np.ndarray:
    """(trial,) int: each trial's block, numbered through the files. Most trials are their own."""
    blocks, count = [], 0
    for trials in trial_sets:
        names, indices = np.unique(trials.groups, return_inverse=True)
        blocks.append(count + indices)
        count += len(names)
    return np.concatenate(blocks)


def by_file(trial_sets: Sequence[Trials], values: np.ndarray) -> list[tuple[Trials, np.ndarray]]:
    """Each file's trials with their part of `values`, which is (trial, ...) over all files."""
    ends = np.cumsum([len(trials) for trials in trial_sets])
    return list(zip(trial_sets, np.split(values, ends[:-1]), strict=True))


def pick(trial_sets: Sequence[Trials], mask: np.ndarray) -> list[Trials]:
    """The trials that `mask`, (trial,) bool over all files, marks. A contiguous run is a view."""
    picked = []
    for trials, part in by_file(trial_sets, mask):
        if len(rows := np.flatnonzero(part)):
            contiguous = rows[-1] - rows[0] + 1 == len(rows)
            picked.append(trials.take(slice(rows[0], rows[-1] + 1) if contiguous else rows))
    return picked
