"""NumPy arrays: (trial, channel, sample), or a continuous (channel, sample)."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ssl_eeg.data.io.contents import UNDECLARED, Contents, Findings, Marker, listed
from ssl_eeg.errors import InputError
from ssl_eeg.settings.data import DataSettings

_KEYS = {
    "signal": ("x", "signal", "data", "eeg"),
    "labels": ("y", "labels"),
    "channels": ("channels", "ch_names"),
    "rate": ("rate", "sfreq", "fs"),
    "tmin": ("tmin",),
}


def read_file(path: Path, data: DataSettings, findings: Findings) -> Contents:
    loaded = np.load(path, allow_pickle=False)
    if isinstance(loaded, np.ndarray):
        return from_array(loaded, None, data)
    with loaded:
        found = {
            role: loaded[key]
            for role, keys in _KEYS.items()
            for key in loaded
            if key.lower() in keys
        }
        if "signal" not in found:
            raise InputError(f"It holds {listed(list(loaded))}. Save the signal under the name X.")
    own: dict[str, float] = {
        role: float(found[role].item()) for role in ("rate", "tmin") if role in found
    }
    contents = from_array(found["signal"], found.get("labels"), data.model_copy(update=own))
    if "channels" not in found:
        return contents
    if len(found["channels"]) != len(contents.names):
        raise InputError(
            f"It names {len(found['channels'])} channels but holds {len(contents.names)}."
        )
    return replace(contents, names=found["channels"].astype(str).tolist())


def from_array(signal: np.ndarray, labels: ArrayLike | None, data: DataSettings) -> Contents:
    """The rows are named 1, 2 and so on, for `channels` or `montage` to place."""
    if signal.ndim not in (2, 3) or signal.dtype.kind not in "iuf":
        raise InputError(
            "An array must hold numbers as (trial, channel, sample) or (channel, sample), "
            f"not {signal.dtype} as {signal.shape}."
        )
    n_channels = signal.shape[-2]
    if signal.ndim == 2 and n_channels > signal.shape[1]:
        raise InputError(f"{signal.shape} looks like (sample, channel). Transpose it.")
    if not data.rate or data.rate <= 0:
        raise InputError("An array does not say its sampling rate. Give --rate.")
    names = np.full(len(signal), "") if labels is None else np.asarray(labels)
    if signal.ndim == 3 and names.shape != (len(signal),):
        raise InputError(f"There are {len(signal)} trials, but labels of shape {names.shape}.")
    if signal.ndim == 2 and labels is not None:
        raise InputError("Labels need trials: give the array as (trial, channel, sample).")
    return Contents(
        signal=signal,
        names=[str(row + 1) for row in range(n_channels)],
        kinds=[UNDECLARED] * n_channels,
        rate=data.rate,
        markers=[Marker(*each) for each in enumerate(map(str, names))] if signal.ndim == 3 else [],
        tmin=data.tmin or 0.0,
    )
