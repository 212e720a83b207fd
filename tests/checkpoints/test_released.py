"""Checkpoints of every released format open, and predict what they did. Never remake them.

All were trained on simulated subjects. `trials.npz` holds ten more simulated trials.
"""

import hashlib
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import ssl_eeg
from ssl_eeg.checkpoints.folder import read_checkpoint
from ssl_eeg.checkpoints.location import locate
from ssl_eeg.data.loading import load
from ssl_eeg.settings.data import CleaningSettings, DataSettings

FIXTURES = Path(__file__).parents[1] / "fixtures"
VERSIONS = sorted(FIXTURES.glob("checkpoint-*"))
FOLDERS = [
    config.parent for version in VERSIONS for config in sorted(version.glob("*/config.json"))
]


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_it_predicts_as_it_did_and_fine_tunes(folder, tmp_path):
    trials = folder.parent / "trials.npz"
    if read_checkpoint(folder).manifest.head:
        expected = json.loads((folder.parent / "p_error.json").read_text())[folder.name]
        np.testing.assert_allclose(ssl_eeg.predict(folder, trials)["p_error"], expected, atol=1e-4)
    tuned = ssl_eeg.finetune(folder, trials, tmp_path / "tuned")
    assert ssl_eeg.predict(tuned, trials)["p_error"].between(0, 1).all()


@pytest.mark.parametrize("version", VERSIONS, ids=lambda path: path.name)
def test_its_fingerprints_still_know_the_trials_it_saw(version):
    (seen,) = load(version / "trials.npz", DataSettings(), CleaningSettings(), purpose="train")
    assert np.isin(seen.fingerprints, read_checkpoint(version / "calibrated").fingerprints).all()


def test_a_state_head_fades_earlier_windows_as_it_did():
    folder = FIXTURES / "checkpoint-3"
    (trials,) = load(folder / "trials.npz", DataSettings(), CleaningSettings(), purpose="train")
    following = replace(trials, onsets=np.arange(len(trials)) * 0.7)
    expected = json.loads((folder / "p_error.json").read_text())
    found = ssl_eeg.predict(folder / "state", following)["p_error"]
    np.testing.assert_allclose(found, expected["state, 0.7 s apart"], atol=1e-4)
    assert np.abs(found - expected["state"]).max() > 0.01


@pytest.mark.parametrize(
    ("name", "digest"),
    [
        ("base-v1", "2957a744f1628e366a8505e1d9e77bfc"),
        ("base-v2", "b91789b6609538067b16577f53c821a5"),
    ],
)
def test_shipped_weights_never_change_under_their_versioned_name(name, digest):
    weights = (locate(f"builtin:{name}") / "model.safetensors").read_bytes()
    assert hashlib.sha256(weights).hexdigest().startswith(digest)
