"""From what the user names to a list of things to read, each with its subject. Reads no signal."""

import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from ssl_eeg.data.io.contents import listed
from ssl_eeg.data.io.subjects import is_chosen, natural_order, session_of, stem, subject_of
from ssl_eeg.data.trials import Trials
from ssl_eeg.errors import InputError
from ssl_eeg.settings.data import DataSettings

# A path or `moabb:Name`; MNE's Epochs or Raw; a braindecode data set; an array or (array, labels);
# a mapping from subjects to any of these; or a list of them.
Sources: TypeAlias = Any

STORE_INDEX = "store.json"
SIGNAL_ENDINGS = (
    *(".fif", ".fif.gz", ".edf", ".bdf", ".gdf", ".vhdr", ".set", ".mff", ".raw"),
    *(".xdf", ".xdfz", ".npy", ".npz"),
)
TABLE_ENDINGS = (".csv", ".tsv", ".txt")
_COMPANIONS = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".dat": ".vhdr", ".fdt": ".set"}
_NOT_EEG_FOLDERS = ("derivatives", "sourcedata", "code", "stimuli", "__MACOSX")
_SIDECAR = re.compile(
    r"(.*[-_. ])?(events?|markers?|\w*labels|channels|electrodes|scans|sessions|participants"
    r"|readme|licen[cs]e|changes|samplesubmission|channelslocation|intervalmarker)\.(csv|tsv|txt)"
    r"|.*[-_](eve|ave|cov|ica|fwd|inv|trans|src|proj|annot|bem|meg|ieeg)\.(fif(\.gz)?|edf|vhdr|set)",
    re.I,
)
_LATER = re.compile(r"(?<![a-z])(test|eval|online|post)", re.I)
IN_MEMORY = "data"  # the data set of objects


@dataclass(frozen=True, eq=False)
class Source:
    item: Any  # a Path, a MOABB subject, or an object in memory
    file: str  # what to call it
    dataset: str
    subject: str
    session: str

    @property
    def is_store(self) -> bool:
        return isinstance(self.item, Path) and (self.item / STORE_INDEX).is_file()


def find_sources(sources: Sources, data: DataSettings, *, strict: bool = True) -> list[Source]:
    """Everything to read, each person's in time order, less the subjects not chosen.

    Unless `strict`, files whose subjects cannot be told apart count as one subject each.
    """
    items = list(_flatten(sources))
    if not items:
        raise InputError("No data was given.")
    found: list[Source] = []
    files: dict[Path, tuple[Path, Path, str | None]] = {}
    for number, (item, subject) in enumerate(items, 1):
        if isinstance(item, str) and item.lower().startswith("moabb:"):
            from ssl_eeg.data.io.readers.moabb import moabb_sources

            found += moabb_sources(item[len("moabb:") :], data.subjects)
        elif isinstance(item, str | os.PathLike):
            root = Path(item).expanduser()
            for path in _files_under(root, data):
                if (path / STORE_INDEX).is_file():
                    found.append(Source(path, str(path), "", subject or "", ""))
                else:
                    files.setdefault(_absolute(path), (path, _absolute(root), subject))
        else:
            found += _in_memory(item, subject, number)
    return _chosen(_identified(files, data, strict) + found, data)


def _flatten(sources: Sources, subject: str | None = None) -> Iterator[tuple[Any, str | None]]:
    is_pair = isinstance(sources, tuple) and len(sources) == 2
    if isinstance(sources, Mapping):
        for name, inner in sources.items():
            yield from _flatten(inner, subject or str(name))
    elif is_pair and isinstance(sources[0], np.ndarray) and np.ndim(sources[1]) == 1:
        yield sources, subject
    elif isinstance(sources, list | tuple):
        for inner in sources:
            yield from _flatten(inner, subject)
    else:
        yield sources, subject


def _absolute(path: Path) -> Path:
    """Links are not followed: their names, not their targets', say whose recordings they are."""
    return Path(os.path.normpath(path.absolute()))


def _files_under(root: Path, data: DataSettings) -> list[Path]:
    if not root.exists():
        raise InputError(f"There is no file or folder {root}. Check the path.")
    if root.is_file():
        header = root.with_suffix(_COMPANIONS.get(root.suffix.lower(), root.suffix))
        return [header if header.exists() else root]
    apart = {_absolute(Path(name)) for name in (data.events_file, data.montage) if name}
    files = [path for path in _walk(root, set()) if _absolute(path) not in apart]
    if not files:
        endings = ", ".join(SIGNAL_ENDINGS + TABLE_ENDINGS)
        raise InputError(f"{root} holds no recordings. Files that can be read end in {endings}.")
    return files


def _walk(folder: Path, visited: set[Path]) -> Iterator[Path]:
    if (folder / STORE_INDEX).is_file() or folder.suffix.lower() == ".mff":
        yield folder
        return
    visited.add(folder.resolve())
    for path in sorted(folder.iterdir(), key=lambda each: natural_order(each.name)):
        name = path.name.lower()
        if name.startswith((".", "~$")) or path.name in _NOT_EEG_FOLDERS:
            continue
        if path.is_dir():
            yield from () if path.resolve() in visited else _walk(path, visited)
        elif _SIDECAR.fullmatch(name) or _continues_another(path):
            continue
        elif name.endswith(SIGNAL_ENDINGS):
            yield path
        elif name.endswith(TABLE_ENDINGS):
            from ssl_eeg.data.io.readers.headset import may_hold_signal

            yield from [path] if may_hold_signal(path) else ()


def _continues_another(path: Path) -> bool:
    """MNE reads the later parts of a split FIF file through the first."""
    if later := re.fullmatch(r"(.+[-_](?:raw|epo|eeg))-\d+(\.fif)", path.name):
        return path.with_name(later[1] + later[2]).exists()
    return bool(re.search(r"_split-(?!0*1_)\d+_.*\.fif$", path.name))


def _identified(
    files: Mapping[Path, tuple[Path, Path, str | None]], data: DataSettings, strict: bool
) -> list[Source]:
    rows = []
    for absolute, (path, root, given) in files.items():
        subject, folder = subject_of(absolute, root, data.subject_pattern)
        rows.append((path, given or subject, None if given else folder))
    nameless = [str(path) for path, subject, _ in rows if subject is None]
    if nameless and data.subject_pattern:
        raise InputError(f"--subject-pattern finds no subject in {listed(nameless, 3)}.")
    if strict and nameless and len(rows) > 1:
        raise InputError(
            f"Cannot tell whose recordings these are: {listed(nameless, 3)}. Give "
            "--subject-pattern: `one` if all are one person's, `file` or `folder` if each is "
            "another person's, or a regular expression such as '^([A-Z]+\\d+)'."
        )
    folders = {folder for _, _, folder in rows if folder}
    names = {None: IN_MEMORY} | {folder: _shortest_name(folder, folders) for folder in folders}
    sources = [
        Source(path, str(path), names[folder], subject or stem(path), session_of(_absolute(path)))
        for path, subject, folder in rows
    ]
    return sorted(sources, key=_time_order)


def _time_order(source: Source) -> tuple[object, ...]:
    # Calibration comes before the test that follows it, whatever the alphabet says.
    later = bool(_LATER.search(f"{source.item.parent.name}/{source.item.name}"))
    session = source.session if source.session != stem(source.item) else ""
    subject = natural_order(source.subject)
    return source.dataset, subject, natural_order(session), later, natural_order(source.file)


def _shortest_name(folder: Path, folders: set[Path]) -> str:
    """The folder's name, with as many of its parents as tell it from the others."""
    for length in range(1, len(folder.parts)):
        if Counter(each.parts[-length:] for each in folders)[folder.parts[-length:]] == 1:
            return "/".join(folder.parts[-length:])
    return folder.as_posix()


def _in_memory(item: Any, subject: str | None, number: int) -> list[Source]:
    if isinstance(item, Trials):
        item = replace(item, subject=subject or item.subject)
        return [Source(item, item.file, item.dataset, item.subject, item.session)]
    if type(item).__module__.startswith("moabb"):
        from ssl_eeg.data.io.readers.moabb import moabb_sources

        return moabb_sources(item, None)
    if hasattr(item, "datasets") or hasattr(item, "description"):  # braindecode's
        sources = []
        for index, part in enumerate(getattr(item, "datasets", [item]), 1):
            about = {} if part.description is None else dict(part.description)
            name = subject or str(about.get("subject", index))
            session = str(about.get("session", index))
            sources.append(Source(part, f"<recording {index}>", IN_MEMORY, name, session))
        return sources
    person = getattr(item, "info", {}).get("subject_info") if hasattr(item, "ch_names") else None
    subject = subject or (person or {}).get("his_id") or str(number)
    kind = "array" if isinstance(item, tuple | np.ndarray) else "object"
    return [Source(item, f"<{kind} {number}>", IN_MEMORY, subject, str(number))]


def _chosen(sources: Sequence[Source], data: DataSettings) -> list[Source]:
    """A store, or a lone source, may hold many subjects: those are chosen once it is read."""
    if len(sources) == 1:
        return list(sources)
    chosen = [each for each in sources if each.is_store or is_chosen(each.subject, data.subjects)]
    if not any(each.is_store for each in sources):
        refuse_absent_subjects([each.subject for each in sources], data)
    return chosen


def refuse_absent_subjects(subjects: Sequence[str], data: DataSettings) -> None:
    for choice in data.subjects or ():
        if not any(is_chosen(subject, [choice]) for subject in subjects):
            present = listed(sorted(set(subjects), key=natural_order), 20)
            raise InputError(f"--subjects names {choice}, but the subjects are {present}.")
