"""Another method, with its options chosen on a part of the training set."""

import logging
from collections.abc import Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field
from sklearn.model_selection import ParameterGrid

from ssl_eeg.data.splitting import Origins, hold_out
from ssl_eeg.data.trials import Trials, by_person, labels_of, pick, subject_indices
from ssl_eeg.errors import InputError
from ssl_eeg.evaluation.metrics import mean_auroc
from ssl_eeg.methods.base import Method, Wrapper
from ssl_eeg.methods.registry import create
from ssl_eeg.settings.recipe import Recipe
from ssl_eeg.settings.section import Section

logger = logging.getLogger(__name__)


class GridSearch(Wrapper):
    """Scores each point of the grid by validation AUROC, then refits the best on everything."""

    class Options(Section):
        of: str = "rlda"  # the method; its other options are those given under its own name
        grid: dict[str, Annotated[list[Any], Field(min_length=1)]] = Field(default_factory=dict)
        validation: float = Field(0.2, gt=0, lt=1)

    pool: Sequence[Trials] = ()

    def __init__(self, recipe: Recipe | None = None, options: Any = None) -> None:
        super().__init__(recipe, options)
        self.candidates = list(ParameterGrid(self.options.grid))
        # Building every candidate now reports a mistaken option before any training.
        for params in self.candidates:
            self._create(params)

    def checkpoints(self) -> list[str]:
        return [name for params in self.candidates for name in self._create(params).checkpoints()]

    def pretrain(self, pool: Sequence[Trials]) -> None:
        self.pool = pool  # the options may shape the pretraining, so each candidate does its own

    def fit(self, trial_sets: Sequence[Trials]) -> Self:
        super().fit(trial_sets)
        self.best_params_ = self.candidates[0]
        if len(self.candidates) > 1:
            train, validation = self._split(trial_sets)
            excluded = np.concatenate([trials.fingerprints for trials in validation])
            pool = [trials.take(~np.isin(trials.fingerprints, excluded)) for trials in self.pool]
            pool = [trials for trials in pool if len(trials)]
            scores = [
                _score(self._fit_candidate(params, pool, train), validation)
                for params in self.candidates
            ]
            self.best_params_ = best = self.candidates[int(np.argmax(scores))]
            logger.info("%s: chose %s, validation AUROC %.3f", self.options.of, best, max(scores))
        self.inner = self._fit_candidate(self.best_params_, self.pool, trial_sets)
        return self

    def _create(self, params: dict[str, Any]) -> Method:
        settings, name = self.recipe.benchmark, self.options.of
        options = {**settings.options.get(name, {}), **params}
        if options.get("method", name) == "grid-search":
            raise InputError(f"A grid search is `of` {name!r}, itself a search. Name a method.")
        settings = settings.model_copy(update={"options": {**settings.options, name: options}})
        return create(name, self.recipe.model_copy(update={"benchmark": settings}))

    def _fit_candidate(
        self, params: dict[str, Any], pool: Sequence[Trials], trial_sets: Sequence[Trials]
    ) -> Method:
        method = self._create(params)
        method.pretrain(pool)
        method.fit(trial_sets)
        return method

    def _split(self, trial_sets: Sequence[Trials]) -> tuple[list[Trials], list[Trials]]:
        """Training and validation trials: whole subjects, or with under three the last trials."""
        origins = Origins.of(trial_sets)
        sides = hold_out(origins, self.options.validation, self.seed)
        train, validation = (np.isin(np.arange(len(origins)), rows) for rows in sides)
        labels = labels_of(trial_sets)
        if not set(labels[validation]) == set(labels[train]) == set(self.classes_):
            raise InputError(
                "The grid search needs every class on both sides of its validation split. "
                "Give it more trials, or another `validation` share."
            )
        return pick(trial_sets, train), pick(trial_sets, validation)


def _score(method: Method, validation: list[Trials]) -> float:
    groups = list(by_person(validation).values())
    probabilities = [
        method.predict_proba([trials.without_labels() for trials in group]) for group in groups
    ]
    ordered = [trials for group in groups for trials in group]
    return mean_auroc(
        method.targets(ordered), np.concatenate(probabilities), subject_indices(ordered)
    )
