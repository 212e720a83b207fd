"""The cleaning steps other than filters. Signals are in µV, as (..., channel, sample)."""

import warnings
from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import mne
import numpy as np

from ssl_eeg.data.findings import Findings
from ssl_eeg.data.montage.interpolation import on_grid
from ssl_eeg.data.montage.positions import standard_site
from ssl_eeg.data.preprocessing.filters import fir
from ssl_eeg.data.trials import UNLABELLED, Layout, Trials, by_person
from ssl_eeg.errors import InputError, unknown_name
from ssl_eeg.settings.data import CleaningSettings
from ssl_eeg.text import listed

_MAX_HISTORY, _MIN_HISTORY = 200, 10  # earlier trials that rejection compares with
_BANDS = ((0, 2), (20, 40))  # Hz: eye movements, and muscle
_ICA_SAMPLES, _ICA_COMPONENTS = 50_000, 30
_EYE_CORRELATION = 0.7


def rereference(
    signal: np.ndarray, names: Sequence[str], reference: Sequence[str] | None
) -> np.ndarray:
    """Subtract the mean of the reference channels, or of all channels for `average`."""
    if not reference:
        return signal
    if [name.lower() for name in reference] == ["average"]:
        if len(names) == 1:
            raise InputError("An average reference needs two channels. Drop cleaning.reference.")
        return signal - signal.mean(axis=-2, keepdims=True)
    rows = []
    for name in reference:
        site = name if name in names else standard_site(name)
        if site not in names:
            raise unknown_name("reference channel", name, names)
        rows.append(list(names).index(str(site)))
    return signal - signal[..., rows, :].mean(axis=-2, keepdims=True)


def remove_eyes(
    signal: np.ndarray,
    eog: np.ndarray,
    names: Sequence[str],
    rate: float,
    cleaning: CleaningSettings,
    findings: Findings,
) -> np.ndarray:
    """Remove the independent components that correlate with `eog` or the eye channels."""
    sites = {standard_site(name) or name for name in cleaning.eye_channels}
    frontal = signal[..., [row for row, name in enumerate(names) if name in sites], :]
    eyes = (
        _concatenated(fir(np.concatenate([frontal, eog], axis=-2), (1, 10), rate))
        if frontal.size + eog.size
        else eog
    )
    band = _concatenated(fir(signal, cleaning.ica_band, rate))
    size = np.abs(band).max(axis=0)
    clean = np.flatnonzero(size <= 30 * np.median(size))  # one spike would take a component
    clean = clean[:: len(clean) // _ICA_SAMPLES + 1]
    variances = np.linalg.eigvalsh(np.atleast_2d(np.cov(band[:, clean])))
    rank = int((variances > 1e-6 * variances[-1]).sum())
    if not eyes.size or rank < 4:
        findings.warnings.append(
            "ICA was skipped: it needs four independent channels, and an EOG channel or one of "
            f"cleaning.eye_channels ({listed(cleaning.eye_channels)})."
        )
        return signal
    info = mne.create_info(len(names), rate, "eeg")
    ica = mne.preprocessing.ICA(
        min(rank, _ICA_COMPONENTS),
        method="infomax",
        fit_params={"extended": True},
        max_iter=200,
        random_state=0,
        verbose="error",
    )
    sample = mne.io.RawArray(band[:, clean], info, verbose="error")
    sources = ica.fit(sample, verbose="error").get_sources(sample).get_data()
    with warnings.catch_warnings(action="ignore"):  # a flat eye channel correlates as NaN
        correlations = np.corrcoef(sources, eyes[:, clean])[: len(sources), len(sources) :]
    found = np.flatnonzero(np.nan_to_num(np.abs(correlations)).max(axis=1) > _EYE_CORRELATION)
    findings.remarks.append(f"ICA removed {len(found)} eye components.")
    whole = mne.io.RawArray(_concatenated(signal).astype(np.float64), info, verbose="error")
    cleaned = ica.apply(whole, exclude=list(found), verbose="error").get_data()
    if signal.ndim == 2:
        return cleaned
    return cleaned.reshape(len(names), len(signal), -1).swapaxes(0, 1)


def _concatenated(signal: np.ndarray) -> np.ndarray:
    return signal if signal.ndim == 2 else np.hstack(list(signal))


class TrialCleaner:
    """The steps that follow cutting, for a recording's trials in order, at once or singly."""

    def __init__(self, cleaning: CleaningSettings, layout: Layout) -> None:
        self._cleaning, self._source = cleaning, layout
        self._earlier: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=_MAX_HISTORY)
        self._standardiser = RunningStandardiser(cleaning.standardise or 0)
        self.layout = layout  # of what comes out
        if cleaning.resample and not np.isclose(cleaning.resample, layout.rate):
            rate = cleaning.resample
            first = int(np.ceil(layout.tmin * rate - 0.01))
            last = int(np.floor(layout.tmax * rate + 0.01))
            if last <= first:
                raise InputError(
                    f"At {rate:g} Hz a trial is under two samples. Raise cleaning.resample."
                )
            self.layout = replace(layout, rate=rate, tmin=first / rate, n_samples=last - first + 1)

    def __call__(self, trials: np.ndarray, problems: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Finite (trial, channel, sample) cleaned as float32, and `problems` with rejections."""
        cleaning, layout = self._cleaning, self.layout
        problems = problems.astype(object)
        if cleaning.standardise:
            trials = trials.copy()
        for index in np.flatnonzero(problems == ""):
            problems[index] = self._rejection(trials[index])
            if cleaning.standardise and not problems[index]:
                trials[index] = self._standardiser(trials[index])
        trials = on_grid(trials, self._source, layout.rate, layout.tmin, layout.n_samples)
        if cleaning.baseline:
            trials = trials - trials[..., self._baseline()].mean(axis=-1, keepdims=True)
        if cleaning.minmax:
            span = np.ptp(trials, axis=-1, keepdims=True)
            trials = (trials - trials.min(axis=-1, keepdims=True)) / np.where(span > 0, span, 1)
        return np.ascontiguousarray(trials, dtype=np.float32), problems.astype(str)

    def _baseline(self) -> np.ndarray:
        start, stop = self._cleaning.baseline or (None, None)
        times, slack = self.layout.times, 0.5 / self.layout.rate
        inside = (times > (-np.inf if start is None else start - slack)) & (
            times < (np.inf if stop is None else stop + slack)
        )
        if not inside.any():
            raise InputError(
                f"cleaning.baseline lies outside the trials, which run from {times[0]:.3g} to "
                f"{times[-1]:.3g} s. Move it, or --tmin."
            )
        return inside

    def _rejection(self, trial: np.ndarray) -> str:
        cleaning = self._cleaning
        if cleaning.reject_uv and np.ptp(trial, axis=-1).max() > cleaning.reject_uv:
            return f"over {cleaning.reject_uv:g} µV peak to peak"
        if cleaning.reject_trend_uv:
            rise = np.polyfit(np.linspace(0, 1, trial.shape[1]), trial.T, 1)[0]
            if np.abs(rise).max() > cleaning.reject_trend_uv:
                return f"a trend of over {cleaning.reject_trend_uv:g} µV"
        if not (cleaning.reject_sd or cleaning.reject_spectrum_db):
            return ""
        centred = trial - trial.mean(axis=-1, keepdims=True)
        power = np.abs(np.fft.rfft(centred)) ** 2
        hertz = np.fft.rfftfreq(trial.shape[1], 1 / self._source.rate)
        bands = np.array([power[:, (hertz > lo) & (hertz <= hi)].sum(axis=1) for lo, hi in _BANDS])
        earlier = list(self._earlier)
        self._earlier.append((centred.std(axis=-1), bands))
        if len(earlier) < _MIN_HISTORY:
            return ""
        median_sd, median_bands = (np.median(part, axis=0) for part in zip(*earlier, strict=True))
        if (limit := cleaning.reject_sd) and (
            np.abs(centred).max(axis=1) > limit * median_sd
        ).any():
            return f"over {limit:g} standard deviations"
        if (limit := cleaning.reject_spectrum_db) and (
            bands > 10 ** (limit / 10) * median_bands
        ).any():
            return f"a band over {limit:g} dB above its usual power"
        return ""


class RunningStandardiser:
    """Exponential running standardisation of each channel, carried on from call to call.

    braindecode's function gives the same values, but cannot continue where it left off.
    """

    def __init__(self, decay: float) -> None:
        self._decay = decay
        self._states: dict[str, np.ndarray] = {}

    def __call__(self, signal: np.ndarray) -> np.ndarray:
        """The next (channel, sample), z-scored by its running mean and standard deviation."""
        weight = self._running_sum("weight", np.ones((1, signal.shape[1])))
        centred = signal - self._running_sum("mean", signal) / weight
        deviation = np.sqrt(self._running_sum("variance", centred**2) / weight)
        return centred / np.maximum(deviation, 1e-4)

    def _running_sum(self, name: str, values: np.ndarray) -> np.ndarray:
        from scipy.signal import lfilter

        state = self._states.get(name, np.zeros((len(values), 1)))
        sums, self._states[name] = lfilter([1.0], [1.0, -self._decay], values, zi=state)
        return sums


def equalised(trial_sets: Sequence[Trials]) -> list[Trials]:
    """For each person, as many trials in each class as in the rarest: the nearest in time."""
    from scipy.optimize import linear_sum_assignment

    result = []
    for own in by_person(trial_sets).values():
        labels = np.concatenate([trials.labels for trials in own])
        problems = np.concatenate([trials.problems for trials in own]).astype(object)
        labelled = (problems == "") & (labels != UNLABELLED)
        classes = [np.flatnonzero(labelled & (labels == name)) for name in set(labels[labelled])]
        for rows in classes:
            rarest = min(classes, key=lambda rows: (len(rows), rows[0]))
            nearest = linear_sum_assignment(np.abs(rarest[:, None] - rows))[1]
            problems[np.delete(rows, nearest)] = "spare after equalising the classes"
        parts = np.split(problems.astype(str), np.cumsum([len(trials) for trials in own])[:-1])
        result += [replace(trials, problems=part) for trials, part in zip(own, parts, strict=True)]
    return result
