"""When the rows of an events table begin and end: in seconds, samples or times of day."""

import re

import numpy as np

from ssl_eeg.data.findings import Findings
from ssl_eeg.data.io.contents import Contents
from ssl_eeg.data.io.delimited import Table
from ssl_eeg.data.io.timing import DAY, parse_times, samples_at, time_of_day
from ssl_eeg.errors import InputError
from ssl_eeg.settings.data import DataSettings

EMOTIV_MARKERS = "_intervalMarker.csv"

# Column names, the likeliest first.
_IN_SECONDS = r"[ _.-]*[(\[]?(in )?(s|secs?|seconds)[)\]]?"
_IN_MILLISECONDS = r"[ _.-]*[(\[]?(in )?(ms|msecs?|milliseconds)[)\]]?"
_IN_SAMPLES = r"[ _.-]*[(\[]?(in )?samples?[)\]]?"
_AS_CLOCK = r"[ _.-]*[(\[]?hh?[:.]mm[:.]ss\S*?[)\]]?"
_ANY_UNIT = f"({_IN_SECONDS}|{_IN_MILLISECONDS}|{_IN_SAMPLES}|{_AS_CLOCK})?"
_SECONDS = rf"onset|(onset|time|latency){_IN_SECONDS}"
_SAMPLES = r"(onset[ _]?)?samples?([ _]?(index|number))?"
_CLOCK = r"time[ _]?stamps?"
_TIME = "time|seconds"
ONSETS = (
    _SECONDS,
    rf"(onset|time|latency){_IN_MILLISECONDS}",
    _SAMPLES,
    _CLOCK,
    _TIME,
    rf"((\w+[ _])?(start|begin)|(recording )?onset|elapsed|clock)([ _.-]?time)?{_ANY_UNIT}",
    rf"time{_AS_CLOCK}|time[ _]of[ _]day|date[ _]?time",
)
_DURATION = rf"(duration|dur){_ANY_UNIT}"
_END = rf"(\w+[ _])?(stop|end)([ _.-]?time)?{_ANY_UNIT}"
_CLOCK_CELL = re.compile(r"(?:.*[ T])?(\d+)[:.]([0-5]\d)[:.]([0-5]\d(?:[.,:]\d+)?) ?([ap]m)?", re.I)
_OVERRUN = 5  # times the step to the next onset; no event lasts that long as a rule


def event_samples(
    table: Table, rows: np.ndarray, contents: Contents, data: DataSettings, findings: Findings
) -> tuple[np.ndarray, np.ndarray]:
    """The (row,) first sample of each of these rows, and its length in samples."""
    patterns = ("latency", *ONSETS) if table.path.name.endswith(EMOTIV_MARKERS) else ONSETS
    kind, column = next((kind, n) for kind in patterns if (n := table.find(kind)) is not None)
    rate, length, clock = contents.rate, contents.signal.shape[1], contents.clock
    written, per_second = _column(table, column, rows), _per_second(table.names[column], rate)
    first = table.texts(column)[rows[0]]
    is_stamped = clock is not None and contents.start is None  # as a headset's table is
    if is_stamped and ":" in first:
        kind, written = _CLOCK, parse_times(table.texts(column)[rows])[0]
    if len(lacking := rows[~(np.abs(written) < 1e13)]):
        raise table.fault(lacking[0], column, "is not a time")
    if kind == _SAMPLES and written.max() < 1000 and (written % 1).any():  # seconds, or `1,250`
        raise table.fault(rows[np.argmax(written % 1 > 0)], column, "is not a whole number")
    seconds = written / per_second
    if not is_stamped and _holds_clock_times(table, column):
        seconds = _from_the_start(written, table, column, contents, findings)
    elif is_stamped and kind != _SAMPLES:
        assert clock is not None
        seconds = _on_own_clock(seconds, kind, clock, rate, findings)
    durations = _durations(table, rows, column, written, seconds, contents, findings)
    if data.window and np.median(durations) > length / rate and len(np.unique(seconds)) > 2:
        raise InputError(
            f"Most events in {table.path} last longer than its {length / rate:.4g} s. If their "
            "durations are in another unit, name the column `duration_ms` or `duration_samples`."
        )
    if re.search("sample", table.names[column], re.I):
        samples, lengths = np.round([seconds * rate, durations * rate]).astype(int)
    else:
        samples, lengths = span_samples(seconds, durations, contents)
    outside = (samples + lengths < 0) | (samples >= length)
    # A recording that was cut short holds the first pages of its scoring, whatever their share.
    is_cut_short = np.count_nonzero(~outside & (lengths > 1)) >= 3
    if outside.mean() > 0.5 and not is_cut_short:
        raise InputError(
            f"Most times in {table.path} ({written.min():g} to {written.max():g}) lie outside its "
            f"{length / rate:.4g} s. Name the column `onset` for seconds from the start, "
            "`onset_ms` or `sample`."
        )
    return samples, lengths


def check_for_unknown_times(table: Table, rows: np.ndarray, findings: Findings) -> None:
    """A table that is taken to have no times must have no column that rises as times do."""
    for column, name in enumerate(table.names) if len(rows) > 4 else ():
        try:
            steps = np.diff(table.numbers(column)[rows])
        except InputError:  # it holds text
            continue
        if (steps > 0).all() and np.median(steps) != 1:
            findings.warnings.append(
                f"The rows of {table.path.name} label its own markers in order. If their column "
                f"{name!r} holds the events' times, name it `onset`, `onset_ms` or `sample`."
            )


def span_samples(
    onsets: np.ndarray, durations: np.ndarray, contents: Contents
) -> tuple[np.ndarray, np.ndarray]:
    """(span,) first samples and lengths, for seconds from the recording's first sample."""
    if contents.clock is None:
        return np.round(onsets * contents.rate).astype(int), np.round(
            durations * contents.rate
        ).astype(int)
    # The recording's own clock keeps time across pauses and dropped samples.
    first, last = (
        samples_at(moments + contents.clock[0], contents.clock, contents.rate)
        for moments in (onsets, onsets + durations)
    )
    return first, last - first


def _per_second(name: str, rate: float) -> float:
    if re.search("sample", name, re.I):
        return rate
    return 1000 if re.fullmatch(f".+?{_IN_MILLISECONDS}", name, re.I) else 1


def _holds_clock_times(table: Table, column: int) -> bool:
    first = next(filter(None, table.texts(column).tolist()), "")
    return ":" in first or bool(_CLOCK_CELL.fullmatch(first))


def _column(table: Table, column: int, rows: np.ndarray) -> np.ndarray:
    """(row,) numbers, or `22:13:50` in seconds, without any date or zone. NaN where neither."""
    if not _holds_clock_times(table, column):
        return table.numbers(column)[rows]
    seconds = np.full(len(rows), np.nan)
    for place, cell in enumerate(table.texts(column)[rows].tolist()):
        if found := _CLOCK_CELL.fullmatch(re.sub(r"(?<=\d)( ?Z| UTC|[+-]\d\d:?\d\d)$", "", cell)):
            hours, half = int(found[1]), (found[4] or "").lower()
            hours = hours % 12 + 12 * (half == "pm") if half else hours
            seconds[place] = (
                3600 * hours + 60 * int(found[2]) + float(re.sub("[,:]", ".", found[3]))
            )
    return seconds


def _from_the_start(
    times: np.ndarray, table: Table, column: int, contents: Contents, findings: Findings
) -> np.ndarray:
    """(row,) seconds from the first sample, for times of day or elapsed times, whichever fit."""
    name, first = table.names[column], table.texts(column)[0]
    span = contents.signal.shape[1] / contents.rate
    if contents.clock is not None:
        span = float(contents.clock[-1] - contents.clock[0])
    is_of_day = bool(
        re.search("clock|day", name, re.I) or re.search(r"[ap]m|\d[ T]\d", first, re.I)
    )
    if "elapsed" in name.lower():
        return times
    if contents.start is None:
        if is_of_day or np.median(times) >= span:
            raise InputError(
                f"{table.path} gives times of day, but the recording does not say when it starts. "
                "Give a column `onset` in seconds."
            )
        return times
    if span < DAY:  # so that the rows may be in any order
        margin = (DAY - span) / 2
        of_day = (times - contents.start + margin) % DAY - margin
    else:
        of_day = (
            (times[0] - contents.start + 60) % DAY - 60 + np.unwrap(times - times[0], period=DAY)
        )
    fits, fits_elapsed = (np.mean((own >= 0) & (own < span)) for own in (of_day, times))
    if fits == fits_elapsed > 0 and not (is_of_day or np.allclose(of_day, times)):
        if times.min() and np.abs(of_day).min() >= 1:
            raise InputError(
                f"The times in {table.path} may be times of day, since it starts at "
                f"{time_of_day(contents.start)}, or count from its start. Name their column "
                "`clock` or `elapsed`."
            )
        is_of_day = bool(times.min())
    if is_of_day or fits > fits_elapsed:
        findings.remarks.append("The events' times of day were counted from its header's start.")
        return of_day
    return times


def _on_own_clock(
    seconds: np.ndarray, kind: str, clock: np.ndarray, rate: float, findings: Findings
) -> np.ndarray:
    """(row,) seconds from the first sample, for times that may be those of its timestamps."""
    start, end = clock[[0, -1]]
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
    return seconds - start if absolute else seconds


def _durations(
    table: Table,
    rows: np.ndarray,
    onset_column: int,
    written: np.ndarray,
    seconds: np.ndarray,
    contents: Contents,
    findings: Findings,
) -> np.ndarray:
    """(row,) seconds, or 0 where unknown. The onsets are given as `written` and in `seconds`."""
    rate, of_onsets = contents.rate, _per_second(table.names[onset_column], contents.rate)
    if (column := table.find(_DURATION, _END)) is None:
        return np.zeros(len(rows))
    name, values = table.names[column], _column(table, column, rows)
    if 0 < (n_missing := np.count_nonzero(~np.isfinite(values))) <= len(rows) / 2:
        findings.remarks.append(f"{n_missing} of its events have no {name}, and label no window.")
    states_unit = not re.fullmatch(r"(?i).*(duration|dur|stop|end|time)", name)
    if table.find(_DURATION) is None:
        values = values / (_per_second(name, rate) if states_unit else of_onsets)
        values -= written / of_onsets
        values = values % DAY if _holds_clock_times(table, column) else values
        if (values < 0).any():
            raise table.fault(rows[np.argmax(values < 0)], column, "lies before the row's start")
        return np.nan_to_num(values, posinf=0)
    values = np.nan_to_num(values, posinf=0, neginf=0) / _per_second(name, rate)
    span = contents.signal.shape[1] / rate
    edges = np.r_[np.unique(seconds), max(span, seconds.max() + 1)]
    steps = edges[np.searchsorted(edges, seconds, "right")] - seconds
    overrun = np.median((values / steps)[values > 0]) if (values > 0).any() else 0
    if states_unit or _holds_clock_times(table, column) or overrun < _OVERRUN:
        return values
    if of_onsets != 1:
        findings.remarks.append("The events' durations were taken to be in their onsets' unit.")
        return values / of_onsets
    if overrun > 20 * _OVERRUN:
        findings.warnings.append(
            "In seconds, the events' durations reach far past the next event. If they are in "
            "another unit, name their column `duration_ms` or `duration_samples`."
        )
    return values
