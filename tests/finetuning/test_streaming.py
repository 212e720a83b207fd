"""Fine-tuning from a store."""

from dataclasses import replace

import numpy as np
import pytest

import ssl_eeg
from ssl_eeg.checkpoints.folder import read_checkpoint
from ssl_eeg.data.loading import load
from ssl_eeg.finetuning.run import finetune_model
from ssl_eeg.finetuning.selection import labelled_trials
from ssl_eeg.heads import training_set
from ssl_eeg.inference.prediction import predict_probabilities
from ssl_eeg.settings.recipe import load_recipe

RECIPE = load_recipe(finetune={"mode": "full", "steps": 3})


@pytest.fixture(scope="module")
def stored(workspace, tmp_path_factory):
    """Three subjects, each with two trials that have no label."""
    store = tmp_path_factory.mktemp("streaming") / "store"
    ssl_eeg.prepare(sorted((workspace / "recordings").iterdir())[:3], store)
    trial_sets = load(store, RECIPE.data, RECIPE.cleaning, purpose="train")
    return [replace(t, labels=np.where(t.numbers % 45 == 44, "", t.labels)) for t in trial_sets]


def test_selection_copies_no_signal(stored):
    for trials, whole in zip(labelled_trials(stored, keep_mapped=True), stored, strict=True):
        assert trials.signal is whole.signal and trials.usable.sum() == whole.usable.sum() - 2


def test_a_store_gives_the_model_that_memory_gives(stored, monkeypatch):
    def scores(trial_sets):
        model = finetune_model(read_checkpoint("builtin:base"), trial_sets, RECIPE)
        return predict_probabilities(model, stored[:1])[:, 0]

    expected = scores([replace(trials, signal=np.array(trials.signal)) for trials in stored])
    monkeypatch.setattr(training_set, "MAX_BYTES_IN_MEMORY", 1000)
    np.testing.assert_allclose(scores(stored), expected, atol=1e-5)
    # Subjects too long to read at once are aligned by a sample of their trials.
    monkeypatch.setattr(training_set, "MAX_VALUES", 50 * stored[0].signal[0].size)
    assert np.corrcoef(scores(stored), expected)[0, 1] > 0.95
