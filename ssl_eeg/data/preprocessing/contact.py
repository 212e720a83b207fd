"""Noticing an electrode that has lost contact: its channel stays far larger than the others."""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from ssl_eeg.text import listed

_LOOSE = 8  # times the spread of the median channel
_LASTING = 12  # trials in a row; blinks and movements pass sooner
_MAX_SAMPLES = 256  # of a trial, from which its spread is taken
_BATCH = 256  # trials that are copied at once


class ContactCheck:
    """Checks one recording's usable trials, given in time order, all at once or one by one."""

    def __init__(self, channels: Sequence[str]) -> None:
        self._channels = np.array(channels)
        self._streaks = np.zeros(len(channels), int)
        self._named = np.zeros(len(channels), bool)

    def __call__(self, signal: np.ndarray, usable: np.ndarray | slice = slice(None)) -> str:
        """For (trial, channel, sample): a warning about channels not named before, or ""."""
        loose = np.zeros_like(self._named)
        samples = signal[..., :: signal.shape[-1] // _MAX_SAMPLES + 1]
        rows = np.arange(len(signal))[usable]
        batches = (samples[rows[first : first + _BATCH]] for first in range(0, len(rows), _BATCH))
        quartiles = (np.percentile(batch, [25, 75], axis=-1) for batch in batches)
        for spreads in chain.from_iterable(high - low for low, high in quartiles):
            usual = np.sort(spreads)[(len(spreads) - 1) // 2]
            self._streaks = (self._streaks + 1) * ((spreads > _LOOSE * usual) & (usual > 0))
            loose |= (self._streaks >= _LASTING) & ~self._named
        self._named |= loose
        if not loose.any():
            return ""
        return (
            f"An electrode may be loose: {listed(self._channels[loose].tolist())} stayed over "
            f"{_LOOSE} times as large as the median channel for {_LASTING} trials or more, which "
            "spoils predictions. Fix the contact, or name the other channels in --channels."
        )
