"""A recording's scalp channels in µV, taken a piece at a time, so that no whole copy is made."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ssl_eeg.data import fingerprints
from ssl_eeg.data.findings import Findings
from ssl_eeg.data.io.contents import Contents
from ssl_eeg.data.io.markers import bad_spans
from ssl_eeg.data.io.units import JUDGED_SECONDS, spread, to_microvolts, typical_size
from ssl_eeg.data.montage.channels import Cap
from ssl_eeg.data.preprocessing.cleaning import remove_eyes, rereference
from ssl_eeg.data.preprocessing.epoching import Cuts, cut, cut_as_they_come
from ssl_eeg.data.preprocessing.filters import (
    CausalFilter,
    filter_both_ways,
    filter_trials,
    hold_gaps,
    is_causal,
)
from ssl_eeg.settings.data import CleaningSettings, DataSettings

_LARGEST = 1e15  # µV; squares of it still fit in single precision
_PIECE = 2**15  # samples of a continuous recording that are filtered at once
_BATCH = 2**18  # values of trials that are handled at once


class Scalp:
    """Settles the recording's unit, and notes it in `findings`."""

    def __init__(
        self, contents: Contents, cap: Cap, data: DataSettings, findings: Findings
    ) -> None:
        self._contents, self._cap, self._data, self._findings = contents, cap, data, findings
        signal, rate = contents.signal, contents.rate
        self._n_hashed = min(max(round(fingerprints.SECONDS * rate), 2), signal.shape[-1])
        if not contents.is_cut:
            stretches = sliding_window_view(signal, self._n_hashed, axis=1)[:, :: self._n_hashed]
            signal = stretches.swapaxes(0, 1)
        signal = signal[..., : max(round(JUDGED_SECONDS * rate), 2)]
        unit = data.unit or contents.unit
        sample = signal[spread(len(signal))][:, cap.rows].astype(np.float64)
        size = typical_size(sample, rate, unit) or typical_size(signal[:, cap.rows], rate, unit)
        self._factor = to_microvolts(size, contents.unit, data.unit, findings)
        if size and not data.unit:
            findings.scale = (size, contents.unit, self._factor)
        self.size = size * self._factor  # µV
        self.sample = self._microvolts(sample)  # (trial, channel, sample), from all over it

    def fingerprints(self, cuts: Cuts) -> np.ndarray:
        """(trial,) uint64."""
        starts = cuts.onsets
        if self._contents.is_cut:
            last = self._contents.signal.shape[-1] - self._n_hashed
            event = round(-self._contents.tmin * self._contents.rate)
            at_event = np.full(len(starts), event * (0 <= event <= last))
            starts = starts.clip(0, last) if self._data.window else at_event
        batches = self._stored(cuts, starts, self._n_hashed)
        return np.concatenate([fingerprints.fingerprints(batch) for batch in batches])

    def raw_trials(self, cuts: Cuts) -> Iterator[np.ndarray]:
        """Each trial's unfiltered (kept channel, sample), with NaN for impossible values."""
        for batch in self._stored(cuts, cuts.onsets + cuts.first, cuts.n_samples):
            yield from self._microvolts(batch[:, : self._cap.n_kept])

    def filtered_trials(self, cuts: Cuts, cleaning: CleaningSettings) -> np.ndarray:
        """Finite (trial, kept channel, sample), after the steps that come before cutting."""
        stored, kept, starts = self._contents.signal, self._cap.n_kept, cuts.onsets + cuts.first
        rows = list(self._cap.rows if cleaning.ica or cleaning.reference else self._cap.rows[:kept])
        is_large = stored.dtype == np.float32 and stored.size > _BATCH
        trials = np.empty((len(starts), kept, cuts.n_samples), "f4" if is_large else "f8")
        if self._contents.is_cut:
            step = len(stored) if cleaning.ica else _BATCH // stored[0].size + 1
            for first in range(0, len(stored), step):
                epochs = np.nan_to_num(
                    hold_gaps(self._microvolts(stored[first : first + step, rows]))
                )
                epochs = self._finish(
                    filter_trials(epochs, cleaning, self._contents.rate), cleaning
                )
                own = (first <= cuts.markers) & (cuts.markers < first + step)
                trials[own] = _from_epochs(
                    epochs, cuts.markers[own] - first, starts[own], cuts.n_samples
                )
            return trials
        pieces = self._causally_filtered(rows, cleaning)
        if not is_causal(cleaning):
            pieces = iter([np.hstack(list(pieces))])
        finished = (self._finish(piece, cleaning) for piece in pieces)
        cut_as_they_come(finished, trials, starts, stored.shape[1])
        return trials

    def _stored(self, cuts: Cuts, starts: np.ndarray, n_samples: int) -> Iterator[np.ndarray]:
        """Batches of (trial, scalp channel, sample), in the file's own numbers."""
        signal = self._contents.signal
        step = _BATCH // (signal.shape[-2] * n_samples) + 1
        for first in range(0, len(starts), step):
            part = slice(first, first + step)
            if self._contents.is_cut:
                batch = _from_epochs(signal, cuts.markers[part], starts[part], n_samples)
            else:
                batch = cut(signal, starts[part], n_samples)
            yield np.ascontiguousarray(batch[:, self._cap.rows])

    def _microvolts(self, stored: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            scaled = np.multiply(stored, self._factor, dtype=np.float64)
        scaled[~(np.abs(scaled) < _LARGEST)] = np.nan
        return scaled

    def _causally_filtered(
        self, rows: list[int], cleaning: CleaningSettings
    ) -> Iterator[np.ndarray]:
        """Consecutive (channel, sample) pieces. The filters start afresh after each break."""
        signal, spans = self._contents.signal, bad_spans(self._contents.markers, self._data.events)
        breaks = {
            since for since, until, _ in spans if until < since and 0 < since < signal.shape[1]
        }
        for start, stop in pairwise([0, *sorted(breaks), signal.shape[1]]):
            causal = CausalFilter(cleaning, self._contents.rate)
            for first in range(start, stop, _PIECE):
                yield causal(self._microvolts(signal[rows, first : min(first + _PIECE, stop)]))

    def _finish(self, signal: np.ndarray, cleaning: CleaningSettings) -> np.ndarray:
        """The kept channels after ICA, zero-phase filters and the new reference."""
        cap, rate = self._cap, self._contents.rate
        if cleaning.ica:
            eog = self._contents.signal[..., cap.eye_rows, :].astype(np.float64)
            eog = np.nan_to_num(hold_gaps(eog))
            signal = remove_eyes(signal, eog, cap.names, rate, cleaning, self._findings)
        signal = rereference(
            filter_both_ways(signal, cleaning, rate), cap.names, cleaning.reference
        )
        return signal[..., : cap.n_kept, :]


def _from_epochs(
    signal: np.ndarray, epochs: np.ndarray, starts: np.ndarray, n_samples: int
) -> np.ndarray:
    """(trial, channel, sample): from each of these epochs, the samples from its start on."""
    return sliding_window_view(signal, n_samples, axis=-1)[epochs, :, starts]
