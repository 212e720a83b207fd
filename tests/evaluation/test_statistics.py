import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.metrics import r2_score, roc_auc_score
from statsmodels.stats.multitest import multipletests

from ssl_eeg.evaluation import statistics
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


def test_the_score_over_subjects_is_scikit_learns_and_narrows_with_more_of_them():
    random, widths = np.random.default_rng(0), []
    for n in (20, 200):
        truth = np.eye(2, dtype=bool)[np.arange(n) % 2]
        values = truth[:, 1] + random.normal(size=n)
        found = statistics.over_subjects(truth, np.c_[-values, values])
        assert found.score == pytest.approx(roc_auc_score(truth[:, 1], values))
        assert found.low < found.score < found.high
        widths.append(found.high - found.low)
    assert widths[0] > 2 * widths[1] and found.p_value < 0.001

    noisy = values + random.normal(size=n)
    assert statistics.over_subjects(values, noisy).score == pytest.approx(r2_score(values, noisy))


def test_a_perfect_score_on_few_subjects_is_not_certain():
    truth = np.eye(2, dtype=bool)[[0, 0, 0, 1, 1]]
    found = statistics.over_subjects(truth, truth.astype(float), cross_validated=False)
    assert (found.score, found.enough) == (1, False)
    assert found.low < 0.5 and found.p_value == pytest.approx(0.1, abs=0.03)


@pytest.mark.parametrize("numeric", [False, True])
def test_resampling_subjects_keeps_its_error_rates(numeric, monkeypatch):
    monkeypatch.setattr(statistics, "_RESAMPLES", 199)
    random, alarms = np.random.default_rng(0), []
    for _ in range(200):
        values = random.normal(size=20) if numeric else np.arange(20) % 2
        truth = values if numeric else np.eye(2, dtype=bool)[values]
        guesses = np.array([[1], [1], [0]]) * values + random.normal(size=(3, 20))
        first, second, noise = (
            statistics.over_subjects(truth, x if numeric else np.c_[-x, x]) for x in guesses
        )
        alarms.append([first.minus(second)[1] < 0.05, noise.p_value < 0.05])
    assert (np.mean(alarms, axis=0) < 0.09).all()
    assert first.minus(first)[1] == 1
