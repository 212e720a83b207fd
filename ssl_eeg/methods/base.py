"""The base class of benchmark methods, and the methods that wrap another."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from copy import copy
from typing import Any, ClassVar, Self

import numpy as np

from ssl_eeg.data.sequences import lasting_states
from ssl_eeg.data.trials import Trials, labels_of
from ssl_eeg.errors import InputError
from ssl_eeg.settings.recipe import Recipe
from ssl_eeg.settings.section import Section
from ssl_eeg.tasks import Task, infer_task


class Method(ABC):
    """A classifier that `benchmark` can compare with others.

    A subclass implements `fit` and `predict_proba`, and may override `pretrain` and `calibrate`.
    For numeric targets it implements `predict`, and lists "regression" in `tasks`.
    Each takes a list of `Trials`, one for each file. Every trial is usable, and a subject's
    trials are in time order. Pass the class to `benchmark(methods=...)`, or offer it by name
    through the entry point group `ssl_eeg.methods`.

    The benchmark makes shallow copies of a method, so assign new objects to its attributes
    and do not change them in place.

    Args:
        recipe: The settings of the run. The defaults if omitted.
        options: An instance of the class's `Options`, a pydantic model. The benchmark builds it
            from `benchmark.options.<name>` in the recipe.

    Attributes:
        tasks: What the method can learn: "classification", "regression" or both.
        stochastic: Set it to False if the seed changes nothing, so that the method is run once.
        classes_: The class names in sorted order, set by `fit`. Regression has none.
        task_: Set by `fit`. `task_.regression` says whether the targets are numbers, and
            `task_.per_subject` whether each subject has one, so that alignment would remove it.
        train_sets_: The trials that `fit` was given.

    Examples:
        >>> import numpy as np
        >>> from sklearn.linear_model import LogisticRegression
        >>> class MeanWaveform(ssl_eeg.Method):
        ...     def features(self, trial_sets):
        ...         return np.concatenate([trials.signal.mean(axis=1) for trials in trial_sets])
        ...
        ...     def fit(self, trial_sets):
        ...         super().fit(trial_sets)
        ...         self.model_ = LogisticRegression(C=0.01, class_weight="balanced")
        ...         self.model_.fit(self.features(trial_sets), self.targets(trial_sets))
        ...         return self
        ...
        ...     def predict_proba(self, trial_sets):
        ...         return self.model_.predict_proba(self.features(trial_sets))
        >>> outcome = ssl_eeg.benchmark("recordings", "my-method", methods=[MeanWaveform], folds=2)
        >>> outcome.summary.method.tolist()
        ['mean-waveform']
    """

    Options: ClassVar[type[Section]] = Section

    tasks: tuple[str, ...] = ("classification",)
    stochastic = True
    task_ = Task()

    def __init__(self, recipe: Recipe | None = None, options: Any = None) -> None:
        self.recipe = Recipe() if recipe is None else recipe
        self.options: Any = self.Options() if options is None else options

    def pretrain(self, pool: Sequence[Trials]) -> None:  # noqa: B027
        """Learn from unlabelled trials, before `fit`. Does nothing by default."""

    @abstractmethod
    def fit(self, trial_sets: Sequence[Trials]) -> Self:
        """Learn from labelled trials, forgetting any earlier `fit` but not `pretrain`.

        An implementation first calls `super().fit(trial_sets)`, which sets `classes_`.
        """
        self.train_sets_ = list(trial_sets)
        self.task_ = infer_task(trial_sets, self.recipe.finetune.task)
        classes = [] if self.task_.regression else np.unique(labels_of(trial_sets)).tolist()
        self.classes_: tuple[str, ...] = tuple(classes)
        return self

    def calibrate(self, trial_sets: Sequence[Trials]) -> Self:
        """Return a copy that has also learnt from a few labelled trials of one new subject.

        By default the copy is fitted again, with those trials added to the training set.
        """
        calibrated = copy(self)
        calibrated.fit([*self.train_sets_, *trial_sets])
        return calibrated

    @abstractmethod
    def predict_proba(self, trial_sets: Sequence[Trials]) -> np.ndarray:
        """Return (trial, class) probabilities for one subject, in the order of `classes_`.

        The trials have no labels. A trial's row must not depend on later trials. The most
        probable class is taken as the prediction, so treat the classes as equally common.
        """

    def predict(self, trial_sets: Sequence[Trials]) -> np.ndarray:
        """Return (trial,) numbers for one subject. Regression calls this, not `predict_proba`."""
        raise InputError(f"{type(self).__name__} does not implement `predict`, for regression.")

    def targets(self, trial_sets: Sequence[Trials]) -> np.ndarray:
        """Return (trial,): the index of each label in `classes_`, or for regression its number."""
        if self.task_.regression:
            return self.task_.targets(trial_sets)
        return np.searchsorted(self.classes_, labels_of(trial_sets))

    @property
    def seed(self) -> int:
        """The seed for anything random."""
        return self.recipe.seed

    def uses_seed(self, trial_sets: Sequence[Trials]) -> bool:
        """Return whether another seed may change what the method learns from these trials."""
        return self.stochastic

    def sees_states(self, trial_sets: Sequence[Trials]) -> bool:
        """Return whether these labelled trials are windows of lasting states."""
        return bool(lasting_states(trial_sets, self.recipe.data.window))

    @property
    def pretrains(self) -> bool:
        """Whether the predictions depend on the unlabelled pool."""
        return type(self).pretrain is not Method.pretrain

    def checkpoints(self) -> list[str]:
        """Return the checkpoints that the method starts from, which are checked for leaks."""
        return []

    def settings(self) -> dict[str, Any]:
        """Return every option as it will be used, for the report."""
        return self.options.model_dump(mode="json")

    def identity(self) -> str:
        """Return the settings that decide the predictions, for the key of cached results."""
        ignored: Any = {"data": True, "benchmark": True, "compute": {"threads"}}
        changed = self.recipe.model_dump(mode="json", exclude=ignored, exclude_defaults=True)
        recipe = repr({section: value for section, value in changed.items() if value != {}})
        # An objective has defaults of its own, so it matters whether a default value was given.
        recipe += ",".join(sorted(self.recipe.pretrain.model_fields_set))
        recipe += "; windows" if self.recipe.data.window else ""
        # Other methods' options count too, since a method may be built from others.
        return repr((type(self).__name__, recipe, self.recipe.benchmark.options))


class Wrapper(Method):
    """Changes how an inner method is fitted, and delegates the rest to it."""

    inner: Method

    def calibrate(self, trial_sets: Sequence[Trials]) -> Self:
        calibrated = copy(self)
        calibrated.inner = self.inner.calibrate(trial_sets)
        return calibrated

    def predict_proba(self, trial_sets: Sequence[Trials]) -> np.ndarray:
        return self.inner.predict_proba(trial_sets)


Augment = Callable[[Sequence[Trials], int, Any], list[Trials]]  # (trials, seed, options)


class Augmented(Wrapper):
    """Augments what `fit` is given: never the pool, the calibration trials or the test trials."""

    def __init__(self, inner: Method, augment: Augment, options: Any) -> None:
        super().__init__(inner.recipe, options)
        self.inner, self.augment = inner, augment

    @property
    def pretrains(self) -> bool:
        return self.inner.pretrains

    def checkpoints(self) -> list[str]:
        return self.inner.checkpoints()

    def settings(self) -> dict[str, Any]:
        return self.inner.settings() | {"augmentation": super().settings()}

    def identity(self) -> str:
        return super().identity() + self.inner.identity()

    def pretrain(self, pool: Sequence[Trials]) -> None:
        self.inner = copy(self.inner)
        self.inner.pretrain(pool)

    def fit(self, trial_sets: Sequence[Trials]) -> Self:
        super().fit(trial_sets)
        self.inner = copy(self.inner)
        self.inner.fit(self.augment(trial_sets, self.seed, self.options))
        return self
