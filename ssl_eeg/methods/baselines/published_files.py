"""Finding and reading a braindecode model's configuration and weights. No code is run."""

import inspect
import json
import pickle
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import torch
from safetensors import SafetensorError
from safetensors.torch import load_file
from torch import nn

from ssl_eeg.checkpoints.location import is_hub_id
from ssl_eeg.errors import InputError

HEAD = "final_layer"  # braindecode's name for every model's classifier
_CONFIG, _WEIGHT_FILES = "config.json", ("model.safetensors", "pytorch_model.bin")


def locate(source: str | Path, model: str, file: str | None = None) -> tuple[Path | None, Path]:
    """The files of the configuration, if there is one, and of the weights.

    `source` is a folder, a file of weights, or a Hub id, whose files are fetched first.
    """
    names = [file] if file else [*_WEIGHT_FILES, f"{model}_base.safetensors"]
    folder = Path(source).expanduser()
    if folder.is_file():
        folder, names = folder.parent, [folder.name]
    elif is_hub_id(source):
        return _download(str(source), names)
    weights = [folder / name for name in names if (folder / name).is_file()]
    if not weights:
        raise InputError(
            f"{folder} is not a folder with {names[0]}. Give `pretrained` a folder from "
            "braindecode's save_pretrained or a Hub id, and `file` any other name of its weights."
        )
    return folder / _CONFIG if (folder / _CONFIG).is_file() else None, weights[0]


def _download(hub_id: str, names: Sequence[str]) -> tuple[Path | None, Path]:
    from huggingface_hub import errors, hf_hub_download
    from huggingface_hub.utils import httpx

    repo, _, revision = hub_id.partition("@")

    def fetch(name: str) -> Path | None:
        try:
            return Path(hf_hub_download(repo, name, revision=revision or None))
        except errors.EntryNotFoundError:
            return None

    try:
        if weights := next(filter(None, map(fetch, names)), None):
            return fetch(_CONFIG), weights
        cause = f"no {names[0]}"
    except (httpx.HTTPError, OSError) as error:
        cause = type(error).__name__
    raise InputError(
        f"There is no folder {repo}, and no such model could be fetched from the Hub ({cause}). "
        "Check the name, the option `file`, the network and `hf auth login`."
    )


def read_config(path: Path, model_class: type) -> dict[str, Any]:
    """The constructor's arguments.

    braindecode's own loader imports any class that the file names, so it is not used. Here a
    class must be the constructor's default or one of `torch.nn`.
    """
    try:
        stored = dict(json.loads(path.read_text(encoding="utf-8")))
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"{path} cannot be read ({error}). Save the model again.") from error
    parameters: dict[str, inspect.Parameter] = {}
    for cls in model_class.__mro__:
        own = inspect.signature(cls.__init__).parameters  # type: ignore[misc]
        parameters = dict(own) | parameters
        # Only an interpolating model passes further arguments on to its base.
        if all(parameter.kind != parameter.VAR_KEYWORD for parameter in own.values()):
            break
    config = {key: value for key, value in stored.items() if key in parameters}
    for key, value in config.items():
        default = parameters[key].default
        if isinstance(default, type) and isinstance(value, str):
            module, _, name = value.rpartition(".")
            layer = getattr(nn, name, None) if module.startswith("torch.nn") else None
            if value == f"{default.__module__}.{default.__qualname__}":
                layer = default
            if not isinstance(layer, type):
                raise InputError(
                    f"{path} sets {key} to {value!r}, which is not a layer of torch.nn. A model's "
                    "files may not name other code. Remove that entry."
                )
            config[key] = layer
    return config


def read_weights(path: Path) -> dict[str, torch.Tensor]:
    try:
        if path.suffix == ".safetensors":
            return load_file(path)
        return torch.load(path, map_location="cpu", weights_only=True)
    except (SafetensorError, pickle.UnpicklingError, RuntimeError, EOFError, OSError) as error:
        raise InputError(f"{path} does not hold plain weights. Fetch or save it again.") from error


def load_backbone(model: nn.Module, weights: dict[str, torch.Tensor], new: Sequence[str]) -> None:
    """Load every weight but the classifier's and the `new` ones, or raise: none may stay random."""
    skipped = (HEAD, *new)
    renamed = getattr(model, "mapping", None) or {}
    weights = {renamed.get(key, key): value for key, value in weights.items()}
    state = {}
    for key, blank in model.state_dict().items():
        if key in weights and not key.startswith(skipped):
            state[key] = weights[key]
            if key == "temporal_embedding":  # LaBraM's has a row for each patch, in time order
                state[key] = state[key][:, : blank.shape[1]]
            if state[key].shape != blank.shape:
                raise ValueError(f"{key} is {tuple(state[key].shape)}, not {tuple(blank.shape)}")
    for key, _ in model.named_parameters():
        if key not in state and not key.startswith(skipped):
            raise ValueError(f"the file has no {key}")
    nn.Module.load_state_dict(model, state, strict=False)
