"""Fill a store: a source at a time, in parallel, reading only what changed."""

import hashlib
import json
import logging
import re
import shutil
import uuid
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import joblib
from filelock import FileLock, Timeout
from rich.console import Console
from rich.progress import track

import ssl_eeg
from ssl_eeg.data.consistency import check_failures, combine, mark_repeats
from ssl_eeg.data.findings import Findings, log_findings, log_problems
from ssl_eeg.data.io.folders import STORE_INDEX
from ssl_eeg.data.io.readers import bids, moabb
from ssl_eeg.data.io.readers.arrays import labels_file_for
from ssl_eeg.data.io.readers.event_files import events_files_for
from ssl_eeg.data.io.sources import Source, Sources, find_sources
from ssl_eeg.data.io.subjects import bids_root, stem
from ssl_eeg.data.preprocessing.pipeline import read_trials
from ssl_eeg.data.store import format as store
from ssl_eeg.data.targets import target_file_for, with_target_column, with_targets
from ssl_eeg.data.trials import by_person
from ssl_eeg.errors import InputError
from ssl_eeg.outputs import check_free
from ssl_eeg.settings.data import CleaningSettings, DataSettings

logger = logging.getLogger(__name__)

# Raise this with every change to what a file gives, so that stores read their files again.
READER_REVISION = 5
_DIGITS = 12  # an entry's name is a digest of where its source is, then one of its state
_ENTRY_NAME = rf"[0-9a-f]{{{2 * _DIGITS}}}"
_BIDS_SIDECAR = re.compile(r"((events|channels|electrodes)\.tsv|(coordsystem|eeg)\.json)$")
_BYTES_PER_PROCESS = 20 * 10**6  # starting a process takes about as long as reading these


@dataclass(frozen=True)
class Prepared:
    """What `prepare` did."""

    store: Path
    subjects: int
    trials: int  # usable ones
    read: int  # files, objects and MOABB subjects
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
    skipped: list[Findings] = []
    found = find_sources(sources, data, findings=skipped)
    log_findings(skipped)
    # The store may lie inside the folder that it is made from.
    found = [s for s in found if not (s.is_store and s.item.resolve() == out.resolve())]
    if stores := [source.file for source in found if source.is_store]:
        raise InputError(f"{stores[0]} is a store already. Give the recordings themselves.")
    if not found:
        raise InputError(f"{out} is both the data and --out. Give the recordings themselves.")
    names = _entry_names(found, data, cleaning)
    # A run that was killed at once leaves only the draft of the index.
    if not out.is_dir() or any(not p.name.startswith(f".{STORE_INDEX}") for p in out.iterdir()):
        check_free(out, overwrite=True, marker=STORE_INDEX)
    if not (out / STORE_INDEX).exists():
        store.write_index(out, store.Index(data, cleaning, (), complete=False))
    _check_dropped(out, found, names, overwrite)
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


def _check_dropped(
    out: Path, sources: Sequence[Source], names: Sequence[str], overwrite: bool
) -> None:
    """Refuse to drop half of a store's files or more, unless asked to."""
    stored, places = store.read_index(out).entries, {name[:_DIGITS] for name in names}
    paths = {str(source.item.resolve()) for source in sources if isinstance(source.item, Path)}
    dropped = 0
    for name in stored:
        if name[:_DIGITS] not in places:
            dropped += 1
            with suppress(InputError):  # the same file, whose subject is now named otherwise
                trial_sets, findings = store.read_entry(out / store.ENTRIES / name)
                path = str(Path(findings.file).resolve())
                known = [_digest([path, trials.subject]) for trials in trial_sets]
                dropped -= path in paths and name[:_DIGITS] in known
    if dropped >= len(stored) / 2 > 0 and not overwrite:
        raise InputError(
            f"{out} holds other recordings, {dropped} of which would be dropped. Name them "
            "too, choose another --out, or add --overwrite."
        )
    if dropped:
        logger.info("%d files are no longer among the data, and leave the store.", dropped)


def _fill(
    sources: Sequence[Source],
    names: Sequence[str],
    out: Path,
    data: DataSettings,
    cleaning: CleaningSettings,
    jobs: int | None,
) -> Prepared:
    entries = out / store.ENTRIES
    due = {
        entries / name: source
        for source, name in zip(sources, names, strict=True)
        if not _is_done(entries / name)
    }
    results = dict(_with_progress(_write_all(due, data, cleaning, jobs), len(due)))
    failures = [results[folder] for folder in due if results[folder]]
    written = tuple(name for name in names if not results.get(entries / name))
    check_failures(failures, bool(written), data)
    store.allow_many_open_files()
    readings = [store.read_entry(entries / name) for name in written]
    trial_sets, warnings = with_targets(combine(readings, data, "pretrain"), data, "pretrain")
    for warning in warnings:
        logger.warning("%s", warning)
    trial_sets, repeats = mark_repeats(trial_sets)
    log_findings(repeats)
    log_problems(trial_sets, "pretrain")
    store.write_index(out, store.Index(data, cleaning, written, complete=True))
    _remove_stale(entries, set(written))
    usable = [trials for trials in trial_sets if trials.usable.any()]
    return Prepared(
        store=out,
        subjects=len(by_person(usable)),
        trials=sum(int(trials.usable.sum()) for trials in usable),
        read=len(due) - len(failures),
        unchanged=len(sources) - len(due),
        skipped=len(failures),
    )


def _is_done(folder: Path) -> bool:
    """Whether an entry is whole and holds trials. One without any is tried again."""
    try:
        return bool(store.read_entry(folder)[0])
    except InputError:
        return False


def _write_all(
    due: dict[Path, Source], data: DataSettings, cleaning: CleaningSettings, jobs: int | None
) -> Iterator[tuple[Path, str]]:
    """Each entry's folder as it is finished, with why its source cannot be read, or ""."""
    # MOABB's subjects may share an archive, and MOABB takes a folder that exists as unpacked.
    serial = [folder for folder, source in due.items() if isinstance(source.item, moabb.Subject)]
    parallel = {folder: source for folder, source in due.items() if folder not in serial}
    if parallel:
        n_jobs = jobs or _default_jobs(parallel.values())
        failures = joblib.Parallel(n_jobs, return_as="generator")(
            joblib.delayed(_write)(source, folder, data, cleaning)
            for folder, source in parallel.items()
        )
        yield from zip(parallel, failures, strict=True)
    for folder in serial:
        yield folder, _write(due[folder], folder, data, cleaning)


def _write(source: Source, folder: Path, data: DataSettings, cleaning: CleaningSettings) -> str:
    """Why the source cannot be read, or "" once its entry is written."""
    try:
        trial_sets, findings = read_trials(source, data, cleaning, "pretrain")
        trial_sets = [with_target_column(trials, data) for trials in trial_sets]
    except InputError as error:
        return str(error)
    store.remove_entry(folder)  # a damaged one
    try:
        store.write_entry(folder, trial_sets, findings)
    except OSError as error:  # NumPy gives a short write no error number
        raise InputError(
            f"Cannot write to {folder.parents[1]} ({error.strerror or error}). If the disk is "
            "full, free some space and run again: the finished files are kept."
        ) from error
    return ""


def _remove_stale(entries: Path, current: set[str]) -> None:
    """Remove earlier entries and the drafts of killed runs. Anything else is the user's."""
    for folder in entries.iterdir():
        if re.fullmatch(_ENTRY_NAME, folder.name) and folder.name not in current:
            store.remove_entry(folder)
        elif re.fullmatch(rf"\.{_ENTRY_NAME}\.\w+", folder.name):
            shutil.rmtree(folder, ignore_errors=True)


def _with_progress(work: Iterable[tuple[Path, str]], total: int) -> Iterator[tuple[Path, str]]:
    """A bar on a terminal, and a line for each tenth in a log."""
    console = Console(stderr=True)
    bar = track(work, "Preparing", total, console=console, disable=not console.is_terminal)
    for done, result in enumerate(bar, 1):
        if not console.is_terminal and 10 * done // total > 10 * (done - 1) // total:
            logger.info("Prepared %d of %d files.", done, total)
        yield result


def _default_jobs(sources: Iterable[Source]) -> int:
    """By the size of the files. Objects are best read in this process."""
    sizes = [
        # A header's own size says nothing.
        path.stat().st_size
        if path.is_file() and path.suffix not in (".vhdr", ".set")
        else _BYTES_PER_PROCESS
        for source in sources
        if isinstance(path := source.item, Path)
    ]
    return max(1, min(joblib.cpu_count(), 8, len(sizes), sum(sizes) // _BYTES_PER_PROCESS))


def _entry_names(
    sources: Sequence[Source], data: DataSettings, cleaning: CleaningSettings
) -> list[str]:
    """Names that change with the files, the settings and this program, and with nothing else."""
    settings = [
        ssl_eeg.__version__,
        READER_REVISION,
        data.model_dump(mode="json", exclude={"subjects", "subject_pattern", "skip_unreadable"}),
        cleaning.model_dump(mode="json", exclude={"equalise"}),
        _file_state(Path(data.montage)) if data.montage else None,
    ]
    listings: dict[Path, dict[str, list[Path]]] = {}
    names = []
    for source in sources:
        place = source.file
        if isinstance(source.item, Path):
            place = str(source.item.resolve())
            state = [_file_state(file) for file in _files_read(source.item, data, listings)]
            if root := bids_root(source.item):  # other runs have a say in its events' names
                state += sorted(bids.varied_types_in_task(source.item, root))
        elif isinstance(source.item, moabb.Subject):
            state = [source.item.arguments]
        else:
            state = [uuid.uuid4().hex]  # an object may have changed in any way
        if table := target_file_for(Path(source.file), data):
            state.append(_file_state(table))
        whose = [source.dataset, source.subject, source.session]
        names.append(_digest([place, source.subject]) + _digest([settings, whose, state]))
    return names


def _files_read(
    path: Path, data: DataSettings, listings: dict[Path, dict[str, list[Path]]]
) -> list[Path]:
    """A recording's own file and all that may be read with it. `listings` caches folders."""
    folders = [path.parent]
    if root := bids_root(path):  # sidecars may lie in any folder up to the root
        folders += [up for up in path.absolute().parents[1:] if up.is_relative_to(root)]
    for folder in folders:
        if folder not in listings:
            listings[folder] = _by_recording(folder, is_bids=bool(root))
    shared = [file for folder in folders for file in listings[folder][""]]
    own = [path, *listings[path.parent][stem(path)], *events_files_for(path, data)]
    return [file for file in (*own, labels_file_for(path), *shared) if file]


def _by_recording(folder: Path, *, is_bids: bool) -> dict[str, list[Path]]:
    """A folder's files under the name of the recording that each may belong to, or "" for any."""
    paths = sorted(folder.iterdir())
    recordings = {stem(path) for path in paths if re.search(r"_eeg\.(?!json)", path.name)}
    groups = defaultdict(list)
    for path in paths:
        name = re.sub(r"_(events|channels)$|[-_](raw|epo)-\d+$", "", stem(path))
        is_shared = is_bids and name not in recordings and _BIDS_SIDECAR.search(path.name)
        groups["" if is_shared else name].append(path)
    return groups


def _file_state(path: Path) -> str:
    files = sorted(path.rglob("*")) if path.suffix == ".mff" else [path]
    states = [(file.name, file.stat()) for file in files if file.is_file()]
    return str([(name, state.st_size, state.st_mtime_ns) for name, state in states])


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:_DIGITS]
