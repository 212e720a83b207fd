import re
import sys
from pathlib import Path

import pytest

import ssl_eeg
from ssl_eeg.checkpoints.folder import read_checkpoint
from ssl_eeg.data.io.sources import find_sources
from ssl_eeg.pretraining.run import Setup
from ssl_eeg.settings.recipe import load_recipe
from tests.pretraining.pools import recording

pytestmark = pytest.mark.usefixtures("no_pictures")

ROOT = Path(__file__).parents[2]
POOL = ROOT / "pretrain" / "moabb-pool.yaml"


@pytest.mark.parametrize("size", ["small", "base", "large"])
def test_each_size_is_as_large_as_it_says_and_every_weight_learns(size):
    import torch

    path, one = ROOT / "pretrain" / f"{size}.yaml", recording(1, 2)
    objective = Setup.of(load_recipe(path)).build_objective([one])
    number, unit = re.search(r"([\d.]+) (thousand|million) weights", path.read_text()).groups()
    count = sum(weight.numel() for weight in objective.encoder.parameters())
    assert count == pytest.approx(float(number) * {"thousand": 1e3, "million": 1e6}[unit], rel=0.05)
    inputs = (one.signal, one.layout.positions, one.layout.times)
    objective(*(torch.tensor(array).float() for array in inputs)).loss.backward()
    assert all(0 < weight.grad.norm() < float("inf") for weight in objective.parameters())


@pytest.mark.parametrize("size", ["small", "base", "large"])
def test_each_size_of_context_is_as_large_as_it_says(size):
    path = ROOT / "pretrain" / f"context-{size}.yaml"
    encoder = Setup.of(load_recipe(path)).build_objective([recording(1, 2)]).encoder
    number, unit = re.search(r"([\d.]+) (thousand|million) weights", path.read_text()).groups()
    count = sum(weight.numel() for weight in encoder.channel_network.parameters())
    assert count == pytest.approx(float(number) * {"thousand": 1e3, "million": 1e6}[unit], rel=0.05)


def test_the_pool_names_event_related_sets_that_moabb_has():
    names = POOL.with_suffix(".txt").read_text().split()
    sources = find_sources(names, load_recipe(POOL).data)
    datasets = {source.dataset: source.item.dataset for source in sources}
    assert [f"moabb:{name}" for name in datasets] == names
    for dataset in datasets.values():
        assert dataset.paradigm == "p300" and set(dataset.event_id) == {"Target", "NonTarget"}
    assert load_recipe(POOL).pretrain.weights.keys() <= datasets.keys()


def test_the_pools_recipe_runs_on_the_one_set_at_hand(real_data, tmp_path):
    ssl_eeg.prepare("moabb:BNCI2015_003:6", tmp_path / "pool", config=POOL)
    brief = load_recipe(POOL).model_dump(exclude_unset=True)
    brief["pretrain"] |= {"epochs": None, "steps": 2, "batch_size": 8, "encoder": {}}
    out = ssl_eeg.pretrain(tmp_path / "pool", tmp_path / "encoder", config=brief)
    (layout,) = read_checkpoint(out).statistics
    assert (layout.tmin, layout.tmax) == pytest.approx((-0.2, 0.8), abs=0.011)


def test_the_speed_benchmark_runs(monkeypatch, capsys):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    import speed
    import torch

    once, threads = speed.timed, torch.get_num_threads()
    monkeypatch.setattr(speed, "timed", lambda work, _, units=1: once(work, 1, units))
    for name, value in {"BATCH": 2, "PEOPLE": 2, "TRIALS": 24, "MATRIX": 64}.items():
        monkeypatch.setattr(speed, name, value)
    monkeypatch.setattr(sys, "argv", ["speed", "--rounds=1", "--steps=2", f"--threads={threads}"])
    speed.main()
    ratios = [line.split("|")[4] for line in capsys.readouterr().out.splitlines()[-8:]]
    assert all(float(ratio) > 0 for ratio in ratios)
