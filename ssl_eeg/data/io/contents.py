"""What a reader finds in a file, before anything is chosen, cut or cleaned."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ssl_eeg.data.montage.positions import UNDECLARED

__all__ = ["PAUSE", "UNDECLARED", "UNNAMED_EVENT", "Contents", "Marker"]

UNNAMED_EVENT = "unlabelled"  # a marker that says when a trial is, but not of which class
PAUSE = "pause boundary"  # marks the first sample after the recording was paused


@dataclass(frozen=True)
class Marker:
    sample: int
    name: str
    length: int = 0  # samples


@dataclass(frozen=True, eq=False)
class Contents:
    signal: np.ndarray  # (channel, sample), or (trial, channel, sample) if already cut
    names: Sequence[str]
    kinds: Sequence[str]  # MNE's channel types, or UNDECLARED
    rate: float  # Hz
    unit: str | None = None  # of the numbers in `signal`, as the file declares it
    positions: np.ndarray | None = None  # (channel, 3) in any unit; NaN where unknown
    marked_bad: Sequence[str] = ()
    markers: Sequence[Marker] = ()  # one for each trial, if already cut
    gaps: Sequence[int] = ()  # samples that follow missing ones
    clock: np.ndarray | None = None  # (sample,) seconds, where the file stamps its samples
    tmin: float = 0.0  # seconds from the event to a trial's first sample, if already cut
    window: tuple[float, float] | None = None  # the publisher's choice of tmin and tmax
    metadata: Mapping[str, np.ndarray] = field(default_factory=dict)  # name: (marker,)
    session: str | None = None  # for a source that holds several recordings
    part: str = ""  # tells those recordings apart

    @property
    def is_cut(self) -> bool:
        return self.signal.ndim == 3
