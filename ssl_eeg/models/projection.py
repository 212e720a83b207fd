"""The components of a view in which classes are likeliest to differ by more than the noise."""

import numpy as np
import torch
from scipy.linalg import eigh
from torch import Tensor, nn

from ssl_eeg.models.features.base import Feature, KroneckerPrior

MAX_COMPONENTS = 400
MAX_ON_A_SIDE = 96


class Projection(nn.Module):
    """Scales each component by how far it is believed, so that one penalty on all weights fits."""

    space: Tensor  # (space's component, space)
    axis: Tensor  # (axis, axis's component)
    chosen: Tensor  # (component,) int64: places among the pairs of those two
    scale: Tensor  # (component,)

    def __init__(self, view: Feature) -> None:
        super().__init__()
        self.view = view
        n_space, n_axis = (min(side, MAX_ON_A_SIDE) for side in view.shape)
        self.size = min(n_space * n_axis, MAX_COMPONENTS)
        self.register_buffer("space", torch.zeros(n_space, view.shape[0]))
        self.register_buffer("axis", torch.zeros(view.shape[1], n_axis))
        self.register_buffer("chosen", torch.arange(self.size))
        self.register_buffer("scale", torch.zeros(self.size))

    def forward(self, signal: Tensor) -> Tensor:
        """(batch, channel, sample) to (batch, component), whose variances sum to about one."""
        components = self.space @ (self.view(signal) @ self.axis)
        return components.flatten(1).index_select(1, self.chosen) * self.scale

    def focus(self, belief: KroneckerPrior, noise: tuple[np.ndarray, np.ndarray]) -> None:
        """Set the components from the prior and the noise's covariance on each side."""
        prior = noise[0] if belief.space is None else belief.space
        space, space_ratio, space_noise = _best(prior, noise[0], self.view.SPACE_RIDGE)
        axis, axis_ratio, axis_noise = _best(belief.axis, noise[1], self.view.AXIS_RIDGE)
        ratios = np.outer(space_ratio, axis_ratio).ravel()
        chosen = np.argsort(-ratios, kind="stable")[: self.size]
        # Each side's covariance carries the whole variance of an entry, so one is divided out.
        variances = np.outer(space_noise, axis_noise).ravel() / _mean_variance(noise[0])
        scale = np.sqrt(ratios[chosen] / (ratios[chosen] @ variances[chosen] + 1e-30))
        values = {"space": space.T, "axis": axis, "chosen": chosen, "scale": scale}
        for name, value in values.items():
            self.get_buffer(name).copy_(torch.tensor(value.copy()))


def _best(prior: np.ndarray, noise: np.ndarray, ridge: float) -> tuple[np.ndarray, ...]:
    """Filters (side, component), each with its ratio of prior to noise, and its noise."""
    steadied = noise / _mean_variance(noise) + ridge * np.eye(len(noise))
    ratios, filters = eigh(prior, steadied)
    ratios, filters = ratios[::-1][:MAX_ON_A_SIDE], filters[:, ::-1][:, :MAX_ON_A_SIDE]
    return filters, ratios.clip(0), np.sum(filters * (noise @ filters), axis=0)


def _mean_variance(covariance: np.ndarray) -> float:
    return float(np.trace(covariance)) / len(covariance) + 1e-12
