from dataclasses import replace

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score

from ssl_eeg.data.splitting import Origins
from ssl_eeg.heads import linear
from ssl_eeg.heads.evoked import few_shot
from ssl_eeg.heads.training_set import TrainingSet
from ssl_eeg.inference.prediction import predict_outputs
from tests.heads.states import fit
from tests.pretraining.pools import recording


def training_set(targets, subjects=None):
    subjects = np.zeros(len(targets), int) if subjects is None else subjects
    return TrainingSet(
        np.zeros((len(targets), 1, 1)), targets, Origins.independent(subjects), targets.max() + 1
    )


def test_the_update_from_nothing_is_penalised_logistic_regression():
    random = np.random.default_rng(0)
    targets = np.arange(40) % 2
    components = random.normal(size=(40, 6)) + 0.5 * targets[:, None]
    weight, _ = few_shot.map_update(
        components, np.zeros((40, 2)), np.full(6, 0.3), training_set(targets)
    )
    reference = LogisticRegression(C=0.3, tol=1e-9).fit(components, targets)
    np.testing.assert_allclose(weight[:, 1] - weight[:, 0], reference.coef_[0], atol=2e-3)


def test_trials_that_the_model_already_knows_change_nothing():
    train = training_set(np.arange(10) % 2)
    components = np.random.default_rng(0).normal(size=(10, 4))
    weight, bias = few_shot.map_update(components, 30 * train.one_hot, np.ones(4), train)
    assert np.abs(weight).max() < 1e-6 and np.abs(bias).max() < 1e-6


def test_the_labels_pick_the_feature_that_holds_them():
    random = np.random.default_rng(0)
    targets = np.arange(40) % 2
    noise, informative = random.normal(size=(2, 40, 10)) / np.sqrt(10)
    informative[:, 0] += targets
    found = few_shot.posterior_scales([noise, informative], np.ones(2), training_set(targets))
    assert found[1] > 3 * found[0]


def test_who_errs_often_teaches_nothing_about_errors():
    random = np.random.default_rng(0)
    subjects = np.repeat(np.arange(6), 200)
    targets = (random.random(1200) < np.linspace(0.1, 0.8, 6)[subjects]).astype(int)
    components = np.column_stack([subjects, targets]) + random.normal(size=(1200, 2))
    train = training_set(targets, subjects)
    ridge = linear.fit_ridge(components, train, train.folds())
    assert abs(ridge.weight[0, 1]) < 0.15 * ridge.weight[1, 1]
    assert 0.7 < ridge.distance < 1.3


def test_inner_folds_keep_people_apart():
    subjects = np.repeat(np.arange(5), 20)
    for fitted, validation in training_set(np.arange(100) % 2, subjects).folds():
        assert not set(subjects[fitted]) & set(subjects[validation])


def test_slow_waves_in_long_trials_are_not_drowned_by_features_of_power():
    def auroc(constants):
        scores = []
        for subject in range(4):
            trials = recording(subject, 120, "C3 Cz C4 Pz", 400)
            errors = trials.labels == "error"
            signal = 10 * np.random.default_rng(subject).normal(size=trials.signal.shape)
            signal[:, 0] += np.outer(errors - 0.5, 9 * np.exp(-(((np.arange(400) - 50) / 15) ** 2)))
            trials = replace(trials, signal=signal.astype(np.float32))
            model = fit([trials.take(slice(20))], head="linear", constants=constants)
            scores.append(roc_auc_score(errors[20:], predict_outputs(model, [trials])[20:, 1]))
        return np.mean(scores)

    assert auroc({}) > max(0.85, auroc({"min_evidence": None}) + 0.1)
