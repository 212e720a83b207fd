"""What `evaluate` measures: each subject's score, and the score against the number of labels."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ssl_eeg.checkpoints.checkpoint import Checkpoint
from ssl_eeg.data.shared_signal import untangled
from ssl_eeg.data.trials import UNLABELLED, Trials, by_person
from ssl_eeg.errors import InputError
from ssl_eeg.evaluation.agreement import Answers, agreement, errors
from ssl_eeg.evaluation.confounds import p_beyond_order, recording_confounds
from ssl_eeg.evaluation.cross_validation import (
    are_states,
    cross_validate,
    kept_head,
    predict,
    task_for,
    with_one_head,
)
from ssl_eeg.evaluation.metrics import one_hot
from ssl_eeg.evaluation.sample import Sample
from ssl_eeg.evaluation.scoring import HeldOutScore, measure
from ssl_eeg.evaluation.seen import fitted_on, seen_in_another_form
from ssl_eeg.evaluation.statistics import over_subjects
from ssl_eeg.heads.config import HeadConfig
from ssl_eeg.settings.recipe import Recipe
from ssl_eeg.tasks import MIN_SUBJECTS, Task, group_means
from ssl_eeg.text import listed

logger = logging.getLogger(__name__)

EVERYONE = "all"  # the subject of the one row, where each subject has one label
MAX_CURVES = 8  # subjects, since each point of a curve is a cross-validation of its own
CURVE_TRIALS, CURVE_SUBJECTS = (10, 20, 40, 80, 160, 640), (6, 12, 24, 96)
CURVE_WINDOWS = (10, 40, 160)  # fewer points, since a window costs more than a trial
MIN_NUMBERS = 6  # trials, blocks or subjects, for a correlation


@dataclass(eq=False)
class Result:
    """One row of results.csv."""

    dataset: str
    subject: str
    score: HeldOutScore | None = None
    answers: Answers | None = None  # a sleeper with one stage has these, but no score
    p_beyond_order: float = 1.0  # the score's p-value where drift is allowed for
    is_seen: bool = False  # whether training has seen the recording in another form
    n_fitted: int = 0  # left out, because the model was fitted on them or on their neighbours
    n_blocks: int | None = None  # None unless the labels come in blocks
    has_few_blocks: bool = False
    notes: list[str] = field(default_factory=list)
    curve: dict[int, float] = field(default_factory=dict)  # training trials or subjects: score
    subjects: list[dict[str, Any]] = field(default_factory=list)  # the rows of subjects.csv

    def row(self, task: Task) -> dict[str, Any]:
        name, score = "correlation" if task.regression else "auroc", self.score
        tested = (name, f"{name}_low", f"{name}_high", "p_value")
        others = ("r2", "mae") if task.regression else ("balanced_accuracy", "kappa")
        figures = dict.fromkeys((*tested, *others), np.nan)
        if score:
            figures |= zip(tested, (score.value, score.low, score.high, score.p_value), strict=True)
        if self.answers and task.regression:
            figures |= errors([self.answers])
        elif self.answers:
            found = agreement([self.answers], cross_validated=False)
            figures |= {"balanced_accuracy": found.balanced_accuracy, "kappa": found.kappa}
        return {
            "dataset": self.dataset,
            "subject": self.subject,
            **{key: round(float(value), 5) for key, value in figures.items()},
            "trials": len(self.answers.sample) if self.answers else 0,
            "trials_left_out": self.n_fitted,
            "blocks": self.n_blocks,
            "note": " ".join(self.notes),
        }


@dataclass(frozen=True, eq=False)
class Study:
    """What was evaluated, and a result for each subject, or one over all if each has one label."""

    task: Task
    is_model: bool  # whether a model was scored as it is, and not an encoder cross-validated
    lasting: bool  # whether the trials are windows of lasting states
    results: list[Result] = field(default_factory=list)
    confounds: list[str] = field(default_factory=list)

    @property
    def scores(self) -> list[HeldOutScore]:
        return [result.score for result in self.results if result.score]

    @property
    def answers(self) -> list[Answers]:
        return [result.answers for result in self.results if result.answers]

    @property
    def unit(self) -> str:
        return "subjects" if self.task.per_subject else "windows" if self.lasting else "trials"


def evaluate_subjects(
    start: Checkpoint, trial_sets: Sequence[Trials], recipe: Recipe, n_folds: int
) -> Study:
    """An encoder is cross-validated. A model is scored as it is, unless `new_head` is set."""
    head, task = kept_head(start, recipe), task_for(start, trial_sets, recipe)
    _check_labels(trial_sets, head)
    if task.per_subject and head is None:
        task.check_subjects(trial_sets, MIN_SUBJECTS + 1)  # one more than a fit needs
    recipe = with_one_head(start, trial_sets, recipe)
    confounds = recording_confounds(Sample.of(trial_sets, task))
    study = Study(task, head is not None, are_states(trial_sets, recipe), confounds=confounds)
    people = by_person(trial_sets if task.per_subject else untangled(trial_sets))
    if task.per_subject:
        datasets = ", ".join(dict.fromkeys(dataset for dataset, _ in people))
        people = {(datasets, EVERYONE): [trials for own in people.values() for trials in own]}
    for number, (person, own) in enumerate(people.items(), 1):
        sample = Sample.of(own, task, lasting=study.lasting, known=head.classes if head else ())
        result = Result(*person)
        with_curve = sum(bool(earlier.curve) for earlier in study.results) < MAX_CURVES
        _fill(result, start, sample, recipe, n_folds, with_curve=with_curve)
        study.results.append(result)
        if len(people) > 1:
            outcome = _outcome(result, study)
            logger.info("Subject %s (%d/%d): %s", person[1], number, len(people), outcome)
    notes = dict.fromkeys(note for result in study.results for note in result.notes)
    if not study.scores:
        advice = " To learn from the other subjects, use `benchmark`."
        raise InputError(
            f"{trial_sets[0].file}: nothing can be scored. {' '.join([*notes][:3])}"
            f"{advice if len(people) > 1 and not head else ''}"
        )
    if n_fitted := sum(result.n_fitted for result in study.results):
        logger.info("Left out %d trials, since the checkpoint was fitted on them.", n_fitted)
    for note in notes:
        subjects = [result.subject for result in study.results if note in result.notes]
        logger.warning("Subject %s: %s", listed(subjects), note)
    return study


def _outcome(result: Result, study: Study) -> str:
    if not result.score:
        return " ".join(result.notes)
    if study.lasting and not study.task.regression:
        return f"kappa {result.row(study.task)['kappa']:.2f}; {result.score}"
    return str(result.score)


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
    whole: Sample,
    recipe: Recipe,
    n_folds: int,
    *,
    with_curve: bool,
) -> None:
    if not len(whole):
        result.notes.append("No usable trial has a label.")
        return
    is_model, seen = kept_head(start, recipe) is not None, fitted_on(start, whole, recipe)
    sample, result.n_fitted = whole.take(~seen), int(seen.sum())
    result.is_seen = seen_in_another_form(start, whole.sources, recipe)
    if result.is_seen:
        result.notes.append("Training has seen this recording in another form.")
    if not is_model and not sample.has_sequences:
        sample = _without_rare_classes(sample, result.notes)
    if problem := _problem(sample, result.n_fitted):
        result.notes.append(problem)
        if is_model and sample.has_sequences and len(sample):
            result.answers = Answers.of(sample, _predict_as_given(start, sample, recipe))
        return
    folds = sample.folds(n_folds, recipe.seed)
    if is_model:
        scores = _predict_as_given(start, sample, recipe)
    else:
        scores = cross_validate(start, sample, folds, recipe)
    held_out = None if is_model else folds
    score, answers = measure(sample, scores, held_out, seed=recipe.seed), Answers.of(sample, scores)
    if len(answers.sample) and (score or sample.has_sequences):
        result.answers = answers
    if score is None:
        result.notes.append(
            "A test needs two states, each in several windows and stretches of time."
            if sample.has_sequences
            else "No fold has enough of every class left to learn from. Raise --folds."
        )
        return
    result.score, result.p_beyond_order = score, p_beyond_order(sample, scores, held_out, score)
    if sample.task.per_subject:
        result.subjects = list(_subject_rows(sample, scores))
        if len(set(score.targets)) == len(score.classes):
            resampled = over_subjects(one_hot(score.targets, score.classes), score.scores)
            result.score = replace(score, low=resampled.low, high=resampled.high)
    elif (n_blocks := len(np.unique(sample.blocks))) < len(sample):
        result.n_blocks, result.has_few_blocks = n_blocks, sample.has_few_blocks
        if sample.has_few_blocks:
            result.notes.append(
                f"The labels come in only {n_blocks} blocks, too few to tell them from drift."
            )
    if with_curve:
        result.curve = _learning_curve(start, sample, folds, recipe, score)


def _predict_as_given(model: Checkpoint, sample: Sample, recipe: Recipe) -> np.ndarray:
    """All the sources' trials are predicted, so that each has the history that `predict` gives."""
    firsts = np.cumsum([0, *map(len, sample.sources)])
    return predict(model, sample.sources, recipe)[firsts[sample.files] + sample.rows]


def _without_rare_classes(sample: Sample, notes: list[str]) -> Sample:
    """A class cannot be both learnt and tested unless it has two trials, or two blocks."""
    blocks = sample.origins.blocks
    rare = [name for name in sample.present if len(np.unique(blocks[sample.targets == name])) < 2]
    if not rare:
        return sample
    notes.append(f"Left out, with a single trial or block that no split may part: {listed(rare)}.")
    return sample.take(~np.isin(sample.targets, rare))


def _problem(sample: Sample, n_fitted: int) -> str:
    enough = not sample.task.regression or len(np.unique(sample.units)) >= MIN_NUMBERS
    if sample.has_sequences and not sample.known and not sample.task.regression:
        enough = len(np.unique(sample.units)) > len(sample.present)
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
    known = np.isfinite(scores).all(axis=1)
    sample, scores = sample.take(known), scores[known]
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
    start: Checkpoint, sample: Sample, folds: np.ndarray, recipe: Recipe, score: HeldOutScore
) -> dict[int, float]:
    """On the folds of the score itself. For a model, the labels calibrate it."""
    per_subject, n_folds = sample.task.per_subject, len(np.unique(folds))
    n_units, head = sample.n_subjects if per_subject else len(sample), kept_head(start, recipe)
    most = round(n_units * (1 - 1 / n_folds))
    if not per_subject:
        most = min(most, recipe.finetune.trials or most)
    curve = {0 if head else most: round(score.value, 5)}
    ladder = CURVE_SUBJECTS if per_subject else CURVE_WINDOWS if sample.lasting else CURVE_TRIALS
    sizes = [size for size in ladder if 2 * len(sample.classes) <= size <= 0.8 * most]
    for size in [*sizes, most] if head and sizes else sizes:
        description = f"Folds of the learning curve at {size}"
        scores = cross_validate(
            start, sample, folds, recipe, size if size < most else None, description
        )
        if found := measure(sample, scores, folds, n_permutations=0):
            curve[size] = round(found.value, 5)
    return dict(sorted(curve.items()))
