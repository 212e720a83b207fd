"""Lasting states: their scores, pictures and rivals."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.metrics import cohen_kappa_score

from ssl_eeg import InputError
from ssl_eeg.benchmarking.method_list import MethodList
from ssl_eeg.benchmarking.plan import make_splits
from ssl_eeg.benchmarking.splits import cohorts
from ssl_eeg.data.splitting import Origins
from ssl_eeg.data.trials import labels_of
from ssl_eeg.methods import networks
from ssl_eeg.methods.baselines.linear import LogBandPower
from ssl_eeg.methods.registry import create
from ssl_eeg.settings.recipe import load_recipe
from ssl_eeg.tasks import Task
from tests.methods.planted import cohort, unlabelled

GAINS = {"W": 1.0, "N2": 2.0, "N3": 4.0}


def sleepers(n_subjects=4, jitter=0.1):
    """Windows of 2 s that follow each other. Only amplitude tells the stages; one lacks N3."""
    random, trial_sets = np.random.default_rng(0), []
    for number, trials in enumerate(cohort(n_subjects, 48, n_samples=100, strength=0)):
        labels = np.repeat(["W", "N2", "N3" if number else "W"], 16)
        gains = np.vectorize(GAINS.get)(labels) * np.exp(random.normal(0, jitter, 48))
        signal = trials.signal * gains[:, None, None].astype(np.float32)
        trial_sets.append(replace(trials, signal=signal, labels=labels, onsets=2.0 * np.arange(48)))
    return trial_sets


def test_states_are_ranked_by_kappa_and_a_sleeper_who_lacks_a_stage_counts(run, monkeypatch):
    predicted, predict = {}, LogBandPower.predict_proba

    def watched(self, trial_sets):
        found = predict(self, trial_sets)
        predicted[trial_sets[0].subject] = np.array(self.classes_)[found.argmax(axis=1)]
        return found

    monkeypatch.setattr(LogBandPower, "predict_proba", watched)
    trial_sets = sleepers(jitter=0.3)
    outcome = run(trial_sets, methods="band-power,filter-bank-riemann,majority", folds=2)
    row = outcome.summary.set_index("method").loc["band-power"]
    assert set(outcome.results.status) == {"scored"} and (row.subjects, row.metric) == (4, "kappa")
    each = [cohen_kappa_score(trials.labels, predicted[trials.subject]) for trials in trial_sets]
    together = np.concatenate([predicted[trials.subject] for trials in trial_sets])
    assert 0.4 < row.score == pytest.approx(np.mean(each))
    assert row.pooled_kappa == pytest.approx(cohen_kappa_score(labels_of(trial_sets), together))
    page = outcome.report.read_text()
    assert all(text in page for text in ("Hypnograms", "Confusion matrix of", "median spectrum"))
    with pytest.raises(InputError, match="r2 does not fit"):
        run(trial_sets, metric="r2")


def test_a_stage_that_training_lacks_is_never_predicted(run):
    outcome = run(sleepers(2), methods="band-power", metric="balanced-accuracy")
    assert outcome.results.set_index("subject").balanced_accuracy["02"] == pytest.approx(
        2 / 3, 0.05
    )
    assert outcome.summary.chance.item() == pytest.approx(1 / 3)


def test_our_heads_know_a_few_scattered_windows_for_states(run):
    methods = "checkpoint,checkpoint-probe"
    settings = {"protocol": "label-efficiency", "labels": [9], "folds": 2}
    outcome = run(sleepers(), methods=methods, checkpoint="builtin:base", **settings)
    assert outcome.summary.score.min() > 0.5  # the head for events would align amplitude away
    assert "from 9 labelled windows" in outcome.verdicts[0]


def test_numbers_get_a_time_course_and_pooled_errors(run):
    trial_sets = [
        replace(trials, labels=np.vectorize(GAINS.get)(trials.labels).astype(str))
        for trials in sleepers()
    ]
    outcome = run(
        trial_sets, methods="feature-trees,mean", finetune={"task": "regression"}, folds=2
    )
    best = outcome.summary.iloc[0]
    assert best.pooled_r2 > 0.8 and best.pooled_mae == pytest.approx(best.mae)
    assert "Time courses" in outcome.report.read_text()


def test_past_windows_help_trees_and_are_forgotten_at_a_gap():
    *train, new = sleepers(jitter=0.5)
    recipe, accuracy = load_recipe(), {}
    for name in ("feature-trees", "feature-trees-past"):
        method = create(name, recipe).fit(train)
        found = method.predict_proba(unlabelled([new]))
        accuracy[name] = np.mean(np.array(method.classes_)[found.argmax(axis=1)] == new.labels)
    assert accuracy["feature-trees-past"] > accuracy["feature-trees"] + 0.1
    parted = replace(new, onsets=new.onsets + 60 * (np.arange(48) >= 20))
    alone = method.predict_proba(unlabelled([new.take(slice(20, None))]))
    np.testing.assert_allclose(method.predict_proba(unlabelled([parted]))[20:], alone)


def test_the_default_list_has_the_rivals_of_states_and_the_probe():
    methods = MethodList(load_recipe(), {})
    methods.add_specialists(sleepers(), [Task()], [True])
    assert methods.names[0] == "context" and "rlda" in methods.left_out
    assert {"feature-trees", "feature-trees-past", "filter-bank-riemann"} < set(methods.names)
    assert methods.controls()["context-probe"].random_weights == "context-probe-random-weights"


def test_few_labels_are_nested_balanced_and_follow_the_seed():
    recipe = load_recipe(benchmark={"protocol": "label-efficiency", "max_per_class": 14})
    groups = cohorts(sleepers(), recipe)
    first, second = (make_splits(groups, recipe.benchmark, seed)[:3] for seed in (0, 1))
    assert [split.n_labels for split in first] == [10, 40, 112]
    marks = [
        {int(x) for part in split.train for x in part.fingerprints} for split in first + second
    ]
    assert marks[0] < marks[1] < marks[2] and marks[0] != marks[3]
    assert sorted(np.unique_counts(labels_of(first[0].train)).counts) == [3, 3, 4]


def test_no_inner_split_of_one_person_parts_a_block():
    (trials,) = cohort(1, 60)
    blocks = np.arange(60) // 7
    trials = replace(trials, labels=np.where(blocks % 2, "a", "b"), groups=blocks)
    options = {"grid-search": {"grid": {"bin_seconds": [0.05, 0.1]}}}
    search = create("grid-search", load_recipe(benchmark={"options": options})).fit([trials])
    (train,), (validation,) = search._split([trials])
    assert not set(train.groups) & set(validation.groups)
    trainer = networks.NetworkTrainer(networks.perceptron(96, (), 2), trials.signal, blocks % 2, 0)
    trainer.schedule = networks.Schedule()
    train, validation = trainer._split(Origins.of([trials]))
    assert len(validation) and not set(blocks[train]) & set(blocks[validation])
