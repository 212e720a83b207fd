from dataclasses import replace

import numpy as np
import pytest
import torch

from ssl_eeg.checkpoints.folder import read_checkpoint
from ssl_eeg.evaluation import cross_validation, estimate
from ssl_eeg.evaluation.estimate import estimate_held_out
from ssl_eeg.evaluation.plots import roc_of
from ssl_eeg.evaluation.sample import Sample
from ssl_eeg.evaluation.scoring import measure
from ssl_eeg.finetuning.run import finetune_model
from ssl_eeg.settings.recipe import load_recipe
from ssl_eeg.tasks import Task
from tests.methods.planted import cohort

RECIPE = load_recipe(finetune={"mode": "frozen"})


@pytest.fixture(scope="module")
def base():
    return read_checkpoint("builtin:base")


@pytest.fixture
def splits(monkeypatch):
    """The trials that each fold fits and scores. Nothing is fitted."""
    found = []

    def predict(train, test, recipe):
        found.append((train, test))
        return np.random.default_rng(len(found)).random((sum(map(len, test)), 2))

    monkeypatch.setattr(cross_validation, "finetune_model", lambda start, train, recipe: train)
    monkeypatch.setattr(cross_validation, "predict", predict)
    return found


@pytest.mark.parametrize("block", [1, 10])
def test_no_block_or_sample_lies_on_both_sides(splits, block):
    (trials,) = cohort(1, 120)
    groups = np.arange(120) // block
    labels = trials.labels[groups]
    trials = replace(trials, labels=labels, groups=groups, onsets=np.arange(120) * 0.2)
    sample = Sample.of([trials], Task())
    scores = cross_validation.cross_validate(None, sample, sample.folds(5), RECIPE)
    assert np.isfinite(scores).all() and len(splits) > 1
    for (train,), (test,) in splits:
        assert not set(train.groups) & set(test.groups)
        assert np.abs(np.subtract.outer(train.onsets, test.onsets)).min() >= 32 / 50


def test_folds_are_stretches_of_time_or_balanced_groups_of_subjects():
    sample = Sample.of(cohort(1, 100), Task())
    assert sample.folds(5).tolist() == np.repeat(range(5), 20).tolist()
    people = [replace(t, labels=np.full(4, "ab"[i < 4])) for i, t in enumerate(cohort(12, 4))]
    sample = Sample.of(people, Task(per_subject=True))
    folds = sample.folds(4).reshape(12, 4)
    assert (folds == folds[:, :1]).all()
    assert sorted(folds[:4, 0]) == [0, 1, 2, 3] and np.bincount(folds[4:, 0]).tolist() == [2] * 4


@pytest.mark.parametrize("design", ["shuffled", "blocks", "numbers"])
def test_cross_validated_drift_and_noise_pass_one_time_in_twenty(design):
    random, (trials,), n = np.random.default_rng(0), cohort(1, 100), 100
    task, scores = Task(regression=design == "numbers"), []
    for _ in range(120):
        size = 5 if design == "blocks" else 1
        values = np.repeat(random.permutation(np.arange(n // size) % 2), size)
        values = random.normal(size=n) if task.regression else values
        sample = Sample.of([replace(trials, labels=values.astype(str))], task)
        features = random.normal(size=(n, 30)) + random.normal(0, 0.1, (n, 30)).cumsum(axis=0)
        folds, guessed = sample.folds(5), np.empty(n)
        for test in folds == np.unique(folds)[:, None]:
            guessed[test] = (
                features[test] @ features[~test].T @ (values[~test] - values[~test].mean())
            )
        columns = guessed[:, None] * ([1] if task.regression else [-1, 1])
        scores.append(measure(sample, columns, folds, n_permutations=99))
    alarms = np.mean([score.p_value <= 0.05 for score in scores])
    assert (0 if design == "blocks" else 0.008) <= alarms <= 0.085
    chance = 0 if task.regression else 0.5
    assert np.mean([score.low <= chance <= score.high for score in scores]) >= 0.9


def test_the_roc_curve_encloses_the_auroc_whatever_each_folds_offset():
    sample = Sample.of(cohort(1, 100), Task())
    folds = sample.folds(5)
    guessed = (sample.targets == "error") + np.random.default_rng(0).normal(size=100)
    plain, offset = (measure(sample, np.c_[-x, x], folds) for x in (guessed, guessed + 9 * folds))
    assert offset.value == plain.value > 0.65
    assert roc_of(offset, "error").mean() == pytest.approx(offset.value, abs=0.005)


def test_the_estimate_warns_of_shuffled_labels_only_and_changes_nothing(base):
    (trials,) = cohort(1, 60)
    recipe, signal = load_recipe(finetune={"trials": 20}), trials.signal.copy()
    state, weights = (
        torch.get_rng_state(),
        finetune_model(base, [trials], recipe).head.network.weight,
    )
    good = estimate_held_out(base, [trials], recipe)
    assert 0.5 < good.low < good.score and not good.warnings and "elapsed trials" in good.summary
    assert torch.equal(state, torch.get_rng_state()) and np.array_equal(signal, trials.signal)
    assert torch.equal(weights, finetune_model(base, [trials], recipe).head.network.weight)
    shuffled = replace(trials, labels=np.random.default_rng(0).permutation(trials.labels))
    assert "cannot be told from chance" in estimate_held_out(base, [shuffled], recipe).warnings[0]
    too_few = estimate_held_out(base, [trials], load_recipe(finetune={"trials": 3}))
    assert too_few.score is None and too_few.warnings


def test_a_balanced_choice_does_not_turn_drift_into_a_score(base):
    scores = []
    for trials in cohort(4, 100, classes=("rare", "x", "y", "z", "w"), strength=0):
        wave = np.sin(np.linspace(0, 2 * np.pi, 32)) * np.linspace(-60, 60, 100)[:, None, None]
        labels = np.where(trials.labels == "rare", "rare", "common")
        drifting = replace(trials, signal=trials.signal + wave.astype(np.float32), labels=labels)
        scores.append(estimate_held_out(base, [drifting], load_recipe(finetune={"trials": 40})))
    assert np.mean([found.score for found in scores]) < 0.62


def test_the_estimate_warns_of_a_calibration_that_does_harm(base):
    first, second = cohort(2, 40, strength=1.0)
    model = finetune_model(base, [first], RECIPE)
    assert not estimate_held_out(model, [second], RECIPE).warnings
    assert "already fitted" in estimate_held_out(model, [first], RECIPE).summary
    # Only components that say nothing of the class may change, and by any amount.
    model.head.network.weight *= 1e-3
    model.head.network.update_variance.zero_()[-50:] = 1e6
    for projection in model.head.network.projections.values():
        if projection.dense_weight is not None:
            projection.dense_weight *= 1e-3
    assert "worse than the model" in estimate_held_out(model, [second], RECIPE).warnings[-1]


def test_the_estimate_holds_out_subjects_and_bounds_its_cost(base, splits, monkeypatch):
    monkeypatch.setattr(estimate, "MAX_TRIALS", 300)
    found = estimate_held_out(base, cohort(30, 40), RECIPE)
    assert "whole subjects" in found.summary and "of the 1200 trials" in found.summary
    assert sum(len(trials) for train, _ in splits for trials in train) <= 600
    for train, test in splits:
        assert not {trials.subject for trials in train} & {trials.subject for trials in test}
