"""Threads, seeds and memory errors. The GPUs here are mocks."""

from contextlib import nullcontext
from types import SimpleNamespace

import pytest
import torch
from threadpoolctl import threadpool_info

from ssl_eeg import devices
from ssl_eeg.checkpoints.folder import read_checkpoint
from ssl_eeg.devices import cpu_threads, gpu_memory_advice, seeded
from ssl_eeg.errors import InputError


def thread_counts():
    blas = {pool["num_threads"] for pool in threadpool_info() if "openblas" in pool["prefix"]}
    return torch.get_num_threads(), blas


@pytest.mark.parametrize(
    ("threads", "variable", "n_weights", "cpus", "expected"),
    [
        (None, "", 38_000, 8, 1),
        (None, "", 10**8, 2, 2),  # the affinity or the cgroup allows no more
        (None, "", 10**8, 8, 3),  # nor does the caller
        (None, "3", 38_000, 8, 3),
        (2, "3", 38_000, 1, 2),
    ],
)
def test_threads_suit_the_model_and_the_callers_are_restored(
    monkeypatch, threads, variable, n_weights, cpus, expected
):
    monkeypatch.setenv("OMP_NUM_THREADS", variable)
    monkeypatch.setattr(devices, "cpu_count", lambda: cpus)
    with cpu_threads(3):
        before = thread_counts()
        with pytest.raises(ZeroDivisionError), cpu_threads(threads, n_weights):
            torch_threads, blas = thread_counts()
            assert torch_threads == expected and blas <= {expected}
            raise ZeroDivisionError
        assert thread_counts() == before and before[0] == 3


@pytest.fixture
def gpu_seeds(monkeypatch):
    """The seeds of a mock CUDA and MPS generator, which the caller has set to 7."""
    seeds = SimpleNamespace(cuda=7, mps=7)
    for name in vars(seeds):

        def store(seed, device=None, name=name):
            setattr(seeds, name, seed)

        module = getattr(torch, name)
        for setter in ("manual_seed", "manual_seed_all", "set_rng_state"):
            monkeypatch.setattr(module, setter, store, raising=False)
        monkeypatch.setattr(module, "get_rng_state", lambda _, name=name: getattr(seeds, name))
    monkeypatch.setattr(torch.cuda, "device", nullcontext)
    return seeds


@pytest.mark.parametrize("device", ["cpu", "cuda", "mps"])
def test_only_the_device_in_use_is_seeded_and_only_for_a_while(gpu_seeds, device):
    before = torch.get_rng_state()
    with seeded(3, torch.device(device)):
        assert torch.initial_seed() == 3
        assert vars(gpu_seeds) == {name: 3 if name == device else 7 for name in ("cuda", "mps")}
    assert vars(gpu_seeds) == {"cuda": 7, "mps": 7} and torch.equal(torch.get_rng_state(), before)


def test_loading_a_checkpoint_leaves_the_gpu_seeds_alone(gpu_seeds, request):
    read_checkpoint(request.config.rootpath / "tests/fixtures/checkpoint-1/encoder")
    assert vars(gpu_seeds) == {"cuda": 7, "mps": 7}


@pytest.mark.parametrize(
    "error",
    [
        torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 GiB"),
        RuntimeError("MPS backend out of memory (MPS allocated: 9.00 GB)"),
        RuntimeError("CUDA error: CUBLAS_STATUS_ALLOC_FAILED when calling cublasCreate"),
    ],
)
def test_running_out_of_gpu_memory_says_what_to_lower(error):
    with pytest.raises(InputError, match=r"out of memory\. Lower x"), gpu_memory_advice("Lower x."):
        raise error


def test_other_errors_are_not_blamed_on_memory():
    with pytest.raises(RuntimeError, match="shapes"), gpu_memory_advice("Lower x."):
        raise RuntimeError("shapes differ")
