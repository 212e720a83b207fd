"""Markers and labels kept in a table beside the recording."""

import re
from dataclasses import replace
from pathlib import Path, PureWindowsPath

import numpy as np

from ssl_eeg.data.io.contents import UNNAMED_EVENT, Contents, Findings, Marker, listed
from ssl_eeg.data.io.markers import is_event
from ssl_eeg.data.io.readers.delimited import Table, read_table
from ssl_eeg.data.io.readers.timing import samples_at
from ssl_eeg.data.io.subjects import bids_root, stem
from ssl_eeg.errors import InputError
from ssl_eeg.settings.data import DataSettings

# Column names, the likeliest first.
_SECONDS = r"onset|(onset|time|latency)[ _]*[(\[]?(s|sec|seconds)[)\]]?"
_MILLISECONDS = r"(onset|time|latency)[ _]*[(\[]?ms[)\]]?"
_SAMPLES = r"(onset[ _]?)?samples?([ _]?(index|number))?"
_CLOCK = r"time[ _]?stamps?"
_TIMES = (_SECONDS, _MILLISECONDS, _SAMPLES, _CLOCK, "time|seconds")
_NAME = (
    r"trial[ _]?type",
    r"marker|label|class|event|condition|description|prediction",
    r"(event|marker)[ _]?(type|name|value|code|id)|type|name|value|code|trigger|y",
)
_KNOWN = re.compile("|".join(_TIMES + _NAME), re.I)
_FILE = r"file([ _]?name)?|recording"
_CHALLENGE_ID, _CHALLENGE_LABELS = r"id[ _]?feed[ _]?back", "TrainLabels.csv"


def events_file_for(path: Path, data: DataSettings) -> Path | None:
    """--events-file, or else the table named after the recording, as `run1_events.csv`."""
    if data.events_file:
        return Path(data.events_file).expanduser()
    if bids_root(path):  # mne-bids has read it
        return None
    beside = [
        path.with_name(f"{stem(path)}{joint}{word}{ending}")
        for joint in "_-."
        for word in ("events", "markers", "labels")
        for ending in (".tsv", ".csv")
    ]
    if re.fullmatch(r"data_s\d+_sess\d+\.csv", path.name, re.I):
        beside += [folder / _CHALLENGE_LABELS for folder in path.absolute().parents[:2]]
    return next((each for each in beside if each.is_file()), None)


def with_events_file(
    contents: Contents, path: Path, data: DataSettings, findings: Findings
) -> Contents:
    """`contents` with the markers of its events file, if it has one, in place of its own."""
    if not (file := events_file_for(path, data)):
        return contents
    if not file.is_file():
        raise InputError(f"There is no events file {file}. Check --events-file.")
    table = read_table(file, lambda row: any(map(_KNOWN.fullmatch, row)), as_text=True)
    names, rows = _names(table), _rows_for(path, table)
    if not len(rows):
        findings.warnings.append(f"{file} has no rows for it, so its own markers are used.")
        return contents
    origin = file.name if data.events_file else "a table beside it"
    findings.remarks.append(f"The markers come from {origin}.")
    lengths = np.zeros(len(table))
    if contents.is_cut or table.find(*_TIMES) is None:
        samples = _own_samples(contents, len(rows), file)
        names[names == ""] = UNNAMED_EVENT
    else:
        samples = _samples(table, rows, contents)
        order = np.argsort(samples, kind="stable")
        rows, samples = rows[order], samples[order]
        if (duration := table.find("duration")) is not None:
            lengths = np.nan_to_num(table.numbers(duration), posinf=0, neginf=0) * contents.rate
        if nameless := int((names[rows] == "").sum()):
            findings.warnings.append(f"{nameless} rows of {file} name no marker, and are no trial.")
    markers = [
        Marker(int(sample), names[row], round(lengths[row]))
        for sample, row in zip(samples, rows, strict=True)
    ]
    spoilt = [each for each in contents.markers if not is_event(each.name) and not contents.is_cut]
    metadata = dict(contents.metadata)
    for column, name in enumerate(table.names):
        if name and not _KNOWN.fullmatch(name) and name.lower() != "subject":
            cells = _typed(table.texts(column)[rows])
            metadata[name] = np.concatenate([cells, np.zeros(len(spoilt), cells.dtype)])
    return replace(contents, markers=markers + spoilt, metadata=metadata)


def _names(table: Table) -> np.ndarray:
    if (named := table.find(*_NAME)) is None:
        raise InputError(
            f"{table.path} has the columns {listed(table.names)}. It needs `marker` or "
            "`trial_type`, and for a continuous recording `onset` (seconds) or `sample`."
        )
    names, value = table.texts(named).astype(object), table.find("value")
    return names if value is None or value == named else _told_apart(names, table.texts(value))


def _rows_for(path: Path, table: Table) -> np.ndarray:
    """One table may serve many recordings, if it says which each row is for."""
    own = stem(path).lower()
    if (identity := table.find(_CHALLENGE_ID)) is not None:
        ids = np.char.lower(table.texts(identity))
        rows = np.argsort(ids, kind="stable")
        return rows[np.char.startswith(ids[rows], own.removeprefix("data_") + "_fb")]
    if (which := table.find(_FILE)) is not None:
        files = [stem(PureWindowsPath(each)).lower() for each in table.texts(which)]
        return np.flatnonzero(np.array(files) == own)
    return np.arange(len(table))


def _told_apart(kinds: np.ndarray, values: np.ndarray) -> np.ndarray:
    """`stimulus/1` and `stimulus/2` where one type has several values, as mne-bids names them."""
    varied = {kind for kind in set(kinds) if len(set(values[kinds == kind])) > 1 or not kind}
    pairs = zip(kinds, values, strict=True)
    return np.array([f"{k}/{v}".strip("/") if k in varied else k for k, v in pairs], dtype=object)


def _typed(cells: np.ndarray) -> np.ndarray:
    try:
        return np.where(cells == "", "nan", np.char.replace(cells, ",", ".")).astype(float)
    except ValueError:
        return cells


def _own_samples(contents: Contents, n_labels: int, file: Path) -> np.ndarray:
    """A table without times labels the recording's own trials or markers, in order."""
    samples = [each.sample for each in contents.markers if contents.is_cut or is_event(each.name)]
    if len(samples) != n_labels:
        raise InputError(
            f"It has {len(samples)} {'trials' if contents.is_cut else 'markers'}, but {file} has "
            f"{n_labels} labels for it. Give a row for each, or a column `onset` in seconds."
        )
    return np.array(samples)


def _samples(table: Table, rows: np.ndarray, contents: Contents) -> np.ndarray:
    kind, column = next((each, n) for each in _TIMES if (n := table.find(each)) is not None)
    moments, rate, length = table.numbers(column)[rows], contents.rate, contents.signal.shape[1]
    if len(lacking := rows[~(np.abs(moments) < 1e13)]):
        raise table.fault(lacking[0], column, "is not a time")
    seconds = moments / {_SAMPLES: rate, _MILLISECONDS: 1000}.get(kind, 1)
    if contents.clock is None or kind == _SAMPLES:
        samples = np.round(seconds * rate).astype(int)
    else:
        # The recording's own clock keeps time across dropped samples.
        start, end = contents.clock[[0, -1]]
        absolute = kind == _CLOCK or end - start < start <= np.median(seconds)
        samples = samples_at(seconds + (0 if absolute else start), contents.clock, rate)
    if np.mean((samples < 0) | (samples >= length)) > 0.5:
        raise InputError(
            f"Most times in {table.path} ({moments.min():g} to {moments.max():g}) lie outside its "
            f"{length / rate:.4g} s. Name the column `onset` for seconds from the start, "
            "`onset_ms` or `sample`."
        )
    return samples
