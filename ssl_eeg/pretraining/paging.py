"""Fetch scattered trials of a mapped file, and no more than those.

Left to itself, the system reads megabytes around each trial that is not yet in memory, one trial
after another. Once a store outgrows the memory, that is a hundred times what was wanted.
"""

import mmap
from collections.abc import Callable
from typing import Any

import numpy as np


def mapping_of(signal: np.ndarray) -> mmap.mmap | None:
    owner: Any = signal
    while isinstance(owner, np.ndarray):
        owner = owner.base
    return owner if isinstance(owner, mmap.mmap) else None


def fetcher(signal: np.ndarray) -> Callable[[int], None]:
    """What asks, without waiting, for one trial of (trial, channel, sample) to be read."""
    mapping = mapping_of(signal)
    if mapping is None or not hasattr(mmap, "MADV_WILLNEED") or min(signal.strides) < 0:
        return lambda _: None
    first = signal.ctypes.data - np.frombuffer(mapping, np.uint8).ctypes.data
    low, high = np.lib.array_utils.byte_bounds(signal[0])
    stride = signal.strides[0]

    def fetch(row: int) -> None:
        start = first + row * stride
        spare = start % mmap.PAGESIZE
        mapping.madvise(mmap.MADV_WILLNEED, start - spare, spare + high - low)

    return fetch
