"""What the augmentations share: one artificial trial is made for each real one.

It keeps the person, class, metadata and fingerprint of the trial that it stands for, so that a
split by person or a check for leaks treats the two alike.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace

import numpy as np

from ssl_eeg.data.trials import UNLABELLED, Trials


def originals(recordings: Sequence[Trials]) -> list[Trials]:
    """The trials worth imitating: those that are usable and labelled."""
    kept = (each.take(each.usable & (each.labels != UNLABELLED)) for each in recordings)
    return [each for each in kept if len(each)]


def map_classes(
    recordings: list[Trials],
    group: Callable[[Trials], Hashable],
    make: Callable[[np.ndarray], np.ndarray],
) -> list[Trials]:
    """Replace each class's (trial, channel, sample) by `make` of it, for each group and layout."""
    members: dict[Hashable, list[int]] = {}
    for index, recording in enumerate(recordings):
        members.setdefault((group(recording), recording.layout), []).append(index)
    made = list(recordings)
    for indices in members.values():
        signal = np.concatenate([recordings[i].signal for i in indices])
        labels = np.concatenate([recordings[i].labels for i in indices])
        for name in np.unique(labels):
            signal[labels == name] = make(signal[labels == name])
        ends = np.cumsum([len(recordings[i]) for i in indices])
        for index, part in zip(indices, np.split(signal, ends[:-1]), strict=True):
            made[index] = replace(recordings[index], signal=part)
    return made
