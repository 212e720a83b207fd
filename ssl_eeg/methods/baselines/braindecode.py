"""Any model of braindecode's, as `braindecode:<Name>`: from scratch, or from pretrained weights."""

import hashlib
import inspect
import json
import logging
import pickle
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import mne
import numpy as np
import torch
from braindecode.models.util import interpolated_models_dict, models_dict
from pydantic import Field, PositiveFloat
from safetensors import SafetensorError
from safetensors.torch import load_file
from torch import nn

from ssl_eeg.checkpoints.location import is_hub_id
from ssl_eeg.data.trials import Layout, Trials
from ssl_eeg.devices import device_for, in_batches, seeded
from ssl_eeg.errors import InputError, unknown_name
from ssl_eeg.methods.arrays import TrialArray
from ssl_eeg.methods.networks import NetworkMethod, NetworkOptions, perceptron
from ssl_eeg.settings.recipe import Recipe

logger = logging.getLogger(__name__)

# A number multiplies microvolts. `percentile` divides each channel of each trial by the 95th
# percentile of its magnitude, and `standard` gives the training set unit variance.
Scale = PositiveFloat | Literal["percentile", "standard"]

# The rate in Hz and the scale of pretraining, for models whose name holds the key.
_PUBLISHED_INPUT: dict[str, tuple[float, Scale]] = {
    "labram": (200.0, 0.01),
    "cbramod": (200.0, 0.01),
    "biot": (200.0, "percentile"),
    "signaljepa": (128.0, 1.0),
    "reve": (200.0, "standard"),
}
_CONFIG, _WEIGHT_FILES = "config.json", ("model.safetensors", "pytorch_model.bin")
_SHAPE_KEYS = ("n_chans", "n_times", "n_outputs", "sfreq", "chs_info", "input_window_seconds")
_HEAD = "final_layer"  # braindecode's name for every model's classifier
_MICROVOLT_RANGE = (0.1, 1000.0)  # of the standard deviation of EEG
_HEAD_RADIUS = 0.095  # metres


class Braindecode(NetworkMethod):
    """The model at its published size.

    With `pretrained`, it gets unaligned trials at the rate and scale of its pretraining, and a
    new classifier. A `frozen` model is run once on each trial, and only a linear layer is trained.
    """

    class Options(NetworkOptions):
        model: str = "EEGInceptionERP"
        arguments: dict[str, Any] = Field(default_factory=dict)  # for the model's constructor
        choose_length: bool = True
        pretrained: str | Path | None = None  # a folder or a Hub id, from `save_pretrained`
        frozen: bool = False
        scale: Scale = "standard"

    def __init__(self, recipe: Recipe | None = None, options: Any = None) -> None:
        super().__init__(recipe, options)
        options, models = self.options, models_dict | interpolated_models_dict
        if options.model not in models:
            raise unknown_name("braindecode model", options.model, models)
        self.model_class, self.config = models[options.model], dict[str, Any]()
        if options.pretrained:
            config_file, self.weights_file = _locate(options.pretrained)
            self.config = _read_config(config_file, self.model_class)
            self.options = options.model_copy(update=self._pretrained_defaults())
        elif options.frozen:
            raise InputError(f"braindecode:{options.model} is `frozen`, but has no `pretrained`.")

    def identity(self) -> str:
        if not self.options.pretrained:
            return super().identity()
        with self.weights_file.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
        return super().identity() + repr(self.config) + digest

    def choose_layout(self, trial_sets: Sequence[Trials]) -> Layout:
        """The channels of pretraining, in their order, if the trials have them all."""
        layout = super().choose_layout(trial_sets)
        rows = {name.casefold(): row for row, name in enumerate(layout.channels)}
        stored = [channel["ch_name"].casefold() for channel in self.config.get("chs_info") or ()]
        if stored and set(stored) <= set(rows):
            names = tuple(layout.channels[rows[name]] for name in stored)
            positions = tuple(layout.positions[rows[name]] for name in stored)
            return replace(layout, channels=names, positions=positions)
        if len(stored) == len(rows):
            logger.warning(
                "%s was pretrained on other channels. If it has weights for each channel, they "
                "now meet the wrong ones.",
                self.options.pretrained,
            )
        return layout

    def fit_array(self, array: TrialArray, targets: np.ndarray) -> None:
        low, high = _MICROVOLT_RANGE
        if not isinstance(self.options.scale, str) and not low < array.signal.std() < high:
            raise InputError(
                f"braindecode:{self.options.model} expects microvolts, but the trials' standard "
                f"deviation is {array.signal.std():.2g}. Give --unit, or the option "
                "`scale: standard`."
            )
        signal = self._signal(array)
        self.input_scale_ = 1.0
        if self.options.scale == "standard":
            self.input_scale_ = float(signal.std()) or 1.0
        if self.options.frozen:
            with seeded(self.seed):
                model = self._model(len(self.classes_))
            self.backbone_ = model.to(device_for(self.recipe.compute)).eval()
        super().fit_array(array, targets)

    def features(self, array: TrialArray) -> np.ndarray:
        signal = self._signal(array) / self.input_scale_
        if not self.options.frozen:
            return signal
        return in_batches(self.backbone_.embed, signal, device_for(self.recipe.compute))

    def scale(self, features: np.ndarray) -> float:
        return super().scale(features) if self.options.frozen else 1.0

    def build(self, shape: tuple[int, ...], n_classes: int) -> nn.Module:
        if self.options.frozen:
            return perceptron(shape[0], (), n_classes)
        return self._model(n_classes)

    def _signal(self, array: TrialArray) -> np.ndarray:
        scale = self.options.scale
        if scale == "percentile":
            size = np.quantile(np.abs(array.signal), 0.95, axis=-1, keepdims=True)
            return array.signal / np.where(size > 0, size, 1)
        return array.signal if scale == "standard" else array.signal * scale

    def _pretrained_defaults(self) -> dict[str, Any]:
        """The options that the user left unset."""
        options = self.options
        published = (v for key, v in _PUBLISHED_INPUT.items() if key in options.model.lower())
        rate, scale = next(published, (None, "standard"))
        defaults = {"align": False, "rate": self.config.get("sfreq") or rate, "scale": scale}
        if not defaults["rate"] and not options.rate:
            raise InputError(
                f"{options.pretrained} does not say at which rate it was pretrained. Set the "
                "method's `rate` option."
            )
        if not options.frozen:  # small steps keep what pretraining learnt
            defaults |= {"learning_rate": 3e-4, "calibration_rate": 2e-5}
        return {key: v for key, v in defaults.items() if key not in options.model_fields_set}

    def _model(self, n_classes: int) -> "_Adapter":
        """The model for `layout_`, with any pretrained weights but its classifier's."""
        layout, options = self.layout_, self.options
        if not options.pretrained:
            return self._untrained_model(layout.n_samples, n_classes)
        weights = _read_weights(self.weights_file)
        patch = (self.config | options.arguments).get("patch_size")
        patch = patch if isinstance(patch, int) else 1
        lengths = [-(-layout.n_samples // patch) * patch]
        if (self.config.get("n_times") or 0) > lengths[0]:
            lengths.append(self.config["n_times"])  # for weights that are tied to that length
        for n_samples in lengths:
            try:
                adapter = self._untrained_model(n_samples, n_classes)
                _load_backbone(adapter.model, weights)
                return adapter
            except (ValueError, RuntimeError) as error:
                cause = " ".join(str(error).split())[:200]
        fix = "Check the model's name, or set its `channels` and `tmax` options"
        for name in interpolated_models_dict:
            if name.lower() == f"interpolated{options.model}".lower():
                fix = f"braindecode:{name} takes any cap"
        raise InputError(
            f"{options.pretrained} does not fit {options.model} on {len(layout.channels)} channels "
            f"and {layout.n_samples} samples ({cause}). {fix}."
        )

    def _untrained_model(self, n_samples: int, n_classes: int) -> "_Adapter":
        layout = self.layout_
        channels = mne.create_info(list(layout.channels), layout.rate, "eeg")["chs"]
        for channel, position in zip(channels, layout.positions, strict=True):
            channel["loc"][:3] = _HEAD_RADIUS * np.array(position)
        stored = {key: value for key, value in self.config.items() if key not in _SHAPE_KEYS}
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            model = self.model_class(
                n_chans=len(channels),
                n_times=n_samples,
                n_outputs=n_classes,
                sfreq=layout.rate,
                chs_info=channels,
                **stored | self.options.arguments,
            )
        return _Adapter(model, layout, n_samples)


class _Adapter(nn.Module):
    """Pads trials with zeros to the model's length, and names the channels if it asks for that."""

    def __init__(self, model: nn.Module, layout: Layout, n_samples: int) -> None:
        super().__init__()
        self.model, self.padding = model, n_samples - layout.n_samples
        by_name = "ch_names" in inspect.signature(model.forward).parameters
        self.keywords = {"ch_names": list(layout.channels)} if by_name else {}

    def forward(self, signal: torch.Tensor) -> torch.Tensor:
        return self.model(nn.functional.pad(signal, (0, self.padding)), **self.keywords)

    def embed(self, signal: torch.Tensor) -> torch.Tensor:
        """(trial, feature): what the model's classifier would read."""
        seen: list[torch.Tensor] = []
        head = self.model.get_submodule(_HEAD)
        with head.register_forward_pre_hook(lambda _, inputs: seen.append(inputs[0])):
            self(signal)
        return seen[0].flatten(1)


def _locate(source: str | Path) -> tuple[Path, Path]:
    """The files of the configuration and the weights, fetched first if `source` is a Hub id."""
    if is_hub_id(source):
        return _download(str(source))
    folder = Path(source).expanduser()
    weights = [folder / name for name in _WEIGHT_FILES if (folder / name).is_file()]
    if not weights or not (folder / _CONFIG).is_file():
        raise InputError(
            f"{folder} is not a folder with {_CONFIG} and {_WEIGHT_FILES[0]}. Give `pretrained` "
            "a folder from braindecode's save_pretrained, or a Hub id."
        )
    return folder / _CONFIG, weights[0]


def _download(hub_id: str) -> tuple[Path, Path]:
    from huggingface_hub import errors, hf_hub_download
    from huggingface_hub.utils import httpx

    repo, _, revision = hub_id.partition("@")

    def fetch(name: str) -> Path:
        return Path(hf_hub_download(repo, name, revision=revision or None))

    try:
        config = fetch(_CONFIG)
        try:
            return config, fetch(_WEIGHT_FILES[0])
        except errors.EntryNotFoundError:
            return config, fetch(_WEIGHT_FILES[1])
    except (httpx.HTTPError, errors.EntryNotFoundError, OSError) as error:
        raise InputError(
            f"There is no folder {repo}, and no such model could be fetched from the Hub "
            f"({type(error).__name__}). Check the name, the network and `hf auth login`."
        ) from error


def _read_config(path: Path, model_class: type) -> dict[str, Any]:
    """The constructor's arguments.

    braindecode's own loader imports any class that the file names, so it is not used. Here a
    class must be the constructor's default or one of `torch.nn`.
    """
    try:
        stored = dict(json.loads(path.read_text(encoding="utf-8")))
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"{path} cannot be read ({error}). Save the model again.") from error
    parameters: dict[str, inspect.Parameter] = {}
    for cls in model_class.__mro__[::-1]:  # an interpolating model passes arguments on to its base
        if cls.__module__.startswith("braindecode"):
            parameters |= inspect.signature(cls.__init__).parameters  # type: ignore[misc]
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


def _read_weights(path: Path) -> dict[str, torch.Tensor]:
    try:
        if path.name == _WEIGHT_FILES[0]:
            return load_file(path)
        return torch.load(path, map_location="cpu", weights_only=True)
    except (SafetensorError, pickle.UnpicklingError, RuntimeError, EOFError, OSError) as error:
        raise InputError(f"{path} does not hold plain weights. Fetch or save it again.") from error


def _load_backbone(model: nn.Module, weights: dict[str, torch.Tensor]) -> None:
    """Load every weight but the classifier's, or raise: none may silently stay random."""
    renamed = getattr(model, "mapping", None) or {}
    weights = {renamed.get(key, key): value for key, value in weights.items()}
    state = {}
    for key, blank in model.state_dict().items():
        if key in weights and not key.startswith(_HEAD):
            state[key] = weights[key]
            if key == "temporal_embedding":  # LaBraM's has a row for each patch, in time order
                state[key] = state[key][:, : blank.shape[1]]
            if state[key].shape != blank.shape:
                raise ValueError(f"{key} is {tuple(state[key].shape)}, not {tuple(blank.shape)}")
    for key, _ in model.named_parameters():
        if key not in state and not key.startswith(_HEAD):
            raise ValueError(f"the file has no {key}")
    nn.Module.load_state_dict(model, state, strict=False)
