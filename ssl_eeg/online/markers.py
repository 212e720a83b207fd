"""What live markers mean: which get an answer, and which windows they label."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ssl_eeg.data.io.markers import class_of, is_event, match
from ssl_eeg.data.trials import UNLABELLED
from ssl_eeg.online.messages import Mark

MAX_BLOCKS = 1000  # the latest


@dataclass(frozen=True)
class MarkerFilter:
    """Which markers get an answer, and which of those name a class."""

    classes: Sequence[str]
    events: dict[str, tuple[str, ...]] | None
    triggers: Sequence[str] = ()

    def label(self, marker: str) -> str | None:
        """Its class, UNLABELLED if it is only to be scored, or None if it is to be ignored."""
        named = class_of(marker, self.events) if self.events else UNLABELLED
        if (named or marker) in self.classes:
            return named or marker
        if self.events or self.triggers:
            wanted = named or any(match(trigger, marker) for trigger in self.triggers)
            return UNLABELLED if wanted else None
        return UNLABELLED if is_event(marker) else None


@dataclass
class Block:
    marker: str
    label: str
    since: float  # seconds, on the clock of the markers
    until: float


class Blocks:
    """Stretches of one class. Each lasts for its marker's duration, or until the next marker."""

    def __init__(self) -> None:
        self._blocks: deque[Block] = deque(maxlen=MAX_BLOCKS)

    def add(self, mark: Mark, label: str, sample: float) -> None:
        """`sample` is the seconds between samples."""
        until = mark.stamp + (mark.duration or np.inf)
        last = self._blocks[-1] if self._blocks else None
        if last and last.until == np.inf:
            last.until = mark.stamp
        if last and last.label == label and last.since <= mark.stamp <= last.until + 1.5 * sample:
            last.until = max(last.until, until)
        elif label != UNLABELLED:
            self._blocks.append(Block(mark.name, label, mark.stamp, until))

    def around(self, first: float, last: float, sample: float) -> Block | None:
        """The one block in which the window with these first and last timestamps wholly lies."""
        while self._blocks and self._blocks[0].until + sample < first:
            self._blocks.popleft()
        found = [
            block
            for block in self._blocks
            if block.since <= first + sample / 2 and last <= block.until + sample / 2
        ]
        return found[0] if len(found) == 1 else None


def trigger_names(triggers: str | Sequence[str] | None) -> list[str]:
    names = triggers.split(",") if isinstance(triggers, str) else triggers or ()
    return [str(name).strip() for name in names]
