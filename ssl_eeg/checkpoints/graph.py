"""One step of prediction as one torch graph: regridding, the input policy, the head, the past.

It restates `Head.predict` in operators that ONNX has. Every export is checked against the original.
"""

import math

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from ssl_eeg.checkpoints.checkpoint import Checkpoint
from ssl_eeg.data.montage.interpolation import cap_matrix, on_grid
from ssl_eeg.data.preprocessing import alignment
from ssl_eeg.data.trials import Layout
from ssl_eeg.models.features.base import inverse_root
from ssl_eeg.models.regridding import Regridding

STATE = ("covariance", "weight", "powers")


def regridding(source: Layout, target: Layout, rows: tuple[int, ...]) -> Regridding:
    """`to_layout` as a module, for input that holds `source`'s channels at `rows`."""
    impulses = np.eye(source.n_samples, dtype=np.float32)[None]
    samples = on_grid(impulses, source, target.rate, target.tmin, target.n_samples)[0]
    return Regridding(rows, cap_matrix(source, target), samples)


def window_step(model: Checkpoint) -> float:
    """The seconds from one call of the graph to the next: the step of the windows."""
    assert model.manifest.head is not None
    layout = model.manifest.head.layout
    return model.manifest.data.step or layout.n_samples / layout.rate


class PredictionStep(nn.Module):
    """From a trial and the state so far to the prediction and the next state. It starts at zero."""

    start: Tensor  # (channel, channel): a personal model's own alignment
    identity: Tensor
    places: Tensor  # (power,): 0, 1, 2 and so on
    log_shares: Tensor  # (class,)

    def __init__(self, model: Checkpoint, source: Layout, rows: tuple[int, ...]) -> None:
        super().__init__()
        assert model.head is not None
        head = model.head.config
        self.regridding, self.head = regridding(source, head.layout, rows), model.head
        start, n = model.head.first_state().alignment, len(head.layout.channels)
        self.start_weight, self.policy, self.target = start.weight, head.input_policy, head.target
        self.kept = 0.5 ** (window_step(model) / head.half_life) if head.half_life else 0.0
        self.register_buffer("start", torch.tensor(start.covariance))
        self.register_buffer("identity", torch.eye(n, dtype=torch.float64))
        self.register_buffer("places", torch.arange(alignment.POWER_HISTORY, dtype=torch.float64))
        self.register_buffer("log_shares", torch.tensor(head.class_shares).log())
        # Shrinkage keeps each eigenvalue above SHRINKAGE / n of the trace.
        self.iterations = math.ceil(math.log(n / alignment.SHRINKAGE, 2.25)) + 5

    def first_state(self) -> tuple[Tensor, Tensor, Tensor]:
        zeros = self.start.new_zeros
        n_outputs = self.head.config.n_outputs if self.kept else 0
        return zeros(self.start.shape), zeros(1), zeros(max(alignment.POWER_HISTORY, n_outputs))

    def forward(
        self, trial: Tensor, covariance: Tensor, weight: Tensor, powers: Tensor
    ) -> tuple[Tensor, ...]:
        """`trial` is (channel, sample) float32. The state is float64; a power of 0 means none."""
        signal = self.regridding(trial)
        centred = signal.double() - signal.double().mean(dim=-1, keepdim=True)
        power = centred.square().mean().reshape(1)
        state = (covariance, weight, powers)
        if self.policy == "aligned":
            signal, state = self._align(centred, power, *state)
        elif self.policy == "standardised":
            signal = (centred / power.sqrt()).float()
        outputs = self.head(signal[None])[0]
        if self.kept:
            # A head that uses the past aligns nothing, so its sum can lie where the powers would.
            # Every model thereby has the same inputs.
            total = self.kept * powers + pad(outputs.double(), (0, len(powers) - len(outputs)))
            state = (covariance, self.kept * weight + 1, total)
            outputs = (total[: len(outputs)] / state[1]).float()
        if self.target:
            outputs = self.target.mean + self.target.deviation * outputs
        else:
            outputs = torch.softmax(outputs + self.log_shares, dim=0)
        # A flat trial, or one with a NaN, must not spoil every answer after it.
        moves = (trial[:, 1:] != trial[:, :-1]).float().index_select(0, self.regridding.rows).sum()
        usable = (moves > 0) & (power > 0) & (power - power == 0)
        new = (outputs, *state)
        old = (outputs * math.nan, covariance, weight, powers)
        return tuple(torch.where(usable, *pair) for pair in zip(new, old, strict=True))

    def _align(
        self, centred: Tensor, power: Tensor, covariance: Tensor, weight: Tensor, powers: Tensor
    ) -> tuple[Tensor, tuple[Tensor, Tensor, Tensor]]:
        """The aligned (channel, sample), and the next state."""
        powers = torch.cat([powers[1:], power])
        typical = self._lower_median(powers)
        kept, is_first = 1 - 1 / alignment.MEMORY, (weight == 0).double()
        added = centred @ centred.T / centred.shape[-1]
        added = added / torch.maximum(typical, power / alignment.MAX_RELATIVE_POWER)
        covariance = kept * (covariance + is_first * self.start) + added
        weight = kept * (weight + is_first * self.start_weight) + 1
        whitener = self._inverse_root(covariance, weight * centred.shape[-1])
        aligned = whitener @ centred / typical.sqrt()
        excess = aligned.square().mean() / alignment.MAX_OUTPUT_POWER
        return (aligned / excess.clamp(min=1).sqrt()).float(), (covariance, weight, powers)

    def _lower_median(self, powers: Tensor) -> Tensor:
        """(1,): among those that are not 0."""
        middle = ((powers > 0).double().sum() / 2).floor()
        descending = powers.topk(len(powers)).values
        return (descending * (self.places == middle).double()).sum().reshape(1)

    def _inverse_root(self, covariance: Tensor, n_samples: Tensor) -> Tensor:
        n = len(covariance)
        unsure = n / (n + n_samples / alignment.SAMPLES_PER_CHANNEL)
        shrinkage = alignment.SHRINKAGE + (1 - alignment.SHRINKAGE) * unsure
        trace = (covariance * self.identity).sum()
        shrunk = (1 - shrinkage) * covariance / trace + shrinkage / n * self.identity
        return inverse_root(shrunk, self.iterations) / math.sqrt(n)
