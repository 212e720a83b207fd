"""The latest samples of a stream, and which of them belong to a moment."""

import numpy as np

DROPPED, TOO_LATE = "dropped samples", "its samples are no longer held"
OUTSIDE = "runs past an end of the stream"
_SMALLEST_GAP = 0.002  # seconds; clock synchronisation moves stamps by less
_JITTER_SECONDS = 10  # over which the usual unevenness of the stamps is judged


class History:
    """At least the last `seconds` of a stream, in a fixed amount of memory."""

    def __init__(self, n_rows: int, rate: float, seconds: float) -> None:
        self._rate, self._kept = rate, round(seconds * rate)
        self._values = np.empty((n_rows, 2 * self._kept))
        self._stamps, self._taken = np.empty((2, 2 * self._kept))
        self.clear()

    def clear(self) -> None:
        self._size, self._has_forgotten = 0, False

    @property
    def values(self) -> np.ndarray:
        """(row, sample). Places in it hold until the next `append`."""
        return self._values[:, : self._size]

    @property
    def stamps(self) -> np.ndarray:
        """(sample,) seconds."""
        return self._stamps[: self._size]

    def taken(self, place: int) -> float:
        return float(self._taken[place])

    def append(self, values: np.ndarray, stamps: np.ndarray, taken: np.ndarray) -> None:
        """Add (row, sample), with each sample's stamp and the time at which it was taken."""
        parts = ((self._values, values), (self._stamps, stamps), (self._taken, taken))
        n = min(len(stamps), self._kept)
        if self._size + n > len(self._stamps) or n < len(stamps):
            stay = self._kept - n
            for held, _ in parts:
                held[..., :stay] = held[..., self._size - stay : self._size]
            self._size, self._has_forgotten = stay, True
        for held, new in parts:
            held[..., self._size : self._size + n] = new[..., -n:]
        self._size += n

    def find(self, moment: float, n_samples: int) -> slice | str | None:
        """The `n_samples` from `moment` on; or why there are none; or None until they come."""
        stamps = self.stamps
        if not len(stamps) or moment > stamps[-1]:
            return None
        # Jitter can leave stamps a little out of order, which costs bisection a few samples.
        rough = min(int(np.searchsorted(stamps, moment - 0.5 / self._rate)), len(stamps) - 1)
        near = np.arange(rough, min(rough + n_samples, len(stamps)))
        # The median over a whole trial takes the jitter out again.
        origin = np.median(stamps[near] - near / self._rate)
        start = round((moment - origin) * self._rate)
        if start < 0 and moment < stamps[0]:
            return TOO_LATE if self._has_forgotten else OUTSIDE
        stop = start + n_samples
        if stop > len(stamps) and abs(start - rough) < n_samples:
            return None
        # Across a gap the two estimates part, so the gap may lie in either window.
        spanned = min(start, rough), max(stop, int(near[-1]) + 1)
        if start < 0 or stop > len(stamps) or self._has_gap(*spanned):
            return DROPPED
        return slice(start, stop)

    def _has_gap(self, start: int, stop: int) -> bool:
        """Whether the stamps jump, further than they usually do, and do not catch up again."""
        first = max(0, stop - round(_JITTER_SECONDS * self._rate) - (stop - start))
        stamps = self.stamps[first : stop + round(self._rate)]
        lateness = stamps - np.arange(len(stamps)) / self._rate
        jumps = np.abs(np.diff(lateness))
        # Amplifiers stamp whole packets, so a jump that comes about every second is no gap.
        rank = min(len(jumps), 2 + int(len(jumps) / self._rate / 2))
        limit = max(0.5 / self._rate, _SMALLEST_GAP, 3 * np.partition(jumps, -rank)[-rank])
        reach = round(self._rate / 2) + 1
        for after in np.flatnonzero(jumps > limit) + 1:
            if start < first + after < stop:
                before = lateness[max(0, after - reach) : after].min()
                if abs(lateness[after : after + reach].min() - before) > limit:
                    return True
        return False
