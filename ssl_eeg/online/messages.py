"""The messages from a source of live EEG, whether it is a network stream or a replay."""

from dataclasses import dataclass

import numpy as np

from ssl_eeg.data.io.contents import Contents


@dataclass(frozen=True, eq=False)
class Description:
    """Of the samples that follow. It comes first, and again after each reconnection."""

    name: str
    channels: tuple[str, ...]
    kinds: tuple[str, ...]  # MNE's channel types, or UNDECLARED
    rate: float  # Hz
    unit: str | None = None
    positions: np.ndarray | None = None  # (channel, 3)
    marked_bad: tuple[str, ...] = ()
    epochs: tuple[float, int] | None = None  # (tmin in s, n_samples) if the source holds epochs
    bad_spans: tuple[tuple[int, int, str], ...] = ()  # of a replay: (first sample, last, why)
    is_replay: bool = False
    epoch_onsets: np.ndarray | None = None  # (epoch,) seconds into a replayed recording, if known

    @classmethod
    def of(cls, contents: Contents, name: str) -> "Description":
        return cls(
            name,
            tuple(contents.names),
            tuple(contents.kinds),
            contents.rate,
            contents.unit,
            contents.positions,
            tuple(contents.marked_bad),
            (contents.tmin, contents.signal.shape[-1]) if contents.is_cut else None,
        )


@dataclass(frozen=True, eq=False)
class Chunk:
    samples: np.ndarray  # (channel, sample)
    stamps: np.ndarray  # (sample,) seconds, on the clock of the markers
    # (sample,) seconds on `time.perf_counter`'s clock: when each sample was acquired, if its
    # timestamp says so, or else when it was received.
    acquired: np.ndarray


@dataclass(frozen=True)
class Mark:
    name: str
    stamp: float  # seconds
    # Only a replay knows these two.
    duration: float = 0.0  # seconds
    onset: float | None = None  # seconds into the recording; NaN if the file does not say


@dataclass(frozen=True)
class Idle:
    """Nothing more has arrived for now."""


Message = Description | Chunk | Mark | Idle
