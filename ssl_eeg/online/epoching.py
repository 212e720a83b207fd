"""Clean trials one at a time, from a stream or from epochs, by the steps that `predict` applies."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from itertools import count, pairwise
from typing import NamedTuple

import numpy as np

from ssl_eeg.data import fingerprints
from ssl_eeg.data.findings import Findings, log_findings
from ssl_eeg.data.io.contents import refuse_oversized_trials
from ssl_eeg.data.io.units import MICROVOLTS, is_typical, to_microvolts, typical_size
from ssl_eeg.data.montage.channels import find_cap
from ssl_eeg.data.montage.interpolation import SLACK_SAMPLES
from ssl_eeg.data.montage.reference import reference_of, rows_that_may_be_flat
from ssl_eeg.data.preprocessing.cleaning import TrialCleaner, rereference
from ssl_eeg.data.preprocessing.contact import ContactCheck
from ssl_eeg.data.preprocessing.epoching import as_trials, crop, cut, window_at
from ssl_eeg.data.preprocessing.filters import (
    CausalFilter,
    filter_both_ways,
    filter_trials,
    hold_gaps,
)
from ssl_eeg.data.preprocessing.rejection import ProblemCheck, repair
from ssl_eeg.data.preprocessing.windows import wants_windows, window_span, window_starts
from ssl_eeg.data.trials import Layout, Trials
from ssl_eeg.errors import InputError
from ssl_eeg.online.buffer import SampleBuffer
from ssl_eeg.online.messages import Chunk, Description
from ssl_eeg.settings.data import CleaningSettings, DataSettings
from ssl_eeg.text import listed

logger = logging.getLogger(__name__)

MAX_MARKER_DELAY = 30.0  # seconds after a trial's end, for which its samples are kept
MAX_JUMP = 1.0  # seconds; after a longer jump of the timestamps the filters start afresh
_MAX_VALUE = 1e15  # in the source's unit; more is no measurement


class TrialPreprocessor:
    """Checks, scales, repairs and cleans one source's trials in order.

    Its methods return `Trials` of one trial, or the reason why that trial cannot be used.
    """

    def __init__(self, source: Description, data: DataSettings, cleaning: CleaningSettings) -> None:
        self._source, self._data, self._cleaning = source, data, cleaning
        findings = Findings(source.name)
        try:
            self.cap = cap = find_cap(
                source.channels, data, findings, source.kinds, source.positions, source.marked_bad
            )
            kept = slice(cap.n_kept)
            window = _window(source, cap.n_kept, data)
            self.layout = Layout(cap.names[kept], cap.positions[kept], source.rate, *window)
            self._cleaner = TrialCleaner(cleaning, self.layout)
            rereference(np.zeros((len(cap.names), 1)), cap.names, cleaning.reference)
        except InputError as error:
            raise InputError(f"{source.name}: {error}") from error
        log_findings([findings])
        self._contact = ContactCheck(self.layout.channels)
        self._check = ProblemCheck(source.rate, rows_that_may_be_flat(cap, cleaning))
        self._n_hashed = max(round(fingerprints.SECONDS * source.rate), 2)
        self._factor: float | None = None
        self._repaired: set[str] = set()

    def blank(self) -> Trials:
        """A trial of zeros with the layout of the clean ones, by which to check that early."""
        layout = self._cleaner.layout
        signal = np.zeros((1, len(layout.channels), layout.n_samples), np.float32)
        trial = as_trials(signal, layout, self._source.name)
        return replace(trial, reference=reference_of(self.cap, self._cleaning))

    def scalp(self, samples: np.ndarray) -> np.ndarray:
        """The cap's rows of (channel, sample) as float64, with NaN for impossible values."""
        scalp = samples[list(self.cap.rows)].astype(np.float64)
        scalp[~(np.abs(scalp) < _MAX_VALUE)] = np.nan
        return scalp

    def fingerprint(self, scalp: np.ndarray, event: int) -> np.ndarray:
        """(1,) uint64 for the trial whose event is at this sample of (channel, sample)."""
        return fingerprints.fingerprints(cut(scalp, np.array([event]), self._n_hashed))

    def epoch_fingerprint(self, scalp: np.ndarray) -> np.ndarray:
        """The same for a whole epoch, which may not hold its event."""
        assert self._source.epochs is not None
        event = round(-self._source.epochs[0] * self._source.rate)
        event = event if 0 <= event <= scalp.shape[1] - self._n_hashed else 0
        return fingerprints.fingerprints(scalp[None, :, event : event + self._n_hashed])

    def from_epoch(self, scalp: np.ndarray, fingerprint: np.ndarray) -> Trials | str:
        """From one whole (channel, sample) epoch, as `scalp` gives it."""
        assert self._source.epochs is not None
        cleaning, rate = self._cleaning, self._source.rate
        filtered = filter_trials(np.nan_to_num(hold_gaps(scalp[None])), cleaning, rate)
        filtered = filter_both_ways(filtered, cleaning, rate)
        filtered = rereference(filtered[0], self.cap.names, cleaning.reference)
        first = (
            0 if self._data.window else round((self.layout.tmin - self._source.epochs[0]) * rate)
        )
        if self._data.window and scalp.shape[1] > self.layout.n_samples + SLACK_SAMPLES:
            raise InputError(
                f"The trials last {scalp.shape[1] / rate:.3g} s, but the model reads windows of "
                f"{self._data.window:g} s. Give one window at a time."
            )
        window = np.s_[: self.cap.n_kept, first : first + self.layout.n_samples]
        return self.from_window(scalp[window], filtered[window], fingerprint)

    def from_window(
        self, raw: np.ndarray, filtered: np.ndarray, fingerprint: np.ndarray, problem: str = ""
    ) -> Trials | str:
        """From a trial's (channel, sample) on `layout`, both as it came and filtered.

        One with a known `problem` still counts towards the checks of later ones, as in `predict`.
        """
        self._reconsider_unit(raw)
        problems, dead = self._check(raw[None], self._factor or 1)
        if problem or problems[0]:
            return problem or str(problems[0])
        signal = filtered[None] * self._microvolts(raw[None])
        if dead.any():
            repair(signal, dead, self.layout.positions)
            self._warn_repaired([self.layout.channels[row] for row in np.flatnonzero(dead[0])])
        if warning := self._contact(signal):
            logger.warning("%s", warning)
        signal, problems = self._cleaner(signal, problems)
        if problems[0]:
            return str(problems[0])
        trial = as_trials(signal, self._cleaner.layout, self._source.name)
        return replace(trial, fingerprints=fingerprint)

    def _reconsider_unit(self, raw: np.ndarray) -> None:
        """Go back to the declared unit if it seemed too small only while inputs were shorted."""
        unit = self._source.unit
        is_raised = unit and not self._data.unit and (self._factor or 0) > MICROVOLTS[unit]
        if unit and is_raised and is_typical(typical_size(raw[None]), unit):
            logger.warning("The signal now fits its declared unit, so it is read as %s.", unit)
            self._factor = MICROVOLTS[unit]
            self._check.forget()

    def _microvolts(self, raw: np.ndarray) -> float:
        """The factor to µV, which the first usable trial settles."""
        if self._factor is None:
            findings, declared = Findings(self._source.name), self._source.unit
            size = typical_size(raw, self._source.rate)
            self._factor = to_microvolts(size, declared, self._data.unit, findings)
            log_findings([findings])
        return self._factor

    def _warn_repaired(self, channels: list[str]) -> None:
        if new := [name for name in channels if name not in self._repaired]:
            logger.warning("Interpolating while flat, railed or missing: %s.", listed(new))
            self._repaired.update(new)


class LiveTrial(NamedTuple):
    trial: Trials
    acquired: float  # the time of its last sample, on `time.perf_counter`'s clock


class LiveWindow(NamedTuple):
    stamp: float  # of its time 0, on the stream's clock
    onset: float  # seconds of signal before that
    live: LiveTrial | str  # or the reason why it cannot be used
    recorded: float  # `onset`, or for a replayed epoch's window its seconds into the recording
    follows_gap: bool


class StreamEpocher:
    """Filters one stream as it arrives, and cuts a trial at any recent marker, or windows."""

    def __init__(self, stream: Description, data: DataSettings, cleaning: CleaningSettings) -> None:
        self.preprocessor = TrialPreprocessor(stream, data, cleaning)
        self._rate, self._reference = stream.rate, cleaning.reference
        # As in `predict`, epochs get no drift filter: they are too short for it to settle.
        steps = cleaning.model_copy(update={"drift": None}) if stream.epochs else cleaning
        try:
            self._filter = CausalFilter(steps, stream.rate)
        except InputError as error:
            raise InputError(f"{stream.name}: {error}") from error
        seconds = MAX_MARKER_DELAY + self.preprocessor.layout.n_samples / stream.rate
        # Each kept channel twice: as it came, for the checks, and filtered.
        self._buffer = SampleBuffer(2 * self.preprocessor.cap.n_kept, stream.rate, seconds)
        self._stream, self._n_fed = stream, 0
        self._starts = _window_starts(stream, data, self.preprocessor.layout.n_samples)
        self._next_start = next(self._starts, None)

    def feed(self, chunk: Chunk) -> None:
        scalp, cap = self.preprocessor.scalp(chunk.samples), self.preprocessor.cap
        earlier = self._buffer.stamps[-1:]
        steps = np.diff(chunk.stamps, prepend=earlier if len(earlier) else chunk.stamps[0])
        breaks = np.flatnonzero(np.abs(steps) > MAX_JUMP + 1 / self._rate).tolist()
        for start, stop in pairwise(sorted({0, *breaks, len(steps)})):
            if start in breaks:
                self._filter.reset()
                if steps[start] < 0:
                    self._buffer.clear()
            part = scalp[:, start:stop]
            filtered = rereference(self._filter(part), cap.names, self._reference)
            both = np.vstack([part[: cap.n_kept], filtered[: cap.n_kept]])
            self._buffer.append(both, chunk.stamps[start:stop], chunk.acquired[start:stop])
        self._n_fed += len(steps)

    def windows(self) -> Iterator[LiveWindow]:
        """The windows that have ended since the last call. They are counted in samples."""
        layout = self.preprocessor.layout
        while (start := self._next_start) is not None and start + layout.n_samples <= self._n_fed:
            self._next_start = next(self._starts, None)
            n_back, last = self._n_fed - start, start + layout.n_samples - 1
            stamps = self._buffer.stamps
            held = min(n_back, len(stamps))
            stamp = float(stamps[-held]) - (n_back - held) / self._rate - layout.tmin
            spans = self._stream.bad_spans
            met = [why for since, until, why in spans if start <= until and last >= since]
            problem = met[-1] if met else ""
            window = self._buffer.recent(n_back, layout.n_samples)
            live = self._trial(window, problem) if isinstance(window, slice) else problem or window
            # A replay leaves it to the onsets, as `predict` does.
            is_live = not self._stream.is_replay
            gap = isinstance(window, slice) and is_live and self._buffer.follows_gap(window)
            onset = start / self._rate - layout.tmin
            yield LiveWindow(stamp, onset, live, self._recorded(start, onset), gap)

    def _recorded(self, start: int, onset: float) -> float:
        epochs, onsets = self._stream.epochs, self._stream.epoch_onsets
        if epochs is None:
            return onset
        epoch, sample = divmod(start, epochs[1])
        return np.nan if onsets is None else onsets[epoch] + sample / self._rate

    def cut(self, stamp: float) -> LiveTrial | str | None:
        """The trial of the marker at `stamp`, or the reason why not, or None until it has ended."""
        layout = self.preprocessor.layout
        window = self._buffer.find(stamp + layout.tmin, layout.n_samples)
        return self._trial(window) if isinstance(window, slice) else window

    def _trial(self, window: slice, problem: str = "") -> LiveTrial | str:
        layout = self.preprocessor.layout
        raw, filtered = np.split(self._buffer.values, 2)
        event = window.start - round(layout.tmin * layout.rate)
        fingerprint = self.preprocessor.fingerprint(raw, event)
        trial = self.preprocessor.from_window(
            raw[:, window], filtered[:, window], fingerprint, problem
        )
        if isinstance(trial, str):
            return trial
        return LiveTrial(trial, self._buffer.acquired(window.stop - 1))


def _window_starts(stream: Description, data: DataSettings, n_samples: int) -> Iterator[int]:
    """The first sample of each window. Replayed epochs lie end to end, and each is cut alone."""
    if data.window and stream.epochs:
        length = stream.epochs[1]
        starts = list(window_starts(data, stream.rate, length - n_samples))
        yield from (epoch * length + start for epoch in count() for start in starts)
    elif data.window:
        yield from window_starts(data, stream.rate)


def _window(source: Description, n_channels: int, data: DataSettings) -> tuple[float, int]:
    if wants_windows(data):
        first, n_samples = window_span(
            data, source.rate, source.epochs[1] if source.epochs else None
        )
        refuse_oversized_trials(1, n_channels, n_samples, n_samples / source.rate)
        return first / source.rate, n_samples
    if source.epochs is None:
        return window_at(source.rate, n_channels, data)
    tmin, n_samples = source.epochs
    samples = crop(tmin, source.rate, n_samples, data)
    return round(tmin + samples.start / source.rate, 9), samples.stop - samples.start
