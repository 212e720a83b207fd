"""A fitted model meets other references, larger caps, and its own labels after saving."""

import json
import shutil

import mne
import numpy as np
import pytest

import ssl_eeg
from ssl_eeg import InputError
from tests.data import signals

pytestmark = pytest.mark.usefixtures("no_estimate")
SITES = ["Fz", "C3", "Pz"]


def against(reference, seed=1, sites=SITES):
    return signals.epochs(seed, names=[f"{site}-{reference}" for site in sites])


@pytest.fixture(scope="module")
def eared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reuse") / "model"
    epochs = against("A1", 0)
    return ssl_eeg.Classifier("builtin:base").fit(epochs, signals.MARKERS).save(folder)


def test_another_reference_draws_a_warning(eared, caplog):
    plain = signals.epochs(1, names=SITES)
    placed = signals.epochs(1, names=[*SITES, "Oz"]).set_montage("colin27_1005")
    for epochs, said in (
        (against("M2"), ""),
        (plain, ""),
        (
            against("Cz"),
            "a reference at Cz, but the model was trained with a reference at the ears",
        ),
        (plain.copy().set_eeg_reference(verbose="error"), "an average reference"),
        (mne.set_bipolar_reference(placed, SITES, ["C3", "Pz", "Oz"], verbose="error"), "bipolar"),
    ):
        caplog.clear()
        ssl_eeg.predict(eared, epochs)
        assert said in caplog.text and ("upside down" in caplog.text) == bool(said)


def test_files_of_one_data_set_with_two_references(caplog):
    signals.read([against("A1", 0), against("A2", 1), against("Cz", 2)])
    assert "<object 3>: It seems to have a reference at Cz" in caplog.text


def test_calibrating_on_a_larger_cap_names_new_head(eared, tmp_path, caplog):
    cap = mne.channels.make_standard_montage("biosemi64").ch_names
    ssl_eeg.finetune(eared, signals.epochs(1, names=cap), tmp_path / "calibrated")
    assert "61 of the 64" in caplog.text and "--new-head" in caplog.text


@pytest.mark.parametrize("values", [(10, 2), (0.5, 1.0), (True, False), ("1", "2")])
def test_a_saved_classifier_keeps_the_type_of_its_labels(tmp_path, values):
    epochs, y = against("A1"), np.array(values)[[0, 1, 1] * 4]
    fitted = ssl_eeg.Classifier("builtin:base").fit(epochs, y)
    loaded = ssl_eeg.Classifier(fitted.save(tmp_path / "model"))
    assert repr(loaded.classes_.tolist()) == repr(sorted(values))
    assert repr(loaded.predict(epochs).tolist()) == repr(fitted.predict(epochs).tolist())


def test_a_live_session_that_begins_with_shorted_inputs_recovers(eared, caplog):
    epochs = against("A1")
    epochs.get_data(copy=False)[:6] *= 0.003
    predictor = ssl_eeg.Predictor(eared)
    assert np.isfinite(predictor.predict_proba(epochs)[6:]).all()
    assert "so it is read as V" in caplog.text


def test_trials_of_unequal_length_are_refused(eared):
    trials = [trial[:, n:] for n, trial in enumerate(against("A1").get_data())]
    options = {"channels": SITES, "rate": signals.RATE, "tmin": -0.2}
    for model in (ssl_eeg.Predictor(eared, **options), ssl_eeg.Classifier(eared, **options)):
        with pytest.raises(InputError, match="differ in length"):
            model.predict_proba(trials)


def test_an_estimator_says_how_to_cut_a_recording():
    with pytest.raises(InputError, match="make_fixed_length_epochs"):
        ssl_eeg.Embedder("builtin:base").fit(signals.raw())


@pytest.mark.parametrize(
    "change",
    [
        lambda config: config["head"].update(hidden=[20_000, 20_000]),
        lambda config: config["head"].update(hidden=[2] * 100_000),
        lambda config: config["head"]["layout"].update(n_samples=10**9),
        lambda config: config["head"]["layout"].update(rate=1e-6),
    ],
)
def test_sizes_that_the_weights_do_not_bear_out_are_refused_unbuilt(eared, tmp_path, change):
    path = shutil.copytree(eared, tmp_path / "model") / "config.json"
    change(config := json.loads(path.read_text()))
    path.write_text(json.dumps(config))
    with pytest.raises(InputError, match=r"config\.json describes no model"):
        ssl_eeg.inspect(path.parent)
