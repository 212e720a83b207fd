"""Progress of a long step: a bar in a terminal, and elsewhere a line now and then."""

import logging
import time
from collections.abc import Collection, Iterator
from typing import TypeVar

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

logger = logging.getLogger(__name__)
T = TypeVar("T")

_QUIET_SECONDS = 2.0  # between lines


def with_progress(steps: Collection[T], description: str) -> Iterator[T]:
    """The steps in turn. Nothing is shown unless the `ssl_eeg` logger reports information."""
    console = Console(stderr=True)
    if console.is_terminal and logger.isEnabledFor(logging.INFO):
        title = TextColumn("{task.description}", markup=False)
        columns = title, BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
        with Progress(*columns, console=console, transient=True) as progress:
            yield from progress.track(steps, len(steps), description=description)
        return
    latest = time.monotonic()
    for done, step in enumerate(steps, 1):
        yield step
        if time.monotonic() - latest >= _QUIET_SECONDS:
            logger.info("%s: %d of %d.", description, done, len(steps))
            latest = time.monotonic()
