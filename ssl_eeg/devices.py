"""Where torch computes, and its seeding."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
import torch
from torch import Tensor

from ssl_eeg.errors import InputError
from ssl_eeg.settings.compute import ComputeSettings

_BATCH_VALUES = 2**20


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
def seeded(seed: int) -> Iterator[None]:
    """Seed torch's weights and dropout, and give the caller's random state back afterwards."""
    in_use = range(torch.cuda.device_count()) if torch.cuda.is_initialized() else []
    with torch.random.fork_rng(in_use):
        torch.manual_seed(seed)
        yield


@torch.inference_mode()
def in_batches(
    function: Callable[[Tensor], Tensor], signal: np.ndarray, device: torch.device
) -> np.ndarray:
    """`function` of (trial, channel, sample), a few megabytes at a time, as float32."""
    step = max(1, _BATCH_VALUES // (signal.shape[1] * signal.shape[2]))
    batches = (signal[start : start + step] for start in range(0, len(signal), step))
    outputs = [
        function(torch.tensor(batch, dtype=torch.float32, device=device)) for batch in batches
    ]
    return (torch.cat(outputs) if len(outputs) > 1 else outputs[0]).cpu().numpy()
