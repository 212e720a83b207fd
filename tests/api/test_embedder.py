import pickle

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import RidgeClassifier
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import ssl_eeg


def describing(epochs):
    return {"channels": epochs.ch_names, "rate": epochs.info["sfreq"], "tmin": epochs.tmin}


def test_a_pipeline_learns_the_classes_from_epochs_or_an_array(encoder, cohort):
    epochs = cohort["06"]
    for trials, options in ((epochs, {}), (epochs.get_data(), describing(epochs))):
        pipeline = make_pipeline(
            ssl_eeg.Embedder(encoder, **options), StandardScaler(), RidgeClassifier(1e3)
        )
        scores = cross_val_score(pipeline, trials, epochs.events[:, 2], cv=3, scoring="roc_auc")
        assert scores.mean() > 0.6


def test_a_row_depends_on_no_later_trial_other_person_unit_or_channel_order(encoder, cohort):
    one, other = cohort["06"].get_data()[:20], cohort["05"].get_data()[:20]
    embedder = ssl_eeg.Embedder(encoder, **describing(cohort["06"]))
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
    rows = ssl_eeg.Embedder(encoder, **describing(cohort["06"])).fit_transform(trials)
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
