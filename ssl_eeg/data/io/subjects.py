"""Whose recording a file is, from its path: data set, subject and session."""

import re
from collections.abc import Sequence
from pathlib import Path, PurePath

_SPELT_OUT = re.compile(
    r"(?<![a-z])(?:sub-([a-z0-9]+)|(?:subject|subj|sub|participant|patient)[-_ ]?(\d+))", re.I
)
# P300, P3a and the like name a paradigm, not a participant.
_SHORT = re.compile(
    r"(?<![a-z0-9])(?:s|vp|pp|p(?![1-6]00(?!\d)|3(?!\d)))[-_]?(\d+)(?!\d|[ab]\b)", re.I
)
_SESSION = re.compile(r"(?<![a-z])(?:ses-([a-z0-9]+)|(?:session|sess|ses|day)[-_ ]?(\d+))", re.I)
# Folders that divide one data set, so that `train/S01` and `test/S01` are one person.
_DIVISION = re.compile(
    r"(ses-\w+|(session|sess|ses|day|run|block|visit)[-_ ]?\d+|eeg|train(ing)?|test(ing)?"
    r"|val(id(ation)?)?|eval(uation)?|calib(ration)?|online|offline|pre|post)",
    re.I,
)
_ENDING = re.compile(r"([-_](epo|raw|eeg))?(\.fif\.gz|\.\w+)$", re.I)


def stem(path: PurePath) -> str:
    return _ENDING.sub("", path.name) or path.name


def subject_of(path: Path, root: Path, pattern: str | None) -> tuple[str | None, Path]:
    """The subject, or None, and the folder of the data set. `root` is what the user named.

    Both paths are absolute. Short forms such as `S02` count only from `root` down, since a
    folder further up may be anything.
    """
    parts = [path, *path.parents]
    depth = parts.index(root) + 1 if root != path else 2
    if pattern == "one":
        return "1", _dataset_folder(root if root != path else path.parent)
    if pattern == "file":
        return stem(path), path.parent
    if pattern == "folder":
        return path.parent.name, _dataset_folder(path.parent.parent)
    if pattern:
        for part in parts[:-1]:  # the shortest tail of the path that fits
            if found := re.search(pattern, path.relative_to(part.parent).as_posix()):
                name = next((group for group in found.groups() if group), found[0])
                return name or None, _dataset_folder(part.parent)
        return None, path.parent
    for form, reach in ((_SPELT_OUT, depth + 3), (_SHORT, depth)):
        named = [(_first(form, part.name), part) for part in parts[:reach]]
        if subject := next((name for name, _ in named if name), None):
            top = [part for name, part in named if name and _same(name, subject)][-1]
            return subject, _dataset_folder(top.parent)
    return None, _dataset_folder(path.parent)


def bids_root(path: Path) -> Path | None:
    """The BIDS data set in which `path` is an EEG recording, if there is one."""
    folder = path.absolute().parent
    if folder.name != "eeg" or not re.fullmatch(r"sub-.*_eeg\.\w+", path.name):
        return None
    return next(
        (up for up in folder.parents[:3] if (up / "dataset_description.json").exists()), None
    )


def session_of(path: Path) -> str:
    """The session that the path names; without one, each file is a session."""
    names = (_first(_SESSION, part.name) for part in [path, *path.parents][:4])
    return next((name for name in names if name), stem(path))


def is_chosen(subject: str, choices: Sequence[str] | None) -> bool:
    """Whether --subjects names it: `2`, `02`, `S02` and `1-5` all name subject 02."""
    for choice in choices or [subject]:
        span = re.fullmatch(r"(\d+)\s*-\s*(\d+)", choice)
        if span and subject.isdecimal() and int(span[1]) <= int(subject) <= int(span[2]):
            return True
        short = _first(_SPELT_OUT, choice) or _first(_SHORT, choice) or choice
        if _same(choice, subject) or _same(short, subject):
            return True
    return False


def natural_order(text: str) -> list[tuple[int, str]]:
    """A sort key that puts session 2 before session 10."""
    parts = re.split(r"(\d+)", text)
    return [(int(part), "") if part.isdecimal() else (-1, part.lower()) for part in parts]


def _first(form: re.Pattern[str], text: str) -> str | None:
    found = form.search(text)
    return next(group for group in found.groups() if group) if found else None


def _same(one: str, other: str) -> bool:
    return natural_order(one) == natural_order(other)


def _dataset_folder(folder: Path) -> Path:
    while _DIVISION.fullmatch(folder.name):
        folder = folder.parent
    return folder
