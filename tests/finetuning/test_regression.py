"""Numeric targets."""

import mne
import numpy as np
import onnxruntime
import pandas as pd
import pytest
from sklearn.base import clone

import ssl_eeg
from tests.finetuning.planted import CHANNELS, resting, write_people

DESCRIBED = {"channels": CHANNELS, "rate": 100, "tmin": 0}
AMPLITUDES = np.random.default_rng(0).uniform(0.3, 1.5, 120)
SIGNAL, VALUES = resting(AMPLITUDES, 1), 300 + 100 * AMPLITUDES


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    regressor = ssl_eeg.Regressor("builtin:base", **DESCRIBED).fit(SIGNAL[:80], VALUES[:80])
    return regressor.save(tmp_path_factory.mktemp("regression") / "model")


def test_a_value_for_each_trial(saved):
    regressor = ssl_eeg.Regressor(saved, **DESCRIBED)
    assert regressor.score(SIGNAL[80:], VALUES[80:]) > 0.7
    table = ssl_eeg.predict(saved, SIGNAL[80:], **DESCRIBED)
    assert list(table.columns) == ["file", "subject", "trial", "predicted", "problem"]
    np.testing.assert_allclose(table["predicted"], regressor.predict(SIGNAL[80:]))
    assert "ssl_eeg.Regressor" in (saved / "README.md").read_text()


def test_calibration_follows_an_offset(saved):
    regressor, shifted = ssl_eeg.Regressor(saved, **DESCRIBED), VALUES + 60
    assert regressor.score(SIGNAL[95:], shifted[95:]) < 0
    assert (
        clone(regressor).fit(SIGNAL[80:95], shifted[80:95]).score(SIGNAL[95:], shifted[95:]) > 0.6
    )


def test_the_first_trials_calibrate(saved, tmp_path):
    data = (SIGNAL[80:], VALUES[80:].astype(str))
    calibrated = ssl_eeg.finetune(saved, data, tmp_path / "m", trials=12, **DESCRIBED)
    assert (
        "| Calibration (frozen; regression) | 1 | 1 | 12 |"
        in (calibrated / "README.md").read_text()
    )


def test_noise_is_predicted_near_the_mean():
    shuffled = np.random.default_rng(2).permutation(VALUES)
    regressor = ssl_eeg.Regressor("builtin:base", **DESCRIBED).fit(SIGNAL[:80], shuffled[:80])
    assert regressor.predict(SIGNAL[80:]).std() < 0.5 * VALUES.std()


def test_a_value_for_each_person_is_predicted_and_exported(tmp_path):
    amplitudes = np.linspace(0.3, 1.2, 12)
    people = write_people(tmp_path / "people", amplitudes, ["rest"] * 12)
    ages = pd.DataFrame({"subject": range(12), "age": 80 - 50 * amplitudes})
    ages.to_csv(tmp_path / "ages.csv", index=False)
    table = {"target": "age", "target_file": tmp_path / "ages.csv"}
    model = ssl_eeg.finetune("builtin:base", people, tmp_path / "m", task="regression", **table)
    new = write_people(tmp_path / "new", [0.5, 1.0], ["rest"] * 2, seed=50)
    predicted = ssl_eeg.predict(model, new, aggregate="subject")["predicted"]
    np.testing.assert_allclose(predicted, [55, 30], atol=6)
    # `export` compares the file with `predict`, and fails if they differ.
    session = onnxruntime.InferenceSession(ssl_eeg.export(model, tmp_path / "model.onnx"))
    assert session.get_outputs()[0].name == "value"


def test_what_needs_classes_refuses_it(saved, tmp_path):
    calls = [
        lambda: ssl_eeg.Predictor(saved).predict_proba(SIGNAL),
        lambda: ssl_eeg.Predictor(saved, false_alarm_rate=0.1),
        lambda: ssl_eeg.Classifier(saved, **DESCRIBED).predict(SIGNAL),
        lambda: ssl_eeg.predict(saved, SIGNAL, threshold=0.5, **DESCRIBED),
        lambda: ssl_eeg.Classifier(saved, **DESCRIBED).fit(SIGNAL, AMPLITUDES > 1),
    ]
    for call in calls:
        with pytest.raises(ssl_eeg.InputError, match="regression"):
            call()


def test_labels_that_do_not_suit_the_task(workspace, tmp_path):
    with pytest.raises(ssl_eeg.InputError, match=r"needs a number.*'correct'"):
        ssl_eeg.finetune(
            "builtin:base", workspace / "new-person", tmp_path / "m", task="regression"
        )
    with pytest.raises(ssl_eeg.InputError, match="nothing to learn"):
        ssl_eeg.Regressor("builtin:base", **DESCRIBED).fit(SIGNAL, np.ones(120))
    with pytest.raises(ssl_eeg.InputError, match="Regressor"):
        ssl_eeg.Classifier("builtin:base", **DESCRIBED).fit(SIGNAL, VALUES)


def test_fractions_that_repeat_are_classes():
    hertz = np.tile([8.57, 13.33], 5)
    classifier = ssl_eeg.Classifier("builtin:base", **DESCRIBED).fit(SIGNAL[:10], hertz)
    assert classifier.classes_.tolist() == [8.57, 13.33]
    assert set(classifier.predict(SIGNAL[10:20])) <= {8.57, 13.33}


def test_a_predictor_and_a_stream_give_values_and_follow_an_offset(saved):
    expected = ssl_eeg.predict(saved, SIGNAL[80:90], **DESCRIBED).predicted
    predictor = ssl_eeg.Predictor(saved, **DESCRIBED)
    singly = [predictor.predict(trial)[0] for trial in SIGNAL[80:90]]
    np.testing.assert_allclose(singly, expected, rtol=1e-4)
    predictor.partial_fit(SIGNAL[80:95], VALUES[80:95] + 60)
    assert np.mean(predictor.predict(SIGNAL[95:105]) - VALUES[95:105]) == pytest.approx(60, abs=15)
    with pytest.raises(ssl_eeg.InputError, match="finite number"):
        predictor.partial_fit(SIGNAL[0], ["high"])
    raw = mne.io.RawArray(1e-6 * np.hstack(SIGNAL[80:85]), mne.create_info(CHANNELS, 100, "eeg"))
    live = [row["predicted"] for row in ssl_eeg.stream(saved, replay=raw, window=2, speed=np.inf)]
    np.testing.assert_allclose(live, ssl_eeg.predict(saved, raw, window=2).predicted, rtol=1e-4)
