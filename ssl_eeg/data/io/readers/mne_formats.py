"""FIF, EDF, BDF, GDF, BrainVision, EEGLAB, EGI and Neuroscan files, and MNE's own objects."""

import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ssl_eeg.data.findings import Findings
from ssl_eeg.data.io.contents import Contents, Marker, refuse_oversized_recording
from ssl_eeg.data.io.readers import bids, edf
from ssl_eeg.data.io.triggers import with_triggers
from ssl_eeg.data.io.units import MICROVOLTS
from ssl_eeg.data.montage.positions import kind_by_name
from ssl_eeg.errors import InputError
from ssl_eeg.settings.data import DataSettings, spell_unit

_EDF_ENDINGS = (".edf", ".bdf")
_CUT_SHORT = re.compile(r"does not match the file size|invalid tag", re.I)
_MARKERS_OUTSIDE = re.compile(r"omitted .* outside data range", re.I)
MIN_EVENT_INTERVAL = 0.05  # seconds; no paradigm presents its events faster


def read_file(path: Path, data: DataSettings, findings: Findings) -> Contents:
    ending = path.suffix.lower()
    with _recorded_warnings() as caught:
        recording = _open(path, findings)
        contents = bids.with_channel_tables(_contents(recording), path, findings)
    if contents.is_cut and ending == ".set":
        contents = replace(contents, markers=_locking_events(path) or contents.markers)
    if ending in _EDF_ENDINGS:
        contents = edf.with_records(contents, path, data, findings)
    said = "\n".join(str(warning.message) for warning in caught)
    # After a pause, MNE takes annotations that are on the recording's clock to be past its end.
    if _CUT_SHORT.search(said) or (contents.clock is None and _MARKERS_OUTSIDE.search(said)):
        findings.warnings.append("The file seems cut short. What it holds was read.")
    contents = with_triggers(contents, data, findings)
    # MNE gives volts. --unit speaks of the numbers in the file, so go back to those.
    stored = "uV" if ending == ".set" else _stored_unit(recording)
    if stored in (None, "V"):
        return contents
    np.multiply(contents.signal, 1e6 / MICROVOLTS[str(stored)], out=contents.signal)
    return replace(contents, unit=stored)


@contextmanager
def _recorded_warnings() -> Iterator[list[warnings.WarningMessage]]:
    """Collect MNE's warnings, which it would also print."""
    logger = logging.getLogger("mne")
    was_disabled, logger.disabled = logger.disabled, True
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            yield caught
    finally:
        logger.disabled = was_disabled


def acquisition_start(path: Path) -> tuple[float | None, int]:
    """The Unix time at which the acquisition began, and its samples before the file's first."""
    with _recorded_warnings():
        recording = _open(path, Findings(""))
    date = recording.info["meas_date"]
    return date and date.timestamp(), int(recording.first_samp)


def _open(path: Path, findings: Findings) -> Any:
    name = path.name.lower()
    if name.endswith((".fif", ".fif.gz")):
        if re.search(r"[-_]epo\.fif", name) or mne.what(path) == "epochs":
            return mne.read_epochs(path)
        return mne.io.read_raw_fif(path)
    if name.endswith(".set"):
        try:
            return mne.io.read_raw_eeglab(path)
        except TypeError as error:
            if "trials" not in str(error):
                raise
            return mne.read_epochs_eeglab(path)
    if name.endswith(".vhdr"):
        return _open_brainvision(path, findings)
    if name.endswith((".mff", ".raw")):
        return mne.io.read_raw_egi(path, events_as_annotations=True)
    return edf.open_edf(path) if name.endswith(_EDF_ENDINGS) else mne.io.read_raw(path)


def _open_brainvision(path: Path, findings: Findings) -> Any:
    """Its three files are often renamed without the names in the header."""
    try:
        return mne.io.read_raw_brainvision(path)
    except FileNotFoundError:
        signal, markers = path.with_suffix(".eeg").absolute(), path.with_suffix(".vmrk").absolute()
        if not signal.is_file():
            raise
    findings.remarks.append("Its header names missing files, so those of its own name were read.")
    files = {"data_fname": signal, "marker_fname": markers.is_file() and markers}
    return mne.io.read_raw_brainvision(path, overrides=files)


def _locking_events(path: Path) -> list[Marker]:
    """The event at time 0 of each EEGLAB epoch. MNE joins the names of all events within it."""
    from pymatreader import read_mat

    found = read_mat(path, variable_names=["EEG", "epoch"])
    epochs = found.get("EEG", found).get("epoch")
    if not isinstance(epochs, dict) or not {"eventtype", "eventlatency"} <= epochs.keys():
        return []
    markers = []
    for trial, own in enumerate(zip(epochs["eventtype"], epochs["eventlatency"], strict=True)):
        types, distances = np.ravel(np.array(own[0], dtype=object)), np.abs(np.ravel(own[1]))
        names = [f"{code:.12g}" if isinstance(code, float) else str(code) for code in types]
        locking = dict.fromkeys(np.array(names)[distances <= distances.min() + 1e-6])
        markers.append(Marker(trial, "/".join(locking)))
    return markers


def _stored_unit(recording: Any) -> str | None:
    units = getattr(recording, "_orig_units", None) or {}
    kinds = recording.get_channel_types()
    names = [name for name, kind in zip(recording.ch_names, kinds, strict=True) if kind == "eeg"]
    names = [name for name in names if not kind_by_name(name)] or names
    return spell_unit(units.get(names[0], "")) if names else None


def from_mne(recording: Any, data: DataSettings, findings: Findings | None = None) -> Contents:
    """MNE's Raw or Epochs, which is left as it was."""
    return with_triggers(_contents(recording), data, findings or Findings(""))


def _contents(recording: Any) -> Contents:
    info = recording.info
    is_cut = isinstance(recording, mne.BaseEpochs)
    if is_cut and not recording.preload:
        recording = recording.copy()  # reading drops its rejected trials
    if is_cut and not len(recording.events):
        raise InputError("It holds no trials.")
    n_samples = len(recording.events) * len(recording.times) if is_cut else int(recording.n_times)
    refuse_oversized_recording(info["nchan"] * n_samples)
    contents = Contents(
        signal=recording.get_data(verbose="error"),
        names=list(info["ch_names"]),
        kinds=recording.get_channel_types(),
        rate=float(info["sfreq"]),
        unit="V",
        positions=np.array([channel["loc"][:3] for channel in info["chs"]]),
        marked_bad=list(info["bads"]),
    )
    if not is_cut:
        return replace(contents, markers=markers_of(recording))
    names = {code: str(name) for name, code in recording.event_id.items()}
    codes = recording.events[:, 2]
    return replace(
        contents,
        markers=[Marker(trial, names.get(code, str(code))) for trial, code in enumerate(codes)],
        tmin=float(recording.times[0]),
        metadata=_metadata_columns(recording.metadata),
        onsets=epoch_onsets(recording),
    )


def epoch_onsets(epochs: Any) -> np.ndarray | None:
    """(trial,) seconds, or None if the events only number the epochs, as an array's do."""
    # Resampling leaves the events at the rate of the recording.
    samples, rate = epochs.events[:, 0], np.ravel(epochs._raw_sfreq)[0]
    steps = np.diff(samples)
    if len(steps) and (steps.min() <= 0 or np.median(steps) < MIN_EVENT_INTERVAL * rate):
        return None
    return samples / rate if samples.any() or len(steps) else None


def _metadata_columns(table: Any) -> dict[str, np.ndarray]:
    """A data frame's columns as arrays of numbers or of text, which need no pickling."""
    columns = {}
    for name in () if table is None else table:
        column = table[name].to_numpy()
        if column.dtype.kind not in "biuf":  # a missing cell must not become the class `None`
            column = np.where(table[name].isna(), "nan", column.astype(str))
        columns[str(name)] = column
    return columns


def markers_of(raw: Any) -> list[Marker]:
    # Onsets count from the start of the acquisition, which cropping leaves behind.
    return as_markers(raw.annotations, raw.info["sfreq"], raw.first_samp)


def as_markers(annotations: Any, rate: float, first_sample: float = 0) -> list[Marker]:
    """MNE's Annotations, whose onsets count from `first_sample` before the recording's start."""
    rows = zip(annotations.onset, annotations.description, annotations.duration, strict=True)
    return [
        Marker(round(onset * rate - first_sample), str(name).strip(), round(seconds * rate))
        for onset, name, seconds in rows
    ]
