"""One step of prediction as one torch graph: regridding, running alignment, and the classifier.

The alignment restates `RunningAlignment` in operators that ONNX has. Every export is
checked against the original.
"""

import math

import numpy as np
import torch
from torch import Tensor, nn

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


class PredictionStep(nn.Module):
    """From a trial and the state so far to the prediction and the next state. It starts at zero."""

    start: Tensor  # (channel, channel): a personal model's own alignment
    identity: Tensor
    places: Tensor  # (power,): 0, 1, 2 and so on
    log_shares: Tensor  # (class,)

    def __init__(self, model: Checkpoint, source: Layout, rows: tuple[int, ...]) -> None:
        super().__init__()
        head = model.manifest.head
        assert head is not None and model.classifier is not None
        self.regridding, self.classifier = regridding(source, head.layout, rows), model.classifier
        start, n = model.start_alignment(), len(head.layout.channels)
        self.start_weight, self.aligned, self.target = start.weight, head.aligned, head.target
        self.register_buffer("start", torch.tensor(start.covariance))
        self.register_buffer("identity", torch.eye(n, dtype=torch.float64))
        self.register_buffer("places", torch.arange(alignment.POWER_HISTORY, dtype=torch.float64))
        self.register_buffer("log_shares", torch.tensor(head.class_shares).log())
        # Shrinkage keeps each eigenvalue above SHRINKAGE / n of the trace.
        self.iterations = math.ceil(math.log(n / alignment.SHRINKAGE, 2.25)) + 5

    def first_state(self) -> tuple[Tensor, Tensor, Tensor]:
        zeros = self.start.new_zeros
        return zeros(self.start.shape), zeros(1), zeros(alignment.POWER_HISTORY)

    def forward(
        self, trial: Tensor, covariance: Tensor, weight: Tensor, powers: Tensor
    ) -> tuple[Tensor, ...]:
        """`trial` is (channel, sample) float32. The state is float64; a power of 0 means none."""
        signal = self.regridding(trial)
        centred = signal.double() - signal.double().mean(dim=-1, keepdim=True)
        power = centred.square().mean().reshape(1)
        next_powers = torch.cat([powers[1:], power])
        typical = self._lower_median(next_powers)
        kept, is_first = 1 - 1 / alignment.MEMORY, (weight == 0).double()
        added = centred @ centred.T / centred.shape[-1]
        added = added / torch.maximum(typical, power / alignment.MAX_RELATIVE_POWER)
        next_covariance = kept * (covariance + is_first * self.start) + added
        next_weight = kept * (weight + is_first * self.start_weight) + 1
        if self.classifier.encoder.aligned and self.aligned:
            whitener = self._inverse_root(next_covariance, next_weight * centred.shape[-1])
            aligned = whitener @ centred / typical.sqrt()
            excess = aligned.square().mean() / alignment.MAX_OUTPUT_POWER
            signal = (aligned / excess.clamp(min=1).sqrt()).float()
        elif self.classifier.encoder.aligned:
            signal = (centred / power.sqrt()).float()
        outputs = self.classifier(signal[None])[0]
        if self.target:
            outputs = self.target.mean + self.target.deviation * outputs
        else:
            outputs = torch.softmax(outputs + self.log_shares, dim=0)
        # A flat trial, or one with a NaN, must not spoil every answer after it.
        moves = (trial[:, 1:] != trial[:, :-1]).float().index_select(0, self.regridding.rows).sum()
        usable = (moves > 0) & (power > 0) & (power - power == 0)
        new = (outputs, next_covariance, next_weight, next_powers)
        old = (outputs * math.nan, covariance, weight, powers)
        return tuple(torch.where(usable, *pair) for pair in zip(new, old, strict=True))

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
