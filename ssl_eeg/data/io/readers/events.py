"""Markers kept apart from a recording: BIDS's events.tsv, another table, or bare labels."""

import re
from dataclasses import replace
from pathlib import Path, PureWindowsPath

import mne
import numpy as np

from ssl_eeg.data.findings import Findings
from ssl_eeg.data.io.contents import UNNAMED_EVENT, Contents, Marker
from ssl_eeg.data.io.delimited import Table, column_named, read_table
from ssl_eeg.data.io.markers import better_name, is_event
from ssl_eeg.data.io.readers.arrays import label_names, read_labels
from ssl_eeg.data.io.readers.bids import with_bids_events
from ssl_eeg.data.io.subjects import bids_root, stem
from ssl_eeg.data.io.timing import samples_at
from ssl_eeg.errors import InputError
from ssl_eeg.settings.data import DataSettings
from ssl_eeg.text import listed, read_text

EMOTIV_MARKERS = "_intervalMarker.csv"

# Column names, the likeliest first.
_SECONDS = r"onset|(onset|time|latency)[ _]*[(\[]?(s|sec|seconds)[)\]]?"
_MILLISECONDS = r"(onset|time|latency)[ _]*[(\[]?ms[)\]]?"
_SAMPLES = r"(onset[ _]?)?samples?([ _]?(index|number))?"
_DURATION = r"duration([ _]*[(\[]?(s|sec|seconds)[)\]]?)?"
_CLOCK = r"time[ _]?stamps?"
_TIMES = (_SECONDS, _MILLISECONDS, _SAMPLES, _CLOCK, "time|seconds")
_NAME = (
    r"trial[ _]?type",
    r"marker|labels?|class|event|condition|description|prediction|marker_value",
    r"(event|marker)[ _]?(type|name|value|code|id)|type|name|value|code|trigger|y",
    r"stim_type|target|identifier",
)
_KNOWN = re.compile("|".join(_TIMES + _NAME), re.I)
_FILE = r"file([ _]?name)?|recording"
_CHALLENGE_ID, _CHALLENGE_LABELS = r"id[ _]?feed[ _]?back", "TrainLabels.csv"
_HEADER = re.compile(r"y|labels?|class(es)?|targets?|markers?|events?|trial_type|condition|value")


def with_sidecars(
    contents: Contents, path: Path, data: DataSettings, findings: Findings
) -> Contents:
    """`contents` with the markers or labels that are kept apart from it."""
    contents = with_bids_events(contents, path, data, findings)
    file = events_file_for(path, data)
    if file is None or not file.is_file():
        return _with_table(contents, path, data, findings)
    own = [marker for marker in contents.markers if contents.is_cut or is_event(marker.name)]
    is_array = file.suffix.lower() in (".npy", ".npz", ".mat")
    if is_array:
        values: np.ndarray | None = read_labels(file)
    elif data.target and column_named(read_text(file).split("\n")[:1], data.target) == 0:
        values = None  # a table whose one column is the target
    else:
        values = _bare_values(file, len(own), findings)
    if values is None:
        return _with_table(contents, path, data, findings)
    origin = file.name if data.events_file else "a table beside it"
    findings.remarks.append(f"The labels come from {origin}.")
    samples = [marker.sample for marker in own]
    if _is_mne_events(values):
        if not contents.is_cut:
            samples = (values[:, 0].astype(int) - _first_sample(path)).tolist()
        values = values[:, 2]
    names = label_names(values, findings)
    if len(names) != len(samples):
        raise InputError(
            f"It has {len(own)} {'trials' if contents.is_cut else 'markers'}, but {file} has "
            f"{len(names)} labels. Give one for each, or a table with the columns `onset` in "
            "seconds and `marker`."
        )
    markers = [
        Marker(sample, name or UNNAMED_EVENT)
        for sample, name in zip(samples, names.tolist(), strict=True)
    ]
    spans = [] if contents.is_cut else [m for m in contents.markers if not is_event(m.name)]
    return replace(contents, markers=markers + spans)


def events_file_for(path: Path, data: DataSettings) -> Path | None:
    """--events-file, or else the table named after the recording, as `run1_events.csv`."""
    if data.events_file:
        return Path(data.events_file).expanduser()
    if bids_root(path):  # its events.tsv is read with its other sidecars
        return None
    beside = [
        path.with_name(f"{stem(path)}{joint}{word}{ending}")
        for joint in "_-."
        for word in ("events", "markers", "labels")
        for ending in (".tsv", ".csv")
    ]
    if re.fullmatch(r"data_s\d+_sess\d+\.csv", path.name, re.I):
        beside += [folder / _CHALLENGE_LABELS for folder in path.absolute().parents[:2]]
    return next((file for file in beside if file.is_file()), _emotiv_file(path))


def _emotiv_file(path: Path) -> Path | None:
    """`a_intervalMarker.csv` for `a.csv`, and for `a.md.pm.csv`, which has further streams."""
    file = path.with_name(re.sub(r"(\.[a-z]{2})*\.\w+$", "", path.name) + EMOTIV_MARKERS)
    return file if file.is_file() else None


def emotiv_marker_names(path: Path) -> dict[float, str]:
    """The value of each of a recording's markers, by its number."""
    if file := _emotiv_file(path):
        table = _read(file, may_be_empty=True)
        ids, values = table.find("marker_id"), table.find("marker_value")
        if ids is not None and values is not None:
            return dict(zip(table.numbers(ids).tolist(), table.texts(values).tolist(), strict=True))
    return {}


def _with_table(contents: Contents, path: Path, data: DataSettings, findings: Findings) -> Contents:
    """`contents` with the markers of its events file, if it has one, in place of its own."""
    if not (file := events_file_for(path, data)):
        return contents
    if not file.is_file():
        raise InputError(f"There is no events file {file}. Check --events-file.")
    is_emotiv = not data.events_file and file.name.endswith(EMOTIV_MARKERS)
    if is_emotiv and contents.markers and path.suffix.lower() == ".csv":
        return contents  # the recording's reader has taken the names from it
    table = _read(file, data.target, may_be_empty=is_emotiv)
    findings.warnings += [f"{file.name}: {warning}" for warning in table.warnings]
    if not len(rows := _rows_for(path, table)):
        if len(table):
            findings.warnings.append(f"{file} has no rows for it, so its own markers are used.")
        return contents
    markers, rows = _from_table(contents, table, rows, _names(table, data), findings)
    metadata = _metadata(table, rows)
    if data.target and (target := table.column(data.target)) is not None:
        metadata.pop(table.names[target], None)
        metadata[data.target] = table.targets(target)[rows]
    origin = file.name if data.events_file else "a table beside it"
    findings.remarks.append(f"The markers come from {origin}.")
    spans = [] if contents.is_cut else [own for own in contents.markers if not is_event(own.name)]
    padded = {
        name: np.r_[cells, np.zeros(len(spans), cells.dtype)] for name, cells in metadata.items()
    }
    return replace(contents, markers=markers + spans, metadata={**contents.metadata, **padded})


def _read(file: Path, target: str | None = None, *, may_be_empty: bool = False) -> Table:
    def is_header(row: list[str]) -> bool:
        return any(map(_KNOWN.fullmatch, row)) or column_named(row, target or "") is not None

    return read_table(file, is_header, as_text=True, may_be_empty=may_be_empty)


def _own_samples(contents: Contents) -> list[int]:
    return [own.sample for own in contents.markers if contents.is_cut or is_event(own.name)]


def _labelled(contents: Contents, labels: np.ndarray, file: Path) -> list[Marker]:
    """A file without times labels the recording's own trials or markers, in order."""
    samples = _own_samples(contents)
    if len(samples) != len(labels):
        raise InputError(
            f"It has {len(samples)} {'trials' if contents.is_cut else 'markers'}, but {file} has "
            f"{len(labels)} labels for it. Give a row for each, or a column `onset` in seconds."
        )
    pairs = zip(samples, labels, strict=True)
    return [Marker(sample, str(label) or UNNAMED_EVENT) for sample, label in pairs]


def _from_table(
    contents: Contents,
    table: Table,
    rows: np.ndarray,
    names: np.ndarray,
    findings: Findings,
) -> tuple[list[Marker], np.ndarray]:
    """The markers in order of time, and the row of each."""
    if contents.is_cut or table.find(*_TIMES) is None:
        return _labelled(contents, names[rows], table.path), rows
    samples, lengths = _samples(table, rows, contents), np.zeros(len(table))
    order = np.argsort(samples, kind="stable")
    rows, samples = rows[order], samples[order]
    if (duration := table.find(_DURATION)) is not None:
        lengths = np.nan_to_num(table.numbers(duration), posinf=0, neginf=0) * contents.rate
    if nameless := int((names[rows] == "").sum()):
        findings.warnings.append(
            f"{nameless} rows of {table.path} name no marker, and are no trial."
        )
    pairs = zip(samples, rows, strict=True)
    return [Marker(int(sample), names[row], round(lengths[row])) for sample, row in pairs], rows


def _names(table: Table, data: DataSettings) -> np.ndarray:
    """(row,) each marker: `stimulus/1` where one type has several values, as mne-bids names it."""
    if (named := table.find(*_NAME)) is None:
        if data.target and table.column(data.target) is not None:
            return np.full(len(table), UNNAMED_EVENT, dtype=object)
        raise InputError(
            f"{table.path} has the columns {listed(table.names)}. It needs `marker` or "
            "`trial_type`, and for a continuous recording `onset` (seconds) or `sample`."
        )
    pairs = _types_and_values(table)
    if not pairs:
        return table.labels(named).astype(object)
    varied = _varied(set(pairs))
    names = {}
    for kind, value in set(pairs):
        full = f"{kind}/{value}".strip("/")
        names[kind, value] = (
            full if kind in varied or not kind else better_name(kind, full, data.events)
        )
    return np.array([names[pair] for pair in pairs], dtype=object)


def _types_and_values(table: Table) -> list[tuple[str, str]]:
    named, value = table.find(*_NAME), table.find("value")
    if named is None or value is None or named == value:
        return []
    return list(zip(table.labels(named).tolist(), table.labels(value).tolist(), strict=True))


def _varied(pairs: set[tuple[str, str]]) -> set[str]:
    kinds = [kind for kind, _ in pairs]
    return {kind for kind in kinds if kinds.count(kind) > 1}


def _rows_for(path: Path, table: Table) -> np.ndarray:
    """One table may serve many recordings, if it says which each row is for."""
    own = stem(path).lower()
    if (identity := table.find(_CHALLENGE_ID)) is not None:
        ids = np.char.lower(table.texts(identity))
        rows = np.argsort(ids, kind="stable")
        return rows[np.char.startswith(ids[rows], own.removeprefix("data_") + "_fb")]
    if (which := table.find(_FILE)) is not None:
        files = [stem(PureWindowsPath(name)).lower() for name in table.texts(which)]
        return np.flatnonzero(np.array(files) == own)
    return np.arange(len(table))


def _metadata(table: Table, rows: np.ndarray) -> dict[str, np.ndarray]:
    """The other columns, as numbers where they all are."""
    metadata = {}
    for column, name in enumerate(table.names):
        if name and not _KNOWN.fullmatch(name) and name.lower() != "subject" and len(rows):
            cells = table.texts(column)[rows]
            try:
                numbers = np.where(cells == "", "nan", np.char.replace(cells, ",", "."))
                metadata[name] = numbers.astype(float)
            except ValueError:
                metadata[name] = cells
    return metadata


def _samples(table: Table, rows: np.ndarray, contents: Contents) -> np.ndarray:
    patterns: tuple[str, ...] = _TIMES
    if table.path.name.endswith(EMOTIV_MARKERS):
        patterns = ("latency", *patterns)  # seconds from the start
    kind, column = next((kind, n) for kind in patterns if (n := table.find(kind)) is not None)
    moments, rate, length = table.numbers(column)[rows], contents.rate, contents.signal.shape[1]
    if len(lacking := rows[~(np.abs(moments) < 1e13)]):
        raise table.fault(lacking[0], column, "is not a time")
    seconds = moments / {_SAMPLES: rate, _MILLISECONDS: 1000}.get(kind, 1)
    if contents.clock is None or kind == _SAMPLES:
        samples = np.round(seconds * rate).astype(int)
    else:
        # The recording's own clock keeps time across dropped samples.
        start, end = contents.clock[[0, -1]]
        if start > 1e9 and start <= np.median(seconds) / 1000 <= end:
            seconds = seconds / 1000  # Unix milliseconds
        absolute = kind == _CLOCK or end - start < start <= np.median(seconds)
        samples = samples_at(seconds + (0 if absolute else start), contents.clock, rate)
    if np.mean((samples < 0) | (samples >= length)) > 0.5:
        raise InputError(
            f"Most times in {table.path} ({moments.min():g} to {moments.max():g}) lie outside its "
            f"{length / rate:.4g} s. Name the column `onset` for seconds from the start, "
            "`onset_ms` or `sample`."
        )
    return samples


def _is_mne_events(values: np.ndarray) -> bool:
    """Whether the rows are MNE's (sample, previous value, code), in time order."""
    if (
        values.ndim != 2
        or values.shape[1] != 3
        or len(values) < 2
        or values.dtype.kind not in "iuf"
    ):
        return False
    return bool((values % 1 == 0).all() and (np.diff(values[:, 0].astype(int)) > 0).all())


def _first_sample(path: Path) -> int:
    """MNE's events count from the start of the acquisition, which only FIF files record."""
    if not path.name.lower().endswith((".fif", ".fif.gz")):
        return 0
    return int(mne.io.read_raw_fif(path, verbose="error").first_samp)


def _bare_values(file: Path, n_labels: int, findings: Findings) -> np.ndarray | None:
    """The labels in a text file with one column or no header, or None for any other table."""
    lines = [line.strip() for line in read_text(file).split("\n")]
    rows = [line for line in lines if line and not line.startswith("#")]
    try:
        numbers = np.array([re.split(r"[\s,;]+", row.rstrip(",;")) for row in rows], dtype=float)
    except ValueError:
        numbers = None
    if numbers is not None and numbers.size:
        # pandas heads an unnamed column with 0.
        if numbers.shape != (n_labels + 1, 1) or rows[0] != "0":
            return numbers
        findings.warnings.append(f"The first line of {file.name}, 0, was taken for a header.")
        return numbers[1:]
    if not rows or any(re.search(r"[,;\t|]", row) for row in rows):
        return None
    labels = [row.strip('"') for row in rows]
    is_unique = labels[0] not in labels[1:]
    if is_unique and _HEADER.fullmatch(labels[0].lower()) and len(labels) != n_labels + 1:
        return None
    if is_unique and len(labels) == n_labels + 1 and not re.fullmatch(r"[-\d.]+", labels[0]):
        findings.remarks.append(f"{labels[0]!r} was taken for the header of the labels.")
        labels = labels[1:]
    elif len(labels) != n_labels:
        return None  # perhaps columns that spaces separate
    return np.array(labels)
