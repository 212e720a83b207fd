"""Where torch computes: the device, the number of CPU threads, seeding and GPU memory."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache

import numpy as np
import torch
from joblib import cpu_count
from threadpoolctl import ThreadpoolController
from torch import Tensor

from ssl_eeg.errors import InputError
from ssl_eeg.settings.compute import ComputeSettings

# Threads wait for each other after every operation. With fewer weights than this for each of
# them they gain little on an idle machine, and lose a lot beside one busy process.
WEIGHTS_PER_THREAD = 250_000
# Of a batch's signal. On a CPU, a larger one's activations outgrow the cache, at twice the cost.
_CPU_BATCH_VALUES, _GPU_BATCH_VALUES = 2**18, 2**22


def device_for(compute: ComputeSettings) -> torch.device:
    if compute.accelerator == "cpu":
        return torch.device("cpu")
    available = {"cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available()}
    wanted = available if compute.accelerator in ("auto", "gpu") else [compute.accelerator]
    found = next((name for name in wanted if available.get(name)), "cpu")
    if found == "cpu" and compute.accelerator != "auto":
        raise InputError(
            f"--accelerator {compute.accelerator} was asked for, but torch finds no such GPU on "
            "this machine. Leave the flag out, or give --accelerator cpu."
        )
    return torch.device(found)


@contextmanager
def cpu_threads(threads: int | None = None, n_weights: int = 0) -> Iterator[None]:
    """Set the threads of torch and of NumPy's BLAS, and restore the caller's afterwards.

    `threads` is the user's `compute.threads`. Without it `OMP_NUM_THREADS` is left to apply, and
    without that a model of `n_weights` gets one thread for each `WEIGHTS_PER_THREAD`: at least
    one, and no more than the caller had or than the CPU affinity and the cgroup's quota allow.
    """
    if threads is None and os.environ.get("OMP_NUM_THREADS"):
        yield
        return
    previous = torch.get_num_threads()
    threads = threads or max(1, min(n_weights // WEIGHTS_PER_THREAD, previous, cpu_count()))
    with blas_threads(threads):
        torch.set_num_threads(threads)
        try:
            yield
        finally:
            torch.set_num_threads(previous)


@contextmanager
def blas_threads(threads: int) -> Iterator[None]:
    """Limit NumPy's and SciPy's threads, and leave torch's alone."""
    with _blas_libraries(len(sys.modules)).limit(limits=threads):
        yield


@lru_cache(1)
def _blas_libraries(_n_modules: int) -> ThreadpoolController:
    """The search takes milliseconds, so it is repeated only after an import."""
    return ThreadpoolController().select(prefix="libscipy_openblas")


@contextmanager
def seeded(seed: int, device: torch.device | None = None) -> Iterator[None]:
    """Seed torch on the CPU and on `device`, and restore the caller's random state afterwards.

    No other GPU's generator is touched, unlike with `torch.manual_seed`.
    """
    cpu_state = torch.get_rng_state()
    gpu = None if device is None or device.type == "cpu" else torch.get_device_module(device)
    gpu_state = gpu.get_rng_state(device) if gpu else None
    try:
        set_seed(seed, device)
        yield
    finally:
        torch.set_rng_state(cpu_state)
        if gpu:
            gpu.set_rng_state(gpu_state, device)


def set_seed(seed: int, device: torch.device | None = None) -> None:
    """Seed torch's global generator on the CPU and on `device`. Use it within `seeded`."""
    torch.default_generator.manual_seed(seed)
    if device is None or device.type == "cpu":
        return
    if device.type == "cuda":
        with torch.cuda.device(device):
            torch.cuda.manual_seed(seed)
    else:
        torch.get_device_module(device).manual_seed(seed)


@contextmanager
def gpu_memory_advice(advice: str) -> Iterator[None]:
    """Turn running out of GPU memory into an `InputError`. `advice` says what to lower."""
    try:
        yield
    except RuntimeError as error:
        # MPS, cuBLAS and cuDNN raise a plain RuntimeError.
        signs = ("out of memory", "_STATUS_ALLOC_FAILED")
        if not (isinstance(error, torch.OutOfMemoryError) or any(s in str(error) for s in signs)):
            raise
        raise InputError(f"The GPU ran out of memory. {advice}") from error


@torch.inference_mode()
def in_batches(
    function: Callable[[Tensor], Tensor], signal: np.ndarray, device: torch.device
) -> np.ndarray:
    """`function` of (trial, channel, sample), a few megabytes at a time, as float32."""
    n_values = _CPU_BATCH_VALUES if device.type == "cpu" else _GPU_BATCH_VALUES
    step = max(1, n_values // (signal.shape[1] * signal.shape[2]))
    batches = (signal[start : start + step] for start in range(0, len(signal), step))
    outputs = [
        function(torch.tensor(batch, dtype=torch.float32, device=device)) for batch in batches
    ]
    return (torch.cat(outputs) if len(outputs) > 1 else outputs[0]).float().cpu().numpy()
