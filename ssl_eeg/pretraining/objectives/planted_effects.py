"""Simulated class differences, to be planted in real EEG: the prior that pretraining learns.

Each function takes the background of some episodes and the class of each trial, and returns the
signal to add. The effects are as weak as real ones, often diffuse, and only loosely tied to the
mean response: a hypernetwork trained on strong, compact ones throws real effects away.

Shapes: `draw` counts independent samples of background, `episode` the effects planted in each.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import normalize

from ssl_eeg.models.features.base import SignalFeature

N_COMPONENTS = 5
SENSORY_LATENCIES = (0.1, 0.15, 0.21, 0.33, 0.5)  # seconds
LATENCY = 0.32  # seconds: the median at which classes differ
# The median norm of a class difference on one whitened channel, in deviations of the noise. The
# hand-made prior then reaches an AUROC of about 0.66 from 20 trials, as it does on real tasks.
EFFECT_SIZE = 1.05
CHANNEL_EXPONENT = 0.38  # of the number of channels, by which that norm grows
POWER_CHANGE = 0.35  # in log amplitude, in a trial of three seconds or more
FLICKER_SNR = 0.7  # power over that of the noise in its bin, in a trial of two seconds


@dataclass(frozen=True)
class Background:
    signal: Tensor  # (draw, 1, trial, channel, sample), aligned
    whitener: Tensor  # (draw, 1, channel, channel): what aligned it
    positions: Tensor  # (channel, 3)
    times: Tensor  # (sample,) seconds
    n_episodes: int

    @property
    def batch(self) -> tuple[int, int]:
        return len(self.signal), self.n_episodes

    @property
    def duration(self) -> float:
        return float(self.times[1] - self.times[0]) * len(self.times)

    def uniform(self, low: float, high: float, *shape: int) -> Tensor:
        """(draw, episode, *shape)."""
        return low + (high - low) * torch.rand(*self.batch, *shape)

    def normal(self, *shape: int) -> Tensor:
        return torch.randn(*self.batch, *shape)

    def lognormal(self, deviation: float, *shape: int) -> Tensor:
        return torch.exp(deviation * self.normal(*shape))

    def bernoulli(self, probability: float, *shape: int) -> Tensor:
        return (self.uniform(0, 1, *shape) < probability).float()

    def mixing(self) -> Tensor:
        """(draw, episode, channel, channel) that spreads sources much as the background's are."""
        gains, vectors = torch.linalg.eigh(self.whitener)
        return vectors * gains[..., None, :] ** (-2 * self.uniform(0.4, 0.9, 1, 1)) @ vectors.mT

    def patches(self, count: int) -> tuple[Tensor, Tensor]:
        """(draw, episode, count, channel): smooth patches on the scalp, and their mirror images."""
        centres = self.positions[torch.randint(len(self.positions), (*self.batch, count))]
        centres = normalize(centres + 0.3 * self.normal(count, 3), dim=-1)
        concentration = self.uniform(1, 6, count, 1)
        patch, mirrored = (
            torch.exp(concentration * (centres * torch.tensor([side, 1, 1]) @ self.positions.T - 1))
            for side in (1, -1)
        )
        return patch, mirrored

    def topographies(self, patches: Tensor, mixing: Tensor) -> Tensor:
        """`patches` with random patterns added, at unit norm. They are not yet aligned."""
        random = normalize(torch.randn_like(patches) @ mixing, dim=-1)
        return normalize(normalize(patches, dim=-1) + self.uniform(0, 1.5, 1, 1) * random, dim=-1)


def evoked_responses(background: Background, labels: Tensor, feature: SignalFeature) -> Tensor:
    """(draw, episode, trial, channel, sample) for (trial,) labels of 0 or 1.

    `feature` has been fitted on the background, and sets the scale.
    """
    b, times, n = background, background.times, N_COMPONENTS
    n_channels, mixing = len(b.positions), b.mixing()

    def components(latencies: Tensor) -> Tensor:
        """(draw, episode, component, channel, sample): the later a wave, the wider."""
        widths = latencies.abs().clamp(0.12, 0.9) * b.uniform(0.08, 0.36, n, 1)
        lags = (times - latencies) / widths
        phases = 2 * b.uniform(0, 1, n, 1) ** 2 * lags + 0.7 * b.normal(n, 1)
        # Most responses are about symmetric; a few, such as the N2pc, change sign across the head.
        symmetry = (2 * b.bernoulli(0.85, 1, 1) - 1) * b.bernoulli(0.8, 1, 1)
        patch, mirrored = b.patches(n)
        maps = b.topographies(patch + symmetry * b.uniform(0.6, 1, n, 1) * mirrored, mixing)
        maps = normalize(maps + b.uniform(0, 1.5, 1, 1) * maps[:, :, :1], dim=-1)
        return maps[..., None] * (torch.exp(-0.5 * lags**2) * torch.cos(phases))[..., None, :]

    def diffuse(smoothness: Tensor) -> Tensor:
        """(draw, episode, channel, sample): a Gaussian process on every channel."""
        knots = times[::2, None]
        kernel = normalize(torch.exp(-0.5 * ((knots - times) / smoothness) ** 2), dim=-2)
        return mixing @ b.normal(n_channels, len(knots)) @ kernel

    # The classes differ in a few waves around one latency, in a slow wave after it, and in
    # detail that belongs to the subject. Some tasks are locked to a response, not a stimulus.
    latency = LATENCY * b.lognormal(0.35, 1, 1)
    latencies = (latency * b.lognormal(0.3, n, 1)).clamp(0.08, 0.9)
    anywhere = b.uniform(float(times[0]), float(times[-1]), 1, 1) + 0.06 * b.normal(n, 1)
    cognitive = components(torch.where(b.bernoulli(0.04, 1, 1) > 0, anywhere, latencies))
    sensory = components(torch.tensor(SENSORY_LATENCIES)[:, None] * b.lognormal(0.2, n, 1))
    sizes = b.normal(n, 1, 1) * b.bernoulli(0.45, n, 1, 1)
    sizes[:, :, 0] = b.normal(1, 1).sign()
    onset = torch.sigmoid((times - latency * b.uniform(0.7, 1.3, 1, 1)) / 0.04)
    around = torch.exp(-0.5 * ((times.clamp_min(0.01) / latency).log() / 0.45) ** 2)
    slow = _unit(diffuse(b.uniform(0.04, 0.14, 1, 1)) * onset) * b.uniform(0, 1.3, 1, 1) ** 2
    detail = _unit(diffuse(b.uniform(0.012, 0.04, 1, 1)) * around) * b.uniform(0, 0.9, 1, 1)
    difference = _unit((sizes * cognitive).sum(dim=2)) + slow + detail
    # In others, above all in children, they differ in one late, broad wave.
    lags = (times - b.uniform(0.35, 0.75, 1, 1)) / b.uniform(0.08, 0.22, 1, 1)
    late = _unit(b.topographies(torch.add(*b.patches(1)), mixing).mT * torch.exp(-0.5 * lags**2))
    late = late + b.uniform(0, 0.7, 1, 1) * (_unit(difference) + _unit(slow))
    difference = torch.where(b.bernoulli(0.3, 1, 1) > 0, late, difference)

    # In some tasks, such as faces against cars, the early sensory waves change in size and latency.
    early = sensory[:, :, :3]
    early = b.normal(3, 1, 1) * early + 2 * b.normal(3, 1, 1) * torch.gradient(early, dim=-1)[0]
    early = _unit(early.sum(dim=2)) + b.uniform(0, 0.6, 1, 1) * _unit(difference)
    difference = torch.where(b.bernoulli(0.15, 1, 1) > 0, early, difference)
    # The response that both classes share is mostly sensory, and says little about the difference.
    shared = 0.25 * (sizes * b.uniform(-2, 2, n, 1, 1) + b.normal(n, 1, 1)) * cognitive
    common = (shared + b.normal(n, 1, 1) * sensory).sum(dim=2)

    waves = torch.cat([difference[:, :, None], common[:, :, None], cognitive, sensory], dim=2)
    waves = b.whitener[:, :, None] @ waves
    noise = feature.whitened(b.signal).square().mean(dim=(3, 4, 5)).median(dim=2).values.sqrt()
    norms = feature.whitened(waves).square().sum(dim=(3, 4, 5)).sqrt()
    # A wave that lies outside the window stays weak.
    norms = norms.maximum(0.1 * norms.amax(dim=2, keepdim=True)) + 1e-12
    waves = (
        waves
        * (EFFECT_SIZE * n_channels**CHANNEL_EXPONENT * noise[..., None] / norms)[..., None, None]
    )

    # Every wave also varies from trial to trial, whatever the class.
    response = 1.7 * b.lognormal(0.6, 1)
    jitter = b.uniform(0, 0.3, 1, 1) * response[..., None]
    amplitudes = jitter * b.normal(len(labels), waves.shape[2])
    brevity = min(1.0, 1.5 / b.duration)  # long windows are mostly cut for rhythms
    amplitudes[..., 0] += brevity * b.lognormal(0.4, 1) * (labels - 0.5)
    amplitudes[..., 1] += response
    return (amplitudes @ waves.flatten(3)).unflatten(3, waves.shape[3:])


def power_changes(background: Background, labels: Tensor, feature: SignalFeature) -> Tensor:
    """Event-related (de)synchronisation: the background's own rhythms grow or shrink by class."""
    b, n_classes, n_samples = background, int(labels.max()) + 1, len(background.times)
    # Two sources, in either hemisphere, each with a rhythm and its first harmonic.
    maps = b.topographies(torch.cat(b.patches(1), dim=2), b.mixing())
    maps = normalize(maps @ b.whitener, dim=-1)
    alpha = 10.5 + 1.5 * b.normal(1, 1)
    lower = torch.where(b.bernoulli(0.8, 1, 1) > 0, alpha, b.uniform(4, 32, 1, 1))
    centres = torch.cat([lower, 2 * alpha + 2 * b.normal(1, 1)], dim=2)
    hertz = torch.fft.rfftfreq(n_samples, b.duration / n_samples)
    bands = torch.exp(-0.5 * ((hertz - centres) / (centres * b.uniform(0.07, 0.22, 2, 1))) ** 2)
    spectra = torch.fft.rfft(maps[:, :, None] @ b.signal)
    sources = torch.fft.irfft(spectra[..., None, :] * bands[:, :, None, None], n_samples)

    # The change of log amplitude: (draw, episode, class, source, band).
    by_class = b.normal(n_classes, 1, 1)
    opposed = by_class * torch.tensor([[1.0], [-1.0]]) * b.bernoulli(0.6, 1, 1, 1)
    changes = opposed + 0.5 * b.normal(n_classes, 2, 1) + 0.25 * b.normal(n_classes, 2, 2)
    changes = changes * b.uniform(0, 1, 1, 1, 2) * torch.tensor([1.0, 0.7])
    strength = POWER_CHANGE * b.lognormal(0.5, 1, 1, 1) * min(1.0, b.duration / 3) ** 1.5
    progress = torch.linspace(0, 1, n_samples)
    course = torch.sigmoid((progress - b.uniform(-0.1, 0.3, 1)) / 0.05)
    course = course * torch.sigmoid((b.uniform(0.45, 1.3, 1) - progress) / 0.1)
    log_gains = (strength * changes)[:, :, labels, ..., None] * course[:, :, None, None, None]
    # A reactive rhythm tends to be a peak of the spectrum, and arousal moves all of them.
    resting = b.uniform(0, 0.6, 1, 1, 2, 1) + 0.12 * b.normal(len(labels), 1, 1, 1)
    added = (torch.expm1(log_gains + resting) * sources).sum(dim=-2)
    return maps[:, :, None].mT @ added


def steady_rhythms(background: Background, labels: Tensor, feature: SignalFeature) -> Tensor:
    """Steady-state responses: each class flickers at its own frequency, or one of them rests."""
    b, n_classes, n_samples = background, int(labels.max()) + 1, len(background.times)
    hertz = 6 * 5.5 ** b.uniform(0, 1, n_classes, 1)
    hertz = torch.where(b.bernoulli(0.5, 1, 1) > 0, hertz.round(), hertz) * torch.tensor([1, 2])
    # The signal-to-noise ratio at each class's fundamental and harmonic.
    present = b.bernoulli(0.75 * min(1.0, b.duration / 2) ** 2, 1, 1)
    ratios = FLICKER_SNR * (1 + len(b.positions) ** 0.8) * b.duration / 2 * b.lognormal(0.8, 1, 1)
    ratios = present * ratios * b.lognormal(0.5, n_classes, 2) * (hertz < 46)
    ratios[..., 1] *= b.uniform(0, 0.8, 1) ** 2
    ratios[:, :, 0] *= b.bernoulli(0.7, 1)

    bins = torch.fft.rfftfreq(n_samples, b.duration / n_samples)
    power = torch.fft.rfft(b.signal, norm="ortho").abs().square().mean(3).median(2).values
    near = torch.softmax(-0.5 * (hertz[..., None] - bins) ** 2, dim=-1)
    amplitudes = (4 * ratios * (near * power[:, :, None, None]).sum(dim=-1) / n_samples).sqrt()
    amplitudes = amplitudes[:, :, labels] * b.lognormal(0.35, len(labels), 1)
    angles = (
        2 * math.pi * (hertz[:, :, labels, :, None] * b.times + b.uniform(0, 1, len(labels), 2, 1))
    )
    waves = amplitudes[..., None] * torch.cos(angles)

    maps = b.topographies(torch.add(*b.patches(1 + 2 * n_classes)), b.mixing())
    maps = normalize(maps @ b.whitener, dim=-1)
    maps = normalize(maps[:, :, :1] + 0.6 * maps[:, :, 1:], dim=-1).unflatten(2, (n_classes, 2))
    return maps[:, :, labels].mT @ waves


def any_rhythms(background: Background, labels: Tensor, feature: SignalFeature) -> Tensor:
    """Steady rhythms or none, changes of band power or none, and a broad change of level.

    The spectrum sees all three. Trained on flicker alone, it would take the others for noise to
    subtract, and so read a resting class's lower muscle tone with the wrong sign.
    """
    b, n_classes, n_samples = background, int(labels.max()) + 1, len(background.times)
    hertz = torch.fft.rfftfreq(n_samples, b.duration / n_samples)
    knots = torch.exp(-0.5 * ((hertz - torch.tensor([[3.0], [10], [20], [30], [42]])) / 7) ** 2)
    by_class = b.uniform(0, 0.2, 1, 1) * b.normal(n_classes, len(knots))
    log_gains = (by_class[:, :, labels] + 0.06 * b.normal(len(labels), len(knots))) @ knots
    level = torch.fft.irfft(torch.fft.rfft(b.signal) * log_gains.expm1()[..., None, :], n_samples)
    power = b.bernoulli(0.3, 1, 1, 1) * power_changes(b, labels, feature)
    return steady_rhythms(b, labels, feature) + power + level


def _unit(waves: Tensor) -> Tensor:
    return waves / (waves.norm(dim=(-2, -1), keepdim=True) + 1e-9)
