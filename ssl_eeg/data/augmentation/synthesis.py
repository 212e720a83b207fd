"""What the augmentations share: one artificial trial is generated for each real one.

It keeps the person, class, metadata and fingerprint of the trial that it stands for, so that a
split by person or a check for leaks treats the two alike.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace

import numpy as np

from ssl_eeg.data.trials import UNLABELLED, Trials


def labelled_trials(trial_sets: Sequence[Trials]) -> list[Trials]:
    """The trials that are usable and labelled."""
    kept = (trials.take(trials.usable & (trials.labels != UNLABELLED)) for trials in trial_sets)
    return [trials for trials in kept if len(trials)]


def map_classes(
    trial_sets: list[Trials],
    group: Callable[[Trials], Hashable],
    make: Callable[[np.ndarray], np.ndarray],
) -> list[Trials]:
    """Replace each class's (trial, channel, sample) by `make` of it, for each group and layout."""
    members: dict[Hashable, list[int]] = {}
    for index, trials in enumerate(trial_sets):
        members.setdefault((group(trials), trials.layout), []).append(index)
    synthetic = list(trial_sets)
    for indices in members.values():
        signal = np.concatenate([trial_sets[i].signal for i in indices])
        labels = np.concatenate([trial_sets[i].labels for i in indices])
        for name in np.unique(labels):
            signal[labels == name] = make(signal[labels == name])
        ends = np.cumsum([len(trial_sets[i]) for i in indices])
        for index, part in zip(indices, np.split(signal, ends[:-1]), strict=True):
            synthetic[index] = replace(trial_sets[index], signal=part)
    return synthetic
