"""Trials that share signal although their file does not say so: copies, and overlapping windows.

Oversampling, augmentation and shuffling leave such trials in an array. Any split then puts the same
signal on both sides, and noise can score an AUROC of 0.9.
"""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ssl_eeg.data.splitting import label_blocks
from ssl_eeg.data.trials import Trials, by_file, labels_of
from ssl_eeg.text import listed

logger = logging.getLogger(__name__)

COPY = "copy of another trial"
Link = tuple[int, int, int]  # two trials, and the samples by which the second starts later

_CODE_BITS, _CODE_RATE = 32, 100  # a code says whether the signal rose in each of so many steps; Hz
_MAX_MATCHES = 32  # of one code that are followed up
_SAME, _ALIKE = 0.98, 0.85  # the correlation of a signal with itself, and with a noisy copy
_MIN_LINKED = 0.02  # the share of trials that must share signal, for it to be no accident
# A noisy copy's phases agree this well with its original's, and this many deviations beyond usual.
_MIN_AGREEMENT, _MIN_DEVIATIONS = 0.55, 7
_MAX_CHANNELS, _MAX_STEPS, _MAX_COMPARED = 8, 200, 8000  # these bound the search for noisy copies
_MIN_PHASES = 20  # of a trial; fewer can agree by accident


def untangled(trial_sets: Sequence[Trials]) -> list[Trials]:
    """The same files, fit to be split, with a warning for what had to change.

    A person's copies become unusable. Windows that overlap get back their order and their onsets.
    """
    result, alike = list(trial_sets), dict[object, list[int]]()
    for place, trials in enumerate(trial_sets):
        alike.setdefault((trials.person, trials.layout), []).append(place)
    for places in alike.values():
        for place, trials in zip(places, _untangle([result[p] for p in places]), strict=True):
            result[place] = trials
    pairs = list(zip(trial_sets, result, strict=True))
    lost = {new.file: int(old.usable.sum() - new.usable.sum()) for old, new in pairs}
    if copies := {file: count for file, count in lost.items() if count}:
        logger.warning(
            "%s: %d trials are copies of others, or overlap those of another file, so they are not "
            "scored. Give the trials as they were recorded, before any oversampling.",
            *(listed(list(copies), 1), sum(copies.values())),
        )
    if shuffled := [new.file for old, new in pairs if not np.array_equal(old.numbers, new.numbers)]:
        logger.warning(
            "%s: the trials overlap and were shuffled, so they are put back in order for scoring. "
            "Give them in time order, or give the recording and --window.",
            listed(shuffled, 1),
        )
    return result


def _untangle(files: Sequence[Trials]) -> list[Trials]:
    """Of one person and one layout."""
    signals = [trial for trials in files for trial in np.asarray(trials.signal)]  # views
    usable = np.concatenate([trials.usable for trials in files])
    rows, rate = np.flatnonzero(usable), files[0].layout.rate
    if len(rows) < 2:
        return list(files)
    kept, step = [signals[row] for row in rows], max(1, round(rate / _CODE_RATE))
    file_of = np.repeat(np.arange(len(files)), list(map(len, files)))
    starts = np.concatenate([trials.onsets for trials in files]) * rate
    links = [(rows[one], rows[other], lag) for one, other, lag in _overlaps(kept, step)]
    copies = np.zeros(len(signals), bool)
    copies[rows] = _noisy_copies(kept, labels_of(files)[rows], step)
    unexplained = np.zeros(len(signals), bool)
    for one, other, lag in links:
        if file_of[one] != file_of[other] or not lag:
            copies[max(one, other)] = True
        elif not abs(starts[other] - starts[one] - lag) <= 2 * step:
            unexplained[[one, other]] = True
    # Markers a few samples apart cut nearly the same trial, which their onsets already say.
    copies &= ~np.r_[False, (np.diff(starts) > 0) & (np.diff(starts) < signals[0].shape[1] / 2)]
    result, first = [], 0
    for trials, is_copy in by_file(files, copies):
        last = first + len(trials)
        if is_copy.any():
            trials = replace(trials, problems=np.where(is_copy, COPY, trials.problems))
        if unexplained[first:last].sum() > max(2, _MIN_LINKED * len(trials)):
            own = [(a - first, b - first, lag) for a, b, lag in links if first <= min(a, b)]
            trials = _in_order(trials, [link for link in own if max(link[:2]) < len(trials)])
        result.append(trials)
        first = last
    return result


def _overlaps(signals: Sequence[np.ndarray], step: int) -> list[Link]:
    """Among (channel, sample) trials. Short codes propose a pair, and all samples confirm it."""
    length = signals[0].shape[1]
    if length < 1.5 * _CODE_BITS * step:
        return []
    channel = np.argsort(signals[0].std(axis=1))[len(signals[0]) // 2]
    traces = np.array([trial[channel] for trial in signals])
    codes = (traces[:, step:] > traces[:, :-step]).astype(np.uint32)
    for width in (2**power for power in range(_CODE_BITS.bit_length() - 1)):
        codes = codes[:, : -width * step] << width | codes[:, width * step :]
    probes: dict[int, list[tuple[int, int]]] = {}
    for place in {0, codes.shape[1] // 8, codes.shape[1] // 3}:  # a filter spoils a trial's ends
        # A code that recurs in its own trial is of a flat or a periodic signal, such as mains hum.
        for trial in np.flatnonzero((codes == codes[:, [place]]).sum(axis=1) <= step):
            probes.setdefault(int(codes[trial, place]), []).append((int(trial), place))
    wanted = np.zeros(2**22, bool)
    wanted[np.array(list(probes), int) >> 10] = True
    proposed, counts = set[Link](), dict.fromkeys(probes, 0)
    for one, place in np.argwhere(wanted[codes >> 10]).tolist():
        if counts.get(code := int(codes[one, place]), _MAX_MATCHES) < _MAX_MATCHES:
            counts[code] += 1
            proposed.update((one, other, place - at) for other, at in probes[code] if other != one)

    def is_confirmed(one: int, other: int, lag: int) -> bool:
        earlier, later = (one, other) if lag >= 0 else (other, one)
        shared = signals[earlier][:, abs(lag) :], signals[later][:, : length - abs(lag)]
        if _cosine(*map(np.diff, shared)) < _SAME:
            return False
        # Strong hum is the same in any two trials, so the weaker frequencies must agree too.
        first, second = map(_spectra, shared)
        stronger = np.abs(first) >= np.median(np.abs(first))
        return bool(np.cos(np.angle(first * second.conj())[stronger]).mean() > _ALIKE)

    return [
        link for link in sorted(proposed) if abs(link[2]) <= 0.85 * length if is_confirmed(*link)
    ]


def _noisy_copies(signals: Sequence[np.ndarray], labels: np.ndarray, step: int) -> np.ndarray:
    """(trial,) bool: those whose phases agree with an earlier trial's far better than is usual.

    Every frequency counts alike, so that no strong rhythm, blink or hum makes two trials agree.
    """
    copies, stride = np.zeros(len(signals), bool), len(signals[0]) // (_MAX_CHANNELS + 1) + 1
    pieces = np.array([x[::stride, : _MAX_STEPS * step] for x in signals[:_MAX_COMPARED]], float)
    spectra = _spectra(pieces)[..., 1 : _MAX_STEPS // 2]
    power = np.median(np.abs(spectra), axis=0) ** 2
    spectra = spectra[:, power > 1e-3 * np.quantile(power, 0.9)]  # the rest is a filter's leakage
    if spectra.shape[1] < _MIN_PHASES:
        return copies
    names, counts = np.unique(labels[:_MAX_COMPARED], return_counts=True)
    for name in names[counts >= 8]:  # a class's evoked response is in all its trials
        members = labels[:_MAX_COMPARED] == name
        spectra[members] -= spectra[members].mean(axis=0)
    phases = spectra / (np.abs(spectra) + 1e-30) / np.sqrt(spectra.shape[1])
    phases = np.c_[phases.real, phases.imag].astype(np.float32)
    some = phases[:: len(phases) // 200 + 1]
    low, usual, high = np.percentile((some @ some.T)[np.triu_indices(len(some), 1)], [16, 50, 84])
    limit = np.clip(usual + _MIN_DEVIATIONS * (high - low) / 2, _MIN_AGREEMENT, _SAME)
    if len(phases) < 10:  # too few to know what is usual
        limit = _SAME
    for first in range(0, len(phases), 1000):
        agreement = np.tril(phases[first : first + 1000] @ phases[: first + 1000].T, first - 1)
        for row in np.flatnonzero(agreement.max(axis=1) > limit):
            # A pulse at the same moment also makes the phases agree, but not the waves.
            waves = signals[first + int(row)], signals[int(agreement[row].argmax())]
            copies[first + row] = (
                _cosine(*(x - x.mean(axis=1, keepdims=True) for x in waves)) > _ALIKE
            )
    return copies & (copies.sum() > max(2, _MIN_LINKED * len(copies)))


def _spectra(signal: np.ndarray) -> np.ndarray:
    return np.fft.rfft(
        (signal - signal.mean(axis=-1, keepdims=True)) * np.hanning(signal.shape[-1])
    )


def _cosine(one: np.ndarray, other: np.ndarray) -> float:
    one, other = one.astype(float), other.astype(float)
    return float(np.vdot(one, other) / (np.linalg.norm(one) * np.linalg.norm(other) + 1e-30))


def _in_order(trials: Trials, links: Sequence[Link]) -> Trials:
    """Each chain of overlapping trials in its own order, with a gap before the next chain."""
    neighbours: list[list[tuple[int, int]]] = [[] for _ in range(len(trials))]
    for one, other, lag in links:
        neighbours[one].append((other, lag))
        neighbours[other].append((one, -lag))
    starts, clock = np.full(len(trials), np.nan), 0.0
    for root in range(len(trials)):
        if np.isnan(starts[root]):
            starts[root], chain = 0, [root]
            for trial in chain:
                for other, lag in neighbours[trial]:
                    if np.isnan(starts[other]):
                        starts[other] = starts[trial] + lag
                        chain.append(other)
            starts[chain] += clock - starts[chain].min()
            clock = starts[chain].max() + 2 * trials.layout.n_samples
    order = np.argsort(starts, kind="stable")
    if np.all(np.diff(order) > 0) and label_blocks(trials.labels) is None:
        return trials  # trials at quick events, as a speller's: their neighbours tell no label
    return replace(trials, onsets=starts / trials.layout.rate).take(order)
