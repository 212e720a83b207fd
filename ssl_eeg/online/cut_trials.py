"""Trials that a caller has already cut, as epochs or arrays, scored and labelled in order."""

import logging
from dataclasses import replace
from typing import Any

import mne
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ssl_eeg.data.io.contents import Contents
from ssl_eeg.data.io.delimited import column_named, target_texts
from ssl_eeg.data.io.markers import class_of
from ssl_eeg.data.io.readers.array_files import stacked
from ssl_eeg.data.io.readers.mne_formats import MIN_EVENT_INTERVAL, from_mne
from ssl_eeg.data.sequences import window_step
from ssl_eeg.data.targets import OWN_CLASSES
from ssl_eeg.errors import InputError, unknown_name
from ssl_eeg.online.arrays import describe_rows, names_rows, scalp_only
from ssl_eeg.online.epoching import TrialPreprocessor
from ssl_eeg.online.messages import Description
from ssl_eeg.online.model import MAX_TRIALS, OnlineModel, ScoredTrial
from ssl_eeg.text import listed

logger = logging.getLogger(__name__)


class CutTrials:
    """Epochs lie where their events say. An array's trials follow each other, a step apart."""

    def __init__(self, model: OnlineModel, *, has_tmin: bool) -> None:
        """`has_tmin` is whether the user gave the time of an array's first sample."""
        self._model, self._has_tmin = model, has_tmin
        self._source: tuple[Any, ...] | None = None
        self._latest_epochs: Contents | None = None
        self._recent: dict[int, ScoredTrial | str] = {}  # by fingerprint, oldest first
        self._onset = np.nan  # of the latest trial, in seconds

    def score(self, X: Any) -> list[ScoredTrial | str]:
        """Each trial's result, or the reason why it has none."""
        contents, onsets = self._read(X)
        preprocessor = self._preprocessor(contents)
        return [
            self._score(preprocessor, preprocessor.scalp(row), onset)
            for row, onset in zip(contents.signal, onsets, strict=True)
        ]

    def learn(self, X: Any, y: ArrayLike | None) -> None:
        contents, onsets = self._read(X)
        labels = self._labels(contents, y)
        preprocessor, problems = self._preprocessor(contents), []
        for row, onset, label in zip(contents.signal, onsets, labels, strict=True):
            scalp = preprocessor.scalp(row)
            fingerprint = int(preprocessor.epoch_fingerprint(scalp)[0])
            result = self._recent.get(fingerprint) or self._score(preprocessor, scalp, onset)
            if isinstance(result, str):
                problems.append(result)
            else:
                self._model.add_label(result, label)
        if problems:
            reasons = listed(sorted(set(problems)))
            logger.warning("Left out %d of %d trials: %s.", len(problems), len(labels), reasons)
        self._model.refit()

    def _score(
        self, preprocessor: TrialPreprocessor, scalp: np.ndarray, onset: float | None
    ) -> ScoredTrial | str:
        """With no `onset`, the trial follows the latest."""
        if onset is None:
            step = window_step(self._model.recipe.data, self._model.head.layout)
            onset = float(np.nan_to_num(self._onset + step))
        self._onset = onset
        fingerprint = preprocessor.epoch_fingerprint(scalp)
        trial = preprocessor.from_epoch(scalp, fingerprint)
        result = trial if isinstance(trial, str) else self._model.score(trial, onset)
        self._recent[int(fingerprint[0])] = result
        if len(self._recent) > MAX_TRIALS:
            del self._recent[next(iter(self._recent))]
        return result

    def _read(self, X: Any) -> tuple[Contents, list[Any]]:
        """The trials, and each one's onset: in seconds, NaN if unknown, or None in an array."""
        if not isinstance(X, mne.BaseEpochs):
            contents = self._from_array(X)
            return contents, [None] * len(contents.signal)
        contents = from_mne(X, self._model.recipe.data)
        if len(set(contents.metadata.get("subject", ()))) > 1:
            raise InputError("The epochs are of several subjects. Use one Predictor for each.")
        self._latest_epochs = replace(contents, signal=contents.signal[:1], markers=())
        if contents.onsets is None:  # a lone epoch at sample 0 may be the first of a recording
            return contents, [0.0 if len(contents.signal) == 1 else np.nan] * len(contents.signal)
        if len(contents.signal) == 1 and contents.onsets[0] - self._onset < MIN_EVENT_INTERVAL:
            self._model.note_gap()  # such events only number the epochs, as an array's do
        return contents, list(contents.onsets)

    def _from_array(self, X: Any) -> Contents:
        signal = stacked(X if isinstance(X, np.ndarray | list | tuple) else ())
        if signal.ndim not in (2, 3) or signal.dtype.kind not in "iuf" or not signal.size:
            raise InputError(
                "Trials must be mne.Epochs, or numbers as (trial, channel, sample) or (channel, "
                f"sample). This is a {type(X).__name__} of shape {signal.shape}."
            )
        signal = signal if signal.ndim == 3 else signal[None]
        data, layout, epochs = self._model.recipe.data, self._model.head.layout, self._latest_epochs
        is_described = names_rows(data) and data.rate
        if epochs and epochs.signal.shape[1:] == signal.shape[1:] and not is_described:
            return replace(epochs, signal=signal)
        if not data.rate and signal.shape[2] != layout.n_samples:
            raise InputError(
                f"The array has {signal.shape[2]} samples, but the model's trials have "
                f"{layout.n_samples} at {layout.rate:g} Hz. Give Predictor `rate` and `tmin`."
            )
        # The stored window is that of the model's recordings, whose rate need not be the model's.
        tmin = data.tmin if data.rate or self._has_tmin else None
        contents = describe_rows(signal, self._model, warn=self._source is None)
        return replace(contents, tmin=layout.tmin if tmin is None else tmin)

    def _preprocessor(self, contents: Contents) -> TrialPreprocessor:
        """The same one for as long as the trials are described alike, since it has state."""
        description = Description.of(contents, "The trials")
        source = tuple(
            value.tobytes() if isinstance(value, np.ndarray) else value
            for value in vars(description).values()
        )
        if source != self._source:
            recipe = self._model.recipe
            data = scalp_only(recipe.data, description)
            preprocessor = TrialPreprocessor(description, data, recipe.cleaning)
            self._model.warm_up(preprocessor.blank())
            self._source, self._current = source, preprocessor
        return self._current

    def _labels(self, contents: Contents, y: ArrayLike | None) -> list[str]:
        if y is not None:
            labels = np.ravel(y).astype(str).tolist()
        elif (target := self._model.recipe.data.target) not in (None, OWN_CLASSES):
            columns = list(contents.metadata)
            if (column := column_named(columns, str(target))) is None or not contents.markers:
                raise InputError(
                    f"X has no metadata {target!r}. Give partial_fit the classes as `y`."
                )
            labels = target_texts(contents.metadata[columns[column]]).tolist()
        elif contents.markers:
            markers, events = [m.name for m in contents.markers], self._model.recipe.data.events
            labels = [(events and class_of(name, events)) or name for name in markers]
        else:
            raise InputError("An array holds no labels. Give partial_fit the class names as `y`.")
        if len(labels) != len(contents.signal):
            raise InputError(f"X holds {len(contents.signal)} trials, but y has {len(labels)}.")
        if self._model.head.target:
            if not np.isfinite(pd.to_numeric(labels, errors="coerce")).all():
                raise InputError("A regression model needs a finite number for each trial, as `y`.")
        elif unknown := sorted(set(labels) - set(self._model.head.classes)):
            raise unknown_name("class", unknown[0], self._model.head.classes)
        return labels
