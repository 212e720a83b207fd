"""A table with a row for each sample: Muse, OpenBCI, Emotiv, the BCI Challenge, and the like."""

import logging
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ssl_eeg.data.io.contents import UNDECLARED, UNNAMED_EVENT, Contents, Findings, Marker
from ssl_eeg.data.io.markers import markers_in
from ssl_eeg.data.io.readers import timing
from ssl_eeg.data.io.readers.delimited import Table, read_table, share_of_numbers
from ssl_eeg.data.io.units import MICROVOLTS
from ssl_eeg.data.montage.positions import kind_by_name, standard_site, unit_in
from ssl_eeg.errors import InputError
from ssl_eeg.settings.data import DataSettings, spell_unit
from ssl_eeg.text import read_text

logger = logging.getLogger(__name__)

_TIME = (
    r"(unix[ _]?|lsl[ _]?)?(time[ _]?stamps?|times?|t|seconds)([ _]*[(\[]?(s|sec|ms)[)\]]?|:.*hz)?"
)
_COUNTER = r"(eeg\.)?counter|sample[ _]?(index|number)?|index"
_OPENBCI_CHANNEL = r"exg[ _]channel[ _]\d+"
_STATED_RATE = re.compile(
    r"(?:sampl\w*[ _]?(?:rate|freq\w*)?\s*(?:\(hz\))?\s*[:=]\s*(?:eeg_)?|time:)(\d+(?:\.\d+)?)",
    re.I,
)


def may_hold_signal(path: Path) -> bool:
    """Whether a table in a folder is a recording, rather than notes or results."""
    try:
        lines = read_text(path, head=2**16).strip().split("\n")
    except InputError:
        lines = [""]
    rows = [re.split(r'["\s]*[,;\t|]["\s]*', line.strip('" ')) for line in lines]
    cells = [cell for row in rows[-20:] for cell in " ".join(row).split()]
    named = any(_names_channels(row) and not share_of_numbers(row) for row in rows[:20])
    damaged = lines == [""] and path.suffix.lower() != ".txt"  # reading it will say so
    if named or damaged or (len(rows) > 20 and share_of_numbers(cells) > 0.8):
        return True
    if path.suffix.lower() != ".txt":
        logger.info("%s does not look like EEG, so it is not read.", path)
    return False


def _names_channels(cells: list[str]) -> bool:
    return any(
        standard_site(cell) or re.fullmatch(f"{_OPENBCI_CHANNEL}|time[ _]?stamps?", cell, re.I)
        for cell in cells
    )


def read_file(path: Path, data: DataSettings, findings: Findings) -> Contents:
    table = read_table(path, _names_channels)
    if not table.has_header:
        table = replace(table, names=_names_in_preamble(table))
    if table.cut_short:
        findings.warnings.append("The file seems cut short. Its unfinished last row was dropped.")
    clock, counter = table.find(_TIME), table.find(_COUNTER)
    columns = [n for n, name in enumerate(table.names) if name and n not in (clock, counter)]
    kinds = [_kind(table, column) for column in columns]
    signal = np.zeros((len(columns), len(table)))
    for row, column in enumerate(columns):
        if kinds[row] in (UNDECLARED, "eog"):
            signal[row] = table.numbers(column)
    # Mind Monitor notes blinks in rows of their own, which are no samples.
    notes = table.find("elements")
    rows = np.ones(len(table), bool) if notes is None else table.texts(notes) == ""
    times = None if clock is None else _seconds(table, clock, rows)
    rate, times = _rate(table, clock, times, data, findings)
    gaps = [] if times is None else list(timing.gaps_in(times))
    if counter is not None and table.is_numeric(counter):
        gaps = list(timing.skips_in(table.numbers(counter)[rows])) or gaps
    marked = [column for column, kind in zip(columns, kinds, strict=True) if kind == "stim"]
    markers = [each for column in marked for each in _markers(table, column, rows)]
    units = [spell_unit(unit_in(table.names[column]) or "") for column in columns]
    if unit := next(filter(None, units), None):
        signal *= np.array([[MICROVOLTS[each or unit] / MICROVOLTS[unit]] for each in units])
    return Contents(
        signal=signal[:, rows],
        names=[table.names[column] for column in columns],
        kinds=kinds,
        rate=rate,
        unit=unit,
        markers=sorted(markers, key=lambda marker: marker.sample),
        gaps=gaps,
        clock=None if times is None else timing.without_jitter(times, gaps),
    )


def _names_in_preamble(table: Table) -> list[str]:
    """Older Emotiv and OpenBCI files describe their columns above the rows."""
    names: list[str] = []
    if labels := re.search(r"labels:([^,;\n]+)", table.preamble, re.I):
        names = labels[1].split()
    elif count := re.search(r"number of channels\s*=\s*(\d{1,3})", table.preamble, re.I):
        names = ["Sample Index", *(f"EXG Channel {n}" for n in range(int(count[1])))]
    return (names + table.names[len(names) :])[: len(table.names)]


def _kind(table: Table, column: int) -> str:
    name = table.names[column]
    if standard_site(name) or re.fullmatch(_OPENBCI_CHANNEL, name, re.I):
        return UNDECLARED
    if kind := kind_by_name(name):
        return kind
    is_openbci = table.find(_OPENBCI_CHANNEL) is not None
    return "misc" if is_openbci or not table.is_numeric(column) else UNDECLARED


def _seconds(table: Table, column: int, rows: np.ndarray) -> np.ndarray:
    """A column of numbers or of dates; empty cells are filled in from their neighbours."""
    if table.is_numeric(column):
        times = table.numbers(column)[rows]
    else:
        import pandas as pd

        texts = pd.Series(table.texts(column)[rows]).str.replace(",", ".")
        dates = pd.to_datetime(texts, errors="coerce", utc=True, format="mixed")
        times = (dates - pd.Timestamp(0, tz="UTC")).dt.total_seconds().to_numpy()
    known = np.flatnonzero(np.isfinite(times))
    if len(known) <= len(times) / 2:
        raise table.fault(int(np.argmin(np.isfinite(times))), column, "is not a time")
    return np.interp(np.arange(len(times)), known, times[known])


def _rate(
    table: Table,
    clock: int | None,
    times: np.ndarray | None,
    data: DataSettings,
    findings: Findings,
) -> tuple[float, np.ndarray | None]:
    """The rate, from --rate, the header or the times, and those times in seconds."""
    stated = _STATED_RATE.search(table.preamble)
    rate = data.rate or (float(stated[1]) if stated else None)
    if times is None or clock is None or (rate and not np.ptp(times)):
        if not rate:
            raise InputError("It has no column of times, and states no sampling rate. Give --rate.")
        return rate, None
    measured = timing.rate_of(times)
    says_ms = bool(re.search(r"[ _(\[]ms", table.names[clock], re.I))
    if not (rate or says_ms) and np.isclose(measured, 1):
        raise InputError("Its times may count samples or milliseconds. Give --rate.")
    # No EEG is sampled under 20 Hz, so slower times are in milli-, micro- or nanoseconds.
    for per_second in (1e3,) if says_ms else (1, 1e3, 1e6, 1e9):
        if measured * per_second >= 20:
            break
    measured *= per_second
    if not rate and not 20 <= measured <= 50_000:
        raise InputError(f"Its times give a sampling rate of {measured:.3g} Hz. Give --rate.")
    if rate and abs(measured / rate - 1) > 0.05:
        if not np.isclose(measured, per_second):
            findings.warnings.append(
                f"Read at {rate:g} Hz, though its times suggest {measured:.4g} Hz."
            )
        return rate, None
    return rate or timing.nominal(measured), times / per_second


def _markers(table: Table, column: int, rows: np.ndarray) -> list[Marker]:
    if table.names[column].lower() == "feedbackevent":  # its 1 says when, not which class
        return [
            replace(each, name=UNNAMED_EVENT) for each in markers_in(table.numbers(column)[rows])
        ]
    texts = table.texts(column)[rows]
    if share_of_numbers(np.unique(texts).tolist()) == 1:
        return markers_in(table.numbers(column)[rows])
    onsets = np.flatnonzero(~np.isin(texts, ["", "0"]) & (texts != np.r_[[""], texts[:-1]]))
    return [Marker(int(sample), str(texts[sample])) for sample in onsets]
