"""From what a reader found to clean trials: channels, unit, filters, cutting, checks, cleaning."""

from collections import Counter
from dataclasses import replace

import numpy as np

from ssl_eeg.data.findings import Findings
from ssl_eeg.data.io.contents import MAX_EPOCH_SECONDS, PAUSE, Contents
from ssl_eeg.data.io.delimited import column_named
from ssl_eeg.data.io.markers import (
    classes_of,
    describe_merges,
    merge_spellings,
    shared_codes,
)
from ssl_eeg.data.io.participants import subject_column, subject_names
from ssl_eeg.data.io.readers import read
from ssl_eeg.data.io.sources import Source
from ssl_eeg.data.montage.channels import find_cap
from ssl_eeg.data.montage.interpolation import SLACK_SAMPLES, to_layout
from ssl_eeg.data.montage.reference import reference_of, rows_that_may_be_flat
from ssl_eeg.data.preprocessing.cleaning import TrialCleaner
from ssl_eeg.data.preprocessing.contact import ContactCheck
from ssl_eeg.data.preprocessing.epoching import Cuts, crop, plan_cuts
from ssl_eeg.data.preprocessing.rejection import ProblemCheck, repair
from ssl_eeg.data.preprocessing.scalp import Scalp
from ssl_eeg.data.preprocessing.windows import plan_windows, wants_windows
from ssl_eeg.data.trials import UNLABELLED, Layout, Trials
from ssl_eeg.errors import InputError
from ssl_eeg.settings.data import CleaningSettings, DataSettings, Purpose
from ssl_eeg.text import listed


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
    if wants_windows(data) or not contents.is_cut:
        cuts = (plan_windows if data.window else plan_cuts)(contents, kept, data, purpose, findings)
        tmin = cuts.first / rate
    else:
        cuts, tmin = _already_cut(contents, data, purpose)
    scalp = Scalp(contents, cap, data, findings)
    if not len(cuts.labels):
        return []
    check = ProblemCheck(rate, rows_that_may_be_flat(cap, cleaning), scalp.size)
    problems, dead = check(scalp.raw_trials(cuts))
    problems = np.where(cuts.problems == "", problems, cuts.problems)
    trials = scalp.filtered_trials(cuts, cleaning)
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
    metadata, groups = _metadata(contents, cuts, data), cuts.groups
    if contents.groups is not None:
        groups = contents.groups[cuts.markers]
    keys = list(contents.described)
    place = column_named(keys, data.target or "")
    if place is not None and keys[place] not in metadata:  # one value makes it one block
        metadata[keys[place]] = np.full(len(signal), contents.described[keys[place]])
        groups = np.zeros_like(groups)
    cleaned = Trials(
        signal=signal,
        layout=cleaner.layout,
        labels=cuts.labels,
        problems=problems,
        numbers=cuts.markers if is_one_each else np.arange(len(signal)),
        fingerprints=scalp.fingerprints(cuts),
        dataset=source.dataset,
        subject=contents.subject or source.subject,
        session=contents.session or source.session,
        file=source.file + contents.part,
        metadata=metadata,
        onsets=_onsets(contents, cuts, rate, data),
        groups=groups,
        reference=reference_of(cap, cleaning, scalp.sample),
        markers=_marker_names(contents, cuts),
    )
    return _split_by_metadata(cleaned, data)


def _onsets(contents: Contents, cuts: Cuts, rate: float, data: DataSettings) -> np.ndarray:
    """(trial,) seconds into the recording, and NaN where epochs do not say when they were."""
    if not contents.is_cut:
        return cuts.onsets / rate
    if contents.onsets is None:
        return np.full(len(cuts.onsets), np.nan)
    in_epoch = contents.tmin + cuts.onsets / rate if data.window else 0.0
    return contents.onsets[cuts.markers] + in_epoch


def _marker_names(contents: Contents, cuts: Cuts) -> np.ndarray:
    """(trial,) str, and "" for an epoch or for a window outside every block."""
    names = ["" if contents.is_cut else marker.name for marker in contents.markers]
    return np.array([*names, ""])[cuts.markers]


def _metadata(contents: Contents, cuts: Cuts, data: DataSettings) -> dict[str, np.ndarray]:
    """The columns of each trial's marker. A block may join markers that share only the target."""
    if data.window and not contents.is_cut:
        others = np.where(cuts.labels == data.unmarked, cuts.labels, UNLABELLED)
        return {
            name: np.where(cuts.markers >= 0, column[cuts.markers], others)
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
    if (seconds := n_samples / contents.rate) > MAX_EPOCH_SECONDS + SLACK_SAMPLES / contents.rate:
        raise InputError(
            f"Its trials last {seconds:.4g} s, and the longest may last {MAX_EPOCH_SECONDS} s. "
            "Cut them up with --window, or check --rate."
        )
    cuts = Cuts(zeros, samples.start, n_samples, chosen, labels[chosen], problems, chosen)
    return cuts, round(contents.tmin + samples.start / contents.rate, 9)


def _split_by_metadata(trials: Trials, data: DataSettings) -> list[Trials]:
    """Epochs that a `subject` or `session` column distinguishes, as one set for each."""
    people = [trials]
    if len(subjects := _distinct(trials, subject_column(trials.metadata, data.target))) > 1:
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


def _distinct(trials: Trials, column: str | None) -> dict[str, np.ndarray]:
    """Each value in a column of metadata, with the trials that have it."""
    names = subject_names(trials.metadata.get(column or "", np.empty(0)))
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
