"""Plug-ins: a package that is really installed, and the check of their contract."""

import json
import os
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

import ssl_eeg
from ssl_eeg.methods.registry import METHODS
from ssl_eeg.models.encoder import ENCODERS
from ssl_eeg.pretraining.objective import OBJECTIVES

PACKAGE = Path(__file__).parents[1] / "examples/plugin"
EXAMPLE = runpy.run_path(str(PACKAGE / "ssl_eeg_example.py"))
ScalpMoments, NextToken = EXAMPLE["ScalpMoments"], EXAMPLE["NextToken"]
MeanWaveform, MidlineReader = EXAMPLE["MeanWaveform"], EXAMPLE["MidlineReader"]


def write_midline(path, seed=0):
    """40 trials, of which those with marker 2 hold a bump of 30 µV."""
    rows = np.random.default_rng(seed).normal(0, 10, (10_500, 4))
    rows[:, 3] = 0
    for trial, onset in enumerate(range(250, 10_250, 250)):
        rows[onset : onset + 5, 3] = 1 + trial % 2
        rows[onset + 50 : onset + 100, :3] += 30 * (trial % 2)
    path.parent.mkdir(exist_ok=True)
    rows.astype("<f4").tofile(path)
    return path


def test_an_installed_package_serves_the_commands_and_is_named_when_missing(tmp_path):
    site = tmp_path / "site"
    flags = ["--quiet", "--no-build-isolation", "--no-deps", "--no-index", "--target", site]
    subprocess.run([sys.executable, "-m", "pip", "install", *flags, PACKAGE], check=True)
    for subject in range(4):
        write_midline(tmp_path / f"data/sub-{subject}.midline", subject)
    trials = "data --events flat=1,bump=2 --tmin 0 --tmax 0.6"
    commands = [
        f"pretrain {trials} --method next-token --epochs 1 --out encoder",
        f"finetune encoder {trials} --mode frozen --out model",
        "predict model data --out predictions.csv",
        f"benchmark {trials} --methods mean-waveform --folds 2 --jobs 1 --out report",
    ]
    program = f"from ssl_eeg.cli.main import main\nfor c in {commands}: assert not main(c.split())"
    path = os.pathsep.join([str(site), str(Path(ssl_eeg.__file__).parents[1])])
    environment = os.environ | {"PYTHONPATH": path}
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, env=environment, check=True)

    stored = json.loads((tmp_path / "model/config.json").read_text())["encoder"]
    assert (stored["name"], stored["package"]) == ("scalp-moments", "ssl-eeg-example")
    assert len(pd.read_csv(tmp_path / "predictions.csv")) == 160
    results = pd.read_csv(tmp_path / "report/results.csv")
    assert set(results.method) == {"mean-waveform"} and results.auroc.min() > 0.9
    with pytest.raises(ssl_eeg.InputError, match="ssl-eeg-example"):
        ssl_eeg.inspect(tmp_path / "model")


@pytest.mark.parametrize("plugin", [ScalpMoments, NextToken, MeanWaveform, MidlineReader])
def test_the_examples_keep_the_contract(plugin, tmp_path):
    file = write_midline(tmp_path / "a.midline") if plugin is MidlineReader else None
    assert ssl_eeg.check_plugin(plugin, file) is None


@pytest.mark.parametrize("name", OBJECTIVES.names())
def test_our_objectives_and_their_encoders_keep_the_contract(name):
    assert ssl_eeg.check_plugin(OBJECTIVES.load(name)) is None


def test_each_of_our_encoders_is_checked_through_an_objective():
    checked = {OBJECTIVES.load(name).Encoder for name in OBJECTIVES.names()}
    ours = [ENCODERS.load(name) for name in ENCODERS.names()]
    assert {cls for cls in ours if cls.__module__.startswith("ssl_eeg.")} <= checked


@pytest.mark.parametrize("name", ["majority", "rlda", "toeplitz-lda", "riemann", "csp"])
def test_our_methods_keep_the_contract(name):
    assert ssl_eeg.check_plugin(METHODS.load(name)) is None


class MixesTheBatch(ScalpMoments):
    def forward(self, signal, positions, times):
        return super().forward(signal - signal.mean(dim=0), positions, times)


class TrustsTheOrder(ScalpMoments):
    def forward(self, signal, positions, times):
        return super().forward(signal[:, :1], positions[:1], times)


class HidesATensor(ScalpMoments):
    def __init__(self, options):
        super().__init__(options)
        self.offset = torch.randn(self.width)

    def forward(self, signal, positions, times):
        return super().forward(signal, positions, times) + self.offset


class SkipsTheEncoder(NextToken):
    def forward(self, signal, positions, times):
        return self.head(self.encoder(signal, positions, times).detach()).square().mean()


class DrawsFromNumPy(NextToken):
    random = np.random.default_rng(0)

    def forward(self, signal, positions, times):
        return super().forward(signal * self.random.random(), positions, times)


class LooksAhead(MeanWaveform):
    def features(self, trial_sets):
        features = super().features(trial_sets)
        return features - features.mean(axis=0)


class CalibratesItself(MeanWaveform):
    def calibrate(self, trial_sets):
        return self.fit(trial_sets)


class GivesLogs(MeanWaveform):
    def predict_proba(self, trial_sets):
        return np.log(super().predict_proba(trial_sets))


class GivesMicrovolts(MidlineReader):
    def read(self, path):
        return super().read(path).apply_function(lambda volts: volts * 1e6)


@pytest.mark.parametrize(
    ("plugin", "rule"),
    [
        (MixesTheBatch, "alike in any batch"),
        (TrustsTheOrder, "channels' order"),
        (HidesATensor, "buffers"),
        (SkipsTheEncoder, "gradients to its encoder"),
        (DrawsFromNumPy, "global generator"),
        (LooksAhead, "later trials"),
        (CalibratesItself, "calibrate a copy"),
        (GivesLogs, "sum to one"),
        (GivesMicrovolts, "volts"),
    ],
)
def test_a_broken_rule_is_named(plugin, rule, tmp_path):
    file = write_midline(tmp_path / "a.midline") if plugin is GivesMicrovolts else None
    with pytest.raises(AssertionError, match=f"{plugin.__name__} must .*{rule}"):
        ssl_eeg.check_plugin(plugin, file)


def test_what_is_no_plugin_is_refused():
    with pytest.raises(ssl_eeg.InputError, match="not a subclass"):
        ssl_eeg.check_plugin(torch.nn.Linear)
    with pytest.raises(ssl_eeg.InputError, match="needs a file"):
        ssl_eeg.check_plugin(MidlineReader)
