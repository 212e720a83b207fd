"""What a source of live EEG hands on, whether it is a network stream or a replay."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Description:
    """Of the samples that follow. It comes first, and again whenever the stream has returned."""

    name: str
    channels: tuple[str, ...]
    kinds: tuple[str, ...]  # MNE's channel types, or UNDECLARED
    rate: float  # Hz
    unit: str | None = None
    positions: np.ndarray | None = None  # (channel, 3)
    marked_bad: tuple[str, ...] = ()
    epochs: tuple[float, int] | None = None  # (tmin s, n_samples) if epochs are being replayed


@dataclass(frozen=True, eq=False)
class Chunk:
    samples: np.ndarray  # (channel, sample)
    stamps: np.ndarray  # (sample,) seconds, on the clock of the markers
    # (sample,) seconds on `time.perf_counter`'s clock: when each was taken, if its stamp tells,
    # or else received.
    taken: np.ndarray


@dataclass(frozen=True)
class Mark:
    name: str
    stamp: float  # seconds


@dataclass(frozen=True)
class Lull:
    """Nothing more has arrived for now."""


Message = Description | Chunk | Mark | Lull
