"""Markers kept apart from a recording: BIDS's events.tsv, another table, or bare labels."""

import re
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np

from ssl_eeg.data.findings import Findings
from ssl_eeg.data.io.contents import UNNAMED_EVENT, Contents, Marker
from ssl_eeg.data.io.delimited import column_named
from ssl_eeg.data.io.markers import is_event
from ssl_eeg.data.io.readers.arrays import label_names, read_labels
from ssl_eeg.data.io.readers.bids import with_bids_events
from ssl_eeg.data.io.readers.events import events_file_for, with_events_file
from ssl_eeg.errors import InputError
from ssl_eeg.settings.data import DataSettings
from ssl_eeg.text import read_text

_HEADER = re.compile(r"y|labels?|class(es)?|targets?|markers?|events?|trial_type|condition|value")


def with_sidecars(
    contents: Contents, path: Path, data: DataSettings, findings: Findings
) -> Contents:
    """`contents` with the markers or labels that are kept apart from it."""
    contents = with_bids_events(contents, path, data, findings)
    file = events_file_for(path, data)
    if file is None or not file.is_file():
        return with_events_file(contents, path, data, findings)
    own = [marker for marker in contents.markers if contents.is_cut or is_event(marker.name)]
    is_array = file.suffix.lower() in (".npy", ".npz", ".mat")
    if is_array:
        values: np.ndarray | None = read_labels(file)
    elif data.target and column_named(read_text(file).split("\n")[:1], data.target) == 0:
        values = None  # a table whose one column is the target
    else:
        values = _bare_values(file, len(own), findings)
    if values is None:
        return with_events_file(contents, path, data, findings)
    origin = file.name if data.events_file else "a table beside it"
    findings.remarks.append(f"The labels come from {origin}.")
    samples = [marker.sample for marker in own]
    if _is_mne_events(values):
        if not contents.is_cut:
            samples = (values[:, 0].astype(int) - _first_sample(path)).tolist()
        values = values[:, 2]
    names = label_names(values, findings)
    if len(names) != len(samples):
        raise InputError(
            f"It has {len(own)} {'trials' if contents.is_cut else 'markers'}, but {file} has "
            f"{len(names)} labels. Give one for each, or a table with the columns `onset` in "
            "seconds and `marker`."
        )
    markers = [
        Marker(sample, name or UNNAMED_EVENT)
        for sample, name in zip(samples, names.tolist(), strict=True)
    ]
    spans = [] if contents.is_cut else [m for m in contents.markers if not is_event(m.name)]
    return replace(contents, markers=markers + spans)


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


def _first_sample(path: Path) -> int:
    """MNE's events count from the start of the acquisition, which only FIF files record."""
    if not path.name.lower().endswith((".fif", ".fif.gz")):
        return 0
    return int(mne.io.read_raw_fif(path, verbose="error").first_samp)


def _bare_values(file: Path, n_labels: int, findings: Findings) -> np.ndarray | None:
    """The labels in a text file with one column or no header, or None for any other table."""
    lines = [line.strip() for line in read_text(file).split("\n")]
    rows = [line for line in lines if line and not line.startswith("#")]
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
