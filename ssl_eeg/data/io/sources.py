"""From what the user names to a list of things to read, each with its subject. Reads no signal."""

import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

from ssl_eeg.data.findings import Findings
from ssl_eeg.data.io.folders import find_files, is_store
from ssl_eeg.data.io.readers import arrays, moabb, objects
from ssl_eeg.data.io.subjects import (
    PATTERN_ADVICE,
    absolute,
    check_subjects_exist,
    initials,
    is_chosen,
    natural_order,
    session_of,
    shared_short_forms,
    stem,
    subject_of,
)
from ssl_eeg.data.trials import Trials
from ssl_eeg.errors import InputError
from ssl_eeg.settings.data import DataSettings
from ssl_eeg.text import listed

# A path or `moabb:Name`; MNE's Epochs or Raw; a braindecode or MOABB data set; an array or
# (array, labels); a mapping from subjects to any of these; or a list of them.
Sources: TypeAlias = Any

IN_MEMORY = "data"  # the data set of objects
_AFTER_CALIBRATION = re.compile(r"(?<![a-z])(test|eval|online|post)", re.I)


@dataclass(frozen=True, eq=False)
class Source:
    item: Any  # a Path, a MOABB subject, or an object in memory
    file: str  # its name in messages and outputs
    dataset: str
    subject: str
    session: str

    @property
    def is_store(self) -> bool:
        return isinstance(self.item, Path) and is_store(self.item)


@dataclass(frozen=True)
class _File:
    path: Path  # as the user would write it
    root: Path  # the file or folder that the user named, absolute
    subject: str | None  # from a mapping's key


def find_sources(
    sources: Sources,
    data: DataSettings,
    *,
    strict: bool = True,
    findings: list[Findings] | None = None,
) -> list[Source]:
    """Everything to read, each person's in time order, less the subjects not chosen.

    Unless `strict`, files whose subjects are unclear are returned with a warning, not refused.
    What was passed over or guessed is appended to `findings`.
    """
    findings = [] if findings is None else findings
    items = list(_flatten(sources))
    if not items:
        raise InputError("No data was given.")
    found: list[Source] = []
    files: dict[Path, _File] = {}
    for number, (item, subject) in enumerate(items, 1):
        if moabb.is_moabb(item):
            known = {source.item for source in found if isinstance(source.item, moabb.Subject)}
            found += [
                Source(one, f"moabb:{one.name}/{one.number}", one.name, str(one.number), "")
                for one in moabb.find_subjects(item, data.subjects)
                if one not in known
            ]
        elif isinstance(item, str | os.PathLike):
            root = Path(item).expanduser()
            paths, skipped = find_files(root, data)
            findings += skipped
            for path in paths:
                if is_store(path):
                    found.append(Source(path, str(path), "", subject or "", ""))
                else:
                    files.setdefault(absolute(path), _File(path, absolute(root), subject))
        elif objects.is_braindecode(item):
            found += _braindecode_sources(item, subject, number, findings)
        else:
            found.append(_object_source(item, subject, number))
    for labels_file in [arrays.labels_file_for(path) for path in files]:
        if labels_file:  # a shell pattern such as *.npy names it too
            files.pop(labels_file, None)
    return _chosen(_file_sources(files, data, strict, findings) + found, data)


def _flatten(sources: Sources, subject: str | None = None) -> Iterator[tuple[Any, str | None]]:
    if arrays.is_labelled_array(sources):
        yield sources, subject
    elif isinstance(sources, Mapping):
        for name, inner in sources.items():
            yield from _flatten(inner, subject or str(name))
    elif isinstance(sources, list | tuple):
        for inner in sources:
            yield from _flatten(inner, subject)
    else:
        yield sources, subject


def _file_sources(
    files: Mapping[Path, _File], data: DataSettings, strict: bool, findings: list[Findings]
) -> list[Source]:
    rows = []
    for path, file in files.items():
        subject, folder = subject_of(path, file.root, data.subject_pattern)
        rows.append((file.path, file.subject or subject, None if file.subject else folder))
    unclear = [str(path) for path, subject, _ in rows if subject is None]
    if unclear and data.subject_pattern:
        raise InputError(f"--subject-pattern finds no subject in {listed(unclear, 3)}.")
    if not data.subject_pattern:
        shared, likely_sessions = shared_short_forms(p for p in files if not files[p].subject)
        names = [str(files[path].path) for path in shared]
        if likely_sessions:
            unclear += names
        elif names:
            warning = (
                f"Taken for the same subject as {listed(names[1:], 2)}, by the S and number in "
                "their names. If that is a session, give --subject-pattern."
            )
            findings.append(Findings(names[0], warnings=[warning]))
        unclear += _namesakes(rows)
    if strict and unclear and len(rows) > 1:
        raise InputError(
            f"Cannot tell whose recordings these are: {listed(unclear, 3)}. {PATTERN_ADVICE}"
        )
    folders = {folder for _, _, folder in rows if folder}
    datasets = {None: IN_MEMORY} | {folder: _shortest_name(folder, folders) for folder in folders}
    sources = [
        Source(path, str(path), datasets[folder], subject or stem(path), session_of(absolute(path)))
        for path, subject, folder in rows
    ]
    return sorted(sources, key=_time_order)


def _namesakes(rows: Sequence[tuple[Path, str | None, Path | None]]) -> list[str]:
    """Files such as `S01` and `P01` of one data set, which may be a subject and a patient."""
    people: dict[tuple[Path, str], dict[str, Path]] = {}
    for path, subject, folder in rows:
        if subject and folder:
            letters = "".join(sorted(initials(absolute(path), subject)))
            people.setdefault((folder, subject), {})[letters] = path
    return [str(own[key]) for own in people.values() if {"s", "p"} <= own.keys() for key in "sp"]


def _time_order(source: Source) -> tuple[object, ...]:
    # Calibration comes before the test that follows it, whatever the alphabet says.
    later = bool(_AFTER_CALIBRATION.search(f"{source.item.parent.name}/{source.item.name}"))
    session = source.session if source.session != stem(source.item) else ""
    subject = natural_order(source.subject)
    return source.dataset, subject, natural_order(session), later, natural_order(source.file)


def _shortest_name(folder: Path, folders: set[Path]) -> str:
    """The folder's name, with as many of its parents as distinguish it from the others."""
    for length in range(1, len(folder.parts)):
        if Counter(other.parts[-length:] for other in folders)[folder.parts[-length:]] == 1:
            return "/".join(folder.parts[-length:])
    return folder.as_posix()


def _object_source(item: Any, subject: str | None, number: int) -> Source:
    if isinstance(item, Trials):
        item = replace(item, subject=subject or item.subject)
        return Source(item, item.file, item.dataset, item.subject, item.session)
    person = getattr(item, "info", {}).get("subject_info") if hasattr(item, "ch_names") else None
    subject = subject or (person or {}).get("his_id") or str(number)
    kind = "array" if arrays.is_array(item) else "object"
    return Source(item, f"<{kind} {number}>", IN_MEMORY, subject, str(number))


def _braindecode_sources(
    dataset: Any, subject: str | None, number: int, findings: list[Findings]
) -> list[Source]:
    """A source for each recording. One that describes no subject is a subject of its own."""
    recordings = objects.braindecode_recordings(dataset)
    sources = []
    for index, recording in enumerate(recordings, 1):
        described = recording.description
        # The place in the list keeps the unnamed subjects of two data sets apart.
        place = str(index) if number == 1 else f"{number}.{index}"
        name = subject or str(described.get("subject", place))
        session = str(described.get("session", index))
        sources.append(Source(recording, f"<recording {place}>", IN_MEMORY, name, session))
    unnamed = sum("subject" not in recording.description for recording in recordings)
    if unnamed > 1 and not subject:
        remark = (
            f"{unnamed} recordings have no `subject` in their description, so each counts as "
            "another person. If they are one person's, pass {'name': dataset}."
        )
        findings.append(Findings(f"<data set {number}>", remarks=[remark]))
    return sources


def _chosen(sources: Sequence[Source], data: DataSettings) -> list[Source]:
    """A store, or a lone source, may hold many subjects: those are chosen once it is read."""
    if len(sources) == 1:
        return list(sources)
    if not any(source.is_store for source in sources):
        check_subjects_exist([source.subject for source in sources], data.subjects)
    return [
        source for source in sources if source.is_store or is_chosen(source.subject, data.subjects)
    ]
