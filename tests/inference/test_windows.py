"""Predictions for the windows of a continuous recording."""

import mne
import numpy as np
import pytest

import ssl_eeg
from ssl_eeg.heads.training_set import TrainingSet


def test_onsets_annotations_and_inner_folds(tmp_path, monkeypatch):
    seconds = np.arange(12_000) / 100
    alpha = (seconds % 20 < 10) * np.sin(2 * np.pi * 10.3 * seconds)
    volts = 1e-5 * (alpha + np.random.default_rng(0).normal(size=(2, len(seconds))))
    raw = mne.io.RawArray(volts, mne.create_info(["O1", "O2"], 100, "eeg"))
    raw.set_annotations(mne.Annotations(seconds[::1000], 10, ["rest", "task"] * 6))
    seen, inner_folds = [], TrainingSet.folds
    monkeypatch.setattr(TrainingSet, "folds", lambda t: seen.append(inner_folds(t)) or seen[-1])
    model = ssl_eeg.finetune("builtin:base", raw, tmp_path / "m", window=1, step=0.5, mode="frozen")
    assert len(seen[0]) == 3
    for train, test in seen[0]:  # a block holds 19 windows
        assert not set(train // 19) & set(test // 19)
    for name in ("windows.txt", "windows-annot.fif"):
        table = ssl_eeg.predict(model, raw, annotations=tmp_path / name)
        annotations = mne.read_annotations(tmp_path / name)
        np.testing.assert_allclose(table["onset"], 0.5 * np.arange(239))
        np.testing.assert_allclose(annotations.onset, table["onset"])
        assert list(annotations.description) == table["predicted"].tolist()
        assert set(annotations.duration) == {1}
    assert np.mean((table["predicted"] == "rest") == (table["onset"] % 20 < 10)) > 0.85
    with pytest.raises(ssl_eeg.InputError, match="must end in"):
        ssl_eeg.predict(model, raw, annotations=tmp_path / "windows.csv")
