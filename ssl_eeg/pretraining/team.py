"""The processes of one run: one for each device."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

from torch import distributed

from ssl_eeg.errors import InputError
from ssl_eeg.pretraining.launchers import Launcher
from ssl_eeg.settings.compute import ComputeSettings

if TYPE_CHECKING:
    from lightning import Fabric

Result = TypeVar("Result")
PATIENCE = timedelta(hours=24)  # for the first process to read the data; a death is seen at once


class Team:
    """Every process must make the same calls in the same order."""

    def __init__(self, compute: ComputeSettings, launcher: Launcher | None = None) -> None:
        self._compute, self._launcher = compute, launcher
        self.rank, self.size = 0, 1
        if launcher:
            self.rank, self.size = self.fabric.global_rank, self.fabric.world_size
            self._channel: Any = distributed.new_group(backend="gloo", timeout=PATIENCE)

    @cached_property
    def fabric(self) -> "Fabric":
        # Lightning takes seconds to import, which a mistake or the control need not wait for.
        from ssl_eeg.pretraining.fabrics import ddp_fabric, single_fabric

        if self._launcher:
            return ddp_fabric(self._compute, self._launcher)
        return single_fabric(self._compute)

    def gather(self, own: Result) -> list[Result]:
        """What each process gives."""
        everyone = [own] * self.size
        if self.size > 1:
            distributed.all_gather_object(everyone, own, self._channel)
        return everyone

    def each(self, work: Callable[[], Result]) -> list[Result]:
        """What `work` gives in each process. A mistake that one meets is raised in all."""
        if self.size == 1:
            return [work()]
        try:
            own: Any = work()
        except (InputError, OSError) as error:
            own = error
        outcomes = self.gather(own)
        for outcome in outcomes:
            if isinstance(outcome, Exception):
                raise outcome
        return outcomes

    def first(self, work: Callable[[], Result]) -> Result:
        """What `work` gives in the first process, for which the others wait."""
        outcomes: list[Any] = self.each(lambda: work() if self.rank == 0 else None)
        return outcomes[0]

    def map(self, function: Callable[[Any], Result], items: Sequence[Any]) -> list[Result]:
        """`function` of every item, each worked out in one process only."""
        shares = self.each(lambda: [function(item) for item in items[self.rank :: self.size]])
        return [shares[place % self.size][place // self.size] for place in range(len(items))]


@contextmanager
def joined(compute: ComputeSettings, launcher: Launcher | None) -> Iterator[Team]:
    """The team of all the processes that `launcher` started."""
    team = Team(compute, launcher)
    try:
        yield team
    finally:
        if launcher:
            distributed.destroy_process_group()
