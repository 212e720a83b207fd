"""Where a continuous recording is cut into trials."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ssl_eeg.data.findings import Findings
from ssl_eeg.data.io.contents import UNNAMED_EVENT, Contents, refuse_oversized_trials
from ssl_eeg.data.io.markers import bad_spans, classes_of, is_event
from ssl_eeg.data.montage.interpolation import SLACK_SAMPLES
from ssl_eeg.data.trials import UNLABELLED, Layout, Trials
from ssl_eeg.errors import InputError
from ssl_eeg.settings.data import DataSettings, Purpose
from ssl_eeg.text import listed

DEFAULT_WINDOW = (-0.2, 0.8)  # seconds
_FEW_MARKERS = 5  # such as start and stop; no reason to pretrain on those moments alone


@dataclass(frozen=True, eq=False)
class Cuts:
    onsets: np.ndarray  # (trial,) int: the sample of each event, in the recording or its epoch
    first: int  # samples from an event to its trial's first
    n_samples: int
    markers: np.ndarray  # (trial,) int: the place among the file's markers, or -1
    labels: np.ndarray  # (trial,) str
    problems: np.ndarray  # (trial,) object: gaps, bad spans and ends that the window meets
    groups: np.ndarray  # (trial,) int: its block


def plan_cuts(
    contents: Contents, n_channels: int, data: DataSettings, purpose: Purpose, findings: Findings
) -> Cuts:
    """A trial at each marker of a class; or, to pretrain without markers, fixed windows."""
    tmin, tmax = _window(data, contents.window or DEFAULT_WINDOW)
    first = round(tmin * contents.rate)
    n_samples = round(tmax * contents.rate) - first + 1
    length = contents.signal.shape[1]
    names = [marker.name for marker in contents.markers]
    labels = classes_of(names, data.events)
    wanted = (labels != UNLABELLED) & np.array(
        [bool(data.events) or is_event(n) for n in names], bool
    )
    markers = np.flatnonzero(wanted | (np.array(names, dtype=str) == UNNAMED_EVENT))
    onsets = np.array([marker.sample for marker in contents.markers], np.int64)[markers]
    if (repeated := _repeats(labels[markers], onsets)).any():
        findings.remarks.append("Markers of one class at the same moment count as one trial.")
        markers, onsets = markers[~repeated], onsets[~repeated]
    labels = labels[markers]
    if n_samples < 2:
        raise InputError(f"A window of {tmax - tmin:g} s holds under two samples. Raise --tmax.")
    refuse_oversized_trials(len(onsets), n_channels, n_samples, tmax - tmin)
    if (
        not data.events
        and purpose == "pretrain"
        and len(onsets) < min(_FEW_MARKERS, length // n_samples)
    ):
        onsets = np.arange(length // n_samples) * n_samples - first
        markers, labels = np.full(len(onsets), -1), np.full(len(onsets), UNLABELLED)
        findings.remarks.append(f"With few markers or none, cut into {tmax - tmin:g} s windows.")
    elif not data.events and len(onsets):
        used = listed(sorted({names[marker][:50] for marker in markers}))
        findings.remarks.append(f"Cut at every marker: {used} (see --events).")
        if data.tmin is None and data.tmax is None and _are_notes(contents, markers, n_samples):
            findings.warnings.append(
                "Its markers look like notes or lasting states, and trials at them leave most of "
                "it unused. To use all of it, give --window."
            )
    if data.tmin is None and data.tmax is None and len(onsets) and markers[0] >= 0:
        findings.remarks.append(f"Trials run from {tmin:g} to {tmax:g} s (see --tmin, --tmax).")
    problems = span_problems(contents, data, onsets, onsets + first, n_samples)
    return Cuts(onsets, first, n_samples, markers, labels, problems, np.arange(len(onsets)))


def _are_notes(contents: Contents, markers: np.ndarray, n_samples: int) -> bool:
    """Whether trials there would cover little, at markers that are rare, unique or long."""
    chosen = [contents.markers[place] for place in markers]
    covered = len(chosen) * n_samples / contents.signal.shape[1]
    unique = len({marker.name for marker in chosen}) > len(chosen) / 2
    lasting = np.median([marker.length for marker in chosen]) >= 10 * n_samples
    return bool(covered < 0.1 or (covered < 0.5 and (unique or lasting)))


def span_problems(
    contents: Contents, data: DataSettings, onsets: np.ndarray, starts: np.ndarray, n_samples: int
) -> np.ndarray:
    """(trial,) object: the gap, bad span or end of the recording that each trial meets, or ""."""
    ends, length = starts + n_samples - 1, contents.signal.shape[1]
    problems = np.full(len(onsets), "", dtype=object)
    gaps = [(sample, sample - 1, "dropped samples") for sample in contents.gaps]
    for since, until, why in bad_spans(contents.markers, data.events) + gaps:
        if until < since:  # a break between the event and its window would shift the window
            problems[
                (np.minimum(starts, onsets) <= until) & (np.maximum(ends, onsets) >= since)
            ] = why
        else:
            problems[(starts <= until) & (ends >= since)] = why
    problems[(starts < 0) | (ends >= length)] = "runs past an end of the recording"
    return problems


def _repeats(labels: np.ndarray, onsets: np.ndarray) -> np.ndarray:
    """(marker,) bool: within a sample of another of its class, as a trigger and its note."""
    order = np.lexsort((onsets, labels))
    repeated = np.zeros(len(labels), bool)
    repeated[order[1:]] = (labels[order[1:]] == labels[order[:-1]]) & (np.diff(onsets[order]) <= 1)
    return repeated


def _window(data: DataSettings, default: tuple[float, float]) -> tuple[float, float]:
    tmin = default[0] if data.tmin is None else data.tmin
    tmax = default[1] if data.tmax is None else data.tmax
    if tmin >= tmax:
        raise InputError(f"A trial cannot run from {tmin:g} to {tmax:g} s. Give --tmin and --tmax.")
    if max(abs(tmin), abs(tmax)) > 10**6:
        raise InputError("--tmin and --tmax are seconds from the event. Give smaller ones.")
    return tmin, tmax


def cut(signal: np.ndarray, starts: np.ndarray, n_samples: int) -> np.ndarray:
    """(trial, channel, sample) from (channel, sample). Past either end the last value is held."""
    trials = np.empty((len(starts), len(signal), n_samples), signal.dtype)
    for trial, start in zip(trials, starts, strict=True):
        trial[:] = signal[:, np.arange(start, start + n_samples).clip(0, signal.shape[1] - 1)]
    return trials


def cut_as_they_come(
    pieces: Iterable[np.ndarray], trials: np.ndarray, starts: np.ndarray, length: int
) -> None:
    """Fill `trials` as `cut` would, from a signal of `length` in (channel, sample) pieces."""
    first, n_samples = 0, trials.shape[-1]
    firsts, lasts = starts.clip(0, length - 1), (starts + n_samples - 1).clip(0, length - 1)
    for piece in pieces:
        stop = first + piece.shape[1]
        for row in np.flatnonzero((firsts < stop) & (lasts >= first)):
            samples = np.arange(starts[row], starts[row] + n_samples).clip(0, length - 1)
            inside = slice(*np.searchsorted(samples, [first, stop]))
            trials[row, :, inside] = piece[:, samples[inside] - first]
        first = stop


def crop(tmin: float, rate: float, n_samples: int, data: DataSettings) -> slice:
    """The samples of trials already cut that lie within --tmin and --tmax."""
    first = 0 if data.tmin is None else round((data.tmin - tmin) * rate)
    last = n_samples - 1 if data.tmax is None else round((data.tmax - tmin) * rate)
    samples = slice(max(first, 0), min(last + 1, n_samples))
    if max(-first, last + 1 - n_samples) > SLACK_SAMPLES or samples.stop - samples.start < 2:
        raise InputError(
            f"Its trials run from {tmin:.3g} to {tmin + (n_samples - 1) / rate:.3g} s, but "
            f"{tmin + first / rate:.3g} to {tmin + last / rate:.3g} s is asked for. "
            "Change --tmin and --tmax, or cut the trials again."
        )
    return samples


def window_at(rate: float, n_channels: int, data: DataSettings) -> tuple[float, int]:
    """The `tmin` in seconds and the samples of a trial, as a recording at `rate` would be cut."""
    nothing = Contents(np.empty((n_channels, 0)), (), (), rate)
    cuts = plan_cuts(nothing, n_channels, data, "predict", Findings(""))
    return cuts.first / rate, cuts.n_samples


def as_trials(signal: np.ndarray, layout: Layout, name: str) -> Trials:
    """One person's usable (trial, channel, sample), with no labels or fingerprints yet."""
    n = len(signal)
    labels, problems = np.full(n, UNLABELLED), np.full(n, "")
    return Trials(
        signal, layout, labels, problems, np.arange(n), np.zeros(n, np.uint64), "", "", "", name
    )
