"""From what the user names to a list of things to read, each with its subject. Reads no signal."""

import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from ssl_eeg.data.findings import Findings
from ssl_eeg.data.io.folders import find_files, is_store
from ssl_eeg.data.io.participants import subject_column, subject_names
from ssl_eeg.data.io.readers import arrays, moabb, objects
from ssl_eeg.data.io.readers.event_files import events_files_for
from ssl_eeg.data.io.readers.events import describes_several
from ssl_eeg.data.io.subjects import (
    absolute,
    bids_root,
    check_subjects_exist,
    initials,
    is_chosen,
    natural_order,
    pattern_advice,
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
_Row: TypeAlias = tuple[Path, str | None, Path | None]  # a file, its subject and its data set

IN_MEMORY = "data"  # the data set of objects
_GROUP_FOLDER = re.compile(r"(.*[-_ ])?(patients?|controls|healthy|hcs?|cases)([-_ ].*)?", re.I)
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
            found.append(_object_source(item, subject, number, data))
    events = {path: events_files_for(path, data) for path in files}
    for path, own in events.items():  # a shell pattern such as *.npy or *.edf names these too
        for file in filter(None, [arrays.labels_file_for(path), *own]):
            if absolute(file) != path:
                files.pop(absolute(file), None)
    chosen = _chosen(_file_sources(files, data, strict, findings) + found, data)
    paths = [absolute(source.item) for source in chosen if isinstance(source.item, Path)]
    uses = Counter(file for path in paths for file in events.get(path, ()))
    for file, count in uses.items() if data.events_file else ():
        if count > 1 and not describes_several(file, data):
            warning = (
                f"All {count} recordings take the same markers from it. If each has its own, put "
                "{stem} for the recording's name in --events-file, or add a column `file`."
            )
            findings.append(Findings(str(file), warnings=[warning]))
    return chosen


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
    rows: list[_Row] = []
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
        advice = pattern_advice([path for path, _, _ in rows])
        raise InputError(f"Cannot tell whose recordings these are: {listed(unclear, 3)}. {advice}")
    rows = _with_siblings_joined(rows, findings)
    folders = {folder for _, _, folder in rows if folder}
    datasets = {None: IN_MEMORY} | {folder: _shortest_name(folder, folders) for folder in folders}
    sources = [
        Source(path, str(path), datasets[folder], subject or stem(path), session_of(absolute(path)))
        for path, subject, folder in rows
    ]
    return sorted(sources, key=_time_order)


def _with_siblings_joined(rows: Sequence[_Row], findings: list[Findings]) -> list[_Row]:
    """Folders side by side are one data set if they hold its groups, or visits of its people."""
    siblings: dict[Path, dict[Path, set[str]]] = {}
    for path, subject, folder in rows:
        if subject and folder and not bids_root(path):
            siblings.setdefault(folder.parent, {}).setdefault(folder, set()).add(subject)
    joined, renamed = set(), set()
    for parent, people in siblings.items():
        if len(people) < 2:
            continue
        counts = Counter(name for names in people.values() for name in names)
        shared = [name for name, count in counts.items() if count > 1]
        names = listed(sorted(folder.name for folder in people))
        groups = [folder for folder in people if _GROUP_FOLDER.fullmatch(folder.name)]
        if len(groups) > 1 or (groups and len(people) == 2):
            joined |= set(groups if len(groups) > 1 else people)
            renamed |= joined & set(people) if shared else set()
            remark = f"The folders {names} were taken for groups of people in one data set."
            findings.append(Findings(str(parent), remarks=[remark]))
        elif shared and all(re.search(r"\d{5}", name) for name in shared):  # no accident
            joined |= {folder for folder, own in people.items() if own & set(shared)}
            remark = f"The folders {names} share subjects, and were taken for one data set."
            findings.append(Findings(str(parent), remarks=[remark]))
        elif shared and len({re.sub(r"\d+", "", folder.name) for folder in people}) == 1:
            warning = (
                f"The folders {names} were taken for data sets, whose subjects of one name are "
                "different people. If they are the same, name the folders `session1` and so on."
            )
            findings.append(Findings(str(parent), warnings=[warning]))
    return [
        (
            path,
            f"{folder.name}/{subject}" if subject and folder in renamed else subject,
            folder.parent,
        )
        if folder in joined
        else (path, subject, folder)
        for path, subject, folder in rows
    ]


def _namesakes(rows: Sequence[_Row]) -> list[str]:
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


def _object_source(item: Any, subject: str | None, number: int, data: DataSettings) -> Source:
    if isinstance(item, Trials):
        item = replace(item, subject=subject or item.subject)
        return Source(item, item.file, item.dataset, item.subject, item.session)
    person = getattr(item, "info", {}).get("subject_info") if hasattr(item, "ch_names") else None
    code = (person or {}).get("his_id", "X")  # EDF+ writes X for whatever is unknown
    subject = subject or _only_subject(item, data) or (code != "X" and code) or str(number)
    kind = "array" if arrays.is_array(item) else "object"
    return Source(item, f"<{kind} {number}>", IN_MEMORY, subject, str(number))


def _only_subject(item: Any, data: DataSettings) -> str | None:
    """The one person whom an object's metadata names. Several are told apart once it is read."""
    table = item[-1] if isinstance(item, tuple | list) else getattr(item, "metadata", None)
    if table is None or not hasattr(table, "columns"):
        return None
    column = subject_column([name for name in table.columns if isinstance(name, str)], data.target)
    names = set(subject_names(table[column].dropna().to_numpy()).tolist()) if column else set()
    return names.pop() if len(names) == 1 else None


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
        whose = described[column] if (column := subject_column(described)) else place
        name = subject or str(subject_names(np.array([whose]))[0])
        session = str(described.get("session", index))
        sources.append(Source(recording, f"<recording {place}>", IN_MEMORY, name, session))
    unnamed = sum(not subject_column(recording.description) for recording in recordings)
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
