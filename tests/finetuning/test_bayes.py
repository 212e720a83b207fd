import numpy as np
from sklearn.linear_model import LogisticRegression

from ssl_eeg.finetuning import few_shot as bayes
from ssl_eeg.finetuning import stacking
from ssl_eeg.finetuning.examples import Examples


def examples_of(targets, people=None):
    people = np.zeros(len(targets), int) if people is None else people
    return Examples(np.zeros((len(targets), 1, 1)), targets, people, targets.max() + 1)


def test_the_update_from_nothing_is_penalised_logistic_regression():
    random = np.random.default_rng(0)
    targets = np.arange(40) % 2
    components = random.normal(size=(40, 6)) + 0.5 * targets[:, None]
    weight, _ = bayes.update(components, np.zeros((40, 2)), np.full(6, 0.3), examples_of(targets))
    reference = LogisticRegression(C=0.3, tol=1e-9).fit(components, targets)
    np.testing.assert_allclose(weight[:, 1] - weight[:, 0], reference.coef_[0], atol=2e-3)


def test_trials_that_the_model_already_knows_change_nothing():
    examples = examples_of(np.arange(10) % 2)
    components = np.random.default_rng(0).normal(size=(10, 4))
    weight, bias = bayes.update(components, 30 * examples.one_hot, np.ones(4), examples)
    assert np.abs(weight).max() < 1e-6 and np.abs(bias).max() < 1e-6


def test_the_labels_pick_the_view_that_holds_them():
    random = np.random.default_rng(0)
    targets = np.arange(40) % 2
    noise, telling = random.normal(size=(2, 40, 10)) / np.sqrt(10)
    telling[:, 0] += targets
    found = bayes.updated_strengths([noise, telling], np.ones(2), examples_of(targets))
    assert found[1] > 3 * found[0]


def test_who_errs_often_teaches_nothing_about_errors():
    random = np.random.default_rng(0)
    people = np.repeat(np.arange(6), 200)
    targets = (random.random(1200) < np.linspace(0.1, 0.8, 6)[people]).astype(int)
    components = np.column_stack([people, targets]) + random.normal(size=(1200, 2))
    examples = examples_of(targets, people)
    member = stacking.fit_member(components, examples, stacking.inner_folds(examples))
    assert abs(member.weight[0, 1]) < 0.15 * member.weight[1, 1]
    assert 0.7 < member.strength < 1.3


def test_inner_folds_keep_people_apart():
    people = np.repeat(np.arange(5), 20)
    for taught, held in stacking.inner_folds(examples_of(np.arange(100) % 2, people)):
        assert not set(people[taught]) & set(people[held])
