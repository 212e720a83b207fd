"""Markers kept apart from a recording: BIDS's events.tsv, another table, annotations or labels."""

import re
from dataclasses import replace
from pathlib import Path, PureWindowsPath

import mne
import numpy as np

from ssl_eeg.data.findings import Findings
from ssl_eeg.data.io.contents import UNNAMED_EVENT, Contents, Marker, Span
from ssl_eeg.data.io.delimited import Table, column_named, read_table
from ssl_eeg.data.io.markers import is_event, name_events, varied_types
from ssl_eeg.data.io.participants import SUBJECT_COLUMNS, index_subjects, rows_of_subject
from ssl_eeg.data.io.readers import MNE_ENDINGS, scoring
from ssl_eeg.data.io.readers.arrays import label_names
from ssl_eeg.data.io.readers.bids import with_bids_events
from ssl_eeg.data.io.readers.event_files import STEM, emotiv_file, events_files_for
from ssl_eeg.data.io.readers.event_times import (
    EMOTIV_MARKERS,
    ONSETS,
    check_for_unknown_times,
    event_samples,
    span_samples,
)
from ssl_eeg.data.io.readers.label_lists import bare_labels, labelled
from ssl_eeg.data.io.readers.mne_formats import acquisition_start, as_markers
from ssl_eeg.data.io.subjects import absolute, stem, subject_of
from ssl_eeg.errors import InputError
from ssl_eeg.settings.data import DataSettings
from ssl_eeg.text import listed, read_text

# Column names, the likeliest first.
_NAME = (
    r"trial[ _]?type",
    r"marker|labels?|class|event|condition|description|prediction|marker_value",
    r"(event|marker)[ _]?(type|name|value|code|id)|type|name|value|code|trigger|y",
    r"stim_type|target|identifier",
    r"(sleep[ _.-]?)?stages?|hypnogram|annotations?|event[ _]?concept",
)
_KNOWN = re.compile("|".join(ONSETS + _NAME), re.I)
_NOT_METADATA = re.compile("|".join(ONSETS[:-2] + _NAME[:-1]), re.I)
_FILE = r"file([ _]?name)?|recording"
_PAGE = r"(epoch|page)([ _]?(number|no\.?|index|#))?"
_CHALLENGE_ID = r"id[ _]?feed[ _]?back"
_ANNOTATION_START = re.compile(r"# MNE-Annotations|onset,duration,description.*\n\d{4}-\d\d-")
_YEAR = 365 * 86_400  # seconds


def with_sidecars(
    contents: Contents, path: Path, data: DataSettings, findings: Findings
) -> Contents:
    """`contents` with the markers or labels that are kept apart from it."""
    contents = with_bids_events(contents, path, data, findings)
    files = events_files_for(path, data)
    if data.events_file and len(files) != 1:
        named = data.events_file.replace(STEM, stem(path))
        raise InputError(
            f"Several events files fit {named}: {listed(list(map(str, files)), 3)}. Name one."
            if files
            else f"There is no events file {named}. Check --events-file."
        )
    if not files:
        return contents
    file = files[0]
    metadata: dict[str, np.ndarray] = {}
    if (scored := scoring.read_spans(file, path, contents, findings)) is not None:
        markers = _from_spans(contents, scored, file, data, findings)
    elif _holds_annotations(file):
        markers = _from_annotations(contents, path, file, data, findings)
    elif (values := bare_labels(file, contents, data, findings)) is not None:
        markers = _from_labels(contents, values, path, file, data, findings)
    elif found := _from_table(contents, path, file, data, findings):
        markers, metadata = found
    else:
        return contents
    if data.window and not contents.is_cut:
        markers = _as_pages(markers, round(data.window * contents.rate), findings)
        _check_overlap(markers, contents, findings)
    origin = Path(data.events_file).name if data.events_file else "a file beside it"
    findings.remarks.append(f"The markers come from {origin}.")
    spans = [] if contents.is_cut else [own for own in contents.markers if not is_event(own.name)]
    padded = {
        name: np.r_[cells, np.zeros(len(spans), cells.dtype)] for name, cells in metadata.items()
    }
    kept = contents.metadata if contents.is_cut else {}  # that of the markers replaced goes too
    return replace(contents, markers=markers + spans, metadata={**kept, **padded})


def describes_several(file: Path, data: DataSettings) -> bool:
    """Whether an events file says which recording or subject each of its events is for."""
    try:
        if scoring.is_summary(file):
            return True
        table = _read(file, data.target, may_be_empty=True)
    except InputError:  # it is no table
        return False
    column = table.find(*SUBJECT_COLUMNS)
    has_subjects = column is not None and len(set(table.texts(column))) > 1
    return has_subjects or table.find(_FILE, _CHALLENGE_ID) is not None


def _as_pages(markers: list[Marker], n_samples: int, findings: Findings) -> list[Marker]:
    """Markers without durations that follow each other at a window's distance are its pages."""
    steps = np.diff(np.unique([marker.sample for marker in markers]))
    if any(m.length for m in markers) or not len(steps) or abs(np.median(steps) - n_samples) > 1:
        return markers
    findings.remarks.append("Its events have no duration, and were taken to last a window each.")
    return [replace(marker, length=n_samples) for marker in markers]


def _check_overlap(markers: list[Marker], contents: Contents, findings: Findings) -> None:
    length = contents.signal.shape[1]
    if sum(marker.sample >= length for marker in markers) > len(markers) / 2:
        findings.warnings.append(
            "Most of its events lie past its end. Is it cut short, are they another recording's, "
            "or are their times in another unit than seconds?"
        )
    elif len(markers) > 4 and max(marker.sample for marker in markers) < length / 500:
        findings.warnings.append(
            "All its events begin in its first moments. Check the unit of their times, and "
            "remove any separators of thousands."
        )


def _from_spans(
    contents: Contents, spans: list[Span], file: Path, data: DataSettings, findings: Findings
) -> list[Marker]:
    spans = sorted(spans, key=lambda span: span.onset)
    names = [span.text for span in spans]
    if contents.is_cut:
        return labelled(contents, np.array(names), file, data, findings)
    onsets, durations = np.reshape([span[:2] for span in spans], (-1, 2)).T
    samples, lengths = span_samples(onsets, durations, contents)
    return list(map(Marker, samples.tolist(), names, lengths.tolist()))


def emotiv_marker_names(path: Path) -> dict[float, str]:
    """The value of each of a recording's markers, by its number."""
    if file := emotiv_file(path):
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
    table = _read(file, data.target, may_be_empty=is_emotiv or bool(data.unmarked))
    findings.warnings += [f"{file.name}: {warning}" for warning in table.warnings]
    if not len(rows := _rows_for(path, table, contents, data)):
        if data.unmarked and (table.has_header and table.find(*ONSETS) is not None):
            findings.remarks.append("No event is listed for it, so all of it is unmarked.")
            return [], {}
        if len(table):
            findings.warnings.append(f"{file} has no rows for it, so its own markers are used.")
        return None
    names = _names(table, data)
    if contents.is_cut or table.find(*ONSETS) is None:
        pages = table.find(_PAGE) if data.window and not contents.is_cut else None
        numbers = None if pages is None else table.numbers(pages)[rows]
        markers = labelled(contents, names[rows], file, data, findings, numbers)
        if not contents.is_cut:
            check_for_unknown_times(table, rows, findings)
    else:
        markers, rows = _timed(contents, table, rows, names, data, findings)
    metadata = _metadata(table, rows)
    if data.target and (target := table.column(data.target)) is not None:
        metadata.pop(table.names[target], None)
        metadata[data.target] = table.targets(target)[rows]
    return markers, metadata


def _from_labels(
    contents: Contents,
    values: np.ndarray,
    path: Path,
    file: Path,
    data: DataSettings,
    findings: Findings,
) -> list[Marker]:
    """From a label for each trial or marker, or from MNE's array of events."""
    if not _is_mne_events(values):
        return labelled(contents, label_names(values, findings), file, data, findings)
    names = label_names(values[:, 2], findings)
    if contents.is_cut:
        return labelled(contents, names, file, data, findings)
    samples = values[:, 0].astype(int) - _acquisition_start(path)[1]
    return list(map(Marker, samples.tolist(), names.tolist()))


def _holds_annotations(file: Path) -> bool:
    if file.suffix.lower() in (".npy", ".npz", ".mat") or re.search(r"[-_]eve\.fif$", file.name):
        return False
    is_binary = file.suffix.lower() in (".vmrk", ".fif")
    return is_binary or bool(_ANNOTATION_START.match(read_text(file, head=256)))


def _from_annotations(
    contents: Contents, path: Path, file: Path, data: DataSettings, findings: Findings
) -> list[Marker]:
    """From a file that MNE saved or can read. Its onsets may count from a date of their own."""
    annotations = mne.read_annotations(file, sfreq=contents.rate)
    if contents.is_cut:
        return labelled(contents, annotations.description, file, data, findings)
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


def _timed(
    contents: Contents,
    table: Table,
    rows: np.ndarray,
    names: np.ndarray,
    data: DataSettings,
    findings: Findings,
) -> tuple[list[Marker], np.ndarray]:
    """The markers in order of time, and the row of each."""
    samples, lengths = event_samples(table, rows, contents, data, findings)
    order = np.argsort(samples, kind="stable")
    rows, samples, lengths = rows[order], samples[order], lengths[order]
    for column in (table.find("session|ses"), table.find("run")):
        runs = table.texts(column)[rows] if column is not None else np.empty(0, str)
        runs = runs[runs != ""]
        if np.count_nonzero(runs[1:] != runs[:-1]) > 2 * len(set(runs)):
            raise InputError(
                f"{table.path} holds the times of several runs or sessions. Add a column `file` "
                "that names each row's recording."
            )
    own = [marker.sample for marker in contents.markers if is_event(marker.name)]
    is_log = len(own) == len(rows) and table.find(*ONSETS[:-2]) is None and not data.window
    if is_log and np.abs(np.sort(own) - samples).max() > contents.rate / 20:
        findings.warnings.append(
            f"The times in {table.path.name} were used, though it has as many markers of its own "
            "at other times. If the rows only label those, remove the column of times."
        )
    if nameless := int((names[rows] == "").sum()):
        findings.warnings.append(
            f"{nameless} rows of {table.path} name no marker, and are no trial."
        )
    return list(map(Marker, samples.tolist(), names[rows], lengths.tolist())), rows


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
    subject = contents.subject or subject_of(whole, whole, data.subject_pattern)[0] or stem(path)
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
        elif name and column != table.find(*_NAME) and not _NOT_METADATA.fullmatch(name):
            cells = table.texts(column)[rows]
            try:
                numbers = np.where(cells == "", "nan", np.char.replace(cells, ",", "."))
                metadata[name] = numbers.astype(float)
            except ValueError:
                metadata[name] = cells
    return metadata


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
