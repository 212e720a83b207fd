"""What programs may rely on. A name may be added to `interface.json`, but never taken from it."""

import doctest
import inspect
import json
import os
import re
import shutil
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


def test_dir_lists_the_interface_without_importing_torch():
    program = "import ssl_eeg, sys; print(*dir(ssl_eeg)); assert 'torch' not in sys.modules"
    listed = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert set(listed.split()) == {"InputError", *PROMISED["python"]}


@pytest.mark.parametrize("name", ssl_eeg.__all__)
def test_the_docstring_gives_every_parameter_the_result_and_an_example(name):
    public = getattr(ssl_eeg, name)
    sections = dict(re.findall(r"(?m)^(\w+):\n((?:(?: .*)?\n)*)", inspect.getdoc(public) + "\n"))
    entries = dict(re.findall(r"(?m)^ {4}\**(\w+):(.*\n(?: {8}.*\n)*)", sections.get("Args", "")))
    ours = [cls for cls in getattr(public, "__mro__", ()) if cls.__module__.startswith("ssl_eeg")]
    has_parameters = inspect.isfunction(public) or any("__init__" in vars(cls) for cls in ours)
    parameters = inspect.signature(public).parameters if has_parameters else {}
    assert set(entries) == set(parameters)
    if "options" in parameters and parameters["options"].kind is inspect.Parameter.VAR_KEYWORD:
        named = set(re.findall(r"\w+", entries["options"])) | set(entries)
        assert set(DataOptions.__annotations__) - named == set()
    assert inspect.isclass(public) or {"Returns", "Yields"} & sections.keys()
    assert ">>>" in sections.get("Examples", "")
    methods = {key: value for key, value in vars(public).items() if inspect.isfunction(value)}
    assert [key for key, value in methods.items() if key[0] != "_" and not value.__doc__] == []


@pytest.mark.parametrize("name", ssl_eeg.__all__)
@pytest.mark.usefixtures("no_pictures", "no_estimate")
def test_the_docstrings_examples_run(name, workspace, model, tmp_path, monkeypatch):
    for folder in ("recordings", "new-person", "encoder", "model"):
        shutil.copytree(workspace / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    finder, names = doctest.DocTestFinder(), {"ssl_eeg": ssl_eeg}
    for example in finder.find(getattr(ssl_eeg, name), name, module=False, globs=names):
        runner.run(example)
    assert runner.tries and not runner.failures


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
        assert set(keys.split()) <= set(Recipe.model_fields[section].annotation.model_fields)


def test_the_wheel_runs_the_demo_outside_the_checkout(workspace, tmp_path):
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
        "pretrain: {steps: 1}\nbenchmark: {methods: [rlda], protocol: cross-subject}\n"
    )
    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    shipped = [ROOT / "ssl_eeg" / name for name in ("py.typed", "__init__.pyi")]
    for file in [*shipped, *ROOT.glob("ssl_eeg/checkpoints/builtin/*/*")]:
        assert (site / file.relative_to(ROOT)).read_bytes() == file.read_bytes()
    assert str(site) in run("-c", "import ssl_eeg; print(ssl_eeg.__file__)", **outside)
    few = (workspace / "recordings", "--subjects", "1-2", "--channels", "Fz,FCz,Cz")
    assert "AUROC" in run(site / "bin/ssl-eeg", "demo", *few, "--config", "quick.yaml", **outside)
    assert (tmp_path / "ssl-eeg-demo" / "benchmark" / "report.html").is_file()
