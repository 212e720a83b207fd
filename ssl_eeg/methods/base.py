"""What the benchmark asks of anything that it compares."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from copy import copy
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from ssl_eeg.data.trials import Trials
from ssl_eeg.settings.section import Section

if TYPE_CHECKING:
    from ssl_eeg.settings.recipe import Recipe


class Method(ABC):
    """A decoder. Every trial that it is given is usable, and in time order within its person."""

    Options: ClassVar[type[Section]] = Section  # what `benchmark.options.<name>` may hold

    classes: tuple[str, ...]

    def __init__(self, recipe: "Recipe", options: Any = None) -> None:
        self.recipe = recipe
        self.options: Any = self.Options() if options is None else options

    @property
    def seed(self) -> int:
        return self.recipe.seed

    @property
    def pretrains(self) -> bool:
        return type(self).pretrain is not Method.pretrain

    def settings(self) -> dict[str, Any]:
        """Every option as it will be used, for the record."""
        return self.options.model_dump(mode="json")

    def identity(self) -> str:
        """Everything but the data that decides the answers, so that no stale result is reused."""
        recipe = self.recipe.model_dump_json(exclude={"data", "benchmark"}, exclude_defaults=True)
        # A pretraining method has defaults of its own, so naming even a default value matters.
        recipe += ",".join(sorted(self.recipe.pretrain.model_fields_set))
        # Other methods' options count too, since a method may be built from others.
        return repr((type(self).__name__, recipe, self.recipe.benchmark.options))

    def pretrain(self, pool: Sequence[Trials]) -> None:  # noqa: B027
        """Learn from unlabelled recordings. Most methods have no use for them."""

    def fit(self, recordings: Sequence[Trials]) -> None:
        """Learn from labelled recordings, forgetting any earlier `fit` but not `pretrain`."""
        self.training = list(recordings)
        self.classes = tuple(np.unique(labels_of(recordings)).tolist())
        self.learn(recordings)

    @abstractmethod
    def learn(self, recordings: Sequence[Trials]) -> None:
        """The work of `fit`. Assign new objects: a shallow copy may share the old ones."""

    def calibrate(self, recordings: Sequence[Trials]) -> Self:
        """A copy that has also learnt from a few labelled trials of one new person."""
        calibrated = copy(self)
        calibrated.fit([*self.training, *recordings])
        return calibrated

    @abstractmethod
    def predict(self, recordings: Sequence[Trials]) -> np.ndarray:
        """(trial, class) probabilities for one person, in the order of `classes`.

        The recordings carry no labels. A trial's row may depend on no later trial. The likeliest
        class is taken as the answer, so a method should treat the classes as equally common.
        """

    def targets(self, recordings: Sequence[Trials]) -> np.ndarray:
        """(trial,) int: each label's place in `classes`."""
        return np.searchsorted(self.classes, labels_of(recordings))


class Wrapper(Method):
    """Changes how another method is fitted, and leaves the rest to it."""

    inner: Method

    def calibrate(self, recordings: Sequence[Trials]) -> Self:
        calibrated = copy(self)
        calibrated.inner = self.inner.calibrate(recordings)
        return calibrated

    def predict(self, recordings: Sequence[Trials]) -> np.ndarray:
        return self.inner.predict(recordings)


def labels_of(recordings: Sequence[Trials]) -> np.ndarray:
    """(trial,) str."""
    return np.concatenate([recording.labels for recording in recordings])


def pick(recordings: Sequence[Trials], chosen: np.ndarray) -> list[Trials]:
    """The trials that `chosen`, (trial,) bool over all the recordings, marks. Runs are views."""
    ends = np.cumsum([len(recording) for recording in recordings])
    picked = []
    for recording, own in zip(recordings, np.split(chosen, ends[:-1]), strict=True):
        places = np.flatnonzero(own)
        if len(places):
            unbroken = places[-1] - places[0] + 1 == len(places)
            picked.append(recording.take(slice(places[0], places[-1] + 1) if unbroken else places))
    return picked
