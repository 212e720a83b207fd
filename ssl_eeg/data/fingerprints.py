"""Recognising trials by content, so that a benchmark never scores what training has seen.

A fingerprint stands for one whole trial, and survives renaming, scaling and re-saving. Signatures
stand for a person. They describe 0.4 s segments of single channels in a sample of the trials, so
they also survive another window or fewer channels. There are two kinds:

- A segment hash is exact. It survives dropping and shuffling trials, but not filtering.
- A sequence code follows 20 consecutive trials below 12 Hz, and is matched approximately. It
  survives filtering and resampling, but needs those trials in their order.

Both are also taken of a few differences between two channels, which survive another reference.

Neither holds a sample, a sign or a scale, so no waveform can be rebuilt from them.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from hashlib import blake2b, shake_128
from itertools import pairwise
from zlib import crc32

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ssl_eeg.data.trials import Layout, Trials, by_person
from ssl_eeg.errors import InputError

SECONDS = 0.5  # from the event: a stretch that nearly every choice of window holds
_BINS = 32

# Checkpoints store signatures, so a change to any constant of this group needs new keys.
_SEGMENTS, _SEQUENCES = "segments", "sequences"
_SEGMENT_SECONDS = 0.4
_GRID_SECONDS = 0.1  # segments start at multiples of this from the event
_SEQUENCE_TRIALS = 20
_TAPERS = np.arange(3, 10)  # half cycles in a segment: 3.75 to 11.25 Hz
_KEY_BYTES, _CODE_BITS = 4, 128
_ROW_BYTES = _KEY_BYTES + _CODE_BITS // 8
_HASH_WEIGHTS = np.frombuffer(shake_128(b"segment").digest(8 * _BINS), "<u8")

_SAMPLES_PER_PERSON = 12
_MAX_SIGNATURES = 200_000  # of each kind: 5.6 MB, reached at about 800 people with 64 channels
_MIN_STEPS = 16  # between samples; the order of fewer could agree by chance
_MIN_TURNS = 5
_MAX_BIT_ERRORS = 14
_PAIRS_PER_SAMPLE = 2

Signatures = Mapping[str, np.ndarray]


def fingerprints(signal: np.ndarray) -> np.ndarray:
    """(trial,) uint64 for (trial, channel, sample).

    What is hashed is the order of 32 stretches of time by how much the signal moves in them.
    That ignores scale, offset and the order of channels, and rounding rarely changes it, while
    the 32! orders leave unrelated trials no real chance to agree.
    """
    result = np.zeros(len(signal), np.uint64)
    for start in range(0, len(signal), 256):
        with np.errstate(invalid="ignore"):
            steps = np.abs(np.diff(signal[start : start + 256].astype(np.float64)))
        movement = _binned(np.where(np.isfinite(steps), steps, 0).sum(axis=1))
        orders = np.argsort(movement, axis=1, kind="stable").astype(np.uint8)
        for trial, order in enumerate(orders, start):
            result[trial] = int.from_bytes(blake2b(order, digest_size=8).digest(), "little")
    return result


def signatures_of(
    trial_sets: Sequence[Trials], earlier: Signatures | None = None
) -> dict[str, np.ndarray]:
    """The signatures of these people, joined with `earlier` ones.

    Give each file's trials whole and in order. The result holds `segments`, (n,) uint64, and
    `sequences`, (n, 20) uint8: 340 bytes a channel for a small cap, and 110 for a large one,
    and 670 for the differences.
    """
    hashes, rows = ([array] for array in _unpacked(earlier or {}))
    for own in by_person(trial_sets).values():
        for number, (trials, trial, start, channels) in enumerate(_sampled(own)):
            samples, times = _segment(trials.layout, start)
            first = max(0, min(trial, len(trials) - _SEQUENCE_TRIALS))
            signal = trials.signal[first : first + _SEQUENCE_TRIALS, :, samples]
            signal, names = _with_differences(signal, trials.layout)
            single, pairs = np.split(np.arange(len(names)), [len(trials.layout.channels)])
            pairs = np.roll(pairs, -number * _PAIRS_PER_SAMPLE)[:_PAIRS_PER_SAMPLE]
            chosen = np.r_[single[channels], pairs]
            hashes.append(_segment_hashes(signal[trial - first, chosen]))
            if len(trials) >= _SEQUENCE_TRIALS:
                codes = _sequence_codes(signal[:, chosen], times)[0]
                keys = np.array([_key(names[row], start) for row in chosen])
                varied = np.abs(codes.mean(axis=1) - 0.5) < 0.2  # a flat channel's code is not
                rows.append(np.c_[keys, np.packbits(codes, axis=1)][varied])
    found = {
        _SEGMENTS: np.unique(np.concatenate(hashes)),
        _SEQUENCES: _unique_rows(np.concatenate(rows)),
    }
    return {
        name: np.ascontiguousarray(array[:: len(array) // _MAX_SIGNATURES + 1])
        for name, array in found.items()
    }


def _unique_rows(rows: np.ndarray) -> np.ndarray:
    """Of (n, byte) uint8, sorted. `np.unique` along an axis takes many times as long."""
    width = rows.shape[1]
    return np.unique(rows.view(f"V{width}").ravel()).view(np.uint8).reshape(-1, width)


def matches_signatures(trial_sets: Iterable[Trials], signatures: Signatures) -> bool:
    """Whether one person's trials are among those that `signatures` were made from."""
    hashes, rows = _unpacked(signatures)
    shared: set[int] = set()
    for trials in trial_sets:
        if len(rows) and _fewest_bit_errors(trials, rows) <= _MAX_BIT_ERRORS:
            return True
        for start in _starts(trials.layout) if len(hashes) else ():
            segments = trials.signal[..., _segment(trials.layout, start)[0]]
            own = _segment_hashes(_with_differences(segments, trials.layout)[0])
            nearest = hashes[np.searchsorted(hashes, own).clip(max=len(hashes) - 1)]
            shared.update(own[own == nearest].tolist())
            if len(shared) >= 2:  # one very smooth segment could agree by accident
                return True
    return False


def matches_sequences(trial_sets: Iterable[Trials], signatures: Signatures) -> bool:
    """As `matches_signatures`, but only if a run of the trials was seen, and not just a few."""
    return matches_signatures(trial_sets, {_SEQUENCES: _unpacked(signatures)[1]})


def _unpacked(signatures: Signatures) -> tuple[np.ndarray, np.ndarray]:
    """Sorted segment hashes, and sequence rows. A checkpoint is read without checking them."""
    hashes = signatures.get(_SEGMENTS, np.empty(0, np.uint64))
    rows = signatures.get(_SEQUENCES, np.empty((0, _ROW_BYTES), np.uint8))
    found = hashes.dtype, hashes.ndim, rows.dtype, rows.shape[1:]
    if found != (np.uint64, 1, np.uint8, (_ROW_BYTES,)):
        raise InputError("The checkpoint's signatures are damaged. Copy or download it again.")
    return np.sort(hashes), rows


def _sampled(own: Sequence[Trials]) -> Iterator[tuple[Trials, int, int, slice]]:
    """Where one person's signatures are taken: the file, trial, segment start and channels."""
    usable = [(trials, np.flatnonzero(trials.usable)) for trials in own if _starts(trials.layout)]
    ends = np.cumsum([0, *(len(indices) for _, indices in usable)])
    for sample in range(_SAMPLES_PER_PERSON if ends[-1] else 0):
        position = sample * ends[-1] // _SAMPLES_PER_PERSON
        file = np.searchsorted(ends, position, side="right") - 1
        trials, indices = usable[file]
        starts = _starts(trials.layout)
        stride = min(3, (len(trials.layout.channels) + 7) // 8)  # a large cap's channels take turns
        # Every other turn starts at 0.1 or 0.2 s, which most windows hold. The rest are spread out.
        turn = sample // stride
        if turn % 2:
            start = starts[sample * len(starts) // _SAMPLES_PER_PERSON]
        else:
            start = min(max(1 + turn // 2 % 2, starts[0]), starts[-1])
        yield trials, indices[position - ends[file]], start, slice(sample % stride, None, stride)


def _with_differences(signal: np.ndarray, layout: Layout) -> tuple[np.ndarray, list[str]]:
    """(trial, channel, sample) and names, with each channel less the next in the alphabet added."""
    names = layout.channels
    order = np.argsort([name.casefold() for name in names])
    pairs = [f"{names[one]}-{names[other]}" for one, other in pairwise(order)]
    return np.hstack([signal, np.diff(signal[:, order], axis=1)]), [*names, *pairs]


def _starts(layout: Layout) -> range:
    """In steps of the grid, the start of every segment that the window holds."""
    near = range(int(layout.tmin / _GRID_SECONDS) - 2, int(layout.tmax / _GRID_SECONDS) + 1)
    inside = [
        start
        for start in near
        if (samples := _samples(layout, start)).start >= 0
        and samples.start + len(_TAPERS) < samples.stop <= layout.n_samples
    ]
    return range(inside[0], inside[-1] + 1) if inside else range(0)


def _samples(layout: Layout, start: int) -> slice:
    first = math.ceil((start * _GRID_SECONDS - layout.tmin) * layout.rate - 0.01)
    return slice(first, first + int(_SEGMENT_SECONDS * layout.rate + 0.01))


def _segment(layout: Layout, start: int) -> tuple[slice, np.ndarray]:
    """A segment's samples, and (sample,) their times from 0 at its start to 1 at its end."""
    samples = _samples(layout, start)
    return samples, (layout.times[samples] - start * _GRID_SECONDS) / _SEGMENT_SECONDS


def _binned(steps: np.ndarray) -> np.ndarray:
    """(..., bin) means of (..., step) absolute steps."""
    n_steps = steps.shape[-1]
    edges = np.linspace(0, n_steps, min(_BINS, n_steps), endpoint=False).astype(int)
    # Integer samples can tie exactly, and rounding would then decide the order.
    tie_break = 1 + np.arange(len(edges)) * np.pi * 1e-4
    return np.add.reduceat(steps, edges, axis=-1) / np.diff(edges, append=n_steps) * tie_break


def _segment_hashes(segments: np.ndarray) -> np.ndarray:
    """(n,) uint64 for (..., sample), without the segments that are flat, a ramp or a pulse."""
    if segments.shape[-1] <= _MIN_STEPS:
        return np.empty(0, np.uint64)
    movement = _binned(np.abs(np.diff(segments.reshape(-1, segments.shape[-1]))))
    turns = np.diff(np.diff(movement) > 0).sum(axis=1)
    movement = movement[(turns >= _MIN_TURNS) & ((movement > 0).mean(axis=1) > 0.5)]
    orders = np.argsort(movement, axis=1, kind="stable").astype(np.uint64)
    return orders @ _HASH_WEIGHTS[: orders.shape[1]]


def _sequence_codes(segments: np.ndarray, times: np.ndarray) -> np.ndarray:
    """(first trial, channel, bit) bool for (trial, channel, sample).

    A bit says whether one sine taper's share of the amplitude rose from a trial to the next.
    """
    tapers, slowest = (np.sin(np.pi * np.outer(times, k)) for k in (_TAPERS, [1, 2]))
    trend = np.array([np.ones_like(times), times])
    # Without this, an offset or a slope would leak into every taper.
    tapers -= slowest @ np.linalg.solve(trend @ slowest, trend @ tapers)
    amplitudes = np.abs((segments - segments[..., :1]) @ tapers)  # (trial, channel, taper)
    shares = amplitudes / (amplitudes.sum(axis=-1, keepdims=True) + np.finfo(float).tiny)
    windows = sliding_window_view(shares[1:] > shares[:-1], _SEQUENCE_TRIALS - 1, axis=0)
    return windows.reshape(*windows.shape[:2], -1)[..., :_CODE_BITS]


def _key(channel: str, start: int) -> np.ndarray:
    """(4,) uint8: only codes of the same channel and segment are compared."""
    checksum = crc32(f"{channel.casefold()} {start}".encode(errors="replace"))
    return np.frombuffer(checksum.to_bytes(_KEY_BYTES, "little"), np.uint8)


def _fewest_bit_errors(trials: Trials, rows: np.ndarray) -> int:
    """The Hamming distance between the closest pair of a stored code and one of these trials."""
    keys, fewest = rows[:, :_KEY_BYTES].copy().view("<u4")[:, 0], _CODE_BITS
    for start in _starts(trials.layout) if len(trials) >= _SEQUENCE_TRIALS else ():
        samples, times = _segment(trials.layout, start)
        signal, names = _with_differences(trials.signal[..., samples], trials.layout)
        for channel, name in enumerate(names):
            stored = rows[keys == _key(name, start).view("<u4"), _KEY_BYTES:]
            if len(stored):
                codes = _sequence_codes(signal[:, channel, None], times)[:, 0]
                agreement = _signs(codes) @ _signs(np.unpackbits(stored, axis=1)).T
                fewest = min(fewest, (_CODE_BITS - int(agreement.max())) // 2)
    return fewest


def _signs(bits: np.ndarray) -> np.ndarray:
    return 2 * bits.astype(np.float32) - 1
