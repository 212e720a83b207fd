"""The probe and the state head, on simulated states."""

import logging
from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from sklearn.kernel_ridge import KernelRidge

from ssl_eeg import InputError
from ssl_eeg.checkpoints.folder import read_checkpoint, write_checkpoint
from ssl_eeg.data.splitting import Origins
from ssl_eeg.heads.base import FadingMean
from ssl_eeg.heads.kernel import fit_kernel_ridge
from ssl_eeg.heads.training_set import TrainingSet
from ssl_eeg.inference.prediction import predict_outputs
from ssl_eeg.pretraining.run import pretrain_encoder
from ssl_eeg.settings.recipe import load_recipe
from ssl_eeg.tasks import Task
from tests.heads.states import accuracy, blocks, fit, windows
from tests.pretraining.pools import recording

ALTERNATING = np.arange(40) % 2


@pytest.fixture(scope="module")
def weak():
    """A model of long states that one window barely shows."""
    return fit([windows(n, blocks(25, 4), rhythm=3, channels="C3 C4") for n in range(3)])


def test_up_to_its_landmarks_the_fit_is_scikit_learns():
    rng = np.random.default_rng(0)
    features, targets = rng.normal(size=(30, 4)), rng.normal(size=30)
    gram = np.exp(-np.linalg.norm(features[:, None] - features, axis=-1))
    train = TrainingSet(features, targets, Origins.independent(np.zeros(30, int)), 1, Task(True))
    folds = [(np.arange(20), np.arange(20, 30))]
    found = fit_kernel_ridge(gram, np.arange(30), targets[:, None], train, folds, lambda _: 0.5)
    ridge = KernelRidge(alpha=0.5, kernel="precomputed")
    whole = ridge.fit(gram + 1, targets).predict(gram + 1)
    np.testing.assert_allclose((gram @ found.dual + found.bias)[:, 0], whole, atol=2e-3)
    held_out = ridge.fit(gram[:20, :20] + 1, targets[:20]).predict(gram[20:, :20] + 1)
    np.testing.assert_allclose(found.out_of_fold[20:, 0], held_out, atol=2e-3)


@pytest.mark.parametrize("head", ["state", "probe"])
def test_a_state_that_differs_only_in_size_is_decoded_in_a_new_person(head):
    train, new = (windows(n, ALTERNATING, rhythm=0, gain=1) for n in (1, 2))
    assert accuracy(fit([train], head=head), new) > 0.9


@pytest.mark.parametrize("factor", [0.03, 30])
def test_an_unknown_unit_does_no_harm(factor):
    train, new = (windows(n, ALTERNATING) for n in (1, 2))
    train, new = (replace(trials, signal=factor * trials.signal) for trials in (train, new))
    assert accuracy(fit([train]), new) > 0.9


@pytest.mark.parametrize("method", ["masked", "autoencoder"])
@pytest.mark.parametrize("head", ["state", "probe"])
def test_any_encoder_serves(method, head):
    train = windows(1, ALTERNATING, rhythm=30)
    encoder = pretrain_encoder([train], load_recipe(pretrain={"method": method, "steps": 1}))
    assert accuracy(fit([train], encoder, head=head), windows(2, ALTERNATING, rhythm=30)) > 0.8


def test_more_windows_than_landmarks_all_count():
    train, new = windows(1, np.arange(300) % 2, rhythm=4), windows(2, np.arange(200) % 2, rhythm=4)
    few = fit([train], constants={"max_landmarks": 20})
    assert few.manifest.head.landmarks == 20
    assert accuracy(few, new) > accuracy(fit([train.take(slice(20))]), new)


def test_it_learns_how_long_the_past_counts(weak):
    assert fit([windows(n, ALTERNATING, rhythm=5) for n in range(3)]).manifest.head.half_life == 0
    assert weak.manifest.head.half_life >= 1
    new = windows(9, blocks(25, 4), rhythm=3, channels="C3 C4")
    assert accuracy(weak, new) > accuracy(weak, replace(new, onsets=10 * new.onsets)) + 0.03


def test_the_past_ends_at_a_gap_and_at_another_file_and_the_future_never_counts(weak):
    new = windows(9, blocks(5, 4), channels="C3 C4")
    whole, later = (predict_outputs(weak, [part]) for part in (new, new.take(slice(10, None))))
    assert np.abs(whole[10] - later[0]).max() > 0.01
    parted = replace(new, onsets=new.onsets + (np.arange(20) >= 10))
    np.testing.assert_allclose(predict_outputs(weak, [parted])[10:], later, atol=1e-4)
    files = predict_outputs(weak, [new.take(slice(10)), new.take(slice(10, None))])
    np.testing.assert_allclose(files, np.vstack([whole[:10], later]), atol=1e-4)


@given(st.lists(st.sampled_from([0.5, 2.0, np.inf]), min_size=1, max_size=12), st.integers(0, 12))
def test_the_fading_mean_is_the_same_however_it_is_divided(intervals, cut):
    intervals = np.array(intervals)
    outputs, mean = np.random.default_rng(0).normal(size=(len(intervals), 2)), FadingMean()
    parts = [mean(outputs[part], intervals[part], 3.0) for part in (slice(cut), slice(cut, None))]
    np.testing.assert_allclose(np.vstack(parts), FadingMean()(outputs, intervals, 3.0))


def test_a_rare_state_is_taken_to_be_as_common_as_the_others():
    model = fit([windows(1, (np.arange(100) % 10 == 0).astype(int))])
    assert model.manifest.head.class_shares == [0.5, 0.5]
    assert accuracy(model, windows(2, ALTERNATING)) > 0.85


def test_calibration_learns_a_new_persons_rhythm_and_is_stored(tmp_path):
    model = fit([windows(n, ALTERNATING) for n in range(3)])
    new = windows(7, np.arange(80) % 2, hertz=24)
    calibrated, later = fit([new.take(slice(30))], model), new.take(slice(30, None))
    assert accuracy(calibrated, later) > max(0.85, accuracy(model, later) + 0.2)
    write_checkpoint(calibrated, tmp_path)
    stored = predict_outputs(read_checkpoint(tmp_path), [later])
    np.testing.assert_array_equal(stored, predict_outputs(calibrated, [later]))
    assert fit([windows(8, np.zeros(5, int))], model).manifest.head.classes == ("0", "1")


def test_a_number_is_predicted():
    depth = np.random.default_rng(0).uniform(0, 2, 120).round(3)
    new = windows(2, depth[60:])
    predicted = predict_outputs(fit([windows(1, depth[:60])], task="regression"), [new])[:, 0]
    assert np.mean((predicted - depth[60:]) ** 2) < 0.3 * depth.var()


def test_training_the_encoder_is_undone_unless_it_helps(caplog):
    caplog.set_level(logging.INFO)
    base, train = read_checkpoint("builtin:base"), [windows(n, ALTERNATING) for n in range(3)]
    spoilt = fit(train, base, mode="full", steps=5, learning_rate=500.0)
    assert "the encoder stays as it was" in caplog.text
    assert all(map(torch.equal, spoilt.encoder.parameters(), base.encoder.parameters()))
    # Pretraining made the embedding blind to the sign, which is all that tells these apart.
    train = [windows(n, ALTERNATING, rhythm=0) for n in range(3)]
    for trials in train:
        trials.signal[:, :, ::25] += np.where(trials.labels == "1", 60, -60)[:, None, None]
    trained = fit(train, base, mode="full", steps=40, learning_rate=0.1)
    assert "the new weights are kept" in caplog.text
    assert not all(map(torch.equal, trained.encoder.parameters(), base.encoder.parameters()))
    with pytest.raises(InputError, match="frozen encoder"):
        fit(train, head="probe", mode="full")


@pytest.mark.parametrize(
    ("states", "spacing", "tmin", "name"),
    [
        (blocks(10, 4), 1, 0.0, "state"),
        (ALTERNATING, 1, 0.0, "linear"),  # imagery whose trials touch
        (blocks(10, 4), 3, 0.0, "linear"),  # a block design, with pauses
        (blocks(10, 4), 1, -0.2, "linear"),  # a baseline
    ],
)
def test_the_default_head_follows_the_kind_of_signal(states, spacing, tmin, name, caplog):
    caplog.set_level(logging.INFO)
    trials = windows(1, states)
    trials = replace(
        trials, onsets=spacing * trials.onsets, layout=replace(trials.layout, tmin=tmin)
    )
    assert fit([trials], head="auto").manifest.head.name == name
    assert caplog.text.count(f"The head is `{name}`, since") == 1


def test_epochs_of_minutes_get_a_model_that_opens(tmp_path):
    trials = recording(1, 6, "Cz", 31_000)
    trials = replace(trials, layout=replace(trials.layout, tmin=0.0))
    write_checkpoint(fit([trials], head="auto"), tmp_path)
    assert read_checkpoint(tmp_path).manifest.head.layout.n_samples == 31_000
    with pytest.raises(InputError, match="--head state"):
        fit([trials], head="linear")
