"""The store: cleaned trials on disk, which training maps into memory rather than loads."""

import json
import re
import sys
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ssl_eeg.data.findings import Findings
from ssl_eeg.data.io.folders import STORE_INDEX
from ssl_eeg.data.trials import Layout, Trials
from ssl_eeg.errors import InputError
from ssl_eeg.outputs import atomic
from ssl_eeg.settings.data import CleaningSettings, DataSettings

FORMAT, VERSION = "ssl-eeg store", 3
ENTRIES = "entries"
_ENTRY_INDEX = "entry.json"
_ENTRY_FILE = re.compile(r"entry\.json|\d+-signal\.npy|\d+-trials\.npz")
_TRIAL_COLUMNS = ("labels", "problems", "numbers", "fingerprints", "onsets", "groups")
_SINCE_VERSION_2 = ("onsets", "groups")  # without them, `Trials` takes its defaults
_NAMES = ("dataset", "subject", "session", "file")
_SINCE_VERSION_3 = ("target_column", "reference")


@dataclass(frozen=True)
class Index:
    data: DataSettings
    cleaning: CleaningSettings
    entries: tuple[str, ...]  # folders under ENTRIES, one for each source, in time order
    complete: bool


def write_index(store: Path, index: Index) -> None:
    written = {
        "format": FORMAT,
        "version": VERSION,
        "complete": index.complete,
        "data": index.data.model_dump(mode="json", exclude_defaults=True),
        "cleaning": index.cleaning.model_dump(mode="json"),
        "entries": index.entries,
    }
    with atomic(store / STORE_INDEX) as draft:
        draft.write_text(json.dumps(written, indent=1) + "\n", encoding="utf-8")


def read_index(store: Path) -> Index:
    try:
        written = json.loads((store / STORE_INDEX).read_bytes())
        if written["format"] != FORMAT:
            raise ValueError(written["format"])
        if written["version"] <= VERSION:
            if not all(name.isalnum() for name in written["entries"]):
                raise ValueError("an entry outside the store")
            data, cleaning = (
                DataSettings(**written["data"]),
                CleaningSettings(**written["cleaning"]),
            )
            return Index(data, cleaning, tuple(written["entries"]), written["complete"])
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{store / STORE_INDEX} is damaged, or not a store's. Prepare into a new folder."
        ) from error
    raise InputError(f"{store} was written by a newer ssl-eeg. Upgrade, or prepare it again.")


def write_entry(folder: Path, trial_sets: list[Trials], findings: Findings) -> None:
    """One source's trials, whole or not at all."""
    with atomic(folder) as draft:
        draft.mkdir()
        about = []
        for number, trials in enumerate(trial_sets):
            np.save(draft / f"{number}-signal.npy", trials.signal)
            columns: dict[str, Any] = {name: getattr(trials, name) for name in _TRIAL_COLUMNS}
            columns |= {f"metadata{i}": cells for i, cells in enumerate(trials.metadata.values())}
            np.savez_compressed(draft / f"{number}-trials.npz", allow_pickle=False, **columns)
            names = {name: getattr(trials, name) for name in _NAMES + _SINCE_VERSION_3}
            about.append(
                names | {"layout": asdict(trials.layout), "metadata": list(trials.metadata)}
            )
        written = {"recordings": about, "findings": asdict(findings)}
        (draft / _ENTRY_INDEX).write_text(json.dumps(written), encoding="utf-8")


def remove_entry(folder: Path) -> None:
    """Remove the files that `write_entry` wrote, and the folder if it holds no others."""
    with suppress(OSError):
        for file in folder.iterdir():
            if _ENTRY_FILE.fullmatch(file.name):
                file.unlink()
        folder.rmdir()


def read_entry(folder: Path) -> tuple[list[Trials], Findings]:
    """One source's trials, with their signals mapped read-only."""
    try:
        written = json.loads((folder / _ENTRY_INDEX).read_bytes())
        trial_sets = [_read_trials(folder, *pair) for pair in enumerate(written["recordings"])]
        return trial_sets, Findings(**written["findings"])
    except Exception as error:  # from JSON, ZIP or NumPy
        raise InputError(
            f"{folder} cannot be read ({error}). Run `ssl-eeg prepare` again to repair the store."
        ) from error


def _read_trials(folder: Path, number: int, about: dict[str, Any]) -> Trials:
    signal = np.load(folder / f"{number}-signal.npy", mmap_mode="r", allow_pickle=False)
    with np.load(folder / f"{number}-trials.npz", allow_pickle=False) as table:
        kept = [name for name in _TRIAL_COLUMNS if name in table or name not in _SINCE_VERSION_2]
        columns = {name: table[name] for name in kept}
        metadata = {name: table[f"metadata{i}"] for i, name in enumerate(about["metadata"])}
    grid = about["layout"]
    cap = {"channels": tuple(grid["channels"]), "positions": tuple(map(tuple, grid["positions"]))}
    layout = Layout(**grid | cap)
    if signal.shape != (len(columns["labels"]), len(layout.channels), layout.n_samples):
        raise ValueError("its signal is of another shape than its index says")
    names = {name: about[name] for name in _NAMES}
    names |= {name: about.get(name, "") for name in _SINCE_VERSION_3}
    return Trials(signal=signal, layout=layout, metadata=metadata, **columns, **names)


def read_store(store: Path) -> list[tuple[list[Trials], Findings]]:
    index = read_index(store)
    if not index.complete:
        raise InputError(f"{store} is unfinished. Run the same `ssl-eeg prepare` again.")
    allow_many_open_files()
    return [read_entry(store / ENTRIES / name) for name in index.entries]


def allow_many_open_files() -> None:
    """Each mapped signal holds a file open, and the usual soft limit is only 256 or 1,024."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        for wanted in (hard, 10_240):  # macOS refuses its own hard limit
            with suppress(ValueError, OSError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))
                return
