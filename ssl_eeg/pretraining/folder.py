"""Where a run keeps its work: `ENCODER.unfinished`, until `ENCODER` can appear whole."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from ssl_eeg.checkpoints.checkpoint import Checkpoint
from ssl_eeg.checkpoints.folder import check_writable, write_checkpoint
from ssl_eeg.errors import InputError
from ssl_eeg.outputs import atomic
from ssl_eeg.pretraining.state import read_record

METRICS, LOSS, RECONSTRUCTION = "metrics.csv", "loss.png", "reconstruction.png"
_LOCK, _STATE, _ENCODER = "lock", "state.safetensors", "encoder"
_TRIALS = ".trials"  # hidden, or a search for recordings would find them
_OWN = (_LOCK, _STATE, _TRIALS, _ENCODER, METRICS, LOSS, RECONSTRUCTION)


class RunFolder:
    def __init__(self, out: Path) -> None:
        self.out = out
        named = out.resolve() if out.name in ("", "..") or out.is_symlink() else out
        self.path = named.parent / f"{named.name}.unfinished"
        self.state = self.path / _STATE
        self.trials = self.path / _TRIALS  # prepared by one process for the others

    @contextmanager
    def claimed(self, *, resume: bool, overwrite: bool) -> Iterator[None]:
        """Hold the folder for one run. It stays afterwards only if there is work to resume."""
        check_writable(self.out, overwrite=overwrite or resume)
        if self.path.exists() and not (self.path.is_dir() and self._holds_only_its_own()):
            raise InputError(f"{self.path} holds other files. Move it, or choose another --out.")
        with self.writing():
            self.path.mkdir(parents=True, exist_ok=True)
            try:
                lock = FileLock(self.path / _LOCK).acquire(timeout=0)
            except Timeout as error:
                raise InputError(f"Another run is writing {self.out}. Wait for it.") from error
        with lock:
            if not (resume or overwrite) and self._has_progress():
                raise InputError(
                    f"{self.path} holds a run that was stopped. Add --resume to go on with it, or "
                    "--overwrite to start again."
                )
            self._clear(keeping=resume)
            try:
                yield
            finally:
                if self._has_progress():
                    self._clear(keeping=True)
                else:
                    shutil.rmtree(self.path, ignore_errors=True)

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Turn a full disk into a message that says what is left."""
        try:
            yield
        except OSError as error:
            left = f" The last saved state is safe in {self.path}." * self._has_progress()
            raise InputError(
                f"Cannot write {self.out}: {error.strerror or error}.{left} Mend that, then run "
                "the same command with --resume."
            ) from error

    def deliver(self, encoder: Checkpoint) -> None:
        # It is put together in here, where the next run clears up after a kill.
        whole = self.path / _ENCODER
        with self.writing():
            with atomic(whole) as draft:
                write_checkpoint(encoder, draft)
                for name in (METRICS, LOSS, RECONSTRUCTION):
                    if (self.path / name).exists():
                        shutil.copyfile(self.path / name, draft / name)
            with atomic(self.out) as draft:
                shutil.move(whole, draft)
        self.state.unlink(missing_ok=True)

    def _has_progress(self) -> bool:
        with suppress(InputError):
            return self.state.exists() and read_record(self.state).step > 0
        return True

    def _holds_only_its_own(self) -> bool:
        drafts = (*(f".{name}." for name in _OWN), ".nfs", ".DS_Store")
        return all(e.name in _OWN or e.name.startswith(drafts) for e in self.path.iterdir())

    def _clear(self, *, keeping: bool) -> None:
        """Remove what a killed run left half written, and unless `keeping`, its state too."""
        for each in self.path.iterdir():
            if each.is_dir():
                shutil.rmtree(each, ignore_errors=True)
            elif not keeping and each.name != _LOCK:
                each.unlink()
