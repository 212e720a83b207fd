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
from ssl_eeg.data.io.contents import Contents, Marker, empty_signal
from ssl_eeg.data.io.markers import wanted_markers
from ssl_eeg.data.io.readers import bids, edf
from ssl_eeg.data.io.triggers import with_triggers
from ssl_eeg.data.io.units import MICROVOLTS
from ssl_eeg.data.montage.positions import COPY, kind_by_name
from ssl_eeg.errors import InputError
from ssl_eeg.settings.data import DataSettings, spell_unit

_EDF_ENDINGS = (".edf", ".bdf", ".rec")
_CUT_SHORT = re.compile(r"does not match the file size|invalid tag", re.I)
_MARKERS_OUTSIDE = re.compile(r"omitted .* outside data range", re.I)
_NEW_RUN = "32766"  # in GDF's table of event codes
_MIN_GAP = 5  # samples
_CHUNK = 2**19  # values that are read at once
MIN_EVENT_INTERVAL = 0.05  # seconds; no paradigm presents its events faster


def read_file(path: Path, data: DataSettings, findings: Findings) -> Contents:
    ending = path.suffix.lower()
    with _recorded_warnings() as caught:
        recording = _open(path, findings)
        mixed = edf.signal_of_mixed_rates(path) if ending in _EDF_ENDINGS else None
        contents = _without_copies(_contents(recording, *mixed or ()))
        contents = bids.with_channel_tables(contents, path, findings)
    if contents.is_cut and ending == ".set":
        contents = replace(contents, markers=_locking_events(path) or contents.markers)
    if ending in _EDF_ENDINGS:
        contents = edf.with_records(contents, path, data, findings)
    if ending == ".gdf" and _NEW_RUN not in wanted_markers(data.events):
        runs = [replace(m, name="boundary") if m.name == _NEW_RUN else m for m in contents.markers]
        contents = replace(contents, markers=runs)
    if ending in (".gdf", *_EDF_ENDINGS):
        _blank_filled_gaps(contents, findings)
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


def _without_copies(contents: Contents) -> Contents:
    """A signal that is stored twice under one name, which MNE numbers, counts once."""
    names, kinds, signal = list(contents.names), list(contents.kinds), contents.signal
    for first, name in enumerate(contents.names):
        if name.endswith("-0"):
            pattern = re.escape(name[:-1]) + r"[1-9]\d*"
            rows = [row for row, other in enumerate(names) if re.fullmatch(pattern, other)]
            if rows and all(np.array_equal(signal[..., n, :], signal[..., first, :]) for n in rows):
                names[first] = name[:-2]
                kinds = [COPY if row in rows else kind for row, kind in enumerate(kinds)]
    return replace(contents, names=names, kinds=kinds)


def _blank_filled_gaps(contents: Contents, findings: Findings) -> None:
    """Formats of whole numbers store a missing sample as an end of the range. Put NaN there."""
    channels = zip(contents.signal, contents.names, contents.kinds, strict=True)
    eeg = [row for row, name, kind in channels if kind == "eeg" and not kind_by_name(name)]
    eeg = [row for row in eeg if row.min() < row.max()]
    if len(eeg) < 2:  # one channel may only be clipped
        return
    for extreme in (np.nanmin, np.nanmax):
        filled = np.ones(contents.signal.shape[1], bool)
        for row in eeg:
            filled &= row == extreme(row)
        edges = np.flatnonzero(np.diff(np.r_[False, filled, False])).reshape(-1, 2)
        for start, stop in edges[edges[:, 1] - edges[:, 0] >= _MIN_GAP]:
            for row in eeg:
                row[start:stop] = np.nan
            findings.warnings.append(
                "Where all channels stay at the end of their range, the samples count as missing."
            )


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
            return mne.read_epochs(path, preload=path.stat().st_size < 2**24)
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


def _signal(recording: Any) -> np.ndarray:
    """A copy of its signal, made in pieces so that a large one is never held in full twice."""
    n_channels = recording.info["nchan"]
    if not isinstance(recording, mne.BaseEpochs):
        signal, step = empty_signal((n_channels, int(recording.n_times))), _CHUNK // n_channels + 1
        for start in range(0, signal.shape[1], step):
            stop = min(start + step, signal.shape[1])
            signal[:, start:stop] = recording.get_data(start=start, stop=stop, verbose="error")
        return signal
    signal = empty_signal((len(recording.events), n_channels, len(recording.times)))
    for start in range(0, len(signal), step := _CHUNK // signal[0].size + 1):
        part = slice(start, start + step)
        signal[part] = recording.get_data(item=part, verbose="error")
    return signal


def _contents(recording: Any, signal: np.ndarray | None = None, rate: float = 0) -> Contents:
    """With `signal` and `rate` in place of its own, if they were read otherwise."""
    info = recording.info
    is_cut = isinstance(recording, mne.BaseEpochs)
    if is_cut and not recording.preload:
        recording = recording.copy().drop_bad(verbose="error")
    if is_cut and not len(recording.events):
        raise InputError("It holds no trials.")
    contents = Contents(
        signal=_signal(recording) if signal is None else signal,
        names=list(info["ch_names"]),
        kinds=recording.get_channel_types(),
        rate=rate or float(info["sfreq"]),
        unit="V",
        positions=np.array([channel["loc"][:3] for channel in info["chs"]]),
        marked_bad=list(info["bads"]),
    )
    if not is_cut:
        date = info["meas_date"]
        start = date and date.timestamp() + recording.first_time
        return replace(contents, markers=markers_of(recording), start=start)
    names = {code: str(name) for name, code in recording.event_id.items()}
    codes = recording.events[:, 2]
    return replace(
        contents,
        markers=[Marker(trial, names.get(code, str(code))) for trial, code in enumerate(codes)],
        tmin=float(recording.times[0]),
        metadata=metadata_columns(recording.metadata),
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


def metadata_columns(table: Any) -> dict[str, np.ndarray]:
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
