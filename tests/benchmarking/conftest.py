import pytest

from ssl_eeg.benchmarking.method_list import MethodList
from ssl_eeg.benchmarking.run import run_benchmark
from ssl_eeg.settings.recipe import load_recipe


@pytest.fixture
def run(tmp_path, monkeypatch, no_pictures):
    """Benchmarks trials in memory. The plots, which take longest, are left undrawn."""
    monkeypatch.setattr("ssl_eeg.reporting.page.data_uri", lambda *_: "")

    def run(
        trial_sets,
        *,
        estimators=None,
        out="out",
        overwrite=False,
        n_jobs=None,
        seed=0,
        finetune=None,
        **own,
    ):
        own.setdefault("methods", list(estimators or ["rlda"]))
        recipe = load_recipe(
            seed=seed, pretrain={"steps": 2}, finetune=finetune or {}, benchmark=own
        )
        methods = MethodList(recipe, estimators or {})
        return run_benchmark(
            trial_sets, tmp_path / out, recipe, methods, n_jobs=n_jobs, overwrite=overwrite
        )

    return run
