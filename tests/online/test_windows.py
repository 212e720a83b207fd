import mne
import numpy as np
import pandas as pd
import pytest

import ssl_eeg
from ssl_eeg.online.session import Session
from tests.online.continuous import messages
from tests.online.test_replay import assert_agrees


@pytest.fixture(scope="module")
def blocks(raw):
    notes = mne.Annotations(np.arange(0, 40, 5), 5, ["rest", "task"] * 4)
    return raw.copy().crop(0, 40).set_annotations(notes)


@pytest.fixture(scope="module")
def windowed(encoder, blocks, tmp_path_factory):
    out = tmp_path_factory.mktemp("windows") / "model"
    ssl_eeg.finetune(encoder, blocks, out, mode="frozen", window=1, step=0.7)
    return out


def test_a_model_remembers_its_windows_and_a_replay_agrees_with_predict(windowed, blocks):
    bare = blocks.copy().crop(0, 15).set_annotations(None)
    live = pd.DataFrame(ssl_eeg.stream(windowed, replay=bare, speed=np.inf))
    np.testing.assert_allclose(live.onset, 0.7 * np.arange(21), atol=0.5 / bare.info["sfreq"])
    assert_agrees(windowed, bare)


def test_breaks_bad_spans_and_epochs_agree_with_predict(windowed, blocks):
    broken = blocks.copy().crop(0, 15)
    broken.annotations.append([4.5, 9], [0, 0.5], ["EDGE boundary", "BAD_cough"])
    assert_agrees(windowed, broken, step=0.5)
    assert_agrees(windowed, mne.make_fixed_length_epochs(blocks, 4, verbose=False)[:3])


def test_a_model_of_trials_slides_along_a_recording(model, raw):
    layout = ssl_eeg.inspect(model)["head"]["layout"]
    assert_agrees(model, raw.copy().crop(0, 12), window=layout["n_samples"] / layout["rate"])


def test_a_predictor_takes_one_window_at_a_time(windowed, blocks):
    epochs = mne.make_fixed_length_epochs(blocks, 1, preload=True, verbose=False)[:8]
    predictor = ssl_eeg.Predictor(windowed)
    singly = [predictor.predict_proba(epochs[n])[0, 0] for n in range(8)]
    np.testing.assert_allclose(singly, ssl_eeg.predict(windowed, epochs).p_rest, atol=1e-4)


def test_jitter_moves_no_window_and_lost_samples_spoil_only_theirs(windowed, blocks):
    def answers(**keywords):
        session = Session(ssl_eeg.Predictor(windowed)._model)
        return pd.DataFrame(session.answers(messages(short, **keywords)))

    short = blocks.copy().crop(0, 10)
    stamps = short.times + np.random.default_rng(0).uniform(0, 0.02, len(short.times))
    np.testing.assert_allclose(answers(stamps=stamps).p_rest, answers().p_rest)
    lost = np.flatnonzero((short.times > 5) & (short.times < 5.3))
    assert np.flatnonzero(answers(lost=lost).problem.notna()).tolist() == [6, 7]


def test_markers_serve_windows_only_to_calibrate(windowed, blocks):
    with pytest.raises(ssl_eeg.InputError, match="Add --calibrate"):
        ssl_eeg.stream(windowed, replay=blocks, triggers="end")
