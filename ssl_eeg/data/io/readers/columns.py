"""What each column of a table of samples holds, by its header or by the device's layout."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ssl_eeg.data.findings import Findings
from ssl_eeg.data.io import timing
from ssl_eeg.data.io.delimited import Table, share_of_numbers
from ssl_eeg.data.montage.positions import UNDECLARED, kind_by_name, standard_site
from ssl_eeg.errors import InputError
from ssl_eeg.settings.data import DataSettings

TIME = (
    r"((unix|lsl|elapsed|date)[ _]?)?(time[ _]?stamps?|times?|t|seconds)"
    r"([ _]*[(\[]?([muµn]?s(ecs?)?|(milli|micro)?seconds)[)\]]?|:.*hz)?"
)
COUNTERS = (timing.COUNTER_NAME, r"sample[ _]?(index|id|num(ber)?|count)?|index")
_OPENBCI_CHANNEL = r"exg[ _]channel[ _]\d+"
_CHANNEL_COLUMN = r"ch(annel|an)?s?([ _]?(name|label))?|electrodes?|sensors?|variable"
_TIME_OF_DAY = re.compile(r".*\d:\d\d:\d\d.*")

# BrainFlow writes no header. By the index of the timestamp, which only the marker follows: the
# index of the counter, and those of the EEG. From BrainFlow's descriptions of its boards.
_BRAINFLOW = {
    6: (0, range(1, 5)),  # Muse 2 and S
    10: (0, range(1, 9)),  # Neurosity; BrainBit has four, and then their resistances
    13: (0, range(1, 5)),  # Ganglion
    17: (15, range(8)),  # Unicorn
    22: (0, range(1, 9)),  # Cyton
    30: (0, range(1, 17)),  # Cyton with Daisy
}

# The Unicorn Recorder's columns after its eight channels. The header and the trigger are optional.
_UNICORN = (*["Aux"] * 7, "Counter", "Validation Indicator", "Marker")


def is_header(cells: list[str]) -> bool:
    known = f"{_OPENBCI_CHANNEL}|time[ _]?stamps?"
    is_long = len(cells) > 2 and any(re.fullmatch(_CHANNEL_COLUMN, cell, re.I) for cell in cells)
    return share_of_numbers(cells) < 0.5 and (
        (is_long and not share_of_numbers(cells))
        or any(standard_site(cell) or re.fullmatch(known, cell, re.I) for cell in cells)
    )


def column_kind(table: Table, column: int) -> str:
    name = table.names[column]
    if standard_site(name) or re.fullmatch(_OPENBCI_CHANNEL, name, re.I):
        return UNDECLARED
    if kind := kind_by_name(name):
        return kind
    return "misc" if is_openbci(table) or not table.is_numeric(column) else UNDECLARED


def is_openbci(table: Table) -> bool:
    return table.find(_OPENBCI_CHANNEL) is not None


def refuse_other_shapes(table: Table) -> None:
    """Refuse a table whose rows are not samples."""
    for column, name in enumerate(table.names[:8]):
        cells = table.texts(column, rows=200)
        distinct = set(cells.tolist()) - {""}
        named = re.fullmatch(_CHANNEL_COLUMN, name, re.I) and 1 < len(distinct) <= len(cells) / 2
        if named or (len(distinct) > 1 and all(cells) and all(map(standard_site, distinct))):
            shape = "long format, with a row" if len(distinct) < len(cells) else "rows, one"
            raise InputError(
                f"Its samples are in {shape} for each channel (see column {name!r}). Pivot it to "
                "wide format, with a row for each sample and a column for each channel."
            )
    if len(table.names) > max(len(table), 300):
        raise InputError("It seems to have a row for each channel. Transpose it.")


def with_column_names(table: Table, data: DataSettings, findings: Findings) -> Table:
    """The table under the names that the user gives to all its columns, or that its layout has."""
    if data.channel_names and len(data.channel_names) == len(table.names):
        return replace(table, names=list(data.channel_names))
    if table.has_header:
        # The OpenBCI GUI 5.1 calls its marker channel `Other`.
        pairs = pairwise(["", *table.names])
        return replace(
            table, names=["Marker" if p == ("Timestamp", "Other") else p[1] for p in pairs]
        )
    if labels := re.search(r"labels:([^,;\n]+)", table.preamble, re.I):  # Emotiv's TestBench
        names = labels[1].split()
        return replace(table, names=(names + table.names[len(names) :])[: len(table.names)])
    names = _infer_names(table)
    roles = [
        f"column {column} as the {name.lower()}"
        for column, name in enumerate(names, 1)
        if name in ("Counter", "Timestamp", "Marker")
    ]
    if roles:
        findings.remarks.append(
            f"It has no header. Read {', '.join(roles)} (--channel-names can name every column)."
        )
    return replace(table, names=names)


def _infer_names(table: Table) -> list[str]:
    """Columns that may be EEG keep their numbers as names."""
    names, width = list(table.names), len(table.names)
    while width > 1 and not any(table.texts(width - 1)):  # a delimiter ends each row
        width -= 1
    clocks = [column for column in range(width) if width > 1 and _holds_times(table, column)]
    eeg: Sequence[int] = range(width)
    counter = 0 if width > 1 and _holds_counter(table, 0) else None
    marker = None
    if not clocks and width in (17, 18) and counter is None and _holds_counter(table, 15):
        return [*names[:8], *_UNICORN[: width - 8], *[""] * (len(names) - width)]
    if re.search("openbci|obci sd|number of channels", table.preamble, re.I):
        # The GUI before version 5: a counter, 4, 8 or 16 channels, up to 3 others, and times.
        stated = re.search(r"number of channels\s*=\s*(\d{1,3})", table.preamble, re.I)
        room = width - 1 - len(clocks)
        count = (
            int(stated[1]) if stated else max((n for n in (4, 8, 16) if n <= room), default=room)
        )
        counter, eeg = 0, range(1, count + 1)
        names = ["", *(f"EXG Channel {n}" for n in range(width - 1))]
    elif clocks and clocks[-1] >= width - 2 and width > 3:
        clock = clocks[-1]
        if (board := _BRAINFLOW.get(clock)) and (
            _holds_counter(table, board[0]) or _is_sparse(table, board[0])  # some count nothing
        ):
            counter, eeg = board
        if clock == 10 and all(_is_sparse(table, column) for column in range(5, 9)):
            eeg = range(1, 5)
        # The marker follows the time in BrainFlow's files, and precedes it in Neurosity's.
        beside = clock + 1 if clock < width - 1 else clock - 1
        if _is_sparse(table, beside) and (beside > clock or clock == 10 or beside in eeg):
            marker = beside
    names = [name if n in eeg else f"Aux {n + 1}" for n, name in enumerate(names)]
    for column in clocks[:-1]:
        names[column] = f"Aux {column + 1}"
    for place, name in ((counter, "Counter"), (marker, "Marker")):
        if place is not None:
            names[place] = name
    if clocks:
        names[clocks[-1]] = "Timestamp"
    return names


def _holds_times(table: Table, column: int) -> bool:
    """Times of day, Unix times, or in the first column any numbers that only rise."""
    if not table.is_numeric(column):
        return all(map(_TIME_OF_DAY.fullmatch, table.texts(column, rows=5)))
    if column and not abs(table.numbers(column, rows=1)[0]) > 1e9:
        return False
    values = table.numbers(column)
    steps = np.diff(values[np.isfinite(values)])
    if len(steps) < 8 or steps.sum() <= 0 or np.median(steps) == 1 > np.nanmin(values) / 1e9:
        return False
    return bool(np.mean(steps >= 0) > (0.9 if values[0] > 1e9 else 0.999))


def _holds_counter(table: Table, column: int) -> bool:
    return table.is_numeric(column) and bool(
        timing.read_counter(table.numbers(column), min_regular=0.55)
    )


def _is_sparse(table: Table, column: int) -> bool:
    blank = np.char.strip(table.texts(column), "0.,") == ""
    return bool(blank.mean() > 0.5)
