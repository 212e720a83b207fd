import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import softmax
from sklearn import metrics

from ssl_eeg.evaluation.metrics import calibration_error, confusion_metrics, subject_metrics
from ssl_eeg.methods.arrays import shrinkage_lda


@given(st.integers(2, 4), st.integers(0, 10_000))
def test_scores_are_scikit_learns(n_classes, seed):
    random, classes = np.random.default_rng(seed), ("a", "b", "c", "d")[:n_classes]
    labels = np.array([*classes, *random.choice(classes, 20)])
    probabilities = random.dirichlet(np.ones(n_classes), len(labels)).round(1)  # with ties
    predicted = np.array(classes)[probabilities.argmax(axis=1)]
    expected = {
        "auroc": metrics.roc_auc_score(labels[:, None] == np.array(classes), probabilities),
        "balanced_accuracy": metrics.balanced_accuracy_score(labels, predicted),
        "accuracy": metrics.accuracy_score(labels, predicted),
        "kappa": metrics.cohen_kappa_score(labels, predicted),
        "majority_rate": max((labels == name).mean() for name in classes),
        "tpr": metrics.recall_score(labels == "b", predicted == "b"),
        "tnr": metrics.recall_score(labels != "b", predicted != "b"),
        "precision": metrics.precision_score(labels == "b", predicted == "b", zero_division=np.nan),
        "f1_a": metrics.f1_score(labels == "a", predicted == "a"),
    }
    found = subject_metrics(labels, probabilities, classes, "b")
    assert {name: found[name] for name in expected} == pytest.approx(expected, nan_ok=True)
    np.testing.assert_array_equal(found["confusion"], metrics.confusion_matrix(labels, predicted))


@pytest.mark.parametrize(("confidence", "error"), [(0.8, 0.0), (1.0, 0.2), (0.55, 0.25)])
def test_calibration_error_is_the_gap_between_confidence_and_being_right(confidence, error):
    targets = np.repeat([0, 1], [50, 10])
    predicted = np.where(np.arange(60) % 5 == 0, 1 - targets, targets)
    probabilities = np.where(np.eye(2)[predicted], confidence, 1 - confidence)
    truth = np.eye(2, dtype=bool)[targets]
    assert calibration_error(truth, probabilities) == pytest.approx(error)


def test_probabilities_that_round_to_one_are_still_ranked():
    labels, margins = np.array(list("aabb")), np.array([40.0, 50, 60, 70])
    probabilities = softmax(np.c_[np.zeros(4), margins], axis=1)
    assert (probabilities[:, 1] == 1).all()
    assert subject_metrics(labels, probabilities, ["a", "b"], "b")["auroc"] == 1
    lda = shrinkage_lda(4, 2).fit([[0.0], [0.2], [1], [1.2]], labels)
    far = lda.predict_proba(np.arange(2.0, 4, 0.5)[:, None])
    assert subject_metrics(labels, far, ["a", "b"], "b")["auroc"] == 1


@pytest.mark.filterwarnings("error")
def test_a_person_who_lacks_a_class_is_scored_on_the_others_and_can_be_pooled():
    classes, random = np.array(list("abc")), np.random.default_rng(0)
    labels, probabilities = np.array(list("ababab" + "ccc")), random.dirichlet(np.ones(3), 9)
    predicted = classes[probabilities.argmax(axis=1)]
    two, one = (
        subject_metrics(labels[rows], probabilities[rows], list(classes), "c")
        for rows in (slice(6), slice(6, 9))
    )
    assert two["kappa"] == pytest.approx(metrics.cohen_kappa_score(labels[:6], predicted[:6]))
    recall = metrics.recall_score(labels[:6], predicted[:6], labels=["a", "b"], average="macro")
    assert two["balanced_accuracy"] == pytest.approx(recall)
    area = metrics.roc_auc_score(labels[:6, None] == classes[:2], probabilities[:6, :2])
    assert two["auroc"] == pytest.approx(area)
    assert np.isnan([two["tpr"], two["f1_c"], one["auroc"], one["kappa"]]).all()
    pooled = confusion_metrics(two["confusion"] + one["confusion"])
    assert pooled["kappa"] == pytest.approx(metrics.cohen_kappa_score(labels, predicted))
