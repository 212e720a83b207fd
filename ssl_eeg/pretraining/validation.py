"""How the objective does on people it has not trained on."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import torch

from ssl_eeg.pretraining.batches import Batches
from ssl_eeg.pretraining.objective import Reconstruction
from ssl_eeg.pretraining.overheads import numpy_on_one_thread
from ssl_eeg.pretraining.plan import Draw
from ssl_eeg.pretraining.pool import Group, group_trials
from ssl_eeg.pretraining.training import Training


class Validation:
    """The same trials under the same masks each time, so that only the weights differ."""

    def __init__(self, training: Training, n_batches: int) -> None:
        self._training = training
        with numpy_on_one_thread():
            self.groups = group_trials(training.objective.encoder, training.held_out)
        self._shown = self.groups or training.groups
        self._draws = _sample(self._shown, training.settings.batch_size, n_batches)
        self._batches = Batches(self._shown, training.device)

    def loss(self) -> float | None:
        """None if nobody is held out."""
        if not self.groups:
            return None
        losses = [float(self._rebuild(draw).loss) for draw in self._draws]
        return float(np.average(losses, weights=[len(draw.trials) for draw in self._draws]))

    def example(self) -> tuple[Reconstruction, Group]:
        """A batch as the objective rebuilds it, of held-out people if there are any."""
        draw = max(self._draws, key=lambda each: len(each.trials))
        return self._rebuild(draw), self._shown[draw.group]

    def _rebuild(self, draw: Draw) -> Reconstruction:
        (batch,) = self._batches([draw])
        self._training.reseed(batch.number)
        with evaluating(self._training):
            return self._training.objective(batch.signal, batch.positions, batch.times)


@contextmanager
def evaluating(training: Training) -> Iterator[None]:
    """Nothing that runs within this changes a weight or a buffer."""
    training.objective.eval()
    try:
        with torch.no_grad(), training.team.fabric.autocast():
            yield
    finally:
        training.objective.train()


def _sample(groups: Sequence[Group], batch_size: int, n_batches: int) -> list[Draw]:
    chance = np.random.default_rng(0)
    batches = []
    for place, group in enumerate(groups):
        share = np.ceil(n_batches * len(group) / sum(map(len, groups)))
        trials = chance.choice(len(group), min(len(group), int(share) * batch_size), replace=False)
        batches += [(place, trials[i : i + batch_size]) for i in range(0, len(trials), batch_size)]
    chosen = chance.permutation(len(batches))[:n_batches]
    return [Draw(-1 - int(place), *batches[place]) for place in chosen]
