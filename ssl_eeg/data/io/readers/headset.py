"""A table with a row for each sample: Muse, OpenBCI, BrainFlow, Emotiv, OpenViBE and the like."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ssl_eeg.data.findings import Findings
from ssl_eeg.data.io import timing
from ssl_eeg.data.io.contents import UNNAMED_EVENT, Contents, Marker
from ssl_eeg.data.io.delimited import Table, read_table, share_of_numbers
from ssl_eeg.data.io.markers import markers_in_texts
from ssl_eeg.data.io.readers import columns as layout
from ssl_eeg.data.io.readers.events import EMOTIV_MARKERS, emotiv_marker_names
from ssl_eeg.data.io.triggers import markers_in_lines
from ssl_eeg.data.io.units import MICROVOLTS
from ssl_eeg.data.montage.positions import UNDECLARED, unit_in
from ssl_eeg.errors import InputError
from ssl_eeg.settings.data import DataSettings, spell_unit
from ssl_eeg.text import read_text

_STATED_RATE = re.compile(
    r"(?:sampl\w*[ _]?(?:rate|freq\w*)?\s*(?:\(hz\))?\s*[:=]\s*(?:eeg_)?|time:(?=[\d.]+hz))"
    r"(\d+(?:\.\d+)?)",
    re.I,
)
_MIN_RATE, _MAX_RATE = 20, 50_000  # Hz; no EEG is sampled outside these
_DAY = 86_400  # seconds


def may_hold_signal(path: Path) -> bool:
    """Whether a table in a folder is a recording, rather than notes or results."""
    if path.name.lower().endswith(EMOTIV_MARKERS.lower()):
        return False
    try:
        lines = read_text(path, head=2**16).strip().split("\n")
    except InputError:
        lines = [""]
    rows = [re.split(r'["\s]*[,;\t|]["\s]*', line.strip('" ')) for line in lines]
    cells = [cell for row in rows[-20:] for cell in " ".join(row).split()]
    named = any(layout.is_header(row) and not share_of_numbers(row) for row in rows[:20])
    damaged = lines == [""] and path.suffix.lower() != ".txt"  # reading it will say so
    return named or damaged or (len(rows) > 20 and share_of_numbers(cells) > 0.8)


def read_file(path: Path, data: DataSettings, findings: Findings) -> Contents:
    table = read_table(path, layout.is_header)
    layout.refuse_other_shapes(table)
    table = layout.with_column_names(table, data, findings)
    findings.warnings += table.warnings
    clock_column, counter_column = table.find(layout.TIME), table.find(*layout.COUNTERS)
    apart = [clock_column, counter_column]
    columns = [n for n, name in enumerate(table.names) if name and n not in apart]
    if data.channel_names and len(data.channel_names) == len(table.names):
        columns = list(range(len(table.names)))  # so that the names still match them one to one
    elif data.channel_names and len(data.channel_names) == len(columns):
        renamed = dict(zip(columns, data.channel_names, strict=True))
        table = replace(table, names=[renamed.get(n, old) for n, old in enumerate(table.names)])
    kinds = ["misc" if n in apart else layout.column_kind(table, n) for n in columns]
    signal = np.zeros((len(columns), len(table)))
    for row, column in enumerate(columns):
        # --channel-names may yet turn any column of numbers into EEG.
        if kinds[row] in (UNDECLARED, "eog") or (data.channel_names and table.is_numeric(column)):
            signal[row] = table.numbers(column)
    marked = [column for column, kind in zip(columns, kinds, strict=True) if kind == "stim"]
    has_signal = np.isfinite(signal[[kind == UNDECLARED for kind in kinds]]).sum(axis=0) > 0
    is_sample = _sample_rows(table, marked, has_signal)
    rate, times, gaps = _timing(table, clock_column, counter_column, is_sample, data, findings)
    markers = _markers(table, marked, is_sample, rate, data, findings)
    names = [table.names[column] for column in columns]
    units = [spell_unit(unit_in(name) or "") for name in names]
    if unit := next(filter(None, units), None):
        signal *= np.array([[MICROVOLTS[own or unit] / MICROVOLTS[unit]] for own in units])
    if (flags := table.find(timing.INTERPOLATED_NAME)) is not None:
        markers += timing.interpolated_spans(table.numbers(flags)[is_sample], rate, findings)
    return Contents(
        signal=signal[:, is_sample],
        names=names,
        kinds=kinds,
        rate=rate,
        unit=unit,
        markers=sorted(markers, key=lambda marker: marker.sample),
        gaps=gaps.tolist(),
        clock=times,
    )


def _sample_rows(table: Table, marked: list[int], has_signal: np.ndarray) -> np.ndarray:
    """(row,) bool. Mind Monitor and others write notes and markers in rows of their own."""
    is_sample = np.ones(len(table), bool)
    if has_signal.all() or not has_signal.any():
        return is_sample
    notes = table.find("elements")
    for column in marked if notes is None else [*marked, notes]:
        filled = ~np.isin(table.texts(column), ["", "0"])
        if column == notes or (filled.sum() > 1 and not has_signal[filled].any()):
            is_sample &= has_signal | ~filled
    return is_sample


def _timing(
    table: Table,
    clock_column: int | None,
    counter_column: int | None,
    is_sample: np.ndarray,
    data: DataSettings,
    findings: Findings,
) -> tuple[float, np.ndarray | None, np.ndarray]:
    """The rate, each sample's time in seconds if it is known, and the samples that follow gaps."""
    rate, counter, clock = data.rate or _stated_rate(table), None, None
    if counter_column is not None and table.is_numeric(counter_column):
        counter = timing.read_counter(table.numbers(counter_column)[is_sample])
    if clock_column is not None:
        seconds = _seconds(table, clock_column, is_sample, rate, findings)
        clock = None if seconds is None else timing.fit_clock(seconds, counter)
    if clock and rate and abs(clock.rate / rate - 1) > 0.05:
        findings.warnings.append(
            f"Read at {rate:g} Hz, though its times suggest {clock.rate:.4g} Hz."
        )
        clock = None
    if clock:
        timing.report_timing(clock.gaps, clock, findings)
        return rate or clock.nominal_rate, clock.times, clock.gaps
    if not rate:
        raise InputError("It has no column of times, and states no sampling rate. Give --rate.")
    if counter:
        timing.report_timing(counter.gaps, None, findings)
        return rate, counter.positions / rate, counter.gaps
    if table.empty_line:
        raise InputError(
            f"{table.path}, line {table.empty_line}: an empty row, and no column of times to show "
            "whether it is a lost sample. Remove it, or fill it with NaN."
        )
    return rate, None, np.empty(0, int)


def _stated_rate(table: Table) -> float | None:
    """Above the header; in it, as OpenViBE's `Time:256Hz`; or in a column of its own."""
    if stated := _STATED_RATE.search(" ".join([table.preamble, *table.names[:1]])):
        return float(stated[1]) or None
    if (column := table.find(r"sampling[ _]?(rate|freq\w*)")) is not None:
        rate = table.numbers(column, rows=1)[0]
        return float(rate) if rate > 0 else None
    return None


def _seconds(
    table: Table, column: int, is_sample: np.ndarray, rate: float | None, findings: Findings
) -> np.ndarray | None:
    """A column of times, in seconds; None if it only counts the rows, or stands still."""
    times = _times(table, column, is_sample)
    if rate and not np.ptp(times):
        return None
    name, measured = table.names[column], 1 / timing.rough_period(times)
    start = abs(float(np.median(times)))
    scales = {"seconds": 1.0, "milliseconds": 1e3, "microseconds": 1e6, "nanoseconds": 1e9}
    unix = [unit for unit, scale in scales.items() if 1e9 < start / scale < 4e9]
    if re.search(r"[ _(\[]ms", name, re.I):
        unit = "milliseconds"
    elif not table.is_numeric(column) or re.search(r"[ _(\[](s|sec)\b|seconds", name, re.I):
        unit = "seconds"
    elif unix and measured * scales[unix[0]] > 0.01:
        unit = unix[0]
    elif np.isclose(measured, 1) and not (rate and np.isclose(rate, 1000)):
        if not rate:
            raise InputError("Its times may count samples or milliseconds. Give --rate.")
        return times / rate
    else:
        unit = next((u for u, scale in scales.items() if measured * scale >= _MIN_RATE), "seconds")
        if unit != "seconds":
            findings.remarks.append(f"Its times were taken as {unit} (see --rate).")
    measured *= scales[unit]
    if measured < _MIN_RATE and not (
        rate and np.isclose(measured, 1, atol=0, rtol=1e-9) and not unix
    ):
        raise InputError(
            f"Its times give a sampling rate of {measured:.3g} Hz, which is too slow for EEG. "
            "Record every sample (in Mind Monitor, set the recording interval to Constant). If "
            "the times are wrong, remove their column and give --rate."
        )
    if not rate and measured > _MAX_RATE:
        raise InputError(f"Its times give a sampling rate of {measured:.3g} Hz. Give --rate.")
    return times / scales[unit]


def _times(table: Table, column: int, is_sample: np.ndarray) -> np.ndarray:
    """A column of numbers, or of dates as seconds. Empty cells are interpolated."""
    if table.is_numeric(column):
        times = table.numbers(column)[is_sample]
    else:
        import pandas as pd

        texts = pd.Series(table.texts(column)[is_sample]).str.replace(",", ".")
        dates = pd.to_datetime(texts, errors="coerce", utc=True, format="mixed")
        times = (dates - pd.Timestamp(0, tz="UTC")).dt.total_seconds().to_numpy()
    known = np.flatnonzero(np.isfinite(times))
    if len(known) <= len(times) / 2:
        raise table.fault(int(np.argmin(np.isfinite(times))), column, "is not a time")
    times = times[known]
    if not table.is_numeric(column):  # a time of day starts again at midnight
        times = times + _DAY * np.cumsum(np.abs(np.diff(times, prepend=times[0]) + _DAY) < 60)
    return np.interp(np.arange(is_sample.sum()), known, times)


def _markers(
    table: Table,
    marked: list[int],
    is_sample: np.ndarray,
    rate: float,
    data: DataSettings,
    findings: Findings,
) -> list[Marker]:
    """The markers of every marker column. One in a row of its own goes to the next sample."""
    by_row = _emotiv_markers(table, findings)
    if by_row:
        marked = [column for column in marked if table.names[column].lower() != "markervalueint"]
    lines = {}
    for column in marked:
        name, texts = table.names[column], table.labels(column)
        if name.lower() == "feedbackevent":  # its 1 says when, not which class
            by_row += [replace(marker, name=UNNAMED_EVENT) for marker in markers_in_texts(texts)]
        elif share_of_numbers(np.unique(texts).tolist()) == 1:
            lines[name] = table.numbers(column)
        else:
            by_row += markers_in_texts(texts)
    if (notes := table.find("elements")) is not None:
        # Mind Monitor's notes under /muse/ are blinks and connections; its buttons are /Marker/1.
        found = markers_in_texts(table.texts(notes))
        by_row += [marker for marker in found if not marker.name.lower().startswith("/muse/")]
    by_row += markers_in_lines(lines, rate, data, findings, bool(by_row))
    samples = np.r_[0, np.cumsum(is_sample)]
    spans = [samples[[marker.sample, marker.sample + marker.length]].tolist() for marker in by_row]
    return [
        replace(marker, sample=since, length=until - since)
        for marker, (since, until) in zip(by_row, spans, strict=True)
    ]


def _emotiv_markers(table: Table, findings: Findings) -> list[Marker]:
    """EmotivPRO numbers its markers, and keeps the value of one that is text in another file."""
    index, value = table.find("markerindex"), table.find("markervalueint")
    if index is None or value is None:
        return []
    ids, values = table.numbers(index), table.texts(value)
    names = emotiv_marker_names(table.path)
    rows = np.flatnonzero((ids > 0) & (np.diff(ids, prepend=0) != 0))
    # The end of an interval repeats the number of its start.
    if names or len(set(ids[rows])) > 1:
        rows = np.sort(rows[np.unique(ids[rows], return_index=True)[1]])
    markers = [Marker(int(row), names.get(ids[row]) or str(values[row])) for row in rows]
    if any(not marker.name for marker in markers):
        findings.warnings.append(
            f"Markers that are text are left out: their file, *{EMOTIV_MARKERS}, is not beside it."
        )
    return [marker for marker in markers if marker.name]
