"""The base of methods that train a torch network on labelled trials."""

from abc import abstractmethod
from collections.abc import Sequence
from copy import copy, deepcopy
from typing import ClassVar, Self

import numpy as np
from pydantic import PositiveFloat, PositiveInt
from torch import nn

from ssl_eeg.data.trials import Trials
from ssl_eeg.devices import device_for, seeded
from ssl_eeg.methods.arrays import ArrayMethod, ArrayOptions, TrialArray
from ssl_eeg.methods.training import Schedule, logits, train
from ssl_eeg.settings.section import Section


class NetworkOptions(ArrayOptions, Schedule):
    calibration_steps: PositiveInt = 15
    calibration_rate: PositiveFloat = 5e-4


class NetworkMethod(ArrayMethod):
    """Subclasses give `build`, and may give `features` and other defaults in `Options`."""

    Options: ClassVar[type[Section]] = NetworkOptions

    @abstractmethod
    def build(self, shape: tuple[int, ...], n_classes: int) -> nn.Module:
        """A new network from (trial, *shape) features to (trial, class) logits."""

    def features(self, trials: TrialArray) -> np.ndarray:
        """(trial, ...) what the network reads, before one overall scaling to unit variance."""
        return trials.signal

    def learn_trials(self, trials: TrialArray, targets: np.ndarray) -> None:
        features = self.features(trials)
        self.scale = float(features.std()) or 1.0
        with seeded(self.seed):
            self.network = self.build(features.shape[1:], len(self.classes))
        self._train(features, targets, trials.people, self.options)

    def calibrate(self, recordings: Sequence[Trials]) -> Self:
        """A few small steps from the shared network, rather than a new one."""
        calibrated = copy(self)
        calibrated.training = [*self.training, *recordings]
        calibrated.network = deepcopy(self.network)
        steps, rate = self.options.calibration_steps, self.options.calibration_rate
        schedule = Schedule(steps=steps, epochs=steps, learning_rate=rate, one_cycle=False)
        trials, targets = self.training_trials(recordings), self.targets(recordings)
        calibrated._train(self.features(trials), targets, trials.people, schedule, gently=True)
        return calibrated

    def predict_trials(self, trials: TrialArray) -> np.ndarray:
        return logits(self.network, self.features(trials) / self.scale).double().softmax(1).numpy()

    def _train(
        self,
        features: np.ndarray,
        targets: np.ndarray,
        people: np.ndarray,
        schedule: Schedule,
        *,
        gently: bool = False,
    ) -> None:
        train(
            self.network,
            features / self.scale,
            targets,
            people,
            schedule,
            seed=self.seed,
            device=device_for(self.recipe.compute),
            keep_statistics=gently,
        )


def with_two_channels(network: nn.Module, n_channels: int) -> nn.Module:
    """braindecode's split first layer needs two channels, so a single one gets a silent twin."""
    return network if n_channels > 1 else nn.Sequential(nn.ZeroPad2d((0, 0, 0, 1)), network)
