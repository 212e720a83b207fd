"""The scripts in `examples/` run."""

import re
import runpy
import sys
from pathlib import Path

import pytest

import ssl_eeg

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


def test_torch_loop(run, encoder, workspace, capsys):
    run("torch_loop.py", encoder, workspace / "new-person/sub-06-epo.fif")
    assert accuracies(capsys)[0] > 0.6


def test_own_objective(run, workspace):
    run("own_objective.py", workspace / "recordings", "out")
    assert ssl_eeg.inspect("out")["pretraining"]["method"] == "noisy-views"


def test_moabb_evaluation(run, encoder, real_data):
    results = run("moabb_evaluation.py", encoder)["results"]
    assert len(results) == 2 and results["score"].mean() > 0.55


def test_every_script_is_run():
    assert [path for path in EXAMPLES.glob("*.py") if f"test_{path.stem}" not in globals()] == []
