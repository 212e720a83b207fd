"""From the `X` of a scikit-learn estimator to trials, and back to its rows."""

from collections.abc import Sequence
from dataclasses import replace
from operator import length_hint
from typing import Any

import mne
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import (
    BaseEstimator,
)
from sklearn.utils import Tags

from ssl_eeg.data.io.participants import subject_column, subject_names
from ssl_eeg.data.io.readers.array_files import stacked
from ssl_eeg.data.io.readers.mne_formats import epoch_onsets
from ssl_eeg.data.loading import load
from ssl_eeg.data.trials import Trials
from ssl_eeg.errors import InputError
from ssl_eeg.settings.recipe import Recipe


class TrialEstimator(BaseEstimator):
    """An estimator whose `X` holds trials, not a table of features."""

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        return tags

    def _trials_to_fit(self, X: Any, recipe: Recipe, **columns: Any) -> list[Trials]:
        """`trials_by_subject`. For scikit-learn, a 3-D array's features are its second axis."""
        trial_sets = trials_by_subject(X, recipe, **columns)
        first = X if isinstance(X, mne.BaseEpochs) else next(iter(X))
        self.n_features_in_ = len(first.ch_names if isinstance(first, mne.BaseEpochs) else first)
        return trial_sets


def trials_by_subject(
    X: Any,
    recipe: Recipe,
    *,
    labels: Sequence[str] | None = None,
    subjects: ArrayLike | None = None,
) -> list[Trials]:
    """One `Trials` for each subject, whose `numbers` are rows of `X`.

    `X` is `mne.Epochs`, a list of them (as scikit-learn's splitters make), or a
    (trial, channel, sample) array that `recipe.data` describes.
    """
    rows_of_x = X.events if isinstance(X, mne.BaseEpochs) else X
    if isinstance(rows_of_x, list | tuple | np.ndarray) and not length_hint(rows_of_x, 1):
        raise InputError("X holds no trial. Give it one or more.")
    if isinstance(X, list | tuple) and isinstance(X[0], mne.BaseEpochs):
        X = _concatenate(X)
    if not isinstance(X, mne.BaseEpochs):
        if isinstance(X[0] if isinstance(X, list | tuple) and X else X, mne.io.BaseRaw):
            raise InputError(
                "X is a continuous recording, but an estimator takes a trial for each row. Cut it "
                "with mne.Epochs or mne.make_fixed_length_epochs, or give `ssl_eeg.embed` or "
                "`ssl_eeg.finetune` a window."
            )
        X = stacked(X)
        if X.ndim != 3 or not (recipe.data.channels and recipe.data.rate):
            raise InputError(
                "X must be mne.Epochs (in MOABB: return_epochs=True), or a (trial, channel, "
                "sample) array together with the estimator's channels, rate and tmin."
            )
    elif subjects is None and X.metadata is not None:
        column = subject_column(name for name in X.metadata if isinstance(name, str))
        subjects = X.metadata[column].to_numpy() if column else None
    n_trials = len(X.events) if isinstance(X, mne.BaseEpochs) else len(X)
    people = np.full(n_trials, "1") if subjects is None else subject_names(np.ravel(subjects))
    for name, given in (("y", labels), ("subjects", people)):
        if given is not None and len(given) != n_trials:
            raise InputError(f"X holds {n_trials} trials, but {name} has {len(given)} entries.")
    settings = recipe.data.model_copy(
        update=dict.fromkeys(("events", "window", "step", "unmarked", "target"))
    )
    trial_sets = []
    for person in dict.fromkeys(people.tolist()):
        rows = np.flatnonzero(people == person)
        subset, onsets = X[rows], None
        if isinstance(subset, mne.BaseEpochs):
            signal = subset.get_data(verbose=False)
            if len(signal) != len(rows):
                raise InputError(
                    "MNE dropped some of the epochs in X while loading them, so the rows would "
                    "not match. Call `drop_bad()` on the epochs, and take y from them afterwards."
                )
            onsets = epoch_onsets(subset)
            subset = mne.EpochsArray(signal, X.info, tmin=X.tmin, proj=False, verbose=False)
        (trials,) = load({person: subset}, settings, recipe.cleaning, purpose="predict")
        trials = replace(trials, numbers=rows, onsets=trials.onsets if onsets is None else onsets)
        if labels is not None:
            trials = replace(trials, labels=np.asarray(labels)[rows])
        trial_sets.append(trials)
    return trial_sets


def in_row_order(values: np.ndarray, trial_sets: Sequence[Trials]) -> np.ndarray:
    """(trial, ...) in the order of `trial_sets`, put in the order of the rows they came from."""
    return values[np.argsort(np.concatenate([trials.numbers for trials in trial_sets]))]


def _concatenate(parts: Sequence[mne.BaseEpochs]) -> mne.BaseEpochs:
    """Far quicker than `mne.concatenate_epochs` on thousands of single trials."""
    first = parts[0]
    if any(p.ch_names != first.ch_names or not np.array_equal(p.times, first.times) for p in parts):
        raise InputError(
            "The epochs in X differ in channels, times or length. Use `ssl_eeg.finetune`."
        )
    signal = np.concatenate([part.get_data(verbose=False) for part in parts])
    metadata = None
    if all(part.metadata is not None for part in parts):
        metadata = pd.concat([part.metadata for part in parts], ignore_index=True)
    joined = mne.EpochsArray(
        signal, first.info, tmin=first.tmin, metadata=metadata, proj=False, verbose=False
    )
    # Set afterwards, since MNE refuses the repeated onsets that several people have.
    joined.events[:, 0] = np.concatenate([part.events[:, 0] for part in parts])
    joined._raw_sfreq = first._raw_sfreq
    return joined
