"""What each published foundation model was pretrained on, and how to give it other trials."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import ceil
from typing import Any, Literal

import numpy as np
import torch
from braindecode.models import bendr, biot, eegpt, labram, signal_jepa
from pydantic import PositiveFloat
from scipy.optimize import linear_sum_assignment

from ssl_eeg.data.montage.positions import standard_positions, standard_site
from ssl_eeg.data.trials import Layout
from ssl_eeg.errors import InputError

# A number multiplies microvolts. For each channel of each trial, `percentile` divides by the 95th
# percentile of its magnitude, and `z-score` by its deviation. `range` spreads each trial over
# [-1, 1], and `standard` gives the training set unit variance.
Scale = PositiveFloat | Literal["percentile", "z-score", "range", "standard"]
Weights = dict[str, torch.Tensor]

_MAX_CROPPED = 0.1  # of a patch: so short a rest is cut off, and a longer one is padded


@dataclass(frozen=True)
class PublishedInput:
    rate: float | None = None  # Hz, where the configuration gives none
    scale: Scale = "standard"
    shortest: int = 1  # samples; the model takes this many, plus any number of `step`
    step: int = 1
    sites: Sequence[str] = ()  # the only electrodes that it knows, of which it takes any
    channels: Sequence[str] = ()  # all that it needs, in order: electrodes, or pairs as `F7-T7`
    scale_channel: bool = False  # whether a last channel tells each trial's amplitude
    arguments: dict[str, Any] = field(default_factory=dict)  # that only the weights tell
    new: tuple[str, ...] = ()  # prefixes of the arrays that belong to a cap or a task
    # The axis of time in the classifier's input, and whether it runs through each channel in turn.
    time_axis: int | None = None
    channel_by_channel: bool = False

    def length(self, n_samples: int) -> int:
        """The samples that a trial of this many is cut or padded to."""
        steps = ceil((n_samples - self.shortest) / self.step - _MAX_CROPPED)
        return self.shortest + self.step * max(steps, 0)

    def cap(self, layout: Layout) -> Layout:
        """The electrodes that the model is given. Those that were not recorded are interpolated."""
        if self.channels:
            names = [site for channel in self.channels for site in channel.split("-")]
            if len(names) > len(self.channels) and len(layout.channels) < 2:
                raise InputError("The model reads differences between electrodes, so it needs two.")
            return _at_sites(layout, list(dict.fromkeys(names)))
        if not self.sites:
            return layout
        # Each electrode gets the site of its name, or else the nearest one that is left.
        known = _at_sites(layout, [name for name in self.sites if standard_site(name)])
        closeness = np.array(layout.positions) @ np.array(known.positions).T
        same = np.char.upper(layout.channels)[:, None] == np.char.upper(known.channels)
        _, columns = linear_sum_assignment(closeness + 2 * same, maximize=True)
        return _at_sites(layout, [known.channels[column] for column in columns])

    def derived(self, signal: np.ndarray, cap: Layout) -> np.ndarray:
        """(trial, channel, sample): the bipolar `channels`, from the electrodes of `cap`."""
        pairs = [channel.split("-") for channel in self.channels if "-" in channel]
        if not pairs:
            return signal
        first, second = np.array([[cap.channels.index(site) for site in pair] for pair in pairs]).T
        return signal[:, first] - signal[:, second]

    def pooled(self, features: torch.Tensor, n_channels: int) -> torch.Tensor:
        """(trial, feature): the classifier's input, averaged over time."""
        if self.time_axis is None:
            return features.flatten(1)
        if self.channel_by_channel:
            return features.unflatten(1, (n_channels, -1)).mean(dim=2).flatten(1)
        return features.mean(dim=self.time_axis).flatten(1)


def published_input(model: str, config: dict[str, Any], weights: Weights) -> PublishedInput:
    """For one of braindecode's names, with the constructor's arguments that are known so far."""
    name, interpolates = (
        model.lower().removeprefix("interpolated"),
        model.startswith("Interpolated"),
    )
    patch = config.get("patch_size")
    patch = patch if isinstance(patch, int) else None
    if name in ("labram", "cbramod"):
        found = PublishedInput(200, 0.01, patch or 200, patch or 200, time_axis=2)
        if name == "labram":  # its classifier reads a summary token
            found = replace(found, sites=labram.LABRAM_CHANNEL_ORDER, time_axis=None)
    elif name == "biot":
        found = _biot(config, weights)
    elif name == "bendr":
        electrodes, reach = (
            bendr.BENDR_CHANNEL_ORDER[:-1],
            np.prod(config.get("enc_downsample", 96)),
        )
        shortest = int(reach) * (4 if config.get("encoder_only") else 1)
        found = PublishedInput(256, "range", shortest, channels=electrodes, scale_channel=True)
    elif name == "eegpt":
        found = _eegpt(config, weights)
    elif name == "luna":
        sizes = _luna_sizes(weights)
        found = PublishedInput(
            256, "z-score", patch or 40, patch or 40, arguments=sizes, time_axis=1
        )
    elif name.startswith("signaljepa"):
        found = _signal_jepa(name, config, weights)
    else:
        found = PublishedInput(
            200 if name == "reve" else None, shortest=patch or 1, step=patch or 1
        )
    return replace(found, sites=()) if interpolates else found


def _biot(config: dict[str, Any], weights: Weights) -> PublishedInput:
    n_channels = len(weights.get("encoder.channel_tokens.weight", ()))
    named = [channel["ch_name"] for channel in config.get("chs_info") or ()]
    bipolar = n_channels in (16, 18) and all("-" in name for name in named)
    pairs = biot.BIOT_CHANNEL_ORDER[:n_channels] if bipolar else ()
    second, hop = round(config.get("sfreq") or 200), config.get("hop_length", 100)
    return PublishedInput(200, "percentile", second, hop, channels=pairs)


def _eegpt(config: dict[str, Any], weights: Weights) -> PublishedInput:
    patch = config.get("patch_size", 64)
    found = PublishedInput(
        256,
        "standard",
        patch,
        config.get("patch_stride", 32) or patch,
        new=("chans_id",),
        time_axis=1,
    )
    if any(key.startswith("chan_proj") for key in weights):
        return replace(found, new=("chans_id", "chan_proj"))
    # The published weights have no projection of the channels, though their configuration may not
    # say so.
    return replace(found, sites=eegpt.EEGPT_CHANNELS, arguments={"chan_proj_type": "none"})


def _luna_sizes(weights: Weights) -> dict[str, int]:
    """Its three sizes are published as bare files of weights."""
    if (queries := weights.get("cross_attn.query_embed")) is None:
        return {}
    depth = len({key.split(".")[1] for key in weights if key.startswith("blocks.")})
    return {"num_queries": queries.shape[1], "embed_dim": queries.shape[2], "depth": depth}


def _signal_jepa(name: str, config: dict[str, Any], weights: Weights) -> PublishedInput:
    shortest, step = 1, 1
    layers = config.get("feature_encoder__conv_layers_spec", signal_jepa._DEFAULT_CONV_LAYER_SPEC)
    for _, kernel, stride in layers:
        shortest, step = shortest + (kernel - 1) * step, step * stride
    found = PublishedInput(128, 1.0, shortest, step, time_axis=1, channel_by_channel=True)
    if name.endswith("prelocal"):  # it mixes the channels first
        return replace(found, new=("spatial_conv",), channel_by_channel=False)
    table = "pos_encoder.pos_encoder_spat.weight"
    if config.get("channel_embedding") == "pretrain_aligned" and table in weights:
        return replace(found, sites=[site["ch_name"] for site in signal_jepa._PRETRAIN_CHS_INFO])
    return replace(found, new=(table,))  # it starts again from the electrodes' positions


def _at_sites(layout: Layout, names: Sequence[str]) -> Layout:
    positions = (standard_positions()[standard_site(name) or name].tolist() for name in names)
    return replace(layout, channels=tuple(names), positions=tuple(map(tuple, positions)))
