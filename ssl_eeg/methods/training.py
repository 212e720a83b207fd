"""The one training loop of every baseline network."""

import math
from collections.abc import Iterator
from copy import deepcopy
from itertools import islice
from typing import Literal

import numpy as np
import torch
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt
from sklearn.model_selection import GroupShuffleSplit
from torch import nn

from ssl_eeg.devices import seeded
from ssl_eeg.settings.section import Section

_OPTIMISERS = {"adamw": torch.optim.AdamW, "adam": torch.optim.Adam, "adagrad": torch.optim.Adagrad}
_SCORING_BATCH = 256
_FEWEST_STEPS_BETWEEN_CHECKS = 10


class Schedule(Section):
    """How a network is trained. It stops at the first of `steps`, `epochs` and `patience`."""

    steps: PositiveInt | None = 700
    epochs: PositiveInt = 100
    batch_size: PositiveInt = 64
    optimiser: Literal["adamw", "adam", "adagrad"] = "adamw"
    learning_rate: PositiveFloat = 3e-3
    weight_decay: NonNegativeFloat = 1e-2
    one_cycle: bool = True
    balance: Literal["weights", "oversample", "undersample", "none"] = "weights"
    # Passes without a better validation loss before stopping; None holds nothing out.
    patience: PositiveInt | None = None
    validation: float = Field(default=0.2, gt=0, lt=1)


def train(
    network: nn.Module,
    inputs: np.ndarray,
    targets: np.ndarray,
    people: np.ndarray,
    schedule: Schedule,
    *,
    seed: int,
    device: torch.device,
    keep_statistics: bool = False,
) -> None:
    """Train, in place, a network from (trial, ...) `inputs` to (trial, class) logits.

    One logit is read as a sigmoid unit for the second of two classes. `keep_statistics` trains
    in evaluation mode, so that a few trials do not overwrite what batch norm has learnt.
    """
    random = np.random.default_rng(seed)
    taught, held = _hold_out(targets, people, schedule, seed)
    x, y = torch.as_tensor(inputs, dtype=torch.float32), torch.as_tensor(targets)
    per_pass = math.ceil(len(_one_pass(taught, targets, schedule, random)) / schedule.batch_size)
    steps = min(schedule.epochs * per_pass, schedule.steps or schedule.epochs * per_pass)
    network.to(device)
    optimiser = _OPTIMISERS[schedule.optimiser](
        network.parameters(),
        lr=schedule.learning_rate,
        weight_decay=schedule.weight_decay,
        fused=device.type == "cpu" or None,
    )
    cycle = None
    if schedule.one_cycle:
        cycle = torch.optim.lr_scheduler.OneCycleLR(
            optimiser, schedule.learning_rate, total_steps=steps, cycle_momentum=False
        )
    weights = _class_weights(targets, taught if schedule.balance == "weights" else None)
    best_loss, best_state, waited = math.inf, None, 0
    with seeded(seed):
        batches = islice(_batches(taught, targets, schedule, random), steps)
        for step, batch in enumerate(batches, 1):
            network.train(not keep_statistics)
            optimiser.zero_grad()
            _loss(network(x[batch].to(device)), y[batch], weights).backward()
            optimiser.step()
            if cycle and step < steps:
                cycle.step()
            due = step % max(per_pass, _FEWEST_STEPS_BETWEEN_CHECKS) == 0 or step == steps
            if len(held) and due:
                even = _class_weights(targets, None if schedule.balance == "none" else held)
                loss, waited = float(_loss(logits(network, x[held]), y[held], even)), waited + 1
                if loss < best_loss:
                    best_loss, best_state, waited = loss, deepcopy(network.state_dict()), 0
                if waited == schedule.patience:
                    break
    if best_state:
        network.load_state_dict(best_state)
    network.eval()


def logits(network: nn.Module, inputs: np.ndarray | torch.Tensor) -> torch.Tensor:
    """(trial, class) on the CPU."""
    device = next(network.parameters()).device
    batches = torch.as_tensor(inputs, dtype=torch.float32).split(_SCORING_BATCH)
    network.eval()
    with torch.no_grad():
        return _two_or_more(torch.cat([network(batch.to(device)).cpu() for batch in batches]))


def _two_or_more(outputs: torch.Tensor) -> torch.Tensor:
    return nn.functional.pad(outputs, (1, 0)) if outputs.shape[1] == 1 else outputs


def _loss(outputs: torch.Tensor, targets: torch.Tensor, weights: torch.Tensor) -> torch.Tensor:
    losses = nn.functional.cross_entropy(
        _two_or_more(outputs), targets.to(outputs.device), reduction="none"
    )
    return (losses * weights[targets].to(outputs.device)).mean()


def _class_weights(targets: np.ndarray, among: np.ndarray | None) -> torch.Tensor:
    """(class,) weights that make the classes count equally `among` these trials, or ones."""
    if among is None:
        return torch.ones(targets.max() + 1)
    counts = np.bincount(targets[among], minlength=targets.max() + 1)
    return torch.as_tensor(counts.mean() / counts.clip(min=1), dtype=torch.float32)


def _hold_out(
    targets: np.ndarray, people: np.ndarray, schedule: Schedule, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Trials to teach and to validate on: whole people, or one person's last trials."""
    everything = np.arange(len(targets))
    if schedule.patience is None:
        return everything, everything[:0]
    if len(np.unique(people)) > 2:
        splitter = GroupShuffleSplit(1, test_size=schedule.validation, random_state=seed)
        taught, held = next(splitter.split(everything, groups=people))
    else:
        taught, held = np.split(everything, [round(len(targets) * (1 - schedule.validation))])
    if set(targets[taught]) == set(targets[held]):
        return taught, held
    return everything, everything[:0]


def _one_pass(
    taught: np.ndarray, targets: np.ndarray, schedule: Schedule, random: np.random.Generator
) -> np.ndarray:
    if schedule.balance in ("oversample", "undersample"):
        classes = [taught[targets[taught] == each] for each in np.unique(targets[taught])]
        size = (max if schedule.balance == "oversample" else min)(map(len, classes))
        taught = np.concatenate([np.resize(random.permutation(own), size) for own in classes])
    return random.permutation(taught)


def _batches(
    taught: np.ndarray, targets: np.ndarray, schedule: Schedule, random: np.random.Generator
) -> Iterator[np.ndarray]:
    while True:
        order = _one_pass(taught, targets, schedule, random)
        # Even sizes: batch norm cannot take a last batch of one.
        yield from np.array_split(order, math.ceil(len(order) / schedule.batch_size))
