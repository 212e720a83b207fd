"""What some data holds and what looks wrong with it, as plain values. Reads a file at a time."""

import logging
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ssl_eeg.data.consistency import (
    Reading,
    mark_repeats,
    match_scales,
    mixed_references,
    some_usable,
    with_common_units,
    with_groups_joined,
    with_one_spelling,
)
from ssl_eeg.data.findings import Findings, group_messages
from ssl_eeg.data.io.markers import match
from ssl_eeg.data.io.readers import read
from ssl_eeg.data.io.sources import Source, Sources, find_sources
from ssl_eeg.data.io.subjects import is_chosen
from ssl_eeg.data.io.units import typical_size
from ssl_eeg.data.loading import read_source, with_stores
from ssl_eeg.data.preprocessing.pipeline import to_trials, with_file_name
from ssl_eeg.data.targets import with_targets
from ssl_eeg.data.trials import UNLABELLED, Trials, by_person
from ssl_eeg.errors import InputError
from ssl_eeg.settings.data import CleaningSettings, DataSettings
from ssl_eeg.text import listed

_SAMPLE_BYTES = 2 * 10**8  # of trials kept for pictures
_MAX_EXAMINED = 200  # trials of each file
_NOISY, _HUM = 5, 30  # times the median channel's size; times the power beside the mains frequency
Row = dict[str, Any]


def summarise(
    sources: Sources, data: DataSettings, cleaning: CleaningSettings
) -> tuple[dict[str, Any], list[Trials]]:
    """The report, and for pictures as many trials as fit in a little memory."""
    findings: list[Findings] = []
    found = find_sources(sources, data, strict=False, findings=findings)
    data, cleaning = with_stores(found, data, cleaning)
    rows, without_signal, sample = [], [], []
    judged: list[Reading] = []
    errors: list[str] = []
    n_bytes = 0
    for source in found:
        for row, trial_sets, finding in _rows(source, data, cleaning):
            rows.append(row)
            findings.append(finding)
            errors += [row["error"]] if row["error"] else []
            judged.append(([some_usable(trials) for trials in trial_sets], finding))
            for trials in trial_sets:
                finding.warnings += signal_warnings(trials)
                without_signal.append(replace(trials, signal=np.empty((len(trials), 0, 0))))
                sample += [trials] * (n_bytes < _SAMPLE_BYTES)
                n_bytes += trials.signal.nbytes
    few = [trials for own, _ in with_common_units(judged) for trials in own]
    findings += match_scales(few)[1] + mixed_references(few)
    for row, (_, finding) in zip(rows, judged, strict=True):
        row["unit"] = finding.unit or None
    respelled: list[str] = []
    if not data.events:
        without_signal, respelled = with_one_spelling(without_signal)
    of_targets: list[str] = []
    try:
        if without_signal:
            without_signal, of_targets = with_targets(without_signal, data, "pretrain")
    except InputError as error:
        errors.append(str(error))
    without_signal, joined = with_groups_joined(without_signal)
    findings += mark_repeats(without_signal)[1] if without_signal else []
    messages = group_messages(findings)
    notes = {
        wanted: [
            f"{listed(files, 1)}: {text}"
            for (level, text), files in messages.items()
            if level == wanted
        ]
        for wanted in (logging.WARNING, logging.INFO)
    }
    markers = _total(row["markers"] for row in rows)
    report = {
        "kind": "store" if all(source.is_store for source in found) else "recordings",
        "subjects": [
            {
                "dataset": dataset,
                "subject": subject,
                "sessions": list(dict.fromkeys(trials.session for trials in own)),
            }
            | _counts(own)
            for (dataset, subject), own in by_person(without_signal).items()
        ],
        "channels": list(dict.fromkeys(name for row in rows for name in row["channels"])),
        "left_out": {name: why for row in rows for name, why in row["left_out"].items()},
        "rates": sorted({row["rate"] for row in rows if row["rate"]}),
        "units": sorted({row["unit"] for row in rows if row["unit"]}),
        "markers": markers,
        **_counts(without_signal),
        "errors": errors,
        "warnings": _overall_warnings(sources, data, without_signal, markers)
        + respelled
        + of_targets
        + joined
        + notes[logging.WARNING],
        "notes": notes[logging.INFO],
        "files": rows,
    }
    return report, sample


def _rows(
    source: Source, data: DataSettings, cleaning: CleaningSettings
) -> Iterator[tuple[Row, list[Trials], Findings]]:
    """A row for each file, with whatever was known before any error."""
    if source.is_store or isinstance(source.item, Trials):
        for trial_sets, findings in read_source(source, data, cleaning, "pretrain"):
            if chosen := [
                trials for trials in trial_sets if is_chosen(trials.subject, data.subjects)
            ]:
                yield _row(chosen[0], chosen, findings), chosen, findings
        return
    findings, trial_sets = Findings(source.file), []
    known: Row = {}
    try:
        for contents in read(source, data, findings):
            known = {"rate": round(contents.rate, 3), "labels": list(contents.names)}
            if not contents.is_cut:
                known["seconds"] = round(contents.signal.shape[1] / contents.rate, 3)
            trial_sets += to_trials(contents, source, data, cleaning, "pretrain", findings)
        if not trial_sets:
            findings.warnings.append("No trial: no marker fits, or it is shorter than a window.")
    except InputError as error:
        known["error"] = with_file_name(source, error)
    yield _row(source, trial_sets, findings) | known, trial_sets, findings


def _row(whose: Source | Trials, trial_sets: Sequence[Trials], findings: Findings) -> Row:
    layout = trial_sets[0].layout if trial_sets else None
    return {
        "file": findings.file,
        "dataset": whose.dataset,
        "subject": whose.subject,
        "session": whose.session,
        "labels": None,
        "channels": list(layout.channels) if layout else [],
        "left_out": findings.left_out,
        "rate": round(layout.rate, 3) if layout else None,
        "seconds": None,
        "window": [round(layout.tmin, 4), round(layout.tmax, 4)] if layout else None,
        "unit": findings.unit or None,
        "markers": findings.markers,
        **_counts(trial_sets),
        "error": None,
    }


def _counts(trial_sets: Sequence[Trials]) -> Row:
    classes = _total(Counter(trials.labels[trials.usable].tolist()) for trials in trial_sets)
    return {
        "trials": sum(map(len, trial_sets)),
        "classes": {name: count for name, count in classes.items() if name != UNLABELLED},
        "problems": _total(
            Counter(trials.problems[~trials.usable].tolist()) for trials in trial_sets
        ),
    }


def _total(counts: Iterable[Mapping[str, int]]) -> dict[str, int]:
    total: Counter[str] = Counter()
    for count in counts:
        total.update(count)
    return dict(sorted(total.items()))


def signal_warnings(trials: Trials) -> list[str]:
    """Noisy channels, dependent channels and mains hum, none of which makes a trial unusable."""
    signal = trials.signal[np.flatnonzero(trials.usable)[:_MAX_EXAMINED]].astype(np.float64)
    if not typical_size(signal):
        return []
    warnings, layout = [], trials.layout
    signal -= signal.mean(axis=-1, keepdims=True)
    sizes = np.median(signal.std(axis=-1), axis=0)
    if noisy := [layout.channels[row] for row in np.flatnonzero(sizes > _NOISY * np.median(sizes))]:
        warnings.append(f"Over {_NOISY} times as large as the median channel: {listed(noisy)}.")
    samples = np.hstack(list(signal))
    variances = np.linalg.eigvalsh(samples @ samples.T)
    if variances[0] < 1e-9 * variances[-1] and samples.shape[1] > 2 * len(samples):
        warnings.append(
            "Its channels are not all independent, as after an average reference, ICA or "
            "interpolation. Alignment allows for that."
        )
    power = (np.abs(np.fft.rfft(signal * np.hanning(layout.n_samples))) ** 2).mean(axis=(0, 1))
    hertz = np.fft.rfftfreq(layout.n_samples, 1 / layout.rate)
    for mains in (50, 60):
        at, beside = power[np.abs(hertz - mains) < 1.5], power[np.abs(hertz - mains) < 9]
        if len(at) and at.max() > max(_HUM * np.median(beside), power.sum() / 100):
            warnings.append(f"Strong mains hum at {mains} Hz (see cleaning.notch).")
    return warnings


def _overall_warnings(
    sources: Sources, data: DataSettings, trial_sets: Sequence[Trials], markers: dict[str, int]
) -> list[str]:
    warnings = []
    try:
        find_sources(sources, data)
    except InputError as error:
        warnings.append(str(error))
    for name, wanted in (data.events or {}).items():
        if absent := [
            event
            for event in wanted
            if not any(match(event, marker) for marker in [*markers, name])
        ]:
            warnings.append(f"No marker fits {listed(absent)}, of class {name!r}.")
    classes: dict[str, set[str]] = {}
    for trials in trial_sets:
        classes.setdefault(trials.dataset, set()).update(_counts([trials])["classes"])
    people = {person: set(_counts(own)["classes"]) for person, own in by_person(trial_sets).items()}
    if data.target or all(len(own) < 2 for own in people.values()):
        return warnings  # numbers, or a label for each person
    for (dataset, subject), own in people.items():
        if lacking := sorted(classes[dataset] - own):
            warnings.append(f"Subject {subject} of {dataset} has no trial of {listed(lacking)}.")
    return warnings
