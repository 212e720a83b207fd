"""Data already in memory: MNE's objects, braindecode's data sets, arrays and MOABB's subjects."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import mne
import numpy as np

from ssl_eeg.data.io.contents import Contents, Marker
from ssl_eeg.data.io.readers.arrays import from_array
from ssl_eeg.data.io.readers.mne_formats import from_mne
from ssl_eeg.data.io.readers.moabb import MoabbSubject, read_subject
from ssl_eeg.errors import InputError
from ssl_eeg.settings.data import DataSettings


def read_object(item: Any, data: DataSettings) -> Iterator[Contents]:
    if isinstance(item, MoabbSubject):
        yield from read_subject(item, data)
    elif isinstance(item, np.ndarray):
        yield from_array(item, None, data)
    elif isinstance(item, tuple):
        yield from_array(item[0], item[1], data)
    elif isinstance(item, mne.BaseEpochs | mne.io.BaseRaw):
        yield from_mne(item, data)
    elif hasattr(item, "windows") or hasattr(item, "raw"):
        yield _from_braindecode(item, data)
    else:
        raise InputError(
            f"A {type(item).__name__} is not EEG that can be read. Give a path, MNE's Epochs or "
            "Raw, a braindecode data set, an array, or a list of those."
        )


def _from_braindecode(dataset: Any, data: DataSettings) -> Contents:
    """Its recording, or its windows with their targets as classes."""
    if hasattr(dataset, "windows"):
        contents = from_mne(dataset.windows, data)
    else:
        contents = from_mne(dataset.raw, data)
        if not hasattr(dataset, "crop_inds"):
            return contents
        windows = [contents.signal[:, start:stop] for _, start, stop in dataset.crop_inds]
        contents = replace(contents, signal=np.stack(windows))
    targets = [str(target) if target != -1 else "" for target in dataset.y]
    return replace(
        contents,
        markers=[Marker(trial, name) for trial, name in enumerate(targets)],
        metadata={},
        # braindecode's windows do not keep their time from the event.
        tmin=contents.tmin or data.tmin or 0.0,
    )
