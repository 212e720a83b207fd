import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests

from ssl_eeg.evaluation.statistics import interval, omnibus, paired


def table(gaps, n=15, seed=0):
    random = np.random.default_rng(seed)
    scores = random.normal(0.7, 0.05, (n, 1)) + gaps + random.normal(0, 0.02, (n, len(gaps)))
    return pd.DataFrame(scores, columns=list("abcd"[: len(gaps)]))


def test_the_interval_is_students():
    values = table([0]).a
    expected = stats.ttest_1samp(values, 0).confidence_interval()
    assert (interval(values).low, interval(values).high) == pytest.approx(tuple(expected))


def test_both_paired_tests_are_holm_corrected():
    scores = table([0.02, 0, 0.012, -0.02])
    pairs = paired(scores, [("a", other) for other in "bcd"])
    for test, found in ((stats.ttest_rel, "p_t"), (stats.wilcoxon, "p_wilcoxon")):
        raw = [test(scores.a, scores[other]).pvalue for other in "bcd"]
        expected = multipletests(raw, method="holm")[1]
        assert [getattr(pair, found) for pair in pairs] == pytest.approx(expected)


def test_pairs_use_the_subjects_that_both_scored_and_survive_identical_scores():
    scores = table([0, 0]).assign(c=lambda frame: frame.a)
    scores.loc[:4, "b"] = np.nan
    partial, same = paired(scores, [("a", "b"), ("a", "c")])
    assert (partial.n, same.p, same.wins) == (10, 1.0, 0)


def test_normal_scores_get_an_anova_that_finds_the_odd_method():
    found = omnibus(table([0.05, 0, 0]))
    assert found.test == "Repeated-measures ANOVA"
    assert found.p < 0.001
    assert [p < 0.05 for _, p in found.pairs] == [True, True, False]


def test_an_outlier_turns_the_test_to_ranks():
    scores = table([0.05, 0, 0])
    scores.loc[0, "b"] = 0.1
    found = omnibus(scores)
    assert found.test == "Friedman's rank test"
    assert found.p == pytest.approx(stats.friedmanchisquare(*scores.to_numpy().T).pvalue)


def test_equal_methods_are_seldom_called_different():
    names = [("a", other) for other in "bcd"]
    alarms = [
        any(pair.p < 0.05 for pair in paired(table([0, 0, 0, 0], seed=seed), names))
        for seed in range(100)
    ]
    assert sum(alarms) <= 9
