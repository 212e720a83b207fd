"""A label counts once, however often it is given."""

from dataclasses import replace

import numpy as np
import pytest

import ssl_eeg
from ssl_eeg.checkpoints.folder import read_checkpoint
from ssl_eeg.finetuning.run import finetune_model
from ssl_eeg.inference.decision import positive_index
from ssl_eeg.settings.recipe import load_recipe
from tests.methods import planted

RECIPE = load_recipe()


@pytest.fixture(scope="module")
def base():
    return read_checkpoint("builtin:base")


def test_copies_are_fitted_once(base, caplog):
    (trials,) = planted.cohort(1, 20)
    model = finetune_model(base, [trials.take(np.arange(60) % 20)], RECIPE)
    assert model.manifest.head.history[0].class_counts == (10, 10)
    assert "40 trials that are copies" in caplog.text


def test_calibration_learns_only_from_new_trials(base, caplog):
    (trials,) = planted.cohort(1, 40)
    early, late = trials.take(slice(20)), trials.take(slice(20, None))
    model = finetune_model(base, [early], RECIPE)
    assert finetune_model(model, [early], RECIPE) is model and "stays as it was" in caplog.text
    assert finetune_model(model, [trials.take(slice(21))], RECIPE) is model
    assert finetune_model(model, [trials], RECIPE).manifest.head.history[-1].data.trials == 20
    anew = finetune_model(model, [late], load_recipe(finetune={"new_head": True}))
    assert finetune_model(anew, [early], RECIPE).manifest.head.history[-1].data.trials == 20


def test_a_growing_list_calibrates_a_predictor_as_one_call_does(model, cohort):
    epochs, answers = cohort["06"], []
    for ends in ([18], [6, 12, 18, 18]):
        predictor = ssl_eeg.Predictor(model)
        for end in ends:
            predictor.partial_fit(epochs[:end])
        answers.append(predictor.predict_proba(epochs[18:24]))
    np.testing.assert_allclose(*answers, atol=1e-6)


def test_a_balanced_choice_remembers_which_class_was_rare(base):
    (trials,) = planted.cohort(1, 60, classes=("x", "a", "b", "c"))
    trials = replace(trials, labels=np.where(trials.labels == "x", "rare", "common"))
    head = finetune_model(base, [trials], load_recipe(finetune={"trials": 20})).manifest.head
    assert head.class_shares == [0.5, 0.5] and head.classes[positive_index(head, None)] == "rare"
