"""Telling the task from the labels, and its folds."""

from dataclasses import replace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from ssl_eeg.data.preprocessing.epoching import as_trials
from ssl_eeg.data.splitting import Origins, time_folds
from ssl_eeg.data.trials import Layout
from ssl_eeg.tasks import Task, group_means, infer_task

LAYOUT = Layout(("Cz",), ((0.0, 0.0, 1.0),), rate=10.0, tmin=0.0, n_samples=20)


def labelled(labels, subject="1", **columns):
    signal = np.random.default_rng(0).normal(size=(len(labels), 1, 20)).astype(np.float32)
    trials = as_trials(signal, LAYOUT, subject)
    return replace(trials, labels=np.array(list(labels)), subject=subject, **columns)


def test_the_task_follows_the_labels():
    people = [labelled(label * 3, str(number)) for number, label in enumerate("1212")]
    assert infer_task(people) == Task(per_subject=True)
    assert infer_task(people, "regression") == Task(regression=True, per_subject=True)
    assert infer_task([*people, labelled("121", "9")]) == infer_task(people[:2]) == Task()


def test_subject_folds_are_balanced():
    targets = np.array(list("aab" * 10))
    folds = Task(per_subject=True).subject_folds(targets, 5)
    assert all(sorted(targets[folds == fold]) == list("aaaabb") for fold in range(5))


@given(st.integers(2, 9), st.integers(1, 6), st.sampled_from([0.5, 1.0, 2.0]), st.booleans())
def test_time_folds_part_no_block_and_no_overlap(n_blocks, size, step, regression):
    groups = np.repeat(np.arange(n_blocks), size)
    onsets = step * np.arange(len(groups))
    trials = labelled((groups % 2).astype(str), groups=groups, onsets=onsets)
    folds = time_folds(Origins.of([trials]), Task(regression).kinds(trials.labels), 3)
    assert sorted(np.concatenate([test for _, test in folds])) == list(range(len(groups)))
    for train, test in folds:
        assert not set(groups[train]) & set(groups[test])
        assert (np.abs(onsets[train, None] - onsets[test]) >= 2).all()


def test_group_means_skip_trials_that_were_not_scored():
    means = group_means(np.array([1, np.nan, 3, np.nan]), np.array(list("aaab")))
    np.testing.assert_array_equal(means, [2, np.nan])
