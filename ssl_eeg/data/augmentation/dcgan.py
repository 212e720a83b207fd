"""New trials from a one-dimensional DCGAN (Radford et al., 2016), one for each class."""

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

from ssl_eeg.data.augmentation.synthesis import labelled_trials, map_classes
from ssl_eeg.data.trials import Trials, by_person
from ssl_eeg.devices import seeded
from ssl_eeg.settings.section import Section

LATENT_SIZE = 100
KERNEL_SIZE = 5
BATCH_SIZE = 32
WIDTHS = (16, 32, 64)  # feature maps, from the trial's side inwards; each layer halves the length


class DcganOptions(Section):
    steps: int = Field(600, ge=10)  # of each class's GAN


def augment(trial_sets: Sequence[Trials], seed: int, options: DcganOptions) -> list[Trials]:
    return [*trial_sets, *generate(trial_sets, seed, options)]


class Generator(nn.Module):
    """(trial, LATENT_SIZE) Gaussian numbers to (trial, channel, sample)."""

    def __init__(self, n_channels: int, n_samples: int) -> None:
        super().__init__()
        self.n_samples = n_samples
        widths = _widths(n_channels)[::-1]
        length = _innermost_length(n_samples)
        layers: list[nn.Module] = [
            nn.Linear(LATENT_SIZE, widths[0] * length),
            nn.Unflatten(1, (widths[0], length)),
        ]
        for wide, narrow in pairwise(widths):
            double = nn.ConvTranspose1d(
                wide, narrow, KERNEL_SIZE, 2, KERNEL_SIZE // 2, output_padding=1
            )
            layers += [nn.BatchNorm1d(wide), nn.ReLU(), double]
        self.layers = nn.Sequential(*layers)

    def forward(self, noise: torch.Tensor) -> torch.Tensor:
        return self.layers(noise)[..., : self.n_samples]


def make_discriminator(n_channels: int, n_samples: int) -> nn.Sequential:
    """(trial, channel, sample) to (trial, 1): the logit that a trial is real."""
    widths = _widths(n_channels)
    layers: list[nn.Module] = []
    for depth, (narrow, wide) in enumerate(pairwise(widths)):
        layers.append(nn.Conv1d(narrow, wide, KERNEL_SIZE, 2, KERNEL_SIZE // 2))
        if depth:  # normalising the first layer would hide a wrong amplitude
            layers.append(nn.BatchNorm1d(wide))
        layers.append(nn.LeakyReLU(0.2))
    score = nn.Linear(widths[-1] * _innermost_length(n_samples), 1)
    return nn.Sequential(*layers, nn.Flatten(), score)


def generate(trial_sets: Sequence[Trials], seed: int, options: DcganOptions) -> list[Trials]:
    """As many generated trials as real ones, class for class.

    One person rarely has trials enough for a GAN, so all people share one. It learns from trials
    standardised for each person and channel, and its output is put back on that person's scale.
    """
    real, rng = labelled_trials(trial_sets), np.random.default_rng(seed)
    scales = {
        (person, layout): _scale([trials for trials in own if trials.layout == layout])
        for person, own in by_person(real).items()
        for layout in {trials.layout for trials in own}
    }
    pairs = [scales[trials.person, trials.layout] for trials in real]
    standard = [
        replace(trials, signal=(trials.signal - mean) / np.where(sd > 0, sd, 1))
        for trials, (mean, sd) in zip(real, pairs, strict=True)
    ]
    synthetic = map_classes(
        standard, lambda _: None, lambda x: _fit_and_sample(x, options.steps, rng)
    )
    return [
        replace(trials, signal=trials.signal * sd + mean)
        for trials, (mean, sd) in zip(synthetic, pairs, strict=True)
    ]


def _fit_and_sample(signal: np.ndarray, steps: int, rng: np.random.Generator) -> np.ndarray:
    with seeded(int(rng.integers(2**63))):
        generator = _train(torch.from_numpy(signal), steps).eval()
        with torch.no_grad():
            noise = torch.randn(len(signal), LATENT_SIZE)
            return torch.cat([generator(part) for part in noise.split(512)]).numpy()


def _train(real: torch.Tensor, steps: int) -> nn.Module:
    generator, discriminator = Generator(*real.shape[1:]), make_discriminator(*real.shape[1:])
    generator_adam, discriminator_adam = (
        torch.optim.Adam(network.parameters(), 5e-4, betas=(0.5, 0.999), fused=True)
        for network in (generator, discriminator)
    )
    # A GAN's weights oscillate about the solution, so their moving average is what is kept.
    average = AveragedModel(generator, multi_avg_fn=get_ema_multi_avg_fn(1 - 5 / steps))
    for _ in range(steps):
        fake = generator(torch.randn(BATCH_SIZE, LATENT_SIZE))
        batch = real[torch.randint(len(real), (BATCH_SIZE,))]
        # Separate batches: in one, the generator learns to dominate the batch norm, and diverges.
        on_real, on_fake = discriminator(batch), discriminator(fake)
        generator_adam.zero_grad()
        discriminator_adam.zero_grad()
        discriminator_loss = softplus(-on_real).mean() + softplus(on_fake).mean()
        discriminator_loss.backward(inputs=list(discriminator.parameters()), retain_graph=True)
        softplus(-on_fake).mean().backward(inputs=list(generator.parameters()))
        generator_adam.step()
        discriminator_adam.step()
        average.update_parameters(generator)
    update_bn(torch.randn(8, 8 * BATCH_SIZE, LATENT_SIZE), average)
    return average


def _scale(trial_sets: list[Trials]) -> tuple[np.ndarray, np.ndarray]:
    """Each channel's mean and standard deviation, as (channel, 1)."""
    signal = np.concatenate([trials.signal for trials in trial_sets])
    return signal.mean(axis=(0, 2))[:, None], signal.std(axis=(0, 2))[:, None]


def _widths(n_channels: int) -> list[int]:
    return [n_channels, *(max(width, n_channels) for width in WIDTHS)]


def _innermost_length(n_samples: int) -> int:
    return ceil(n_samples / 2 ** len(WIDTHS))
