"""The usable trials of a pool, grouped by layout and read a batch at a time."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from ssl_eeg.data.montage.interpolation import cap_matrix, on_grid
from ssl_eeg.data.preprocessing.alignment import MAX_OUTPUT_POWER, fit_whitener
from ssl_eeg.data.trials import Layout, Trials, by_person
from ssl_eeg.errors import InputError
from ssl_eeg.models.encoder import Encoder
from ssl_eeg.models.inputs import layout_for, usable_signal
from ssl_eeg.pretraining.paging import fetcher, mapping_of

MIN_TO_HOLD_OUT, MAX_HELD_OUT = 5, 50  # people
WHITENER_VALUES = 2**21  # of one person's signal: the estimate has long settled by then
MAX_KEPT_BYTES = 2**31  # of prepared trials

# Like `map`, though it may spread the work over several processes.
Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]


@dataclass(frozen=True)
class _Member:
    recording: Trials
    signal: np.ndarray  # the recording's, without the slow indexing of `np.memmap`
    rows: np.ndarray | range  # (usable trial,): its place in the signal
    mixer: np.ndarray  # (group's channel, own channel) float32: picks, orders and whitens
    on_grid: bool
    fetch: Callable[[int], None]


class Group:
    """Trials that can share a batch, numbered from 0 through their recordings."""

    def __init__(self, layout: Layout, members: Sequence[_Member], *, aligned: bool) -> None:
        self.layout, self._members, self._aligned = layout, members, aligned
        self.recordings = [member.recording for member in members]
        self.starts = np.cumsum([0, *(len(member.rows) for member in members)])  # (recording + 1,)
        self.shape = (len(layout.channels), layout.n_samples)
        self._kept: np.ndarray | None = None

    def __len__(self) -> int:
        return int(self.starts[-1])

    def read(self, trials: np.ndarray) -> np.ndarray:
        """(trial, channel, sample) float32, as the encoder takes them."""
        if self._kept is not None:
            return self._kept.take(trials, axis=0)
        signal = np.empty((len(trials), *self.shape), np.float32)
        owners = np.searchsorted(self.starts, trials, side="right") - 1
        members, grid = [self._members[owner] for owner in owners.tolist()], self.layout
        places = (trials - self.starts[owners]).tolist()
        rows = [int(member.rows[place]) for member, place in zip(members, places, strict=True)]
        for member, row in zip(members, rows, strict=True):
            member.fetch(row)
        with np.errstate(all="ignore"):
            for into, member, row in zip(signal, members, rows, strict=True):
                trial = member.signal[row]
                if not member.on_grid:
                    own = member.recording.layout
                    trial = on_grid(trial, own, grid.rate, grid.tmin, grid.n_samples)
                np.dot(member.mixer, trial.astype(np.float32, copy=False), out=into)
            powers = _settle(signal, aligned=self._aligned)
        if not np.isfinite(powers).all():
            raise _damaged(members[np.isfinite(powers).argmin()].recording)
        return signal

    def keep(self) -> None:
        """Prepare every trial now, so that no pass repeats the work."""
        kept = np.empty((len(self), *self.shape), np.float32)
        for start in range(0, len(self), 32):
            kept[start : start + 32] = self.read(np.arange(start, min(start + 32, len(self))))
        self._kept = kept


def _settle(signal: np.ndarray, *, aligned: bool) -> np.ndarray:
    """What `alignment.whiten` does besides its product, in place. Returns (trial,) powers."""
    if aligned:
        signal -= signal @ np.full((signal.shape[-1], 1), 1 / signal.shape[-1], np.float32)
    flat = signal.reshape(len(signal), -1)
    powers = np.vecdot(flat, flat) / flat.shape[1]
    if aligned:
        loud = powers > MAX_OUTPUT_POWER
        flat[loud] *= np.sqrt(MAX_OUTPUT_POWER / powers[loud, None])
    return powers


def _damaged(recording: Trials) -> InputError:
    return InputError(
        f"{recording.file} holds values that are not finite, or far too large, so no loss on it "
        "would be finite. If it is in a store, prepare that again."
    )


def hold_out(
    recordings: Sequence[Trials], share: float, seed: int
) -> tuple[list[Trials], list[Trials]]:
    """The recordings to train on, and those of the people who are kept for validation."""
    people = list(by_person(recordings))
    if len(people) < MIN_TO_HOLD_OUT or not share:
        return list(recordings), []
    shuffled = [people[place] for place in np.random.default_rng(seed).permutation(len(people))]
    # One person of each data set is taken last, so that no data set goes untrained on.
    keepers = set({dataset: (dataset, subject) for dataset, subject in shuffled}.values())
    shuffled.sort(key=keepers.__contains__)
    held = set(shuffled[: min(max(1, round(share * len(people))), MAX_HELD_OUT)])
    return (
        [each for each in recordings if each.person not in held],
        [each for each in recordings if each.person in held],
    )


def group_trials(
    encoder: Encoder, recordings: Sequence[Trials], spread: Mapper = map
) -> list[Group]:
    """The usable trials by layout, each person aligned by their own trials on that layout."""
    found: dict[tuple[object, ...], list[Trials]] = {}
    keys: dict[Layout, tuple[object, ...]] = {}
    for recording in recordings:
        if recording.layout not in keys:
            own = layout_for(encoder, [recording])
            keys[recording.layout] = (own.channels, own.tmin, own.n_samples)
        found.setdefault(keys[recording.layout], []).append(recording)
    groups = [_group(encoder, alike, spread) for alike in found.values()]
    size = sum(4 * len(group) * group.shape[0] * group.shape[1] for group in groups)
    mapped = any(mapping_of(each.signal) is not None for each in recordings)
    if size <= MAX_KEPT_BYTES and not mapped:
        for group in groups:
            group.keep()
    return groups


def _group(encoder: Encoder, recordings: Sequence[Trials], spread: Mapper) -> Group:
    layout = layout_for(encoder, recordings)
    people = list(by_person(recordings).values())
    whiteners = [np.eye(len(layout.channels), dtype=np.float32)] * len(people)
    if encoder.aligned:
        whiteners = list(spread(partial(_whitener, layout), people))
    picker = cache(partial(cap_matrix, target=layout))
    members = []
    for own, whitener in zip(people, whiteners, strict=True):
        mixers = {source: whitener @ picker(source) for source in {each.layout for each in own}}
        for each in own:
            rows = range(len(each)) if each.usable.all() else np.flatnonzero(each.usable)
            same = np.array_equal(each.layout.times, layout.times)
            signal = np.asarray(each.signal)
            members.append(_Member(each, signal, rows, mixers[each.layout], same, fetcher(signal)))
    return Group(layout, members, aligned=encoder.aligned)


def _whitener(layout: Layout, own: Sequence[Trials]) -> np.ndarray:
    """(channel, channel) float32, from trials spread evenly over one person's recordings."""
    values = sum(int(each.usable.sum()) * each.signal[0].size for each in own)
    stride = -(-values // WHITENER_VALUES)
    sample = []
    for each in own:
        rows, fetch = np.flatnonzero(each.usable)[::stride], fetcher(each.signal)
        for row in rows.tolist():
            fetch(row)
        sample.append(each.take(rows))
        if not np.isfinite(sample[-1].signal).all():
            raise _damaged(each)
    return fit_whitener(usable_signal(sample, layout)).astype(np.float32)
