import mne
import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

import ssl_eeg
from ssl_eeg.checkpoints.folder import read_checkpoint
from ssl_eeg.data.preprocessing.epoching import as_trials
from ssl_eeg.inference.decision import DecisionSettings
from ssl_eeg.online import session
from ssl_eeg.online.model import OnlineModel
from ssl_eeg.settings.recipe import Recipe


def replayed(model, recording, **options):
    return pd.DataFrame(ssl_eeg.stream(model, replay=recording, speed=np.inf, **options))


def relabelled(raw, names):
    return raw.copy().set_annotations(mne.Annotations(raw.annotations.onset, 0, names))


@pytest.mark.usefixtures("no_estimate")
def test_it_moves_towards_a_person_whose_response_is_the_other_way_round(model, raw, tmp_path):
    names = np.where(raw.annotations.description == "error", "correct", "error")
    odd, later = relabelled(raw, names), slice(50, None)
    fixed, learning = replayed(model, odd), replayed(model, odd, out=tmp_path / "mine")
    scores = [roc_auc_score(names[later] == "error", a.p_error[later]) for a in (fixed, learning)]
    assert scores[0] < 0.2 and scores[1] > scores[0] + 0.2
    head = read_checkpoint(tmp_path / "mine").manifest.head
    assert [run.data.trials for run in head.history[1:]] == [90]
    offline = ssl_eeg.finetune(model, odd, tmp_path / "offline", mode="frozen")
    saved, expected = (
        ssl_eeg.predict(folder, odd).p_error for folder in (tmp_path / "mine", offline)
    )
    np.testing.assert_allclose(saved, expected, atol=1e-3)
    marks = [read_checkpoint(folder).fingerprints for folder in (tmp_path / "mine", offline)]
    np.testing.assert_array_equal(*marks)


def test_an_answer_has_not_seen_its_own_label(model, raw):
    short = raw.copy().crop(0, 14)
    names = np.array(short.annotations.description.tolist(), dtype=object)
    names[:2] = "error", "correct"
    changed = names.copy()
    changed[6] = "error" if names[6] == "correct" else "correct"
    one, other = (
        replayed(model, relabelled(short, list(labels)), calibrate=True).p_error
        for labels in (names, changed)
    )
    assert one[:7].equals(other[:7]) and one[7] != other[7]


def test_nothing_is_saved_without_every_class(model, raw, tmp_path, caplog):
    short = raw.copy().crop(0, 6)
    replayed(model, relabelled(short, ["correct"] * len(short.annotations)), out=tmp_path / "m")
    assert not (tmp_path / "m").exists() and "no labelled trial of error" in caplog.text


@pytest.mark.parametrize("crashes", [False, True])
def test_it_is_saved_when_stopped_and_along_the_way(model, raw, tmp_path, monkeypatch, crashes):
    monkeypatch.setattr(session, "SAVE_EVERY", 0 if crashes else np.inf)
    answers = ssl_eeg.stream(model, replay=raw, speed=np.inf, out=tmp_path / "mine")
    for _ in range(12):
        next(answers)
    assert (tmp_path / "mine").exists() == crashes
    answers.close()
    assert read_checkpoint(tmp_path / "mine").manifest.head.history[-1].data.trials == 12


def test_the_oldest_trials_go_but_never_a_rare_class(model, monkeypatch):
    monkeypatch.setattr("ssl_eeg.online.model.MAX_TRIALS", 40)
    online = OnlineModel(read_checkpoint(model), Recipe(), DecisionSettings())
    layout = online.head.layout
    noise = np.random.default_rng(0).normal(size=(100, 1, len(layout.channels), layout.n_samples))
    for number, trial in enumerate(noise):
        scored = online.score(as_trials(trial, layout, ""))
        online.add_label(scored, "error" if number < 3 else "correct")
    assert online.refit() and not online.refit()
    assert online.head.history[-1].class_counts == (37, 3)
