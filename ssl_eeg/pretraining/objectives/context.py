"""Learn from a window's context: its own masked frames, and a window recorded next to it.

A state outlasts a window, and noise does not. So what two neighbours share is worth embedding:

1. Reconstruct the log spectrum of masked frames.
2. Predict the neighbour's log spectrum from the window's embedding.
3. Tell the neighbour from the batch's other windows (InfoNCE; van den Oord et al. 2018).
4. Keep two embeddings as far apart as their neighbours' spectra are. A decoder can read a number
   however small it is, but a kernel or a nearest neighbour sees only what is large.

Every step, the augmentation included, is batched and runs on the device of the batch.
"""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import cross_entropy, mse_loss, normalize

from ssl_eeg.models.encoders.channel_conv import HERTZ, ChannelConv, log_power
from ssl_eeg.models.features.base import gaussian
from ssl_eeg.models.spectrogram import laplacian
from ssl_eeg.pretraining.objective import Objective

CROP = 400  # samples of a longer window that one step reads
MIN_DRAWS, WINDOWS_PER_DRAW = 2, 64  # channels drawn in a step: more in the large batch of a GPU
MASK_RATIO, MASK_FRAMES = 0.3, 2
# The targets' bands widen with frequency, as rhythms do. In bins of 1 Hz, two thirds of the loss
# would lie above 15 Hz, and the embedding would learn muscles and amplifiers.
BANDS = np.geomspace(0.7, 42, 24)  # Hz
LEVEL_SHARE = 0.6  # of a spectrum's mean level that the targets leave out, since gains differ
# The Laplacian's targets are evenly spaced: how local the fast rhythms are tells people apart.
LOCAL_BANDS, LOCAL_WEIGHT = np.linspace(1, 44, 24), 1.5  # Hz
SPREAD_WEIGHT = 1.5  # of a spectrum's spread over time, in the distance between two windows
TEMPERATURE = 0.15
# More contrast teaches who was recorded, at the cost of the state that they were in.
PREDICTION_WEIGHT, DISTANCE_WEIGHT, CONTRAST_WEIGHT = 6.0, 10.0, 0.15
GAIN_SD, SLOPE_SD = 0.35, 0.15  # of an amplifier's log gain, and of its change with log frequency
WINDOW_SHARE = 0.4  # of that recolouring, which each window then gets again by itself


class Context(Objective):
    Encoder: ClassVar[type[ChannelConv]] = ChannelConv
    defaults: ClassVar[Mapping[str, Any]] = {"steps": 300, "learning_rate": 5e-4, "clip": 1.0}
    defaults_from_scratch: ClassVar[Mapping[str, Any]] = {"steps": 2000, "learning_rate": 3e-3}
    default_init = "builtin:base"
    aligned_batches = False
    n_neighbours = 1
    find_unused_parameters = True  # the part for trials at events is left as it is

    bands: Tensor  # (bin, band)
    local_bands: Tensor

    def __init__(self, encoder: ChannelConv) -> None:
        super().__init__(encoder)
        width = encoder.options.channel_width
        self.own_spectrum = nn.Linear(width, 2 * len(BANDS))
        self.neighbours_spectrum = nn.Linear(width, 2 * len(BANDS))
        self.projector = nn.Sequential(nn.Linear(width, 128), nn.GELU(), nn.Linear(128, 32))
        for name, bands in {
            "bands": gaussian(HERTZ, BANDS, 0.1 * BANDS + 0.3),
            "local_bands": gaussian(HERTZ, LOCAL_BANDS, 1.0),
        }.items():
            self.register_buffer(name, torch.tensor(bands / bands.sum(axis=0)).float(), False)

    def forward(self, signal: Tensor, positions: Tensor, times: Tensor) -> Tensor:
        """`signal` is (window, 2, channel, sample) in µV: each window, and its neighbour."""
        crops, sites = draw_channels(signal, positions)
        tokens, targets, visible = self._encode(recoloured(crops), sites)
        embeddings = tokens.mean(dim=-2)
        spread = SPREAD_WEIGHT * targets[..., : len(BANDS)].std(dim=-2, correction=0)
        neighbours = torch.cat([targets.mean(dim=-2), spread], dim=-1).flip(0)
        guesses = self.own_spectrum(tokens), self.neighbours_spectrum(embeddings)
        return (
            PREDICTION_WEIGHT * _prediction_loss(*guesses, targets, visible)
            + CONTRAST_WEIGHT * info_nce(normalize(self.projector(embeddings).float(), dim=-1))
            + DISTANCE_WEIGHT * mse_loss(_distances(embeddings), _distances(neighbours))
        )

    def against_trivial(
        self, signal: Tensor, positions: Tensor, times: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The two predictions, without augmentation, which would itself be something to learn.

        The trivial predictor repeats the window's visible frames, or the batch's mean spectrum,
        whichever does better.
        """
        tokens, targets, visible = self._encode(*draw_channels(signal, positions))
        seen = (targets * visible).sum(dim=-2) / visible.sum(dim=-2).clamp_min(1)
        usual = targets.mean(dim=(0, 1, 3), keepdim=True)[..., 0, :]
        seen = torch.where(visible.any(dim=-2), seen, usual)
        trivial = [
            _prediction_loss(mean[..., None, :], mean, targets, visible) for mean in (seen, usual)
        ]
        guesses = self.own_spectrum(tokens), self.neighbours_spectrum(tokens.mean(dim=-2))
        return _prediction_loss(*guesses, targets, visible), torch.minimum(*trivial)

    def _encode(self, crops: Tensor, sites: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Tokens, targets and the mask, each (2, window, draw, frame, ...)."""
        network = self.encoder.channel_network
        crops = network.spectrogram.whole_hops(crops)
        power, local_power = network.spectrogram(crops).unbind(dim=3)
        n_frames = power.shape[-2]
        blocks = torch.rand(*power.shape[:-2], -(-n_frames // MASK_FRAMES), 1, device=crops.device)
        visible = (
            blocks[..., torch.arange(n_frames, device=crops.device) // MASK_FRAMES, :] > MASK_RATIO
        )
        tokens = network(crops[..., 0, :], power, local_power, sites, visible)
        with torch.autocast(crops.device.type, enabled=False):
            spectrum = log_power(power @ self.bands)
            local = log_power(local_power @ self.local_bands) - log_power(power @ self.local_bands)
        level = LEVEL_SHARE * spectrum.mean(dim=-1, keepdim=True)
        return tokens, torch.cat([spectrum - level, LOCAL_WEIGHT * local], dim=-1), visible


def draw_channels(signal: Tensor, positions: Tensor) -> tuple[Tensor, Tensor]:
    """Random crops of a few channels and of their Laplacians, and the channels' positions.

    The crops are (2, window, draw, 2, sample). All windows give the same channels, or the channel
    alone would tell a neighbour from the other windows.
    """
    n_windows, _, n_channels, n_samples = signal.shape
    device, n_draws = signal.device, max(MIN_DRAWS, n_windows // WINDOWS_PER_DRAW)
    chosen = torch.randint(n_channels, (n_draws,), device=device)
    filters = torch.stack([torch.eye(n_channels, device=device), laplacian(positions)], dim=1)[
        chosen
    ]
    with torch.autocast(device.type, enabled=False):
        derived = (filters.flatten(0, 1) @ signal).transpose(0, 1).unflatten(2, (n_draws, 2))
    if n_samples > CROP:
        starts = torch.randint(n_samples - CROP + 1, (*derived.shape[:3], 1, 1), device=device)
        samples = starts + torch.arange(CROP, device=device)
        derived = derived.gather(-1, samples.expand(-1, -1, -1, 2, -1))
    return derived - derived.mean(dim=-1, keepdim=True), positions[chosen]


def recoloured(crops: Tensor) -> Tensor:
    """As another amplifier would have recorded them: gain, slope, filters and sign at random."""
    hertz = torch.fft.rfftfreq(crops.shape[-1], 0.01, device=crops.device).clamp_min(0.25)

    def response(shape: tuple[int, ...], amount: float) -> Tensor:
        gain, slope, low, high, sign = torch.randn(5, *shape, 1, 1, device=crops.device)
        low, high = 0.8 * amount * low.abs(), 60 - 15 * amount * high.abs().clamp_max(2)
        filters = (
            (1 + (low / hertz).square().square()) * (1 + (hertz / high).square().square().square())
        ).rsqrt()
        return (
            (amount * (GAIN_SD * gain + SLOPE_SD * slope * (hertz / 8).log())).exp()
            * filters
            * sign.sign()
        )

    gains = response((1, *crops.shape[1:3]), 1.0) * response(crops.shape[:3], WINDOW_SHARE)
    return torch.fft.irfft(torch.fft.rfft(crops) * gains, crops.shape[-1])


def info_nce(projections: Tensor) -> Tensor:
    """From (2, window, draw, feature) at unit norm, where the first axis runs over a pair."""
    first, second = projections.transpose(1, 2)
    logits = first @ second.mT / TEMPERATURE
    truth = torch.arange(logits.shape[-1], device=logits.device).expand(len(logits), -1)
    return (cross_entropy(logits, truth) + cross_entropy(logits.mT, truth)) / 2


def _prediction_loss(
    frames: Tensor, neighbours: Tensor, targets: Tensor, visible: Tensor
) -> Tensor:
    errors = (frames.float() - targets).square().mean(dim=-1, keepdim=True)
    masked = (errors * ~visible).sum() / (~visible).sum().clamp_min(1)
    return masked + (neighbours.float() - targets.mean(dim=-2).flip(0)).square().mean()


def _distances(vectors: Tensor) -> Tensor:
    """(2, draw, window, window) for (2, window, draw, feature), with a mean of one."""
    with torch.autocast(vectors.device.type, enabled=False):
        centred = (vectors.float() - vectors.float().mean(dim=1, keepdim=True)).transpose(1, 2)
        squares = centred.square().sum(dim=-1, keepdim=True)
        distances = ((squares + squares.mT - 2 * centred @ centred.mT).clamp_min(0) + 1e-3).sqrt()
    return distances / distances.mean()
