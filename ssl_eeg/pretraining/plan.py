"""Which trials go into which step. It follows from the seed alone, so a run can start anywhere."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ssl_eeg.errors import InputError, unknown_name
from ssl_eeg.pretraining.pool import Group
from ssl_eeg.settings.pretrain import PretrainSettings

DEFAULT_STEPS, MIN_PASSES = 600, 3


class Draw(NamedTuple):
    """The trials of one batch."""

    number: int  # among all the batches of the run, on whichever device
    group: int
    trials: np.ndarray  # (trial,) int: places in the group


class Plan:
    """Passes over the groups in batches of one layout, `lanes` batches to a step.

    Rather than repeat or drop trials to fill its last step, a pass cuts its batches smaller.
    """

    def __init__(
        self, groups: Sequence[Group], settings: PretrainSettings, lanes: int, seed: int
    ) -> None:
        self.lanes, self._seed = lanes, seed
        self._trials = [_by_dataset(group) for group in groups]
        visits = _visits(self._trials, settings)
        self._counts = [
            {name: max(1, round(len(trials) * visits[name])) for name, trials in own.items()}
            for own in self._trials
        ]
        sizes = np.array([sum(own.values()) for own in self._counts])
        self._n_batches = _batch_counts(sizes, settings.batch_size, lanes)
        self.trials_a_pass = int(sizes.sum())
        self.steps_a_pass = int(self._n_batches.sum()) // lanes
        passes = settings.epochs or max(MIN_PASSES, round(DEFAULT_STEPS / self.steps_a_pass))
        by_steps = None if settings.epochs else settings.steps
        self.steps = by_steps or passes * self.steps_a_pass

    def draws(self, first_step: int, lanes: range) -> Iterator[Draw]:
        """The batches of some lanes, step after step to the end of the run."""
        batches: list[tuple[int, np.ndarray]] = []
        for step in range(first_step, self.steps):
            number, place = divmod(step, self.steps_a_pass)
            if place == 0 or not batches:
                batches = self._pass(number)
            for lane in lanes:
                yield Draw(step * self.lanes + lane, *batches[place * self.lanes + lane])

    def _pass(self, number: int) -> list[tuple[int, np.ndarray]]:
        chance = np.random.default_rng([self._seed, number])
        batches = []
        for group, counts in enumerate(self._counts):
            own = self._trials[group]
            # Resizing repeats a shuffled data set whole before it takes any trial once more.
            drawn = [np.resize(chance.permutation(own[name]), counts[name]) for name in counts]
            trials = chance.permutation(np.concatenate(drawn))
            batches += [(group, part) for part in np.array_split(trials, self._n_batches[group])]
        return [batches[place] for place in chance.permutation(len(batches))]


def _by_dataset(group: Group) -> dict[str, np.ndarray]:
    """Each data set's (trial,) places in the group."""
    parts: dict[str, list[np.ndarray]] = {}
    for place, recording in enumerate(group.recordings):
        trials = np.arange(*group.starts[place : place + 2], dtype=np.uint32)
        parts.setdefault(recording.dataset, []).append(trials)
    return {name: np.concatenate(own) for name, own in parts.items()}


def _visits(
    trials: Sequence[dict[str, np.ndarray]], settings: PretrainSettings
) -> dict[str, float]:
    """How often a pass draws a trial of each data set. The pass keeps the size of the pool."""
    sizes: Counter[str] = Counter()
    for own in trials:
        sizes.update({name: len(places) for name, places in own.items()})
    for name in settings.weights.keys() - sizes.keys():
        raise unknown_name("data set in pretrain.weights:", name, sizes)
    odds = {name: settings.weights.get(name, 1) / n**settings.balance for name, n in sizes.items()}
    scale = sizes.total() / sum(odds[name] * n for name, n in sizes.items())
    return {name: each * scale for name, each in odds.items()}


def _batch_counts(sizes: np.ndarray, batch_size: int, lanes: int) -> np.ndarray:
    """(group,): the fewest batches that hold each group's trials and fill whole steps."""
    counts = -(-sizes // batch_size)
    for _ in range(-counts.sum() % lanes):
        counts[np.argmax(sizes / counts)] += 1
    if (counts > sizes).any():
        raise InputError(
            f"{sizes.sum()} trials cannot be shared among {lanes} batches a step. Use fewer "
            "devices, a lower pretrain.accumulate or a higher pretrain.batch_size."
        )
    return counts
