"""scikit-learn's `X` as recordings, and results back in the order of its rows."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import mne
import numpy as np
from numpy.typing import ArrayLike

from ssl_eeg.data.loading import load
from ssl_eeg.data.trials import Trials
from ssl_eeg.errors import InputError
from ssl_eeg.settings.recipe import Recipe


def as_recordings(
    trials: Any,
    recipe: Recipe,
    *,
    labels: Sequence[str] | None = None,
    subjects: ArrayLike | None = None,
) -> list[Trials]:
    """One recording for each subject, whose `numbers` are rows of `trials`.

    `trials` are `mne.Epochs`, a list of them (as scikit-learn's splitters make), or a
    (trial, channel, sample) array that `recipe.data` describes. Subjects come from `subjects`,
    else from a `subject` column of the epochs' metadata; else all are one person's.
    """
    if isinstance(trials, list | tuple) and trials and isinstance(trials[0], mne.BaseEpochs):
        trials = _joined(trials)
    if not isinstance(trials, mne.BaseEpochs):
        trials = np.asarray(trials)
        if trials.ndim != 3 or not (recipe.data.channels and recipe.data.rate):
            raise InputError(
                "X must be mne.Epochs (in MOABB: return_epochs=True), or a (trial, channel, "
                "sample) array together with the estimator's channels, rate and tmin."
            )
    elif subjects is None and trials.metadata is not None and "subject" in trials.metadata:
        subjects = trials.metadata["subject"].to_numpy()
    people = np.full(len(trials), "1") if subjects is None else np.asarray(subjects).astype(str)
    for name, given in (("y", labels), ("subjects", people)):
        if given is not None and len(given) != len(trials):
            raise InputError(f"X holds {len(trials)} trials, but {name} has {len(given)} entries.")
    reading = recipe.data.model_copy(update={"events": None})
    recordings = []
    for person in dict.fromkeys(people.tolist()):
        rows = np.flatnonzero(people == person)
        own = trials[rows]
        if isinstance(own, mne.BaseEpochs):
            own = mne.EpochsArray(
                own.get_data(), own.info, tmin=own.tmin, proj=False, verbose=False
            )
        (recording,) = load({person: own}, reading, recipe.cleaning, purpose="predict")
        recording = replace(recording, numbers=rows)
        if labels is not None:
            recording = replace(recording, labels=np.asarray(labels)[rows])
        recordings.append(recording)
    return recordings


def in_row_order(values: np.ndarray, recordings: Sequence[Trials]) -> np.ndarray:
    """(trial, ...) in the order of `recordings`, put in the order of the rows they came from."""
    return values[np.argsort(np.concatenate([each.numbers for each in recordings]))]


def _joined(parts: Sequence[mne.BaseEpochs]) -> mne.BaseEpochs:
    """Far quicker than `mne.concatenate_epochs` on thousands of single trials."""
    first = parts[0]
    if any(p.ch_names != first.ch_names or not np.array_equal(p.times, first.times) for p in parts):
        raise InputError("The epochs in X differ in channels or times. Use `ssl_eeg.finetune`.")
    metadata = None
    if all(part.metadata is not None for part in parts):
        import pandas as pd

        metadata = pd.concat([part.metadata for part in parts], ignore_index=True)
    signal = np.concatenate([part.get_data(verbose=False) for part in parts])
    return mne.EpochsArray(
        signal, first.info, tmin=first.tmin, metadata=metadata, proj=False, verbose=False
    )
