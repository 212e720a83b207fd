"""The base of methods that want one array of trials on one cap, rate and window."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, ClassVar

import numpy as np
from pydantic import AfterValidator, Field, PositiveFloat

from ssl_eeg.data.montage.interpolation import common_layout, to_layout
from ssl_eeg.data.preprocessing.alignment import align, align_causally
from ssl_eeg.data.preprocessing.cleaning import RunningStandardiser
from ssl_eeg.data.preprocessing.filters import filter_both_ways
from ssl_eeg.data.trials import Layout, Trials, by_person
from ssl_eeg.errors import InputError
from ssl_eeg.methods.base import Method
from ssl_eeg.methods.layouts import narrow
from ssl_eeg.settings.data import CleaningSettings
from ssl_eeg.settings.section import Section


def _ascending(edges: tuple[float, float]) -> tuple[float, float]:
    if edges[0] >= edges[1]:
        raise ValueError("must give the lower edge first")
    return edges


PassBand = Annotated[tuple[PositiveFloat, PositiveFloat], AfterValidator(_ascending)]  # Hz


def band_pass(signal: np.ndarray, band: PassBand, rate: float) -> np.ndarray:
    """A Butterworth filter of order 5, run both ways within each trial."""
    settings = CleaningSettings(bandpass=band, order=5, zero_phase=True)
    return filter_both_ways(signal, settings, rate).astype(np.float32)


class ArrayOptions(Section):
    align: bool = True  # whiten each person's channels; this also centres
    centre: bool = True  # remove each trial's mean from each channel
    channels: tuple[str, ...] | None = None  # keep those of these that the cap has
    rate: PositiveFloat | None = None
    tmin: float | None = None
    tmax: float | None = None
    # For this method alone, where `cleaning` would change what every method sees.
    band: PassBand | None = None
    standardise: float | None = Field(None, gt=0, lt=1)  # running; the decay for each sample
    metadata: tuple[str, ...] = ()  # columns of trial metadata that the method may see


@dataclass(frozen=True)
class TrialArray:
    """The trials of some recordings, joined in the order given."""

    signal: np.ndarray  # (trial, channel, sample) float32
    layout: Layout
    people: np.ndarray  # (trial,) int: the same number for the same person
    sessions: np.ndarray  # (trial,) str
    numbers: np.ndarray  # (trial,) int: the place among its file's trials
    metadata: Mapping[str, np.ndarray]  # name: (trial,); only the columns in the options

    def __len__(self) -> int:
        return len(self.signal)


class ArrayMethod(Method):
    """Subclasses give `learn_trials` and `predict_trials`, and may extend `Options`."""

    Options: ClassVar[type[Section]] = ArrayOptions
    layout: Layout

    @abstractmethod
    def learn_trials(self, trials: TrialArray, targets: np.ndarray) -> None:
        """Fit afresh. `targets` is (trial,) int, a place in `classes`."""

    @abstractmethod
    def predict_trials(self, trials: TrialArray) -> np.ndarray:
        """(trial, class) probabilities."""

    def learn(self, recordings: Sequence[Trials]) -> None:
        options = self.options
        self.layout = narrow(
            common_layout(recordings), options.channels, options.rate, options.tmin, options.tmax
        )
        self.learn_trials(self.training_trials(recordings), self.targets(recordings))

    def predict(self, recordings: Sequence[Trials]) -> np.ndarray:
        return self.predict_trials(self.scored_trials(recordings))

    def scored_trials(self, recordings: Sequence[Trials]) -> TrialArray:
        """One person's recordings on `layout`, each trial aligned on those up to it."""
        trials = self._join(recordings)
        if self.options.align:
            # TrialArray that this person gave for training came first, so they start the estimate.
            earlier = by_person(self.training).get(recordings[0].person)
            history = self._join(earlier).signal if earlier else None
            trials = replace(trials, signal=align_causally(trials.signal, history))
        return trials

    def training_trials(self, recordings: Sequence[Trials]) -> TrialArray:
        """The recordings on `layout`, each person aligned on all of their trials."""
        trials = self._join(recordings)
        if self.options.align:
            for person in np.unique(trials.people):
                own = trials.people == person
                trials.signal[own] = align(trials.signal[own])
        return trials

    def _join(self, recordings: Sequence[Trials]) -> TrialArray:
        signal = np.concatenate([to_layout(each, self.layout).signal for each in recordings])
        people, lengths = list(by_person(recordings)), [len(each) for each in recordings]
        owners = np.repeat([people.index(each.person) for each in recordings], lengths)
        if self.options.band:
            signal = band_pass(signal, self.options.band, self.layout.rate)
        if self.options.standardise:
            running = [RunningStandardiser(self.options.standardise) for _ in people]
            for index, owner in enumerate(owners):
                signal[index] = running[owner](signal[index])
        if self.options.centre:
            signal -= signal.mean(axis=-1, keepdims=True)
        return TrialArray(
            signal=signal,
            layout=self.layout,
            people=owners,
            sessions=np.repeat([each.session for each in recordings], lengths),
            numbers=np.concatenate([each.numbers for each in recordings]),
            metadata={name: _column(recordings, name) for name in self.options.metadata},
        )


def _column(recordings: Sequence[Trials], name: str) -> np.ndarray:
    for recording in recordings:
        if name not in recording.metadata:
            known = ", ".join(recording.metadata) or "none"
            raise InputError(f"{recording.file} has no metadata column {name!r}. It has: {known}.")
    return np.concatenate([recording.metadata[name] for recording in recordings])
