"""One step of prediction as one torch graph: regridding, the input policy, the head, the past.

It restates `Head.predict`, and for an encoder `embed`, in operators that ONNX has.
Every export is checked against the original.
"""

import math
from itertools import zip_longest

import numpy as np
import torch
from scipy import sparse
from torch import Tensor, nn
from torch.nn.functional import pad

from ssl_eeg.checkpoints.checkpoint import Checkpoint
from ssl_eeg.data.montage.interpolation import cap_matrix, on_grid
from ssl_eeg.data.preprocessing import alignment
from ssl_eeg.data.preprocessing.epoching import as_trials
from ssl_eeg.data.sequences import interval, window_step
from ssl_eeg.data.trials import Layout
from ssl_eeg.models.embedding import Embedding
from ssl_eeg.models.encoder import Encoder
from ssl_eeg.models.features.base import inverse_root
from ssl_eeg.models.inputs import layout_for
from ssl_eeg.models.regridding import Regridding

STATE = ("covariance", "weight", "powers")
_IMPULSES = 256  # that are resampled at a time


def regridding(source: Layout, target: Layout, rows: tuple[int, ...]) -> Regridding:
    """`to_layout` as a module, for input that holds `source`'s channels at `rows`."""
    impulses = np.eye(source.n_samples, dtype=np.float32)[None]
    samples = on_grid(impulses, source, target.rate, target.tmin, target.n_samples)[0]
    return Regridding(rows, cap_matrix(source, target), samples)


class BandedRegridding(nn.Module):
    """`to_layout` for long windows, on which `Regridding`'s matrix would take many megabytes."""

    rows: Tensor  # (used channel,) int64
    channels: Tensor  # (new channel, used channel)
    taps: Tensor  # (new sample × tap,) int64: the samples that each new one is a sum of
    weights: Tensor  # (new sample, tap)

    def __init__(self, source: Layout, target: Layout, rows: tuple[int, ...]) -> None:
        super().__init__()
        n, parts = source.n_samples, []
        for first in range(0, n, _IMPULSES):
            impulses = np.eye(min(_IMPULSES, n - first), n, first, dtype=np.float32)[None]
            moved = on_grid(impulses, source, target.rate, target.tmin, target.n_samples)[0]
            parts.append(sparse.csr_array(moved))
        matrix = sparse.vstack(parts).T.tolil()  # (new sample, sample)
        taps, weights = (
            np.array(list(zip_longest(*lists, fillvalue=0))).T
            for lists in (matrix.rows, matrix.data)
        )
        channels = cap_matrix(source, target)
        self.register_buffer("rows", torch.tensor(rows))
        self.register_buffer("channels", torch.tensor(channels, dtype=torch.float32))
        self.register_buffer("taps", torch.tensor(taps.ravel()))
        self.register_buffer("weights", torch.tensor(weights, dtype=torch.float32))

    def forward(self, signal: Tensor) -> Tensor:
        """(channel, sample) to (new channel, new sample)."""
        near = signal.index_select(0, self.rows).index_select(1, self.taps)
        return self.channels @ (near.unflatten(1, self.weights.shape) * self.weights).sum(dim=-1)


def _is_usable(trial: Tensor, rows: Tensor, power: Tensor) -> Tensor:
    """(1,) bool: the (channel, sample) is not flat at `rows`, and its (1,) power is finite."""
    moves = (trial[:, 1:] != trial[:, :-1]).float().index_select(0, rows).sum()
    return (moves > 0) & (power > 0) & (power - power == 0)


class EmbeddingStep(nn.Module):
    """From a (channel, sample) trial in µV to its (feature,) embedding, as `embed` gives it."""

    def __init__(self, encoder: Encoder, source: Layout, rows: tuple[int, ...]) -> None:
        super().__init__()
        blank = np.zeros((1, len(source.channels), source.n_samples), np.float32)
        layout = layout_for(encoder, [as_trials(blank, source, "The input")])
        self.encoder, self.embedding = encoder, Embedding(encoder, layout)
        self.regridding = BandedRegridding(source, layout, rows)

    def forward(self, trial: Tensor) -> Tensor:
        signal = self.regridding(trial)
        embedding, power = self.embedding(signal[None])[0], signal.square().mean().reshape(1)
        usable = _is_usable(trial, self.regridding.rows, power)
        return torch.where(usable, embedding, embedding * math.nan)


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
        self.regridding, self.head = BandedRegridding(source, head.layout, rows), model.head
        start, n = model.head.first_state().alignment, len(head.layout.channels)
        self.start_weight, self.policy, self.target = start.weight, head.input_policy, head.target
        step = window_step(model.manifest.data, head.layout)
        follows = head.half_life and np.isfinite(interval(0, step, head.layout))
        self.kept = 0.5 ** (step / head.half_life) if follows else 0.0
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
        usable = _is_usable(trial, self.regridding.rows, power)
        new = (outputs, *state)
        old = (outputs * math.nan, covariance, weight, powers)
        if self.kept:  # it is a gap, at which earlier windows are forgotten
            old = (old[0], covariance, 0 * weight, 0 * powers)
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
