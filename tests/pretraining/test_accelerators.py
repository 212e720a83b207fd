"""No GPU is needed: `pretend_gpu` stands in for one."""

import csv

import numpy as np
import pytest
import torch
from lightning.pytorch.callbacks import LambdaCallback

import ssl_eeg
from ssl_eeg.errors import InputError
from ssl_eeg.pretraining.objective import OBJECTIVES
from ssl_eeg.pretraining.state import read_record
from tests.pretraining.pools import fitted, mixed_pool, recipe, recording, same
from tests.pretraining.pretend_gpu import PretendGPU
from tests.pretraining.test_resume import STEP, on_call, run, state_of, stopped

pytestmark = pytest.mark.usefixtures("no_pictures")

GPU = {"accelerator": "gpu"}


@pytest.fixture
def gpu(monkeypatch):
    with PretendGPU(monkeypatch) as mode:
        yield mode


def test_the_stand_in_is_as_strict_as_a_gpu(gpu):
    there = torch.ones(2, device="mps")
    with pytest.raises(RuntimeError, match="two devices"):
        (2 * there)[:1] + torch.ones(1)
    with pytest.raises(TypeError):
        torch.nn.Linear(2, 2).to("mps")(there).detach().numpy()
    assert there.sum().item() == 2 and gpu.waits == ["item"]
    assert there.cpu().numpy().sum() == 2


def test_planted_effects_are_simulated_on_the_cpu_and_trained_on_the_gpu(gpu):
    given = recipe(GPU, method="planted", encoder={}, steps=3)
    assert fitted([recording(1, 20)], given)[0].global_step == 3
    assert "backward" in gpu.calls


@pytest.mark.parametrize("method", sorted(set(OBJECTIVES.names()) - {"untrained", "planted"}))
def test_a_step_makes_no_tensor_on_a_fixed_device_and_never_waits(gpu, method):
    pool = [recording(1, 20)]
    given = recipe(GPU, method=method, encoder={}, steps=3, accumulate=2, clip=1.0)
    waits = []
    watcher = LambdaCallback(
        on_train_start=lambda *_: gpu.waits.clear(), on_train_end=lambda *_: waits.extend(gpu.waits)
    )
    assert fitted(pool, given, watcher)[0].global_step == 3
    assert "backward" in gpu.calls and waits == []


def test_the_gpu_is_found_and_a_run_on_it_is_probed_saved_and_resumed(gpu, tmp_path):
    options = {"compute": {"accelerator": "auto"}, "settings": {"steps": 4, "probe": True}}
    pool = [recording(number, 8) for number in range(5)]
    on_cpu = run(tmp_path / "cpu", pool, settings={"steps": 4})
    assert not gpu.calls
    stopped(tmp_path / "gpu", 2, pool=pool, **options)
    assert same(run(tmp_path / "gpu", pool, resume=True, **options), on_cpu, 1e-6)
    assert "backward" in gpu.calls


def test_running_out_of_gpu_memory_says_what_to_lower_and_spares_the_state(tmp_path, monkeypatch):
    def out_of_memory(*_):
        raise torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 GiB")

    out = tmp_path / "e"
    on_call(monkeypatch, *STEP, 8, out_of_memory)
    with pytest.raises(InputError, match=r"out of memory\. Lower pretrain.batch_size \(now 8\)"):
        run(out)
    on_call(monkeypatch, torch.optim.AdamW, "load_state_dict", 1, out_of_memory)
    with pytest.raises(InputError, match=r"out of memory.*is intact.*pretrain.batch_size") as error:
        run(out, resume=True)
    assert "--overwrite" not in str(error.value) and read_record(state_of(out)).step == 6


def test_more_gpus_than_there_are_is_a_plain_mistake(gpu, tmp_path):
    with pytest.raises(InputError, match="--devices 2 was asked for, but torch finds 1"):
        ssl_eeg.pretrain(mixed_pool(), tmp_path / "encoder", devices=2)


@pytest.mark.usefixtures("no_estimate")
def test_fine_tuning_calibration_and_prediction_use_the_gpu(encoder, workspace, gpu, tmp_path):
    def pipeline(name):
        brief = {"config": {"finetune": {"steps": 2}}, "mode": "full", "accelerator": name}
        brief["trials"] = 20
        stages = [
            (ssl_eeg.finetune, "recordings", brief),
            (ssl_eeg.finetune, "new-person", brief),
            (ssl_eeg.predict, "new-person", {"accelerator": name}),
        ]
        path = encoder
        for number, (command, data, options) in enumerate(stages):
            gpu.calls.clear()
            command(path, workspace / data, path := tmp_path / f"{name}{number}", **options)
            assert ("linear" in gpu.calls) == (name == "gpu")
        with path.open() as file:
            return [float(row["p_error"]) for row in csv.DictReader(file)]

    np.testing.assert_allclose(pipeline("gpu"), pipeline("cpu"), atol=1e-3)


@pytest.mark.parametrize("method", ["masked-full", "raw-mlp"])
def test_the_benchmark_uses_the_gpu_unless_told_not_to(gpu, tmp_path, method):
    pool = [recording(number, 12) for number in range(2)]
    brief = {"pretrain": {"steps": 1}, "finetune": {"steps": 1}}
    brief["benchmark"] = {"options": {"raw-mlp": {"steps": 1}}}
    for name in ("cpu", "auto"):
        settings = brief | {"compute": {"accelerator": name}}
        outcome = ssl_eeg.benchmark(pool, tmp_path / name, methods=method, folds=2, config=settings)
        assert outcome.results.auroc.notna().all()
        assert ("backward" in gpu.calls) == bool(gpu.calls) == (name == "auto")
