"""Data already in memory: MNE's objects, braindecode's data sets, arrays and MOABB's subjects."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from typing import Any

import mne
import numpy as np

from ssl_eeg.data.findings import Findings
from ssl_eeg.data.io.contents import MAX_SECONDS, Contents, Marker
from ssl_eeg.data.io.readers import arrays, moabb
from ssl_eeg.data.io.readers.mne_formats import from_mne
from ssl_eeg.data.montage.positions import UNDECLARED
from ssl_eeg.errors import InputError
from ssl_eeg.settings.data import DataSettings

_MIN_TRIALS = 4  # between two restarts of the clock; shuffled trials average two


@dataclass(frozen=True, eq=False)
class BraindecodeRecording:
    """The parts of a braindecode data set that come from one recording."""

    parts: Sequence[Any]
    description: dict[str, Any]


def read_object(
    item: Any, data: DataSettings, findings: Findings | None = None
) -> Iterator[Contents]:
    """The recordings in an object, one at a time."""
    findings = findings or Findings("")
    if isinstance(item, moabb.Subject):
        yield from moabb.read_subject(item, data)
    elif arrays.is_array(item):
        yield arrays.read_array(item, data, findings)
    elif isinstance(item, mne.BaseEpochs | mne.io.BaseRaw):
        yield _from_mne(item, data, findings)
    elif isinstance(item, BraindecodeRecording):
        described = {key: str(value) for key, value in item.description.items()}
        yield replace(_from_braindecode(item, data, findings), described=described)
    else:
        raise InputError(
            f"A {type(item).__name__} is not EEG that can be read. Give a path, MNE's Epochs or "
            "Raw, a braindecode data set, an array, or a list of those."
        )


def _from_mne(recording: Any, data: DataSettings, findings: Findings) -> Contents:
    contents = from_mne(recording, data, findings)
    is_lazy = contents.is_cut and not recording.preload
    if is_lazy and (dropped := len(recording.events) - len(contents.signal)):
        findings.warnings.append(
            f"MNE dropped {dropped} of {len(recording.events)} epochs as it loaded them "
            "(see its drop_log)."
        )
    if set(contents.kinds) <= {"misc", "stim"}:  # `mne.create_info` was given no types
        kinds = [UNDECLARED if kind == "misc" else kind for kind in contents.kinds]
        return replace(contents, kinds=kinds, unit=None)
    return contents


def is_braindecode(item: Any) -> bool:
    parts = getattr(item, "datasets", [item])
    return all(hasattr(part, "raw") or hasattr(part, "windows") for part in parts)


def braindecode_recordings(dataset: Any) -> list[BraindecodeRecording]:
    """Its recordings. Where braindecode made a data set of each trial, those are joined again."""
    recordings = []
    for (is_trial, _), group in groupby(getattr(dataset, "datasets", [dataset]), _grouping_key):
        parts = list(group)
        runs = _split_at_restarts(parts) if is_trial else [[part] for part in parts]
        recordings += [BraindecodeRecording(run, _description(run[0])) for run in runs]
    return recordings


def _description(part: Any) -> dict[str, Any]:
    described = {} if part.description is None else part.description.dropna().to_dict()
    return {str(key): value for key, value in described.items()}


def _grouping_key(part: Any) -> tuple[bool, tuple[Any, ...]]:
    """Whether the part holds one trial, and what the trials of one recording have in common."""
    description = _description(part)
    if hasattr(part, "windows"):
        # `create_from_mne_epochs` gives each window the event code -1, and keeps no arguments.
        recording = part.windows
        is_trial = (recording.events[:, 2] == -1).all() and not hasattr(part, "window_kwargs")
    else:
        # `create_from_X_y` makes a recording of each row of X, described by its target.
        recording = part.raw
        is_trial = (
            hasattr(part, "crop_inds")
            and "target" in description
            and not len(recording.annotations)
            and recording.n_times <= MAX_SECONDS * recording.info["sfreq"]
        )
    whose = [str(description.get(key)) for key in ("subject", "session", "run")]
    return bool(is_trial), (*whose, tuple(recording.ch_names), recording.info["sfreq"])


def _split_at_restarts(parts: list[Any]) -> list[list[Any]]:
    """The trials of each `Epochs` that went in: their sample numbers start again with the next."""
    starts = np.array([part.crop_inds[0][1] for part in parts])
    edges = [0, *(np.flatnonzero(np.diff(starts) < 0) + 1), len(parts)]
    if len(parts) < _MIN_TRIALS * (len(edges) - 1):
        return [parts]
    return [parts[start:stop] for start, stop in pairwise(edges)]


def _window_onsets(recording: BraindecodeRecording, contents: Contents) -> np.ndarray | None:
    """(window,) seconds, unless the windows were joined from parts with clocks of their own."""
    if len(recording.parts) > 1:
        return None
    if contents.is_cut:
        return contents.onsets
    return np.array([start for _, start, _ in recording.parts[0].crop_inds]) / contents.rate


def _from_braindecode(
    recording: BraindecodeRecording, data: DataSettings, findings: Findings
) -> Contents:
    """Its continuous signal, or its windows with their targets as classes."""
    signals, targets, places = [], [], []
    for part in recording.parts:
        contents = _from_mne(part.windows if hasattr(part, "windows") else part.raw, data, findings)
        if not hasattr(part, "crop_inds"):
            return contents
        if contents.is_cut:
            signals += list(contents.signal)
        else:
            signals += [contents.signal[:, start:stop] for _, start, stop in part.crop_inds]
        own = getattr(part, "y", [-1] * len(part.crop_inds))
        if contents.is_cut and len(own) != len(contents.signal):  # some were dropped on loading
            own = contents.metadata["target"].tolist()
        targets += list(own)
        in_trial = contents.metadata.get("i_window_in_trial", [crop[0] for crop in part.crop_inds])
        places += list(in_trial)
    names = arrays.label_names(targets, findings)
    if (names == "-1").all():  # braindecode's target for windows that have none
        names[:] = ""
    continues = (np.diff(places) > 0) & (names[1:] == names[:-1]) & (names[1:] != "")
    return replace(
        contents,
        signal=np.stack(signals),
        markers=[Marker(trial, name) for trial, name in enumerate(names.tolist())],
        metadata={},
        onsets=_window_onsets(recording, contents),
        groups=np.cumsum(np.r_[False, ~continues]),
        # braindecode's windows do not keep their time from the event.
        tmin=contents.tmin or data.tmin or 0.0,
    )
