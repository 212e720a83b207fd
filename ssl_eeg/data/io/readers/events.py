"""Markers kept apart from a recording: BIDS's events.tsv, another table, annotations or labels."""

import re
from dataclasses import replace
from pathlib import Path, PureWindowsPath

import mne
import numpy as np

from ssl_eeg.data.findings import Findings
from ssl_eeg.data.io.contents import UNNAMED_EVENT, Contents, Marker
from ssl_eeg.data.io.delimited import Table, column_named, read_table
from ssl_eeg.data.io.markers import is_event, name_events, varied_types
from ssl_eeg.data.io.participants import SUBJECT_COLUMNS, index_subjects, rows_of_subject
from ssl_eeg.data.io.readers import MNE_ENDINGS
from ssl_eeg.data.io.readers.arrays import label_names, read_labels
from ssl_eeg.data.io.readers.bids import with_bids_events
from ssl_eeg.data.io.readers.mne_formats import acquisition_start, as_markers
from ssl_eeg.data.io.subjects import absolute, bids_root, stem, subject_of
from ssl_eeg.data.io.timing import parse_times, samples_at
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
_TIME = "time|seconds"
_TIMES = (_SECONDS, _MILLISECONDS, _SAMPLES, _CLOCK, _TIME)
_NAME = (
    r"trial[ _]?type",
    r"marker|labels?|class|event|condition|description|prediction|marker_value",
    r"(event|marker)[ _]?(type|name|value|code|id)|type|name|value|code|trigger|y",
    r"stim_type|target|identifier",
)
_KNOWN = re.compile("|".join(_TIMES + _NAME), re.I)
_FILE = r"file([ _]?name)?|recording"
_CHALLENGE_ID, _CHALLENGE_LABELS = r"id[ _]?feed[ _]?back", "TrainLabels.csv"
_ANNOTATION_ENDINGS = (".edf", ".bdf", ".vmrk", ".fif")
_ANNOTATION_START = re.compile(r"# MNE-Annotations|onset,duration,description.*\n\d{4}-\d\d-")
_YEAR = 365 * 86_400  # seconds
_HEADER = re.compile(r"y|labels?|class(es)?|targets?|markers?|events?|trial_type|condition|value")


def with_sidecars(
    contents: Contents, path: Path, data: DataSettings, findings: Findings
) -> Contents:
    """`contents` with the markers or labels that are kept apart from it."""
    contents = with_bids_events(contents, path, data, findings)
    if not (file := events_file_for(path, data)):
        return contents
    if not file.is_file():
        raise InputError(f"There is no events file {file}. Check --events-file.")
    metadata: dict[str, np.ndarray] = {}
    if (values := _bare_labels(file, contents, data, findings)) is not None:
        markers = _from_labels(contents, values, path, file, findings)
    elif _holds_annotations(file):
        markers = _from_annotations(contents, path, file)
    elif found := _from_table(contents, path, file, data, findings):
        markers, metadata = found
    else:
        return contents
    origin = file.name if data.events_file else "a file beside it"
    findings.remarks.append(f"The markers come from {origin}.")
    spans = [] if contents.is_cut else [own for own in contents.markers if not is_event(own.name)]
    padded = {
        name: np.r_[cells, np.zeros(len(spans), cells.dtype)] for name, cells in metadata.items()
    }
    kept = contents.metadata if contents.is_cut else {}  # that of the markers replaced goes too
    return replace(contents, markers=markers + spans, metadata={**kept, **padded})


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
    if night := re.fullmatch(r"(\w{7})\w-PSG\.edf", path.name):  # Sleep-EDF; the scorer comes last
        beside += sorted(path.parent.glob(f"{night[1]}?-Hypnogram.edf"))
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


def _from_table(
    contents: Contents, path: Path, file: Path, data: DataSettings, findings: Findings
) -> tuple[list[Marker], dict[str, np.ndarray]] | None:
    """The markers and their metadata, or None if the recording's own are to be kept."""
    is_emotiv = not data.events_file and file.name.endswith(EMOTIV_MARKERS)
    if is_emotiv and contents.markers and path.suffix.lower() == ".csv":
        return None  # the recording's reader has taken the names from it
    table = _read(file, data.target, may_be_empty=is_emotiv)
    findings.warnings += [f"{file.name}: {warning}" for warning in table.warnings]
    if not len(rows := _rows_for(path, table, contents, data)):
        if len(table):
            findings.warnings.append(f"{file} has no rows for it, so its own markers are used.")
        return None
    names = _names(table, data)
    if contents.is_cut or table.find(*_TIMES) is None:
        markers = _labelled(contents, names[rows], file)
    else:
        markers, rows = _timed(contents, table, rows, names, findings)
    metadata = _metadata(table, rows)
    if data.target and (target := table.column(data.target)) is not None:
        metadata.pop(table.names[target], None)
        metadata[data.target] = table.targets(target)[rows]
    return markers, metadata


def _from_labels(
    contents: Contents, values: np.ndarray, path: Path, file: Path, findings: Findings
) -> list[Marker]:
    """From a label for each trial or marker, or from MNE's array of events."""
    if not _is_mne_events(values):
        return _labelled(contents, label_names(values, findings), file)
    names = label_names(values[:, 2], findings)
    if contents.is_cut:
        return _labelled(contents, names, file)
    samples = values[:, 0].astype(int) - _acquisition_start(path)[1]
    return list(map(Marker, samples.tolist(), names.tolist()))


def _holds_annotations(file: Path) -> bool:
    is_binary = file.suffix.lower() in _ANNOTATION_ENDINGS
    return is_binary or bool(_ANNOTATION_START.match(read_text(file, head=256)))


def _from_annotations(contents: Contents, path: Path, file: Path) -> list[Marker]:
    """From a file that MNE saved or can read. Its onsets may count from a date of their own."""
    annotations = mne.read_annotations(file, sfreq=contents.rate)
    if contents.is_cut:
        return _labelled(contents, annotations.description, file)
    origin = annotations.orig_time.timestamp() if annotations.orig_time else 0.0
    date, first_sample = _acquisition_start(path)
    if file.suffix.lower() == ".vmrk":
        origin = date = 0.0
    elif origin < _YEAR and not first_sample:  # MNE dates undated ones from 1970
        date = 0.0
    elif origin < _YEAR or date is None:
        raise InputError(
            f"It and {file} are not both dated, so the onsets may count from another moment than "
            "its first sample. Give a table with the columns `onset` in seconds and `marker`."
        )
    return as_markers(annotations, contents.rate, first_sample + (date - origin) * contents.rate)


def _acquisition_start(path: Path) -> tuple[float | None, int]:
    return acquisition_start(path) if path.name.lower().endswith(MNE_ENDINGS) else (None, 0)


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
            f"{len(labels)} labels for it. Give one for each, or a table with the columns `onset` "
            "in seconds and `marker`."
        )
    pairs = zip(samples, labels, strict=True)
    return [Marker(sample, str(label) or UNNAMED_EVENT) for sample, label in pairs]


def _timed(
    contents: Contents, table: Table, rows: np.ndarray, names: np.ndarray, findings: Findings
) -> tuple[list[Marker], np.ndarray]:
    """The markers in order of time, and the row of each."""
    samples, lengths = _samples(table, rows, contents, findings), np.zeros(len(table))
    order = np.argsort(samples, kind="stable")
    rows, samples = rows[order], samples[order]
    for column in (table.find("session|ses"), table.find("run")):
        runs = table.texts(column)[rows] if column is not None else np.empty(0, str)
        runs = runs[runs != ""]
        if np.count_nonzero(runs[1:] != runs[:-1]) > 2 * len(set(runs)):
            raise InputError(
                f"{table.path} holds the times of several runs or sessions. Add a column `file` "
                "that names each row's recording."
            )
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
    if (value := table.find("value")) is None or value == named:
        return table.labels(named).astype(object)
    pairs = list(zip(table.labels(named).tolist(), table.labels(value).tolist(), strict=True))
    return np.array(name_events(pairs, varied_types(pairs), data.events), dtype=object)


def _rows_for(path: Path, table: Table, contents: Contents, data: DataSettings) -> np.ndarray:
    """One table may serve many recordings, if it says which file or subject each row is for."""
    own = stem(path).lower()
    if (identity := table.find(_CHALLENGE_ID)) is not None:
        ids = np.char.lower(table.texts(identity))
        rows = np.argsort(ids, kind="stable")
        return rows[np.char.startswith(ids[rows], own.removeprefix("data_") + "_fb")]
    if (which := table.find(_FILE)) is not None:
        files = [stem(PureWindowsPath(name)).lower() for name in table.texts(which)]
        return np.flatnonzero(np.array(files) == own)
    column = table.find(*SUBJECT_COLUMNS)
    names = [] if column is None else table.texts(column).tolist()
    if len(set(names) - {""}) < 2 or (contents.is_cut and len(names) == len(contents.signal)):
        return np.arange(len(table))
    whole = absolute(path)
    subject = subject_of(whole, whole, data.subject_pattern)[0] or stem(path)
    if not (own_rows := rows_of_subject(subject, index_subjects(names))):
        raise InputError(
            f"{table.path} holds several subjects, but not {subject}. Add a column `file`, or "
            "give --subject-pattern."
        )
    return np.array(own_rows)


def _metadata(table: Table, rows: np.ndarray) -> dict[str, np.ndarray]:
    """The other columns, as numbers where they all are."""
    metadata = {}
    for column, name in enumerate(table.names):
        if column == table.find(*SUBJECT_COLUMNS):
            if len(set(subjects := table.texts(column)[rows]) - {""}) > 1:
                metadata["subject"] = subjects
        elif name and not _KNOWN.fullmatch(name):
            cells = table.texts(column)[rows]
            try:
                numbers = np.where(cells == "", "nan", np.char.replace(cells, ",", "."))
                metadata[name] = numbers.astype(float)
            except ValueError:
                metadata[name] = cells
    return metadata


def _samples(table: Table, rows: np.ndarray, contents: Contents, findings: Findings) -> np.ndarray:
    patterns: tuple[str, ...] = _TIMES
    if table.path.name.endswith(EMOTIV_MARKERS):
        patterns = ("latency", *patterns)  # seconds from the start
    kind, column = next((kind, n) for kind in patterns if (n := table.find(kind)) is not None)
    rate, length = contents.rate, contents.signal.shape[1]
    if contents.clock is not None and ":" in table.texts(column)[rows[0]]:
        kind, moments = _CLOCK, parse_times(table.texts(column)[rows])[0]
    else:
        moments = table.numbers(column)[rows]
    if len(lacking := rows[~(np.abs(moments) < 1e13)]):
        raise table.fault(lacking[0], column, "is not a time")
    if kind == _SAMPLES and moments.max() < 1000 and (moments % 1).any():  # seconds, or `1,250`
        raise table.fault(rows[np.argmax(moments % 1 > 0)], column, "is not a whole number")
    seconds = moments / {_SAMPLES: rate, _MILLISECONDS: 1000}.get(kind, 1)
    if contents.clock is None or kind == _SAMPLES:
        samples = np.round(seconds * rate).astype(int)
    else:
        # The recording's own clock keeps time across dropped samples.
        start, end = contents.clock[[0, -1]]
        if start > 1e9 and start <= np.median(seconds) / 1000 <= end:
            seconds = seconds / 1000  # Unix milliseconds
        absolute = kind == _CLOCK or end - start < start <= np.median(seconds)
        if kind == _TIME and not absolute and 1 / rate < start <= seconds.min():
            absolute = seconds.max() > end - start
            findings.warnings.append(
                f"Its clock starts at {start:g} s, and the events' times were counted "
                f"{'on that clock' if absolute else 'from its first sample'}. To settle it, name "
                "their column `timestamp` or `onset`."
            )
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


def _bare_labels(
    file: Path, contents: Contents, data: DataSettings, findings: Findings
) -> np.ndarray | None:
    """The values in an array, or in a text file with one column or no header; else None."""
    if file.suffix.lower() in (".npy", ".npz", ".mat"):
        return read_labels(file)
    if file.name.lower().endswith(("-eve.fif", "_eve.fif")):
        return mne.read_events(file)
    if _holds_annotations(file):
        return None
    n_labels = len(_own_samples(contents))
    lines = [line.strip() for line in read_text(file).split("\n")]
    if data.target and column_named(lines[:1], data.target) == 0:
        return None  # a table whose one column is the target
    rows = [line for line in lines if line and not line.startswith("#")]
    if rows[:1] == [",0"]:  # pandas saved an unnamed column, with its index
        rows = [row.partition(",")[2] for row in rows[1:]]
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
