"""What some data holds and what looks wrong with it, as plain values. Reads a file at a time."""

import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ssl_eeg.data.consistency import mark_repeats
from ssl_eeg.data.io.contents import Findings, listed
from ssl_eeg.data.io.findings import gathered
from ssl_eeg.data.io.markers import match
from ssl_eeg.data.io.readers import read
from ssl_eeg.data.io.sources import Source, Sources, find_sources
from ssl_eeg.data.io.subjects import is_chosen
from ssl_eeg.data.io.units import typical_size
from ssl_eeg.data.loading import read_source
from ssl_eeg.data.preprocessing.pipeline import about, to_recordings
from ssl_eeg.data.trials import UNLABELLED, Trials, by_person
from ssl_eeg.errors import InputError
from ssl_eeg.settings.data import CleaningSettings, DataSettings

_SAMPLE_BYTES = 2 * 10**8  # of trials kept for pictures
_EXAMINED = 200  # trials of each recording
_NOISY, _HUM = 5, 30  # times the median channel's size; times the power beside the mains frequency
Row = dict[str, Any]


def survey(
    sources: Sources, data: DataSettings, cleaning: CleaningSettings
) -> tuple[dict[str, Any], list[Trials]]:
    """The report, and for pictures the recordings that fit in a little memory."""
    found = find_sources(sources, data, strict=False)
    rows, findings, outlines, sample = [], [], [], []
    errors: list[str] = []
    held = 0
    for source in found:
        for row, recordings, each in _rows(source, data, cleaning):
            rows.append(row)
            findings.append(each)
            errors += [row["error"]] if row["error"] else []
            for recording in recordings:
                each.warnings += _oddities(recording)
                outlines.append(replace(recording, signal=np.empty((len(recording), 0, 0))))
                sample += [recording] * (held < _SAMPLE_BYTES)
                held += recording.signal.nbytes
    findings += mark_repeats(outlines)[1] if outlines else []
    messages = gathered(findings)
    told = {
        wanted: [
            f"{listed(files, 1)}: {text}"
            for (level, text), files in messages.items()
            if level == wanted
        ]
        for wanted in (logging.WARNING, logging.INFO)
    }
    markers = _total(row["markers"] for row in rows)
    report = {
        "kind": "store" if all(each.is_store for each in found) else "recordings",
        "subjects": [
            {
                "dataset": dataset,
                "subject": subject,
                "sessions": list(dict.fromkeys(r.session for r in own)),
            }
            | _counts(own)
            for (dataset, subject), own in by_person(outlines).items()
        ],
        "channels": list(dict.fromkeys(name for row in rows for name in row["channels"])),
        "left_out": {name: why for row in rows for name, why in row["left_out"].items()},
        "rates": sorted({row["rate"] for row in rows if row["rate"]}),
        "units": sorted({row["unit"] for row in rows if row["unit"]}),
        "markers": markers,
        **_counts(outlines),
        "errors": errors,
        "warnings": _about_the_whole(sources, data, outlines, markers) + told[logging.WARNING],
        "notes": told[logging.INFO],
        "files": rows,
    }
    return report, sample


def _rows(
    source: Source, data: DataSettings, cleaning: CleaningSettings
) -> Iterator[tuple[Row, list[Trials], Findings]]:
    """A row for each file, with whatever could be learnt before any error."""
    if source.is_store or isinstance(source.item, Trials):
        for recordings, findings in read_source(source, data, cleaning, "pretrain"):
            if chosen := [each for each in recordings if is_chosen(each.subject, data.subjects)]:
                yield _row(chosen[0], chosen, findings), chosen, findings
        return
    findings, recordings = Findings(source.file), []
    learnt: Row = {}
    try:
        for contents in read(source, data, findings):
            learnt = {"rate": round(contents.rate, 3), "labels": list(contents.names)}
            if not contents.is_cut:
                learnt["seconds"] = round(contents.signal.shape[1] / contents.rate, 3)
            recordings += to_recordings(contents, source, data, cleaning, "pretrain", findings)
        if not recordings:
            findings.warnings.append("No trial: no marker fits, or it is shorter than a window.")
    except InputError as error:
        learnt["error"] = about(source, error)
    yield _row(source, recordings, findings) | learnt, recordings, findings


def _row(whose: Source | Trials, recordings: Sequence[Trials], findings: Findings) -> Row:
    layout = recordings[0].layout if recordings else None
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
        **_counts(recordings),
        "error": None,
    }


def _counts(recordings: Sequence[Trials]) -> Row:
    classes = _total(Counter(each.labels[each.usable].tolist()) for each in recordings)
    return {
        "trials": sum(map(len, recordings)),
        "classes": {name: count for name, count in classes.items() if name != UNLABELLED},
        "problems": _total(Counter(each.problems[~each.usable].tolist()) for each in recordings),
    }


def _total(counts: Any) -> dict[str, int]:
    total: Counter[str] = Counter()
    for each in counts:
        total.update(each)
    return dict(sorted(total.items()))


def _oddities(recording: Trials) -> list[str]:
    """What `load` lets pass, but the user may want to know."""
    trials = recording.signal[np.flatnonzero(recording.usable)[:_EXAMINED]].astype(np.float64)
    if not typical_size(trials):
        return []
    oddities, layout = [], recording.layout
    trials -= trials.mean(axis=-1, keepdims=True)
    sizes = np.median(trials.std(axis=-1), axis=0)
    if noisy := [layout.channels[row] for row in np.flatnonzero(sizes > _NOISY * np.median(sizes))]:
        oddities.append(f"Over {_NOISY} times as large as the median channel: {listed(noisy)}.")
    samples = np.hstack(list(trials))
    variances = np.linalg.eigvalsh(samples @ samples.T)
    if variances[0] < 1e-9 * variances[-1] and samples.shape[1] > 2 * len(samples):
        oddities.append(
            "Its channels are not all independent, as after an average reference, ICA or "
            "interpolation. Alignment allows for that."
        )
    power = (np.abs(np.fft.rfft(trials * np.hanning(layout.n_samples))) ** 2).mean(axis=(0, 1))
    hertz = np.fft.rfftfreq(layout.n_samples, 1 / layout.rate)
    for mains in (50, 60):
        at, beside = power[np.abs(hertz - mains) < 1.5], power[np.abs(hertz - mains) < 9]
        if len(at) and at.max() > max(_HUM * np.median(beside), power.sum() / 100):
            oddities.append(f"Strong mains hum at {mains} Hz (see cleaning.notch).")
    return oddities


def _about_the_whole(
    sources: Sources, data: DataSettings, recordings: Sequence[Trials], markers: dict[str, int]
) -> list[str]:
    warnings = []
    try:
        find_sources(sources, data)
    except InputError as error:
        warnings.append(str(error))
    for name, wanted in (data.events or {}).items():
        if absent := [
            each for each in wanted if not any(match(each, one) for one in [*markers, name])
        ]:
            warnings.append(f"No marker fits {listed(absent)}, of class {name!r}.")
    classes: dict[str, set[str]] = {}
    for recording in recordings:
        classes.setdefault(recording.dataset, set()).update(_counts([recording])["classes"])
    for (dataset, subject), own in by_person(recordings).items():
        if lacking := sorted(classes[dataset] - set(_counts(own)["classes"])):
            warnings.append(f"Subject {subject} of {dataset} has no trial of {listed(lacking)}.")
    return warnings
