"""An unfinished run on disk: the folder `ENCODER.unfinished`, and the state to resume from.

The state is one safetensors file, with versioned JSON in its header.
"""

import json
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from hashlib import blake2b
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field, NonNegativeInt
from safetensors import SafetensorError, safe_open
from safetensors.torch import load_file, save
from torch import Tensor, nn

from ssl_eeg.checkpoints.checkpoint import Checkpoint
from ssl_eeg.checkpoints.folder import check_writable, write_checkpoint
from ssl_eeg.data.trials import Trials
from ssl_eeg.errors import InputError
from ssl_eeg.outputs import atomic, locked
from ssl_eeg.settings.pretrain import MONITORING
from ssl_eeg.settings.recipe import Recipe
from ssl_eeg.settings.section import Section

FORMAT, VERSION = "ssl-eeg pretraining state", 1
START_AGAIN = "add --overwrite in place of --resume to start again"
METRICS, LOSS, RECONSTRUCTION = "metrics.csv", "loss.png", "reconstruction.png"
REPORT, EMBEDDINGS = "report.txt", "embeddings.png"
_RESULTS = (METRICS, LOSS, RECONSTRUCTION, REPORT, EMBEDDINGS)
INIT = "pretrain.init"  # among a record's settings, unless ssl-eeg 0.1 wrote it
_STATE, _ENCODER = "state.safetensors", "encoder"
_TRIALS = ".trials"  # hidden, or a search for recordings would find them
_OUR_FILES = (_STATE, _TRIALS, _ENCODER, *_RESULTS, "lock")  # earlier releases left the last
Row = dict[str, int | float | None]


class RunRecord(Section):
    """Everything about a run so far but its tensors."""

    format: str = FORMAT
    version: int = VERSION
    trials: str  # a digest of the pool
    settings: dict[str, Any]  # those that shape the weights, by their keys in a recipe
    step: NonNegativeInt = 0
    scaler: dict[str, Any] = Field(default_factory=dict)  # of the loss, in fp16
    rows: tuple[Row, ...] = ()  # of metrics.csv
    since_row: tuple[float, int, float] = (0.0, 0, 0.0)  # summed loss, trials, seconds
    wandb_id: str | None = None


class TrainingState(NamedTuple):
    weights: Mapping[str, Tensor]  # the objective's `state_dict`
    moments: Mapping[str, Mapping[str, Tensor]]  # Adam's, of each parameter that had a gradient
    record: RunRecord


def new_record(
    pool: Sequence[Trials], recipe: Recipe, world_size: int, init_digest: str | None
) -> RunRecord:
    sections = {
        "pretrain": recipe.pretrain.model_dump(mode="json", exclude={*MONITORING, "accumulate"}),
        "cleaning": recipe.cleaning.model_dump(mode="json"),
        "compute": {"precision": recipe.compute.precision},
    }
    settings = {f"{name}.{k}": v for name, values in sections.items() for k, v in values.items()}
    settings["seed"], settings[INIT] = recipe.seed, init_digest
    settings["nodes × devices × pretrain.accumulate"] = world_size * recipe.pretrain.accumulate
    return RunRecord(trials=_pool_digest(pool), settings=settings)


def _pool_digest(pool: Sequence[Trials]) -> str:
    """Of the trials, their order and their subjects. Moving the files changes nothing."""
    digest = blake2b(digest_size=16)
    people: dict[tuple[str, str], int] = {}
    datasets: dict[str, int] = {}
    for trials in pool:
        layout = trials.layout
        person = people.setdefault(trials.person, len(people))
        dataset = datasets.setdefault(trials.dataset, len(datasets))
        grid = np.round(np.append(layout.positions, [layout.rate, layout.tmin]), 3) + 0.0
        digest.update(json.dumps([person, dataset, layout.n_samples, grid.tolist()]).encode())
        digest.update(trials.fingerprints[trials.usable].astype("<u8").tobytes())
    return digest.hexdigest()


def check_same_run(saved: RunRecord, new: RunRecord, folder: Path) -> None:
    if saved.trials != new.trials:
        raise InputError(
            f"{folder} was started on other trials, or on these in another order. Give the "
            f"same data and data flags, or {START_AGAIN}."
        )
    if saved.settings.get(INIT) != new.settings[INIT]:
        raise InputError(
            f"{folder} was started from other weights. Give the same --init, or {START_AGAIN}."
        )
    for key, value in saved.settings.items():
        if new.settings.get(key) != value:
            raise InputError(
                f"{folder} was started with {key} = {value}, not {new.settings.get(key)}. "
                f"Give the same recipe, or {START_AGAIN}."
            )


def write_state(path: Path, state: TrainingState) -> None:
    """Replace the earlier state only once this one is whole on the disk."""
    tensors = {f"weights.{name}": tensor for name, tensor in state.weights.items()}
    for name, moments in state.moments.items():
        tensors |= {f"optimiser.{name}.{key}": tensor for key, tensor in moments.items()}
    # Copies, since safetensors refuses tied weights.
    copies = {key: tensor.cpu().contiguous().clone() for key, tensor in tensors.items()}
    with atomic(path) as draft:
        draft.write_bytes(save(copies, {"record": state.record.model_dump_json()}))


def read_record(path: Path) -> RunRecord:
    with _reading(path), safe_open(path, "pt") as file:
        written = json.loads(file.metadata()["record"])
        if written["format"] != FORMAT:
            raise ValueError("it is of another kind")
        if written["version"] <= VERSION:
            return RunRecord.model_validate(written)
    raise InputError(f"{path} was written by a newer ssl-eeg. Upgrade, or {START_AGAIN}.")


def read_state(path: Path, objective: nn.Module) -> TrainingState:
    """On the CPU, and checked against `objective`: a later failure is not the file's fault."""
    record = read_record(path)
    with _reading(path):
        tensors = {key: tensor.clone() for key, tensor in load_file(path).items()}
        if not all(tensor.isfinite().all() for tensor in tensors.values()):
            raise ValueError("it holds values that are not finite")
        weights, moments = _with_prefix("weights.", tensors), {}
        if _shapes(weights) != _shapes(objective.state_dict()):
            raise ValueError("its weights do not fit the method")
        for name, parameter in objective.named_parameters():
            if found := _with_prefix(f"optimiser.{name}.", tensors):
                shape = parameter.shape
                if _shapes(found) != {"step": (), "exp_avg": shape, "exp_avg_sq": shape}:
                    raise ValueError(f"the optimiser's state does not fit {name}")
                moments[name] = found
        if record.settings["compute.precision"] == "fp16" and "scale" not in record.scaler:
            raise ValueError("the scale of the loss is missing")
    return TrainingState(weights, moments, record)


def _with_prefix(prefix: str, tensors: Mapping[str, Tensor]) -> dict[str, Tensor]:
    return {key.removeprefix(prefix): tensors[key] for key in tensors if key.startswith(prefix)}


def _shapes(tensors: Mapping[str, Tensor]) -> dict[str, tuple[int, ...]]:
    return {key: tuple(tensor.shape) for key, tensor in tensors.items()}


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (SafetensorError, ValueError, KeyError, TypeError) as error:
        cause = str(error).splitlines()[0]
        raise InputError(
            f"{path} is damaged ({cause}). Put a copy back, or {START_AGAIN}."
        ) from error


class RunFolder:
    """Where a run keeps its work until `out` can appear whole."""

    def __init__(self, out: Path) -> None:
        self.out = out
        named = out.resolve() if out.name in ("", "..") or out.is_symlink() else out
        self.path = named.parent / f"{named.name}.unfinished"
        self.state = self.path / _STATE
        self.trials = self.path / _TRIALS  # prepared by one process for the others

    @contextmanager
    def locked(self, *, resume: bool, overwrite: bool) -> Iterator[None]:
        """Hold the folder for one run. It stays afterwards only if there is work to resume."""
        with locked(self.out):
            check_writable(self.out, overwrite=overwrite or resume)
            if self.path.exists() and not (self.path.is_dir() and self._holds_only_our_files()):
                raise InputError(
                    f"{self.path} holds other files. Move it, or choose another --out."
                )
            with self.writing():
                self.path.mkdir(parents=True, exist_ok=True)
            if not (resume or overwrite) and self.has_progress():
                raise InputError(
                    f"{self.path} holds a run that was stopped. Add --resume to go on with it, or "
                    "--overwrite to start again."
                )
            self._clear(keep_state=resume)
            try:
                yield
            finally:
                keep_state = self.has_progress()
                self._clear(keep_state=keep_state)
                if not keep_state:
                    with suppress(OSError):  # the user has put a file there since
                        self.path.rmdir()

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Turn a full disk into a message that says what is left."""
        try:
            yield
        except OSError as error:
            left = f" The last saved state is safe in {self.path}." * self.has_progress()
            raise InputError(
                f"Cannot write {self.out}: {error.strerror or error}.{left} Fix that, then run "
                "the same command with --resume."
            ) from error

    def write_encoder(self, checkpoint: Checkpoint) -> None:
        """Write `out`, with the metrics and pictures, and end the run."""
        # It is put together in here, where the next run clears up after a kill.
        whole = self.path / _ENCODER
        with self.writing():
            with atomic(whole) as draft:
                write_checkpoint(checkpoint, draft)
                for name in _RESULTS:
                    if (self.path / name).exists():
                        shutil.copyfile(self.path / name, draft / name)
            with atomic(self.out) as draft:
                shutil.move(whole, draft)
        self.state.unlink(missing_ok=True)

    def has_progress(self) -> bool:
        with suppress(InputError):
            return self.state.exists() and read_record(self.state).step > 0
        return True

    def _our_files(self) -> list[Path]:
        drafts = (*(f".{name}." for name in _OUR_FILES), ".nfs", ".DS_Store")
        paths = self.path.iterdir()
        return [path for path in paths if path.name in _OUR_FILES or path.name.startswith(drafts)]

    def _holds_only_our_files(self) -> bool:
        return set(self._our_files()) == set(self.path.iterdir())

    def _clear(self, *, keep_state: bool) -> None:
        """Remove what a killed run left half written, and unless `keep_state`, all else too."""
        for path in self._our_files():
            if path.is_dir():
                shutil.rmtree(path, ignore_errors=True)
            elif not keep_state and not path.name.startswith(".nfs"):
                path.unlink()
