"""From what a reader found to clean trials: channels, unit, filters, cutting, checks, cleaning."""

from collections import Counter
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ssl_eeg.data import fingerprints
from ssl_eeg.data.findings import Findings
from ssl_eeg.data.io.contents import PAUSE, Contents
from ssl_eeg.data.io.markers import (
    bad_spans,
    classes_of,
    describe_merges,
    merge_spellings,
    shared_codes,
)
from ssl_eeg.data.io.readers import read
from ssl_eeg.data.io.sources import Source
from ssl_eeg.data.io.units import to_microvolts, typical_size
from ssl_eeg.data.montage.channels import Cap, find_cap
from ssl_eeg.data.montage.interpolation import SLACK_SAMPLES, to_layout
from ssl_eeg.data.preprocessing.cleaning import TrialCleaner, remove_eyes, rereference
from ssl_eeg.data.preprocessing.contact import ContactCheck
from ssl_eeg.data.preprocessing.epoching import Cuts, crop, cut, plan_cuts
from ssl_eeg.data.preprocessing.filters import (
    CausalFilter,
    filter_both_ways,
    filter_trials,
    hold_gaps,
)
from ssl_eeg.data.preprocessing.rejection import ProblemCheck, repair
from ssl_eeg.data.preprocessing.windows import plan_windows, wants_windows
from ssl_eeg.data.trials import UNLABELLED, Layout, Trials
from ssl_eeg.errors import InputError
from ssl_eeg.settings.data import CleaningSettings, DataSettings, Purpose
from ssl_eeg.text import listed

_LARGEST = 1e15  # µV; squares of it still fit in single precision


def read_trials(
    source: Source,
    data: DataSettings,
    cleaning: CleaningSettings,
    purpose: Purpose,
) -> tuple[list[Trials], Findings]:
    """The trials of every recording in one source, and what the user should know about it."""
    findings, trial_sets = Findings(source.file), []
    if isinstance(source.item, Trials):
        findings.markers = dict(Counter(source.item.labels.tolist()))
        return select_trials([source.item], data, purpose), findings
    try:
        for contents in read(source, data, findings):
            trial_sets += to_trials(contents, source, data, cleaning, purpose, findings)
    except InputError as error:
        raise InputError(with_file_name(source, error)) from error
    return trial_sets, findings


def with_file_name(source: Source, error: InputError) -> str:
    """The error's message, beginning with the file."""
    return str(error) if str(error).startswith(source.file) else f"{source.file}: {error}"


def to_trials(
    contents: Contents,
    source: Source,
    data: DataSettings,
    cleaning: CleaningSettings,
    purpose: Purpose,
    findings: Findings,
) -> list[Trials]:
    """One set of trials; none if no marker fits; or one for each subject that they name."""
    if not data.events:
        contents = _with_one_spelling(contents, findings)
    counts = Counter(marker.name for marker in contents.markers if marker.name not in ("", PAUSE))
    findings.markers = dict(Counter(findings.markers) + counts)
    findings.warnings += shared_codes(counts, data.events)
    if not contents.signal.size or contents.signal.shape[-1] < 2:
        raise InputError("It holds no signal. Was it copied whole?")
    cap = find_cap(
        contents.names, data, findings, contents.kinds, contents.positions, contents.marked_bad
    )
    rate, kept = contents.rate, cap.n_kept
    scalp = contents.signal[..., cap.rows, :].astype(np.float64, copy=False)
    n_marked = max(round(fingerprints.SECONDS * rate), 2)
    if wants_windows(data) or not contents.is_cut:
        cuts = (plan_windows if data.window else plan_cuts)(contents, kept, data, purpose, findings)
        tmin = cuts.first / rate
    else:
        cuts, tmin = _already_cut(contents, data, purpose)
    if contents.is_cut:
        n_marked = min(n_marked, scalp.shape[-1])
        last, event = scalp.shape[-1] - n_marked, round(-contents.tmin * rate)
        events = cuts.onsets.clip(0, last) if data.window else event * (0 <= event <= last)
        marks = fingerprints.fingerprints(_from_epochs(scalp, cuts.markers, events, n_marked))
        size = typical_size(scalp, rate)
    else:
        marks = fingerprints.fingerprints(cut(scalp, cuts.onsets, n_marked))
        seconds = scalp[:, : scalp.shape[1] // n_marked * n_marked]
        size = typical_size(seconds.reshape(len(scalp), -1, n_marked).swapaxes(0, 1), rate)
    factor = to_microvolts(size, contents.unit, data.unit, findings)
    if not len(cuts.labels):
        return []
    with np.errstate(over="ignore"):
        scalp *= factor
    scalp[~(np.abs(scalp) < _LARGEST)] = np.nan

    def trials_of(signal: np.ndarray) -> np.ndarray:
        if contents.is_cut:
            starts = cuts.onsets + cuts.first
            return _from_epochs(signal[:, :kept], cuts.markers, starts, cuts.n_samples)
        return cut(signal[:kept], cuts.onsets + cuts.first, cuts.n_samples)

    problems, dead = ProblemCheck()(trials_of(scalp))
    problems = np.where(cuts.problems == "", problems, cuts.problems)
    trials = trials_of(_filtered(scalp, contents, cap, data, cleaning, findings))
    dead &= (problems == "")[:, None]
    if dead.any():
        repair(trials, dead, cap.positions[:kept])
        names = [cap.names[row] for row in np.flatnonzero(dead.any(axis=0))]
        findings.warnings.append(
            f"Interpolated where flat, railed or missing: {listed(names)} "
            f"(in {dead.any(axis=1).sum()} of {len(dead)} trials)."
        )
    if warning := ContactCheck(cap.names[:kept])(trials, problems == ""):
        findings.warnings.append(warning)
    layout = Layout(cap.names[:kept], cap.positions[:kept], rate, tmin, cuts.n_samples)
    cleaner = TrialCleaner(cleaning, layout)
    signal, problems = cleaner(trials, problems)
    is_one_each = contents.is_cut and len(np.unique(cuts.markers)) == len(signal)
    cleaned = Trials(
        signal=signal,
        layout=cleaner.layout,
        labels=cuts.labels,
        problems=problems,
        numbers=cuts.markers if is_one_each else np.arange(len(signal)),
        fingerprints=marks,
        dataset=source.dataset,
        subject=source.subject,
        session=contents.session or source.session,
        file=source.file + contents.part,
        metadata=_metadata(contents, cuts, data),
        onsets=_onsets(contents, cuts, rate, data),
        groups=cuts.groups if contents.groups is None else contents.groups[cuts.markers],
    )
    return _split_by_metadata(cleaned)


def _from_epochs(
    signal: np.ndarray, epochs: np.ndarray, starts: np.ndarray | int, n_samples: int
) -> np.ndarray:
    """(trial, channel, sample): from each of these epochs, the samples from its start on."""
    return np.ascontiguousarray(sliding_window_view(signal, n_samples, axis=-1)[epochs, :, starts])


def _onsets(contents: Contents, cuts: Cuts, rate: float, data: DataSettings) -> np.ndarray:
    """(trial,) seconds into the recording, and NaN where epochs do not say when they were."""
    if not contents.is_cut:
        return cuts.onsets / rate
    if contents.onsets is None:
        return np.full(len(cuts.onsets), np.nan)
    in_epoch = contents.tmin + cuts.onsets / rate if data.window else 0.0
    return contents.onsets[cuts.markers] + in_epoch


def _metadata(contents: Contents, cuts: Cuts, data: DataSettings) -> dict[str, np.ndarray]:
    """The columns of each trial's marker. A block may join markers that share only the target."""
    if data.window and not contents.is_cut:
        return {
            name: np.where(cuts.markers >= 0, column[cuts.markers], UNLABELLED)
            for name, column in contents.metadata.items()
            if name == data.target
        }
    columns = contents.metadata.items() if cuts.markers[0] >= 0 else ()
    return {name: column[cuts.markers] for name, column in columns}


def _with_one_spelling(contents: Contents, findings: Findings) -> Contents:
    """Without --events, `Error` and `error` would be two classes."""
    if not (merged := merge_spellings(marker.name for marker in contents.markers)):
        return contents
    findings.warnings.append(
        f"Letter case and the like do not count in markers, so it read {describe_merges(merged)}. "
        "To keep them apart, name both in --events."
    )
    markers = [replace(old, name=merged.get(old.name, old.name)) for old in contents.markers]
    return replace(contents, markers=markers)


def _already_cut(contents: Contents, data: DataSettings, purpose: Purpose) -> tuple[Cuts, float]:
    """The trials and samples to take from epochs, and the time of the first of those samples."""
    labels = classes_of([marker.name for marker in contents.markers], data.events)
    chosen = np.flatnonzero((labels != UNLABELLED) | (purpose == "predict" or not data.events))
    samples = crop(contents.tmin, contents.rate, contents.signal.shape[-1], data)
    problems = np.full(len(chosen), "", dtype=object)
    n_samples, zeros = samples.stop - samples.start, np.zeros_like(chosen)
    cuts = Cuts(zeros, samples.start, n_samples, chosen, labels[chosen], problems, chosen)
    return cuts, round(contents.tmin + samples.start / contents.rate, 9)


def _filtered(
    scalp: np.ndarray,
    contents: Contents,
    cap: Cap,
    data: DataSettings,
    cleaning: CleaningSettings,
    findings: Findings,
) -> np.ndarray:
    """The steps that see the whole recording, or each whole epoch. The result is finite."""
    rate = contents.rate
    if not (cleaning.ica or cleaning.reference):
        scalp = scalp[..., : cap.n_kept, :]
    if contents.is_cut:
        signal = filter_trials(np.nan_to_num(hold_gaps(scalp)), cleaning, rate)
    else:
        spans = bad_spans(contents.markers, data.events)
        breaks = {
            since for since, until, _ in spans if until < since and 0 < since < scalp.shape[1]
        }
        signal = np.empty(scalp.shape)
        for start, stop in pairwise([0, *sorted(breaks), scalp.shape[1]]):
            causal, step = CausalFilter(cleaning, rate), 2**15  # in pieces, to spare memory
            for piece in range(start, stop, step):
                samples = slice(piece, min(piece + step, stop))
                signal[:, samples] = causal(scalp[:, samples])
    if cleaning.ica:
        eog = np.nan_to_num(hold_gaps(contents.signal[..., cap.eye_rows, :].astype(np.float64)))
        signal = remove_eyes(signal, eog, cap.names, rate, cleaning, findings)
    return rereference(filter_both_ways(signal, cleaning, rate), cap.names, cleaning.reference)


def _split_by_metadata(trials: Trials) -> list[Trials]:
    """Epochs that a `subject` or `session` column distinguishes, as one set for each."""
    people = [trials]
    if len(subjects := _distinct(trials, "subject")) > 1:
        people = [replace(trials.take(own), subject=name) for name, own in subjects.items()]
    divided = []
    for person in people:
        sessions = _distinct(person, "session")
        # Sessions that interleave stay together, or the trials would lose their order.
        if len(sessions) > 1 and all(np.ptp(own) < len(own) for own in sessions.values()):
            divided += [replace(person.take(own), session=name) for name, own in sessions.items()]
        else:
            divided.append(person)
    return divided


def _distinct(trials: Trials, column: str) -> dict[str, np.ndarray]:
    """Each value in a column of metadata, with the trials that have it."""
    values = trials.metadata.get(column, np.empty(0)).tolist()
    names = np.array([f"{cell:g}" if isinstance(cell, float) else str(cell) for cell in values])
    return {name: np.flatnonzero(names == name) for name in dict.fromkeys(names.tolist())}


def select_trials(trial_sets: list[Trials], data: DataSettings, purpose: Purpose) -> list[Trials]:
    """Trials that were cleaned earlier, on the classes, window and channels now asked for."""
    data = data.model_copy(update={"channel_names": None})  # their channels are named already
    selected = []
    for trials in trial_sets:
        layout = trials.layout
        try:
            if wants_windows(data):
                _check_length(layout, data)
            samples = crop(layout.tmin, layout.rate, layout.n_samples, data)
            tmin = layout.tmin + samples.start / layout.rate
            layout = replace(layout, tmin=tmin, n_samples=samples.stop - samples.start)
            if data.channels:
                cap = find_cap(
                    layout.channels, data, Findings(""), None, np.array(layout.positions)
                )
                points = tuple(layout.positions[row] for row in cap.rows[: cap.n_kept])
                layout = replace(layout, channels=cap.names[: cap.n_kept], positions=points)
        except InputError as error:
            raise InputError(f"{trials.file}: {error}") from error
        trials = to_layout(trials, layout)
        if data.events:
            trials = replace(trials, labels=classes_of(trials.labels.tolist(), data.events))
            if purpose != "predict" and (trials.labels == UNLABELLED).any():
                trials = trials.take(trials.labels != UNLABELLED)
        if len(trials):
            selected.append(trials)
    return selected


def _check_length(layout: Layout, data: DataSettings) -> None:
    if abs(layout.n_samples - (data.window or 0) * layout.rate) > SLACK_SAMPLES:
        raise InputError(
            f"It was cut into trials of {layout.n_samples / layout.rate:.3g} s, but --window is "
            f"{data.window:g} s. Prepare it again with that, or give the recordings themselves."
        )
