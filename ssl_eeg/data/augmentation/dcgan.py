"""New trials from a one-dimensional DCGAN, one for each class."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from math import ceil

import numpy as np
import torch
from pydantic import Field
from torch import nn
from torch.nn.functional import softplus
from torch.optim.swa_utils import AveragedModel, get_ema_multi_avg_fn, update_bn

from ssl_eeg.data.augmentation.synthesis import map_classes, originals
from ssl_eeg.data.trials import Trials, by_person
from ssl_eeg.devices import seeded
from ssl_eeg.settings.section import Section

NOISE = 100
KERNEL = 5
BATCH = 32
WIDTHS = (16, 32, 64)  # feature maps, from the trial's side inwards; each layer halves the length


class Options(Section):
    steps: int = Field(600, ge=10)  # of each class's GAN


def augment(recordings: Sequence[Trials], seed: int, options: Options) -> list[Trials]:
    return [*recordings, *imitate(recordings, seed, options)]


class Generator(nn.Module):
    """(trial, NOISE) Gaussian numbers to (trial, channel, sample)."""

    def __init__(self, n_channels: int, n_samples: int) -> None:
        super().__init__()
        self.n_samples = n_samples
        widths = _widths(n_channels)[::-1]
        length = _innermost_length(n_samples)
        layers: list[nn.Module] = [
            nn.Linear(NOISE, widths[0] * length),
            nn.Unflatten(1, (widths[0], length)),
        ]
        for wide, narrow in pairwise(widths):
            double = nn.ConvTranspose1d(wide, narrow, KERNEL, 2, KERNEL // 2, output_padding=1)
            layers += [nn.BatchNorm1d(wide), nn.ReLU(), double]
        self.layers = nn.Sequential(*layers)

    def forward(self, noise: torch.Tensor) -> torch.Tensor:
        return self.layers(noise)[..., : self.n_samples]


def discriminator(n_channels: int, n_samples: int) -> nn.Sequential:
    """(trial, channel, sample) to (trial, 1): the logit that a trial is real."""
    widths = _widths(n_channels)
    layers: list[nn.Module] = []
    for depth, (narrow, wide) in enumerate(pairwise(widths)):
        layers.append(nn.Conv1d(narrow, wide, KERNEL, 2, KERNEL // 2))
        if depth:  # normalising the first layer would hide a wrong amplitude
            layers.append(nn.BatchNorm1d(wide))
        layers.append(nn.LeakyReLU(0.2))
    score = nn.Linear(widths[-1] * _innermost_length(n_samples), 1)
    return nn.Sequential(*layers, nn.Flatten(), score)


def imitate(recordings: Sequence[Trials], seed: int, options: Options) -> list[Trials]:
    """As many generated trials as real ones, class for class.

    One person rarely has trials enough for a GAN, so all people share one. It learns from trials
    standardised for each person and channel, and its output is put back on that person's scale.
    """
    real, rng = originals(recordings), np.random.default_rng(seed)
    scales = {
        (person, layout): _scale([r for r in own if r.layout == layout])
        for person, own in by_person(real).items()
        for layout in {r.layout for r in own}
    }
    pairs = [scales[r.person, r.layout] for r in real]
    standard = [
        replace(r, signal=(r.signal - mean) / np.where(spread > 0, spread, 1))
        for r, (mean, spread) in zip(real, pairs, strict=True)
    ]
    made = map_classes(standard, lambda _: None, lambda x: _learn_and_draw(x, options.steps, rng))
    return [
        replace(r, signal=r.signal * spread + mean)
        for r, (mean, spread) in zip(made, pairs, strict=True)
    ]


def _learn_and_draw(signal: np.ndarray, steps: int, rng: np.random.Generator) -> np.ndarray:
    with seeded(int(rng.integers(2**63))):
        generator = _train(torch.from_numpy(signal), steps).eval()
        with torch.no_grad():
            noise = torch.randn(len(signal), NOISE)
            return torch.cat([generator(part) for part in noise.split(512)]).numpy()


def _train(real: torch.Tensor, steps: int) -> nn.Module:
    generator, critic = Generator(*real.shape[1:]), discriminator(*real.shape[1:])
    generator_adam, critic_adam = (
        torch.optim.Adam(network.parameters(), 5e-4, betas=(0.5, 0.999), fused=True)
        for network in (generator, critic)
    )
    # The generator circles its target; the average of its weights lies near the centre.
    average = AveragedModel(generator, multi_avg_fn=get_ema_multi_avg_fn(1 - 5 / steps))
    for _ in range(steps):
        fake = generator(torch.randn(BATCH, NOISE))
        batch = real[torch.randint(len(real), (BATCH,))]
        # Apart: in one batch the generator learns to swamp the batch norm, and diverges.
        on_real, on_fake = critic(batch), critic(fake)
        generator_adam.zero_grad()
        critic_adam.zero_grad()
        critic_loss = softplus(-on_real).mean() + softplus(on_fake).mean()
        critic_loss.backward(inputs=list(critic.parameters()), retain_graph=True)
        softplus(-on_fake).mean().backward(inputs=list(generator.parameters()))
        generator_adam.step()
        critic_adam.step()
        average.update_parameters(generator)
    update_bn(torch.randn(8, 8 * BATCH, NOISE), average)
    return average


def _scale(recordings: list[Trials]) -> tuple[np.ndarray, np.ndarray]:
    """Each channel's mean and standard deviation, as (channel, 1)."""
    signal = np.concatenate([r.signal for r in recordings])
    return signal.mean(axis=(0, 2))[:, None], signal.std(axis=(0, 2))[:, None]


def _widths(n_channels: int) -> list[int]:
    return [n_channels, *(max(width, n_channels) for width in WIDTHS)]


def _innermost_length(n_samples: int) -> int:
    return ceil(n_samples / 2 ** len(WIDTHS))
