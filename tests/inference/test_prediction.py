import subprocess
import sys

import mne
import numpy as np
import pytest
import torch

import ssl_eeg
from ssl_eeg.checkpoints.folder import read_checkpoint
from ssl_eeg.heads import base
from ssl_eeg.inference.stored_settings import load_for_finetuning
from ssl_eeg.settings.recipe import load_recipe
from tests.online.continuous import continuous

USE = """
import sys
import ssl_eeg
from ssl_eeg.cli.main import main

model, data, out = sys.argv[1:]
assert main(["predict", model, data, "--out", out + "/p.csv", "--false-alarm-rate", "0.1"]) == 0
assert not {"ssl_eeg.finetuning", "torch._dynamo", "sympy"} & set(sys.modules)
assert main(["stream", model, "--replay", data, "--speed", "inf", "--out", out + "/m"]) == 0
ssl_eeg.select, ssl_eeg.Predictor
heavy = ("ssl_eeg.pretraining", "ssl_eeg.benchmarking", "ssl_eeg.methods", "lightning", "wandb")
sys.exit(" ".join(name for name in heavy if name in sys.modules) or 0)
"""


def test_prediction_and_live_use_load_nothing_of_pretraining_or_the_benchmark(
    model, cohort, tmp_path
):
    cohort["06"][:15].save(tmp_path / "sub-06-epo.fif", verbose=False)
    command = [sys.executable, "-c", USE, model, tmp_path / "sub-06-epo.fif", tmp_path]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


def test_overwrite_replaces_predictions_but_not_an_input(model, cohort, tmp_path):
    epochs, out = cohort["06"], tmp_path / "table.csv"
    ssl_eeg.predict(model, epochs[:2], out)
    ssl_eeg.predict(model, epochs[:3], out, overwrite=True)
    assert len(out.read_text().splitlines()) == 4
    epochs[:2].save(recording := tmp_path / "sub-06-epo.fif", verbose=False)
    with pytest.raises(ssl_eeg.InputError, match="one of the files being read"):
        ssl_eeg.predict(model, recording, recording, overwrite=True)
    assert len(mne.read_epochs(recording, verbose=False)) == 2


def test_threads_apply_while_scoring_and_are_given_back(model, cohort, monkeypatch):
    before, seen, in_batches = torch.get_num_threads(), set(), base.in_batches

    def watched(*arguments):
        seen.add(torch.get_num_threads())
        return in_batches(*arguments)

    monkeypatch.setattr(base, "in_batches", watched)
    ssl_eeg.predict(model, cohort["06"][:2], threads=before + 1)
    for _ in ssl_eeg.stream(model, replay=cohort["06"][:2], speed=np.inf, threads=before + 1):
        assert torch.get_num_threads() == before
    assert seen == {before + 1}


@pytest.fixture(scope="module")
def raw(cohort):
    raw = continuous(cohort["06"][:20])
    raw.annotations.append(raw.annotations.onset - 0.3, 0, ["fixation"] * 20)
    return raw


@pytest.fixture(scope="module")
def cut_encoder(raw, tmp_path_factory):
    """An encoder that was pretrained with markers and a window."""
    options = {"events": "no=error,yes=correct", "tmin": -0.125, "tmax": 0.625}
    folder = tmp_path_factory.mktemp("encoder")
    return read_checkpoint(ssl_eeg.pretrain(raw, folder, method="untrained", **options))


def read(data, start, **options):
    (trials,), _ = load_for_finetuning(data, load_recipe(data=options), start)
    window = round(trials.layout.tmin, 1), round(trials.layout.tmax, 1)
    return set(trials.labels.tolist()), window


def test_an_encoders_markers_and_window_are_the_defaults(cut_encoder, raw):
    assert read(raw, cut_encoder) == ({"no", "yes"}, (-0.1, 0.6))
    assert read(raw, cut_encoder, events="a=error,b=fixation") == ({"a", "b"}, (-0.1, 0.6))
    assert read(raw, cut_encoder, tmin=0.7, tmax=0.9) == ({"no", "yes"}, (0.7, 0.9))


def test_files_of_another_task_keep_their_own_markers_and_window(cut_encoder, raw):
    names = ["left", "right"] * 20
    other = raw.copy().set_annotations(mne.Annotations(raw.annotations.onset, 0, names))
    assert read(other, cut_encoder) == ({"left", "right"}, (-0.2, 0.8))


def test_epochs_too_short_for_the_encoders_window_keep_their_own(cut_encoder, cohort):
    assert read(cohort["06"][:20].crop(0, 0.4), cut_encoder) == ({"no", "yes"}, (0, 0.4))
