"""The choice of a reader. Each gives `Contents`, and leaves cutting and cleaning to others."""

from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any, Protocol

import mne

from ssl_eeg.data.findings import Findings
from ssl_eeg.data.io.contents import Contents
from ssl_eeg.data.io.readers.base import (
    Reader,
    endings_of,
    installed_readers,
    load_reader,
    refuse_placeholder,
)
from ssl_eeg.errors import InputError
from ssl_eeg.settings.data import DataSettings

# Each module here has `read_file(path, data, findings)`, which gives one recording or a list of
# them. It is imported only when needed.
_MODULES = {
    "mne_formats": (
        *(".fif", ".fif.gz", ".edf", ".bdf", ".gdf", ".vhdr", ".set", ".mff", ".raw"),
        *(".cnt", ".rec"),
    ),
    "xdf": (".xdf", ".xdfz", ".xdf.gz"),
    "arrays": (".npy", ".npz", ".mat"),
    "headset": (".csv", ".tsv", ".txt"),
}
# The files that are read through a header of the same name.
PARTS = {".vhdr": (".eeg", ".dat", ".vmrk"), ".set": (".fdt",)}
TABLE_ENDINGS = _MODULES["headset"]
MNE_ENDINGS = _MODULES["mne_formats"]
_SIGNAL_ENDINGS = MNE_ENDINGS + _MODULES["xdf"] + _MODULES["arrays"]


class _Source(Protocol):
    @property
    def item(self) -> Any: ...


def signal_endings(data: DataSettings) -> tuple[str, ...]:
    """The endings of files that are surely recordings: ours but for tables, and other readers'."""
    chosen = endings_of(load_reader(data.reader)) if data.reader else ()
    installed = [ending for cls in installed_readers().values() for ending in endings_of(cls)]
    others = [ending for ending in installed if not ending.endswith(TABLE_ENDINGS)]
    return tuple(dict.fromkeys([*_SIGNAL_ENDINGS, *chosen, *others]))


def read(source: _Source, data: DataSettings, findings: Findings) -> Iterator[Contents]:
    """The recordings in a source, one at a time."""
    from ssl_eeg.data.io.readers.objects import read_object

    try:
        if isinstance(source.item, Path):
            yield from _read_file(source.item, data, findings)
        else:
            yield from read_object(source.item, data, findings)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # libraries meet a damaged file with every kind of exception
        cause = " ".join(str(error).split())[:300].rstrip(".") or type(error).__name__
        raise InputError(f"Cannot be read ({cause}). Is it whole, and in this format?") from error


def _read_file(path: Path, data: DataSettings, findings: Findings) -> list[Contents]:
    from ssl_eeg.data.io.readers.events import with_sidecars

    reader = _reader_for(path, data)
    for file in (path, *map(path.with_suffix, PARTS.get(path.suffix.lower(), ()))):
        refuse_placeholder(file)
    if path.is_file() and not path.stat().st_size:
        raise InputError("The file is empty. Copy it again.")
    with mne.use_log_level("warning"):
        if isinstance(reader, str):
            contents = import_module(f"{__name__}.{reader}").read_file(path, data, findings)
        else:
            contents = _read_with(reader, path, data, findings)
        parts = contents if isinstance(contents, list) else [contents]
        if len(parts) > 1 and data.events_file and not parts[0].subject:
            raise InputError(
                f"It holds {len(parts)} recordings, and --events-file can label only one. Save "
                "each in a file of its own."
            )
        return [with_sidecars(part, path, data, findings) for part in parts]


def _reader_for(path: Path, data: DataSettings) -> str | type[Reader]:
    """The user's choice, else one of our modules, else an installed reader.

    Installing a package therefore never changes how a known format is read.
    """
    name = path.name.lower()
    chosen = load_reader(data.reader) if data.reader else None
    if chosen and name.endswith(endings_of(chosen)):
        return chosen
    for module, endings in _MODULES.items():
        if name.endswith(endings):
            return module
    fitting = {
        key: cls for key, cls in installed_readers().items() if name.endswith(endings_of(cls))
    }
    if len(fitting) > 1:
        raise InputError(f"The readers {', '.join(fitting)} all read it. Choose one with --reader.")
    if not fitting:
        endings = (*signal_endings(data), *TABLE_ENDINGS)
        raise InputError(f"Not a format that can be read. Those end in {', '.join(endings)}.")
    return next(iter(fitting.values()))


def _read_with(cls: type[Reader], path: Path, data: DataSettings, findings: Findings) -> Contents:
    from ssl_eeg.data.io.readers.mne_formats import from_mne

    recording = cls().read(path)
    if not isinstance(recording, mne.io.BaseRaw | mne.BaseEpochs):
        raise InputError(
            f"{cls.__name__}.read returned a {type(recording).__name__}. It must return MNE's Raw "
            "or Epochs."
        )
    findings.remarks.append(f"Read by {cls.__name__}.")
    return from_mne(recording, data, findings)
