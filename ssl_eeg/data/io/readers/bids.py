"""The tables beside a BIDS recording that describe its channels and their positions.

mne-bids finds them. They are read here, since published ones are often not valid UTF-8, or list
the channels in another order than the recording does.
"""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ssl_eeg.data.findings import Findings
from ssl_eeg.data.io.contents import Contents
from ssl_eeg.data.io.delimited import Table, read_table
from ssl_eeg.data.io.subjects import bids_root
from ssl_eeg.data.montage.positions import bare_name, standard_site
from ssl_eeg.text import listed, read_text

_KINDS = {"heog": "eog", "veog": "eog", "trig": "stim", "other": "misc"}
_METRES = {"mm": 1e-3, "cm": 1e-2}
_NOSE_FIRST = re.compile(r"ctf|eeglab.*|4dbti|kityokogawa", re.I)  # x to the nose, y to the left


def find_sidecar(path: Path, suffix: str, extension: str = ".tsv") -> Path | None:
    """The table that BIDS's inheritance principle gives to a recording, if it is in a data set."""
    if not (root := bids_root(path)):
        return None
    own = path.with_name(f"{path.name.rpartition('_')[0]}_{suffix}{extension}")
    if own.is_file():
        return own
    from mne_bids import get_bids_path_from_fname

    try:
        place = get_bids_path_from_fname(path.absolute(), check=False).update(root=root)
    except (KeyError, ValueError):  # a name with entities that BIDS does not have
        return None
    found = place.find_matching_sidecar(suffix, extension, on_error="ignore")
    return Path(found) if found else None


def with_channel_tables(contents: Contents, path: Path, findings: Findings) -> Contents:
    """`contents` with the types, bad channels and positions that its data set gives."""
    if file := find_sidecar(path, "channels"):
        contents = _with_channels(contents, _read(file), findings)
    if file := find_sidecar(path, "electrodes"):
        contents = _with_positions(
            contents, _read(file), find_sidecar(path, "coordsystem", ".json")
        )
    return contents


def _read(file: Path) -> Table:
    return read_table(
        file, lambda row: "name" in map(str.lower, row), as_text=True, may_be_empty=True
    )


def _rows_by_name(contents: Contents, table: Table) -> dict[int, int]:
    """For each channel that the table lists, its row there."""
    if (column := table.find("name")) is None:
        return {}
    names = table.texts(column).tolist()
    rows = {bare_name(name).lower(): row for row, name in enumerate(names)}
    rows |= {name: row for row, name in enumerate(names)}
    found = [rows.get(name, rows.get(bare_name(name).lower())) for name in contents.names]
    return {channel: row for channel, row in enumerate(found) if row is not None}


def _with_channels(contents: Contents, table: Table, findings: Findings) -> Contents:
    if (column := table.find("name")) is None:
        return contents
    rows, names = _rows_by_name(contents, table), list(contents.names)
    in_order = len(table) == len(names) and all(channel == row for channel, row in rows.items())
    unlisted = [name for channel, name in enumerate(names) if channel not in rows]
    if unlisted and in_order and not all(map(standard_site, unlisted)):
        rows, names = {row: row for row in range(len(names))}, table.texts(column).tolist()
        findings.remarks.append("The channels take their names from channels.tsv, in order.")
    elif unlisted:
        findings.warnings.append(f"channels.tsv does not list {listed(unlisted)}.")
    kinds, bad = list(contents.kinds), list(contents.marked_bad)
    if (column := table.find("type")) is not None:
        types = np.char.lower(table.texts(column)).tolist()
        for channel, row in rows.items():
            kinds[channel] = _KINDS.get(types[row], types[row]) or kinds[channel]
    if (column := table.find("status")) is not None:
        statuses = np.char.lower(table.texts(column))
        bad = [names[channel] for channel, row in rows.items() if statuses[row] == "bad"]
    return replace(contents, names=names, kinds=kinds, marked_bad=bad)


def _with_positions(contents: Contents, table: Table, coordsystem: Path | None) -> Contents:
    axes = [column for axis in "xyz" if (column := table.find(axis)) is not None]
    if len(axes) < 3 or not len(table):
        return contents
    about = json.loads(read_text(coordsystem)) if coordsystem else {}
    points = np.stack([table.numbers(column) for column in axes], axis=1)
    points *= _METRES.get(about.get("EEGCoordinateUnits"), 1)
    if _NOSE_FIRST.fullmatch(str(about.get("EEGCoordinateSystem"))):
        points = points[:, [1, 0, 2]] * [-1, 1, 1]
    positions = np.full((len(contents.names), 3), np.nan)
    for channel, row in _rows_by_name(contents, table).items():
        positions[channel] = points[row]
    return replace(contents, positions=positions) if np.isfinite(positions).any() else contents
