"""Outputs appear whole or not at all, and replace nothing unless asked."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ssl_eeg.errors import InputError


def check_free(path: Path, *, overwrite: bool, marker: str | None = None) -> None:
    """Refuse, before any long work, an output that would destroy something.

    `marker` names a file that every folder of this kind holds; None means that the output is a
    file. A folder without the marker is the user's own, and is never replaced.
    """
    if not path.exists():
        return
    if marker is None and path.is_dir():
        raise InputError(f"{path} is a folder. Give --out a file name.")
    if marker is not None:
        if not path.is_dir():
            raise InputError(f"{path} is a file. Give --out a folder.")
        if not any(path.iterdir()):
            return
        if not (path / marker).exists():
            raise InputError(f"{path} holds other files. Give --out a new or empty folder.")
    if not overwrite:
        raise InputError(f"{path} already exists. Choose another --out, or add --overwrite.")


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a path at which to make a file or folder, and move that to `path` on success."""
    path = path.resolve()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=f".{path.name}.", dir=path.parent))
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from error
    draft, displaced = scratch / path.name, scratch / f"{path.name}.old"
    try:
        yield draft
        _flush(draft)
        if draft.is_dir() and path.is_dir():
            path.rename(displaced)
        draft.replace(path)
    finally:
        if displaced.exists() and not path.exists():
            displaced.rename(path)
        shutil.rmtree(scratch, ignore_errors=True)


def _flush(draft: Path) -> None:
    for file in [draft, *draft.rglob("*")]:
        if file.is_file():
            with file.open("rb+") as handle:
                os.fsync(handle.fileno())
