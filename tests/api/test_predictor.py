import mne
import numpy as np
import pytest

import ssl_eeg
from ssl_eeg.checkpoints.folder import read_checkpoint

COLUMNS = ["p_correct", "p_error"]


@pytest.fixture(scope="module")
def epochs(cohort):
    """With a flat trial, and one whose first channel is dead."""
    epochs = cohort["06"][:50]
    epochs._data[7], epochs._data[12, 0] = 0, 0
    return epochs


def described(epochs):
    return {"channels": epochs.ch_names, "rate": epochs.info["sfreq"], "tmin": epochs.tmin}


def labels(epochs):
    return np.where(epochs.events[:, 2] == epochs.event_id["error"], "error", "correct")


@pytest.mark.parametrize("form", ["epochs", "arrays", "batches", "epochs then arrays"])
def test_one_trial_at_a_time_equals_predict(model, epochs, form):
    options = described(epochs) if form in ("arrays", "batches") else {}
    predictor, signal = ssl_eeg.Predictor(model, false_alarm_rate=0.2, **options), epochs.get_data()
    parts = {
        "epochs": [epochs[trial] for trial in range(len(epochs))],
        "arrays": list(signal * 1e6),
        "batches": np.array_split(signal, 4),
        "epochs then arrays": [epochs[:5], signal[5:]],
    }[form]
    results = [
        (predictor.predict_proba(p), predictor.predicted_, predictor.problems_) for p in parts
    ]
    probabilities, predicted, problems = map(np.concatenate, zip(*results, strict=True))
    table = ssl_eeg.predict(model, epochs, false_alarm_rate=0.2)
    np.testing.assert_allclose(probabilities, table[COLUMNS], atol=1e-4)
    assert list(predicted) == list(table.predicted) and list(problems) == list(table.problem)
    assert problems[7] == "flat signal" and list(predictor.classes_) == ["correct", "error"]


def test_an_arrays_eye_and_trigger_rows_are_left_out(model, epochs):
    signal, options = epochs.get_data()[:5], described(epochs)
    more = np.concatenate([signal[:, :2] * 9, signal], axis=1)
    expected = ssl_eeg.Predictor(model, **options).predict_proba(signal)
    options["channels"] = ["EOG", "STI 014", *epochs.ch_names]
    np.testing.assert_array_equal(ssl_eeg.Predictor(model, **options).predict_proba(more), expected)


@pytest.mark.usefixtures("no_estimate")
def test_the_models_cleaning_applies(encoder, epochs, tmp_path):
    cleaning = {"notch": 50, "bandpass": [1, 20], "zero_phase": True, "reference": "average"}
    cleaning |= {"resample": 64, "baseline": [None, 0], "standardise": 0.999, "reject_uv": 150}
    model = ssl_eeg.finetune(encoder, epochs, tmp_path, tmax=0.6, config={"cleaning": cleaning})
    expected = ssl_eeg.predict(model, epochs)[COLUMNS]
    np.testing.assert_allclose(ssl_eeg.Predictor(model).predict_proba(epochs), expected, atol=1e-4)


def test_an_undescribed_array_is_taken_to_be_on_the_models_layout(model, epochs, caplog):
    layout = read_checkpoint(model).manifest.head.layout
    signal = np.random.default_rng(0).normal(size=(4, len(layout.channels), layout.n_samples))
    info = mne.create_info(list(layout.channels), layout.rate, "eeg")
    table = ssl_eeg.predict(model, mne.EpochsArray(signal * 1e-5, info, tmin=layout.tmin))
    found = ssl_eeg.Predictor(model).predict_proba(signal)
    np.testing.assert_allclose(found, table[COLUMNS], atol=1e-4)
    assert "in the model's order" in caplog.text


@pytest.mark.usefixtures("no_estimate")
def test_partial_fit_saves_the_model_that_finetune_makes(model, epochs, tmp_path):
    predictor = ssl_eeg.Predictor(model, **described(epochs))
    for trial, label in zip(epochs.get_data()[:20], labels(epochs), strict=False):
        predictor.predict_proba(trial)
        predictor.partial_fit(trial, label)
    saved = predictor.save(tmp_path / "online")
    offline = ssl_eeg.finetune(model, epochs[:20], tmp_path / "offline", mode="frozen")
    found, expected = (ssl_eeg.predict(folder, epochs[20:]).p_error for folder in (saved, offline))
    np.testing.assert_allclose(found, expected, atol=1e-3)
    np.testing.assert_array_equal(*(read_checkpoint(f).fingerprints for f in (saved, offline)))
    with pytest.raises(ssl_eeg.InputError, match="--overwrite"):
        predictor.save(saved, overwrite="False")


def test_a_scored_trial_does_not_count_twice_and_reset_forgets(model, epochs):
    scored, unscored = ssl_eeg.Predictor(model), ssl_eeg.Predictor(model)
    first = scored.predict_proba(epochs[:20])
    later = [p.partial_fit(epochs[:20]).predict_proba(epochs[20:]) for p in (scored, unscored)]
    np.testing.assert_array_equal(*later)
    np.testing.assert_array_equal(scored.reset().predict_proba(epochs[:20]), first)
    assert np.abs(scored.predict_proba(epochs[20:]) - later[0]).max() > 1e-3


def test_mistakes(model, encoder, epochs):
    predictor, signal = ssl_eeg.Predictor(model, **described(epochs)), epochs.get_data()
    for call, advice in [
        (lambda: ssl_eeg.Predictor(encoder), "Make a model"),
        (lambda: predictor.predict_proba("file.fif"), "must be mne.Epochs"),
        (lambda: predictor.predict_proba(signal[:, :3]), "--channels names"),
        (lambda: predictor.predict_proba(signal[..., :40]), "trials run from"),
        (lambda: predictor.partial_fit(signal), "no labels"),
        (lambda: predictor.partial_fit(signal, ["error"]), "y has 1"),
        (lambda: predictor.partial_fit(signal[0], 1), "Known: correct, error"),
        (lambda: ssl_eeg.Predictor(model).predict(signal[..., :40]), "`rate` and `tmin`"),
        (lambda: ssl_eeg.Predictor(model, rate=128).predict(signal[:, :3]), "`channels`"),
    ]:
        with pytest.raises(ssl_eeg.InputError, match=advice):
            call()
