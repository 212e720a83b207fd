"""A real GPU against the CPU. Run them with `pytest -m gpu`; without a GPU they are skipped.

They have not yet run on a GPU, so their tolerances are estimates. Masks and crops are drawn on the
device, so two devices train alike only on average, while the same weights must answer alike.
"""

import numpy as np
import pandas as pd
import pytest
import torch

import ssl_eeg
from ssl_eeg.data.simulation import simulate_states
from tests.pretraining.pools import weights
from tests.pretraining.test_resume import stopped

N_GPUS = torch.cuda.device_count() or int(torch.backends.mps.is_available())
pytestmark = [
    pytest.mark.gpu,
    pytest.mark.skipif(not N_GPUS, reason="there is no GPU"),
    pytest.mark.usefixtures("no_pictures", "no_estimate"),
]
GPU = "gpu"
WINDOWS = {"window": 4}


@pytest.fixture(scope="module")
def states():
    return simulate_states(5, 120)


def recipe(accelerator, method="context", precision="fp32", **settings):
    brief = {"method": method, "init": "none", "encoder": {}, "steps": 120, "batch_size": 32}
    compute = {"accelerator": accelerator, "precision": precision}
    return {"compute": compute, "pretrain": brief | settings}


def losses(encoder):
    """The training loss at the first validation, and its mean over the second half."""
    column = pd.read_csv(encoder / "metrics.csv").train_loss
    return column.iloc[0], column.iloc[len(column) // 2 :].mean()


def distance(one, other):
    one, other = weights(one), weights(other)
    return np.sqrt(sum(np.square(one[key] - other[key]).sum() for key in one))


@pytest.mark.parametrize("precision", ["fp32", "bf16"])
@pytest.mark.parametrize("method", ["context", "masked"])
def test_pretraining_learns_as_much_as_on_the_cpu(states, tmp_path, method, precision):
    if precision == "bf16" and torch.cuda.is_available() and not torch.cuda.is_bf16_supported():
        pytest.skip("this GPU has no bf16")
    given = {"cpu": recipe("cpu", method), "gpu": recipe(GPU, method, precision)}
    (first, on_cpu), (_, on_gpu) = (
        losses(ssl_eeg.pretrain(states, tmp_path / name, config=config, **WINDOWS))
        for name, config in given.items()
    )
    assert on_cpu < first and abs(on_gpu - on_cpu) < 0.3 * (first - on_cpu)


@pytest.fixture(scope="module")
def unbroken(states, tmp_path_factory):
    """A run on one GPU, and how far it moved the weights after its first step."""
    folder = tmp_path_factory.mktemp("unbroken")
    whole, begun = (
        ssl_eeg.pretrain(
            states, folder / str(n), config=recipe(GPU, steps=n, accumulate=2), **WINDOWS
        )
        for n in (36, 1)
    )
    return whole, distance(whole, begun)


def test_a_resumed_run_ends_where_an_unbroken_one_does(states, unbroken, tmp_path):
    config = recipe(GPU, steps=36, accumulate=2)
    parts = {"compute": config["compute"], "settings": config["pretrain"]}
    stopped(tmp_path / "encoder", 10, pool=states, **parts, **WINDOWS)
    out = ssl_eeg.pretrain(states, tmp_path / "encoder", config=config, resume=True, **WINDOWS)
    assert distance(out, unbroken[0]) < 0.05 * unbroken[1]


@pytest.mark.skipif(N_GPUS < 2, reason="there is no second GPU")
def test_two_gpus_train_as_one_does(states, unbroken, tmp_path):
    config = recipe(GPU, steps=36)
    out = ssl_eeg.pretrain(states, tmp_path / "encoder", config=config, devices=2, **WINDOWS)
    assert distance(out, unbroken[0]) < 0.05 * unbroken[1]


def test_embeddings_are_the_cpus(states):
    on_cpu, on_gpu = (
        ssl_eeg.embed("builtin:base", states, accelerator=name, **WINDOWS)["embeddings"]
        for name in ("cpu", GPU)
    )
    np.testing.assert_allclose(on_gpu, on_cpu, atol=0.01 * on_cpu.std())


@pytest.mark.parametrize("mode", ["frozen", "full"])
@pytest.mark.parametrize("kind", ["trials", "states"])
def test_fine_tuning_and_prediction_are_the_cpus(cohort, states, tmp_path, kind, mode):
    people, reading = (cohort, {}) if kind == "trials" else (states, WINDOWS)
    *train, new = people.items()
    options = {"mode": mode, "config": {"finetune": {"steps": 40}}, **reading}
    from_cpu, from_gpu = (
        ssl_eeg.finetune(
            "builtin:base", dict(train), tmp_path / folder, accelerator=name, **options
        )
        for folder, name in (("a", "cpu"), ("b", GPU))
    )

    def predicted(model, accelerator):
        table = ssl_eeg.predict(model, dict([new]), accelerator=accelerator)
        return table.filter(regex="^p_").dropna().to_numpy()

    expected = predicted(from_cpu, "cpu")
    assert expected.std() > 0.1
    np.testing.assert_allclose(predicted(from_cpu, GPU), expected, atol=0.005)
    difference = np.abs(predicted(from_gpu, "cpu") - expected).mean()
    assert difference < (0.01 if mode == "frozen" else 0.1)
