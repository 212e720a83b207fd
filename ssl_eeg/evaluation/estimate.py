"""How good a fine-tuned model is likely to be, from copies that are fitted without some trials."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ssl_eeg.checkpoints.checkpoint import Checkpoint
from ssl_eeg.data.shared_signal import untangled
from ssl_eeg.data.trials import Trials
from ssl_eeg.devices import cpu_threads
from ssl_eeg.errors import InputError, quiet
from ssl_eeg.evaluation.agreement import Answers, agreement, errors
from ssl_eeg.evaluation.chance import ALPHA
from ssl_eeg.evaluation.confounds import ORDER, p_beyond_order, recording_confounds
from ssl_eeg.evaluation.cross_validation import (
    are_states,
    cross_validate,
    kept_head,
    predict,
    some_subjects,
    task_for,
    with_finetuning,
    with_one_head,
)
from ssl_eeg.evaluation.sample import Sample
from ssl_eeg.evaluation.scoring import MIN_CLUSTERS, HeldOutScore, measure
from ssl_eeg.evaluation.seen import SEEN, fitted_on, seen_in_another_form
from ssl_eeg.finetuning.selection import elapsed_trials, labelled_trials
from ssl_eeg.heads.config import Estimate
from ssl_eeg.inference.prediction import count_weights
from ssl_eeg.settings.recipe import Recipe
from ssl_eeg.tasks import Task

# These bound the cost, however large the training set.
MAX_TRIALS, MAX_SUBJECTS, MAX_LABELLED_SUBJECTS = 1200, 24, 200
MAX_SECONDS, MIN_WINDOWS = 60_000, 300  # of single channels, unless that leaves fewer windows
STRETCH = 10  # windows that stay together when lasting states are thinned
N_FOLDS, FEW_TRIALS, MANY_TRIALS = 4, 250, 600  # past each of those, there is one fold fewer
MIN_SUBJECTS = 3  # for whole subjects to be held out
MIN_DROP, MIN_DROP_IN_ERRORS = 0.03, 1.645  # below the first model's score, for a warning


def estimate_held_out(start: Checkpoint, trial_sets: Sequence[Trials], recipe: Recipe) -> Estimate:
    """Cross-validate what `finetune_model` does with the same arguments, which stay as they were.

    For trials at events the copies are frozen and linear, so that this costs less than the fit.
    """
    head = kept_head(start, recipe)
    with quiet("ssl_eeg"):
        task, recipe = task_for(start, trial_sets, recipe), with_one_head(start, trial_sets, recipe)
        trial_sets = _elapsed(trial_sets, task, recipe)
    design: dict[str, Any] = {"lasting": are_states(trial_sets, recipe)}
    design["known"] = head.classes if head else ()
    whole = Sample.of(trial_sets, task, **design)
    trial_sets = _of_some_subjects(whole, recipe.seed)
    sample = Sample.of(trial_sets if task.per_subject else untangled(trial_sets), task, **design)
    seen = fitted_on(start, sample, recipe)
    sample = sample.take(~seen)
    if not _can_be_split(sample):
        return _no_estimate(task, repeated=bool(seen.any()))
    by_subject = task.per_subject or sample.n_subjects >= MIN_SUBJECTS
    sample = _thinned(sample)
    n_folds = N_FOLDS - (len(sample) > FEW_TRIALS)
    n_folds -= len(sample) > MANY_TRIALS and not task.per_subject
    folds = sample.folds(n_folds, recipe.seed, by_subject=by_subject)
    cheap: dict[str, Any] = {"augment": None}
    if recipe.finetune.head in ("linear", "mlp"):
        cheap |= {"mode": "frozen", "head": head.name if head else "linear"}
    with cpu_threads(recipe.compute.threads, count_weights(start)):
        try:
            fits = with_finetuning(recipe, **cheap)
            scores = cross_validate(start, sample, folds, fits, description="Held-out folds")
        except InputError:  # a part of the trials may be refused where the whole was not
            return _no_estimate(task, repeated=False)
        with quiet("ssl_eeg"):
            earlier = predict(start, sample.trial_sets, recipe) if head else None
    likeness = 0.0 if earlier is None else _likeness(scores, earlier, folds)
    learnt = 1 - likeness**2
    score = measure(sample, scores, folds, learnt=learnt, n_permutations=999, seed=recipe.seed)
    if score is None:
        return _no_estimate(task, repeated=False)
    summary, figures = _figures(Answers.of(sample, scores), score)
    summary += _scope(sample, len(whole), len(np.unique(folds)), by_subject, recipe)
    warnings = recording_confounds(whole)
    if not score.significant:
        warnings.append(_at_chance(sample, score))
    elif p_beyond_order(sample, scores, folds, score, shared=by_subject, learnt=learnt) >= ALPHA:
        warnings.append(ORDER)
    if seen_in_another_form(start, trial_sets, recipe):
        warnings.append(SEEN)
    if earlier is not None:
        earlier[np.isnan(scores)] = np.nan
        before = measure(sample, earlier, folds, learnt=0, n_permutations=0, seed=recipe.seed)
        assert before is not None
        summary += (
            f" On the same trials, the starting model's {score.metric} is {before.value:.2f}."
        )
        if is_worse(score, before, likeness):
            warnings.append(
                f"The calibrated model is worse than the model that it started from: {score.metric}"
                f" {score.value:.2f} against {before.value:.2f}. Keep that model, or add trials."
            )
    return Estimate(metric=_metric(task), summary=summary, warnings=tuple(warnings), **figures)


def with_estimate(model: Checkpoint, estimate: Estimate) -> Checkpoint:
    """`model`, with `estimate` on record for its latest run."""
    assert model.manifest.head is not None
    *earlier, run = model.manifest.head.history
    history = (*earlier, run.model_copy(update={"estimate": estimate}))
    head = model.manifest.head.model_copy(update={"history": history})
    return replace(model, manifest=model.manifest.model_copy(update={"head": head}))


def _figures(answers: Answers, score: HeldOutScore) -> tuple[str, dict[str, Any]]:
    """The start of the summary, and the fields of `Estimate` that hold the same."""
    figures = {"score": score.value, "low": score.low, "high": score.high, "p_value": score.p_value}
    text, table = f"Held-out {score}", {}
    if answers.sample.task.regression:
        figures |= errors([answers])
        text = f"Held-out R² {figures['r2']:.2f}, mean absolute error {figures['mae']:.3g}; {score}"
    elif answers.sample.lasting:
        found = agreement([answers], cross_validated=True)
        figures |= {"kappa": found.kappa, "balanced_accuracy": found.balanced_accuracy}
        text, table = f"Held-out {found}; {score}", {"confusion": found.confusion.to_dict("index")}
    return text, {name: float(f"{value:.4g}") for name, value in figures.items()} | table


def _scope(sample: Sample, n_trials: int, n_folds: int, by_subject: bool, recipe: Recipe) -> str:
    """The rest of the summary: what was held out, of all `n_trials`, and what that leaves open."""
    settings, per_subject = recipe.finetune, sample.task.per_subject
    part = f"{len(sample)} of the {n_trials}" if len(sample) < n_trials else f"the {n_trials}"
    text = (
        f", from {n_folds} folds of {'whole subjects' if by_subject else 'time'} in {part}"
        f"{' elapsed' if settings.trials else ''} trials"
        f"{f', over {sample.n_subjects} subjects' if per_subject else ''}."
    )
    if by_subject and not per_subject and sample.n_subjects < MIN_CLUSTERS:
        text += f" The interval holds for these {sample.n_subjects} subjects only."
    if settings.head in ("state", "probe"):
        if n_trials > FEW_TRIALS:
            text += " Those fits are smaller, so the model may do better."
    elif n_trials > FEW_TRIALS or settings.mode == "full" or settings.head == "mlp":
        text += " Those fits are smaller and frozen, so the model itself may do better."
    return text


def is_worse(score: HeldOutScore, before: HeldOutScore, likeness: float) -> bool:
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


def _can_be_split(sample: Sample) -> bool:
    if len(np.unique(sample.targets)) < 2:
        return False
    if sample.has_sequences:  # a rare state must not cost the estimate of the others
        return len(np.unique(sample.units)) >= 4
    if sample.present != sample.classes:
        return False
    return sample.fewest(sample.units) >= (4 if sample.task.regression else 2)


def _of_some_subjects(sample: Sample, seed: int) -> list[Trials]:
    if len(sample) <= MAX_TRIALS:
        return sample.sources
    most = MAX_LABELLED_SUBJECTS if sample.task.per_subject else MAX_SUBJECTS
    return [trials for trials, _ in sample.take(some_subjects(sample, most, seed)).by_file()]


def _thinned(sample: Sample) -> Sample:
    """Trials that are evenly spread over time: of each class, or in stretches of lasting states."""
    if sample.has_sequences:
        layout = sample.sources[0].layout
        seconds = len(layout.channels) * layout.n_samples / layout.rate
        share = np.clip(MAX_SECONDS / seconds, MIN_WINDOWS, MAX_TRIALS) / len(sample)
        stretch = np.arange(len(sample)) // STRETCH
        return sample.take(np.floor(stretch * share) != np.floor((stretch - 1) * share))
    if len(sample) <= MAX_TRIALS:
        return sample
    keep, kinds, share = np.zeros(len(sample), bool), sample.kinds, MAX_TRIALS / len(sample)
    for subject, kind in set(zip(sample.subjects, kinds, strict=True)):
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


def _at_chance(sample: Sample, score: HeldOutScore) -> str:
    more = "subjects" if sample.task.per_subject else "trials"
    if sample.has_few_blocks and len(sample) > 5 * len(np.unique(sample.blocks)):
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
