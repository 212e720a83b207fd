"""FIF, EDF, BDF, GDF, BrainVision, EEGLAB and EGI through MNE, and BIDS through mne-bids."""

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

from ssl_eeg.data.io.contents import Contents, Findings, Marker
from ssl_eeg.data.io.limits import refuse_oversized_recording
from ssl_eeg.data.io.markers import markers_in
from ssl_eeg.data.io.subjects import bids_root
from ssl_eeg.data.io.units import MICROVOLTS
from ssl_eeg.data.montage.positions import kind_by_name
from ssl_eeg.errors import InputError
from ssl_eeg.settings.data import DataSettings, spell_unit

_CUT_SHORT = re.compile(r"does not match the file size|invalid tag|outside (the )?data range", re.I)


def read_file(path: Path, data: DataSettings, findings: Findings) -> Contents:
    with _quietly() as complaints:
        recording = _open(path)
        contents = from_mne(recording, data)
    if any(_CUT_SHORT.search(str(each.message)) for each in complaints):
        findings.warnings.append("The file seems cut short. What it holds was read.")
    if contents.is_cut and path.suffix.lower() == ".set":
        contents = replace(contents, markers=_locking_events(path) or contents.markers)
    # MNE gives volts. --unit speaks of the numbers in the file, so go back to those.
    stored = "uV" if path.suffix.lower() == ".set" else _stored_unit(recording)
    if stored in (None, "V"):
        return contents
    np.multiply(contents.signal, 1e6 / MICROVOLTS[str(stored)], out=contents.signal)
    return replace(contents, unit=stored)


@contextmanager
def _quietly() -> Iterator[list[warnings.WarningMessage]]:
    """Collect MNE's warnings, which it would also print."""
    logger = logging.getLogger("mne")
    was_disabled, logger.disabled = logger.disabled, True
    try:
        with warnings.catch_warnings(record=True, action="always") as complaints:
            yield complaints
    finally:
        logger.disabled = was_disabled


def _open(path: Path) -> Any:
    name = path.name.lower()
    if root := bids_root(path):
        from mne_bids import get_bids_path_from_fname, read_raw_bids

        place = get_bids_path_from_fname(path.absolute(), check=False).update(root=root)
        return read_raw_bids(place)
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
    if name.endswith((".mff", ".raw")):
        return mne.io.read_raw_egi(path, events_as_annotations=True)
    if name.endswith((".edf", ".bdf")):
        try:
            return mne.io.read_raw(path)
        except Exception as error:  # MNE raises a bare Exception for this
            if "latin1" not in str(error):
                raise
            return mne.io.read_raw(path, encoding="latin1")
    return mne.io.read_raw(path)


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
        names = [f"{each:.12g}" if isinstance(each, float) else str(each) for each in types]
        locking = dict.fromkeys(np.array(names)[distances <= distances.min() + 1e-6])
        markers.append(Marker(trial, "/".join(locking)))
    return markers


def _stored_unit(recording: Any) -> str | None:
    units = getattr(recording, "_orig_units", None) or {}
    kinds = recording.get_channel_types()
    names = [name for name, kind in zip(recording.ch_names, kinds, strict=True) if kind == "eeg"]
    return spell_unit(units.get(names[0], "")) if names else None


def from_mne(recording: Any, data: DataSettings) -> Contents:
    """MNE's Raw or Epochs, which is left as it was."""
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
        return replace(contents, markers=_markers(recording, contents, bool(data.events)))
    names = {code: str(name) for name, code in recording.event_id.items()}
    codes = recording.events[:, 2]
    return replace(
        contents,
        markers=[Marker(trial, names.get(code, str(code))) for trial, code in enumerate(codes)],
        tmin=float(recording.times[0]),
        metadata=metadata_columns(recording.metadata),
    )


def metadata_columns(table: Any) -> dict[str, np.ndarray]:
    """A data frame's columns as arrays of numbers or of text, which need no pickling."""
    columns = {} if table is None else {str(name): table[name].to_numpy() for name in table}
    return {
        name: column if column.dtype.kind in "biuf" else column.astype(str)
        for name, column in columns.items()
    }


def _markers(raw: Any, contents: Contents, every: bool) -> list[Marker]:
    """Annotations, and the codes of stim channels: `every` one, or those not also annotated."""
    notes, rate = raw.annotations, contents.rate
    # Onsets count from the start of the acquisition, which cropping leaves behind.
    samples = np.round(notes.onset * rate).astype(int) - raw.first_samp
    markers = [
        Marker(int(sample), str(name).strip(), round(seconds * rate))
        for sample, name, seconds in zip(samples, notes.description, notes.duration, strict=True)
    ]
    annotated = set() if every else {int(each + shift) for each in samples for shift in (-1, 0, 1)}
    rows = [
        row
        for row, (name, kind) in enumerate(zip(contents.names, contents.kinds, strict=True))
        if kind == "stim" or kind_by_name(name) == "stim"
    ]
    summed = [row for row in rows if contents.names[row] in ("STI 014", "STI101")]
    for row in summed or rows:
        codes = contents.signal[row]
        if contents.names[row].lower() == "status":
            codes = _biosemi_triggers(codes)
        elif contents.kinds[row] != "stim" and 0 < np.abs(codes).max() < 0.1:
            codes = np.round(codes * 1e6)  # it was taken for EEG, and turned from µV into volts
        markers += [each for each in markers_in(codes) if each.sample not in annotated]
    return sorted(markers, key=lambda marker: marker.sample)


def _biosemi_triggers(status: np.ndarray) -> np.ndarray:
    """The upper bits report on the amplifier, and unconnected trigger lines rest high."""
    codes = np.nan_to_num(status).astype(np.int64) & 0xFFFF
    resting = int(np.bincount(codes).argmax())
    return np.where(codes == resting, 0, codes & ~(resting & 0xFF00))
