"""The data set, subject and session of a file, from its path."""

import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path, PurePath

from ssl_eeg.errors import InputError
from ssl_eeg.text import listed

_LONG_FORM = re.compile(
    r"(?<![a-z])(?:sub-([a-z0-9]+(?:\+[a-z0-9]*)*)"
    r"|(?:subject|subj|sub|participant|patient)[-_ ]?(\d+))",
    re.I,
)
# P300, P3a and the like name a paradigm, not a participant.
_SHORT_FORM = re.compile(
    r"(?<![a-z0-9])(?:s|vp|pp|p(?![1-6]00(?!\d)|3(?!\d)))[-_]?(\d+)(?!\d|[ab]\b)", re.I
)
_SESSION = re.compile(
    r"(?<![a-z])(?:ses-([a-z0-9+]+)|(?:session|sess|ses|day|night|visit|week)[-_ ]?(\d+))", re.I
)
# Sleep-EDF: the study, the person and the night.
_SLEEP_EDF = re.compile(r"((?:SC4|ST7)\d\d)(\d)[A-Z]\w-PSG")
# The TUH EEG Corpus: patient, session and token. A patient has one name in all its parts.
_TUH = re.compile(r"([a-z]{8}|\d{8})_s(\d{3})_t\d{3}(?!\d)")
_TUH_DATASET = Path("TUH")
_SPLIT_WORDS = (
    r"eeg|train(ing)?|test(ing)?|val(id(ation)?)?|eval(uation)?|calib(ration)?|online|offline"
    r"|pre|post|dev|before|after|baseline|follow[-_ ]?up|retest|recovery|adaptation"
)
_OCCASIONS = r"session|sess|ses|day|run|block|visit|night|nap|week|month|wave|time[-_ ]?point|phase"
# Folders that split one data set, so that `train/S01` and `test/S01` are one person.
_SPLIT_FOLDER = re.compile(
    rf"ses-[\w+]+|({_OCCASIONS})[-_ ]?(\d+|[a-d])|[tvn]\d|({_SPLIT_WORDS})([-_ ](test|night))?"
    rf"|(first|second|third|\d(st|nd|rd|th))[-_ ]?({_OCCASIONS})",
    re.I,
)
# What may stand before `S01` in a name without being somebody's name: conditions, and dates.
_CONDITION = re.compile(
    rf"({_SPLIT_WORDS}|{_OCCASIONS}|part|task|cond(ition)?|exp|rec|data"
    r"|raw|clean(ed)?|filt(ered)?|epochs?|rest(ing)?|baseline|eyes|open|closed|eo|ec|left|right"
    r"|motor|imagery|mi|erp|errp|ssvep|oddball|speller|flanker|stroop|visual|auditory|[np]\d00"
    r"|[xy])\d{0,2}|(19|20)\d\d([01]\d[0-3]\d)?|\d\d",
    re.I,
)
_ENDING = re.compile(r"([-_](epo|raw|eeg))?(\.(fif|xdf)\.gz|\.\w+)$", re.I)


def absolute(path: Path) -> Path:
    """Links are not followed: their names, not their targets', say whose recordings they are."""
    return Path(os.path.normpath(path.absolute()))


def stem(path: PurePath) -> str:
    """The name without its ending, and without MNE's `_raw`, `-epo` or `_eeg`."""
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
        return stem(path), _above_own_folders(path.parent, stem(path), parts[: depth - 1])
    if pattern == "folder":
        return path.parent.name, _dataset_folder(path.parent.parent)
    if pattern:
        for part in parts[:-1]:  # the shortest tail of the path that fits
            if found := re.search(pattern, path.relative_to(part.parent).as_posix()):
                name = next((group for group in found.groups() if group), found[0])
                folder = _above_own_folders(part.parent, name, parts[: depth - 1])
                return name or None, _dataset_folder(folder)
        return None, path.parent
    if tuh := _TUH.match(path.name):
        return tuh[1], _TUH_DATASET
    if night := _SLEEP_EDF.match(path.name):
        return night[1], _dataset_folder(path.parent)
    for form, reach in ((_LONG_FORM, depth + 3), (_SHORT_FORM, depth)):
        named = [(_first(form, part.name), part) for part in parts[:reach]]
        if subject := next((name for name, _ in named if name), None):
            top = [part for name, part in named if name and _same(name, subject)][-1]
            above = parts[parts.index(top) + 1 : depth - 1]
            if form is _SHORT_FORM and any(form.fullmatch(part.name) for part in above):
                break  # in `P01/S2.edf` either could be the person, and the other a session
            return subject, _dataset_folder(top.parent)
    return None, _dataset_folder(path.parent)


def _above_own_folders(folder: Path, subject: str, below_root: Sequence[Path]) -> Path:
    """`folder`, or the one above the highest that is named after the subject."""

    def is_own(name: str) -> bool:
        short, long = sorted((name, subject), key=len)
        is_word = (
            rf"(?<!\d){re.escape(short)}(?!\d)"
            if short[-1:].isdecimal()
            else rf"^{re.escape(short)}([\W\d_]|$)"
        )
        return bool(re.search(is_word, long, re.I))

    own = [part for part in below_root if folder.is_relative_to(part) and is_own(part.name)]
    return own[-1].parent if own else folder


def pattern_advice(paths: Sequence[Path]) -> str:
    """How to say who is who, with a pattern for the first word that differs among these names."""
    advice = (
        "Give --subject-pattern: `one` if all are one person's, `file` or `folder` if each is "
        "another person's, or a regular expression such as "
    )
    names = [re.split(r"([\W_]+)", stem(path)) for path in paths]
    places = [
        place
        for place in range(0, min(map(len, names)), 2)
        if len({words[place] for words in names}) > 1
        or all(words[place] == path.parent.name for words, path in zip(names, paths, strict=True))
    ]
    # A single digit more likely counts visits than people.
    places.sort(key=lambda place: bool(re.fullmatch(r"\D*\d\D*", names[0][place])))
    for place in places[:1]:
        before = re.sub(r"\d+", r"\\d+", re.escape("".join(names[0][:place])))
        word = names[0][place]
        group = "[A-Za-z]+" * word[:1].isalpha() + r"\d+" * bool(re.search(r"\d", word))
        pattern = f"^{before}({group})".replace("\\-", "-").replace("\\ ", r"\s")
        found = [re.search(pattern, path.name) for path in paths]
        if group and all(found):
            people = sorted({name[1] for name in found if name}, key=natural_order)
            return f"{advice}'{pattern}', which finds {listed(people, 4)}."
    return advice + "'^([A-Z]+\\d+)'."


def shared_short_forms(paths: Iterable[Path]) -> tuple[list[Path], bool]:
    """Files of one folder that have one `s1` after different names, as `anna_s1` and `ben_s1`.

    There `s1` may be a session. The second value says whether that is likely: the names hold
    numbers, or are at least as many as the short forms.
    """
    folders: dict[Path, dict[int, dict[str, Path]]] = {}
    for path in paths:
        short = _SHORT_FORM.search(path.name)
        has_long_form = any(_LONG_FORM.search(part) for part in path.parts[-4:])
        if not short or short[0][0] not in "sS" or has_long_form or _TUH.match(path.name):
            continue
        if _same(_first(_SHORT_FORM, path.parent.name) or "", short[1]):
            continue  # its folder agrees
        words = re.split(r"[-_ .]+", path.name[: short.start()].lower())
        numbered = len(words) == 2  # in `07_s1` the number is no part of a date
        name = "_".join(
            word
            for word in words
            if word and (not _CONDITION.fullmatch(word) or (numbered and _is_small_number(word)))
        )
        later = _SHORT_FORM.search(path.name, short.end())
        if later and later[0][0] not in "sS":  # as in `S1_P07`
            name += later[0].lower()
        if name:
            folders.setdefault(path.parent, {}).setdefault(int(short[1]), {})[name] = path
    shared: list[Path] = []
    for numbers in folders.values():
        names = {name for files in numbers.values() for name in files}
        for files in numbers.values():
            if len(files) > 1:
                if len(names) >= len(numbers) or all(re.search(r"\d", name) for name in names):
                    return list(files.values()), True
                shared = shared or list(files.values())
    return shared, False


def initials(path: Path, subject: str) -> set[str]:
    """`s` if the path calls its subject `S01` or `subject1`, `p` for `P01` or `patient1`."""
    found = [
        name
        for part in path.parts[-4:]
        for form in (_LONG_FORM, _SHORT_FORM)
        for name in form.finditer(part)
    ]
    own = [name[0].lower() for name in found if _same(name[name.lastindex or 0], subject)]
    return {"s" if name.startswith("s") else "p" for name in own}


def _is_small_number(word: str) -> bool:
    return word.isdecimal() and len(word) <= 4


def bids_root(path: Path) -> Path | None:
    """The BIDS data set in which `path` is an EEG recording, if there is one.

    A subject's folder that was downloaded alone is known by the recording's own sidecars.
    """
    folder = path.absolute().parent
    if folder.name != "eeg" or not re.fullmatch(r"sub-.*_eeg\.\w+", path.name):
        return None
    for up in folder.parents[:3]:
        if (up / "dataset_description.json").exists():
            return up
    if any((folder / f"{stem(path)}_{name}").exists() for name in ("eeg.json", "channels.tsv")):
        return next((up.parent for up in folder.parents[:2] if up.name.startswith("sub-")), folder)
    return None


def session_of(path: Path) -> str:
    """The session that the path names; without one, each file is a session."""
    if tuh := _TUH.match(path.name):
        return tuh[2]
    if night := _SLEEP_EDF.match(path.name):
        return night[2]
    names = (_first(_SESSION, part.name) for part in [path, *path.parents][:4])
    return next((name for name in names if name), stem(path))


def is_chosen(subject: str, choices: Sequence[str] | None) -> bool:
    """Whether --subjects names it: `2`, `02`, `S02` and `1-5` all name subject 02."""
    if "/" in subject and choices and is_chosen(subject.rpartition("/")[2], choices):
        return True  # a name such as `patients/01` starts with its group's folder
    for choice in choices or [subject]:
        span = re.fullmatch(r"(\d+)\s*-\s*(\d+)", choice)
        if span and subject.isdecimal() and int(span[1]) <= int(subject) <= int(span[2]):
            return True
        short = _first(_LONG_FORM, choice) or _first(_SHORT_FORM, choice) or choice
        if _same(choice, subject) or _same(short, subject):
            return True
    return False


def check_subjects_exist(subjects: Sequence[str], choices: Sequence[str] | None) -> None:
    """Refuse a choice in --subjects that names none of `subjects`."""
    for choice in choices or ():
        if not any(is_chosen(subject, [choice]) for subject in subjects):
            present = listed(sorted(set(subjects), key=natural_order), 20)
            raise InputError(f"--subjects names {choice}, but the subjects are {present}.")


def subject_key(name: str) -> tuple[str, tuple[tuple[int, str], ...]]:
    """The letters of a short form such as `S01`, if any, and what `1`, `sub-01` and it share."""
    name = re.sub(r"^'|(?<=\d)[.,]0+$", "", name.strip())  # as spreadsheets write numbers
    name = re.sub(r"(?i)^sub-|^(subject|subj|sub|participant|patient)[-_ ]?(?=\d)", "", name)
    if short := re.fullmatch(r"(?i)(s|vp|pp|p)[-_ ]?(\d+)", name):
        return short[1].lower(), tuple(natural_order(short[2]))
    return "", tuple(natural_order(name))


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
    while _SPLIT_FOLDER.fullmatch(folder.name):
        folder = folder.parent
    return folder
