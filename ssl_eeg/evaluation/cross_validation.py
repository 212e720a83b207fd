"""Scoring each labelled trial with a model that has seen neither it, nor its block or subject."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ssl_eeg.checkpoints.checkpoint import Checkpoint
from ssl_eeg.data.sequences import lasting_states
from ssl_eeg.data.trials import UNLABELLED, Trials
from ssl_eeg.devices import device_for
from ssl_eeg.errors import InputError, quiet
from ssl_eeg.evaluation.sample import Sample
from ssl_eeg.finetuning.choice import check_same_head, choose_kind
from ssl_eeg.finetuning.dataset import without_signal
from ssl_eeg.finetuning.run import finetune_model
from ssl_eeg.finetuning.selection import task_of
from ssl_eeg.heads.config import HeadConfig
from ssl_eeg.inference.prediction import predict_outputs, prior_corrected
from ssl_eeg.progress import with_progress
from ssl_eeg.settings.recipe import Recipe
from ssl_eeg.tasks import MIN_SUBJECTS, Task, infer_task, labels_by_subject

_BRIEF_GAP = 3  # windows from one onset to the next, where those between straddled two labels


def kept_head(start: Checkpoint, recipe: Recipe) -> HeadConfig | None:
    """The head that is scored or calibrated, or None if a new one is fitted."""
    return None if recipe.finetune.new_head else start.manifest.head


def task_for(start: Checkpoint, trial_sets: Sequence[Trials], recipe: Recipe) -> Task:
    """A model that keeps its head decides whether the labels are numbers, and of subjects."""
    head = kept_head(start, recipe)
    if head is None:
        return task_of(trial_sets, recipe.finetune.task)
    kind = "regression" if head.task.regression else "classification"
    if recipe.finetune.task not in ("auto", kind):
        raise InputError(f"The model is for {kind}. Leave --task out, or add --new-head.")
    if head.per_subject and all(len(own) == 1 for own in labels_by_subject(trial_sets).values()):
        return head.task
    return infer_task(trial_sets, kind)


def with_one_head(start: Checkpoint, trial_sets: Sequence[Trials], recipe: Recipe) -> Recipe:
    """`recipe`, naming the head that all these trials get. A fold alone might get another."""
    if head := kept_head(start, recipe):
        check_same_head(head, recipe)
        return with_finetuning(recipe, head=head.name)
    if recipe.finetune.head != "auto":
        return recipe
    kind = choose_kind(_labelled(trial_sets), recipe)
    return with_finetuning(recipe, head="linear" if kind == "evoked" else kind)


def are_states(trial_sets: Sequence[Trials], recipe: Recipe) -> bool:
    """Whether to score them as lasting states, with a recipe from `with_one_head`."""
    is_state_head = recipe.finetune.head == "state"
    return is_state_head or bool(lasting_states(_labelled(trial_sets), recipe.data.window))


def _labelled(trial_sets: Sequence[Trials]) -> list[Trials]:
    described = map(without_signal, trial_sets)
    return [trials.take(trials.labels != UNLABELLED) for trials in described]


def predict(model: Checkpoint, trial_sets: Sequence[Trials], recipe: Recipe) -> np.ndarray:
    """(trial, class) probabilities as if the classes were equally common, or (trial, 1) values."""
    head, device = model.manifest.head, device_for(recipe.compute)
    assert head is not None
    if head.half_life:
        trial_sets = [without_telling_gaps(trials) for trials in trial_sets]
    outputs = predict_outputs(model, trial_sets, device)
    return outputs if head.task.regression else prior_corrected(outputs, head)


def without_telling_gaps(trials: Trials) -> Trials:
    """With the brief gaps closed at which the label changes.

    Reading leaves out a window that straddles two labels. A head forgets the past at a gap, so it
    would start afresh just when the state changes, as it never could in use.
    """
    window, steps = trials.layout.n_samples / trials.layout.rate, np.diff(trials.onsets)
    brief = (steps > window) & (steps < (_BRIEF_GAP + 0.5) * window)
    closed = np.where(brief & (trials.labels[1:] != trials.labels[:-1]), steps - window, 0)
    return replace(trials, onsets=trials.onsets - np.r_[0, np.cumsum(closed)])


def cross_validate(
    start: Checkpoint,
    sample: Sample,
    folds: np.ndarray,
    recipe: Recipe,
    size: int | None = None,
    description: str = "Folds",
) -> np.ndarray:
    """As `predict`, each fold by `start` fine-tuned on the others; NaN if those are too few.

    `recipe` is from `with_one_head`. `size` limits the training trials as `--trials` does, or the
    subjects if each has one label. A state that a fold's training lacks gets a probability of 0.
    """
    # A subject may lack a class that the recipe names.
    recipe = recipe.model_copy(update={"data": recipe.data.model_copy(update={"events": None})})
    if recipe.finetune.task == "auto" and not sample.task.regression:
        recipe = with_finetuning(recipe, task="classification")  # however a fold's labels look
    if size and not sample.task.per_subject:
        recipe = with_finetuning(recipe, trials=size, trial_selection="balanced")
    calibrates_evoked = sample.known and recipe.finetune.head not in ("state", "probe")
    needs_every_class = calibrates_evoked or not sample.has_sequences
    scores = np.full((len(sample), len(sample.classes) or 1), np.nan)
    for fold in with_progress(np.unique(folds), description):
        test = folds == fold
        train = sample.take(~sample.near(test))
        if size and sample.task.per_subject and len(train):
            train = train.take(some_subjects(train, size, recipe.seed))
        if len(np.unique(train.targets)) < 2:
            continue
        if needs_every_class and train.present != sample.classes:
            continue
        if not sample.task.per_subject or train.fewest(train.subjects) >= MIN_SUBJECTS:
            with quiet("ssl_eeg"):
                model = finetune_model(start, train.trial_sets, recipe)
                outputs = predict(model, sample.take(test).trial_sets, recipe)
            columns = [sample.classes.index(name) for name in train.classes] or [0]
            scores[test] = outputs @ np.eye(scores.shape[1])[columns]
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
