"""What a run resumes from: one safetensors file, with versioned JSON in its header."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from hashlib import blake2b
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import Field, NonNegativeInt
from safetensors import SafetensorError, safe_open
from safetensors.torch import load_file, save

from ssl_eeg.data.trials import Trials
from ssl_eeg.errors import InputError
from ssl_eeg.outputs import atomic
from ssl_eeg.settings.pretrain import WATCHING
from ssl_eeg.settings.recipe import Recipe
from ssl_eeg.settings.section import Section

if TYPE_CHECKING:
    from ssl_eeg.pretraining.training import Training

FORMAT, VERSION = "ssl-eeg pretraining state", 1
AFRESH = "add --overwrite in place of --resume to start again"
Row = dict[str, int | float | None]


class Record(Section):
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


def new_record(pool: Sequence[Trials], recipe: Recipe, processes: int) -> Record:
    sections = {
        "pretrain": recipe.pretrain.model_dump(mode="json", exclude={*WATCHING, "accumulate"}),
        "cleaning": recipe.cleaning.model_dump(mode="json"),
        "compute": {"precision": recipe.compute.precision},
    }
    settings = {f"{name}.{k}": v for name, values in sections.items() for k, v in values.items()}
    settings["seed"] = recipe.seed
    settings["nodes × devices × pretrain.accumulate"] = processes * recipe.pretrain.accumulate
    return Record(trials=_digest(pool), settings=settings)


def _digest(pool: Sequence[Trials]) -> str:
    """Of the trials, their order and who shares them. Moving the files changes nothing."""
    digest = blake2b(digest_size=16)
    people: dict[tuple[str, str], int] = {}
    datasets: dict[str, int] = {}
    for each in pool:
        grid = each.layout
        person = people.setdefault(each.person, len(people))
        dataset = datasets.setdefault(each.dataset, len(datasets))
        places = np.round(np.append(grid.positions, [grid.rate, grid.tmin]), 3) + 0.0
        digest.update(json.dumps([person, dataset, grid.n_samples, places.tolist()]).encode())
        digest.update(each.fingerprints[each.usable].astype("<u8").tobytes())
    return digest.hexdigest()


def check_same_run(saved: Record, now: Record, path: Path) -> None:
    if saved.trials != now.trials:
        raise InputError(
            f"{path.parent} was started on other trials, or on these in another order. Give the "
            f"same data and data flags, or {AFRESH}."
        )
    for key, value in saved.settings.items():
        if now.settings.get(key) != value:
            raise InputError(
                f"{path.parent} was started with {key} = {value}, not {now.settings.get(key)}. "
                f"Give the same recipe, or {AFRESH}."
            )


def write_state(path: Path, training: "Training", record: Record) -> None:
    """Replace the earlier state only once this one is whole on the disk."""
    tensors = training.objective.state_dict(prefix="weights.")
    for name, parameter in training.objective.named_parameters():
        for key, tensor in training.optimiser.state.get(parameter, {}).items():
            tensors[f"optimiser.{name}.{key}"] = tensor
    scaler = training.team.fabric.strategy.precision.state_dict()
    record = record.model_copy(update={"step": training.step, "scaler": scaler})
    copies = {key: tensor.cpu().contiguous() for key, tensor in tensors.items()}
    with atomic(path) as draft:
        draft.write_bytes(save(copies, {"record": record.model_dump_json()}))


def read_record(path: Path) -> Record:
    with _reading(path), safe_open(path, "pt") as file:
        written = json.loads(file.metadata()["record"])
        if written["format"] != FORMAT:
            raise ValueError("it is of another kind")
        if written["version"] <= VERSION:
            return Record.model_validate(written)
    raise InputError(f"{path} was written by a newer ssl-eeg. Upgrade, or {AFRESH}.")


def restore(path: Path, training: "Training", record: Record) -> None:
    with _reading(path):
        tensors = {key: tensor.clone() for key, tensor in load_file(path).items()}
        if not all(tensor.isfinite().all() for tensor in tensors.values()):
            raise ValueError("it holds values that are not finite")
        training.objective.load_state_dict(_under("weights.", tensors))
        moments = {}
        for place, (name, parameter) in enumerate(training.objective.named_parameters()):
            # A weight that never had a gradient has no moments.
            if own := _under(f"optimiser.{name}.", tensors):
                shapes = {"step": (), "exp_avg": parameter.shape, "exp_avg_sq": parameter.shape}
                if {key: tensor.shape for key, tensor in own.items()} != shapes:
                    raise ValueError(f"the optimiser's state does not fit {name}")
                moments[place] = own
        training.optimiser.load_state_dict(training.optimiser.state_dict() | {"state": moments})
        training.team.fabric.strategy.precision.load_state_dict(record.scaler)
    training.step = record.step


def _under(prefix: str, tensors: Mapping[str, Any]) -> dict[str, Any]:
    return {key.removeprefix(prefix): tensors[key] for key in tensors if key.startswith(prefix)}


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (SafetensorError, ValueError, KeyError, TypeError, RuntimeError) as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"{path} is damaged ({cause}). Put a copy back, or {AFRESH}.") from error
