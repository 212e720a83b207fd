"""The recipe's filters. The causal ones give the same output chunk by chunk as all at once."""

import mne
import numpy as np

from ssl_eeg.errors import InputError
from ssl_eeg.settings.data import Band, CleaningSettings

_DRIFT_ORDER, _NOTCH_QUALITY = 2, 30
_MAX_STEP = 50  # times the 90th percentile of the steps between samples in the second before


class CausalFilter:
    """The drift, notch and causal band-pass filters, for one continuous recording or stream.

    Missing samples and electrode pops are bridged first, or they would ring through later trials.
    """

    def __init__(self, cleaning: CleaningSettings, rate: float) -> None:
        self._sections = causal_sections(cleaning, rate, drift=True)
        self._block = max(round(rate), 2)
        self._removes_offset = cleaning.drift is not None
        self.reset()

    def reset(self) -> None:
        """Start afresh, as after a break."""
        self._state: np.ndarray | None = None

    def __call__(self, chunk: np.ndarray) -> np.ndarray:
        """The next (channel, sample), filtered, as float64."""
        from scipy.signal import sosfilt, sosfilt_zi

        if not chunk.shape[1]:
            return chunk.astype(np.float64)
        if self._state is None:
            self._last = np.full((len(chunk), 1), np.nan)
            self._level = np.zeros((len(chunk), 1))
            self._limit = np.full((len(chunk), 1), np.inf)
            self._steps = np.empty((len(chunk), 0))
        filled = hold_gaps(np.hstack([self._last, chunk]))
        self._last = filled[:, -1:].copy()
        bridged = (
            self._without_jumps(filled) if self._removes_offset else np.nan_to_num(filled[:, 1:])
        )
        if self._state is None:
            steady_state = sosfilt_zi(self._sections) if len(self._sections) else np.empty((0, 2))
            self._state = steady_state[:, None, :] * bridged[None, :, :1]
        if len(self._sections):
            bridged, self._state = sosfilt(self._sections, bridged, zi=self._state)
        return bridged

    def _without_jumps(self, filled: np.ndarray) -> np.ndarray:
        """The cumulative sum of the steps between samples, without the implausibly large ones."""
        steps, start = np.nan_to_num(np.diff(filled)), 0
        while start < steps.shape[1]:
            part = steps[:, start : start + self._block - self._steps.shape[1]]
            start += part.shape[1]
            sizes = np.abs(part)
            part[sizes > self._limit] = 0
            self._steps = np.hstack([self._steps, sizes])
            if self._steps.shape[1] == self._block:
                rank = int(0.9 * self._block)
                large = np.partition(self._steps, rank, axis=1)[:, rank, None]
                large = np.maximum(large, np.median(large))
                self._limit = np.where(large > 0, _MAX_STEP * large, np.inf)
                self._steps = self._steps[:, :0]
        steps[:, :1] += self._level
        bridged = np.cumsum(steps, axis=1, out=steps)
        self._level = bridged[:, -1:].copy()
        return bridged


def hold_gaps(signal: np.ndarray) -> np.ndarray:
    """Each value that is not finite replaced by the last that was, or by NaN if none was."""
    finite = np.isfinite(signal)
    if finite[..., 1:].all():
        return signal
    latest = np.maximum.accumulate(np.where(finite, np.arange(signal.shape[-1]), 0), axis=-1)
    return np.take_along_axis(np.where(finite, signal, np.nan), latest, axis=-1)


def is_causal(cleaning: CleaningSettings) -> bool:
    """Whether `CausalFilter` is all the filtering that these settings ask for."""
    two_way = cleaning.filter == "fir" or cleaning.zero_phase
    return not cleaning.ica and not (cleaning.bandpass and two_way)


def causal_sections(cleaning: CleaningSettings, rate: float, *, drift: bool) -> np.ndarray:
    """(section, 6): the second-order sections of every causal filter in the settings."""
    from scipy.signal import iirnotch

    sections = [np.empty((0, 6))]
    if drift and cleaning.drift:
        sections.append(_butterworth((cleaning.drift, None), _DRIFT_ORDER, rate))
    for hertz in cleaning.notch:
        if hertz < rate / 2:  # above that, the recording cannot hold it
            sections.append(np.concatenate(iirnotch(hertz, _NOTCH_QUALITY, rate))[None])
    if cleaning.bandpass and cleaning.filter == "butterworth" and not cleaning.zero_phase:
        sections.append(_butterworth(cleaning.bandpass, cleaning.order, rate))
    return np.concatenate(sections)


def filter_trials(trials: np.ndarray, cleaning: CleaningSettings, rate: float) -> np.ndarray:
    """The causal filters on (trial, channel, sample), each starting in its steady state."""
    if not (cleaning.notch or cleaning.bandpass):
        return trials
    from scipy.signal import sosfilt, sosfilt_zi

    sections = causal_sections(cleaning, rate, drift=False)
    if not len(sections):
        return trials
    state = sosfilt_zi(sections)[:, None, None, :] * trials[None, ..., :1]
    return sosfilt(sections, trials, zi=state)[0]


def filter_both_ways(signal: np.ndarray, cleaning: CleaningSettings, rate: float) -> np.ndarray:
    """The band-pass along the last axis, if it is a zero-phase one."""
    if not cleaning.bandpass:
        return signal
    if cleaning.filter == "fir":
        return fir(signal, cleaning.bandpass, rate)
    if cleaning.zero_phase and len(
        sections := _butterworth(cleaning.bandpass, cleaning.order, rate)
    ):
        from scipy.signal import sosfiltfilt

        return sosfiltfilt(sections, signal, padlen=min(signal.shape[-1] - 1, round(3 * rate)))
    return signal


def fir(signal: np.ndarray, band: Band, rate: float) -> np.ndarray:
    """MNE's default zero-phase FIR filter, along the last axis."""
    low, high = _edges(band, rate)
    return mne.filter.filter_data(signal.astype(np.float64), rate, low, high, verbose="error")


def _butterworth(band: Band, order: int, rate: float) -> np.ndarray:
    from scipy.signal import butter

    low, high = _edges(band, rate)
    if low and high:
        return butter(order, (low, high), "bandpass", fs=rate, output="sos")
    if low or high:
        return butter(order, low or high, "highpass" if low else "lowpass", fs=rate, output="sos")
    return np.empty((0, 6))


def _edges(band: Band, rate: float) -> Band:
    """The band without an upper edge that the rate already imposes."""
    low, high = band
    if low and low >= rate / 2:
        raise InputError(
            f"At {rate:g} Hz it holds nothing above {low:g} Hz. Lower the filter's edge."
        )
    return low, high if high and high < rate / 2 else None
