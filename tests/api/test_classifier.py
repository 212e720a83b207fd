import pickle

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, cross_val_score

import ssl_eeg
from ssl_eeg import Classifier, InputError


def test_grid_search_over_epochs(encoder, cohort):
    epochs = cohort["06"]
    search = GridSearchCV(Classifier(encoder), {"head": ["linear", "mlp"]}, cv=2, scoring="roc_auc")
    search.fit(epochs, epochs.events[:, 2])
    assert search.best_score_ > 0.8
    assert set(search.predict(epochs)) == {1, 2}
    again = pickle.loads(pickle.dumps(search.best_estimator_))
    np.testing.assert_array_equal(again.predict_proba(epochs), search.predict_proba(epochs))
    assert not hasattr(clone(again), "classes_")


def test_arrays_need_describing_and_keep_numbers_as_classes(encoder, cohort):
    epochs = cohort["06"]
    signal, y = epochs.get_data(), np.where(epochs.events[:, 2] == 1, 2, 10)
    with pytest.raises(InputError, match="channels, rate and tmin"):
        Classifier(encoder).fit(signal, y)
    described = Classifier(encoder, channels=epochs.ch_names, rate=128, tmin=epochs.tmin)
    assert cross_val_score(described, signal, y, cv=2, scoring="roc_auc").min() > 0.8


def test_a_model_predicts_as_the_command_does_and_an_encoder_needs_fitting(encoder, model, cohort):
    table = ssl_eeg.predict(model, cohort["06"])
    np.testing.assert_allclose(
        Classifier(model).predict_proba(cohort["06"])[:, 1], table["p_error"]
    )
    assert Classifier(model).predict(cohort["06"]).tolist() == table["predicted"].tolist()
    with pytest.raises(NotFittedError):
        Classifier(encoder).predict(cohort["06"])


def test_interleaved_subjects_are_aligned_apart_and_keep_their_rows(model, cohort):
    one, other = cohort["06"], cohort["05"]
    wrapped = Classifier(model, channels=one.ch_names, rate=128, tmin=one.tmin)
    both = np.stack([one.get_data(), other.get_data()], axis=1).reshape(180, 24, -1)
    together = wrapped.predict_proba(both, subjects=["a", "b"] * 90)
    np.testing.assert_allclose(together[::2], wrapped.predict_proba(one.get_data()), atol=1e-6)


def test_a_saved_classifier_is_a_checkpoint(encoder, cohort, tmp_path):
    fitted = Classifier(encoder).fit(cohort["06"], cohort["06"].events[:, 2])
    table = ssl_eeg.predict(fitted.save(tmp_path / "m"), cohort["05"])
    np.testing.assert_allclose(table["p_2"], fitted.predict_proba(cohort["05"])[:, 1], atol=1e-6)


def test_moabb_evaluates_it_unchanged(encoder, real_data, tmp_path):
    from moabb.datasets import BNCI2015_003
    from moabb.evaluations import CrossSubjectEvaluation
    from moabb.paradigms import P300

    dataset = BNCI2015_003()
    dataset.subject_list = [6, 7]
    evaluation = CrossSubjectEvaluation(
        paradigm=P300(resample=100), datasets=[dataset], return_epochs=True, hdf5_path=str(tmp_path)
    )
    results = evaluation.process({"ssl-eeg": Classifier(encoder, mode="frozen")})
    assert len(results) == 2
    assert results["score"].mean() > 0.55
