"""A whole model: features, their projections, one linear layer, and optionally a token head."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from itertools import pairwise
from typing import Any, cast

import numpy as np
import torch
from scipy.linalg import eigh
from torch import Tensor, nn
from torch.nn.functional import avg_pool1d, gelu

from ssl_eeg.models.encoder import Encoder
from ssl_eeg.models.features.base import Feature, KroneckerPrior
from ssl_eeg.models.features.cross_spectra import CrossSpectra

MAX_COMPONENTS = 400
MAX_FILTERS = 96  # along either side of a feature
DROPOUT = 0.5


class Projection(nn.Module):
    """The components of a feature with the highest ratio of prior variance to noise variance.

    Each is scaled by the root of that ratio, so that one penalty on all weights is the prior.
    """

    space: Tensor  # (spatial filter, space)
    axis: Tensor  # (axis, axis filter)
    chosen: Tensor  # (component,) int64: indices into the pairs of those filters
    scale: Tensor  # (component,)
    # (space × axis, class): weights on the feature itself, which a hypernetwork writes.
    dense_weight: Tensor | None
    relevance: Tensor | None  # (): the prior's, where there are such weights

    def __init__(self, feature: Feature) -> None:
        super().__init__()
        self.feature = feature
        n_space, n_axis = (min(side, MAX_FILTERS) for side in feature.shape)
        self.size = min(n_space * n_axis, MAX_COMPONENTS)
        self.register_buffer("space", torch.zeros(n_space, feature.shape[0]))
        self.register_buffer("axis", torch.zeros(feature.shape[1], n_axis))
        self.register_buffer("chosen", torch.arange(self.size))
        self.register_buffer("scale", torch.zeros(self.size))
        self.register_buffer("dense_weight", None)
        self.register_buffer("relevance", None)

    def forward(self, values: Tensor) -> Tensor:
        """(trial, space, axis) to (trial, component), whose variances sum to about one."""
        components = self.space @ (values @ self.axis)
        return components.flatten(1).index_select(1, self.chosen) * self.scale

    def fit(self, prior: KroneckerPrior, noise: tuple[np.ndarray, np.ndarray]) -> None:
        """Set the components from the prior and the noise covariance along each side."""
        space_prior = noise[0] if prior.space is None else prior.space
        space, space_ratio, space_noise = _filters(space_prior, noise[0], self.feature.SPACE_RIDGE)
        axis, axis_ratio, axis_noise = _filters(prior.axis, noise[1], self.feature.AXIS_RIDGE)
        ratios = np.outer(space_ratio, axis_ratio).ravel()
        chosen = np.argsort(-ratios, kind="stable")[: self.size]
        # Each side's covariance carries the whole variance of an entry, so one is divided out.
        variances = np.outer(space_noise, axis_noise).ravel() / _mean_variance(noise[0])
        scale = np.sqrt(ratios[chosen] / (ratios[chosen] @ variances[chosen] + 1e-30))
        values = {"space": space.T, "axis": axis, "chosen": chosen, "scale": scale}
        for name, value in values.items():
            self.get_buffer(name).copy_(torch.tensor(value.copy()))
        if self.relevance is not None:
            self.relevance.fill_(prior.relevance)


def _filters(prior: np.ndarray, noise: np.ndarray, ridge: float) -> tuple[np.ndarray, ...]:
    """Generalised eigenvectors (side, filter), their ratios of prior to noise, and their noise."""
    regularised = noise / _mean_variance(noise) + ridge * np.eye(len(noise))
    ratios, filters = eigh(prior, regularised)
    ratios, filters = ratios[::-1][:MAX_FILTERS], filters[:, ::-1][:, :MAX_FILTERS]
    return filters, ratios.clip(0), np.sum(filters * (noise @ filters), axis=0)


def _mean_variance(covariance: np.ndarray) -> float:
    return float(np.trace(covariance)) / len(covariance) + 1e-12


class TokenHead(nn.Module):
    """Linear, or with `hidden` layers an MLP, over all the tokens in their order."""

    def __init__(self, shape: tuple[int, int], hidden: Sequence[int], n_classes: int) -> None:
        super().__init__()
        width, n_tokens = shape
        self.pool = min(2, n_tokens)
        layers: list[nn.Module] = [nn.Dropout(DROPOUT)]
        for size, next_size in pairwise([width * (n_tokens // self.pool), *hidden]):
            layers += [nn.Linear(size, next_size), nn.ReLU()]
        last = nn.Linear(hidden[-1] if hidden else width * (n_tokens // self.pool), n_classes)
        nn.init.zeros_(last.weight)
        nn.init.zeros_(last.bias)
        self.layers = nn.Sequential(*layers, last)

    def forward(self, tokens: Tensor) -> Tensor:
        """(trial, width, token) to (trial, class)."""
        return self.layers(avg_pool1d(gelu(tokens), self.pool).flatten(1))


class ClassifierNetwork(nn.Module):
    """From aligned trials to logits for equally common classes, or to a number's z-score."""

    weight: Tensor  # (component, class)
    bias: Tensor  # (class,)
    token_share: Tensor  # (): the token head's weight in the sum
    update_variance: Tensor  # (component,): how far a new subject's weights are expected to differ

    def __init__(
        self,
        encoder: Encoder,
        features: Mapping[str, Feature],
        linear: Sequence[str],
        hidden: Sequence[int] | None,
        n_classes: int,
        cross_spectra: CrossSpectra | None = None,
    ) -> None:
        """`linear` names the features of the linear layer. A `hidden` of None: no token head."""
        super().__init__()
        self.encoder, self.tokens = encoder, features["tokens"]
        projections = {name: Projection(features[name]) for name in linear}
        for name in projections.keys() & encoder.hypernetworks.keys():
            n_space, n_axis = features[name].shape
            projections[name].dense_weight = torch.zeros(n_space * n_axis, n_classes)
            projections[name].relevance = torch.zeros(())
        self.projections = cast("dict[str, Projection]", nn.ModuleDict(projections))
        self.sizes = [projection.size for projection in projections.values()]
        self.cross_spectra = cross_spectra
        self.sizes += cross_spectra.sizes if cross_spectra else []
        self.token_head = (
            None if hidden is None else TokenHead(self.tokens.shape, hidden, n_classes)
        )
        self.members: Any = nn.ModuleList()
        self.register_buffer("weight", torch.zeros(sum(self.sizes), n_classes))
        self.register_buffer("bias", torch.zeros(n_classes))
        self.register_buffer("token_share", torch.zeros(()))
        self.register_buffer("update_variance", torch.zeros(sum(self.sizes)))

    def components(self, signal: Tensor) -> Tensor:
        """(trial, channel, sample) to (trial, component)."""
        parts = [projection(projection.feature(signal)) for projection in self.projections.values()]
        if self.cross_spectra is not None:
            parts.append(self.cross_spectra(signal))
        return torch.cat(parts, dim=1)

    def forward(self, signal: Tensor) -> Tensor:
        """(trial, channel, sample) to (trial, class)."""
        logits, components = self.bias, []
        for projection in self.projections.values():
            values = projection.feature(signal)
            components.append(projection(values))
            if projection.dense_weight is not None:
                logits = logits + values.flatten(1) @ projection.dense_weight
        if self.cross_spectra is not None:
            components.append(self.cross_spectra(signal))
        logits = logits + torch.cat(components, dim=1) @ self.weight
        if self.token_head is None:
            return logits
        scores = [network(signal) for network in self.token_networks()]
        return logits + self.token_share * torch.stack(scores).mean(dim=0)

    def token_networks(self) -> list[nn.Sequential]:
        """Each maps (trial, channel, sample) to (trial, class). The first has `self.encoder`."""
        assert self.token_head is not None
        pairs = [(self.tokens, self.token_head), *((m["tokens"], m["head"]) for m in self.members)]
        return [nn.Sequential(*pair) for pair in pairs]

    def add_members(self, count: int) -> None:
        """Copy the encoder and the token head, for an ensemble whose logits are averaged."""
        for _ in range(count):
            assert self.token_head is not None
            encoder = self.encoder.token_copy()
            tokens, head = deepcopy((self.tokens, self.token_head), {id(self.encoder): encoder})
            self.members.append(nn.ModuleDict({"encoder": encoder, "tokens": tokens, "head": head}))
