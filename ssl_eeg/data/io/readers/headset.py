"""A table with a row for each sample: Muse, OpenBCI, BrainFlow, Emotiv, OpenViBE and the like."""

import re
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from ssl_eeg.data.findings import Findings
from ssl_eeg.data.io import timing
from ssl_eeg.data.io.contents import UNNAMED_EVENT, Contents, Marker
from ssl_eeg.data.io.delimited import Table, read_table, share_of_numbers
from ssl_eeg.data.io.markers import markers_in_texts
from ssl_eeg.data.io.participants import subject_column
from ssl_eeg.data.io.readers import columns as layout
from ssl_eeg.data.io.readers import sd_card
from ssl_eeg.data.io.readers.event_times import EMOTIV_MARKERS
from ssl_eeg.data.io.readers.events import emotiv_marker_names
from ssl_eeg.data.io.triggers import markers_in_lines
from ssl_eeg.data.io.units import MICROVOLTS
from ssl_eeg.data.montage.positions import UNDECLARED, unit_in
from ssl_eeg.errors import InputError
from ssl_eeg.settings.data import DataSettings, spell_unit
from ssl_eeg.text import listed, read_text

_STATED_RATE = re.compile(
    r"(?:(?:sampl\w*[ _]?(?:rate|freq[a-z]*)|sampling(?=:)|\b(?:fs|sfreq|srate))[ _]*(?:\(hz\))?"
    r"\s*[:=,;\t][,;\s]*(?:(?:\w+_\d+;)*eeg_)?|time:(?=[\d.]+hz))(\d+(?:,000)?(?:\.\d+)?) ?(khz)?",
    re.I,
)
_MIN_STRETCH = 100  # rows of one person
_MIN_RATE, _MAX_RATE = 20, 50_000  # Hz; no EEG is sampled outside these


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
    is_sd_card = sd_card.holds_samples(lines)
    return named or damaged or is_sd_card or (len(rows) > 20 and share_of_numbers(cells) > 0.8)


def read_file(path: Path, data: DataSettings, findings: Findings) -> Contents | list[Contents]:
    if sd_card.holds_samples(read_text(path, head=2**12).split("\n")):
        return sd_card.read_file(path, data, findings)
    table = read_table(path, layout.is_header)
    layout.refuse_other_shapes(table)
    table = layout.with_column_names(table, data, findings)
    findings.warnings += table.warnings
    return _from_table(table, data, findings)


def _from_table(table: Table, data: DataSettings, findings: Findings) -> Contents | list[Contents]:
    """One recording, or one for each stretch of rows that a column gives to another person."""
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
    names = [table.names[column] for column in columns]
    units = [spell_unit(unit_in(name) or "") for name in names]
    if unit := next(filter(None, units), None):
        signal *= np.array([[MICROVOLTS[own or unit] / MICROVOLTS[unit]] for own in units])
    contents = Contents(signal, names, kinds, rate=0.0, unit=unit)
    marked = [column for column, kind in zip(columns, kinds, strict=True) if kind == "stim"]
    if epochs := _as_epochs(contents, table, clock_column, marked, data, findings):
        return epochs
    if people := _stretches_of_people(table, findings):
        parts = [(name, _from_table(table.take(rows), data, findings)) for name, rows in people]
        return [replace(own, subject=name) for name, own in parts if isinstance(own, Contents)]
    eeg = signal[[kind == UNDECLARED for kind in kinds]]
    if layout.is_openbci(table) and eeg[:, 1:2].any() and not eeg[:, 0].any():
        signal[:, 0] = signal[:, 1]  # the step up to the electrodes' offsets would ring for seconds
        findings.remarks.append("Its first sample is all zeros, and was replaced by the second.")
    is_sample = _sample_rows(table, marked, np.isfinite(eeg).sum(axis=0) > 0)
    rate, times, gaps = _timing(table, clock_column, counter_column, is_sample, data, findings)
    markers = _markers(table, marked, is_sample, rate, data, findings)
    markers += timing.interpolated_spans(_filled_in(table)[is_sample], rate, findings)
    markers.sort(key=lambda marker: marker.sample)
    return replace(
        contents,
        signal=signal[:, is_sample],
        rate=rate,
        markers=markers,
        gaps=gaps.tolist(),
        clock=times,
    )


def _as_epochs(
    contents: Contents,
    table: Table,
    clock_column: int | None,
    marked: list[int],
    data: DataSettings,
    findings: Findings,
) -> Contents | None:
    """Trials that stand one under another, with the same times and a class each; else None."""
    if clock_column is None or not table.is_numeric(clock_column):
        return None
    times = table.numbers(clock_column)
    length = int(np.argmax(np.diff(times, append=np.inf) < 0)) + 1
    if length < 8 or len(times) % length or (times.reshape(-1, length) != times[:length]).any():
        return None
    columns = [column for column in (table.find("condition"), *marked) if column is not None]
    labels = [table.labels(column).reshape(-1, length) for column in columns]
    labels = [own[:, 0] for own in labels if (own == own[:, :1]).all()]
    if not labels and any(np.unique(table.texts(column)).size > 1 for column in marked):
        return None  # runs of one length, with markers
    first = np.arange(len(table)) < length
    rate, seconds, _ = _timing(table, clock_column, None, first, data, findings)
    classes = labels[0].tolist() if labels else [""] * (len(table) // length)
    findings.remarks.append("Its times start again and again, so it was read as epochs.")
    return replace(
        contents,
        signal=contents.signal.reshape(len(contents.names), -1, length).swapaxes(0, 1),
        rate=rate,
        markers=[Marker(trial, name) for trial, name in enumerate(classes)],
        tmin=round(seconds[0] * rate) / rate
        if seconds is not None and times[0] < 0
        else data.tmin or 0.0,
        metadata={"subject": subjects[::length]} if len(subjects := _subjects(table)) else {},
    )


def _subjects(table: Table) -> np.ndarray:
    """(row,) str if a column names every row's subject, else empty."""
    named = subject_column(table.names)
    names = np.empty(0, str) if named is None else table.texts(table.names.index(named))
    return names if all(names) else names[:0]


def _stretches_of_people(table: Table, findings: Findings) -> list[tuple[str, slice]]:
    """Each subject's name and rows, if a column names several."""
    named = subject_column(table.names)
    column = table.find(r"id|user([ _]?(id|name))?") if named is None else table.names.index(named)
    if column is None or not all(names := table.texts(column)):
        return []
    edges = [0, *(np.flatnonzero(names[1:] != names[:-1]) + 1).tolist(), len(names)]
    is_brief = np.median(np.diff(edges)) < _MIN_STRETCH
    if len(edges) == 2 or (is_brief and named is None):  # an `id` may count rows or packets
        return []
    if is_brief:
        raise InputError(
            f"It holds several subjects ({listed(np.unique(names).tolist(), 3)}), whose rows are "
            "mixed. Sort them by subject and time."
        )
    (findings.remarks if named else findings.warnings).append(
        f"Its column {table.names[column]!r} was taken to name {len(set(names))} subjects."
        + " If it numbers something else, such as trials, rename it." * (named is None)
    )
    return [(str(names[start]), slice(start, stop)) for start, stop in pairwise(edges)]


def _filled_in(table: Table) -> np.ndarray:
    """(row,) bool: the samples that Emotiv's or Unicorn's software put in place of lost ones."""
    if (column := table.find(timing.INTERPOLATED_NAME)) is not None:
        return table.numbers(column) > 0.5
    if (column := table.find("validation[ _]?indicator")) is not None and table.numbers(
        column
    ).any():
        return table.numbers(column) == 0
    return np.zeros(len(table), bool)


def _sample_rows(table: Table, marked: list[int], has_signal: np.ndarray) -> np.ndarray:
    """(row,) bool. Mind Monitor and others give notes, markers or motion rows of their own."""
    is_sample = np.ones(len(table), bool)
    if has_signal.all() or not has_signal.any():
        return is_sample
    notes = table.find("elements")
    for column in marked if notes is None else [*marked, notes]:
        filled = ~np.isin(table.texts(column), ["", "0"])
        if column == notes or (filled.sum() > 1 and not has_signal[filled].any()):
            is_sample &= has_signal | ~filled
    for column in range(len(table.names)) if table.find(layout.TIME) is not None else ():
        filled = table.is_filled(column)
        if filled.sum() > 1 and not has_signal[filled].any():
            is_sample &= ~filled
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
        if data.rate or clock.nominal_rate not in timing.USUAL_RATES:
            warning, clock = (
                f"Read at {rate:g} Hz, though its times suggest {clock.rate:.4g} Hz",
                None,
            )
        else:
            warning, rate = f"It states {rate:g} Hz, but was read at the rate of its times", None
        findings.warnings.append(f"{warning} (see --rate).")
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
        rate = float(stated[1].replace(",", "")) * (1000 if stated[2] else 1)
        return rate if _MIN_RATE <= rate <= _MAX_RATE else None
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
    if re.search(r"[ _(\[](ms|milli)", name, re.I):
        unit = "milliseconds"
    elif not table.is_numeric(column) or re.search(
        r"[ _(\[](s|secs?)\b|(?<!micro)seconds", name, re.I
    ):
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
    """A column of numbers, or of dates or times of day as seconds. Empty cells are interpolated."""
    cycle = 0
    if table.is_numeric(column):
        times = table.numbers(column)[is_sample]
        times[(times == 0) & (np.mean(times > 1e9) > 0.5)] = np.nan  # a row that was not stamped
    else:
        times, cycle = timing.parse_times(table.texts(column)[is_sample])
    known = np.flatnonzero(np.isfinite(times))
    if len(known) <= len(times) / 2:
        raise table.fault(int(np.argmin(np.isfinite(times))), column, "is not a time")
    times = times[known]
    times = times + cycle * np.cumsum(np.abs(np.diff(times, prepend=times[0]) + cycle) < 60)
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
