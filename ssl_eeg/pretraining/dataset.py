"""The usable trials of a pool: split by subject, grouped by layout, and read a batch at a time."""

import mmap
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from ssl_eeg.data.montage.interpolation import cap_matrix, on_grid
from ssl_eeg.data.preprocessing.alignment import MAX_OUTPUT_POWER, fit_whitener
from ssl_eeg.data.sequences import neighbourhoods
from ssl_eeg.data.trials import Layout, Trials, by_person
from ssl_eeg.errors import InputError
from ssl_eeg.models.encoder import Encoder
from ssl_eeg.models.inputs import layout_for, usable_signal

MIN_SUBJECTS_TO_SPLIT, MAX_VALIDATION_SUBJECTS = 5, 50
MAX_WHITENER_VALUES = 2**21  # of one subject's signal: more would not change the estimate
MAX_PRELOAD_BYTES = 2**31

# Like `map`, though it may spread the work over several processes.
Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]


def split_subjects(
    pool: Sequence[Trials], fraction: float, seed: int
) -> tuple[list[Trials], list[Trials]]:
    """The trials to train on, and those of the `fraction` of subjects kept for validation."""
    people = list(by_person(pool))
    if len(people) < MIN_SUBJECTS_TO_SPLIT or not fraction:
        return list(pool), []
    shuffled = [people[index] for index in np.random.default_rng(seed).permutation(len(people))]
    # One subject of each data set goes to the end, so that every data set is trained on.
    reserved = set({dataset: (dataset, subject) for dataset, subject in shuffled}.values())
    shuffled.sort(key=reserved.__contains__)
    count = min(max(1, round(fraction * len(people))), MAX_VALIDATION_SUBJECTS)
    validation = set(shuffled[:count])
    return (
        [trials for trials in pool if trials.person not in validation],
        [trials for trials in pool if trials.person in validation],
    )


@dataclass(frozen=True)
class _Source:
    """One file's trials, and how they get onto the layout of their group."""

    trials: Trials
    signal: np.ndarray  # that of `trials`, without the slow indexing of `np.memmap`
    rows: np.ndarray | range  # (usable trial,): its index in the signal
    spatial_filter: np.ndarray  # (group's channel, file's channel) float32: picks and whitens
    same_times: bool
    prefetch: Callable[[int], None]


class LayoutGroup:
    """Trials that can share a batch, indexed from 0 through their files."""

    def __init__(self, layout: Layout, sources: Sequence[_Source], *, aligned: bool) -> None:
        self.layout, self._sources, self._aligned = layout, sources, aligned
        self.trial_sets = [source.trials for source in sources]
        self.starts = np.cumsum([0, *(len(source.rows) for source in sources)])  # (file + 1,)
        self.shape = (len(layout.channels), layout.n_samples)
        self._preloaded: np.ndarray | None = None
        self._neighbourhoods: dict[float, np.ndarray] = {}

    def __len__(self) -> int:
        return int(self.starts[-1])

    def with_neighbours(
        self, indices: np.ndarray, count: int, seconds: float, rng: np.random.Generator
    ) -> np.ndarray:
        """(trial, 1 + count): each index, and then random ones of its file within `seconds`."""
        if seconds not in self._neighbourhoods:
            parts = [
                start + neighbourhoods(source.trials, seconds)
                for start, source in zip(self.starts, self._sources, strict=False)
            ]
            self._neighbourhoods[seconds] = np.concatenate(parts).astype(np.uint32)
        first, before, after, last = (
            self._neighbourhoods[seconds][indices].astype(np.int64).T[..., None]
        )
        n_before, n_near = before - first, before - first + last - after
        drawn = (rng.random((len(indices), count)) * n_near).astype(np.int64)
        near = np.where(drawn < n_before, first + drawn, after + drawn - n_before)
        return np.column_stack([indices, np.where(n_near > 0, near, indices[:, None])])

    def read(self, indices: np.ndarray) -> np.ndarray:
        """(..., channel, sample) float32 for `indices` of any shape, as the encoder takes them."""
        if indices.ndim > 1:
            return self.read(indices.ravel()).reshape(*indices.shape, *self.shape)
        if self._preloaded is not None:
            return self._preloaded.take(indices, axis=0)
        signal = np.empty((len(indices), *self.shape), np.float32)
        files = np.searchsorted(self.starts, indices, side="right") - 1
        sources, grid = [self._sources[file] for file in files.tolist()], self.layout
        offsets = (indices - self.starts[files]).tolist()
        rows = [int(source.rows[offset]) for source, offset in zip(sources, offsets, strict=True)]
        for source, row in zip(sources, rows, strict=True):
            source.prefetch(row)
        with np.errstate(all="ignore"):
            for out, source, row in zip(signal, sources, rows, strict=True):
                trial = source.signal[row]
                if not source.same_times:
                    layout = source.trials.layout
                    trial = on_grid(trial, layout, grid.rate, grid.tmin, grid.n_samples)
                np.dot(source.spatial_filter, trial.astype(np.float32, copy=False), out=out)
            powers = _centre_and_limit(signal) if self._aligned else _powers(signal)
        if not np.isfinite(powers).all():
            raise _not_finite(sources[np.isfinite(powers).argmin()].trials)
        return signal

    def preload(self) -> None:
        """Prepare every trial now, so that no epoch repeats the work."""
        signal = np.empty((len(self), *self.shape), np.float32)
        for start in range(0, len(self), 32):
            signal[start : start + 32] = self.read(np.arange(start, min(start + 32, len(self))))
        self._preloaded = signal


def _powers(signal: np.ndarray) -> np.ndarray:
    flat = signal.reshape(len(signal), -1)
    return np.vecdot(flat, flat) / flat.shape[1]


def _centre_and_limit(signal: np.ndarray) -> np.ndarray:
    """What `alignment.whiten` does besides its product, in place. Returns (trial,) powers."""
    signal -= signal @ np.full((signal.shape[-1], 1), 1 / signal.shape[-1], np.float32)
    powers = _powers(signal)
    loud = powers > MAX_OUTPUT_POWER
    signal[loud] *= np.sqrt(MAX_OUTPUT_POWER / powers[loud, None, None])
    return powers


def _not_finite(trials: Trials) -> InputError:
    return InputError(
        f"{trials.file} holds values that are not finite, or far too large, so no loss on it "
        "would be finite. If it is in a store, prepare that again."
    )


def group_by_layout(
    encoder: Encoder, pool: Sequence[Trials], mapper: Mapper = map, *, align: bool = True
) -> list[LayoutGroup]:
    """The usable trials by layout, each subject aligned by their own trials on that layout."""
    aligned = align and encoder.aligned
    members: dict[tuple[object, ...], list[Trials]] = {}
    keys: dict[Layout, tuple[object, ...]] = {}
    for trials in pool:
        if trials.layout not in keys:
            layout = layout_for(encoder, [trials])
            keys[trials.layout] = (layout.channels, layout.tmin, layout.n_samples)
        members.setdefault(keys[trials.layout], []).append(trials)
    groups = [_group(encoder, trial_sets, mapper, aligned) for trial_sets in members.values()]
    n_bytes = sum(4 * len(group) * group.shape[0] * group.shape[1] for group in groups)
    on_disk = any(memory_map_of(trials.signal) is not None for trials in pool)
    if n_bytes <= MAX_PRELOAD_BYTES and not on_disk:
        for group in groups:
            group.preload()
    return groups


def _group(
    encoder: Encoder, trial_sets: Sequence[Trials], mapper: Mapper, aligned: bool
) -> LayoutGroup:
    layout = layout_for(encoder, trial_sets)
    subjects = list(by_person(trial_sets).values())
    whiteners = [np.eye(len(layout.channels), dtype=np.float32)] * len(subjects)
    if aligned:
        whiteners = list(mapper(partial(_whitener, layout), subjects))
    picker = cache(partial(cap_matrix, target=layout))
    sources = []
    for files, whitener in zip(subjects, whiteners, strict=True):
        filters = {cap: whitener @ picker(cap) for cap in {trials.layout for trials in files}}
        for trials in files:
            signal = np.asarray(trials.signal)
            rows = range(len(trials)) if trials.usable.all() else np.flatnonzero(trials.usable)
            same_times = np.array_equal(trials.layout.times, layout.times)
            spatial_filter, prefetch = filters[trials.layout], prefetcher(signal)
            sources.append(_Source(trials, signal, rows, spatial_filter, same_times, prefetch))
    return LayoutGroup(layout, sources, aligned=aligned)


def _whitener(layout: Layout, files: Sequence[Trials]) -> np.ndarray:
    """(channel, channel) float32, from trials spread evenly over one subject's files."""
    n_values = sum(int(trials.usable.sum()) * trials.signal[0].size for trials in files)
    stride = -(-n_values // MAX_WHITENER_VALUES)
    sample = []
    for trials in files:
        rows, prefetch = np.flatnonzero(trials.usable)[::stride], prefetcher(trials.signal)
        for row in rows.tolist():
            prefetch(row)
        sample.append(trials.take(rows))
        if not np.isfinite(sample[-1].signal).all():
            raise _not_finite(trials)
    return fit_whitener(usable_signal(sample, layout)).astype(np.float32)


def memory_map_of(signal: np.ndarray) -> mmap.mmap | None:
    base: Any = signal
    while isinstance(base, np.ndarray):
        base = base.base
    return base if isinstance(base, mmap.mmap) else None


def prefetcher(signal: np.ndarray) -> Callable[[int], None]:
    """A function that asks the system, without waiting, to read one trial of a mapped file.

    Otherwise the system reads megabytes around each trial that is not in memory, one trial after
    another. Once a store outgrows the memory, that is a hundred times what a batch needs.
    """
    mapping = memory_map_of(signal)
    if mapping is None or not hasattr(mmap, "MADV_WILLNEED") or min(signal.strides) < 0:
        return lambda _: None
    first = signal.ctypes.data - np.frombuffer(mapping, np.uint8).ctypes.data
    low, high = np.lib.array_utils.byte_bounds(signal[0])
    stride = signal.strides[0]

    def prefetch(row: int) -> None:
        start = first + row * stride
        in_page = start % mmap.PAGESIZE
        mapping.madvise(mmap.MADV_WILLNEED, start - in_page, in_page + high - low)

    return prefetch
