"""One label for each person."""

import logging

import numpy as np
import pytest
import torch
from scipy.linalg import logm

import ssl_eeg
from ssl_eeg.models.features.cross_spectra import hermitian_log
from tests.finetuning.planted import CHANNELS, resting, write_people

AMPLITUDES, LABELS = [0.3, 0.9] * 5, ["patient", "control"] * 5


@pytest.fixture(scope="module")
def people(tmp_path_factory):
    return write_people(tmp_path_factory.mktemp("people") / "known", AMPLITUDES, LABELS)


@pytest.fixture(scope="module")
def diagnosis(people):
    return ssl_eeg.finetune("builtin:base", people, people.parent / "model")


def test_new_people_are_told_apart(diagnosis, tmp_path):
    new = write_people(tmp_path / "new", AMPLITUDES[:4], ["unknown"] * 4, seed=50)
    windows, table = (ssl_eeg.predict(diagnosis, new, aggregate=by) for by in (None, "subject"))
    assert table["predicted"].tolist() == LABELS[:4] and set(table["n_trials"]) == {8}
    np.testing.assert_allclose(table["p_patient"], windows.groupby("subject")["p_patient"].mean())
    by_file = ssl_eeg.predict(diagnosis, new, aggregate="file")
    assert by_file["file"].tolist() == windows["file"].unique().tolist()
    card = (diagnosis / "README.md").read_text()
    assert "Held-out estimate" in card and "--aggregate subject" in card


def test_a_window_depends_on_no_other(diagnosis):
    classifier = ssl_eeg.Classifier(diagnosis, channels=CHANNELS, rate=100, tmin=0)
    signal = resting([0.3, 0.9, 0.6], 7)
    expected = classifier.predict_proba(signal)[2:]
    np.testing.assert_allclose(classifier.predict_proba(signal[2:]), expected, atol=1e-4)


def test_it_says_what_it_saw_and_takes_a_token_head(people, tmp_path, caplog):
    with caplog.at_level(logging.INFO, "ssl_eeg"):
        recipe = {"finetune": {"steps": 2}}
        model = ssl_eeg.finetune("builtin:base", people, tmp_path / "m", mode="full", config=recipe)
    assert "Each of the 10 subjects has one label" in caplog.text
    assert ssl_eeg.predict(model, people, aggregate="subject")["predicted"].tolist() == LABELS


def test_a_class_of_one_person_is_named(people, tmp_path):
    with pytest.raises(ssl_eeg.InputError, match=r"the class control has only \S*01"):
        ssl_eeg.finetune("builtin:base", sorted(people.iterdir())[:3], tmp_path / "m")


@pytest.mark.parametrize("n", [2, 8, 32])
def test_the_matrix_logarithm_matches_scipy(n):
    random = np.random.default_rng(n)
    root = random.normal(size=(n, 6)) + 1j * random.normal(size=(n, 6))
    matrix = root @ root.conj().T
    matrix *= n / np.trace(matrix).real
    parts = (torch.tensor(part, dtype=torch.float32) for part in (matrix.real, matrix.imag))
    real, imaginary = hermitian_log(*parts, 0.03)
    error = real.numpy() + 1j * imaginary.numpy() - logm(matrix + 0.03 * np.eye(n))
    assert np.abs(error - np.trace(error) / n * np.eye(n)).max() < 0.05


def test_a_diagnosis_is_evaluated_over_people_however_few_they_are(diagnosis, tmp_path):
    new = write_people(tmp_path / "new", AMPLITUDES[:2], ["patient"] * 2, seed=50)
    with pytest.raises(ssl_eeg.InputError, match="each in several subjects"):
        ssl_eeg.evaluate(diagnosis, new, tmp_path / "out")
    with pytest.raises(ssl_eeg.InputError, match="is for classification"):
        ssl_eeg.evaluate(diagnosis, new, tmp_path / "out", task="regression")
