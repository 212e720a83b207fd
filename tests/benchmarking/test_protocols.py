from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ssl_eeg import InputError
from ssl_eeg.benchmarking.plan import make_splits
from ssl_eeg.benchmarking.splits import cohorts
from ssl_eeg.data.trials import labels_of
from ssl_eeg.settings.benchmark import PROTOCOLS, BenchmarkSettings
from tests.methods.planted import cohort

NEW_PERSON = set(PROTOCOLS) - {"within-subject", "cross-session", "pooled"}


def splits(trial_sets, protocol, **settings):
    return make_splits(cohorts(trial_sets), BenchmarkSettings(protocol=protocol, **settings), 0)


def fingerprints(trial_sets):
    return [int(mark) for trials in trial_sets for mark in trials.fingerprints]


def people(trial_sets):
    return {trials.person for trials in trial_sets}


@pytest.mark.parametrize("protocol", PROTOCOLS)
@given(st.integers(2, 5), st.integers(4, 30), st.sampled_from([2, 3, "leave-one-out"]))
def test_no_scored_trial_is_ever_trained_on_and_no_subject_vanishes(protocol, n, n_trials, folds):
    first = cohort(n, n_trials, n_sessions=2, n_samples=4)
    trial_sets = first + cohort(2, 8, n_sessions=2, n_samples=4, dataset="other")
    listed = set()
    for split in splits(trial_sets, protocol, folds=folds, calibration_trials=(0, 4)):
        training = [*split.pool, *split.train]
        for target in split.targets:
            listed.add((split.dataset, target.subject))
            assert not set(fingerprints(target.scored)) & set(
                fingerprints([*training, *target.calibration])
            )
            assert protocol not in NEW_PERSON or not people(target.scored) & people(training)
    assert listed == people(trial_sets)


def test_within_subject_trains_on_the_earliest_trials_across_files():
    trial_sets = cohort(2, 20, n_sessions=2)
    first, _ = splits(trial_sets, "within-subject", train_fraction=0.6)
    assert fingerprints(first.train) == fingerprints(trial_sets[:2])[:24]
    assert fingerprints(first.targets[0].scored) == fingerprints(trial_sets[:2])[24:]
    assert fingerprints(first.pool) == fingerprints(trial_sets[2:])
    own, _ = splits(trial_sets, "within-subject", pretrain_on="own")
    assert fingerprints(own.pool) == fingerprints(own.train)


@pytest.mark.parametrize(("which", "scored"), [("last", "3"), ("leave-one-out", "123")])
def test_sessions_are_held_out_whole(which, scored):
    found = splits(cohort(1, 12, n_sessions=3), "cross-session", sessions=which)
    assert [split.targets[0].scored[0].session for split in found] == list(scored)
    assert all(len(fingerprints(split.train)) == 24 for split in found)


def test_calibration_takes_the_earliest_of_each_class_and_always_scores_the_same_half():
    first, second = cohort(2, 40)
    first = replace(first, labels=np.where(np.arange(40) % 5 == 4, "error", "correct"))
    split, _ = splits([first, second], "calibration", calibration_trials=(0, 1, 5, 12, 21))
    none, one, five, twelve, many = split.targets
    assert all(
        fingerprints(target.scored) == fingerprints([first])[20:] for target in split.targets
    )
    assert not none.calibration
    assert "a calibration trial each" in one.problem
    assert five.calibration[0].numbers.tolist() == [0, 1, 2, 4, 9]
    assert (labels_of(twelve.calibration) == "error").tolist().count(True) == 4
    assert len(fingerprints(twelve.calibration)) == 12
    assert "only 20 trials" in many.problem


def test_training_groups_are_nested_and_end_with_everyone():
    found = [split for split in splits(cohort(8, 8), "training-subjects") if split.fold == 0]
    groups = [people(split.train) for split in found]
    assert [split.n_training_subjects for split in found] == list(map(len, groups)) == [1, 2, 4, 6]
    assert groups[0] < groups[1] < groups[2] < groups[3]


def test_unusable_trials_reach_nothing_and_unlabelled_ones_only_the_pool():
    first, second, third = cohort(3, 20)
    second = replace(second, problems=np.where(np.arange(20) < 4, "flat", ""))
    split, _ = splits([first, second, third.without_labels()], "cross-subject")
    assert fingerprints(split.train) == fingerprints([second])[4:]
    assert fingerprints(split.pool) == fingerprints([second, third])[4:]


def test_a_classifier_crosses_on_shared_channels_window_and_mapped_classes():
    wide = cohort(2, 12, classes=("bad", "good"), dataset="wide", rate=100.0, n_samples=41)
    narrow = cohort(2, 12, classes=("lose", "win"), dataset="narrow", channels=("C3", "Cz"))
    there, back, *diagonal = splits(
        wide + narrow, "transfer-classifier", class_map="bad=win,lose=good"
    )
    assert ((labels_of(there.train) == "win") == (labels_of(wide) == "bad")).all()
    assert ((labels_of(back.train) == "good") == (labels_of(narrow) == "lose")).all()
    (layout,) = {part.layout for part in [*there.train, *there.targets[0].scored]}
    assert (layout.channels, layout.rate, layout.n_samples) == (("Cz",), 50.0, 21)
    assert all(split.source == split.dataset for split in diagonal)


@pytest.mark.parametrize(
    ("trial_sets", "protocol", "settings", "advice"),
    [
        (cohort(1), "cross-subject", {}, "--protocol within-subject"),
        (cohort(2), "cross-session", {}, "two sessions"),
        (cohort(2), "transfer-encoder", {}, "two data sets"),
        (cohort(2, classes=("only",)), "cross-subject", {}, "--events"),
        (
            cohort(2) + cohort(2, classes=("a", "b"), dataset="b"),
            "transfer-classifier",
            {},
            "--class-map",
        ),
        (
            cohort(2) + cohort(2, dataset="b"),
            "transfer-classifier",
            {"class_map": "eror=error"},
            "mean 'error'",
        ),
    ],
)
def test_a_protocol_that_does_not_fit_says_what_to_do(trial_sets, protocol, settings, advice):
    with pytest.raises(InputError, match=advice):
        splits(trial_sets, protocol, **settings)
