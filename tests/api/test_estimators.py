"""`Classifier` and `Embedder` in scikit-learn."""

import pickle
import shutil

import mne
import numpy as np
import pytest
from sklearn.base import clone
from sklearn.exceptions import DataConversionWarning, NotFittedError
from sklearn.linear_model import RidgeClassifier
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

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


def test_a_column_of_labels_is_flattened_with_a_warning(encoder, cohort):
    epochs = cohort["06"][:30]
    y = epochs.events[:, 2]
    with pytest.warns(DataConversionWarning):
        column = Classifier(encoder).fit(epochs, y[:, None], subjects=np.ones((30, 1)))
    flat = Classifier(encoder).fit(epochs, y.astype(object))
    np.testing.assert_allclose(column.predict_proba(epochs), flat.predict_proba(epochs))


@pytest.mark.parametrize(
    ("y", "cause"),
    [
        (np.linspace(0, 1, 90), "continuous"),
        (np.ones((90, 2)), "1d array"),
        (None, "1d array"),
        ([1.0, np.nan] * 45, "missing"),
        (["error", None] * 45, "missing"),
    ],
)
def test_targets_that_are_not_classes_are_refused(encoder, cohort, y, cause):
    with pytest.raises(InputError, match=f"each trial's class.*{cause}"):
        Classifier(encoder).fit(cohort["06"], y)


def test_an_unfitted_classifier_reads_its_model_once(encoder, model, cohort, tmp_path):
    epochs = cohort["06"][:5]
    classifier = Classifier(shutil.copytree(model, tmp_path / "m"), new_head="False")
    before = classifier.predict_proba(epochs)
    shutil.rmtree(tmp_path / "m")
    np.testing.assert_array_equal(classifier.predict_proba(epochs), before)
    with pytest.raises(NotFittedError):
        classifier.set_params(checkpoint=encoder).predict(epochs)


@pytest.mark.filterwarnings("ignore:1 event is outside")
def test_lazy_epochs_give_the_same_rows_or_are_refused(model, cohort):
    epochs = cohort["06"][:6]
    raw = mne.io.RawArray(np.hstack(epochs.get_data()), epochs.info, verbose=False)
    onsets = np.arange(7) * len(epochs.times) + epochs.time_as_index(0)[0]
    events = np.c_[onsets, [0] * 7, [1] * 7]
    window = {"tmin": epochs.tmin, "tmax": epochs.tmax, "baseline": None, "verbose": False}
    lazy = Classifier(model).predict_proba(mne.Epochs(raw, events[:6], **window))
    np.testing.assert_allclose(lazy, Classifier(model).predict_proba(epochs), atol=1e-5)
    with pytest.raises(InputError, match="drop_bad"):  # the last lies past the end
        Classifier(model).predict_proba(mne.Epochs(raw, events, **window))


def array_options(epochs):
    return {"channels": epochs.ch_names, "rate": epochs.info["sfreq"], "tmin": epochs.tmin}


def test_a_pipeline_learns_the_classes_from_epochs_or_an_array(encoder, cohort):
    epochs = cohort["06"]
    for trials, options in ((epochs, {}), (epochs.get_data(), array_options(epochs))):
        pipeline = make_pipeline(
            ssl_eeg.Embedder(encoder, **options), StandardScaler(), RidgeClassifier(1e3)
        )
        scores = cross_val_score(pipeline, trials, epochs.events[:, 2], cv=3, scoring="roc_auc")
        assert scores.mean() > 0.6


def test_a_row_depends_on_no_later_trial_other_person_unit_or_channel_order(encoder, cohort):
    one, other = cohort["06"].get_data()[:20], cohort["05"].get_data()[:20]
    embedder = ssl_eeg.Embedder(encoder, **array_options(cohort["06"]))
    alone = embedder.fit_transform(one)
    assert alone.shape == (20, embedder.n_tokens_ * embedder.width_) and alone.std(axis=0).all()
    mixed = np.stack([other, one], axis=1).reshape(40, *one.shape[1:])
    turned = cohort["06"][:20].reorder_channels(cohort["06"].ch_names[::-1])
    for rows in (
        embedder.transform(one[:7] * 1e6),
        embedder.transform(mixed, subjects=["b", "a"] * 20)[1::2],
        ssl_eeg.Embedder(encoder).fit_transform(turned),
    ):
        np.testing.assert_allclose(rows, alone[: len(rows)], atol=1e-3)


def test_another_cap_and_rate_get_the_fitted_columns(model, cohort):
    embedder = ssl_eeg.Embedder(model).fit(cohort["06"])
    other = cohort["06"][:30].drop_channels(["Pz"]).resample(256, verbose=False)
    same, changed = embedder.transform(cohort["06"][:30]), embedder.transform(other)
    assert np.corrcoef(same.ravel(), changed.ravel())[0, 1] > 0.9


def test_a_broken_trial_keeps_its_row(encoder, cohort, caplog):
    trials = cohort["06"].get_data()[:6]
    trials[2, 0, 5] = np.nan
    rows = ssl_eeg.Embedder(encoder, **array_options(cohort["06"])).fit_transform(trials)
    assert list(rows.any(axis=1)) == [1, 1, 0, 1, 1, 1] and "1 of 6 trials" in caplog.text


def test_it_keeps_scikit_learns_conventions(encoder, cohort):
    epochs, embedder = cohort["06"][:5], ssl_eeg.Embedder(encoder)
    rows = embedder.fit_transform(epochs)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(embedder)).transform(epochs), rows)
    assert len(embedder.get_feature_names_out()) == rows.shape[1]
    with pytest.raises(NotFittedError):
        clone(embedder).transform(epochs)
    with pytest.raises(ssl_eeg.InputError, match="channels, rate and tmin"):
        embedder.transform(epochs.get_data())


def test_channels_are_counted_subjects_are_scored_and_nothing_is_refused(encoder, model, cohort):
    one, other = cohort["06"][:20], cohort["05"][:20]
    y, options = one.events[:, 2], array_options(one)
    for estimator in (Classifier, ssl_eeg.Regressor, ssl_eeg.Embedder):
        fitted = estimator(encoder, **options).fit(one.get_data(), y)
        assert fitted.n_features_in_ == 24 and not hasattr(clone(fitted), "n_features_in_")
        for empty in ([], one.get_data()[:0], one[:0]):
            with pytest.raises(InputError, match="no trial"):
                fitted.fit(empty, [])
    both, subjects = np.r_[one.get_data(), other.get_data()[:, ::-1]], np.repeat(["a", "b"], 20)
    wrapped = Classifier(model, **options)
    assert wrapped.score(both, wrapped.predict(both, subjects), subjects=subjects) == 1
    assert wrapped.score(both, wrapped.predict(both, subjects)) < 1
