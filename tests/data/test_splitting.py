from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ssl_eeg.data.sequences import intervals, runs
from ssl_eeg.data.splitting import Origins, hold_out, validation_folds
from ssl_eeg.data.trials import Layout, Trials


def windows(onsets, labels=None, subject="01", **fields):
    """Of 2 s each."""
    count = len(onsets)
    return Trials(
        signal=np.zeros((count, 1, 20), np.float32),
        layout=Layout(("Cz",), ((0.0, 0.0, 1.0),), rate=10.0, tmin=0.0, n_samples=20),
        labels=np.full(count, "") if labels is None else np.asarray(labels),
        problems=np.full(count, "", object),
        numbers=np.arange(count),
        fingerprints=np.zeros(count, np.uint64),
        dataset="study",
        subject=subject,
        session="1",
        file=subject,
        onsets=np.asarray(onsets, float),
        **fields,
    )


def test_windows_follow_each_other_until_a_hole_a_step_back_or_an_unknown_onset():
    trials = windows([0, 2, 3, 7, 9, 4, np.nan, 8, 10])
    gap = np.inf
    assert intervals(trials).tolist() == [gap, 2, 1, gap, 2, gap, gap, gap, 2]
    assert [run.tolist() for run in runs(trials)] == [[0, 1, 2], [3, 4], [5], [6], [7, 8]]


def test_an_unusable_window_is_a_gap_only_if_it_leaves_a_hole():
    for step, expected in [(1, [[0, 2]]), (2, [[0], [2]])]:
        trials = windows(step * np.arange(3))
        trials.problems[1] = "flat signal"
        assert [run.tolist() for run in runs(trials)] == expected
    assert runs(trials.take(slice(1, 2))) == []


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(1, 4), st.integers(1, 9), st.sampled_from([0.5, 2.0]), st.booleans())
def test_no_split_trains_on_a_block_or_a_sample_that_it_tests(n_subjects, size, step, regression):
    blocks, onsets = np.arange(90) // size, step * np.arange(90)
    origins = Origins.of(
        [windows(onsets, subject=str(n), groups=blocks) for n in range(n_subjects)]
    )
    targets = np.tile(blocks * 0.1 if regression else blocks % 2, n_subjects)
    folds = validation_folds(origins, targets, 3, regression=regression)
    assert sorted(np.concatenate([test for _, test in folds])) == list(range(len(origins)))
    for train, test in [*folds, hold_out(origins, 0.2)]:
        assert len(train) and len(test)
        same = train[:, None] // 90 == test // 90
        assert not (same & (blocks[train % 90, None] == blocks[test % 90])).any()
        assert not (same & (np.abs(onsets[train % 90, None] - onsets[test % 90]) < 2)).any()
        assert n_subjects < 3 or not same.any()


def test_a_class_in_one_block_cannot_be_validated():
    origins = Origins.of([windows(2 * np.arange(20), groups=np.arange(20) // 10)])
    assert validation_folds(origins, np.arange(20) // 10, 3) == []


def test_files_whose_clocks_agree_do_not_overlap():
    origins = Origins.of([windows([-3, 0, 1]), windows([-3, 0, 1])])
    assert origins.near(np.array([2])).tolist() == [False, True, True, False, False, False]


@pytest.mark.parametrize("count", [4, 40])
def test_nothing_that_tells_a_label_is_left_without_labels(count):
    side = np.arange(count) // 2 % 2
    metadata = {
        "side": side * 1.0,
        "code": 10 * side + np.arange(count) % 2,
        "rt": np.arange(count),
    }
    trials = windows(2 * np.arange(count), side.astype(str), groups=np.arange(count) // 2)
    hidden = replace(trials, metadata=metadata, target_column="side").without_labels()
    assert list(hidden.metadata) == (["rt"] if count == 40 else ["code", "rt"])
    assert len(set(hidden.groups)) == count and set(hidden.labels) == {""}
