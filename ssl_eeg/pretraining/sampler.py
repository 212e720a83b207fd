"""Which trials go into which batch. It follows from the seed, so a run can start at any step."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from ssl_eeg.data.trials import Trials
from ssl_eeg.errors import InputError, unknown_name
from ssl_eeg.pretraining.dataset import LayoutGroup
from ssl_eeg.settings.pretrain import PretrainSettings

DEFAULT_STEPS, MIN_EPOCHS = 600, 3
Key = TypeVar("Key", bound=Hashable)


class BatchIndices(NamedTuple):
    number: int  # among all batches of the run, on whichever device; negative in validation
    group: int
    indices: np.ndarray  # (trial,) int within the group, or (trial, 1 + neighbour)


class BatchSampler:
    """Epochs of batches that each hold one layout, with `batches_per_step` in a step.

    Rather than repeat or drop trials to fill its last step, an epoch cuts its batches smaller.
    """

    def __init__(
        self,
        groups: Sequence[LayoutGroup],
        settings: PretrainSettings,
        batches_per_step: int,
        seed: int,
    ) -> None:
        self.batches_per_step, self._seed = batches_per_step, seed
        n_batches, self.trials_per_epoch = self._prepare(groups, settings)
        self.steps_per_epoch = n_batches // batches_per_step
        epochs = settings.epochs or max(MIN_EPOCHS, round(DEFAULT_STEPS / self.steps_per_epoch))
        steps = None if settings.epochs else settings.steps
        self.steps = steps or epochs * self.steps_per_epoch

    def rest_of_epoch(self, first_step: int, slots: range) -> Iterator[BatchIndices]:
        """Some of each step's batches, from `first_step` to the end of its epoch or of the run."""
        epoch = first_step // self.steps_per_epoch
        rng = np.random.default_rng([self._seed, epoch])
        batches = self._draw(rng)
        order = rng.permutation(len(batches))
        for step in range(first_step, min((epoch + 1) * self.steps_per_epoch, self.steps)):
            for slot in slots:
                number = step * self.batches_per_step + slot
                yield BatchIndices(number, *batches[order[number % len(batches)]])

    def _prepare(
        self, groups: Sequence[LayoutGroup], settings: PretrainSettings
    ) -> tuple[int, int]:
        """Returns the number of batches and of trials in an epoch."""
        self._indices = [_indices_by(group, lambda trials: trials.dataset) for group in groups]
        repeats = _repeats(groups, settings)
        self._counts = [
            {name: max(1, round(len(indices) * repeats[name])) for name, indices in group.items()}
            for group in self._indices
        ]
        sizes = np.array([sum(counts.values()) for counts in self._counts])
        self._n_batches = -(-sizes // settings.batch_size)
        for _ in range(-self._n_batches.sum() % self.batches_per_step):
            self._n_batches[np.argmax(sizes / self._n_batches)] += 1
        if (self._n_batches > sizes).any():
            raise InputError(
                f"{sizes.sum()} trials cannot be shared among {self.batches_per_step} batches a "
                "step. Use fewer devices, a lower pretrain.accumulate or a higher "
                "pretrain.batch_size."
            )
        return int(self._n_batches.sum()), int(sizes.sum())

    def _draw(self, rng: np.random.Generator) -> list[tuple[int, np.ndarray]]:
        """The group and the indices of each batch of one epoch."""
        batches = []
        for group, counts in enumerate(self._counts):
            indices = self._indices[group]
            # Resizing repeats a shuffled data set whole before it takes any trial once more.
            drawn = [np.resize(rng.permutation(indices[name]), counts[name]) for name in counts]
            shuffled = rng.permutation(np.concatenate(drawn))
            batches += [(group, part) for part in np.array_split(shuffled, self._n_batches[group])]
        return batches


class SubjectBatchSampler(BatchSampler):
    """Each batch holds `batch_size` distinct trials of one subject, or all if they have fewer.

    No batch is cut smaller, so subjects and data sets get their shares on average over epochs.
    """

    def _prepare(
        self, groups: Sequence[LayoutGroup], settings: PretrainSettings
    ) -> tuple[int, int]:
        repeats = _repeats(groups, settings)
        self._subjects, wanted = [], []
        for number, group in enumerate(groups):
            for (dataset, _), indices in _indices_by(group, lambda trials: trials.person).items():
                self._subjects.append((number, indices))
                wanted.append(len(indices) * repeats[dataset])
        self._sizes = np.minimum([len(pair[1]) for pair in self._subjects], settings.batch_size)
        shares = np.array(wanted) / self._sizes
        self._total = self.batches_per_step * max(1, round(shares.sum() / self.batches_per_step))
        self._expected = self._total * shares / shares.sum()  # (subject,) batches in an epoch
        return self._total, round(float(self._expected @ self._sizes))

    def _draw(self, rng: np.random.Generator) -> list[tuple[int, np.ndarray]]:
        # Systematic sampling: each subject's count is its expectation, rounded up or down.
        points = rng.random() + np.arange(self._total)
        chosen = np.searchsorted(np.cumsum(self._expected)[:-1], points, side="right")
        batches = []
        for subject, count in zip(*np.unique(chosen, return_counts=True), strict=True):
            group, indices = self._subjects[subject]
            parts = np.resize(rng.permutation(indices), (count, self._sizes[subject]))
            batches += [(group, part) for part in parts]
        return batches


def validation_batches(
    groups: Sequence[LayoutGroup], batch_size: int, n_batches: int, *, single_subject: bool
) -> list[BatchIndices]:
    """A fixed sample of up to `n_batches`, so that only the weights differ between validations."""
    rng, n_trials = np.random.default_rng(0), sum(map(len, groups))
    batches = []
    for number, group in enumerate(groups):
        strata = _indices_by(group, lambda trials: trials.person if single_subject else None)
        for indices in strata.values():
            size = min(len(indices), batch_size * -(-n_batches * len(indices) // n_trials))
            if single_subject and size > batch_size:
                size -= size % batch_size
            drawn = rng.choice(indices, size, replace=False)
            batches += [(number, drawn[i : i + batch_size]) for i in range(0, size, batch_size)]
    chosen = rng.permutation(len(batches))[:n_batches]
    return [BatchIndices(-1 - int(index), *batches[index]) for index in chosen]


def _indices_by(group: LayoutGroup, key: Callable[[Trials], Key]) -> dict[Key, np.ndarray]:
    """The group's (trial,) indices for each value of `key`."""
    parts: dict[Key, list[np.ndarray]] = {}
    for file, trials in enumerate(group.trial_sets):
        indices = np.arange(*group.starts[file : file + 2], dtype=np.uint32)
        parts.setdefault(key(trials), []).append(indices)
    return {value: np.concatenate(indices) for value, indices in parts.items()}


def _repeats(groups: Sequence[LayoutGroup], settings: PretrainSettings) -> dict[str, float]:
    """How often an epoch draws a trial of each data set. The epoch keeps the size of the pool."""
    sizes: Counter[str] = Counter()
    for group in groups:
        for trials, size in zip(group.trial_sets, np.diff(group.starts).tolist(), strict=True):
            sizes[trials.dataset] += size
    for name in settings.weights.keys() - sizes.keys():
        raise unknown_name("data set in pretrain.weights:", name, sizes)
    odds = {name: settings.weights.get(name, 1) / n**settings.balance for name, n in sizes.items()}
    scale = sizes.total() / sum(odds[name] * n for name, n in sizes.items())
    return {name: value * scale for name, value in odds.items()}
