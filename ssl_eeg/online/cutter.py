"""From a stream's chunks to clean trials, by the very steps that a recording goes through."""

import logging
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ssl_eeg.data import fingerprints
from ssl_eeg.data.io.contents import Findings, listed
from ssl_eeg.data.io.findings import tell
from ssl_eeg.data.io.units import to_microvolts, typical_size
from ssl_eeg.data.montage.channels import find_cap
from ssl_eeg.data.preprocessing.cleaning import TrialCleaner, rereference
from ssl_eeg.data.preprocessing.epoching import as_trials, crop, cut, window_at
from ssl_eeg.data.preprocessing.filters import CausalFilter
from ssl_eeg.data.preprocessing.rejection import ProblemCheck, repair
from ssl_eeg.data.trials import Layout, Trials
from ssl_eeg.errors import InputError
from ssl_eeg.online.history import History
from ssl_eeg.online.messages import Chunk, Description
from ssl_eeg.settings.data import CleaningSettings, DataSettings

logger = logging.getLogger(__name__)

LATEST_MARKER = 30.0  # seconds after a trial's end, for which its samples are held
BREAK = 1.0  # seconds; after a longer jump of the stamps the filters start afresh
_LARGEST = 1e15  # in the stream's unit; more is no measurement


@dataclass(frozen=True)
class Trial:
    recording: Trials  # of this one trial
    taken: float  # when its last sample was, on `time.perf_counter`'s clock


class Cutter:
    """Filters one stream as it comes, and cuts a trial at any recent moment."""

    def __init__(self, stream: Description, data: DataSettings, cleaning: CleaningSettings) -> None:
        self._stream, self._data, self._reference = stream, data, cleaning.reference
        findings = Findings(stream.name)
        try:
            self._cap = cap = find_cap(
                stream.channels, data, findings, stream.kinds, stream.positions, stream.marked_bad
            )
            kept = slice(cap.n_kept)
            window = _window(stream, cap.n_kept, data)
            self._layout = Layout(cap.names[kept], cap.positions[kept], stream.rate, *window)
            # As in `predict`, epochs get no drift filter: they are too short for it to settle.
            steps = cleaning.model_copy(update={"drift": None}) if stream.epochs else cleaning
            self._filter = CausalFilter(steps, stream.rate)
            self._cleaner = TrialCleaner(cleaning, self._layout)
            rereference(np.zeros((len(cap.names), 1)), cap.names, cleaning.reference)
        except InputError as error:
            raise InputError(f"{stream.name}: {error}") from error
        tell([findings])
        self._check = ProblemCheck()
        seconds = LATEST_MARKER + self._layout.n_samples / stream.rate
        # Each kept channel twice: as it came, for the checks, and filtered.
        self._history = History(2 * cap.n_kept, stream.rate, seconds)
        self._factor: float | None = None
        self._repaired: set[str] = set()

    def blank(self) -> Trials:
        """A trial of zeros in the form that `cut` gives, by which to check it early."""
        layout = self._cleaner.layout
        signal = np.zeros((1, len(layout.channels), layout.n_samples), np.float32)
        return as_trials(signal, layout, self._stream.name)

    def feed(self, chunk: Chunk) -> None:
        scalp = chunk.samples[list(self._cap.rows)].astype(np.float64)
        scalp[~(np.abs(scalp) < _LARGEST)] = np.nan
        earlier = self._history.stamps[-1:]
        steps = np.diff(chunk.stamps, prepend=earlier if len(earlier) else chunk.stamps[0])
        breaks = np.flatnonzero(np.abs(steps) > BREAK + 1 / self._stream.rate).tolist()
        for start, stop in pairwise(sorted({0, *breaks, len(steps)})):
            if start in breaks:
                self._filter.reset()
                if steps[start] < 0:
                    self._history.clear()
            part, kept = scalp[:, start:stop], self._cap.n_kept
            filtered = rereference(self._filter(part), self._cap.names, self._reference)
            both = np.vstack([part[:kept], filtered[:kept]])
            self._history.append(both, chunk.stamps[start:stop], chunk.taken[start:stop])

    def cut(self, stamp: float) -> Trial | str | None:
        """The trial of the marker at `stamp`; or why it has none; or None until it has ended."""
        layout = self._layout
        found = self._history.find(stamp + layout.tmin, layout.n_samples)
        if not isinstance(found, slice):
            return found
        raw, filtered = np.split(self._history.values, 2)
        problems, dead = self._check(raw[None, :, found])
        if problems[0]:
            return str(problems[0])
        trials = filtered[None, :, found] * self._microvolts(raw[None, :, found])
        if dead.any():
            repair(trials, dead, layout.positions)
            self._tell_repaired([layout.channels[row] for row in np.flatnonzero(dead[0])])
        signal, problems = self._cleaner(trials, problems)
        if problems[0]:
            return str(problems[0])
        event = np.array([found.start - round(layout.tmin * layout.rate)])
        n_marked = max(round(fingerprints.SECONDS * layout.rate), 2)
        recording = replace(
            as_trials(signal, self._cleaner.layout, self._stream.name),
            fingerprints=fingerprints.fingerprints(cut(raw, event, n_marked)),
        )
        return Trial(recording, self._history.taken(found.stop - 1))

    def _microvolts(self, raw: np.ndarray) -> float:
        """The factor to µV, settled by the first sound trial."""
        if self._factor is None:
            findings, declared = Findings(self._stream.name), self._stream.unit
            self._factor = to_microvolts(typical_size(raw), declared, self._data.unit, findings)
            tell([findings])
        return self._factor

    def _tell_repaired(self, channels: list[str]) -> None:
        if new := [name for name in channels if name not in self._repaired]:
            logger.warning("Interpolating while flat, railed or missing: %s.", listed(new))
            self._repaired.update(new)


def _window(stream: Description, n_channels: int, data: DataSettings) -> tuple[float, int]:
    if stream.epochs is None:
        return window_at(stream.rate, n_channels, data)
    tmin, n_samples = stream.epochs
    samples = crop(tmin, stream.rate, n_samples, data)
    return round(tmin + samples.start / stream.rate, 9), samples.stop - samples.start
