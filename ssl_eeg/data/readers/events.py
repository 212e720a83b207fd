"""Markers and labels kept in a table beside the recording."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ssl_eeg.data.contents import UNNAMED_EVENT, Contents, Findings, Marker, listed
from ssl_eeg.data.identity import bids_root, stem
from ssl_eeg.data.markers import is_event
from ssl_eeg.data.readers.timing import samples_at
from ssl_eeg.errors import InputError
from ssl_eeg.settings.data import DataSettings

# For each role, its possible column names, the likeliest first.
_SECONDS = (r"onset", r"(onset|time|latency)[ _]*[(\[]?(s|sec|seconds)[)\]]?", r"time|seconds")
_MILLISECONDS = (r"(onset|time|latency)[ _]*[(\[]?ms[)\]]?",)
_SAMPLES = (r"(onset[ _]?)?samples?([ _]?(index|number))?",)
_CLOCK = (r"time[ _]?stamps?",)
_NAME = (r"trial[ _]?type", r"marker|label|class|event|condition|description|prediction")
_NAME += (r"(event|marker)[ _]?(type|name|value|code|id)|type|name|value|code|trigger|y",)
_FILE = (r"file([ _]?name)?|recording",)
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
    from ssl_eeg.data.readers.delimited import read_table

    if not file.is_file():
        raise InputError(f"There is no events file {file}. Check --events-file.")
    known = "|".join(_SECONDS + _MILLISECONDS + _SAMPLES + _CLOCK + _NAME)
    table = read_table(
        file, lambda row: any(re.fullmatch(known, c, re.I) for c in row), as_text=True
    )

    def column(patterns: tuple[str, ...]) -> int | None:
        return next((found for each in patterns if (found := table.find(each)) is not None), None)

    if (named := column(_NAME)) is None:
        raise InputError(
            f"{file} has the columns {listed(table.names)}. It needs `marker` or `trial_type`, "
            "and for a continuous recording `onset` (seconds) or `sample`."
        )
    names, rows = table.texts(named).astype(object), np.arange(len(table))
    if (value := table.find("value")) not in (None, named):
        names = _told_apart(names, table.texts(int(value or 0)))
    if (identity := table.find(_CHALLENGE_ID)) is not None:
        own = stem(path).lower().removeprefix("data_") + "_fb"
        ids = np.char.lower(table.texts(identity))
        rows = np.argsort(ids, kind="stable")
        rows = rows[np.char.startswith(ids[rows], own)]
    elif (which := column(_FILE)) is not None:
        files = [stem(Path(each.replace("\\", "/"))).lower() for each in table.texts(which)]
        rows = np.flatnonzero(np.array(files) == stem(path).lower())
    if not len(rows):
        findings.warnings.append(f"{file} has no rows for it, so its own markers are used.")
        return contents
    findings.remarks.append(
        f"The markers come from {file.name if data.events_file else 'a table beside it'}."
    )
    timed = next(
        (kind for kind in (_SECONDS, _MILLISECONDS, _SAMPLES, _CLOCK) if column(kind) is not None),
        None,
    )
    lengths = np.zeros(len(table))
    if timed is None or contents.is_cut:
        samples = _own_samples(contents, len(rows), file)
    else:
        when = int(column(timed) or 0)
        moments = table.numbers(when)
        if len(lacking := rows[~np.isfinite(moments[rows])]):
            raise table.fault(lacking[0], when, "is not a time")
        rows = rows[np.argsort(moments[rows], kind="stable")]
        samples = _samples(moments[rows], timed, contents, file)
        if (duration := table.find("duration")) is not None:
            lengths = np.nan_to_num(table.numbers(duration)) * contents.rate
    markers = [
        Marker(int(sample), names[row] or ("" if timed else UNNAMED_EVENT), round(lengths[row]))
        for sample, row in zip(samples, rows, strict=True)
    ]
    spoilt = [each for each in contents.markers if not is_event(each.name) and not contents.is_cut]
    others = [
        n for n, name in enumerate(table.names) if name and not re.fullmatch(known, name, re.I)
    ]
    metadata = dict(contents.metadata) if contents.is_cut else {}
    for n in others:
        cells = _typed(table.texts(n)[rows])
        metadata[table.names[n]] = np.concatenate([cells, np.zeros(len(spoilt), cells.dtype)])
    return replace(contents, markers=markers + spoilt, metadata=metadata)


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


def _samples(
    moments: np.ndarray, kind: tuple[str, ...], contents: Contents, file: Path
) -> np.ndarray:
    length = contents.signal.shape[1]
    per_unit = {_SAMPLES: 1.0, _MILLISECONDS: contents.rate / 1000}.get(kind, contents.rate)
    samples = np.round((moments * per_unit).clip(-1e15, 1e15)).astype(int)
    if contents.clock is not None and kind is not _SAMPLES:
        # By the recording's own clock, which keeps time across dropped samples.
        seconds = moments * per_unit / contents.rate
        on_clock = (
            kind is _CLOCK
            or (np.median(samples) >= length > 0
            and contents.clock[0] > length / contents.rate)
        )
        samples = samples_at(
            seconds + (0 if on_clock else contents.clock[0]), contents.clock, contents.rate
        )
    if np.mean((samples < 0) | (samples >= length)) > 0.5:
        raise InputError(
            f"Most times in {file} ({moments[0]:g} to {moments[-1]:g}) lie outside its "
            f"{length / contents.rate:.4g} s. Name the column `onset` for seconds from the start, "
            "`onset_ms` or `sample`."
        )
    return samples
