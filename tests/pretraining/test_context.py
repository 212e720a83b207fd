"""The method `context`, the neighbours that it learns from, and the report that ends a run."""

import logging
from dataclasses import replace

import mne
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import ssl_eeg
from ssl_eeg.checkpoints.folder import read_checkpoint
from ssl_eeg.pretraining.dataset import group_by_layout
from ssl_eeg.pretraining.objectives.context import Context
from ssl_eeg.pretraining.report import Report
from ssl_eeg.pretraining.run import Setup
from ssl_eeg.settings.recipe import load_recipe
from tests.heads.states import blocks, windows
from tests.pretraining.pools import recording, same, weights

pytestmark = pytest.mark.usefixtures("no_pictures")

BASE = read_checkpoint("builtin:base")
SMALL = {
    "method": "context",
    "encoder": {"channel_width": 16, "channel_depth": 1},
    "batch_size": 32,
}


def recipe(**pretrain):
    return {"compute": {"accelerator": "cpu"}, "pretrain": SMALL | pretrain}


@given(st.lists(st.sampled_from([0.5, 2.0, 30.0]), min_size=1, max_size=20), st.integers(0, 9))
def test_a_neighbour_is_near_in_the_same_file_and_shares_no_sample(steps, seed):
    files = [replace(windows(n, np.zeros(len(steps))), onsets=np.cumsum(steps)) for n in (1, 2)]
    (group,) = group_by_layout(BASE.encoder, files, align=False)
    rng, onsets = np.random.default_rng(seed), np.tile(files[0].onsets, 2)
    for own, *others in group.with_neighbours(np.arange(len(group)), 3, 5.0, rng):
        distances = np.abs(onsets - onsets[own])
        same_file = np.arange(len(group)) // len(steps) == own // len(steps)
        allowed = np.flatnonzero(same_file & (distances >= 2) & (distances <= 7))
        assert set(others) <= (set(allowed) or {own})


def test_a_plug_in_gets_neighbours(tmp_path):
    class Pairs(ssl_eeg.Objective):
        n_neighbours, neighbour_seconds, aligned_batches = 2, 0.0, False

        def forward(self, signal, positions, times):
            numbers = signal[:, :, 0, 0]
            assert numbers.shape[1] == 3 and ((numbers[:, 1:] - numbers[:, :1]).abs() == 1).all()
            return self.encoder(signal[:, 0], positions, times).square().mean()

    trials = windows(1, np.zeros(12))
    trials.signal[:, 0, 0] = np.arange(12)
    out = ssl_eeg.pretrain(trials, tmp_path / "e", method=Pairs, config={"pretrain": {"steps": 2}})
    assert "effective rank" in (out / "report.txt").read_text()


@pytest.mark.parametrize("channels", ["Cz", "C3 Cz C4"])
@pytest.mark.parametrize("n_samples", [7, 130, 1000])
def test_a_step_stays_on_its_device_and_trains_every_weight_of_the_network(channels, n_samples):
    trials = recording(1, 8, channels, n_samples)
    signal = torch.tensor(trials.signal).unflatten(0, (4, 2))
    batch = signal, torch.tensor(trials.layout.positions).float(), torch.zeros(n_samples)
    objective = Context(type(BASE.encoder)(BASE.encoder.options))
    with torch.autocast("cpu", torch.bfloat16):
        objective(*batch).backward()
    network = objective.encoder.channel_network
    assert all(0 < weight.grad.norm() < np.inf for weight in network.parameters())
    # A tensor on `meta` has no values, so any step through the CPU would fail.
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(torch, "autocast", lambda *_, **__: torch.no_grad())
        assert objective.to("meta")(*(part.to("meta") for part in batch)).is_meta


def test_it_is_the_default_for_windows_and_leaves_the_part_for_events_alone(tmp_path):
    volts = 1e-5 * np.random.default_rng(0).normal(size=(2, 4000))
    raw = mne.io.RawArray(volts, mne.create_info(["O1", "O2"], 100, "eeg"))
    out = ssl_eeg.pretrain(raw, tmp_path / "e", window=2, config={"pretrain": {"steps": 2}})
    assert read_checkpoint(out).manifest.pretraining.method == "context"
    changed = {key for key, value in weights(BASE).items() if (value != weights(out)[key]).any()}
    assert changed and all("channel_network" in key for key in changed)
    for init in (None, "builtin:base"):
        setup = Setup.of(load_recipe(pretrain={"init": init})).for_pool([recording(1, 9)])
        assert setup.recipe.pretrain.method == "planted"
    control = ssl_eeg.pretrain(raw, tmp_path / "control", window=2, method="untrained")
    assert read_checkpoint(control).manifest.encoder == BASE.manifest.encoder


def test_it_learns_from_states_but_not_from_noise_and_the_probe_moves_no_weight(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    states = [windows(n, blocks(20, 4), gain=3, rhythm=20) for n in range(5)]
    config = recipe(steps=150, learning_rate=1e-2)
    out = ssl_eeg.pretrain(states, tmp_path / "states", config=config)
    assert "on held-out subjects, against" in caplog.text and "Nothing was" not in caplog.text
    assert (out / "embeddings.png").is_file()
    noise = [windows(n, blocks(20, 4), rhythm=0) for n in range(5)]
    plain = ssl_eeg.pretrain(noise, tmp_path / "noise", config=recipe(steps=30))
    assert "Nothing was learnt" in (plain / "report.txt").read_text()
    probed = ssl_eeg.pretrain(noise, tmp_path / "probed", config=recipe(steps=30), probe=states)
    assert "Frozen probe: balanced accuracy 1.000" in caplog.text and same(plain, probed)


def test_a_probe_that_cannot_run_is_refused_before_training(tmp_path):
    with pytest.raises(ssl_eeg.InputError, match="--probe"):
        ssl_eeg.pretrain(recording(1, 9), tmp_path / "e", probe=windows(1, np.zeros(9, int)))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("score", "warned"), [(0.7, False), (0.5, True)])
def test_a_probe_that_fell_is_a_warning(score, warned):
    report = Report(np.eye(2), np.array(["a", "b"]))
    report.add_probe("balanced accuracy", score, 0.6)
    assert bool(report.warnings) == warned
