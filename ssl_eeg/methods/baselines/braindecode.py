"""Any model of braindecode's, as `braindecode:<Name>`: from scratch, or from pretrained weights."""

import hashlib
import inspect
import logging
import warnings
from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import mne
import numpy as np
import torch
from braindecode.models.util import interpolated_models_dict, models_dict
from pydantic import Field
from torch import nn

from ssl_eeg.data.trials import Layout, Trials
from ssl_eeg.devices import device_for, in_batches, seeded
from ssl_eeg.errors import InputError, unknown_name
from ssl_eeg.methods.arrays import TrialArray
from ssl_eeg.methods.baselines.probe import EmbeddingProbe
from ssl_eeg.methods.baselines.published_files import (
    HEAD,
    load_backbone,
    locate,
    read_config,
    read_weights,
)
from ssl_eeg.methods.baselines.published_inputs import PublishedInput, Scale, published_input
from ssl_eeg.methods.networks import NetworkMethod, NetworkOptions, perceptron
from ssl_eeg.settings.recipe import Recipe

logger = logging.getLogger(__name__)

_SHAPE_KEYS = ("n_chans", "n_times", "n_outputs", "sfreq", "chs_info", "input_window_seconds")
_HEAD_KEYS = (
    "return_encoder_output",
    "return_feature",
    "final_layer",
)  # they remove the classifier
_MICROVOLT_RANGE = (0.1, 1000.0)  # of the standard deviation of EEG
_HEAD_RADIUS = 0.095  # metres


class Braindecode(NetworkMethod):
    """The model at its published size.

    With `pretrained`, it gets unaligned trials at the rate, scale and channels of its pretraining,
    and a new classifier. A `frozen` model is run once on each trial, and only a linear layer is
    trained. With `probe`, its embedding is pooled over time, and gets our own encoders' probe.
    """

    class Options(NetworkOptions):
        model: str = "EEGInceptionERP"
        arguments: dict[str, Any] = Field(default_factory=dict)  # for the model's constructor
        choose_length: bool = True
        pretrained: str | Path | None = None  # a folder or a Hub id, from `save_pretrained`
        file: str | None = None  # of the weights there, such as LUNA_large.safetensors
        frozen: bool = False
        probe: bool = False
        scale: Scale = "standard"

    def __init__(self, recipe: Recipe | None = None, options: Any = None) -> None:
        super().__init__(recipe, options)
        options, models = self.options, models_dict | interpolated_models_dict
        if options.model not in models:
            raise unknown_name("braindecode model", options.model, models)
        self.model_class, self.config = models[options.model], dict[str, Any]()
        self.input = PublishedInput()
        if options.pretrained:
            self._read_pretrained()
            self.options = options.model_copy(update=self._pretrained_defaults())
        elif options.frozen or options.probe:
            raise InputError(f"braindecode:{options.model} is frozen, but has no `pretrained`.")
        if options.probe:
            self.tasks, self.stochastic = ("classification", "regression"), bool(self.input.new)

    def identity(self) -> str:
        if not self.options.pretrained:
            return super().identity()
        with self.weights_file.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
        return super().identity() + repr(self.config) + digest

    def choose_layout(self, trial_sets: Sequence[Trials]) -> Layout:
        """The channels of pretraining, in their order, if the trials have them all."""
        layout = super().choose_layout(trial_sets)
        if self.input.sites or self.input.channels:
            return self.input.cap(layout)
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
        signal = self.input.derived(array.signal, self.layout_)
        self.deviation_, self.range_ = float(signal.std()) or 1.0, float(np.ptp(signal)) or 1.0
        if self.options.frozen:
            with seeded(self.seed):
                model = self._model(len(self.classes_) or 1)
            self.backbone_ = model.to(device_for(self.recipe.compute)).eval()
        if self.options.probe:
            self.probe_ = EmbeddingProbe(self, self.features(array), targets, array.origins)
        else:
            super().fit_array(array, targets)

    def calibrate(self, trial_sets: Sequence[Trials]) -> Self:
        if not self.options.probe:
            return super().calibrate(trial_sets)
        calibrated, array = copy(self), self.train_array(trial_sets)
        labelled = self.features(array), self.targets(trial_sets), array.origins
        calibrated.probe_ = self.probe_.calibrated(*labelled)
        return calibrated

    def predict_array(self, array: TrialArray) -> np.ndarray:
        if self.options.probe:
            return self.probe_.predict(self.features(array))
        return super().predict_array(array)

    def features(self, array: TrialArray) -> np.ndarray:
        signal = self._signal(array)
        if not self.options.frozen:
            return signal

        def embed(batch: torch.Tensor) -> torch.Tensor:
            tokens = self.backbone_.embed(batch)
            return (
                self.input.pooled(tokens, batch.shape[1])
                if self.options.probe
                else tokens.flatten(1)
            )

        return in_batches(embed, signal, device_for(self.recipe.compute))

    def scale(self, features: np.ndarray) -> float:
        return super().scale(features) if self.options.frozen else 1.0

    def build(self, shape: tuple[int, ...], n_classes: int) -> nn.Module:
        if self.options.frozen:
            return perceptron(shape[0], (), n_classes)
        return self._model(n_classes)

    def _signal(self, array: TrialArray) -> np.ndarray:
        """(trial, channel, sample), as the model takes them."""
        signal, scale = self.input.derived(array.signal, self.layout_), self.options.scale
        spans = np.ptp(signal, axis=(1, 2), keepdims=True)
        if scale == "range":
            signal = 2 * _over(signal - signal.min(axis=(1, 2), keepdims=True), spans) - 1
        elif scale == "percentile":
            signal = _over(signal, np.quantile(np.abs(signal), 0.95, axis=-1, keepdims=True))
        elif scale == "z-score":
            signal = _over(signal, signal.std(axis=-1, keepdims=True))
        else:
            signal = signal / self.deviation_ if scale == "standard" else signal * scale
        if not self.input.scale_channel:
            return signal
        # The trial's range as a share of the training set's, in [-1, 1] (Kostas et al. 2021).
        level = 2 * (spans / self.range_).clip(max=1) - 1
        return np.concatenate([signal, level.repeat(signal.shape[-1], axis=-1)], axis=1)

    def _read_pretrained(self) -> None:
        options = self.options
        config_file, self.weights_file = locate(options.pretrained, options.model, options.file)
        stored = read_config(config_file, self.model_class) if config_file else {}
        weights = read_weights(self.weights_file)
        self.input = published_input(options.model, stored | options.arguments, weights)
        kept = {key: value for key, value in stored.items() if key not in _HEAD_KEYS}
        self.config = kept | self.input.arguments
        if self.input.channels:  # braindecode's interpolation gives neither pairs nor a scale
            self.model_class = models_dict[options.model.removeprefix("Interpolated")]

    def _pretrained_defaults(self) -> dict[str, Any]:
        """The options that the user left unset."""
        options, rate = self.options, self.config.get("sfreq") or self.input.rate
        defaults = {"align": False, "rate": rate, "scale": self.input.scale}
        if not defaults["rate"] and not options.rate:
            raise InputError(
                f"{options.pretrained} does not say at which rate it was pretrained. Set the "
                "method's `rate` option."
            )
        if not (options.frozen or options.probe):  # small steps keep what pretraining learnt
            defaults |= {"learning_rate": 3e-4, "calibration_rate": 2e-5}
        unset = {key: v for key, v in defaults.items() if key not in options.model_fields_set}
        return unset | {"frozen": options.frozen or options.probe}

    def _model(self, n_classes: int) -> "_Adapter":
        """The model for `layout_`, with any pretrained weights but its classifier's."""
        layout, options = self.layout_, self.options
        if not options.pretrained:
            return self._untrained_model(layout.n_samples, n_classes)
        weights, lengths = read_weights(self.weights_file), [self.input.length(layout.n_samples)]
        if (self.config.get("n_times") or 0) > lengths[0]:
            lengths.append(self.config["n_times"])  # for weights that are tied to that length
        for n_samples in lengths:
            try:
                adapter = self._untrained_model(n_samples, n_classes)
                load_backbone(adapter.model, weights, self.input.new)
                return adapter
            except (ValueError, RuntimeError) as error:
                cause = " ".join(str(error).split())[:200]
        raise InputError(
            f"{options.pretrained} does not fit {options.model} on {len(layout.channels)} channels "
            f"and {layout.n_samples} samples ({cause}). Check the model's name, or set its "
            "`arguments`, `channels` and `tmax` options."
        )

    def _untrained_model(self, n_samples: int, n_classes: int) -> "_Adapter":
        layout = self.layout_
        channels = mne.create_info(list(layout.channels), layout.rate, "eeg")["chs"]
        for channel, position in zip(channels, layout.positions, strict=True):
            channel["loc"][:3] = _HEAD_RADIUS * np.array(position)
        stored = {key: value for key, value in self.config.items() if key not in _SHAPE_KEYS}
        n_channels = len(self.input.channels or channels) + self.input.scale_channel
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            model = self.model_class(
                n_chans=n_channels,
                n_times=n_samples,
                n_outputs=n_classes,
                sfreq=layout.rate,
                chs_info=None if self.input.channels else channels,
                **stored | self.options.arguments,
            )
        return _Adapter(model, layout, n_samples, n_classes)


class _Adapter(nn.Module):
    """Cuts or pads trials to the model's length, and names the channels if it asks for that."""

    def __init__(self, model: nn.Module, layout: Layout, n_samples: int, n_classes: int) -> None:
        super().__init__()
        self.model, self.padding = model, n_samples - layout.n_samples
        by_name = "ch_names" in inspect.signature(model.forward).parameters
        self.keywords = {"ch_names": list(layout.channels)} if by_name else {}
        self.classifier: nn.Module = nn.Identity()
        if isinstance(getattr(model, HEAD, None), nn.Identity):  # a bare encoder
            with torch.no_grad():
                width = self.eval()(torch.zeros(1, len(layout.channels), layout.n_samples)).numel()
            self.classifier = nn.Sequential(nn.Flatten(), nn.Linear(width, n_classes))

    def forward(self, signal: torch.Tensor) -> torch.Tensor:
        return self.classifier(
            self.model(nn.functional.pad(signal, (0, self.padding)), **self.keywords)
        )

    def embed(self, signal: torch.Tensor) -> torch.Tensor:
        """(trial, ...): what the model's classifier would read."""
        seen: list[torch.Tensor] = []
        head = self.model.get_submodule(HEAD)
        with head.register_forward_pre_hook(lambda _, inputs: seen.append(inputs[0])):
            self(signal)
        return seen[0]


def _over(signal: np.ndarray, size: np.ndarray) -> np.ndarray:
    return signal / np.where(size > 0, size, 1)
