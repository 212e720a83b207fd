"""A table with a row for each subject or file, such as BIDS's participants.tsv."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path, PurePath, PureWindowsPath

import numpy as np

from ssl_eeg.data.io.delimited import read_table
from ssl_eeg.data.io.subjects import stem, subject_key
from ssl_eeg.data.trials import Trials
from ssl_eeg.errors import InputError
from ssl_eeg.text import listed

# Column names, the likeliest first.
_SUFFIX = r"[ _.-]?(id|no\.?|nr\.?|num(ber)?|name|code|#)?"
SUBJECT_COLUMNS = (r"participant_id", rf"(participant|subject|subj){_SUFFIX}")
# In a table of events, these could also describe a stimulus.
_SUBJECT = (*SUBJECT_COLUMNS, rf"(sub|patient|person){_SUFFIX}", "id")
_FILE = (r"file[ _]?(name|path)?|path", rf"recording{_SUFFIX}")
_SESSION, _DATASET = rf"(session|ses){_SUFFIX}", r"data[ _]?set"
_KEYS = re.compile("|".join(_SUBJECT + _FILE), re.I)
_BELOW_ROOT = re.compile(r"eeg|(ses|sub)-.*")

SubjectIndex = dict[object, dict[int, str]]  # by `subject_key`: each row, and its letters


def subject_column(names: Iterable[str], target: str | None = None) -> str | None:
    """The column of metadata that says who was recorded. A bare `patient` may be a diagnosis."""
    names = [name for name in names if name.lower() == "subject" or name != target]
    for pattern in ("subject", *SUBJECT_COLUMNS, r"sub|person|(sub|patient|person)[ _.-]?id"):
        for name in names:
            if re.fullmatch(pattern, name.strip(), re.I):
                return name
    return None


def subject_names(cells: np.ndarray) -> np.ndarray:
    """(trial,) str. A number that was stored as a float keeps all its digits."""
    return np.array([f"{c:.15g}" if isinstance(c, float) else str(c) for c in cells.tolist()], str)


def participants_file(recording: Path) -> Path | None:
    """The participants.tsv of a recording's folder or data set, or of the one it derives from."""
    folders = recording.absolute().parents
    depth = next(n for n, folder in enumerate(folders) if not _BELOW_ROOT.fullmatch(folder.name))
    sources = [up.parent for up in folders[depth : depth + 2] if up.name == "derivatives"]
    files = (folder / "participants.tsv" for folder in (*folders[: depth + 1], *sources))
    return next((file for file in files if file.is_file()), None)


class TargetTable:
    """One column of such a table. `values` is None if the table lacks that column."""

    def __init__(self, path: Path, target: str) -> None:
        def is_header(cells: list[str]) -> bool:
            return any(_KEYS.fullmatch(cell) or cell.lower() == target.lower() for cell in cells)

        self._table = table = read_table(path, is_header, as_text=True, may_have_footer=False)
        self.path, self.target, self.columns = path, target, table.names
        self.warnings = [f"{path}: {warning}" for warning in table.warnings]
        column = table.column(target)
        self.values = None if column is None else table.targets(column)
        if column is not None and target.lower() == "age":
            self._read_capped_ages(column)
        # A target such as `patient` says what someone is, and not who, if another column does.
        others = replace(
            table, names=["" if n == column else name for n, name in enumerate(table.names)]
        )
        subject, file = others.find(*_SUBJECT), others.find(*_FILE)
        if subject is None and file is None and column == 0:
            subject, file = table.find(*_SUBJECT), table.find(*_FILE)
        if subject is None and file is None:
            if column == 0:
                raise InputError(
                    f"{path} has the columns {listed(table.names)}, so it does not say whose each "
                    "row is. Add a column `subject` or `file`."
                )
            subject = file = 0
        keys = (subject, file, table.find(_SESSION), table.find(_DATASET))
        cells: list[list[str]] = [[] if key is None else table.texts(key).tolist() for key in keys]
        subjects, self._files, self._sessions, self._datasets = cells
        self._by_subject = index_subjects(subjects)
        self._by_file: dict[str, list[int]] = {}
        for row, name in enumerate(self._files):
            cell = PureWindowsPath(name.lower())
            for key in {cell.name, stem(cell)}:
                self._by_file.setdefault(key, []).append(row)
        # Where each row names its own file, one of a subject's rows says nothing of another file.
        self.lists_files = file != subject and any(
            PureWindowsPath(name).suffix[1:2].isalpha() for name in self._files
        )
        self.names_datasets = bool(self._datasets)

    def _read_capped_ages(self, column: int) -> None:
        """Ages of 89 and over identify people, so tables write them as `89+` or `>89`."""
        assert self.values is not None
        cells = self.values.tolist()
        odd = [row for row, cell in enumerate(cells) if not re.fullmatch(r"[\d.]*", cell)]
        if not odd or 2 * len(odd) >= np.count_nonzero(self.values):  # these are groups of ages
            return
        for row in odd:
            if not re.fullmatch(r"(>=?|≥) ?\d+|\d+ ?\+", cells[row]):
                raise self._table.fault(row, column, "is not a number or n/a")
            cells[row] = re.sub(r"\D", "", cells[row])
        self.warnings.append(
            f"{self.path}: the age {self.values[odd[0]]} was read as {cells[odd[0]]}, though it "
            "may be higher. To leave such people out, write n/a."
        )
        self.values = np.array(cells)

    def value_for(self, trials: Trials) -> str | None:
        """The value for the trials' file or subject: "" if it is missing, None if no row is."""
        assert self.values is not None
        of_subject = rows_of_subject(trials.subject, self._by_subject)
        group, _, own = trials.subject.rpartition("/")  # as in `patients/01`
        of_subject = of_subject or rows_of_subject(own, self._by_subject)
        rows = self._file_rows(Path(trials.file))
        rows = [row for row in rows if row in of_subject] or rows
        rows = rows or ([] if self.lists_files else of_subject)
        if self._datasets:
            name = (group or PurePath(trials.dataset).name).lower()
            rows = [row for row in rows if self._datasets[row].lower() == name] or rows
        if self._sessions:
            session = subject_key(trials.session)[1]
            names = {row: re.sub(r"(?i)^ses(sion)?[-_ ]?", "", self._sessions[row]) for row in rows}
            rows = [row for row in rows if subject_key(names[row])[1] == session] or rows
        given = {str(self.values[row]).casefold(): row for row in rows if self.values[row]}
        if len(given) > 1:
            cells = [f"{self.values[r]} (line {self._table.line(r)})" for r in given.values()]
            raise InputError(
                f"{self.path} gives subject {trials.subject} ({trials.file}) more than one "
                f"{self.target}: {listed(cells)}. Keep one, or tell the rows apart by a column "
                "`file` or `session`. A value for each trial belongs in --events-file."
            )
        return next((str(self.values[row]) for row in given.values()), "") if rows else None

    def _file_rows(self, file: Path) -> list[int]:
        """The rows with the file's name, and of those the ones that name most of its folders."""
        keys = (name.lower() for name in (file.name, file.stem, stem(file)))
        rows = next((self._by_file[key] for key in keys if key in self._by_file), [])
        own, depths = file.absolute().parent.parts, {}
        for row in rows:
            cell = PureWindowsPath(self._files[row])
            folders = [part for part in cell.parent.parts if part != ".."]
            # An absolute path may be another machine's, but a relative one must fit.
            if (depth := _shared_tail(folders, own)) == len(folders) or cell.root:
                depths[row] = depth
        return [row for row, depth in depths.items() if depth == max(depths.values())]


def index_subjects(names: Sequence[str]) -> SubjectIndex:
    index: SubjectIndex = {}
    for row, name in enumerate(names):
        letters, key = subject_key(name)
        index.setdefault(key, {})[row] = letters
    return index


def rows_of_subject(subject: str, index: SubjectIndex) -> list[int]:
    """`1`, `sub-01` and `S01` are one subject, but `S01` and `P01` are two."""
    letters, key = subject_key(subject)
    rows = index.get(key, {})
    same = [row for row, own in rows.items() if own == letters]
    return same or [row for row, own in rows.items() if not (letters and own)]


def _shared_tail(one: Sequence[str], other: Sequence[str]) -> int:
    same = [a.lower() == b.lower() for a, b in zip(one[::-1], other[::-1], strict=False)]
    return [*same, False].index(False)


def read_target_table(path: Path, target: str) -> TargetTable:
    if not path.is_file():
        raise InputError(f"There is no table at {path}. Check --target-file.")
    return _cached(path, target, path.resolve(), path.stat().st_mtime_ns, path.stat().st_size)


@lru_cache(maxsize=8)
def _cached(path: Path, target: str, *state: object) -> TargetTable:
    """`state` keeps the cache fresh."""
    return TargetTable(path, target)
