"""A head that uses earlier windows gives `predict`'s answers on every other path too."""

import mne
import numpy as np
import pandas as pd
import pytest

import ssl_eeg
from ssl_eeg.checkpoints.folder import read_checkpoint
from ssl_eeg.checkpoints.onnx_file import run_onnx
from ssl_eeg.online.session import Session
from tests.api.test_export import metadata
from tests.online.continuous import messages
from tests.online.test_push import assert_same, predictor_for, pushed
from tests.online.test_replay import assert_agrees

pytestmark = pytest.mark.usefixtures("no_estimate")


def blocks(seed, channels=("O2", "Oz", "O1"), names=("rest", "task")):
    """Six simulated blocks of 10 s, with a weak 10 Hz rhythm in every other one."""
    seconds = np.arange(60 * 128) / 128
    alpha = 0.3 * (seconds % 20 < 10) * np.sin(2 * np.pi * 10 * seconds)
    volts = 1e-5 * (alpha + np.random.default_rng(seed).normal(size=(len(channels), len(seconds))))
    info = mne.create_info(list(channels), 128, "eeg")
    raw = mne.io.RawArray(volts, info, verbose=False)
    return raw.set_annotations(mne.Annotations(np.arange(0, 60, 10), 10, list(names) * 3))


def fitted(folder, raw, half_life, **options):
    """With a half-life that does not depend on what the fit happens to choose."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("ssl_eeg.heads.state.StateHead._half_life", lambda *_: half_life)
        return ssl_eeg.finetune("builtin:base", raw, folder, window=2, **options)


@pytest.fixture(scope="module")
def state(tmp_path_factory):
    return fitted(tmp_path_factory.mktemp("state") / "model", blocks(0), 4.0)


@pytest.fixture(scope="module")
def new():
    return blocks(1)


@pytest.fixture(scope="module")
def epochs(new):
    """With a gap of one window."""
    return mne.make_fixed_length_epochs(new, 2, preload=True, verbose=False)[:12].drop(5)


def test_push_and_a_replay_agree_with_predict(state, new):
    broken = new.copy().crop(0, 30)
    broken[:, 1100:1110] = np.nan
    for step in (2, 0.7):
        expected = ssl_eeg.predict(state, broken, step=step)
        assert_same(pushed(predictor_for(state, new, step=step), broken, [77, 500]), expected)
    assert_agrees(state, {"1": [broken, new.copy().crop(0, 10)]})


def test_epochs_lie_at_their_events_and_arrays_follow_each_other(state, epochs):
    expected = ssl_eeg.predict(state, epochs).p_rest
    predictor = ssl_eeg.Predictor(state)
    singly = [predictor.predict_proba(epochs[n])[0, 0] for n in range(len(epochs))]
    np.testing.assert_allclose(singly, expected, atol=1e-4)
    assert_agrees(state, epochs)
    numbered = mne.EpochsArray(epochs.get_data()[:4], epochs.info, verbose=False)
    singly = [predictor.predict_proba(numbered[n])[0, 0] for n in range(4)]
    np.testing.assert_allclose(singly, ssl_eeg.predict(state, numbered).p_rest, atol=1e-4)
    predictor, arrays = predictor_for(state, epochs), epochs.get_data()
    found = [predictor.predict_proba(array)[0, 0] for array in np.insert(arrays, 5, np.nan, 0)]
    np.testing.assert_allclose(np.delete(found, 5), expected, atol=1e-4)
    unbroken = predictor.reset().predict_proba(arrays)[:, 0]
    assert abs(unbroken[4] - expected[4]) < 1e-4 < abs(unbroken[5] - expected[5])


def test_a_stream_forgets_at_a_gap_that_spoils_no_window(state, new, monkeypatch):
    def answers(stamps):
        session = Session(ssl_eeg.Predictor(state)._model)
        return pd.DataFrame(session.answers(messages(short, stamps=stamps)))

    short = new.copy().crop(0, 12)
    whole, parted = answers(short.times), answers(short.times + 0.5 * (short.times >= 8))
    assert parted.problem.isna().all() and whole.p_rest[:4].equals(parted.p_rest[:4])
    monkeypatch.setattr("ssl_eeg.heads.base.FadingMean.__call__", lambda _, outputs, *__: outputs)
    alone = answers(short.times).p_rest[4]
    assert abs(parted.p_rest[4] - alone) < 1e-5 < abs(whole.p_rest[4] - alone)


def test_windows_calibrate_live_without_waiting_for_every_class(state, new, tmp_path):
    one_class = new.copy().crop(0, 9)
    live = {"speed": np.inf, "outlet": None, "step": 1.5}
    list(ssl_eeg.stream(state, replay=one_class, out=tmp_path / "first", **live))
    assert read_checkpoint(tmp_path / "first").manifest.head.history[-1].class_counts == (5, 0)

    # As live markers do, these have no duration. The last ends a block and begins none.
    short = new.copy().crop(0, 30)
    short.set_annotations(mne.Annotations([0, 10, 20], 0, ["rest", "task", "pause"]))
    predictor = predictor_for(state, short, step=1.5)
    pushed(predictor, short, [200], calibrate=True)
    offline = ssl_eeg.finetune(state, new.copy().crop(0, 20), tmp_path / "offline", step=1.5)
    found, expected = (
        ssl_eeg.predict(m, new, step=2) for m in (predictor.save(tmp_path / "m"), offline)
    )
    np.testing.assert_allclose(found.p_rest, expected.p_rest, atol=1e-3)


@pytest.mark.parametrize(
    ("head", "channels", "task"),
    [
        ("state", ("O2", "Oz", "O1"), "auto"),
        ("probe", ("Oz",), "regression"),
    ],
)
def test_onnx_agrees_with_predict_and_forgets_at_a_broken_window(
    head, channels, task, tmp_path, caplog
):
    names = ("1", "5") if task == "regression" else ("rest", "task")
    model = fitted(tmp_path / "m", blocks(0, channels, names), 4.0, head=head, task=task)
    file = ssl_eeg.export(model, tmp_path / "m.onnx", rate=128)
    about = metadata(file)
    assert (about["half_life"], about["step"]) == ((4, 2) if head == "state" else (0, None))
    assert ("order O1, O2, Oz" in caplog.text) == (len(channels) > 1)
    epochs = mne.make_fixed_length_epochs(blocks(1, channels), 2, preload=True, verbose=False)
    epochs._data[5] = 0
    found = run_onnx(file.read_bytes(), epochs.get_data(about["channels"], units="uV").astype("f"))
    expected = ssl_eeg.predict(model, epochs)["predicted" if task == "regression" else "p_rest"]
    assert expected.std() > 0.01 and file.stat().st_size < 3e6
    np.testing.assert_allclose(found[:, 0], expected, atol=2e-4)
    assert "features of single training windows" in (model / "README.md").read_text()
