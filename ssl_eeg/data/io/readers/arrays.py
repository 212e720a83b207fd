"""Arrays in memory and in .npy, .npz and .mat files, with their labels."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import permutations
from pathlib import Path
from typing import Any

import numpy as np

from ssl_eeg.data.findings import Findings
from ssl_eeg.data.io.contents import Contents, Marker
from ssl_eeg.data.io.participants import subject_column
from ssl_eeg.data.io.readers.array_files import load_matlab, load_numpy, matlab_header, stacked
from ssl_eeg.data.io.readers.mne_formats import metadata_columns
from ssl_eeg.data.io.triggers import markers_in_lines
from ssl_eeg.data.montage.positions import UNDECLARED, standard_site
from ssl_eeg.errors import InputError
from ssl_eeg.settings.data import DataSettings
from ssl_eeg.text import listed

# The names under which each part is usually saved, the likeliest first.
_VARIABLES = {
    "signal": ("x", "signal", "data", "eeg", "eegdata", "eeg_data", "signals", "epochs", "trials"),
    "labels": ("y", "labels", "label", "targets", "target", "classlabel"),
    "channels": ("channels", "ch_names", "channel_names", "chan_names", "chans", "clab"),
    "rate": ("rate", "sfreq", "fs", "srate", "fsample", "sampling_rate", "samplerate"),
    "tmin": ("tmin", "xmin"),
    "times": ("times", "time", "t"),
    "triggers": ("trig", "trigger", "triggers", "marker", "markers", "stim"),
    "subject": ("subject", "subjects", "subject_id", "subject_ids"),
    "session": ("session", "sessions"),
}
_SIGNAL_WORD = re.compile(rf"(?<![a-z])({'|'.join(_VARIABLES['signal'])})(?![a-z])", re.I)


def read_file(path: Path, data: DataSettings, findings: Findings) -> list[Contents]:
    recordings = _load(path)
    if labels_file := None if data.events_file else labels_file_for(path):
        labels = load_numpy(labels_file)["x"]
        recordings[""]["y"] = labels if _are_ratings(labels) else label_names(labels, findings)
        findings.remarks.append("The labels come from an array beside it.")
    if len(recordings) > 1:
        findings.remarks.append(f"Each of {listed(list(recordings))} was read as a session.")
    return [
        replace(_from_variables(variables, data, findings), session=name or None)
        for name, variables in recordings.items()
    ]


def read_array(item: Any, data: DataSettings, findings: Findings) -> Contents:
    """An array, `(array, labels)`, `(array, labels, metadata)`, or an .npz file's keys mapped."""
    if isinstance(item, Mapping):
        return _from_variables(dict(item), data, findings)
    parts = [item] if isinstance(item, np.ndarray) else item
    contents = _from_variables(dict(zip("xy", parts, strict=False)), data, findings)
    if len(parts) < 3:
        return contents
    if len(parts[2]) != len(contents.signal):
        raise InputError(f"It has {len(contents.signal)} trials, but metadata for {len(parts[2])}.")
    return replace(contents, metadata={**contents.metadata, **metadata_columns(parts[2])})


def is_array(item: Any) -> bool:
    return isinstance(item, np.ndarray) or is_labelled_array(item)


def is_labelled_array(item: Any) -> bool:
    """Whether this is one array with its labels, rather than a collection of sources."""
    if isinstance(item, Mapping):
        keys = {str(key).lower(): key for key in item}
        found = [
            next((keys[name] for name in _VARIABLES[role] if name in keys), None)
            for role in ("signal", "labels")
        ]
        return None not in found and is_labelled_array([item[key] for key in found])
    if not isinstance(item, tuple | list):
        return False
    has_metadata = len(item) == 3 and hasattr(item[2], "columns")  # as MOABB's paradigms give
    if len(item) != 2 + has_metadata:
        return False
    signal, labels = item[:2]
    is_list = isinstance(signal, list | tuple) and {getattr(one, "ndim", 0) for one in signal} == {
        2
    }
    if not (is_list or isinstance(signal, np.ndarray)):
        return False
    if isinstance(labels, list | tuple) and labels and np.isscalar(labels[0]):
        return True
    if isinstance(labels, list | tuple):  # rows of a column, unless it is another source
        return bool(labels) and isinstance(labels[0], list) and len(labels[0]) == 1
    shape = tuple(getattr(labels, "shape", ()))
    if len(shape) == 2 and not is_list and signal.ndim == 3:
        return 1 in shape or shape[0] == len(signal) >= shape[1]
    return len(shape) == 1 or isinstance(labels, range)


def labels_file_for(path: Path) -> Path | None:
    """The array of labels beside an .npy: `y_train.npy` for `X_train.npy`, or `a_labels.npy`."""
    if path.suffix.lower() != ".npy":
        return None
    candidates = (path.with_name(name + path.suffix) for name in _names_of_labels(path.stem))
    return next((file for file in candidates if file.is_file() and not may_hold_signal(file)), None)


def _names_of_labels(signal: str) -> list[str]:
    """What the labels may be called, in a file or variable, if the signal is called so."""
    names = [f"{signal}{joint}{word}" for joint in "_-" for word in ("labels", "y")]
    for found in _SIGNAL_WORD.finditer(signal):
        before, after = signal[: found.start()], signal[found.end() :]
        names += [before + word + after for word in ("y", "Y", "labels", "label", "targets")]
    return names + ["arr_1"] * (signal == "arr_0")  # as `np.savez(file, X, y)` calls them


def may_hold_signal(path: Path) -> bool:
    """Whether an .npy or .mat file in a folder may be a recording. Reads only its header."""
    try:
        if path.suffix.lower() == ".npy":
            array = np.load(path, mmap_mode="r", allow_pickle=False)
            is_labels = array.ndim == 2 and len(array) > array.shape[1] and _is_categorical(array)
            return array.ndim > 1 and array.dtype.kind in "iuf" and not is_labels
        return any(
            len(shape) > 2
            or (struct and _SIGNAL_WORD.search(name))
            or (name.lower() in _VARIABLES["signal"] and min(shape) > 1)
            for name, shape, struct in matlab_header(path)
        )
    except Exception:  # reading it will say what is wrong
        return True


def _is_categorical(table: np.ndarray) -> bool:
    return table.shape[1] == 1 or _is_one_hot(table[:100])


def _is_one_hot(table: np.ndarray) -> bool:
    return bool(np.isin(table, (0, 1)).all() and (table.sum(axis=1) == 1).all())


def _are_ratings(labels: np.ndarray) -> bool:
    """Whether there are several values for each trial."""
    return labels.ndim == 2 and min(labels.shape) > 1 and not _is_one_hot(labels)


def label_names(labels: Any, findings: Findings) -> np.ndarray:
    """(trial,) str from a vector, a column, a row or a one-hot matrix. Missing ones are empty."""
    values = np.asarray(labels)
    if sum(size > 1 for size in values.shape) <= 1:
        values = values.ravel()
    elif values.ndim == 2 and values.dtype.kind in "biuf" and _is_one_hot(values):
        findings.remarks.append("The labels are one-hot, so a class is its column, from 0.")
        values = values.argmax(axis=1)
    else:
        raise InputError(f"Labels of shape {values.shape} are not one for each trial.")
    return np.array([_label_name(value) for value in values], dtype=str)


def read_labels(file: Path) -> np.ndarray:
    """The array in an .npy file, or the labels among the variables of an .npz or .mat file."""
    variables = {key.lower(): value for key, value in next(iter(_load(file).values())).items()}
    names = [name for name in _VARIABLES["labels"] if name in variables]
    if not names and len(variables) != 1:
        raise InputError(f"{file} holds {listed(list(variables))}. Save the labels as y.")
    return np.asarray(variables[(names or list(variables))[0]])


def _label_name(value: Any) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip()
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else f"{value:.0f}" if value.is_integer() else str(value)
    return "" if value is None or str(value) == "<NA>" else str(value).strip()


def _load(path: Path) -> dict[str, dict[str, Any]]:
    """Each recording's variables, by its name, which is "" if it is the only one."""
    if path.suffix.lower() == ".mat":
        recordings = load_matlab(path, _VARIABLES["signal"])
        return {name: _from_matlab(variables) for name, variables in recordings.items()}
    return {
        "": load_numpy(path, _VARIABLES["signal"] + _VARIABLES["labels"] + _VARIABLES["channels"])
    }


def _from_matlab(variables: dict[str, Any]) -> dict[str, Any]:
    if {"trial", "label", "fsample"} <= variables.keys():
        raise InputError(
            "It is a FieldTrip structure. Read it with mne.read_epochs_fieldtrip or "
            "mne.io.read_raw_fieldtrip, and save that as FIF."
        )
    if {"nbchan", "pnts", "srate"} <= variables.keys():
        raise InputError("It is an EEGLAB data set. Give it the ending .set.")
    if isinstance(places := variables.get("chanlocs"), dict) and "labels" in places:
        variables.setdefault("channels", places["labels"])
    # MATLAB keeps whole numbers as floats.
    return {
        key: np.array([_label_name(label) for label in np.ravel(value)])
        if key.lower() in _VARIABLES["labels"] and np.ndim(value) < 2
        else value
        for key, value in variables.items()
    }


def _from_variables(variables: dict[str, Any], data: DataSettings, findings: Findings) -> Contents:
    found = _find_parts(variables, findings)
    signal = found["signal"]
    if signal.ndim == 4 and 1 in signal.shape[1:]:  # shaped for a two-dimensional convolution
        signal = signal.squeeze(signal.shape.index(1, 1))
    if signal.ndim not in (2, 3) or signal.dtype.kind not in "iuf":
        raise InputError(
            "An array must hold numbers as (trial, channel, sample) or (channel, sample), "
            f"not {signal.dtype} as {signal.shape}."
        )
    names = [_label_name(name) for name in found.get("channels", np.empty(0)).ravel()]
    triggers = _take_triggers(found) if signal.ndim == 2 else None
    ratings = np.empty((0, 0))
    if signal.ndim == 3 and _are_ratings(found.get("labels", ratings)):
        ratings = found.pop("labels")
        ratings = ratings if len(ratings) in signal.shape else ratings.T
    labels = _labels(found["labels"], findings) if "labels" in found else None
    if labels is not None and signal.ndim == 2:
        if len(labels) != len(signal) or (len(names) or _channels_named(data)) != 1:
            raise InputError(
                "Labels need trials: give the array as (trial, channel, sample), or the times of "
                "the labels in --events-file."
            )
        signal = signal[:, None]  # MATLAB drops an axis of length 1
    signal = _in_axis_order(
        signal, ratings if ratings.size else labels, len(names) or _channels_named(data), findings
    )
    n_channels = signal.shape[-2]
    if names and len(names) != n_channels:
        raise InputError(f"It names {len(names)} channels but holds {n_channels}.")
    rate = _rate(found, data, findings)
    contents = Contents(
        signal=signal,
        names=names or [str(row + 1) for row in range(n_channels)],
        kinds=[UNDECLARED] * n_channels,
        rate=rate,
        tmin=_tmin(found, rate, signal.shape[-1], data),
    )
    if triggers is not None:
        markers = markers_in_lines({"Its array of markers": triggers}, rate, data, findings)
        return replace(contents, markers=markers)
    if signal.ndim == 2:
        return contents
    classes = [""] * len(signal) if labels is None else labels.tolist()
    metadata: dict[str, np.ndarray] = {
        role: label_names(found[role].ravel(), findings)
        for role in ("subject", "session")
        if role in found and found[role].size == len(signal)
    }
    metadata |= {f"label{number}": column for number, column in enumerate(ratings.T, 1)}
    if ratings.size and not (data.target or data.events_file):
        findings.warnings.append(
            f"It has {ratings.shape[1]} labels for each trial, so none was used. Choose one with "
            f"--target label1 to label{ratings.shape[1]}, or give the classes in --events-file."
        )
    markers = [Marker(trial, name) for trial, name in enumerate(classes)]
    return replace(contents, markers=markers, metadata=metadata)


def _take_triggers(found: dict[str, np.ndarray]) -> np.ndarray | None:
    """(sample,) a code for each sample of a continuous signal, taken out of `found`."""
    n_samples = max(found["signal"].shape)
    for role in ("triggers", "labels"):
        # Labels of the rows of a (trial, sample) array change more often than a trigger does.
        if role in found and found[role].size == n_samples > 4 * min(found["signal"].shape):
            with suppress(ValueError):
                codes = found[role].ravel().astype(float)
                if np.mean(np.diff(np.nan_to_num(codes)) != 0) < 0.1:
                    del found[role]
                    return codes
    return None


def _find_parts(variables: dict[str, Any], findings: Findings) -> dict[str, np.ndarray]:
    """The variable for each role in `_VARIABLES` that has one."""
    by_name = {str(key).lower(): value for key, value in variables.items() if value is not None}
    if people := subject_column(by_name):
        by_name.setdefault("subject", by_name[people])
    found = {}
    for role, names in _VARIABLES.items():
        values = [stacked(by_name[name]) for name in names if name in by_name]
        if role == "signal":  # `trials` may also be a count
            values.sort(key=lambda value: value.ndim < 2)
        if role == "channels":  # and so may `channels`
            values = [value for value in values if value.ndim or value.dtype.kind in "SU"]
        if role == "labels":  # EEGLAB and FieldTrip call the channels' names so
            sites = [v for v in values if v.dtype.kind == "U" and _are_sites(v.ravel().tolist())]
            values = [value for value in values if not any(value is own for own in sites)]
            by_name = {"clab": sites[0]} | by_name if sites else by_name
        if values:
            found[role] = values[0]
    if "signal" not in found:
        cubes = [key for key, value in variables.items() if getattr(value, "ndim", 0) == 3]
        if len(cubes) != 1:
            raise InputError(
                f"It holds {listed(list(variables)) or 'nothing'}. Save the signal under the name "
                "X, and any labels as y."
            )
        findings.remarks.append(f"The signal was taken from {cubes[0]!r}.")
        found["signal"] = variables[cubes[0]]
        for name in _names_of_labels(cubes[0].lower()):
            if name in by_name:
                found.setdefault("labels", label_names(by_name[name], findings))
    signal = found["signal"]
    alike = [
        str(key)
        for key, value in variables.items()
        if getattr(value, "ndim", 0) == signal.ndim > 1 and value is not signal
        if sum(np.not_equal(value.shape, signal.shape)) < 2 and min(value.shape) > 1
    ]
    if alike:
        findings.warnings.append(
            f"Not read: {listed(alike)}, though shaped like its signal. To use such an array, save "
            "it in a file of its own."
        )
    return found


def _are_sites(names: list[str]) -> bool:
    return len(set(names)) == len(names) > 1 and all(map(standard_site, names))


def _labels(labels: np.ndarray, findings: Findings) -> np.ndarray:
    if labels.ndim == 1 and labels.dtype.kind == "f":
        # Models that were trained on a vector of floats have classes such as `1.0`.
        return np.where(np.isnan(labels), "", labels.astype(str))
    return label_names(labels, findings)


def _channels_named(data: DataSettings) -> int:
    """How many channels the flags name in order, or 0 if they only select some."""
    if data.channel_names:
        return len(data.channel_names)
    selects = data.montage or any("=" in name or name.isdecimal() for name in data.channels or ())
    return 0 if selects else len(data.channels or ())


def _in_axis_order(
    signal: np.ndarray, labels: np.ndarray | None, n_channels: int, findings: Findings
) -> np.ndarray:
    """As (trial, channel, sample) or (channel, sample), where the counts show another order."""
    axes = ("trial", "channel", "sample")[-signal.ndim :]
    orders = [
        order
        for order in permutations(range(signal.ndim))
        if (labels is None or signal.shape[order[0]] == len(labels))
        and (signal.shape[order[-2]] == n_channels or not n_channels)
    ]
    usual = tuple(range(signal.ndim))
    if usual not in orders and len(orders) == 1:
        stored = ", ".join(axes[orders[0].index(axis)] for axis in usual)
        findings.remarks.append(f"By the lengths of its axes, the array was read as ({stored}).")
        return signal.transpose(orders[0])
    if labels is not None and len(labels) != len(signal):
        raise InputError(
            f"There are {len(labels)} labels, but the array's shape {signal.shape} should be "
            "(trial, channel, sample). Give a label for each trial, and --channel-names if the "
            "axes are in another order."
        )
    if usual not in orders and orders:
        raise InputError(
            f"Its shape {signal.shape} has the {n_channels} channels on another axis than in "
            f"({', '.join(axes)}). Transpose it."
        )
    if signal.ndim == 2 and len(signal) > signal.shape[1]:
        raise InputError(
            f"{signal.shape} looks like (sample, channel). Transpose it, or give --channel-names."
        )
    return signal


def _rate(found: dict[str, np.ndarray], data: DataSettings, findings: Findings) -> float:
    rate = float(found["rate"].item()) if "rate" in found else data.rate
    if not rate or not 0 < rate < np.inf:
        raise InputError("An array does not say its sampling rate. Give --rate.")
    if data.rate and not np.isclose(rate, data.rate):
        findings.warnings.append(f"Its own rate of {rate:g} Hz is used, not --rate {data.rate:g}.")
    return rate


def _tmin(found: dict[str, np.ndarray], rate: float, n_samples: int, data: DataSettings) -> float:
    """Seconds from the event to a trial's first sample."""
    if "tmin" in found:
        return float(found["tmin"].item())
    times = found.get("times", np.empty(0)).ravel()
    if len(times) == n_samples > 1 and times.dtype.kind in "if" and times[0] < 0:
        for per_second in (1, 1000):
            if np.isclose((times[-1] - times[0]) * rate, (n_samples - 1) * per_second, rtol=0.01):
                return float(times[0]) / per_second
    return data.tmin or 0.0
