"""The scripts in `examples/` run."""

import re
import runpy
import sys
from pathlib import Path

import mne
import numpy as np
import pytest

import ssl_eeg

pytestmark = pytest.mark.usefixtures("no_pictures", "no_estimate")

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.fixture
def run(monkeypatch, tmp_path):
    def script(name, *arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        return runpy.run_path(str(EXAMPLES / name), run_name="__main__")

    return script


def accuracies(capsys):
    return [float(text) for text in re.findall(r"accuracy.*: ([\d.]+)", capsys.readouterr().out)]


def test_new_subject(run, model, workspace, capsys):
    run("new_subject.py", model, workspace / "new-person/sub-06-epo.fif")
    before, after = accuracies(capsys)
    assert min(before, after) > 0.7


def test_continuous(run, encoder, tmp_path, capsys):
    seconds = np.arange(8000) / 100
    alpha = (seconds % 20 < 10) * np.sin(2 * np.pi * 10.3 * seconds)
    volts = 1e-5 * (alpha + np.random.default_rng(0).normal(size=(2, 8000)))
    raw = mne.io.RawArray(volts, mne.create_info(["O1", "O2"], 100, "eeg"))
    raw.set_annotations(mne.Annotations(seconds[::1000], 10, ["rest", "task"] * 4))
    raw.save(tmp_path / "blocks_raw.fif")
    run("continuous.py", encoder, "blocks_raw.fif")
    assert accuracies(capsys)[0] > 0.8


def test_subject_labels(run, workspace, tmp_path, capsys):
    (tmp_path / "people.csv").write_text("subject,age\n1,23\n2,61\n3,35\n4,48\n5,70\n")
    people = (workspace / "recordings", workspace / "new-person")
    run("subject_labels.py", *people, "people.csv", "age", "regression")
    subject, _, age = capsys.readouterr().out.splitlines()[-1].split()
    assert subject == "06" and 0 < float(age) < 100


def test_large_store(run, workspace):
    run("large_store.py", workspace / "new-person")
    assert ssl_eeg.Classifier("store-model").classes_.tolist() == ["correct", "error"]


def test_torch_loop(run, workspace, capsys):
    run("torch_loop.py", "builtin:base", workspace / "recordings/sub-05-epo.fif")
    assert accuracies(capsys)[0] > 0.6


def test_own_objective(run, workspace):
    run("own_objective.py", workspace / "recordings", "out")
    assert ssl_eeg.inspect("out")["pretraining"]["method"] == "noisy-views"


def test_moabb_evaluation(run, encoder, real_data):
    results = run("moabb_evaluation.py", encoder)["results"]
    assert len(results) == 2 and results["score"].mean() > 0.55


def test_every_script_is_run():
    assert [path for path in EXAMPLES.glob("*.py") if f"test_{path.stem}" not in globals()] == []
