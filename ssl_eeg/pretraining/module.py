"""What Lightning trains: a pool as a `LightningDataModule`, an objective as a `LightningModule`.

A step depends only on the weights, the optimiser and its own number: the batches, the random
numbers and the learning rate all follow from that number. That is what makes resuming exact.
"""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch
from lightning import LightningDataModule, LightningModule
from torch import Tensor

from ssl_eeg.data.trials import Trials
from ssl_eeg.devices import blas_threads, set_seed
from ssl_eeg.errors import InputError
from ssl_eeg.pretraining.dataset import LayoutGroup, group_by_layout, split_subjects
from ssl_eeg.pretraining.objective import Objective, loss_of
from ssl_eeg.pretraining.processes import ProcessGroup
from ssl_eeg.pretraining.sampler import (
    BatchIndices,
    BatchSampler,
    SubjectBatchSampler,
    validation_batches,
)
from ssl_eeg.settings.pretrain import PretrainSettings
from ssl_eeg.settings.recipe import Recipe

WARM_UP = 0.1  # of the run
SYNC_INTERVAL = 20  # steps: losses are read only then, since reading one makes a GPU wait
MIN_VALIDATIONS, MAX_VALIDATION_INTERVAL = 12, 1000  # in a run; steps
GPU_READERS = 4


class Batch(NamedTuple):
    number: int  # as in `BatchIndices`
    signal: Tensor  # (trial, channel, sample), or (trial, 1 + neighbour, channel, sample)
    positions: Tensor  # (channel, 3)
    times: Tensor  # (sample,) seconds


class BatchReader:
    """Reads batches onto the device, ahead of time if it has `threads`.

    A `DataLoader` would use processes. Threads share a store's memory map, and NumPy frees the GIL.
    """

    def __init__(
        self, groups: Sequence[LayoutGroup], device: torch.device, threads: int = 0
    ) -> None:
        self._groups, self._device, self._threads = groups, device, threads
        self._coordinates = [
            [
                torch.tensor(values, dtype=torch.float32, device=device)
                for values in (group.layout.positions, group.layout.times)
            ]
            for group in groups
        ]

    def __call__(self, batches: Iterable[BatchIndices]) -> Iterator[Batch]:
        if not self._threads:
            yield from (self._to_device(batch, self._read(batch)) for batch in batches)
            return
        with ThreadPoolExecutor(self._threads) as executor:
            queue: deque[tuple[BatchIndices, Future[Tensor]]] = deque()
            for batch in batches:
                queue.append((batch, executor.submit(self._read, batch)))
                if len(queue) > 2 * self._threads:
                    oldest, signal = queue.popleft()
                    yield self._to_device(oldest, signal.result())
            yield from (self._to_device(batch, signal.result()) for batch, signal in queue)

    def _read(self, batch: BatchIndices) -> Tensor:
        signal = torch.from_numpy(self._groups[batch.group].read(batch.indices))
        if self._device.type != "cuda":
            return signal
        # Only pinned memory is copied without a wait. A new thread would pin it by way of GPU 0.
        with torch.cuda.device(self._device):
            return signal.pin_memory()

    def _to_device(self, batch: BatchIndices, signal: Tensor) -> Batch:
        signal = signal.to(self._device, non_blocking=self._device.type == "cuda")
        return Batch(batch.number, signal, *self._coordinates[batch.group])


@dataclass
class _Loader:
    length: int
    batches: Callable[[], Iterator[Batch]]

    def __len__(self) -> int:
        return self.length

    def __iter__(self) -> Iterator[Batch]:
        return self.batches()


class PoolDataModule(LightningDataModule):
    """This process's share of the training batches, and all of the validation batches."""

    def __init__(
        self, objective: Objective, pool: Sequence[Trials], recipe: Recipe, processes: ProcessGroup
    ) -> None:
        super().__init__()
        self._objective, self._recipe, self._processes = objective, recipe, processes
        settings = recipe.pretrain
        self.train_sets, self.validation_sets = split_subjects(
            pool, settings.validation, recipe.seed
        )
        self.train_groups = self._grouped(self.train_sets)
        sampler = SubjectBatchSampler if objective.single_subject_batches else BatchSampler
        batches_per_step = processes.size * settings.accumulate
        self.sampler = sampler(self.train_groups, settings, batches_per_step, recipe.seed)
        interval = self.sampler.steps // MIN_VALIDATIONS
        self.validation_interval = min(max(interval, 1), MAX_VALIDATION_INTERVAL)  # steps

    @cached_property
    def validation_groups(self) -> list[LayoutGroup]:
        """Without validation subjects they are the training groups, for the sake of the picture."""
        return self._grouped(self.validation_sets) or self.train_groups

    @cached_property
    def validation_batches(self) -> list[BatchIndices]:
        # A forward pass costs a third of a step, so validation takes about 2% of the time.
        return self.sample(self.validation_groups, max(2, self.validation_interval // 16))

    def sample(self, groups: Sequence[LayoutGroup], n_batches: int) -> list[BatchIndices]:
        """Up to that many batches of `groups`, which are the same at every call."""
        size, single = self._recipe.pretrain.batch_size, self._objective.single_subject_batches
        batches = validation_batches(groups, size, n_batches, single_subject=single)
        return list(self._add_neighbours(batches, groups))

    def train_dataloader(self) -> _Loader:
        device, threads = self._processes.device, self._recipe.compute.readers
        if threads is None:
            threads = 0 if device.type == "cpu" else GPU_READERS
        read, trainer = BatchReader(self.train_groups, device, threads), self.trainer
        assert trainer is not None
        accumulate, rank = self._recipe.pretrain.accumulate, self._processes.rank
        slots = range(rank * accumulate, (rank + 1) * accumulate)
        return _Loader(
            self.sampler.steps_per_epoch * accumulate,
            lambda: read(
                self._add_neighbours(
                    self.sampler.rest_of_epoch(trainer.global_step, slots), self.train_groups
                )
            ),
        )

    def val_dataloader(self) -> _Loader:
        read = BatchReader(self.validation_groups, self._processes.device)
        return _Loader(len(self.validation_batches), lambda: read(self.validation_batches))

    def transfer_batch_to_device(self, batch: Batch, device: Any, dataloader_idx: int) -> Batch:
        return batch  # the reader has put it there

    def _add_neighbours(
        self, batches: Iterable[BatchIndices], groups: Sequence[LayoutGroup]
    ) -> Iterator[BatchIndices]:
        """Where the objective asks for them. They follow from the seed and the batch's number."""
        count, seconds = self._objective.n_neighbours, self._objective.neighbour_seconds
        for batch in batches:
            if count:
                rng = np.random.default_rng([self._recipe.seed, batch.number % 2**32])
                indices = groups[batch.group].with_neighbours(batch.indices, count, seconds, rng)
                batch = batch._replace(indices=indices)
            yield batch

    def _grouped(self, pool: Sequence[Trials]) -> list[LayoutGroup]:
        with blas_threads(1):
            encoder, align = self._objective.encoder, self._objective.aligned_batches
            return group_by_layout(encoder, pool, self._processes.map, align=align)


class PretrainingModule(LightningModule):
    """Use it within `devices.seeded`, since it seeds torch's global generators."""

    def __init__(
        self, objective: Objective, recipe: Recipe, sampler: BatchSampler, processes: ProcessGroup
    ) -> None:
        super().__init__()
        self.objective, self.recipe = objective.train(), recipe
        self.sampler, self.processes = sampler, processes
        self.loss_sum, self.n_trials = 0.0, 0  # of all processes, since a callback reset them
        self._unread: list[tuple[Tensor, int]] = []  # each batch's loss and size
        self._compiled = torch.compile(self.forward) if recipe.compute.compile else None

    def forward(self, signal: Tensor, positions: Tensor, times: Tensor) -> Tensor:
        """() float32: the loss."""
        return loss_of(self.objective(signal, positions, times))

    def training_step(self, batch: Batch) -> Tensor:
        self.seed_for(batch)
        loss = (self._compiled or self.forward)(batch.signal, batch.positions, batch.times)
        size, sampler = len(batch.signal), self.sampler
        self._unread.append((loss.detach(), size))
        # Every trial counts the same, however small its batch.
        batches_per_epoch = sampler.batches_per_step * sampler.steps_per_epoch
        return loss * (size * batches_per_epoch / sampler.trials_per_epoch)

    def validation_step(self, batch: Batch) -> Tensor:
        self.seed_for(batch)
        return self.forward(batch.signal, batch.positions, batch.times)

    def seed_for(self, batch: Batch) -> None:
        """Give a batch the same random numbers, whichever process takes it and when."""
        set_seed((self.recipe.seed * 0x9E3779B1 + batch.number + 1) % 2**32, self.processes.device)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        settings = self.recipe.pretrain
        return (torch.optim.AdamW if settings.optimiser == "adamw" else torch.optim.Adam)(
            self.objective.parameters(),
            settings.learning_rate,
            weight_decay=settings.weight_decay,
            # In mixed precision Lightning refuses to clip for a fused optimiser.
            fused=self.recipe.compute.precision == "fp32" or not settings.clip or None,
        )

    def optimizer_zero_grad(self, epoch: int, batch_idx: int, optimizer: Any) -> None:
        for parameter in optimizer.param_groups[0]["params"]:  # faster than `zero_grad`
            parameter.grad = None

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        rate = learning_rate(self.recipe.pretrain, self.global_step, self.sampler.steps)
        optimizer.param_groups[0]["lr"] = rate

    def on_train_batch_end(self, outputs: Any, batch: Batch, batch_idx: int) -> None:
        if (batch_idx + 1) % self.recipe.pretrain.accumulate:
            return
        step = self.global_step
        if step % SYNC_INTERVAL == 0:
            self.read_losses()
        if step == self.sampler.steps:
            self.trainer.should_stop = True  # which has Lightning validate once more

    def on_train_end(self) -> None:
        self.check_finite()

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Set Lightning's counters, which all follow from the step and so are not stored."""
        step, loop = checkpoint["global_step"], self.trainer.fit_loop
        loop.epoch_progress.increment_by(step // self.sampler.steps_per_epoch)
        loop.epoch_loop.batch_progress.increment_by(step * self.recipe.pretrain.accumulate)
        loop.epoch_loop.automatic_optimization.optim_progress.optimizer.step.increment_by(step)
        loop.epoch_loop.on_load_checkpoint({"_batches_that_stepped": step})

    @contextmanager
    def evaluating(self) -> Iterator[None]:
        """For forward passes outside Lightning's loops: they change no weight and no buffer."""
        was_training = self.objective.training
        self.objective.eval()
        try:
            with torch.no_grad(), self.trainer.precision_plugin.forward_context():
                yield
        finally:
            self.objective.train(was_training)

    def read_losses(self) -> None:
        """Add all processes' latest losses to `loss_sum`, and stop a run that has diverged."""
        if not self._unread:
            return
        losses, sizes = zip(*self._unread, strict=True)
        self._unread = []
        total = sum(loss * n for loss, n in zip(torch.stack(losses).tolist(), sizes, strict=True))
        for loss_sum, n_trials in self.processes.gather((total, sum(sizes))):
            self.loss_sum, self.n_trials = self.loss_sum + loss_sum, self.n_trials + n_trials
        if not math.isfinite(self.loss_sum):
            raise self._diverged("The loss is")

    def check_finite(self) -> None:
        """Check the weights too: the latest step can spoil them before any loss shows it."""
        self.read_losses()
        if not self._weights_are_finite():
            raise self._diverged("The weights are")

    def _weights_are_finite(self) -> bool:
        return bool(torch.stack([weight.isfinite().all() for weight in self.parameters()]).all())

    def _diverged(self, what: str) -> InputError:
        rate = f"pretrain.learning_rate (now {self.recipe.pretrain.learning_rate:g})"
        cause = f"the weights grew without bound. Lower {rate}, or set pretrain.clip"
        if self.recipe.compute.precision == "fp16" and self._weights_are_finite():
            cause = f"values outgrew fp16. Use compute.precision bf16 or fp32, or lower {rate}"
        if self.recipe.compute.compile:
            cause += ". If that is no help, turn compute.compile off"
        return InputError(
            f"{what} no longer finite by step {self.global_step} of {self.sampler.steps}. The "
            f"trials were finite, but {cause}."
        )


def learning_rate(settings: PretrainSettings, step: int, steps: int) -> float:
    """At `step`, counted from 0, of a run of `steps`."""
    if settings.schedule == "constant":
        return settings.learning_rate
    warm = math.ceil(WARM_UP * steps)
    if step < warm:
        return settings.learning_rate * (step + 1) / warm
    return settings.learning_rate * (1 + math.cos(math.pi * (step - warm) / (steps - warm))) / 2
