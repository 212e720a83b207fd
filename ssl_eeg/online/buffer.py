"""The latest samples of a stream, looked up by timestamp in spite of jitter and gaps."""

import numpy as np

DROPPED, TOO_LATE = "dropped samples", "its samples are no longer held"
OUTSIDE = "runs past an end of the stream"
_MIN_GAP = 0.002  # seconds; clock synchronisation moves stamps by less
_JITTER_SECONDS = 10  # over which the usual unevenness of the timestamps is judged


class SampleBuffer:
    """At least the last `seconds` of a stream, in a fixed amount of memory."""

    def __init__(self, n_rows: int, rate: float, seconds: float) -> None:
        self._rate, self._min_size = rate, round(seconds * rate)
        self._values = np.empty((n_rows, 2 * self._min_size))
        self._stamps, self._acquired = np.empty((2, 2 * self._min_size))
        self.clear()

    def clear(self) -> None:
        self._size, self._has_discarded = 0, False

    @property
    def values(self) -> np.ndarray:
        """(row, sample). Indices into it stay valid until the next `append`."""
        return self._values[:, : self._size]

    @property
    def stamps(self) -> np.ndarray:
        """(sample,) seconds."""
        return self._stamps[: self._size]

    def acquired(self, index: int) -> float:
        return float(self._acquired[index])

    def append(self, values: np.ndarray, stamps: np.ndarray, acquired: np.ndarray) -> None:
        """Add (row, sample), with each sample's timestamp and time of acquisition."""
        parts = ((self._values, values), (self._stamps, stamps), (self._acquired, acquired))
        n = min(len(stamps), self._min_size)
        if self._size + n > len(self._stamps) or n < len(stamps):
            n_old = self._min_size - n
            for stored, _ in parts:
                stored[..., :n_old] = stored[..., self._size - n_old : self._size]
            self._size, self._has_discarded = n_old, True
        for stored, new in parts:
            stored[..., self._size : self._size + n] = new[..., -n:]
        self._size += n

    def find(self, onset: float, n_samples: int) -> slice | str | None:
        """The `n_samples` from `onset` on, or the reason why not, or None until they come."""
        stamps = self.stamps
        if not len(stamps) or onset > stamps[-1]:
            return None
        # Jitter can leave timestamps a little out of order, which costs bisection a few samples.
        rough = min(int(np.searchsorted(stamps, onset - 0.5 / self._rate)), len(stamps) - 1)
        near = np.arange(rough, min(rough + n_samples, len(stamps)))
        # The median over a whole trial takes the jitter out again.
        origin = np.median(stamps[near] - near / self._rate)
        start = round((onset - origin) * self._rate)
        if start < 0 and onset < stamps[0]:
            return TOO_LATE if self._has_discarded else OUTSIDE
        stop = start + n_samples
        if stop > len(stamps) and abs(start - rough) < n_samples:
            return None
        # Across a gap the two estimates differ, so the gap may lie in either window.
        spanned = min(start, rough), max(stop, int(near[-1]) + 1)
        if start < 0 or stop > len(stamps) or self._has_gap(*spanned):
            return DROPPED
        return slice(start, stop)

    def recent(self, n_back: int, n_samples: int) -> slice | str:
        """The `n_samples` that begin `n_back` before the end, or the reason why not."""
        start = self._size - n_back
        if start < 0:
            return TOO_LATE if self._has_discarded else DROPPED
        window = slice(start, start + n_samples)
        return DROPPED if self._has_gap(window.start, window.stop) else window

    def follows_gap(self, window: slice) -> bool:
        """Whether samples were lost just before this window, where no window would hold the gap."""
        return not window.start or self._has_gap(max(0, window.start - 3), window.start + 1)

    def _has_gap(self, start: int, stop: int) -> bool:
        """Whether the timestamps jump, further than they usually do, and do not catch up again."""
        first = max(0, stop - round(_JITTER_SECONDS * self._rate) - (stop - start))
        stamps = self.stamps[first : stop + round(self._rate)]
        lag = stamps - np.arange(len(stamps)) / self._rate
        jumps = np.abs(np.diff(lag))
        # Amplifiers stamp whole packets, so a jump that comes about every second is no gap.
        rank = min(len(jumps), 2 + int(len(jumps) / self._rate / 2))
        limit = max(0.5 / self._rate, _MIN_GAP, 3 * np.partition(jumps, -rank)[-rank])
        reach = round(self._rate / 2) + 1
        for after in np.flatnonzero(jumps > limit) + 1:
            if start < first + after < stop:
                before = lag[max(0, after - reach) : after].min()
                if abs(lag[after : after + reach].min() - before) > limit:
                    return True
        return False
