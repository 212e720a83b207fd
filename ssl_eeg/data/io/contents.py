"""What a reader finds in a file, before anything is chosen, cut or cleaned, and its size limits.

A request too large to carry out is refused at once, with the size that it would need.
"""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ssl_eeg.errors import InputError

UNNAMED_EVENT = "unlabelled"  # a marker that says when a trial is, but not of which class
PAUSE = "pause boundary"  # marks the first sample after the recording was paused
MAX_SECONDS = 60  # of a trial cut from a continuous recording
MAX_EPOCH_SECONDS = 3600  # of one that is already cut
MAX_BYTES = 4 * 10**9  # of one recording's trials
BYTES_PER_SAMPLE = 12  # of memory while a large recording is read and cleaned
_MAX_DOUBLE = 2**22  # values; a larger signal is held in single precision, as its trials will be


@dataclass(frozen=True)
class Marker:
    sample: int
    name: str
    length: int = 0  # samples


class Span(NamedTuple):
    """An annotation as a file gives it, before it is placed among the samples."""

    onset: float  # seconds
    duration: float  # seconds
    text: str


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
    groups: np.ndarray | None = None  # (trial,) int, shared by windows that were cut from one trial
    onsets: np.ndarray | None = None  # (trial,) seconds into the recording, if already cut
    start: float | None = None  # the first sample's date and time, in seconds from 1970
    described: Mapping[str, str] = field(default_factory=dict)  # column: one value for all of it
    subject: str | None = None  # for a source that holds several people
    session: str | None = None  # for a source that holds several recordings
    part: str = ""  # tells those recordings apart

    @property
    def is_cut(self) -> bool:
        return self.signal.ndim == 3


def empty_signal(shape: tuple[int, ...]) -> np.ndarray:
    """Room for a recording's signal."""
    refuse_oversized_recording(n_values := math.prod(shape))
    return np.empty(shape, np.float32 if n_values > _MAX_DOUBLE else np.float64)


def refuse_oversized_trials(n_trials: int, n_channels: int, n_samples: int, seconds: float) -> None:
    size = 4 * max(n_trials, 1) * n_channels * n_samples
    need = (
        f"{n_trials} trials of {seconds:g} s on {n_channels} channels would need "
        f"{size / 1e6:,.1f} MB"
        if n_trials
        else f"No trial of {seconds:g} s fits in this recording"
    )
    if seconds > MAX_SECONDS or size > MAX_BYTES:
        raise InputError(
            f"{need}. The limits are {MAX_SECONDS} s a trial and "
            f"{MAX_BYTES / 1e6:,.0f} MB a recording. Shorten the window (--tmin and --tmax are "
            "in seconds, as is --window), raise --step, or choose fewer --events."
        )
    if (needed := BYTES_PER_SAMPLE * size / 4) > _memory_size():
        raise InputError(
            f"Cleaning its {n_trials} trials would need {needed / 1e9:.1f} GB, more "
            "than this machine's memory. Shorten the window, or choose fewer --events."
        )


def refuse_oversized_recording(n_values: int) -> None:
    if (size := BYTES_PER_SAMPLE * n_values) > _memory_size():
        raise InputError(
            f"Cleaning it would need {size / 1e9:.1f} GB, more than this machine's memory. "
            "Split it into shorter files, or lower its rate first."
        )


def refuse_oversized_pool(n_bytes: int, done: int, total: int) -> None:
    """Stop once `n_bytes` from `done` files show that all `total` will not fit."""
    memory, needed = _memory_size(), n_bytes / done * total
    if done < total and n_bytes > memory / 10 and needed > memory / 2:
        raise InputError(
            f"These trials would need about {needed / 1e9:.1f} GB, over half of this machine's "
            "memory. Write them to a store with `ssl-eeg prepare`, and give that instead."
        )


def _memory_size() -> float:
    if not hasattr(os, "sysconf"):  # Windows
        return float("inf")
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
