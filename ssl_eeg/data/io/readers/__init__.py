"""One reader for each family of formats. Each gives `Contents`, and decides nothing else."""

from collections.abc import Iterator
from importlib import import_module
from pathlib import Path

import mne

from ssl_eeg.data.io.contents import Contents, Findings
from ssl_eeg.data.io.sources import SIGNAL_ENDINGS, TABLE_ENDINGS, Source
from ssl_eeg.errors import InputError
from ssl_eeg.settings.data import DataSettings

# Modules here whose `read_file(path, data, findings)` reads these endings; MNE reads the others.
_READERS = {".xdf": "xdf", ".xdfz": "xdf", ".npy": "arrays", ".npz": "arrays"}
_READERS |= dict.fromkeys(TABLE_ENDINGS, "headset")


def read(source: Source, data: DataSettings, findings: Findings) -> Iterator[Contents]:
    """The recordings in a source, one at a time."""
    from ssl_eeg.data.io.readers.objects import read_object

    try:
        if isinstance(source.item, Path):
            yield _read_file(source.item, data, findings)
        else:
            yield from read_object(source.item, data)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # libraries meet a damaged file with every kind of exception
        cause = " ".join(str(error).split())[:300].rstrip(".") or type(error).__name__
        raise InputError(f"Cannot be read ({cause}). Is it whole, and in this format?") from error


def _read_file(path: Path, data: DataSettings, findings: Findings) -> Contents:
    from ssl_eeg.data.io.readers.events import with_events_file

    if not path.name.lower().endswith(SIGNAL_ENDINGS + TABLE_ENDINGS):
        endings = ", ".join(SIGNAL_ENDINGS + TABLE_ENDINGS)
        raise InputError(f"Not a format that can be read. Those end in {endings}.")
    if path.is_file() and not path.stat().st_size:
        raise InputError("The file is empty. Copy it again.")
    reader = import_module(f"{__name__}.{_READERS.get(path.suffix.lower(), 'mne_formats')}")
    with mne.use_log_level("warning"):
        return with_events_file(reader.read_file(path, data, findings), path, data, findings)
