"""What `evaluate` measures: each subject's score, and the score against the number of labels."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ssl_eeg.checkpoints.checkpoint import Checkpoint
from ssl_eeg.data.fingerprints import matches_signatures
from ssl_eeg.data.trials import UNLABELLED, Trials, by_person
from ssl_eeg.errors import InputError
from ssl_eeg.evaluation.cross_validation import Sample, Score, cross_validate, measure, predict
from ssl_eeg.evaluation.estimate import fitted_on
from ssl_eeg.evaluation.metrics import one_hot, regression_metrics
from ssl_eeg.evaluation.statistics import over_subjects
from ssl_eeg.heads.config import HeadConfig
from ssl_eeg.settings.recipe import Recipe
from ssl_eeg.tasks import MIN_SUBJECTS, Task, group_means
from ssl_eeg.text import listed

logger = logging.getLogger(__name__)

EVERYONE = "all"  # the subject of the one row, where each subject has one label
MAX_CURVES = 8  # subjects, since each point of a curve is a cross-validation of its own
CURVE_TRIALS, CURVE_SUBJECTS = (10, 20, 40, 80, 160, 640), (6, 12, 24, 96)
MIN_NUMBERS = 6  # trials, blocks or subjects, for a correlation


@dataclass(eq=False)
class Result:
    """One row of results.csv."""

    dataset: str
    subject: str
    score: Score | None = None
    n_trials: int = 0
    n_fitted: int = 0  # left out, because the model was fitted on them or on their neighbours
    n_blocks: int | None = None  # None unless the labels come in blocks
    notes: list[str] = field(default_factory=list)
    curve: dict[int, float] = field(default_factory=dict)  # training trials or subjects: score
    subjects: list[dict[str, Any]] = field(default_factory=list)  # the rows of subjects.csv

    def row(self, task: Task) -> dict[str, Any]:
        name, score = "correlation" if task.regression else "auroc", self.score
        others = ("r2", "mae") if task.regression else ("balanced_accuracy",)
        columns = (name, f"{name}_low", f"{name}_high", "p_value", *others)
        figures: Sequence[float] = [np.nan] * len(columns)
        if score is not None:
            figures = (score.value, score.low, score.high, score.p_value, *_other_metrics(score))
        return {
            "dataset": self.dataset,
            "subject": self.subject,
            **{key: round(float(x), 5) for key, x in zip(columns, figures, strict=True)},
            "trials": self.n_trials,
            "trials_left_out": self.n_fitted,
            "blocks": self.n_blocks,
            "note": " ".join(self.notes),
        }


def _other_metrics(score: Score) -> tuple[float, ...]:
    if not score.classes:
        metrics = regression_metrics(score.targets, score.scores[:, 0])
        return metrics["r2"], metrics["mae"]
    right = np.array(score.classes)[score.scores.argmax(axis=1)] == score.targets
    return (group_means(right.astype(float), score.targets).mean(),)


def evaluate_subjects(
    start: Checkpoint, trial_sets: Sequence[Trials], task: Task, recipe: Recipe, n_folds: int
) -> list[Result]:
    """A result for each subject, or one over all of them if each has one label.

    An encoder is cross-validated. A model is scored as it is, unless the recipe has `new_head`.
    """
    head = None if recipe.finetune.new_head else start.manifest.head
    _check_labels(trial_sets, head)
    if task.per_subject and head is None:
        task.check_subjects(trial_sets, MIN_SUBJECTS + 1)  # one more than a fit needs
    people = by_person(trial_sets)
    if task.per_subject:
        datasets = ", ".join(dict.fromkeys(dataset for dataset, _ in people))
        people = {(datasets, EVERYONE): [trials for own in people.values() for trials in own]}
    results: list[Result] = []
    for number, (person, own) in enumerate(people.items(), 1):
        result = Result(*person)
        with_curve = sum(bool(earlier.curve) for earlier in results) < MAX_CURVES
        _fill(result, start, head, own, task, recipe, n_folds, with_curve=with_curve)
        results.append(result)
        if len(people) > 1:
            outcome = result.score or " ".join(result.notes)
            logger.info("Subject %s (%d/%d): %s", person[1], number, len(people), outcome)
    if not any(result.score for result in results):
        causes = dict.fromkeys(note for result in results for note in result.notes)
        advice = " To learn from the other subjects, use `benchmark`." * (
            len(people) > 1 and not head
        )
        raise InputError(
            f"{trial_sets[0].file}: nothing can be scored. {' '.join([*causes][:3])}{advice}"
        )
    return results


def _check_labels(trial_sets: Sequence[Trials], head: HeadConfig | None) -> None:
    found = {label for t in trial_sets for label in t.labels[t.usable].tolist()} - {UNLABELLED}
    if not found:
        raise InputError(
            f"{trial_sets[0].file}: no usable trial has a label. Name the classes with --events, "
            "as in error=bad,correct=good."
        )
    if head and head.classes and (unknown := sorted(found - set(head.classes))):
        raise InputError(
            f"{trial_sets[0].file}: the model knows the classes {listed(head.classes)}, but not "
            f'{listed(unknown)}. Rename them, as in --events "{head.classes[0]}={unknown[0]},...", '
            "or add --new-head to cross-validate its encoder."
        )


def _fill(
    result: Result,
    start: Checkpoint,
    head: HeadConfig | None,
    trial_sets: Sequence[Trials],
    task: Task,
    recipe: Recipe,
    n_folds: int,
    *,
    with_curve: bool,
) -> None:
    labelled = np.concatenate([t.usable & (t.labels != UNLABELLED) for t in trial_sets])
    if not labelled.any():
        result.notes.append("No usable trial has a label.")
        return
    sample = Sample.of(trial_sets, task)
    seen = fitted_on(start, sample, recipe)
    if head and not seen.any() and _was_preprocessed_otherwise(start, trial_sets):
        result.notes.append(
            "Training has seen this recording in another form, so its trials cannot be picked "
            "out. If it had their labels, the score is too high."
        )
    sample, result.n_fitted = sample.take(~seen), int(seen.sum())
    if head is None:
        sample = _without_rare_classes(sample, result.notes)
    if problem := _problem(sample, result.n_fitted):
        result.notes.append(problem)
        return
    folds = sample.folds(n_folds, recipe.seed)
    if head is None:
        scores = cross_validate(start, sample, folds, recipe)
    else:
        # Every trial is predicted, so that alignment has the history that `predict` gives it.
        scores = predict(start, trial_sets, recipe)[labelled][~seen]
        scores = scores[:, [head.classes.index(name) for name in sample.classes] or [0]]
    score = measure(sample, scores, None if head else folds, seed=recipe.seed)
    if score is None:
        result.notes.append("No fold has enough of every class left to learn from. Raise --folds.")
        return
    known = np.isfinite(scores).all(axis=1)
    result.score, result.n_trials = score, int(known.sum())
    if task.per_subject:
        result.subjects = list(_subject_rows(sample.take(known), scores[known]))
        if len(set(score.targets)) == len(score.classes):
            resampled = over_subjects(one_hot(score.targets, score.classes), score.scores)
            result.score = replace(score, low=resampled.low, high=resampled.high)
    elif (n_blocks := len(np.unique(sample.blocks))) < len(sample):
        result.n_blocks = n_blocks
        if sample.fewest(sample.blocks) < 5:
            result.notes.append(
                f"The labels come in only {n_blocks} blocks, too few to tell them from drift."
            )
    if with_curve:
        result.curve = _learning_curve(start, head, sample, folds, recipe, score)


def _was_preprocessed_otherwise(model: Checkpoint, trial_sets: Sequence[Trials]) -> bool:
    return any(
        not any(np.isin(trials.fingerprints, model.fingerprints).any() for trials in own)
        and matches_signatures(own, model.signatures)
        for own in by_person(trial_sets).values()
    )


def _without_rare_classes(sample: Sample, notes: list[str]) -> Sample:
    """A class cannot be both learnt and tested unless it has two trials, or two blocks."""
    rare = [n for n in sample.classes if len(np.unique(sample.groups[sample.targets == n])) < 2]
    if not rare:
        return sample
    notes.append(f"Left out, with a single trial or block that no split may part: {listed(rare)}.")
    return sample.take(~np.isin(sample.targets, rare))


def _problem(sample: Sample, n_fitted: int) -> str:
    units = sample.subjects if sample.task.per_subject else sample.groups
    enough = not sample.task.regression or len(np.unique(units)) >= MIN_NUMBERS
    if enough and len(np.unique(sample.targets)) > 1:
        return ""
    if n_fitted:
        return (
            "The model was fitted on these trials, or on all but a few. Give it other trials, or "
            "evaluate the encoder that it was made from."
        )
    named = "subjects" if sample.task.per_subject else "trials or blocks"
    if sample.task.regression:
        return f"A correlation needs {MIN_NUMBERS} {named}, with targets that differ."
    return f"A score needs two classes or more, each in several {named}."


def _subject_rows(sample: Sample, scores: np.ndarray) -> Iterator[dict[str, Any]]:
    columns = [f"p_{name}" for name in sample.classes] or ["predicted"]
    people, means = by_person(sample.trial_sets), group_means(scores, sample.subjects)
    for ((dataset, subject), own), mean in zip(people.items(), means, strict=True):
        yield {
            "dataset": dataset,
            "subject": subject,
            "label": str(own[0].labels[0]),
            "trials": sum(map(len, own)),
            **dict(zip(columns, mean.round(5).tolist(), strict=True)),
        }


def _learning_curve(
    start: Checkpoint,
    head: HeadConfig | None,
    sample: Sample,
    folds: np.ndarray,
    recipe: Recipe,
    score: Score,
) -> dict[int, float]:
    """On the folds of the score itself. For a model, the labels calibrate it."""
    per_subject, n_folds = sample.task.per_subject, len(np.unique(folds))
    n_units = sample.n_subjects if per_subject else len(sample)
    most = round(n_units * (1 - 1 / n_folds))
    if not per_subject:
        most = min(most, recipe.finetune.trials or most)
    curve = {0 if head else most: round(score.value, 5)}
    if head and list(head.classes) != sample.classes:
        return curve
    ladder = CURVE_SUBJECTS if per_subject else CURVE_TRIALS
    sizes = [size for size in ladder if 2 * len(sample.classes) <= size <= 0.8 * most]
    for size in [*sizes, most] if head and sizes else sizes:
        scores = cross_validate(start, sample, folds, recipe, size if size < most else None)
        if found := measure(sample, scores, folds, n_permutations=0):
            curve[size] = round(found.value, 5)
    return dict(sorted(curve.items()))
