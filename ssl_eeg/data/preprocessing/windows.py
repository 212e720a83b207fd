"""Windows at a fixed step, labelled by the annotations that they lie in."""

from collections.abc import Iterator
from itertools import count, takewhile

import numpy as np

from ssl_eeg.data.findings import Findings
from ssl_eeg.data.io.contents import UNNAMED_EVENT, Contents, refuse_oversized_trials
from ssl_eeg.data.io.markers import classes_of, is_event, is_unscored
from ssl_eeg.data.montage.interpolation import SLACK_SAMPLES
from ssl_eeg.data.preprocessing.epoching import Cuts, span_problems
from ssl_eeg.data.trials import UNLABELLED
from ssl_eeg.errors import InputError
from ssl_eeg.settings.data import DataSettings, Purpose
from ssl_eeg.text import listed

_MAX_LOST = 0.25  # of the windows that the annotations have room for
_SLACK = 0.05  # seconds; a model's trials may have been sampled at another rate


def wants_windows(data: DataSettings) -> bool:
    if data.step and not data.window:
        raise InputError("--step is the time between windows. Give their length with --window.")
    if data.unmarked and not data.window:
        raise InputError("--unmarked is a class of windows. Give their length with --window.")
    return data.window is not None


def window_span(data: DataSettings, rate: float, epoch: int | None = None) -> tuple[int, int]:
    """The samples from a window's time 0 to its first, and its length in samples.

    Time 0 is the window's start, unless `tmin` and `tmax` are those of a model's trials, which
    the window then stands for. `epoch` is the length of the epochs that it must fit in.
    """
    assert data.window is not None
    tmin, n_samples = data.tmin or 0.0, round(data.window * rate)
    if data.tmax is None and tmin:
        raise InputError("--window takes the place of --tmin and --tmax. Give one or the other.")
    if data.tmax is not None and abs(data.tmax - tmin - data.window) > max(_SLACK, 2 / rate):
        raise InputError(
            f"--window is {data.window:g} s, but trials are to run from {tmin:.3g} to "
            f"{data.tmax:.3g} s (--tmin, --tmax). Give a window of that length."
        )
    if n_samples < 2 or (data.step or data.window) * rate < 1 - 1e-6:
        raise InputError(
            f"At {rate:g} Hz, --window must be at least {2 / rate:.3g} s, and --step at least "
            f"{1 / rate:.3g} s. Raise them."
        )
    if epoch is not None and n_samples > epoch + SLACK_SAMPLES:
        raise InputError(
            f"Its epochs last {epoch / rate:.3g} s, less than the --window of {data.window:g} s. "
            "Shorten it, or give the continuous recording."
        )
    return round(tmin * rate), min(n_samples, epoch or n_samples)


def window_starts(data: DataSettings, rate: float, last: float = np.inf) -> Iterator[int]:
    """Each window's first sample, up to `last`. A step of a fractional sample does not drift."""
    step = (data.step or data.window or 0) * rate
    return takewhile(lambda start: start <= last, (round(n * step) for n in count()))


def plan_windows(
    contents: Contents, n_channels: int, data: DataSettings, purpose: Purpose, findings: Findings
) -> Cuts:
    """The windows of a recording, or of each of its epochs. An epoch counts as a block."""
    assert data.window is not None
    length, rate = contents.signal.shape[-1], contents.rate
    first, n_samples = window_span(data, rate, length if contents.is_cut else None)
    offset = 0 if contents.is_cut else _offset_of_pages(contents, n_samples, data, findings)
    starts = offset + np.fromiter(window_starts(data, rate, length - n_samples - offset), np.int64)
    names = [marker.name for marker in contents.markers]
    classes = classes_of(names, data.events)
    if not data.events and (unscored := {n for n in names if n == "?" or is_unscored(n)}):
        classes[np.isin(names, list(unscored))] = UNLABELLED
        findings.remarks.append(f"No class, unless --events names it: {listed(sorted(unscored))}.")
    if contents.is_cut:
        markers = np.repeat(np.arange(len(contents.signal)), len(starts))
        starts = np.tile(starts, len(contents.signal))
        problems = np.full(len(starts), "", dtype=object)
    else:
        markers = _blocks_around(starts, n_samples, contents, classes, data, findings)
        problems = span_problems(contents, data, starts, starts, n_samples)
    labels = np.append(classes, UNLABELLED)[markers]
    groups = np.where(markers >= 0, markers, len(classes) + np.arange(len(starts)))
    if data.unmarked and not contents.is_cut:
        free = _untouched(starts, n_samples, contents)
        labels = np.where(free, data.unmarked, labels)
        # A stretch between two annotations is one block, numbered as its first window was.
        follows = free & np.r_[False, free[:-1]]
        groups = groups[np.maximum.accumulate(np.where(follows, 0, np.arange(len(starts))))]
    kept = (labels != UNLABELLED) | (purpose == "predict" or not data.events)
    refuse_oversized_trials(int(kept.sum()), n_channels, n_samples, data.window)
    onsets = starts[kept] - first
    return Cuts(onsets, first, n_samples, markers[kept], labels[kept], problems[kept], groups[kept])


def _offset_of_pages(
    contents: Contents, n_samples: int, data: DataSettings, findings: Findings
) -> int:
    """The sample at which windows must begin to lie on the pages of a scoring, or else 0.

    Annotations are pages if they last whole windows, some only one, and all keep one rhythm. The
    whole recording gets one offset, so that no window's place depends on its label.
    """
    spans = np.reshape([(m.sample, m.length) for m in contents.markers if m.length > 1], (-1, 2))
    samples, lengths = spans[(spans[:, 1] + 1) % n_samples <= 2].T
    if len(samples) < 2 or lengths.min() > n_samples + 1:
        return 0
    phase = int(np.median(samples % n_samples))
    step = round((data.step or data.window or 0) * contents.rate)
    in_rhythm = np.mean((samples - phase + 1) % n_samples <= 2) > 0.9
    if not in_rhythm or n_samples % step or not (offset := phase % step):
        return 0
    findings.remarks.append(
        f"Windows begin {offset / contents.rate:g} s into it, where its scored pages do."
    )
    return offset


def _untouched(starts: np.ndarray, n_samples: int, contents: Contents) -> np.ndarray:
    """(window,) bool: whether it shares no sample with any annotation."""
    free = np.ones(len(starts), bool)
    for marker in contents.markers:
        if marker.name and is_event(marker.name):
            reach = [marker.sample - n_samples + 1, marker.sample + max(marker.length, 1)]
            free[slice(*np.searchsorted(starts, reach))] = False
    return free


def _blocks_around(
    starts: np.ndarray,
    n_samples: int,
    contents: Contents,
    classes: np.ndarray,
    data: DataSettings,
    findings: Findings,
) -> np.ndarray:
    """(window,) the marker that begins the one block in which it wholly lies, or -1."""
    markers, n_blocks = np.full(len(starts), -1), np.zeros(len(starts), int)
    clashing: set[str] = set()
    room, held = [], []  # for each block, the windows that it could hold and that it does
    for marker, since, until in _blocks(contents, classes, data):
        # Onset and duration were rounded apart, which can cost a block its last sample.
        inside = slice(*np.searchsorted(starts, [since, until + 1 - n_samples + 1]))
        if earlier := set(markers[inside].tolist()) - {-1}:
            clashing |= {contents.markers[other].name for other in (marker, *earlier)}
        markers[inside] = marker
        n_blocks[inside] += 1
        room.append(max(min(until, contents.signal.shape[1]) - max(since, 0), 0) // n_samples)
        held.append(len(starts[inside]))
    missed = sum(could and not does for could, does in zip(room, held, strict=True))
    is_wasteful = sum(held) < (1 - _MAX_LOST) * sum(room) or missed > len(room) / 20
    if is_wasteful and (data.step or 0) <= (data.window or 0):
        findings.warnings.append(
            "Many windows lie across the edge of an annotation, and are unlabelled. A shorter "
            "--step or --window would label more."
        )
    if clashing:
        findings.warnings.append(
            "Windows that lie in two annotations at once are unlabelled: "
            f"{listed(sorted(clashing))}. Choose among these with --events."
        )
    markers[n_blocks > 1] = -1
    if (markers >= 0).any():
        findings.remarks.append("A window has the label of the annotation that it wholly lies in.")
    return markers


def _blocks(contents: Contents, classes: np.ndarray, data: DataSettings) -> list[list[int]]:
    """[marker, first sample, sample after the last] for each stretch of one class and target.

    Annotations that follow without a gap are one block, as the pages of one sleep stage are.
    """
    targets = contents.metadata.get(data.target or "", np.zeros(len(classes)))
    blocks: list[list[int]] = []
    latest: dict[tuple[str, str], list[int]] = {}
    for index, marker in sorted(enumerate(contents.markers), key=lambda pair: pair[1].sample):
        is_class = classes[index] != UNLABELLED and (data.events or is_event(marker.name))
        if marker.length > 1 and (is_class or marker.name == UNNAMED_EVENT):
            key, until = (classes[index], str(targets[index])), marker.sample + marker.length
            if key in latest and marker.sample <= latest[key][2] + 1:
                latest[key][2] = max(latest[key][2], until)
            else:
                latest[key] = [index, marker.sample, until]
                blocks.append(latest[key])
    return blocks
