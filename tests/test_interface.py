"""What programs may rely on. A name may be added to `interface.json`, but never taken from it."""

import inspect
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import ssl_eeg
from ssl_eeg.cli.main import main
from ssl_eeg.settings.data import DataOptions
from ssl_eeg.settings.recipe import Recipe

ROOT = Path(__file__).parents[1]
PROMISED = json.loads((ROOT / "tests/fixtures/interface.json").read_text())


def test_every_public_name_is_on_record():
    assert set(ssl_eeg.__all__) == {"InputError", *PROMISED["python"]}


@pytest.mark.parametrize("name", PROMISED["python"])
def test_arguments_keep_their_names_and_places(name):
    parameters = inspect.signature(getattr(ssl_eeg, name)).parameters
    positional, keywords = (
        PROMISED["python"][name][key].split() for key in ("by place", "by name")
    )
    assert list(parameters)[: len(positional)] == positional
    assert set(keywords) <= set(parameters)


@pytest.mark.parametrize("command", PROMISED["flags"])
def test_flags_remain(command, capsys):
    assert main([command, "--help"]) == 0
    assert set(PROMISED["flags"][command].split()) <= set(capsys.readouterr().out.split())


def test_data_keywords_and_recipe_keys_remain():
    assert set(PROMISED["data keywords"].split()) <= set(DataOptions.__annotations__)
    for section, keys in PROMISED["recipe"].items():
        assert set(keys.split()) <= set(Recipe().model_dump()[section])


def test_the_wheel_runs_the_demo_outside_the_checkout(tmp_path):
    def run(*words, **more):
        done = subprocess.run([sys.executable, *words], capture_output=True, text=True, **more)
        assert done.returncode == 0, done.stderr
        return done.stdout

    run("-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT)
    site = tmp_path / "site"
    run(
        "-m", "pip", "install", "--no-deps", "--no-index", "--target", site, *tmp_path.glob("*.whl")
    )
    (tmp_path / "quick.yaml").write_text(
        "pretrain: {epochs: 1}\nfinetune: {steps: 5}\nbenchmark: {methods: [rlda, majority]}\n"
    )
    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    assert str(site) in run("-c", "import ssl_eeg; print(ssl_eeg.__file__)", **outside)
    assert "SIMULATED" in run(site / "bin" / "ssl-eeg", "demo", "--config", "quick.yaml", **outside)
    assert (tmp_path / "ssl-eeg-demo" / "benchmark" / "report.html").is_file()
