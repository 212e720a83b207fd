"""Outputs appear whole or not at all, replace nothing unless asked, and spare the user's files."""

import csv
import functools
import glob
import hashlib
import inspect
import json
import math
import os
import re
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import ParamSpec, TypeVar

import numpy as np
from filelock import FileLock, Timeout

from ssl_eeg.errors import InputError, as_bool

P = ParamSpec("P")
T = TypeVar("T")

BUILTIN_PREFIX = "builtin:"
BUILTIN_FOLDER = Path(__file__).resolve().parent / "checkpoints" / "builtin"
# It ends a model card.
NOTES_LINE = "<!-- Write your own notes below this line. `ssl-eeg publish` keeps them. -->"

# A folder's kind is told by its marker file. These are the other files that a folder of that kind
# may hold from us, which must not outlive the output that they describe.
_COMPANIONS = {
    "config.json": r"README\.md|model\.safetensors",
    "inspection.json": r"(\d+-)?(averages|erp-images|spectra|scalp-maps)\.png",
    "explanation.html": r"(class-averages|maps-(time|bands)|pattern|generated-spectra"
    r"|importances|auroc-by-rate|class-spectra)\.(png|csv)",
    "benchmark.json": r"report\.html|(results|summary)\.csv|summary\.png|recipe\.yaml"
    r"|cells/[0-9a-f]+\.(json|zip)",
    "report.html": r"(results|subjects|learning-curve|confusion|time-course)\.csv"
    r"|(averages|erp-images|spectra|scalp-maps|roc|predictions|learning-curve)\.png"
    r"|(class-spectra|confusion|time-course)\.png",
    "selections.csv": r"repetitions\.csv",
    "summary.txt": r"predictions\.csv|embeddings\.(npz|png)",
}
_PRETRAINING_LOGS = r"report\.txt|embeddings\.png|metrics\.csv|loss\.png|reconstruction\.png"
_DEMO_FOLDERS = ("encoder", "model", "calibrated", "benchmark", "evaluation", "state-encoder")
# Files with common names are ours only if they hold this text.
_SIGNATURES = {
    "config.json": b"ssl-eeg-checkpoint",
    "report.html": b"<title>ssl-eeg evaluate",
    "selections.csv": b"selection,selected,confidence",
    "subjects.csv": b"dataset,subject,label,trials,p",
    "summary.txt": b"One new subject, scored on",
}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_DRAFT = ".draft"  # ends the name of the hidden folder in which an output is put together


def locks_output(function: Callable[P, T]) -> Callable[P, T]:
    """Hold the argument `out`, if it is given, from before the work until it is written."""
    signature = inspect.signature(function)

    @functools.wraps(function)
    def locking(*args: P.args, **kwargs: P.kwargs) -> T:
        out = signature.bind_partial(*args, **kwargs).arguments.get("out")
        with nullcontext() if out is None else locked(Path(out)):
            return function(*args, **kwargs)

    return locking


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Be the only writer of a file or folder. Every public function takes this for its `out`."""
    _refuse_builtin(path)
    home = path.resolve().parent
    # A command that fills its folder needs no right to write beside it, as on a mounted volume.
    with _lock(path, home if os.access(home, os.W_OK) or not path.is_dir() else None):
        yield


@contextmanager
def _lock(named: Path, home: Path | None) -> Iterator[None]:
    """Refuse a second writer, and clear what a killed one left. A kill releases the lock.

    The lock is a file in `home`, or with None among this machine's temporary files.
    """
    path = named.resolve()
    if home is None:
        digest = hashlib.sha256(os.fsencode(path)).hexdigest()[:16]
        file = Path(tempfile.gettempdir(), f"ssl-eeg-{digest}.lock")
    else:
        file = home / f".{path.name}.lock"
    with ExitStack() as stack:
        try:
            for parent in reversed([parent for parent in file.parents if not parent.exists()]):
                parent.mkdir(exist_ok=True)
                stack.callback(_try, parent.rmdir)  # it stays if the output is in it
            stack.enter_context(FileLock(file, timeout=0, thread_local=False))
        except Timeout as error:
            raise InputError(
                f"Another run is writing {named}. Wait for it, or choose another --out."
            ) from error
        except OSError as error:
            raise InputError(f"Cannot write {named}: {error.strerror}.") from error
        stack.callback(_try, file.unlink)
        _clear_drafts(path)
        yield


def _try(remove: Callable[[], None]) -> None:
    with suppress(OSError):
        remove()


def _clear_drafts(path: Path) -> None:
    """Those of `path`, whose lock is held, and of the files in it that no other run holds."""
    own = f".{glob.escape(path.name)}.{'[a-z0-9_]' * 8}"
    for scratch in (
        *path.parent.glob(own + _DRAFT),
        *path.parent.glob(own),
    ):  # older ones had no ending
        _discard(scratch, path)
    for scratch in (*path.glob(f".*{_DRAFT}"), *path.glob(f"*/.*{_DRAFT}")):
        name = re.fullmatch(rf"\.(.+)\.\w{{8}}{re.escape(_DRAFT)}", scratch.name)
        if name and not scratch.with_name(f".{name[1]}.lock").exists():
            _discard(scratch, scratch.with_name(name[1]))


def _discard(scratch: Path, path: Path) -> None:
    """Remove a draft of `path`. If the earlier output was already moved aside, put that back."""
    displaced = scratch / f"{path.name}.old"
    if scratch.is_dir() and set(scratch.iterdir()) <= {scratch / path.name, displaced}:
        if displaced.exists() and not path.exists():
            displaced.rename(path)
        shutil.rmtree(scratch, ignore_errors=True)


def check_free(path: Path, *, overwrite: bool, marker: str | None = None) -> None:
    """Refuse, before any long work, an output that would destroy something.

    `marker` names a file that every folder of this kind holds; None means that the output is a
    file. A folder without the marker is the user's own, and is never written to.
    """
    overwrite = as_bool("overwrite", overwrite)
    _refuse_builtin(path)
    if not path.exists():
        return
    if marker is None and path.is_dir():
        raise InputError(f"{path} is a folder. Give --out a file name.")
    if marker is not None:
        if not path.is_dir():
            raise InputError(f"{path} is a file. Give --out a folder.")
        if not any(path.iterdir()):
            return
        if not _may_be_ours(path / marker):
            raise InputError(f"{path} holds other files. Give --out a new or empty folder.")
    if not overwrite:
        raise InputError(f"{path} already exists. Choose another --out, or add --overwrite.")


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a path at which to make a file or folder, and move that to `path` on success.

    A folder that is replaced loses the files that we wrote, and keeps all others.
    """
    _refuse_builtin(path)
    named, path = path, path.resolve()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(_DRAFT, f".{path.name}.", path.parent))
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from error
    draft, displaced = scratch / path.name, scratch / f"{path.name}.old"
    try:
        yield draft
        _flush(draft)
        if draft.is_dir() and path.is_dir():
            _keep_user_files(path, draft)
            if Path.cwd().is_relative_to(path):
                _move_files(draft, path)
                return
            path.rename(displaced)
        draft.replace(path)
    except OSError as error:
        # A full disk names no file, and the draft's name would mean nothing to the user.
        if error.filename is None or str(error.filename).startswith(str(scratch)):
            raise OSError(error.errno, error.strerror or str(error), str(named)) from error
        raise
    finally:
        if displaced.exists() and not path.exists():
            displaced.rename(path)
        shutil.rmtree(scratch, ignore_errors=True)


def write_csv(
    path: Path, rows: Iterable[Mapping[str, object]], columns: Sequence[str] | None = None
) -> None:
    """Write UTF-8 rows in which no user's text becomes a spreadsheet formula.

    `columns` defaults to every key, in order. None and NaN are left empty.
    """
    rows = list(rows)
    if columns is None:
        columns = list(dict.fromkeys(key for row in rows for key in row))
    with path.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file:
        writer = csv.writer(file)
        writer.writerow(map(_cell, columns))
        writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)


def _cell(value: object) -> str:
    if value is None or (isinstance(value, float | np.floating) and math.isnan(value)):
        return ""
    if not isinstance(value, str) or _NUMBER.fullmatch(value) or value in ("+", "-"):
        return str(value)
    # A spreadsheet set to another locale starts a new cell after a semicolon or a tab.
    return re.sub(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@])", r"\1'", value)


def _refuse_builtin(path: Path) -> None:
    named = str(path).lower().startswith(BUILTIN_PREFIX)
    if named or path.resolve().is_relative_to(BUILTIN_FOLDER):
        raise InputError(
            f"{path} names a checkpoint that ships with ssl-eeg, which cannot be written to. "
            "Choose another --out."
        )


def _may_be_ours(file: Path) -> bool:
    signature = _SIGNATURES.get(file.name)
    return file.is_file() and (signature is None or signature in file.read_bytes())


def _written_by_us(folder: Path) -> set[Path]:
    """The files of the earlier output in `folder`."""
    markers = [marker for marker in _COMPANIONS if _may_be_ours(folder / marker)]
    patterns = [f"{re.escape(marker)}|{_COMPANIONS[marker]}" for marker in markers]
    if "config.json" in markers:
        with suppress(ValueError, AttributeError):
            if json.loads((folder / "config.json").read_bytes()).get("head") is None:
                patterns.append(_PRETRAINING_LOGS)
    files = {
        file
        for file in (*folder.glob("*"), *folder.glob("cells/*"))
        if re.fullmatch("|".join(patterns), file.relative_to(folder).as_posix())
        and (file.is_file() if file.name in _COMPANIONS else _may_be_ours(file))
    }
    if "summary.txt" in markers:
        files = files.union(*(_written_by_us(folder / name) for name in _DEMO_FOLDERS))
    return files


def _keep_user_files(old: Path, draft: Path) -> None:
    """Link them into `draft`, so that `old` stays whole until the moment that it is replaced."""
    ours = _written_by_us(old)

    def keep(source: Path, target: Path) -> None:
        is_folder = source.is_dir() and not source.is_symlink()
        if os.path.lexists(target) and source not in ours and not (is_folder and target.is_dir()):
            raise InputError(f"{source} is in the way of a new file. Move it, and run again.")
        if is_folder:
            target.mkdir(exist_ok=True)
            entries = list(source.iterdir())
            for entry in entries:
                keep(entry, target / entry.name)
            shutil.copymode(source, target)
            if entries and not any(target.iterdir()) and target != draft:
                target.rmdir()  # it held nothing but our own earlier files
        elif source in ours:
            if source.name == "README.md" and target.is_file():
                _keep_notes(source, target)
        else:
            try:
                os.link(source, target, follow_symlinks=False)
            except (OSError, NotImplementedError):  # a file system without hard links
                shutil.copy2(source, target, follow_symlinks=False)

    keep(old, draft)


def _move_files(draft: Path, folder: Path) -> None:
    """One by one, since replacing the working directory would strand the user in a deleted one."""
    stale = _written_by_us(folder)
    for file in [file for file in draft.rglob("*") if file.is_file()]:
        target = folder / file.relative_to(draft)
        target.parent.mkdir(parents=True, exist_ok=True)
        stale.discard(file.replace(target))
    for file in stale:
        file.unlink()


def _keep_notes(old_card: Path, new_card: Path) -> None:
    line = NOTES_LINE.encode()
    notes, card = old_card.read_bytes().partition(line)[2].strip(), new_card.read_bytes()
    if notes and notes not in card.partition(line)[2]:
        new_card.write_bytes(card + b"\n" + notes + b"\n")
        _flush(new_card)


def _flush(draft: Path) -> None:
    for file in [draft, *draft.rglob("*")]:
        if file.is_file():
            with file.open("rb+") as handle:
                os.fsync(handle.fileno())
