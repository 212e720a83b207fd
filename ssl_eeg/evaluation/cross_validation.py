"""Scoring each labelled trial with a model that has seen neither it, nor its block or subject."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ssl_eeg.checkpoints.checkpoint import Checkpoint
from ssl_eeg.data.splitting import MIN_BLOCKS_PER_FOLD, fewest, stretches
from ssl_eeg.data.trials import UNLABELLED, Trials, by_person, overlaps
from ssl_eeg.devices import device_for
from ssl_eeg.errors import quiet
from ssl_eeg.evaluation.chance import (
    ChanceTest,
    chance_test,
    correlation_test,
    label_blocks,
    target_blocks,
)
from ssl_eeg.finetuning.run import finetune_model
from ssl_eeg.inference.prediction import predict_outputs, prior_corrected
from ssl_eeg.settings.recipe import Recipe
from ssl_eeg.tasks import MIN_SUBJECTS, Task, group_means

MIN_CLUSTERS = 6  # subjects, for an interval that speaks of other subjects too


@dataclass(frozen=True, eq=False)
class Sample:
    """Usable, labelled trials, each subject's together and in time order. Arrays are (trial,).

    It only points into its sources, so a store's signals stay on disk until they are needed.
    """

    sources: list[Trials]
    task: Task
    files: np.ndarray  # an index into the sources
    rows: np.ndarray  # an index into that source
    targets: np.ndarray  # class names, or numbers
    subjects: np.ndarray
    groups: np.ndarray  # the recorded blocks, numbered over all files
    blocks: np.ndarray  # those, joined where neighbours have like labels more than by chance

    @classmethod
    def of(cls, trial_sets: Sequence[Trials], task: Task) -> Self:
        people = list(by_person(trial_sets).values())
        sources = [trials for own in people for trials in own]
        masks = [trials.usable & (trials.labels != UNLABELLED) for trials in sources]
        places = [np.flatnonzero(mask) for mask in masks]
        files = np.repeat(np.arange(len(sources)), list(map(len, places)))
        targets = task.targets(sources)[np.concatenate(masks)]
        subjects = np.repeat(np.arange(len(people)), list(map(len, people)))[files]
        numbers = [
            np.unique(trials.groups[mask], return_inverse=True)[1]
            for trials, mask in zip(sources, masks, strict=True)
        ]
        groups = np.concatenate(numbers) + np.searchsorted(files, files)
        blocks = groups.copy()
        for subject in np.unique(subjects):
            rows = np.flatnonzero(subjects == subject)
            _, first, index = np.unique(groups[rows], return_index=True, return_inverse=True)
            runs = (target_blocks if task.regression else label_blocks)(targets[rows[first]])
            if runs is not None:
                blocks[rows] = rows[0] + runs[index]
        return cls(sources, task, files, np.concatenate(places), targets, subjects, groups, blocks)

    def __len__(self) -> int:
        return len(self.targets)

    @property
    def classes(self) -> list[str]:
        return [] if self.task.regression else np.unique(self.targets).tolist()

    @property
    def n_subjects(self) -> int:
        return len(np.unique(self.subjects))

    @property
    def kinds(self) -> np.ndarray:
        return self.task.kinds(self.targets)

    @property
    def trial_sets(self) -> list[Trials]:
        """Copies, with their signals."""
        return [trials.take(self.rows[own]) for trials, own in self._by_file()]

    @property
    def fingerprints(self) -> np.ndarray:
        return np.concatenate([t.fingerprints[self.rows[own]] for t, own in self._by_file()])

    def take(self, mask: np.ndarray) -> Self:
        arrays = {name: x[mask] for name, x in vars(self).items() if isinstance(x, np.ndarray)}
        return replace(self, **arrays)

    def near(self, mask: np.ndarray) -> np.ndarray:
        """(trial,) bool: these trials, and all that may not lie across a split from them."""
        if self.task.per_subject:
            return np.isin(self.subjects, self.subjects[mask])
        parts = [(trials, self.rows[own], mask[own]) for trials, own in self._by_file()]
        return np.concatenate([overlaps(t, rows[picked])[rows] for t, rows, picked in parts])

    def fewest(self, units: np.ndarray) -> int:
        """How many of these (trial,) blocks or subjects the class with the fewest has."""
        return fewest(units, self.kinds)

    def folds(self, count: int, seed: int = 0, *, by_subject: bool = False) -> np.ndarray:
        """(trial,) folds of time or of whole subjects, as they must be with a label for each."""
        _, first, index = np.unique(self.subjects, return_index=True, return_inverse=True)
        if self.task.per_subject:
            return self.task.subject_folds(self.targets[first], count, seed)[index]
        if by_subject:
            return self.task.subject_folds(np.zeros(len(first)), count, seed)[index]
        # A class that is one long run must be cut to be scored at all. The test still sees the run.
        blocks = self.blocks if self.fewest(self.blocks) > self.n_subjects else self.groups
        return stretches(self.subjects, self.kinds, blocks, count)

    def _by_file(self) -> list[tuple[Trials, slice]]:
        found = zip(*np.unique(self.files, return_index=True, return_counts=True), strict=True)
        return [(self.sources[file], slice(first, first + n)) for file, first, n in found]


def predict(model: Checkpoint, trial_sets: Sequence[Trials], recipe: Recipe) -> np.ndarray:
    """(trial, class) probabilities as if the classes were equally common, or (trial, 1) values."""
    head, device = model.manifest.head, device_for(recipe.compute)
    assert head is not None
    outputs = predict_outputs(model, trial_sets, device)
    return outputs if head.task.regression else prior_corrected(outputs, head)


def cross_validate(
    start: Checkpoint, sample: Sample, folds: np.ndarray, recipe: Recipe, size: int | None = None
) -> np.ndarray:
    """As `predict`, each fold by `start` fine-tuned on the others; NaN if those lack a class.

    `size` limits the training trials as `--trials` does, or the subjects if each has one label.
    """
    # A subject may lack a class that the recipe names.
    recipe = recipe.model_copy(update={"data": recipe.data.model_copy(update={"events": None})})
    if recipe.finetune.task == "auto" and not sample.task.regression:
        recipe = with_finetuning(recipe, task="classification")  # however a fold's labels look
    if size and not sample.task.per_subject:
        recipe = with_finetuning(recipe, trials=size, trial_selection="balanced")
    scores = np.full((len(sample), len(sample.classes) or 1), np.nan)
    for fold in np.unique(folds):
        test = folds == fold
        train = sample.take(~sample.near(test))
        if size and sample.task.per_subject and len(train):
            train = train.take(some_subjects(train, size, recipe.seed))
        if len(np.unique(train.targets)) < 2 or train.classes != sample.classes:
            continue
        if not sample.task.per_subject or train.fewest(train.subjects) >= MIN_SUBJECTS:
            with quiet("ssl_eeg"):
                model = finetune_model(start, train.trial_sets, recipe)
                scores[test] = predict(model, sample.take(test).trial_sets, recipe)
    return scores


def with_finetuning(recipe: Recipe, **settings: object) -> Recipe:
    return recipe.model_copy(update={"finetune": recipe.finetune.model_copy(update=settings)})


def some_subjects(sample: Sample, count: int, seed: int) -> np.ndarray:
    """(trial,) bool: `count` subjects at random. With a label for each, the classes take turns."""
    names, first = np.unique(sample.subjects, return_index=True)
    order = np.random.default_rng(seed).permutation(len(names))
    kinds, turns = sample.kinds[first][order] * sample.task.per_subject, np.empty(len(names), int)
    for kind in np.unique(kinds):
        turns[kinds == kind] = np.arange(np.sum(kinds == kind))
    return np.isin(sample.subjects, names[order][np.argsort(turns, kind="stable")[:count]])


@dataclass(frozen=True, eq=False)
class Score(ChanceTest):
    """A test against chance, with the trials or subjects that it is over."""

    targets: np.ndarray  # (trial or subject,)
    scores: np.ndarray  # (trial or subject, class), or one column of values
    strata: np.ndarray  # (trial or subject,) int: what is compared with what
    classes: list[str]  # none for numbers

    @property
    def metric(self) -> str:
        return "AUROC" if self.classes else "correlation"

    def __str__(self) -> str:
        p = "p ≤ 0.001" if self.p_value <= 0.001 else f"p = {self.p_value:.3f}"
        return (
            f"{self.metric} {self.value:.2f}, 95% interval {self.low:.2f} to {self.high:.2f}, {p}"
        )


def measure(
    sample: Sample,
    scores: np.ndarray,
    folds: np.ndarray | None = None,
    *,
    learnt: float = 1.0,
    n_permutations: int = 1999,
    seed: int = 0,
) -> Score | None:
    """Test what `predict` gave, or with `folds` `cross_validate`. None if too little was scored.

    `learnt` is the share of cross-validated scores that came from these labels, and not from the
    model that fine-tuning started from.
    """
    known, classes = np.isfinite(scores).all(axis=1), sample.classes
    targets, scores, subjects = sample.targets[known], scores[known], sample.subjects[known]
    if len(np.unique(targets)) < 2:
        return None
    blocks, strata, clusters = sample.blocks[known], subjects, None
    if sample.task.per_subject:
        first = np.unique(subjects, return_index=True)[1]
        # The test permutes among neighbours, and the subjects' order must not limit it.
        order = np.random.default_rng(seed).permutation(len(first))
        targets, scores = targets[first][order], group_means(scores, subjects)[order]
        blocks, strata = np.arange(len(first)), np.zeros(len(first), int)
    else:
        clusters = subjects if len(np.unique(subjects)) >= MIN_CLUSTERS else None
        if folds is not None:
            by_fold = subjects * (folds.max() + 1) + folds[known]
            if len(np.unique(blocks)) >= MIN_BLOCKS_PER_FOLD * len(np.unique(by_fold)):
                strata = by_fold
    design: dict = {
        "blocks": blocks,
        "strata": strata,
        "clusters": clusters,
        "cross_validated": 0.0 if folds is None else learnt,
        "n_permutations": n_permutations,
        "seed": seed,
    }
    if classes:
        test = chance_test(targets, scores, classes, **design)
    else:
        test = correlation_test(targets, scores[:, 0], **design)
    return Score(test.value, test.low, test.high, test.p_value, targets, scores, strata, classes)
