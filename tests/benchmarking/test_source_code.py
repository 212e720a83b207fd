import importlib
import shutil
import sys
from pathlib import Path

import pytest
from sklearn.pipeline import make_pipeline

from ssl_eeg.benchmarking.source_code import code_digest, code_facts
from ssl_eeg.methods import registry
from ssl_eeg.settings.recipe import load_recipe
from tests.methods.planted import cohort

ESTIMATOR = """
from sklearn.linear_model import LogisticRegression

class Mine(LogisticRegression):
    def predict_proba(self, X):
        from my_signs import SIGN  # imported late, and from another file
        return super().predict_proba(SIGN * X)
"""
NOTEBOOK = """
from sklearn.linear_model import LogisticRegression
import ssl_eeg

OPTIONS = {"gain": 1}

def scaled(X):
    return OPTIONS["gain"] * X

class Mine(LogisticRegression):
    shift = 0

    def predict_proba(self, X):
        return super().predict_proba(scaled(X) + self.shift)

class MyMethod(ssl_eeg.Method):
    class Options(ssl_eeg.Method.Options):
        size: int = 2

    fit = predict_proba = lambda self, trial_sets: Mine
"""


def digest(estimator):
    return code_digest(registry.from_estimator("mine", estimator, load_recipe()))


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Writes the user's two files, and imports them afresh."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def forget():
        for name in ("my_estimator", "my_signs"):
            sys.modules.pop(name, None)

    def write(estimator=ESTIMATOR, sign=1):
        (tmp_path / "my_estimator.py").write_text(estimator)
        (tmp_path / "my_signs.py").write_text(f"SIGN = {sign}")
        forget()
        importlib.invalidate_caches()
        return importlib.import_module("my_estimator").Mine()

    yield write
    forget()


def test_an_edit_is_scored_anew_and_a_comment_is_not(run, write):
    def results(**edit):
        return run(cohort(), estimators={"mine": write(**edit)}, folds=2).results

    before = results()
    assert results(estimator=f"# A note.\n{ESTIMATOR}").fit_seconds.equals(before.fit_seconds)
    assert before.auroc.min() > 0.8
    assert results(sign=-1).auroc.max() < 0.2
    assert results(estimator=ESTIMATOR.replace("SIGN * X", "-SIGN * X")).auroc.max() < 0.2


def test_code_counts_inside_a_pipeline_and_as_it_was_loaded(write):
    old = write()
    before = digest(make_pipeline(old))
    new = write(ESTIMATOR.replace("SIGN * X", "-SIGN * X"))
    assert len({before, digest(make_pipeline(old)), digest(make_pipeline(new))}) == 3


@pytest.mark.parametrize(
    ("old", "new", "changes"),
    [
        ("scaled(X) +", "scaled(X) -", True),
        ('"] * X', '"] / X', True),
        ('"gain": 1', '"gain": 2', True),
        ("shift = 0", "shift = 1", True),
        ("int = 2", "int = 3", True),
        ("import ssl_eeg", "import ssl_eeg\nunrelated = 1", False),
    ],
)
def test_a_method_without_a_file_is_followed_too(old, new, changes):
    digests = set()
    for source in (NOTEBOOK, NOTEBOOK.replace(old, new)):
        exec(source, namespace := {"__name__": "__main__"})
        digests.add(digest(namespace["MyMethod"]))
    assert len(digests) == 1 + changes


def test_the_weights_that_pretraining_starts_from_count(tmp_path):
    stored, digests = Path(__file__).parents[1] / "fixtures" / "checkpoint-1", set()
    recipe = load_recipe(pretrain={"init": str(tmp_path)})
    for name in ("encoder", "calibrated"):
        shutil.copytree(stored / name, tmp_path, dirs_exist_ok=True)
        digests.add(code_digest(registry.create("masked", recipe)))
    assert len(digests) == 2


def test_our_methods_depend_on_their_own_code_alone():
    def modules(name):
        return set(code_facts(registry.create(name, load_recipe())))

    def packages(name):
        return {module.split(".")[1] for module in modules(name) - {"<loaded>"}}

    model = {"models", "finetuning", "priors", "pretraining"}
    assert model <= packages("untrained")
    assert "ssl_eeg.pretraining.objectives.untrained" in modules("untrained")
    assert "ssl_eeg.data.augmentation.emd" in modules("untrained") & modules("rlda+emd")
    settings = {"ssl_eeg.settings.pretrain", "ssl_eeg.settings.finetune"}
    assert settings <= modules("untrained")
    for name in ("rlda", "riemann", "eegnet", "cca"):
        assert not modules(name) & settings, name
        assert not packages(name) & {*model, "benchmarking"}, name
        assert "ssl_eeg.data.preprocessing.alignment" in modules(name)
