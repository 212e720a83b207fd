"""Methods that train a torch network on labelled trials, and their one training loop."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from copy import copy, deepcopy
from itertools import islice, pairwise
from typing import ClassVar, Literal, Self

import numpy as np
import torch
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt
from torch import nn

from ssl_eeg.data.splitting import Origins, hold_out
from ssl_eeg.data.trials import Trials
from ssl_eeg.devices import device_for, seeded
from ssl_eeg.evaluation.metrics import mean_auroc
from ssl_eeg.methods.arrays import ArrayMethod, ArrayOptions, TrialArray
from ssl_eeg.settings.section import Section

Optimiser = Literal["adamw", "adam", "adagrad"]
Balance = Literal["weights", "oversample", "undersample", "none"]

_OPTIMISERS = {"adamw": torch.optim.AdamW, "adam": torch.optim.Adam, "adagrad": torch.optim.Adagrad}
_PREDICT_BATCH_SIZE = 256
_MIN_STEPS_BETWEEN_VALIDATIONS = 10
_CYCLE_SHARES = (1 / 7, 2 / 7, 4 / 7)  # of the steps: each cycle is twice as long as the last
_MIN_CYCLE_STEPS = 10
_MIN_VALIDATION_TRIALS = 10  # of each class, to choose a length by


class Schedule(Section):
    """How a network is trained. It stops at the first of `steps`, `epochs` and `patience`."""

    steps: PositiveInt | None = 700
    epochs: PositiveInt = 100
    batch_size: PositiveInt = 64
    optimiser: Optimiser = "adamw"
    learning_rate: PositiveFloat = 3e-3
    weight_decay: NonNegativeFloat = 1e-2
    one_cycle: bool = True
    balance: Balance = "weights"
    # Passes without a better validation loss before stopping; None means no early stopping.
    patience: PositiveInt | None = None
    choose_length: bool = False  # among three, by validation AUROC; `patience` overrides it
    validation: float = Field(default=0.2, gt=0, lt=1)


class NetworkOptions(ArrayOptions, Schedule):
    calibration_steps: PositiveInt = 15
    calibration_rate: PositiveFloat = 5e-4


class NetworkMethod(ArrayMethod):
    """Subclasses implement `build`, and may override `features` and the defaults in `Options`."""

    Options: ClassVar[type[Section]] = NetworkOptions

    @abstractmethod
    def build(self, shape: tuple[int, ...], n_classes: int) -> nn.Module:
        """A new network from (trial, *shape) features to (trial, class) logits."""

    def features(self, array: TrialArray) -> np.ndarray:
        """(trial, ...) what the network reads, before it is divided by `scale`."""
        return array.signal

    def scale(self, features: np.ndarray) -> float:
        """One divisor for all features, from those of the training set."""
        return float(features.std()) or 1.0

    def fit_array(self, array: TrialArray, targets: np.ndarray) -> None:
        features = self.features(array)
        self.scale_ = self.scale(features)
        with seeded(self.seed):
            self.network_ = self.build(features.shape[1:], len(self.classes_))
        self.steps_ = self._trainer(features, targets).fit(self.options, array.origins)

    def calibrate(self, trial_sets: Sequence[Trials]) -> Self:
        """Take a few small steps from the fitted network, instead of training a new one."""
        calibrated = copy(self)
        calibrated.train_sets_ = [*self.train_sets_, *trial_sets]
        calibrated.network_ = deepcopy(self.network_)
        steps, rate = self.options.calibration_steps, self.options.calibration_rate
        schedule = Schedule(steps=steps, epochs=steps, learning_rate=rate, one_cycle=False)
        array = self.train_array(trial_sets)
        trainer = calibrated._trainer(self.features(array), self.targets(trial_sets))
        trainer.fit(schedule, array.origins, eval_mode=True)
        return calibrated

    def predict_array(self, array: TrialArray) -> np.ndarray:
        return logits(self.network_, self.features(array) / self.scale_).double().softmax(1).numpy()

    def _trainer(self, features: np.ndarray, targets: np.ndarray) -> "NetworkTrainer":
        network = self.network_.to(device_for(self.recipe.compute))
        return NetworkTrainer(network, features / self.scale_, targets, self.seed)


class NetworkTrainer:
    """Trains, in place, a network from (trial, ...) inputs to (trial, class) logits.

    A single logit is read as a sigmoid unit for the second of two classes.
    """

    def __init__(
        self, network: nn.Module, inputs: np.ndarray, targets: np.ndarray, seed: int
    ) -> None:
        self.network, self.targets, self.seed = network, targets, seed
        self.inputs = torch.as_tensor(inputs, dtype=torch.float32)
        self.device = next(network.parameters()).device
        self.random = np.random.default_rng(seed)

    def fit(self, schedule: Schedule, origins: Origins, *, eval_mode: bool = False) -> int:
        """Train, and return the number of steps behind the final weights.

        With `eval_mode`, a few trials do not overwrite the statistics of batch norm.
        """
        self.schedule, self.eval_mode = schedule, eval_mode
        everything = np.arange(len(self.targets))
        train, validation = everything, everything[:0]
        if schedule.patience or schedule.choose_length:
            train, validation = self._split(origins)
        with seeded(self.seed, self.device):
            if schedule.patience and len(validation):
                steps = self._stop_early(train, validation)
            elif self._can_choose_length(validation):
                steps = self._choose_length(train, validation, origins.subjects)
            else:
                steps = self._run(everything, self._length(everything)[0])
        self.network.eval()
        return steps

    def _stop_early(self, train: np.ndarray, validation: np.ndarray) -> int:
        steps, per_pass = self._length(train)
        weights = self._class_weights(None if self.schedule.balance == "none" else validation)
        best_loss, best_step, best_state, waited = math.inf, steps, None, 0
        for step in self._steps(train, steps):
            if step % max(per_pass, _MIN_STEPS_BETWEEN_VALIDATIONS) and step < steps:
                continue
            outputs = logits(self.network, self.inputs[validation])
            loss, waited = float(self._loss(outputs, validation, weights)), waited + 1
            if loss < best_loss:
                best_loss, best_step, waited = loss, step, 0
                best_state = deepcopy(self.network.state_dict())
            if waited == self.schedule.patience:
                break
        if best_state:
            self.network.load_state_dict(best_state)
        return best_step

    def _can_choose_length(self, validation: np.ndarray) -> bool:
        return (
            len(validation) > 0
            and np.unique_counts(self.targets[validation]).counts.min() >= _MIN_VALIDATION_TRIALS
            and (self.schedule.steps or math.inf) * _CYCLE_SHARES[0] >= _MIN_CYCLE_STEPS
        )

    def _choose_length(
        self, train: np.ndarray, validation: np.ndarray, subjects: np.ndarray
    ) -> int:
        """Compare three lengths for the cost of the longest.

        With warm restarts (Loshchilov and Hutter 2017), each cycle ends in an annealed network.
        The best of them then gets one short cycle on all trials, the validation subjects' too.
        """
        total, _ = self._length(train)
        cycles = [math.ceil(round(share * total, 6)) for share in _CYCLE_SHARES]
        candidates, done = [], 0
        for steps in cycles:
            done += self._run(train, steps)
            probabilities = logits(self.network, self.inputs[validation]).softmax(1).numpy()
            score = -math.inf  # of a network that has diverged
            if np.isfinite(probabilities).all():
                score = mean_auroc(self.targets[validation], probabilities, subjects[validation])
            candidates.append((score, done, deepcopy(self.network.state_dict())))
        _, chosen, state = max(candidates, key=lambda candidate: candidate[:2])
        self.network.load_state_dict(state)
        return chosen + self._run(np.arange(len(self.targets)), cycles[0])

    def _run(self, indices: np.ndarray, steps: int) -> int:
        return max(self._steps(indices, steps))

    def _steps(self, indices: np.ndarray, steps: int) -> Iterator[int]:
        """Train on these trials with a new optimiser, and yield each step's number, from 1."""
        schedule = self.schedule
        optimiser = _OPTIMISERS[schedule.optimiser](
            self.network.parameters(),
            lr=schedule.learning_rate,
            weight_decay=schedule.weight_decay,
            fused=self.device.type == "cpu" or None,
        )
        scheduler = None
        if schedule.one_cycle:
            scheduler = torch.optim.lr_scheduler.OneCycleLR(
                optimiser, schedule.learning_rate, total_steps=steps, cycle_momentum=False
            )
        weights = self._class_weights(indices if schedule.balance == "weights" else None)
        for step, batch in enumerate(islice(self._batches(indices), steps), 1):
            self.network.train(not self.eval_mode)
            optimiser.zero_grad()
            self._loss(self.network(self.inputs[batch].to(self.device)), batch, weights).backward()
            optimiser.step()
            if scheduler and step < steps:
                scheduler.step()
            yield step

    def _length(self, indices: np.ndarray) -> tuple[int, int]:
        """The steps that the schedule allows on these trials, and the steps in one pass."""
        per_pass = math.ceil(len(self._one_pass(indices)) / self.schedule.batch_size)
        longest = self.schedule.epochs * per_pass
        return min(longest, self.schedule.steps or longest), per_pass

    def _split(self, origins: Origins) -> tuple[np.ndarray, np.ndarray]:
        """Training and validation trials. Nothing is held out if a side would lack a class."""
        train, validation = hold_out(origins, self.schedule.validation, self.seed)
        if set(self.targets[train]) == set(self.targets[validation]):
            return train, validation
        return np.arange(len(origins)), np.arange(0)

    def _one_pass(self, indices: np.ndarray) -> np.ndarray:
        if self.schedule.balance in ("oversample", "undersample"):
            targets = self.targets[indices]
            by_class = [indices[targets == target] for target in np.unique(targets)]
            size = (max if self.schedule.balance == "oversample" else min)(map(len, by_class))
            indices = np.concatenate(
                [np.resize(self.random.permutation(members), size) for members in by_class]
            )
        return self.random.permutation(indices)

    def _batches(self, indices: np.ndarray) -> Iterator[np.ndarray]:
        while True:
            order = self._one_pass(indices)
            # Even sizes: batch norm cannot take a last batch of one.
            yield from np.array_split(order, math.ceil(len(order) / self.schedule.batch_size))

    def _class_weights(self, indices: np.ndarray | None) -> torch.Tensor:
        """(class,) weights that make the classes count equally among these trials, or ones."""
        n_classes = self.targets.max() + 1
        if indices is None:
            return torch.ones(n_classes)
        counts = np.bincount(self.targets[indices], minlength=n_classes)
        return torch.as_tensor(counts.mean() / counts.clip(min=1), dtype=torch.float32)

    def _loss(
        self, outputs: torch.Tensor, indices: np.ndarray, weights: torch.Tensor
    ) -> torch.Tensor:
        targets = torch.as_tensor(self.targets[indices])
        losses = nn.functional.cross_entropy(
            _one_logit_per_class(outputs), targets.to(outputs.device), reduction="none"
        )
        return (losses * weights[targets].to(outputs.device)).mean()


def logits(network: nn.Module, inputs: np.ndarray | torch.Tensor) -> torch.Tensor:
    """(trial, class) on the CPU."""
    device = next(network.parameters()).device
    batches = torch.as_tensor(inputs, dtype=torch.float32).split(_PREDICT_BATCH_SIZE)
    network.eval()
    with torch.no_grad():
        outputs = torch.cat([network(batch.to(device)).cpu() for batch in batches])
    return _one_logit_per_class(outputs)


def _one_logit_per_class(outputs: torch.Tensor) -> torch.Tensor:
    return nn.functional.pad(outputs, (1, 0)) if outputs.shape[1] == 1 else outputs


def perceptron(n_inputs: int, hidden: Sequence[int], n_classes: int) -> nn.Sequential:
    """Linear layers with ReLU between them, on flattened input. Two classes share one logit."""
    sizes = [n_inputs, *hidden, 1 if n_classes == 2 else n_classes]
    layers = [layer for pair in pairwise(sizes) for layer in (nn.Linear(*pair), nn.ReLU())]
    return nn.Sequential(nn.Flatten(), *layers[:-1])
