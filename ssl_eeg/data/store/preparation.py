"""Filling a store: a source at a time, in parallel, doing only what changed."""

import hashlib
import json
import logging
import re
import shutil
import uuid
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import joblib
from filelock import FileLock, Timeout
from rich.console import Console
from rich.progress import track

import ssl_eeg
from ssl_eeg.data.consistency import mark_repeats
from ssl_eeg.data.io.findings import tell, tell_problems
from ssl_eeg.data.io.readers.events import events_file_for
from ssl_eeg.data.io.readers.moabb import MoabbSubject
from ssl_eeg.data.io.sources import STORE_INDEX, Source, Sources, find_sources
from ssl_eeg.data.io.subjects import stem
from ssl_eeg.data.loading import pool, read_source, settle_failures
from ssl_eeg.data.store import format as store
from ssl_eeg.data.trials import by_person
from ssl_eeg.errors import InputError
from ssl_eeg.outputs import check_free
from ssl_eeg.settings.data import CleaningSettings, DataSettings

logger = logging.getLogger(__name__)
_HALF = 12  # an entry's name is a digest of where its source is, then one of its state
_WHOLE_FOLDER = ""  # BIDS keeps one table of electrodes for all its runs
_WORTH_A_PROCESS = 20 * 10**6  # bytes; starting one takes about as long as reading these


@dataclass(frozen=True)
class Prepared:
    store: Path
    subjects: int
    trials: int  # usable ones
    read: int  # sources
    unchanged: int
    skipped: int

    def __str__(self) -> str:
        skipped = f", {self.skipped} skipped" * bool(self.skipped)
        return (
            f"{self.store} holds {self.trials} trials of {self.subjects} subjects "
            f"({self.read} files read, {self.unchanged} unchanged{skipped})."
        )


def fill_store(
    sources: Sources,
    out: Path,
    data: DataSettings,
    cleaning: CleaningSettings,
    *,
    jobs: int | None,
    overwrite: bool,
) -> Prepared:
    """Make `out` hold exactly `sources`. Until that is done, it goes on holding what it held."""
    found = [each for each in find_sources(sources, data) if not _is_own(each, out)]
    if stores := [each.file for each in found if each.is_store]:
        raise InputError(f"{stores[0]} is a store already. Give the recordings themselves.")
    if not found:
        raise InputError(f"{out} is both the data and --out. Give the recordings themselves.")
    names = _entry_names(found, data, cleaning)
    if not (
        out.is_dir() and all(each.name.startswith(f".{STORE_INDEX}") for each in out.iterdir())
    ):
        check_free(out, overwrite=True, marker=STORE_INDEX)
    if not (out / STORE_INDEX).exists():
        store.write_index(out, store.Index(data, cleaning, (), complete=False))
    _refuse_to_replace(out, names, overwrite)
    try:
        with FileLock(out / ".lock", timeout=0):
            return _fill(found, names, out, data, cleaning, jobs)
    except Timeout as error:
        raise InputError(f"Another `ssl-eeg prepare` is writing {out}. Wait for it.") from error
    except InputError:
        if not (out / store.ENTRIES).exists():  # nothing was ever read into it
            (out / STORE_INDEX).unlink()
            (out / ".lock").unlink(missing_ok=True)
        raise


def _is_own(source: Source, out: Path) -> bool:
    """The store may lie inside the folder that it is made from."""
    return source.is_store and source.item.resolve() == out.resolve()


def _refuse_to_replace(out: Path, names: Sequence[str], overwrite: bool) -> None:
    held = {name[:_HALF] for name in store.read_index(out).entries}
    dropped = held - {name[:_HALF] for name in names}
    if len(dropped) >= len(held) / 2 > 0 and not overwrite:
        raise InputError(
            f"{out} holds other recordings, {len(dropped)} of which would be dropped. Name them "
            "too, choose another --out, or add --overwrite."
        )
    if dropped:
        logger.info("%d files are no longer among the data, and leave the store.", len(dropped))


def _fill(
    sources: Sequence[Source],
    names: Sequence[str],
    out: Path,
    data: DataSettings,
    cleaning: CleaningSettings,
    jobs: int | None,
) -> Prepared:
    entries = out / store.ENTRIES
    due = [pair for pair in zip(sources, names, strict=True) if not _is_whole(entries / pair[1])]
    work = joblib.Parallel(jobs or _processes([each for each, _ in due]), return_as="generator")(
        joblib.delayed(_write)(source, entries / name, data, cleaning) for source, name in due
    )
    failures = [failure for failure in _with_progress(work, len(due)) if failure]
    written = tuple(name for name in names if (entries / name).is_dir())
    settle_failures(failures, bool(written), data)
    store.allow_many_open_files()
    readings = [store.read_entry(entries / name) for name in written]
    recordings, repeats = mark_repeats(pool(readings, data, "pretrain"))
    tell(repeats)
    tell_problems(recordings, "pretrain")
    store.write_index(out, store.Index(data, cleaning, written, complete=True))
    for stale in {each.name for each in entries.iterdir()} - set(written):
        shutil.rmtree(entries / stale, ignore_errors=True)
    usable = [each for each in recordings if each.usable.any()]
    return Prepared(
        store=out,
        subjects=len(by_person(usable)),
        trials=sum(int(each.usable.sum()) for each in usable),
        read=len(due) - len(failures),
        unchanged=len(sources) - len(due),
        skipped=len(failures),
    )


def _with_progress(work: Iterable[str], total: int) -> Iterator[str]:
    """A bar on a terminal, and a line for each tenth in a log."""
    console = Console(stderr=True)
    bar = track(work, "Preparing", total, console=console, disable=not console.is_terminal)
    for done, result in enumerate(bar, 1):
        if not console.is_terminal and 10 * done // total > 10 * (done - 1) // total:
            logger.info("Prepared %d of %d files.", done, total)
        yield result


def _write(source: Source, folder: Path, data: DataSettings, cleaning: CleaningSettings) -> str:
    """Why the source cannot be read, or "" once its entry is written."""
    shutil.rmtree(folder, ignore_errors=True)  # a damaged one
    try:
        recordings, findings = next(read_source(source, data, cleaning, "pretrain"))
    except InputError as error:
        return str(error)
    store.write_entry(folder, recordings, findings)
    return ""


def _is_whole(folder: Path) -> bool:
    try:
        store.read_entry(folder)
    except InputError:
        return False
    return True


def _processes(sources: Sequence[Source]) -> int:
    size = sum(map(_size, sources))
    return max(1, min(joblib.cpu_count(), 8, len(sources), size // _WORTH_A_PROCESS))


def _size(source: Source) -> int:
    """Roughly, in bytes. A header's own size says nothing, and objects are best read in place."""
    path = source.item
    if isinstance(path, Path) and path.is_file() and path.suffix not in (".vhdr", ".set"):
        return path.stat().st_size
    return _WORTH_A_PROCESS * isinstance(path, Path | MoabbSubject)


def _entry_names(
    sources: Sequence[Source], data: DataSettings, cleaning: CleaningSettings
) -> list[str]:
    """Names that change with the files, the settings and this program, and with nothing else."""
    settings = [
        ssl_eeg.__version__,
        data.model_dump(mode="json", exclude={"subjects", "subject_pattern", "skip_unreadable"}),
        cleaning.model_dump(mode="json", exclude={"equalise"}),
        _state(Path(data.montage)) if data.montage else None,
    ]
    families: dict[Path, dict[str, list[Path]]] = {}
    names = []
    for source in sources:
        place, state = source.file, []
        if isinstance(path := source.item, Path):
            if path.parent not in families:
                families[path.parent] = _by_stem(path.parent)
            family = families[path.parent]
            files = [path, *family[stem(path)], *family[_WHOLE_FOLDER], events_file_for(path, data)]
            place, state = str(path.resolve()), [_state(file) for file in files if file]
        elif not isinstance(source.item, MoabbSubject):
            state = [uuid.uuid4().hex]  # an object may have changed in any way
        whose = [source.dataset, source.subject, source.session]
        names.append(_digest([place, source.subject]) + _digest([settings, whose, state]))
    return names


def _by_stem(folder: Path) -> dict[str, list[Path]]:
    """A folder's files under the name of the recording that each may belong to."""
    family = defaultdict(list)
    for path in sorted(folder.iterdir()):
        name = re.sub(r"_(events|channels)$|[-_](raw|epo)-\d+$", "", stem(path))
        family[_WHOLE_FOLDER if name.endswith("_electrodes") else name].append(path)
    return family


def _state(path: Path) -> str:
    files = sorted(path.rglob("*")) if path.suffix == ".mff" else [path]
    return str(
        [
            (each.name, each.stat().st_size, each.stat().st_mtime_ns)
            for each in files
            if each.is_file()
        ]
    )


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:_HALF]
