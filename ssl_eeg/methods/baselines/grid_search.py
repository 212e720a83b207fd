"""Another method, with its options chosen on a part of the training set."""

import logging
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import Field
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import ParameterGrid

from ssl_eeg.data.trials import Trials, by_person
from ssl_eeg.errors import InputError
from ssl_eeg.methods.base import Method, Wrapper, labels_of, pick
from ssl_eeg.methods.registry import create
from ssl_eeg.settings.section import Section

if TYPE_CHECKING:
    from ssl_eeg.settings.recipe import Recipe

logger = logging.getLogger(__name__)


class GridSearch(Wrapper):
    """Scores each point of the grid by validation AUROC, then refits the best on everything."""

    class Options(Section):
        of: str = "rlda"  # the method; its other options are those given under its own name
        grid: dict[str, Annotated[list[Any], Field(min_length=1)]] = Field(default_factory=dict)
        validation: float = Field(0.2, gt=0, lt=1)

    pool: Sequence[Trials] = ()

    def __init__(self, recipe: "Recipe", options: Any = None) -> None:
        super().__init__(recipe, options)
        self.points = list(ParameterGrid(self.options.grid))
        # Building every candidate now reports a mistaken option before any training.
        for point in self.points:
            self._create(point)

    def pretrain(self, pool: Sequence[Trials]) -> None:
        self.pool = pool  # the options may shape the pretraining, so each candidate does its own

    def learn(self, recordings: Sequence[Trials]) -> None:
        self.chosen = self.points[0]
        if len(self.points) > 1:
            taught, held = self._split(recordings)
            unseen = np.concatenate([each.fingerprints for each in held])
            pool = [each.take(~np.isin(each.fingerprints, unseen)) for each in self.pool]
            pool = [each for each in pool if len(each)]
            scores = [_auroc(self._fitted(point, pool, taught), held) for point in self.points]
            self.chosen = self.points[int(np.argmax(scores))]
            logger.info(
                "%s: chose %s, validation AUROC %.3f", self.options.of, self.chosen, max(scores)
            )
        self.inner = self._fitted(self.chosen, self.pool, recordings)

    def _create(self, point: dict[str, Any]) -> Method:
        settings, name = self.recipe.benchmark, self.options.of
        own = {**settings.options.get(name, {}), **point}
        if own.get("method", name) == "grid-search":
            raise InputError(f"A grid search is `of` {name!r}, itself a search. Name a method.")
        settings = settings.model_copy(update={"options": {**settings.options, name: own}})
        return create(name, self.recipe.model_copy(update={"benchmark": settings}))

    def _fitted(
        self, point: dict[str, Any], pool: Sequence[Trials], recordings: Sequence[Trials]
    ) -> Method:
        method = self._create(point)
        method.pretrain(pool)
        method.fit(recordings)
        return method

    def _split(self, recordings: Sequence[Trials]) -> tuple[list[Trials], list[Trials]]:
        """Hold out whole people, or with fewer than three, the last trials."""
        people, share = list(by_person(recordings)), self.options.validation
        lengths = [len(each) for each in recordings]
        if len(people) > 2:
            count = np.clip(round(share * len(people)), 1, len(people) - 1)
            chosen = np.random.default_rng(self.seed).permutation(len(people))[:count]
            held = np.repeat([people.index(each.person) in chosen for each in recordings], lengths)
        else:
            held = np.arange(sum(lengths)) >= (1 - share) * sum(lengths)
        labels = labels_of(recordings)
        if not set(labels[held]) == set(labels[~held]) == set(self.classes):
            raise InputError(
                "The grid search needs every class on both sides of its validation split. "
                "Give it more trials, or another `validation` share."
            )
        return pick(recordings, ~held), pick(recordings, held)


def _auroc(method: Method, held: list[Trials]) -> float:
    """The mean over people and classes, or that of all trials if no person has two classes."""
    pairs = [
        (method.targets(own), method.predict([each.without_labels() for each in own]))
        for own in by_person(held).values()
    ]
    scorable = [pair for pair in pairs if np.ptp(pair[0])]
    pooled = [tuple(np.concatenate(side) for side in zip(*pairs, strict=True))]
    return float(
        np.mean(
            [
                roc_auc_score(targets == each, probabilities[:, each])
                for targets, probabilities in scorable or pooled
                for each in np.unique(targets)
            ]
        )
    )
