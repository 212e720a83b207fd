"""Tables as spreadsheets and headsets write them: any encoding, separator and decimal mark."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ssl_eeg.errors import InputError
from ssl_eeg.text import decode_file

_DELIMITERS = ("\t", ";", "|", ",", " ")
_CELL_ERROR = r"#(?:[^\W\d][\w/¡¿]{1,12}[!?]|N/[AD]|NV|#{3,}(?=\"?[,;\t|]))"  # in any language
_COMMENT = re.compile(rf'[\s"]*((?!{_CELL_ERROR})#|%|//|sep=)')
_BLANK = re.compile(r'[\s,;|"]*')
_NUMBER = re.compile(r"[+\-−]?(\d[\d.,]*|[.,]\d+)(e[+-]?\d+)?|nan|[+-]?inf", re.I)
_GROUPED = r"[+-]?[1-9]\d{0,2}[.,]\d{3}"  # a thousand and more, or three decimals
_EMPTY = ["", "nan", "NaN", "NA", "N/A", "n/a", "#N/A", "-"]
_NO_NUMBER = [*_EMPTY, "NAN", "null", "NULL", "None"]  # among markers, these could be names
_NO_TARGET = ["nan", "na", "n/a", "#n/a", "<na>", "nat", "null", "-", "?"]  # in lower case
_UNIT = re.compile(r"[(\[]?(-|m?s|sec(onds)?|[uµμm]?v|hz|samples?|)[)\]]?", re.I)
# What Cyrillic or East Asian text becomes when it is read as Windows-1252.
_UPPER_HALF = f"[{bytes(range(128, 256)).decode('cp1252', 'replace')}]"
_NOT_WESTERN = re.compile(f"{_UPPER_HALF}{{4}}|^{_UPPER_HALF}{{2,}}$|[\ufffdƒ]")
_HEAD = 60  # lines within which a header must come


@dataclass(frozen=True)
class Table:
    path: Path
    names: list[str]  # from the header; 1, 2 and so on if there is none
    has_header: bool
    preamble: str  # titles and comments
    warnings: list[str]
    empty_line: int | None  # the first among the rows that has cells, but nothing in them
    _encoding_guessed: bool
    _frame: Any
    _lines: Sequence[int]

    def __len__(self) -> int:
        return len(self._frame)

    def take(self, rows: slice) -> "Table":
        frame = self._frame[rows].reset_index(drop=True)
        return replace(self, _frame=frame, _lines=self._lines[rows])

    def find(self, *patterns: str) -> int | None:
        """The column whose whole name fits the earliest pattern, in any letter case."""
        for pattern in patterns:
            for column, name in enumerate(self.names):
                if re.fullmatch(pattern, name, re.I):
                    return column
        return None

    def column(self, name: str) -> int | None:
        """The column that the user named."""
        column = column_named(self.names, name)
        if column is not None and self.names.count(self.names[column]) > 1:
            raise InputError(f"{self.path} has two columns named {name!r}. Rename one.")
        return column

    def line(self, row: int) -> int:
        return self._lines[row]

    def texts(self, column: int, rows: int | None = None) -> np.ndarray:
        """(row,) str, empty where missing. `rows` takes only the first so many."""
        cells = self._frame[column][:rows]
        if cells.dtype.kind == "f":
            cells = cells.map("{:.15g}".format, na_action="ignore").astype(object)
        return np.char.strip(cells.fillna("").to_numpy().astype(str))

    def labels(self, column: int) -> np.ndarray:
        """As `texts`, for names of markers: one in an unknown code page is an error."""
        texts = self.texts(column)
        for text in np.unique(texts).tolist() if self._encoding_guessed else ():
            if _NOT_WESTERN.search(text):
                raise InputError(
                    f"{self.path}, line {self._lines[int(np.argmax(texts == text))]}: {text!r} is "
                    "in an unknown code page. Save the file as UTF-8."
                )
        return texts

    def targets(self, column: int) -> np.ndarray:
        """(row,) str: classes, or numbers in one spelling, and "" where missing."""
        texts = self.labels(column)
        if not self.is_numeric(column):
            return target_texts(texts)
        # A word among the numbers is a class or a missing value. `about 7.5` is a mistake.
        cells = np.unique(texts).tolist()
        if all(not cell or _NUMBER.fullmatch(cell) or re.search(r"\d\W\d", cell) for cell in cells):
            return target_texts(self.numbers(column))
        self._refuse_ambiguous_thousands(column)
        return target_texts(texts)

    def is_filled(self, column: int) -> np.ndarray:
        """(row,) bool."""
        return self._frame[column].notna().to_numpy()

    def is_numeric(self, column: int) -> bool:
        cells = self._frame[column].dropna()
        return (
            cells.dtype.kind in "iuf"
            or share_of_numbers([re.sub(r"[\s']", "", str(cell)) for cell in cells[:50]]) > 0.5
        )

    def numbers(self, column: int, rows: int | None = None) -> np.ndarray:
        """(row,) float64, NaN where missing. Text that is no number is an error."""
        import pandas as pd

        cells = self._frame[column][:rows]
        if cells.dtype.kind in "iuf":
            return cells.to_numpy(np.float64)
        self._refuse_ambiguous_thousands(column)
        plain = pd.Series(self.texts(column, rows), dtype=str).str.normalize("NFKC")
        plain = plain.str.replace("−", "-").str.replace(r"^'|(?<=\d)['’ ](?=\d{3})", "", regex=True)
        missing = plain.isin(_NO_NUMBER)
        if plain.str.contains(r"\d,\d{3}\.", regex=True).any():
            plain = plain.str.replace(r",(?=\d{3})", "", regex=True)
        elif plain.str.contains(r"\.\d{3},", regex=True).any():
            plain = plain.str.replace(r"\.(?=\d{3})", "", regex=True)
        values = pd.to_numeric(plain.str.replace(",", ".").mask(missing), errors="coerce")
        if len(wrong := np.flatnonzero(values.isna() & ~missing)):
            raise self.fault(wrong[0], column, "is not a number")
        return values.to_numpy(np.float64)

    def _refuse_ambiguous_thousands(self, column: int) -> None:
        """Refuse `1,200` where a larger whole number beside it, such as `987`, casts doubt."""
        cells = self._frame[column].dropna().astype(str).str.strip()
        marked, whole = cells[cells.str.contains("[.,]")], cells[cells.str.fullmatch(r"\d+")]
        if len(marked) and len(whole) and marked.str.fullmatch(_GROUPED).all():
            largest = max(marked.str.replace(",", ".").astype(float).max(), 99)
            if whole.astype(float).max() > largest:
                raise self.fault(marked.index[0], column, "may have a separator of thousands")

    def fault(self, row: int, column: int, cause: str) -> InputError:
        value, name = str(self.texts(column)[row]), self.names[column]
        return InputError(
            f"{self.path}, line {self._lines[row]}: {value!r} in column {name!r} {cause}. Fix it."
        )


def column_named(names: Sequence[str], name: str) -> int | None:
    """The place of `name`; failing that, of it in another letter case or with other spaces."""
    if name and name in names:
        return names.index(name)
    wanted, *plain = (re.sub(r"[\s_-]+", "_", text.strip()).casefold() for text in (name, *names))
    return plain.index(wanted) if wanted and wanted in plain else None


def target_texts(cells: np.ndarray) -> np.ndarray:
    """(row,) str for numbers or text: `7.0` is `7`, `7,5` is `7.5`, and a missing value is ""."""

    def text(cell: Any) -> str:
        if isinstance(cell, str):
            cell, plain = (
                cell.strip(),
                unicodedata.normalize("NFKC", cell).strip().replace("−", "-"),
            )
            if re.fullmatch(r"-?\d+[.,]\d+", plain) or (plain != cell and plain.isdecimal()):
                cell = float(plain.replace(",", "."))
        if isinstance(cell, float | np.floating):
            return np.format_float_positional(cell, trim="-") if np.isfinite(cell) else ""
        return "" if str(cell).lower() in _NO_TARGET else str(cell)

    distinct, rows = np.unique(cells, return_inverse=True)
    return np.array([text(cell) for cell in distinct], str)[rows]


def read_table(
    path: Path,
    is_header: Callable[[list[str]], bool],
    *,
    as_text: bool = False,
    may_be_empty: bool = False,
    may_have_footer: bool = True,
) -> Table:
    """The rows under the first line that `is_header`, or else from the first row of numbers."""
    text, encoding_guessed = decode_file(path)
    lines = _with_paired_quotes(text) if as_text else text.split("\n")
    kept = [
        n for n, line in enumerate(lines) if not (_COMMENT.match(line) or _BLANK.fullmatch(line))
    ]
    if not kept and not may_be_empty:
        raise InputError(f"{path} holds no rows. Was it copied whole?")
    first, last = ([lines[n] for n in part] for part in (kept[:_HEAD], kept[-_HEAD:]))
    delimiter = _headers_delimiter(first, last, is_header) or _find_delimiter(last)
    head = [split(lines[n], delimiter) for n in kept[:_HEAD]]
    header, start = _header(head, is_header) if kept else ([""], 0)
    above = kept[start] if start < len(kept) else len(lines)
    if header is None and above:  # NumPy writes the header as a comment
        commented = split(lines[above - 1].lstrip("#% "), delimiter)
        header = commented if is_header(commented) else None
    kept, head = kept[start:], head[start:]
    width = len(header) if header else max(map(len, head))
    usual = Counter(map(len, head)).most_common(1)[0][0] if head else width
    if width == 1:  # any comma is a decimal one
        delimiter, usual = ";", 1
    while may_have_footer and width > 1 and kept and _is_title(split(lines[kept[-1]], delimiter)):
        kept.pop()
    warnings = ["It is not UTF-8, so it was read as Windows-1252."] * encoding_guessed
    if kept and not as_text and len(split(lines[kept[-1]], delimiter)) < usual:
        kept.pop()
        warnings.append("The file seems cut short. Its unfinished last row was dropped.")
    if not kept and not may_be_empty:
        raise InputError(f"{path} holds no rows under its header. Was it copied whole?")
    rows = [lines[n].strip(" ") for n in kept]
    for n, row in zip(kept, rows, strict=True):
        too_wide = row.count(delimiter) >= width and any(split(row, delimiter)[width:])
        if too_wide or row.count('"') % 2:
            raise InputError(
                f"{path}, line {n + 1}: not a row of {width} cells. Correct or remove it."
            )
    errors = {
        found: n + 1
        for n, row in zip(kept[::-1], rows[::-1], strict=True)
        if "#" in row
        for found in re.findall(_CELL_ERROR, row)
    }
    if errors:
        first = min(errors, key=errors.__getitem__)
        warnings.append(f"Cells such as {first} in line {errors[first]} were read as missing.")
    skipped = sorted(set(range(kept[0], kept[-1])) - set(kept)) if kept else []
    blank = [n for n in skipped if _BLANK.fullmatch(lines[n])]
    empty = next((n + 1 for n in blank if width == 1 or lines[n].strip(" ")), None)
    frame = _parse(rows, delimiter, width, as_text, list(errors))
    names = header or [str(column + 1) for column in range(width)]
    preamble, numbers = "\n".join(lines[:above]), [n + 1 for n in kept]
    return Table(
        path, names, bool(header), preamble, warnings, empty, encoding_guessed, frame, numbers
    )


def _with_paired_quotes(text: str) -> list[str]:
    """The lines, less any line break in a quoted cell, and any lone quote between tabs."""
    lines = text.split("\n")
    unpaired = {line for line in lines if line.count('"') % 2}
    if "\t" in lines[0] and all(line.count("\t") == lines[0].count("\t") for line in unpaired):
        return [line.replace('"', "") if line in unpaired else line for line in lines]
    if text.count('"') % 2:
        return lines
    return re.sub(r'"[^"]*"', lambda quoted: quoted[0].replace("\n", " "), text).split("\n")


def _parse(rows: list[str], delimiter: str, width: int, as_text: bool, missing: list[str]) -> Any:
    """The rows as a data frame, with its columns numbered."""
    import pandas as pd

    sample = "\n".join(rows[:_HEAD])
    comma = delimiter != "," and re.search(r"\d,\d", sample) and not re.search(r"\d\.\d", sample)
    # A first row of full width, so that shorter rows are padded and longer ones trimmed.
    return pd.read_csv(
        io.StringIO("\n".join([delimiter.join(map(str, range(width))), *rows])),
        sep=delimiter,
        usecols=range(width),
        index_col=False,
        decimal="," if comma else ".",
        dtype=str if as_text else None,
        na_values=missing + (["", "n/a", "N/A"] if as_text else _EMPTY),
        keep_default_na=False,
        skipinitialspace=True,
        low_memory=False,
    ).set_axis(range(width), axis=1)


def _header(
    head: list[list[str]], is_header: Callable[[list[str]], bool]
) -> tuple[list[str] | None, int]:
    """The header, if there is one, and the place of the first row of data."""
    if len(head[0]) > 2 and head[0] == list(map(str, range(len(head[0])))) and len(head) > 1:
        return None, 1  # pandas numbers the columns that have no names
    widest = max(sum(map(bool, cells)) for cells in head)
    fits = [n for n, cells in enumerate(head) if is_header(cells) and 2 * len(cells) > widest]
    if widest == 1:  # one label on each line: a later one is no header, whatever it says
        fits = [n for n in fits if head.count(head[n]) == 1]
    if fits:
        # A note that happens to name a column, as `Reference,Cz` does, has fewer cells.
        full = (n for n in fits if len(head[n]) >= widest and not _is_title(head[n]))
        place = next(full, fits[0])
        below = head[place + 1] if place + 1 < len(head) else []
        return head[place], place + 1 + (any(below) and all(map(_UNIT.fullmatch, below)))
    first = next((n for n, cells in enumerate(head) if share_of_numbers(cells) > 0.5), 0)
    if (
        first
        and sum(map(bool, head[first - 1])) >= sum(map(bool, head[first])) - 1
        and not any(":" in cell for cell in head[first - 1][1:])
    ):
        return head[first - 1], first
    return None, first


def _is_title(cells: list[str]) -> bool:
    return sum(map(bool, cells)) == 1 and bool(cells[0]) and not share_of_numbers(cells)


def _headers_delimiter(
    first: Sequence[str], last: Sequence[str], is_header: Callable[[list[str]], bool]
) -> str | None:
    """The one that gives a header as many cells as most rows. Others may be part of a cell."""
    for delimiter in _DELIMITERS[:-1] if last else ():
        width = Counter(len(split(line, delimiter)) for line in last).most_common(1)[0][0]
        rows = (split(line, delimiter) for line in first)
        if width > 1 and any(len(cells) == width and is_header(cells) for cells in rows):
            return delimiter
    return None


def _find_delimiter(lines: Sequence[str]) -> str:
    """The first delimiter that most lines hold. A comma comes late, since it may be a decimal."""
    bare = [re.sub(r'"[^"]*"', "x", line.strip(" ")) for line in lines]
    for delimiter in _DELIMITERS[:-1]:
        if sum(delimiter in line for line in bare) > len(bare) / 2:
            return delimiter
    spaced = sum(len(cells := line.split()) > 1 and share_of_numbers(cells) >= 0.5 for line in bare)
    return " " if spaced > len(bare) / 2 and " " in bare[0] else ","


def split(line: str, delimiter: str) -> list[str]:
    cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def share_of_numbers(cells: Sequence[str]) -> float:
    """Among the cells that are not empty."""
    filled = [cell.strip() for cell in cells if cell.strip()]
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in filled) / max(len(filled), 1)
