"""Labelled trials as aligned arrays."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ssl_eeg.checkpoints.manifest import Head
from ssl_eeg.data.preprocessing.alignment import RunningAlignment
from ssl_eeg.data.trials import Trials, by_person
from ssl_eeg.models.encoder import Encoder
from ssl_eeg.models.inputs import for_training, usable_signal

MAX_STORED_TRIALS = 20  # the weight of a stored alignment: a new day's cap soon outweighs it


@dataclass(frozen=True)
class TrainingSet:
    signal: np.ndarray  # (trial, channel, sample) float32, as the encoder takes it
    targets: np.ndarray  # (trial,) int: an index into the classes
    subjects: np.ndarray  # (trial,) int
    n_classes: int

    def __len__(self) -> int:
        return len(self.targets)

    @property
    def counts(self) -> np.ndarray:
        """(class,) int."""
        return np.bincount(self.targets, minlength=self.n_classes)

    @property
    def sample_weights(self) -> np.ndarray:
        """(trial,) with a mean of one, under which the classes count equally."""
        return len(self) / (self.n_classes * self.counts[self.targets])

    @property
    def one_hot(self) -> np.ndarray:
        """(trial, class)."""
        return np.eye(self.n_classes)[self.targets]

    def take(self, indices: np.ndarray) -> "TrainingSet":
        return TrainingSet(
            self.signal[indices], self.targets[indices], self.subjects[indices], self.n_classes
        )


def training_set(
    encoder: Encoder, trial_sets: Sequence[Trials], head: Head
) -> tuple[TrainingSet, np.ndarray]:
    """The trials, and the (channel, channel) covariance from which alignment should start."""
    subjects = list(by_person(trial_sets).values())
    running = RunningAlignment.start(len(head.layout.channels))
    signals = []
    for subject in subjects:
        signal = usable_signal(subject, head.layout)
        signals.append(for_training(encoder, signal))
        if len(subjects) == 1:
            running.observe(signal[-5 * MAX_STORED_TRIALS :])
    labels = np.concatenate([trials.labels for subject in subjects for trials in subject])
    train = TrainingSet(
        np.concatenate(signals),
        np.searchsorted(head.classes, labels),
        np.repeat(np.arange(len(subjects)), [len(signal) for signal in signals]),
        len(head.classes),
    )
    variance = np.trace(running.covariance) / len(running.covariance) + 1e-30
    covariance = running.covariance / variance * min(running.weight, MAX_STORED_TRIALS)
    return train, covariance.astype(np.float32)
