import pytest

from ssl_eeg.benchmarking import figures
from ssl_eeg.benchmarking.lineup import MethodList
from ssl_eeg.benchmarking.run import run_benchmark
from ssl_eeg.settings.recipe import load_recipe


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Benchmarks recordings in memory. The plots, which take longest, are left undrawn."""
    monkeypatch.setattr(figures, "_svg", lambda *_: "")

    def run(recordings, *, estimators=None, out="out", overwrite=False, n_jobs=None, seed=0, **own):
        own.setdefault("methods", list(estimators or ["rlda"]))
        recipe = load_recipe(seed=seed, pretrain={"steps": 2}, benchmark=own)
        lineup = MethodList(recipe, estimators or {})
        return run_benchmark(
            recordings, tmp_path / out, recipe, lineup, n_jobs=n_jobs, overwrite=overwrite
        )

    return run
