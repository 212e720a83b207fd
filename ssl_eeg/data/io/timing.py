"""The sampling rate and the lost samples that timestamps and packet counters reveal.

A sample's lag is its timestamp less the time that a steady rate gives it. Jitter and stalls raise
the lag only for a while. Lost samples raise it for good.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import pairwise

import numpy as np

from ssl_eeg.data.findings import Findings
from ssl_eeg.data.io.contents import Marker
from ssl_eeg.errors import InputError

COUNTER_NAME = (
    r"(eeg\.|sample[ _]?|packet[ _]?)?counter|(adc_)?seq(uence)?([ _]?num(ber)?)?"
    r"|pack(age|et)[ _]?(num(ber|_channel)?|id|index)?"
)
INTERPOLATED_NAME = r"(eeg\.)?interpolated?"

USUAL_RATES = np.array(
    [100, 125, 128, 160, 200, 220, 250, 256, 300, 500, 512, 600, 1000, 1024, 2000, 2048]
)
_HOUR, DAY = 3600, 86_400  # seconds
_CATCH_UP = 4.0  # seconds within which a stalled link delivers what it held back
_MIN_LOSS = 0.018  # seconds that even a coarse clock can show; Windows' ticks every 0.0156
_MIN_RESET = 0.25  # seconds by which a clock must step back to count as restarted
_MAX_FILLED = 0.05  # seconds of interpolated samples that leave a trial usable
_SMOOTHING = 10.0  # seconds over which the lag is averaged


@dataclass(frozen=True, eq=False)
class PacketCounter:
    gaps: np.ndarray  # the samples that follow lost ones
    positions: np.ndarray  # (sample,) each one's index if none had been lost
    cycle: float  # samples after which it wraps around; inf if it never does


@dataclass(frozen=True, eq=False)
class Clock:
    times: np.ndarray  # (sample,) seconds, without jitter
    gaps: np.ndarray  # the samples that follow lost ones
    rate: float  # Hz, as measured
    jitter: float  # seconds by which most timestamps are off, at most

    @property
    def nominal_rate(self) -> float:
        """The round rate that the measured one stands for, if there is one."""
        uncertainty = min(2 * self.jitter * self.rate / len(self.times), 0.006)
        nearest = USUAL_RATES[np.abs(USUAL_RATES - self.rate).argmin()]
        if abs(self.rate / nearest - 1) < 0.005 + uncertainty:
            return float(nearest)
        whole = round(self.rate)
        return float(whole) if abs(self.rate - whole) < 5e-4 * self.rate else round(self.rate, 3)


def read_counter(values: np.ndarray, *, min_regular: float = 0.4) -> PacketCounter | None:
    """What a (sample,) counter says, or None if under `min_regular` of its steps are as usual.

    It may count in any step, count packets of several samples, and wrap around.
    """
    known = np.flatnonzero(np.isfinite(values))
    if len(known) < max(len(values) / 2, 8):
        return None
    starts = known[np.r_[True, np.diff(values[known]) != 0]]
    counts, lengths = values[starts], np.diff(np.r_[starts, len(values)])
    if (beyond := np.flatnonzero(counts[1:-1] > 128) + 1).size and not counts[beyond + 1].any():
        counts = counts.clip(max=128)  # after 127, an early EPOC sends its battery's level once
    steps, low, high = np.diff(counts), counts.min(), counts.max()
    if (counts % 1).any() or len(np.unique(counts)) < 8 or not (steps > 0).any():
        return None
    step, packet = _mode(steps[steps > 0]), int(_mode(lengths))
    if np.mean(steps == step) < min_regular:
        return None
    places = (counts - low) / step
    if low == 0 and high <= 200 and packet == 2 and not ((counts > 0) & (counts < 101)).any():
        places = np.maximum(counts - 100, 0)  # a Ganglion without its accelerometer: 0, 101 to 200
    n_places = places.max() + 1
    skipped = np.round((np.diff(places) - 1) % n_places) * packet
    if np.mean(lengths == packet) > 0.5:  # a Ganglion's packet 0 holds only one sample
        inner = (counts[:-1] != low) & (starts[:-1] > 0)
        skipped += np.maximum(packet - lengths[:-1], 0) * inner
    lost = np.zeros(len(values))
    lost[starts[1:]] = skipped
    cycle = n_places * packet if (steps < 0).any() else np.inf
    return PacketCounter(np.flatnonzero(lost), np.arange(len(values)) + lost.cumsum(), cycle)


def counter_among(names: Sequence[str], signal: np.ndarray) -> PacketCounter | None:
    """The counter among the channels of a (channel, sample) signal, if there is one."""
    rows = [row for row, name in enumerate(names) if re.fullmatch(COUNTER_NAME, name, re.I)]
    return read_counter(np.round(signal[rows[0]].astype(float))) if rows else None


def _mode(values: np.ndarray) -> float:
    distinct, counts = np.unique(values, return_counts=True)
    return float(distinct[counts.argmax()])


def parse_times(cells: np.ndarray) -> tuple[np.ndarray, int]:
    """Seconds, NaN where a cell is no time, and the seconds after which they may start again."""
    import pandas as pd

    texts = pd.Series(cells).str.replace(r",|(?<=:\d\d:\d\d):(?=\d{3})", ".", regex=True)
    if texts.str.fullmatch(r"\d\d?:\d\d\.\d+").mean() > 0.5:  # a spreadsheet dropped the hours
        spans, cycle = pd.to_timedelta("0:" + texts, errors="coerce"), _HOUR
    elif texts.str.fullmatch(r"(\d+ days? )?\d+:\d\d:[\d.]+").mean() > 0.5:
        spans, cycle = pd.to_timedelta(texts, errors="coerce"), DAY
    else:
        dates = pd.to_datetime(texts, errors="coerce", utc=True, format="mixed")
        spans, cycle = dates - pd.Timestamp(0, tz="UTC"), DAY
    return spans.dt.total_seconds().to_numpy(), cycle


def time_of_day(seconds: float) -> str:
    """Seconds from 1970 as `22:13:20 on 2023-11-14`."""
    return f"{datetime.fromtimestamp(seconds, UTC):%H:%M:%S on %Y-%m-%d}"


def rough_period(times: np.ndarray) -> float:
    """The time from one sample to the next, good enough to tell the unit of `times`."""
    steps = np.diff(times)
    if len(steps) and _is_regular(steps):
        return float(steps[np.abs(steps / np.median(steps) - 1) < 0.5].mean())
    lag = min(max(len(times) // 6, 1), 4096)
    period = float(np.median(times[lag:] - times[:-lag])) / lag if len(steps) else 0.0
    if period <= 0 or np.mean(steps < -50 * period) > 0.2:
        raise InputError("Its times do not rise. Put the rows in order of time.")
    return period


def _is_regular(steps: np.ndarray) -> bool:
    """Whether nearly every step is a whole number of periods, as when the device stamps them."""
    if (median := np.median(steps)) <= 0 or not (usual := np.abs(steps / median - 1) < 0.5).any():
        return False
    periods = steps / steps[usual].mean()
    return bool(np.mean((np.abs(periods - np.round(periods)) < 0.35) & (periods > 0.5)) > 0.98)


def fit_clock(times: np.ndarray, counter: PacketCounter | None = None) -> Clock:
    """Separate (sample,) timestamps in seconds into a steady rate, gaps and jitter.

    A counter is trusted over the timestamps, which then add only losses too long for it to show.
    """
    if counter and counter.cycle == np.inf and not len(counter.gaps):
        counter = None  # row numbers, which may have been added after the loss
    positions = counter.positions if counter else np.arange(len(times), dtype=float)
    counted = counter.gaps if counter else np.empty(0, int)
    elapsed, period = times - times[0], rough_period(times)
    regular, anchors, block = _is_regular(np.diff(times)), np.arange(len(times)), 128
    if np.mean(np.diff(times) < period / 2) > 0.4:
        # Whole packets are stamped on arrival, which is the time of their last sample only.
        anchors = np.flatnonzero(np.r_[np.diff(times) >= period / 2, True])
        block = max(block, 2 * int(np.median(np.diff(np.r_[-1, anchors]))))
    block = max(min(block, len(times) // 4), 1)
    for _ in range(0 if regular and not counter else 3):
        earliest = _block_minima(elapsed - positions * period, block)
        period = _slope(positions, elapsed, earliest[:-1], earliest[1:]) or period
    unevenness = np.percentile(np.abs(np.diff(times) - period), 99)
    min_loss = 0.6 * period if regular else max(1.5 * period, min(6 * unevenness, _MIN_LOSS))
    if counter:
        min_loss = max(min_loss, min(0.75 * counter.cycle * period, 1.0))
    for _ in range(2):
        lag = elapsed - positions * period
        jumps = _lasting_jumps(lag, period, min_loss)
        edges = [0, *jumps, len(times)]
        stretches = [
            start + _block_minima(lag[start:stop], block) for start, stop in pairwise(edges)
        ]
        first = np.concatenate([points[: len(points) // 2] for points in stretches])
        last = np.concatenate([points[(len(points) + 1) // 2 :] for points in stretches])
        period = _slope(positions, elapsed, first, last) or period
    lag = elapsed - positions * period
    smooth = np.concatenate(
        [_smoothed(lag, start, stop, anchors, period) for start, stop in pairwise(edges)]
    )
    jitter = float(np.percentile(np.abs(lag - smooth), 95))
    steady = times[0] + positions * period + smooth
    return Clock(steady, np.union1d(jumps, counted), 1 / period, jitter)


def _block_minima(lag: np.ndarray, block: int) -> np.ndarray:
    """The least delayed sample of each block, which is the nearest to its true time."""
    n_blocks = len(lag) // block
    return np.arange(n_blocks) * block + lag[: n_blocks * block].reshape(-1, block).argmin(axis=1)


def _slope(x: np.ndarray, y: np.ndarray, first: np.ndarray, last: np.ndarray) -> float:
    """The median slope between pairs of samples, weighted by their distance; 0 if there is none."""
    if not len(first):
        return 0.0
    runs = x[last] - x[first]
    slopes = (y[last] - y[first]) / runs
    return max(float(np.quantile(slopes, 0.5, weights=runs, method="inverted_cdf")), 0.0)


def _lasting_jumps(lag: np.ndarray, period: float, min_loss: float) -> np.ndarray:
    """The samples at which the lag rises and stays up, or at which the clock was set back."""
    from scipy.ndimage import minimum_filter1d

    second = max(round(1 / period), 4)

    def shift(sample: int) -> float:
        before, after = lag[max(sample - second, 0) : sample], lag[sample : sample + second]
        return float(np.sort(after)[len(after) // 4] - np.sort(before)[len(before) // 4])

    steps = np.diff(lag, prepend=lag[0])
    falls = np.flatnonzero(steps < -max(_MIN_RESET, min_loss)).tolist()
    resets = np.array([n for n in falls if shift(n) < min(steps[n] / 2, -min_loss)], int)
    reach = int(_CATCH_UP * second) | 1
    continued = lag - np.cumsum(steps * np.isin(np.arange(len(lag)), resets))
    floor = minimum_filter1d(continued, reach, mode="nearest", origin=-(reach // 2))
    lateness = continued - floor
    threshold = max(min_loss, 1.25 * float(np.median(lateness)))
    rises = np.diff(floor, prepend=floor[0])
    # Just before the end, nothing can catch up any more, so only an unusual delay is a loss.
    rises[-second // 2 :] -= lateness.max()
    losses = [n for n in np.flatnonzero(rises > threshold / 2).tolist() if shift(n) > threshold]
    return np.union1d(np.array(losses, int), resets)


def _smoothed(
    lag: np.ndarray, start: int, stop: int, anchors: np.ndarray, period: float
) -> np.ndarray:
    """The running median of the lag within one unbroken stretch."""
    own = anchors[np.searchsorted(anchors, start) : np.searchsorted(anchors, stop)]
    own = own if len(own) else np.array([stop - 1])
    n_parts = int(np.clip((stop - start) * period // _SMOOTHING, 1, len(own)))
    parts = np.array_split(own, n_parts)
    middles, medians = [part.mean() for part in parts], [np.median(lag[part]) for part in parts]
    return np.interp(np.arange(start, stop), middles, medians)


def report_timing(
    gaps: Sequence[int] | np.ndarray, clock: Clock | None, findings: Findings
) -> None:
    if len(gaps):
        findings.warnings.append(
            "Samples were lost, as its counter or timestamps show. No trial may span a gap."
        )
    if clock and clock.jitter * clock.rate > 1:
        findings.remarks.append(
            "Its timestamps jitter, so the samples were taken as evenly spaced."
        )


def interpolated_spans(flags: np.ndarray, rate: float, findings: Findings) -> list[Marker]:
    """Bad spans where a headset's software filled in more than a moment of lost samples."""
    edges = np.flatnonzero(np.diff(np.r_[False, flags > 0.5, False])).reshape(-1, 2).tolist()
    if edges:
        findings.warnings.append(
            "The headset's software filled in lost samples. No trial may hold over "
            f"{1000 * _MAX_FILLED:g} ms of them in a row."
        )
    return [
        Marker(start, "BAD_interpolated", stop - start)
        for start, stop in edges
        if stop - start > _MAX_FILLED * rate
    ]


def samples_at(moments: np.ndarray, times: np.ndarray, rate: float) -> np.ndarray:
    """The sample nearest to each moment. Outside the recording the count runs on at `rate`.

    A moment within a gap gets the last sample before it, so that its trial spans the gap.
    """
    rising = np.maximum.accumulate(times)
    inside = moments.clip(rising[0], rising[-1])
    after = np.searchsorted(rising, inside)
    before = np.maximum(after - 1, 0)
    wait = np.minimum(inside - rising[before], 1 / rate)
    nearest = np.where(rising[after] - inside <= wait, after, before)
    return nearest + np.round((moments - inside) * rate).astype(int)
