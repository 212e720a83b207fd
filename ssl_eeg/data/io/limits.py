"""Requests too large to carry out are refused at once, with the size that they would need."""

import os

from ssl_eeg.errors import InputError

MAX_SECONDS = 60  # of a trial cut from a continuous recording
MAX_BYTES = 4 * 10**9  # of one recording's trials
_COPIES = 3  # of a recording in double precision, while it is cleaned


def refuse_oversized_trials(n_trials: int, n_channels: int, n_samples: int, seconds: float) -> None:
    size = 4 * max(n_trials, 1) * n_channels * n_samples
    if seconds > MAX_SECONDS or size > MAX_BYTES:
        raise InputError(
            f"{n_trials} trials of {seconds:g} s on {n_channels} channels would need "
            f"{size / 1e6:,.1f} MB. The limits are {MAX_SECONDS} s a trial and "
            f"{MAX_BYTES / 1e6:,.0f} MB a recording. Shorten the window (--tmin and --tmax are "
            "in seconds, as is --window), raise --step, or choose fewer --events."
        )
    if 2 * _COPIES * size > _memory_size():
        raise InputError(
            f"Cleaning its {n_trials} trials would need {2 * _COPIES * size / 1e9:.1f} GB, more "
            "than this machine's memory. Shorten the window, or choose fewer --events."
        )


def refuse_oversized_recording(n_values: int) -> None:
    if (size := 8 * _COPIES * n_values) > _memory_size():
        raise InputError(
            f"Cleaning it would need {size / 1e9:.1f} GB, more than this machine's memory. "
            "Split it into shorter files, or lower its rate first."
        )


def refuse_oversized_pool(n_bytes: int, done: int, total: int) -> None:
    """Stop once `n_bytes` from `done` files show that all `total` will not fit."""
    memory, needed = _memory_size(), n_bytes / done * total
    if done < total and n_bytes > memory / 10 and needed > memory / 2:
        raise InputError(
            f"These trials would need about {needed / 1e9:.1f} GB, over half of this machine's "
            "memory. Write them to a store with `ssl-eeg prepare`, and give that instead."
        )


def _memory_size() -> float:
    if not hasattr(os, "sysconf"):  # Windows
        return float("inf")
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
