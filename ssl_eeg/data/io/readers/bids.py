"""The sidecars of a BIDS recording: events, channels and electrodes, as data sets publish them.

mne-bids refuses many published data sets, and drops events that have a value but no trial_type.
The recording is therefore read as any other file, and its sidecars are applied here.
"""

import json
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ssl_eeg.data.findings import Findings
from ssl_eeg.data.io.contents import Contents, Marker
from ssl_eeg.data.io.delimited import read_table
from ssl_eeg.data.io.markers import is_event, match, name_events, varied_types, wanted_markers
from ssl_eeg.data.io.readers.base import refuse_placeholder
from ssl_eeg.data.io.subjects import bids_root
from ssl_eeg.data.io.timing import samples_at
from ssl_eeg.data.montage.positions import bare_name, is_banked, kind_by_name, standard_site
from ssl_eeg.errors import InputError
from ssl_eeg.settings.data import DataSettings
from ssl_eeg.text import listed, read_text

Columns = dict[str, list[str]]  # by lower-case name; a missing cell is ""

_CHANNEL_TYPES = {"EEG": "eeg", "ECG": "ecg", "EKG": "ecg", "EMG": "emg", "TRIG": "stim"}
_CHANNEL_TYPES |= dict.fromkeys(("EOG", "HEOG", "VEOG"), "eog")
# In these systems x points to the nose and y to the left ear.
_NOSE_FIRST = ("ctf", "4dbti", "kityokogawa", "eeglab", "eeglab-hj", "als")
_METRES = {"m": 1, "cm": 0.01, "mm": 0.001}
_TYPE_COLUMNS = ("trial_type", "stim_type")
_OTHER_NAME_COLUMNS = ("event_type", "type", "marker", "condition", "event_value", "stim_file")
_SUBJECTS_COMPARED = 20  # whose events show which trial types have several values


def with_channel_tables(contents: Contents, path: Path, findings: Findings) -> Contents:
    """`contents` with its channels.tsv and electrodes.tsv applied, if it is a BIDS recording."""
    if root := bids_root(path := path.absolute()):
        if files := _sidecars(path, root, "channels.tsv"):
            contents = _with_channels(contents, _read_tsv(files[-1], findings), findings)
        if files := _sidecars(path, root, "electrodes.tsv"):
            contents = _with_positions(contents, files[-1], path, root, findings)
    return contents


def with_bids_events(
    contents: Contents, path: Path, data: DataSettings, findings: Findings
) -> Contents:
    """`contents` with the events of its events.tsv, if it is a BIDS recording."""
    if not (root := bids_root(path := path.absolute())):
        return contents
    if not data.events_file and (files := _sidecars(path, root, "events.tsv")):
        contents = _with_events(
            contents, files[-1], varied_types_in_task(path, root), data, findings
        )
    return _with_epoch_edges(contents, _read_json(_sidecars(path, root, "eeg.json"), findings))


def _entities(path: Path) -> dict[str, str]:
    return dict(re.findall(r"([a-z]+)-([^_.]+)", path.name))


def _sidecars(path: Path, root: Path, suffix: str) -> list[Path]:
    """The sidecars that apply to a recording, the closest last (the inheritance principle)."""
    own = _entities(path).items()
    found = []
    for folder in reversed(path.parents):
        if folder.is_relative_to(root):
            candidates = [*folder.glob(suffix), *sorted(folder.glob(f"[!.]*_{suffix}"))]
            entities = {file: _entities(file) for file in candidates}
            for named in entities.values():
                named.pop("space", None)  # only electrodes name one
            fitting = [file for file in candidates if entities[file].items() <= own]
            found += sorted(fitting, key=lambda file: len(entities[file]))
    return found


def _read_tsv(file: Path, findings: Findings | None = None) -> Columns:
    refuse_placeholder(file)
    table = read_table(file, _is_header, as_text=True, may_be_empty=True)
    if findings:
        findings.warnings += [f"{file.name.rpartition('_')[2]}: {text}" for text in table.warnings]
    columns = {}
    for column, title in enumerate(table.names):
        name = re.sub(r"[ -]+|(?<=[a-z])(?=Type)", "_", title).lower()
        if name == "onset":
            table.numbers(column)  # refuses text among them, by line
        cells = table.labels(column) if name in (*_TYPE_COLUMNS, "value") else table.texts(column)
        columns[name] = ["" if cell.lower() == "nan" else cell for cell in cells.tolist()]
    return columns


def _is_header(cells: list[str]) -> bool:
    return any(cell.lower() in ("name", "onset") for cell in cells)


def _read_json(files: Sequence[Path], findings: Findings) -> dict[str, Any]:
    merged: dict[str, Any] = {}
    for file in files:
        try:
            merged |= json.loads(read_text(file) or "{}")
        except (OSError, ValueError, TypeError):
            findings.warnings.append(
                f"Its {file.name.rpartition('_')[2]} is no valid JSON, and was not used."
            )
    return merged


def _numbers(cells: Sequence[str]) -> np.ndarray:
    """(row,) float, NaN where a cell is no finite number."""
    import pandas as pd

    values = pd.to_numeric([cell.replace(",", ".") for cell in cells], errors="coerce")
    return np.where(np.isfinite(values), values, np.nan)


def _rows_of(names: Sequence[str], listed_names: Sequence[str]) -> list[int | None]:
    """For each channel, the row of a table that names it, in any spelling."""

    def key(name: str) -> str:
        return (standard_site(name) or bare_name(name)).lower()

    rows = {key(name): row for row, name in enumerate(listed_names)}
    exact = {name: row for row, name in enumerate(listed_names)}
    return [exact.get(name, rows.get(key(name))) for name in names]


def _with_channels(contents: Contents, table: Columns, findings: Findings) -> Contents:
    """Types and bad channels, matched by name. Row order counts only where names say nothing."""
    names, kinds, in_table = list(contents.names), list(contents.kinds), table.get("name", [])
    rows = _rows_of(names, in_table)
    signals = [n for n, name in enumerate(names) if "stim" not in (kinds[n], kind_by_name(name))]
    in_order = next((own for own in (range(len(names)), signals) if len(own) == len(in_table)), ())
    # BioSemi's pin C3 is not the site C3.
    repinned = is_banked(names) and not is_banked(in_table)
    if repinned or all(rows[n] in (None, row) for row, n in enumerate(in_order)):
        renamed = []
        for row, n in enumerate(in_order):
            if repinned or (rows[n] is None and not standard_site(names[n])):
                renamed += [names[n]] * (names[n] != in_table[row])
                names[n], rows[n] = in_table[row], row
        if renamed:
            findings.remarks.append(f"channels.tsv gives, in order, names for {listed(renamed)}.")
    if in_table and (absent := [names[n] for n in signals if rows[n] is None]):
        findings.warnings.append(
            f"channels.tsv does not list {listed(absent)}, so it is not used for them."
        )
    bad = [names[n] for n, name in enumerate(contents.names) if name in contents.marked_bad]
    for n, row in [(n, row) for n, row in enumerate(rows) if row is not None]:
        declared = table["type"][row].upper() if "type" in table else ""
        if declared not in ("", "UNKNOWN") and kinds[n] != "stim":
            kinds[n] = _CHANNEL_TYPES.get(declared, "misc")
        if "status" in table and table["status"][row].lower() == "bad":
            bad.append(names[n])
    return replace(contents, names=names, kinds=kinds, marked_bad=bad)


def _with_positions(
    contents: Contents, file: Path, path: Path, root: Path, findings: Findings
) -> Contents:
    table, space = _read_tsv(file), _entities(file).get("space")
    if not {"name", "x", "y", "z"} <= table.keys():
        return contents
    frames = _sidecars(path, root, "coordsystem.json")
    about = _read_json(
        [frame for frame in frames if _entities(frame).get("space") == space], findings
    )
    x, y, z = (_numbers(table[axis]) for axis in "xyz")
    nose_first = str(about.get("EEGCoordinateSystem", space)).lower() in _NOSE_FIRST
    points = np.column_stack([-y, x, z] if nose_first else [x, y, z])
    if (landmarks := _landmarks(about)) is not None:
        to_head = mne.transforms.get_ras_to_neuromag_trans(*landmarks)
        points = mne.transforms.apply_trans(to_head, np.column_stack([x, y, z]))
    rows = _rows_of(contents.names, table["name"])
    positions = np.array([np.full(3, np.nan) if row is None else points[row] for row in rows])
    return replace(contents, positions=positions) if np.isfinite(positions).any() else contents


def _landmarks(about: dict[str, Any]) -> np.ndarray | None:
    """(3, 3) the nasion and the left and right ear, if they are in the electrodes' system."""
    system, unit = about.get("EEGCoordinateSystem"), str(about.get("EEGCoordinateUnits"))
    for kind in ("AnatomicalLandmark", "Fiducials"):
        given = about.get(f"{kind}Coordinates")
        if not isinstance(given, dict) or about.get(f"{kind}CoordinateSystem", system) != system:
            continue
        named = {name.upper()[:3]: point for name, point in given.items()}
        try:
            points = np.array([named[name] for name in ("NAS", "LPA", "RPA")], float).reshape(3, 3)
        except (KeyError, ValueError, TypeError):
            continue
        own = str(about.get(f"{kind}CoordinateUnits"))
        points *= _METRES[own] / _METRES[unit] if {own, unit} <= _METRES.keys() else 1
        if np.linalg.norm(np.cross(points[0] - points[1], points[2] - points[1])) > 0:
            return points
    return None


def varied_types_in_task(path: Path, root: Path) -> set[str]:
    """The trial types with several values in this task, in this subject's runs or in others'.

    A run that happens to hold one value must name its trials as the other runs do.
    """
    own = _entities(path)
    others = islice(sorted(root.glob("sub-*/")), _SUBJECTS_COMPARED)
    files = set(_sidecars(path.absolute(), root, "events.tsv")[-1:])
    for subject in {root / f"sub-{own['sub']}", *others}:
        for pattern in ("eeg/sub-*_events.tsv", "ses-*/eeg/sub-*_events.tsv"):
            files |= {
                f for f in subject.glob(pattern) if _entities(f).get("task") == own.get("task")
            }
    states = [(file, file.stat()) for file in files if file.exists()]
    return varied_types(
        pair for file, state in states for pair in _pairs_in(file, state.st_mtime_ns, state.st_size)
    )


@lru_cache(maxsize=1024)
def _pairs_in(file: Path, *state: int) -> set[tuple[str, str]]:
    """The (trial type, value) pairs in an events file. `state` keeps the cache fresh."""
    try:
        return set(_types_and_values(_read_tsv(file)))
    except InputError:  # reported when its own recording is read
        return set()


def _types_and_values(table: Columns) -> list[tuple[str, str]]:
    blank = [""] * len(table.get("onset", []))
    values = [re.sub(r"^(-?\d+)\.0*$", r"\1", value) for value in table.get("value", blank)]
    names = _TYPE_COLUMNS if any(values) else _TYPE_COLUMNS + _OTHER_NAME_COLUMNS
    types = next((table[name] for name in names if any(table.get(name, ()))), blank)
    return list(zip(types, values, strict=False))


def _event_names(
    table: Columns, varied: set[str], data: DataSettings, findings: Findings
) -> list[str]:
    """Each row's name, followed by the cell of another column if --events names only that."""
    pairs = _types_and_values(table)
    names = name_events(pairs, varied, data.events)
    wanted = wanted_markers(data.events)
    if not wanted or _fitting(names, wanted):
        return names
    for column, cells in table.items():
        # A number in another column may be anything, such as the trial's.
        full = [
            f"{name}/{cell}" if cell[:1].isalpha() else name
            for name, cell in zip(names, cells, strict=False)
        ]
        fitting = _fitting(full, wanted)
        if len({kind for (kind, _), name in zip(pairs, full, strict=False) if name in fitting}) > 1:
            findings.warnings.append(
                f"In the column {column}, --events marks several types of event. Choose among "
                f"{listed(sorted(fitting))}."
            )
        elif fitting:
            findings.remarks.append(f"--events names values of the column {column}.")
            return [new if new in fitting else old for old, new in zip(names, full, strict=True)]
    return names


def _fitting(names: Sequence[str], wanted: Sequence[str]) -> set[str]:
    return {name for name in set(names) if any(match(marker, name) for marker in wanted)}


def _with_events(
    contents: Contents, file: Path, varied: set[str], data: DataSettings, findings: Findings
) -> Contents:
    """The table's events in place of the recording's own, whose bad spans and breaks stay."""
    table = _read_tsv(file, findings)
    if any(table.values()) and "onset" not in table:
        raise InputError(f"{file} has no column `onset`. Correct it, or give --events-file.")
    names = _event_names(table, varied, data, findings)
    own = [marker for marker in contents.markers if is_event(marker.name)]
    if not names:
        findings.remarks += ["Its events.tsv is empty, so its own markers are used."] * bool(own)
        return contents
    wanted = wanted_markers(data.events)
    if _fitting([marker.name for marker in own], wanted) and not _fitting(names, wanted):
        findings.remarks.append(
            "--events fits its own markers and not events.tsv, so they are used."
        )
        return contents
    targets = _target_column(file, data.target)
    if contents.is_cut:
        return _with_epoch_labels(contents, _numbers(table["onset"]), names, targets, findings)
    samples = _event_samples(table, contents, file, findings)
    lengths = np.nan_to_num(_numbers(table.get("duration", [""] * len(names)))) * contents.rate
    rows = [row for row, name in enumerate(names) if name and np.isfinite(samples[row])]
    markers = [Marker(int(samples[row]), names[row], max(round(lengths[row]), 0)) for row in rows]
    if n_skipped := len(names) - len(markers):
        findings.warnings.append(
            f"{n_skipped} rows of events.tsv have no onset or no name, and are no trial."
        )
    spans = [marker for marker in contents.markers if not is_event(marker.name)]
    markers += spans
    order = np.argsort([marker.sample for marker in markers], kind="stable")
    metadata = {
        name: np.array([*cells[rows], *[""] * len(spans)], str)[order]
        for name, cells in targets.items()
    }
    return replace(contents, markers=[markers[row] for row in order], metadata=metadata)


def _target_column(file: Path, target: str | None) -> dict[str, np.ndarray]:
    """The (row,) values of --target under its name, if the events have that column."""
    if not target:
        return {}
    table = read_table(file, _is_header, as_text=True)
    column = table.column(target)
    return {} if column is None else {target: table.targets(column)}


def _event_samples(
    table: Columns, contents: Contents, file: Path, findings: Findings
) -> np.ndarray:
    """(row,) the sample of each event, from `onset`, or else from `sample`; NaN if unknown."""
    onsets, length = _numbers(table["onset"]), contents.signal.shape[1]
    counted = _numbers(table.get("sample", [""] * len(onsets)))
    samples, known = np.round(onsets * contents.rate), np.isfinite(onsets)
    if contents.clock is not None:  # it keeps time across pauses
        moments = onsets[known] + contents.clock[0]
        samples[known] = samples_at(moments, contents.clock, contents.rate)

    def mostly_inside(found: np.ndarray) -> bool:
        return 2 * ((found >= 0) & (found < length)).sum() > np.isfinite(found).sum()

    # A recording that was cut short has its first events inside, whatever the share.
    early = np.sort(samples[samples > 0])[:3]
    if not known.any() or mostly_inside(samples) or (len(early) == 3 and early[-1] < length):
        return np.where(known, samples, counted)
    if mostly_inside(counted):
        findings.warnings.append(
            "The onsets in events.tsv lie outside the recording, so its column `sample` is used."
        )
        return counted
    raise InputError(
        f"The onsets in {file} ({np.nanmin(onsets):g} to {np.nanmax(onsets):g}) lie outside its "
        f"{length / contents.rate:.4g} s, and BIDS gives them in seconds. Correct them, or give "
        "--events-file a table with a column `onset_ms` or `sample`."
    )


def _with_epoch_labels(
    contents: Contents,
    onsets: np.ndarray,
    names: list[str],
    targets: dict[str, np.ndarray],
    findings: Findings,
) -> Contents:
    """Each epoch's class is the event at its time 0, with the epochs laid end to end."""
    n_trials, _, n_samples = contents.signal.shape
    zeros = np.arange(n_trials) * n_samples - contents.tmin * contents.rate
    locking = [np.flatnonzero(np.abs(onsets * contents.rate - zero) < 1.6) for zero in zeros]
    if all(len(rows) for rows in locking):
        names = ["/".join(dict.fromkeys(names[row] for row in rows)) for rows in locking]
        targets = {
            name: np.array([next(filter(None, cells[rows]), "") for rows in locking])
            for name, cells in targets.items()
        }
    elif len(names) != n_trials:
        findings.warnings.append(
            "events.tsv has no row at time 0 of each epoch, so the epochs' own classes are used."
        )
        return contents
    markers = [Marker(trial, name) for trial, name in enumerate(names)]
    return replace(contents, markers=markers, metadata={**contents.metadata, **targets})


def _with_epoch_edges(contents: Contents, about: dict[str, Any]) -> Contents:
    """Mark a break between epochs that a continuous format, such as EDF, holds end to end."""
    seconds = about.get("EpochLength")
    if contents.is_cut or about.get("RecordingType") != "epoched":
        return contents
    step = round(seconds * contents.rate) if isinstance(seconds, int | float) else 0
    length = contents.signal.shape[1]
    if step < 2 or length % step:
        return contents
    edges = [Marker(sample, "EDGE boundary") for sample in range(step, length, step)]
    metadata = {name: np.r_[cells, [""] * len(edges)] for name, cells in contents.metadata.items()}
    return replace(contents, markers=[*contents.markers, *edges], metadata=metadata)
