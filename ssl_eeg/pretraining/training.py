"""The training loop. A step depends on the weights, the optimiser and its number alone."""

import math
from collections.abc import Generator, Sequence
from contextlib import closing, nullcontext
from typing import Any

import torch
from torch import Tensor

from ssl_eeg.data.trials import Trials
from ssl_eeg.errors import InputError
from ssl_eeg.pretraining.batches import Batch, Batches
from ssl_eeg.pretraining.module import PretrainingModule, learning_rate
from ssl_eeg.pretraining.objective import Objective
from ssl_eeg.pretraining.overheads import adam_step, keep_freed_memory, numpy_on_one_thread
from ssl_eeg.pretraining.plan import Plan
from ssl_eeg.pretraining.pool import group_trials, hold_out
from ssl_eeg.pretraining.team import Team
from ssl_eeg.settings.recipe import Recipe

SETTLE_EVERY = 20  # steps: losses are read only then, since reading one makes a GPU wait
GPU_READERS = 4


class Training:
    """Use it within `devices.seeded`, since it seeds torch's global generators."""

    def __init__(
        self, objective: Objective, pool: Sequence[Trials], recipe: Recipe, team: Team
    ) -> None:
        self.objective, self.recipe, self.team = objective, recipe, team
        self.settings = settings = recipe.pretrain
        taught, self.held_out = hold_out(pool, settings.validation, recipe.seed)
        with numpy_on_one_thread():
            self.groups = group_trials(objective.encoder, taught, team.map)
        self.plan = Plan(self.groups, settings, team.size * settings.accumulate, recipe.seed)
        self.step = 0  # how many are done

        self.device, readers = team.fabric.device, recipe.compute.readers
        if readers is None:
            readers = 0 if self.device.type == "cpu" else GPU_READERS
        self._batches = Batches(self.groups, self.device, readers)
        module = PretrainingModule(objective, settings).to(self.device).train()
        self.optimiser = module.configure_optimizers()
        compiled: Any = torch.compile(module) if recipe.compute.compile else module
        self._module = team.fabric.setup_module(compiled)
        self._parameters = list(module.parameters())
        self._losses: list[Tensor] = []
        self._sizes: list[int] = []

    def steps(self) -> Generator[None, None, None]:
        """Train to the end, and pause after each step. No step waits for the device."""
        keep_freed_memory()
        share = self.settings.accumulate
        lanes = range(self.team.rank * share, (self.team.rank + 1) * share)
        with (
            numpy_on_one_thread(),
            closing(self._batches(self.plan.draws(self.step, lanes))) as batches,
        ):
            for place, batch in enumerate(batches, start=1):
                last = place % share == 0
                self._backward(batch, last=last)
                if last:
                    self._update()
                    yield

    def _backward(self, batch: Batch, *, last: bool) -> None:
        fabric, plan = self.team.fabric, self.plan
        self.reseed(batch.number)
        # Every trial counts the same, however small its batch. DDP averages over the processes.
        weight = len(batch.signal) * self.team.size * plan.steps_a_pass / plan.trials_a_pass
        with nullcontext() if last else fabric.no_backward_sync(self._module):
            loss = self._module(batch.signal, batch.positions, batch.times)
            fabric.backward(loss * weight)
        self._losses.append(loss.detach())
        self._sizes.append(len(batch.signal))

    def _update(self) -> None:
        strategy = self.team.fabric.strategy
        if self.settings.clip:
            strategy.precision.unscale_gradients(self.optimiser)
            torch.nn.utils.clip_grad_norm_(self._parameters, self.settings.clip)
        self.optimiser.param_groups[0]["lr"] = self.rate_at(self.step)
        if self.recipe.compute.precision == "fp16":
            strategy.optimizer_step(self.optimiser)  # it undoes the scaling of the loss
        else:
            adam_step(self.optimiser)
        for parameter in self._parameters:
            parameter.grad = None
        self.step += 1

    def rate_at(self, step: int) -> float:
        return learning_rate(self.settings, step, self.plan.steps)

    def reseed(self, number: int) -> None:
        """Give a batch its own chance, whichever process takes it and whatever came before."""
        seed = (self.recipe.seed * 0x9E3779B1 + number + 1) % 2**32
        torch.default_generator.manual_seed(seed)
        if self.device.type != "cpu":
            torch.get_device_module(self.device).manual_seed(seed)

    @property
    def should_settle(self) -> bool:
        return self.step % SETTLE_EVERY == 0 or self.step == self.plan.steps

    def settle(self) -> tuple[float, int]:
        """The team's summed loss and its trials since the last call. Stops a run that diverged."""
        losses = torch.stack(self._losses).tolist()
        own = sum(loss * size for loss, size in zip(losses, self._sizes, strict=True))
        shares = self.team.gather((own, sum(self._sizes)))
        self._losses, self._sizes = [], []
        total = sum(loss for loss, _ in shares)
        if not math.isfinite(total):
            raise self._diverged("The loss is")
        return total, sum(size for _, size in shares)

    def check_weights(self) -> None:
        """The latest step can spoil them before any loss shows it."""
        if not self._weights_are_finite():
            raise self._diverged("The weights are")

    def _weights_are_finite(self) -> bool:
        return bool(torch.stack([each.isfinite().all() for each in self._parameters]).all())

    def _diverged(self, what: str) -> InputError:
        rate = f"pretrain.learning_rate (now {self.settings.learning_rate:g})"
        cause = f"the weights grew without bound. Lower {rate}, or set pretrain.clip"
        if self.recipe.compute.precision == "fp16" and self._weights_are_finite():
            cause = f"values outgrew fp16. Use compute.precision bf16 or fp32, or lower {rate}"
        if self.recipe.compute.compile:
            cause += ". If that is no help, turn compute.compile off"
        return InputError(
            f"{what} no longer finite by step {self.step} of {self.plan.steps}. The trials were "
            f"finite, but {cause}."
        )
