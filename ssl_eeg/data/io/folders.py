"""Search a folder for recordings, and say which files were passed over and why."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

from ssl_eeg.data.findings import Findings
from ssl_eeg.data.io.readers import PARTS, TABLE_ENDINGS, arrays, edf_records, signal_endings
from ssl_eeg.data.io.readers.event_files import events_files_for
from ssl_eeg.data.io.subjects import absolute, natural_order, stem
from ssl_eeg.errors import InputError
from ssl_eeg.settings.data import DataSettings
from ssl_eeg.text import listed

STORE_INDEX = "store.json"

_HEADERS = {part: header for header, parts in PARTS.items() for part in parts}
_SKIPPED_FOLDERS = ("derivatives", "sourcedata", "code", "stimuli")
_BIDS_DATATYPES = (
    *("anat", "beh", "dwi", "emg", "fmap", "func", "ieeg", "meg", "micr", "motion", "mrs"),
    *("nirs", "perf", "pet"),
)
_EVENT_TABLE = re.compile(r"(.*[-_. ])?(events?|markers?|\w*labels)\.(csv|tsv|txt)", re.I)
# These serve many recordings: BIDS's inherited tables, and the BCI Challenge's labels.
_SHARED_EVENT_TABLE = re.compile(r"(.*task-.*_)?events\.tsv|TrainLabels\.csv")
_SCORING = re.compile(
    r"(.*[-_. ])?(hypno(gram)?|stages?|staging|(sleep)?scoring|summary|annotations?)\.(csv|tsv|txt)"
    r"|.*\.(xml|csv_bi|tse|tse_bi|seizures)",
    re.I,
)
_METADATA = re.compile(
    r"(.*[-_. ])?(channels|electrodes|scans|sessions|participants|readme|licen[cs]e|changes"
    r"|samplesubmission|channelslocation|intervalmarker)\.(csv|tsv|txt)"
    r"|.*\.(json|ya?ml|toml|ini|cfg|cff|md|rst|html?|pdf|docx?|png|jpe?g|svg|gif|py|pyc|ipynb|m|r"
    r"|sh|log|lock|bib|db)|[^.]*",
    re.I,
)
_NOT_SCALP_EEG = re.compile(
    r".*[-_](eve|ave|cov|ica|fwd|inv|trans|src|proj|annot|bem|meg|ieeg|emg)"
    r"\.(fif(\.gz)?|[be]df|vhdr|set)|.*_(beh|motion|physio|stim)\.tsv(\.gz)?",
    re.I,
)
_MAX_METADATA = 200_000  # bytes; a larger JSON file, or one without an ending, may be a recording
_ARCHIVES = (".zip", ".tar", ".tgz", ".gz", ".bz2", ".xz", ".7z", ".rar")

# Why a file is not read. The first four may hide a recording, so they are warnings.
_UNKNOWN_FORMAT = (
    "no reader takes this format. If it is EEG, convert it to FIF or EDF, or give --reader"
)
_ARCHIVE = "it is an archive. Unpack it if it holds recordings"
_NO_HEADER = "its .vhdr or .set header is missing, or it is in a format that no reader takes"
_BROKEN_LINK = "it is a link to nothing"
_WARNINGS = (_UNKNOWN_FORMAT, _ARCHIVE, _NO_HEADER, _BROKEN_LINK)
_NO_SIGNAL = "it does not look like EEG. Name the file itself to read it"
_OTHER_DATA = "by its name it is not a scalp EEG recording. Name the file itself to read it"
_OTHER_FOLDER = "by its name the folder holds no raw EEG. Name the folder itself to read it"
_EXPORT = "a recording of the same name lies beside it"
_UNUSED_EVENTS = "it seems to hold markers. To use them, give it as --events-file"


def is_store(path: Path) -> bool:
    return (path / STORE_INDEX).is_file()


def find_files(root: Path, data: DataSettings) -> tuple[list[Path], list[Findings]]:
    """The recordings and stores at or under `root`, and a finding for each kind passed over."""
    if not os.path.lexists(root):
        raise InputError(f"There is no file or folder {root}. Check the path.")
    if not root.is_dir():
        header = root.with_suffix(_HEADERS.get(root.suffix.lower(), root.suffix))
        return [header if header.exists() else root], []
    endings = signal_endings(data)
    settings_files = {absolute(Path(name)) for name in (data.events_file, data.montage) if name}
    files: list[Path] = []
    skipped: dict[str, list[Path]] = {}
    try:
        for path, reason in _walk(root, endings, set()):
            if absolute(path) not in settings_files:
                (skipped.setdefault(reason, []) if reason else files).append(path)
    except OSError as error:
        raise InputError(f"Cannot search {error.filename or root}: {error.strerror}.") from error
    used = {absolute(file) for path in files for file in events_files_for(path, data)}
    files = [path for path in files if absolute(path) not in used]
    skipped = {why: [p for p in paths if absolute(p) not in used] for why, paths in skipped.items()}
    findings = [_finding(root, paths, reason) for reason, paths in skipped.items() if paths]
    if not files:
        notes = [note for finding in findings for note in finding.warnings + finding.remarks]
        readable = f"Files that can be read end in {', '.join(endings + TABLE_ENDINGS)}."
        raise InputError(" ".join([f"{root} holds no recordings.", *notes, readable]))
    return files, findings


def _finding(root: Path, paths: list[Path], reason: str) -> Findings:
    # One example of each ending comes first, so that a short list hides no format.
    examples = {path.suffix.lower(): path for path in reversed(paths)}
    names = [str(path.relative_to(root)) for path in dict.fromkeys([*examples.values(), *paths])]
    message = f"Not read: {listed(names, max(len(examples), 3))}, since {reason}."
    if reason in _WARNINGS:
        return Findings(str(root), warnings=[message])
    return Findings(str(root), remarks=[message])


def _walk(folder: Path, endings: tuple[str, ...], visited: set[Path]) -> Iterator[tuple[Path, str]]:
    """Each recording or store with "", and each thing passed over with the reason.

    Hidden files, documents, and the files that are read along with a recording are left out.
    """
    if is_store(folder) or (folder.suffix and folder.name.lower().endswith(endings)):
        yield folder, ""  # EGI's .mff is a folder
        return
    visited.add(folder.resolve())
    paths = sorted(folder.iterdir(), key=lambda path: natural_order(path.name))
    paths = [path for path in paths if not path.name.startswith((".", "~$", "__MACOSX"))]
    recordings = {
        stem(path).lower()
        for path in paths
        if path.name.lower().endswith(endings) and path.suffix.lower() != ".mat"
    }
    stems = {stem(path).lower() for path in paths}
    labels = {arrays.labels_file_for(path) for path in paths}
    for path in paths:
        if path.is_dir():
            if _holds_other_data(path):
                yield from [(path, _OTHER_FOLDER)] if any(path.iterdir()) else ()
            elif path.resolve() not in visited:
                yield from _walk(path, endings, visited)
        elif table := _EVENT_TABLE.fullmatch(path.name):
            owner = (table[1] or "")[:-1].lower()
            is_own = owner in stems and path.suffix.lower() != ".txt"
            if not (is_own or _SHARED_EVENT_TABLE.fullmatch(path.name)):
                yield path, _UNUSED_EVENTS
        elif not (path in labels or _is_companion(path)):
            yield path, _why_skipped(path, endings, recordings)


def _holds_other_data(folder: Path) -> bool:
    if folder.name in _BIDS_DATATYPES:
        return folder.parent.name.startswith(("sub-", "ses-")) and not any(folder.glob("*_eeg.*"))
    if folder.name == "phenotype":
        return (folder.parent / "dataset_description.json").exists()
    return folder.name in _SKIPPED_FOLDERS


def _is_companion(path: Path) -> bool:
    """Whether it is metadata, or a part of a recording that is read through another file."""
    if header := _HEADERS.get(path.suffix.lower()):
        return any(os.path.lexists(path.with_suffix(case)) for case in (header, header.upper()))
    if later := re.fullmatch(r"(.+[-_](?:raw|epo|eeg))-\d+(\.fif)", path.name):
        return path.with_name(later[1] + later[2]).exists()
    is_later_split = re.search(r"_split-(?!0*1_)\d+_.*\.fif$", path.name)
    if path.suffix.lower() in (".json", "") and path.is_file() and "_events." not in path.name:
        return path.stat().st_size < _MAX_METADATA
    return bool(is_later_split or _METADATA.fullmatch(path.name))


def _why_skipped(path: Path, endings: tuple[str, ...], recordings: set[str]) -> str:
    """The reason not to read a file, or "" if it is a recording."""
    name, suffix = path.name.lower(), path.suffix.lower()
    if _NOT_SCALP_EEG.fullmatch(name):
        return _OTHER_DATA
    is_scoring = suffix in (".edf", ".bdf") and edf_records.holds_no_signal(path)
    if is_scoring or (_SCORING.fullmatch(name) and not name.endswith(endings)):
        return _UNUSED_EVENTS
    # EmotivPRO writes the motion sensors to `x.md.edf`, beside the EEG in `x.edf`.
    if name.endswith((".md.edf", ".md.bdf")) and stem(path)[:-3].lower() in recordings:
        return _OTHER_DATA
    if suffix in (".mat", *TABLE_ENDINGS) and stem(path).lower() in recordings:
        return _EXPORT
    if suffix in (".mat", ".npy"):
        return "" if arrays.may_hold_signal(path) else _NO_SIGNAL
    if name.endswith(endings):
        return ""
    if not path.exists():
        return _BROKEN_LINK
    if name.endswith(TABLE_ENDINGS):
        from ssl_eeg.data.io.readers.headset import may_hold_signal

        return "" if may_hold_signal(path) else _NO_SIGNAL
    if suffix in _HEADERS:
        return _NO_HEADER
    return _ARCHIVE if suffix in _ARCHIVES else _UNKNOWN_FORMAT
