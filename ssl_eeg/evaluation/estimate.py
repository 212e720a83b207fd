"""How good a fine-tuned model is likely to be, from copies that are fitted without some trials."""

from collections.abc import Sequence

import numpy as np

from ssl_eeg.checkpoints.checkpoint import Checkpoint
from ssl_eeg.data.trials import Trials
from ssl_eeg.devices import cpu_threads
from ssl_eeg.errors import InputError, quiet
from ssl_eeg.evaluation.cross_validation import (
    MIN_CLUSTERS,
    Sample,
    Score,
    cross_validate,
    measure,
    predict,
    some_subjects,
    with_finetuning,
)
from ssl_eeg.finetuning.selection import elapsed_trials, labelled_trials, task_of
from ssl_eeg.heads.config import Estimate
from ssl_eeg.inference.prediction import count_weights
from ssl_eeg.settings.recipe import Recipe
from ssl_eeg.tasks import Task, infer_task, labels_by_subject

# These bound the cost, however large the training set.
MAX_TRIALS, MAX_SUBJECTS, MAX_LABELLED_SUBJECTS = 1200, 24, 200
N_FOLDS, FEW_TRIALS, MANY_TRIALS = 4, 250, 600  # past each of those, there is one fold fewer
MIN_SUBJECTS = 3  # for whole subjects to be held out
MIN_DROP, MIN_DROP_IN_ERRORS = 0.03, 1.645  # below the first model's score, for a warning


def estimate_held_out(start: Checkpoint, trial_sets: Sequence[Trials], recipe: Recipe) -> Estimate:
    """Cross-validate what `finetune_model` does with the same arguments, which stay as they were.

    For trials at events the copies are frozen and linear, so that this costs less than the fit.
    """
    calibrating = start.manifest.head is not None and not recipe.finetune.new_head
    is_exact = recipe.finetune.head in ("state", "probe")
    with quiet("ssl_eeg"), cpu_threads(recipe.compute.threads, count_weights(start)):
        task = task_for(start, trial_sets, recipe)
        sample = Sample.of(_elapsed(trial_sets, task, recipe), task)
        n_trials, seen = len(sample), fitted_on(start, sample, recipe)
        sample = sample.take(~seen)
        by_subject = task.per_subject or sample.n_subjects >= MIN_SUBJECTS
        if not _can_be_split(sample, start if calibrating else None):
            return _no_estimate(task, repeated=bool(seen.any()))
        sample = _thinned(sample, recipe.seed)
        n_folds = N_FOLDS - (len(sample) > FEW_TRIALS)
        n_folds -= len(sample) > MANY_TRIALS and not task.per_subject
        folds = sample.folds(n_folds, recipe.seed, by_subject=by_subject)
        cheap = {"augment": None} if is_exact else {"mode": "frozen", "augment": None}
        cheap |= {"head": "linear"} if recipe.finetune.head == "mlp" and not calibrating else {}
        try:
            scores = cross_validate(start, sample, folds, with_finetuning(recipe, **cheap))
        except InputError:  # a part of the trials may be refused where the whole was not
            return _no_estimate(task, repeated=False)
        earlier = predict(start, sample.trial_sets, recipe) if calibrating else None
    likeness = 0.0 if earlier is None else _likeness(scores, earlier, folds)
    score = measure(
        sample, scores, folds, learnt=1 - likeness**2, n_permutations=999, seed=recipe.seed
    )
    if score is None:
        return _no_estimate(task, repeated=False)
    part = f"{len(sample)} of the {n_trials}" if len(sample) < n_trials else f"the {n_trials}"
    part += " elapsed" if recipe.finetune.trials else ""
    summary = (
        f"Held-out {score}, from {len(np.unique(folds))} folds of "
        f"{'whole subjects' if by_subject else 'time'} in {part} trials"
        f"{f', over {sample.n_subjects} subjects' if task.per_subject else ''}."
    )
    if by_subject and not task.per_subject and sample.n_subjects < MIN_CLUSTERS:
        summary += f" The interval holds for these {sample.n_subjects} subjects only."
    if is_exact:
        summary += (
            " Those fits are smaller, so the model may do better." if n_trials > FEW_TRIALS else ""
        )
    elif n_trials > FEW_TRIALS or recipe.finetune.mode == "full" or recipe.finetune.head == "mlp":
        summary += " Those fits are smaller and frozen, so the model itself may do better."
    warnings = [] if score.significant else [_at_chance(sample, score)]
    if earlier is not None:
        earlier[np.isnan(scores)] = np.nan
        before = measure(sample, earlier, folds, learnt=0, n_permutations=0, seed=recipe.seed)
        assert before is not None
        summary += f" The model that it started from scores {before.value:.2f} on the same trials."
        if is_worse(score, before, likeness):
            warnings.append(
                f"The calibrated model is worse than the model that it started from: {score.metric}"
                f" {score.value:.2f} against {before.value:.2f}. Keep that model, or add trials."
            )
    figures = {"score": score.value, "low": score.low, "high": score.high, "p_value": score.p_value}
    figures = {name: round(value, 4) for name, value in figures.items()}
    return Estimate(metric=_metric(task), summary=summary, warnings=tuple(warnings), **figures)


def task_for(start: Checkpoint, trial_sets: Sequence[Trials], recipe: Recipe) -> Task:
    """A model that keeps its head decides whether the labels are numbers, and of subjects."""
    head = None if recipe.finetune.new_head else start.manifest.head
    if head is None:
        return task_of(trial_sets, recipe.finetune.task)
    kind = "regression" if head.task.regression else "classification"
    if recipe.finetune.task not in ("auto", kind):
        raise InputError(f"The model is for {kind}. Leave --task out, or add --new-head.")
    if head.per_subject and all(len(own) == 1 for own in labels_by_subject(trial_sets).values()):
        return head.task
    return infer_task(trial_sets, kind)


def fitted_on(start: Checkpoint, sample: Sample, recipe: Recipe) -> np.ndarray:
    """(trial,) bool: those whose labels shaped what is kept of `start`, and those near them."""
    runs = start.manifest.finetunings
    if recipe.finetune.new_head and not any(run.mode == "full" for run in runs):
        runs = ()
    if not runs:
        return np.zeros(len(sample), bool)
    return sample.near(np.isin(sample.fingerprints, start.labelled_fingerprints))


def is_worse(score: Score, before: Score, likeness: float) -> bool:
    """Beyond the standard error of a difference between like scores (Hanley and McNeil 1983)."""
    error = (before.high - before.low) / 4 * np.sqrt(2 * (1 - likeness))
    return bool(before.value - score.value > max(MIN_DROP, MIN_DROP_IN_ERRORS * error))


def _elapsed(trial_sets: Sequence[Trials], task: Task, recipe: Recipe) -> Sequence[Trials]:
    """With `--trials`, all up to the last one chosen. Each fold chooses its own among them.

    A balanced choice takes the rare class from later than the common one. If only the chosen
    trials were scored, drift would pass for a class difference.
    """
    count, selection = recipe.finetune.trials, recipe.finetune.trial_selection
    if count is None:
        return trial_sets
    selected = labelled_trials(
        trial_sets, count, selection, seed=recipe.seed, regression=task.regression
    )
    return elapsed_trials(trial_sets, selected)


def _can_be_split(sample: Sample, model: Checkpoint | None) -> bool:
    if len(np.unique(sample.targets)) < 2:
        return False
    if model and model.manifest.head and list(model.manifest.head.classes) != sample.classes:
        return False
    units = sample.subjects if sample.task.per_subject else sample.groups
    return sample.fewest(units) >= (4 if sample.task.regression else 2)


def _thinned(sample: Sample, seed: int) -> Sample:
    """Some subjects, and of each class of theirs trials that are evenly spread over time."""
    if len(sample) <= MAX_TRIALS:
        return sample
    most = MAX_LABELLED_SUBJECTS if sample.task.per_subject else MAX_SUBJECTS
    chosen, kinds = some_subjects(sample, most, seed), sample.kinds
    keep = np.zeros(len(sample), bool)
    share = min(1.0, MAX_TRIALS / chosen.sum())
    for subject, kind in set(zip(sample.subjects[chosen], kinds[chosen], strict=True)):
        rows = np.flatnonzero((sample.subjects == subject) & (kinds == kind))
        keep[rows[np.linspace(0, len(rows) - 1, max(2, int(share * len(rows)))).astype(int)]] = True
    return sample.take(keep)


def _likeness(scores: np.ndarray, earlier: np.ndarray, folds: np.ndarray) -> float:
    """The correlation within folds between two models' (trial, class) scores, from 0 to 1."""
    both = np.stack([scores, earlier])
    for fold in np.unique(folds):
        both[:, folds == fold] -= both[:, folds == fold].mean(axis=1, keepdims=True)
    new, old = both[:, np.isfinite(scores).all(axis=1)].reshape(2, -1)
    return float(np.clip(new @ old / (np.linalg.norm(new) * np.linalg.norm(old) + 1e-30), 0, 1))


def _at_chance(sample: Sample, score: Score) -> str:
    more = "subjects" if sample.task.per_subject else "trials"
    if not sample.task.per_subject and sample.fewest(sample.blocks) < min(5, len(sample) / 10):
        advice = "The labels come in so few blocks that drift would look the same: record more."
    elif score.high > (0.65 if score.classes else 0.3):
        advice = f"Check the labels and the window, or add {more}: the interval is wide."
    else:
        advice = "Check the labels, the markers and the window."
    return f"The held-out score cannot be told from chance. {advice}"


def _no_estimate(task: Task, *, repeated: bool) -> Estimate:
    cause = (
        "the model that it started from was already fitted on these trials"
        if repeated
        else f"there are too few {'subjects' if task.per_subject else 'trials or blocks'}"
    )
    warning = "The model cannot be told from chance until `ssl-eeg evaluate` scores other trials."
    return Estimate(
        metric=_metric(task),
        summary=f"There is no held-out estimate, since {cause}.",
        warnings=(warning,),
        **dict.fromkeys(("score", "low", "high", "p_value")),
    )


def _metric(task: Task) -> str:
    return "Correlation" if task.regression else "AUROC"
