import numpy as np
import pytest
from scipy import stats
from sklearn.metrics import roc_auc_score

from ssl_eeg.data.splitting import label_blocks
from ssl_eeg.evaluation.chance import chance_test, permutations

N = 120
DESIGNS = {
    "shuffled": lambda random: random.permutation(np.arange(N) % 4 == 0),
    "three classes": lambda random: random.permutation(np.arange(N) % 3),
    "falling rate": lambda random: random.random(N) < np.linspace(0.5, 0.1, N),
    "random blocks": lambda random: np.repeat(random.permutation(np.arange(20) % 2), N // 20),
    "regular blocks": lambda random: np.arange(N) // 15 % 2,
    "two halves": lambda random: np.arange(N) >= N // 2,
}


def drifting(random, n_classes):
    walk = random.normal(0, 0.3, (N, n_classes)).cumsum(axis=0)
    return walk + random.normal(size=(N, n_classes))


@pytest.mark.parametrize("design", DESIGNS)
def test_drift_is_not_taken_for_a_class_difference(design):
    random, alarms = np.random.default_rng(0), []
    for seed in range(200):
        labels = DESIGNS[design](random)
        scores = drifting(random, len(np.unique(labels)))
        alarms.append(chance_test(labels, scores, n_permutations=99, seed=seed).p_value <= 0.05)
    assert np.mean(alarms) <= 0.09
    if design in ("shuffled", "three classes"):
        assert np.mean(alarms) >= 0.02


@pytest.mark.parametrize("design", ["shuffled", "three classes", "random blocks"])
def test_a_clear_effect_is_found(design):
    random = np.random.default_rng(1)
    labels = DESIGNS[design](random)
    truth = labels[:, None] == np.unique(labels)
    scores = 1.5 * truth + random.normal(size=truth.shape)
    found = chance_test(labels, scores)
    assert found.value == pytest.approx(roc_auc_score(truth, scores))
    assert found.p_value < 0.01
    assert 0.5 < found.low < found.value < found.high < 1
    assert (label_blocks(labels) is not None) == (design == "random blocks")


@pytest.mark.parametrize(("n_trials", "shift"), [(20, 0.0), (24, 2.0), (200, 1.0)])
def test_the_interval_holds_the_true_auroc_19_times_in_20(n_trials, shift):
    random, true, covered = np.random.default_rng(2), stats.norm.cdf(shift / np.sqrt(2)), []
    for _ in range(200):
        labels = random.permutation(np.arange(n_trials) % 4 == 0)
        found = chance_test(labels, shift * labels + random.normal(size=n_trials), n_permutations=0)
        covered.append(found.low <= true <= found.high)
    assert 0.91 <= np.mean(covered) <= 0.995


def test_perfect_or_constant_scores_leave_doubt():
    labels = np.array(list("abbaabab"))
    assert chance_test(labels, labels == "b").low < 0.7
    assert chance_test(labels, np.zeros(8)).p_value == 1
    halves = chance_test(np.arange(N) >= N // 2, np.arange(N))
    assert (halves.value, halves.low, halves.significant) == (1, 0, False)


def test_blocks_move_whole():
    labels = np.repeat([0, 1, 2, 0, 1], 10)
    assert label_blocks(labels).tolist() == np.repeat(range(5), 10).tolist()
    for order in permutations(labels, 5):
        assert sorted(order) == list(range(50))
        assert (np.diff(order.reshape(5, 10)) == 1).all()


def test_over_subjects_the_interval_is_as_wide_as_their_scores_differ():
    random, subjects, labels = np.random.default_rng(0), np.arange(1200) // 60, np.arange(1200) % 2
    scores = labels * random.uniform(0, 2, 20)[subjects] + random.normal(size=1200)
    found = chance_test(labels, scores, strata=subjects, clusters=subjects, n_permutations=0)
    own = [roc_auc_score(labels[:60], part) for part in scores.reshape(20, 60)]
    low, high = stats.ttest_1samp(own, 0).confidence_interval()
    assert found.high - found.low == pytest.approx(high - low, rel=0.1)
