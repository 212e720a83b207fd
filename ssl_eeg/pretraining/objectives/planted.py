"""Pretraining through the few-trial classifier, on effects planted in unlabelled EEG.

Each step is a batch of episodes, as in meta-learning (Vinyals et al. 2016):

1. Take some channels and a window of one subject's trials as background.
2. Plant a simulated class difference: an evoked response, a change of power or a steady rhythm.
3. Let a hypernetwork write a classifier from a few of those trials, the support set.
4. Score that classifier on the others, the query set.

Masked reconstruction is a second loss, which trains the encoder's tokens.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import cross_entropy, one_hot

from ssl_eeg.data.preprocessing.alignment import align, fit_whitener
from ssl_eeg.models.encoders.patch_conv import HyperConv
from ssl_eeg.models.features import SIGNAL_FEATURES
from ssl_eeg.models.features.base import SignalFeature
from ssl_eeg.pretraining.objective import Reconstruction
from ssl_eeg.pretraining.objectives import planted_effects
from ssl_eeg.pretraining.objectives.masked import Masked
from ssl_eeg.pretraining.objectives.planted_effects import Background

RATE = 100.0
MAX_CHANNELS = 48
N_DRAWS = 3  # samples of background in a step
MAX_EPISODES = 12  # for each of them, within `MAX_VALUES` of signal in all
MAX_VALUES = 1_200_000
N_QUERIES = 32
CROSS_ENTROPY_WEIGHT = 0.3  # beside the AUROC, which leaves the scale of the logits open


class PlantedTask(NamedTuple):
    plant: Callable[[Background, Tensor, SignalFeature], Tensor]
    share: float  # of the steps
    durations: tuple[float, float]  # seconds
    max_classes: int


TASKS = {
    "waveform": PlantedTask(planted_effects.evoked_responses, 0.6, (0.6, 1.3), 2),
    "band_power": PlantedTask(planted_effects.power_changes, 0.2, (0.7, 4.5), 3),
    "spectrum": PlantedTask(planted_effects.any_rhythms, 0.2, (0.7, 3.5), 5),
}


class Planted(Masked):
    Encoder = HyperConv
    # Gentle: at ten times this rate, one task's pool undid part of what the shipped weights knew.
    defaults: ClassVar[Mapping[str, Any]] = {"steps": 100, "learning_rate": 1e-4, "clip": 0.3}
    default_init = "builtin:base"
    single_subject_batches = True
    aligned_batches = False
    find_unused_parameters = True  # a step trains one of the hypernetworks

    RECONSTRUCTION_WEIGHT: ClassVar[float] = 0.1

    def forward(self, signal: Tensor, positions: Tensor, times: Tensor) -> Reconstruction:
        recorded = signal.cpu()
        aligned = torch.tensor(align(recorded.numpy()), device=signal.device)
        reconstruction = super().forward(aligned, positions, times)
        loss = self.episode_loss(recorded, positions.cpu(), signal.device)
        return reconstruction._replace(loss=loss + self.RECONSTRUCTION_WEIGHT * reconstruction.loss)

    def against_trivial(
        self, signal: Tensor, positions: Tensor, times: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The loss on planted responses, and that of guessing between their two classes."""
        loss = self.episode_loss(signal.cpu(), positions.cpu(), signal.device, "waveform")
        return loss, loss.new_tensor(0.5 + CROSS_ENTROPY_WEIGHT * math.log(2))

    @torch.compiler.disable  # every step has other shapes
    def episode_loss(
        self, signal: Tensor, positions: Tensor, device: torch.device, name: str = ""
    ) -> Tensor:
        """For the feature `name`, or for one drawn at random."""
        shares = torch.tensor([task.share for task in TASKS.values()])
        name = name or list(TASKS)[int(torch.multinomial(shares, 1))]
        # Covariances and z-scores need single precision.
        with torch.autocast("cpu", enabled=False), torch.autocast(device.type, enabled=False):
            feature, *tensors = make_episodes(name, signal, positions)
            support, support_labels, queries, query_labels = (part.to(device) for part in tensors)
            hypernetwork = self.encoder.hypernetworks[name]
            classifier = hypernetwork(feature, support, one_hot(support_labels).float())
            return few_shot_loss(classifier.logits(queries), query_labels)


class Episodes(NamedTuple):
    feature: SignalFeature
    support: Tensor  # (episode, trial, channel, axis)
    support_labels: Tensor  # (trial,) int64
    queries: Tensor  # (episode, trial, channel, axis)
    query_labels: Tensor


@torch.no_grad()
def make_episodes(name: str, signal: Tensor, positions: Tensor) -> Episodes:
    """For the feature `name`, from one subject's (trial, channel, sample) as it was recorded."""
    task = TASKS[name]
    n_classes = _integer(2, task.max_classes)
    n_support = 20 if _uniform(0, 1) < 0.5 else round(_log_uniform(4, 50))
    n_support = max(n_classes, min(n_support, len(signal) - N_QUERIES // n_classes))
    support_labels = torch.arange(n_support) % n_classes
    # Every class is planted in the same queries, which takes noise out of the gradient.
    queries = n_support + torch.arange(N_QUERIES // n_classes).repeat(n_classes)
    query_labels = torch.arange(n_classes).repeat_interleave(N_QUERIES // n_classes)

    duration = _log_uniform(*task.durations) if _uniform(0, 1) < 0.9 else _uniform(0.4, 4)
    trials = torch.cat([torch.arange(n_support), queries])
    background = _background(signal, positions, trials, n_support, round(duration * RATE))
    feature = SIGNAL_FEATURES[name](
        background.positions.double().numpy(), background.times.double().numpy()
    )
    noise = background.signal[:, :, :n_support]
    feature.fit(noise)
    planted = background.signal + task.plant(
        background, torch.cat([support_labels, query_labels]), feature
    )
    feature.fit(planted[:, :, :n_support], noise)
    values = feature(planted).flatten(0, 1)
    return Episodes(
        feature, values[:, :n_support], support_labels, values[:, n_support:], query_labels
    )


def _background(
    signal: Tensor, positions: Tensor, trials: Tensor, n_support: int, n_samples: int
) -> Background:
    """Random channels and windows of `signal`, filtered at random, aligned by the support set."""
    n_channels = min(len(positions), int(_log_uniform(1, MAX_CHANNELS)))
    channels = torch.randperm(len(positions))[:n_channels]
    # The subject's own response would lie at the wrong time once the windows are moved.
    signal = signal[:, channels] - signal[:, channels].median(dim=0).values * (len(signal) > 9)
    draws = torch.stack(
        [_windows(signal, int(trials.max()) + 1, n_samples) for _ in range(N_DRAWS)]
    )

    # Amplifiers and labs differ in their filters, and people in the slope of their spectrum.
    hertz = torch.fft.rfftfreq(2 * n_samples, 1 / RATE).clamp_min(0.1)
    low = (
        _uniform(4, 8)
        if n_samples > 1.5 * RATE and _uniform(0, 1) < 0.25
        else _uniform(0, 1.3) ** 2
    )
    high = _uniform(12, 50) if n_samples < 1.5 * RATE else _uniform(28, 60)
    gains = ((1 + (low / hertz) ** 4) * (1 + (hertz / high) ** 8)).rsqrt()
    gains = gains * hertz ** (0.25 * (2 * torch.rand(N_DRAWS, 1, 1, 1) - 1))
    reflected = torch.cat([draws, draws.flip(-1)], dim=-1)
    draws = torch.fft.irfft(torch.fft.rfft(reflected) * gains)[..., :n_samples]
    draws = draws - draws.mean(dim=-1, keepdim=True)

    whiteners = torch.stack(
        [torch.tensor(fit_whitener(draw[:n_support].numpy())) for draw in draws]
    )
    aligned = (whiteners.float()[:, None] @ draws)[:, None, trials]
    whiteners = (whiteners / whiteners.norm(dim=(1, 2), keepdim=True)).float()
    times = torch.arange(n_samples) / RATE - 0.1 * _integer(0, 2)
    n_episodes = max(1, min(MAX_EPISODES, MAX_VALUES // aligned.numel()))
    return Background(aligned, whiteners[:, None], positions[channels], times, n_episodes)


def _windows(signal: Tensor, count: int, n_samples: int) -> Tensor:
    """(count, channel, n_samples). Trials are joined where one is too short, and reused if few."""

    def shuffled() -> Tensor:
        return signal[torch.randperm(len(signal))[torch.arange(count) % len(signal)]]

    windows = shuffled()
    while windows.shape[-1] < n_samples:
        more = shuffled()
        windows = torch.cat([windows, more - more[..., :1] + windows[..., -1:]], dim=-1)
    start = _integer(0, windows.shape[-1] - n_samples)
    return windows[..., start : start + n_samples]


def few_shot_loss(logits: Tensor, labels: Tensor) -> Tensor:
    """From (episode, trial, class): one minus the binormal AUROC, plus some cross-entropy."""
    scores = logits - logits.mean(dim=2, keepdim=True)
    members = one_hot(labels).float()
    means, variances = [], []
    for side in (members, 1 - members):
        means.append((scores * side).sum(dim=1) / side.sum(dim=0))
        variances.append(
            ((scores - means[-1][:, None]).square() * side).sum(dim=1) / side.sum(dim=0)
        )
    auroc = torch.special.ndtr(
        (means[0] - means[1]) * (variances[0] + variances[1] + 1e-4).rsqrt()
    ).mean()
    entropy = cross_entropy(logits.mT, labels.expand(len(logits), -1))
    return 1 - auroc + CROSS_ENTROPY_WEIGHT * entropy


def _uniform(low: float, high: float) -> float:
    return low + (high - low) * float(torch.rand(()))


def _log_uniform(low: float, high: float) -> float:
    return math.exp(_uniform(math.log(low), math.log(high)))


def _integer(low: int, high: int) -> int:
    """Both ends included."""
    return int(torch.randint(low, high + 1, ()))
