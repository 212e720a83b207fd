"""A network that reads a few labelled trials, and writes the weights of their linear classifier.

It is a hypernetwork (Ha et al. 2017) over summary statistics, so it takes any number of classes,
trials and channels. Its weights are always a filtered copy of the class difference: the network
only chooses how much of each filter to keep, at each time or frequency. As the Bayes-optimal
classifier would, it keeps what is unlikely to be noise and resembles the effects it was trained on.
"""

import math
from typing import NamedTuple

import torch
from einops import rearrange
from torch import Tensor, nn
from torch.nn.functional import gelu, normalize, pad

from ssl_eeg.models.features.base import N_COORDINATES, SignalFeature

NEIGHBOUR_CONCENTRATION = 4.0  # of the von Mises-Fisher kernel between electrodes
# The variance of a class difference over that of one trial. Pretraining goes down to this, which
# is 25 trials of each class, and more trials are treated as that many.
MIN_VARIANCE = 0.08
MAX_LOGIT_SD = 4.0  # over the labelled trials: however clear they are, later ones may drift
N_SPATIAL_FILTERS, N_INPUTS, N_CONTEXT = 4, 10, 4


class LinearClassifier(NamedTuple):
    weights: Tensor  # (episode, class, channel, axis)
    bias: Tensor  # (episode, class)

    def logits(self, values: Tensor) -> Tensor:
        """(episode, trial, channel, axis) to (episode, trial, class)."""
        return values.flatten(2) @ self.weights.flatten(2).mT + self.bias[:, None]


class Hypernetwork(nn.Module):
    """For one feature. It starts at zero, so that an untrained one changes no decision."""

    def __init__(self, n_filters: int, width: int) -> None:
        super().__init__()
        self.embed = nn.Linear(N_INPUTS * n_filters + N_COORDINATES + N_CONTEXT, width)
        self.blocks = nn.Sequential(LocationBlock(width, 1), LocationBlock(width, 3))
        self.gates = nn.Linear(width, N_SPATIAL_FILTERS * n_filters)
        self.embed_again = nn.Linear(2 * n_filters, width)
        self.block_again = LocationBlock(width, 2)
        self.gates_again = nn.Linear(width, (N_SPATIAL_FILTERS + 2) * n_filters)
        for parameter in (*self.gates.parameters(), *self.gates_again.parameters()):
            nn.init.zeros_(parameter)

    @property
    def is_trained(self) -> bool:
        return bool(self.gates.weight.any())

    def forward(self, feature: SignalFeature, values: Tensor, labels: Tensor) -> LinearClassifier:
        """`values` is (episode, trial, channel, axis) from `feature`, `labels` one-hot."""
        counts, n_classes = labels.sum(dim=0), labels.shape[1]
        # Each class is contrasted with the mean of the other classes' means.
        others = (1 - torch.eye(n_classes, device=labels.device)) / (n_classes - 1)
        means = torch.einsum("tk,etca->ekca", labels / counts, values)
        rest = torch.einsum("kj,ejca->ekca", others, means)
        variances = (1 / counts + others.square() @ (1 / counts)).clamp_min(MIN_VARIANCE)
        if n_classes == 2 and not feature.IS_POWER:  # one contrast mirrors the other
            first = self._weights(feature, values, (means - rest)[:, :1], variances[:1])
            weights = torch.cat([first, -first], dim=1)
        else:
            weights = self._weights(feature, values, means - rest, variances)
        weights = weights * (n_classes - 1) / n_classes
        variance = (values.flatten(2) @ weights.flatten(2).mT).var(dim=1).mean(dim=1)
        weights = weights * (1 + variance / MAX_LOGIT_SD**2).rsqrt()[:, None, None, None]
        return LinearClassifier(weights, -(weights * (means + rest) / 2).sum(dim=(2, 3)))

    def _weights(
        self, feature: SignalFeature, values: Tensor, differences: Tensor, variances: Tensor
    ) -> Tensor:
        """(episode, contrast, channel, axis), for `differences` of that shape."""
        n_episodes, n_contrasts, n_channels, _ = differences.shape
        atoms, coordinates, trend = (values.new_tensor(part) for part in feature.dictionary())
        atoms = atoms / (atoms.norm(dim=0).amax(dim=0) + 1e-12)
        _, n_locations, n_filters = atoms.shape
        atoms = atoms.flatten(1)

        def repeated(by_episode: Tensor) -> Tensor:
            return by_episode.repeat_interleave(n_contrasts, dim=0)

        def by_location(by_channel: Tensor) -> Tensor:
            """The mean over channels: (batch, channel, atom) to (batch, location, filter)."""
            return by_channel.mean(dim=1).view(-1, n_locations, n_filters)

        # The noise in each filter, and the differences and the mean response as z-scores.
        mean = values.mean(dim=1)
        residuals = (values - mean[:, None]).flatten(1, 2)
        covariance = residuals.mT @ residuals / ((values.shape[1] - 1) * n_channels)
        local_noise = repeated((covariance @ atoms * atoms).sum(dim=1)) + 1e-6
        local_noise = local_noise.view(-1, n_locations, n_filters)
        # A band that was filtered out of the recording must not look free of noise.
        local_noise = local_noise + 0.01 * local_noise.mean(dim=(1, 2), keepdim=True)
        noise = local_noise.mean(dim=1, keepdim=True).expand_as(local_noise)
        variance = variances.repeat(n_episodes)[:, None, None]
        to_z = (noise * variance).rsqrt().flatten(1)[:, None]
        difference = differences.flatten(0, 1) @ atoms * to_z
        response = 2 * repeated((mean - mean @ trend) @ atoms) * to_z

        # Channels share what they show: with neighbours, across the midline, and with those
        # whose mean response is alike.
        positions = values.new_tensor(feature.positions)
        mirrored = positions * positions.new_tensor([-1, 1, 1])
        spatial = [
            _scalp_kernel(positions, positions),
            _scalp_kernel(mirrored, positions),
            _similarity(response.unflatten(2, (-1, n_filters))[..., 1]),
        ]
        filtered = [difference, *(matrix @ difference for matrix in spatial)]

        energy, response_energy = by_location(difference.square()), by_location(response.square())
        agreement = by_location(difference * response)
        root = math.sqrt(n_channels)
        inputs = [
            torch.asinh((energy - 1) * root / 2),
            *(by_location(part.square()).log1p() for part in filtered[1:]),
            response_energy.log1p(),
            (n_channels * agreement.square() / (response_energy + 1)).log1p(),
            noise.log(),
            (local_noise / noise).clamp_min(0.1).log(),
            feature.IS_POWER * torch.asinh(by_location(difference) * root),
            feature.IS_POWER * torch.asinh(by_location(response) * root),
            coordinates.expand(len(energy), -1, -1),
            (variance.log() + 1.6).expand(-1, n_locations, 1),
            values.new_tensor(
                [math.log(root), n_channels == 1, math.log(min(feature.duration, 4.0))]
            ).expand(len(energy), n_locations, -1),
        ]
        unit = 0.2 * (variance / (1 + 10 * variance) / noise / root).sqrt()

        def gated(gates: Tensor, parts: list[Tensor]) -> Tensor:
            gates = gates.unflatten(-1, (len(parts), n_filters)) * unit[:, :, None]
            gates = rearrange(gates, "batch at part filter -> part batch 1 (at filter)")
            return sum(gate * part for gate, part in zip(gates, parts, strict=True)) @ atoms.T

        hidden = self.blocks(self.embed(torch.cat(inputs, dim=-1)))
        weights = gated(self.gates(hidden), filtered)

        # A second pass knows the topography of the first one's weights.
        by_topography = _similarity(weights) @ difference
        share = agreement / (response_energy + 1)
        inputs = [
            by_location(by_topography.square()).log1p(),
            torch.asinh(5 * by_location(weights @ atoms * difference)),
        ]
        hidden = self.block_again(hidden + self.embed_again(torch.cat(inputs, dim=-1)))
        filtered += [by_topography, response * share.flatten(1)[:, None]]
        weights = weights + gated(self.gates_again(hidden), filtered)
        return weights.unflatten(0, (n_episodes, n_contrasts))


class LocationBlock(nn.Module):
    """A residual convolution over three locations, plus what it finds over all of them."""

    def __init__(self, width: int, dilation: int) -> None:
        super().__init__()
        self.dilation = dilation
        self.norm = nn.LayerNorm(width)
        self.convolution = nn.Linear(3 * width, width)
        self.local = nn.Linear(width, width)
        self.pooled = nn.Linear(2 * width, width)

    def forward(self, hidden: Tensor) -> Tensor:
        """(batch, location, width) to the same."""
        normed, reach = self.norm(hidden), self.dilation
        padded = pad(normed, (0, 0, reach, reach))
        taps = torch.cat([padded[:, : -2 * reach], normed, padded[:, 2 * reach :]], dim=-1)
        found = gelu(self.convolution(taps))
        summary = torch.cat([found.mean(dim=1), found.amax(dim=1)], dim=-1)
        return hidden + self.local(found) + self.pooled(summary)[:, None]


def _scalp_kernel(positions: Tensor, others: Tensor) -> Tensor:
    """(channel, channel) that averages nearby channels, and keeps the variance of white noise."""
    return normalize(torch.exp(NEIGHBOUR_CONCENTRATION * (positions @ others.T - 1)), dim=1)


def _similarity(patterns: Tensor) -> Tensor:
    """(batch, channel, channel): the Gram matrix of (batch, channel, any), at a fixed norm."""
    gram = patterns @ patterns.mT
    return gram * (gram.square().sum(dim=(1, 2), keepdim=True) / gram.shape[1] + 1e-12).rsqrt()
