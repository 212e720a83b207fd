"""From planned trials to tensors on the device, read ahead by threads if that helps."""

from collections import deque
from collections.abc import Generator, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

import torch
from torch import Tensor

from ssl_eeg.pretraining.plan import Draw
from ssl_eeg.pretraining.pool import Group


class Batch(NamedTuple):
    number: int  # as in `Draw`
    signal: Tensor  # (trial, channel, sample)
    positions: Tensor  # (channel, 3)
    times: Tensor  # (sample,) seconds


class Batches:
    """Threads rather than processes: they share a store's mapping, and NumPy frees the lock."""

    def __init__(self, groups: Sequence[Group], device: torch.device, readers: int = 0) -> None:
        self._groups, self._device, self._readers = groups, device, readers
        self._grids = [
            [
                torch.tensor(values, dtype=torch.float32, device=device)
                for values in (group.layout.positions, group.layout.times)
            ]
            for group in groups
        ]

    def __call__(self, draws: Iterable[Draw]) -> Generator[Batch, None, None]:
        if not self._readers:
            yield from (self._placed(draw, self._read(draw)) for draw in draws)
            return
        with ThreadPoolExecutor(self._readers) as threads:
            ahead: deque[tuple[Draw, Future[Tensor]]] = deque()
            for draw in draws:
                ahead.append((draw, threads.submit(self._read, draw)))
                if len(ahead) > 2 * self._readers:
                    due, reading = ahead.popleft()
                    yield self._placed(due, reading.result())
            yield from (self._placed(due, reading.result()) for due, reading in ahead)

    def _read(self, draw: Draw) -> Tensor:
        signal = torch.from_numpy(self._groups[draw.group].read(draw.trials))
        if self._device.type != "cuda":
            return signal
        # Only pinned memory is copied without a wait. A new thread would pin it by way of GPU 0.
        with torch.cuda.device(self._device):
            return signal.pin_memory()

    def _placed(self, draw: Draw, signal: Tensor) -> Batch:
        signal = signal.to(self._device, non_blocking=self._device.type == "cuda")
        return Batch(draw.number, signal, *self._grids[draw.group])
