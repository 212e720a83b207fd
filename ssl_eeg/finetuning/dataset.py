"""From selected trials to the `TrainingSet` of a head, one subject at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import chain

import numpy as np

from ssl_eeg.data.montage.interpolation import to_layout
from ssl_eeg.data.preprocessing.alignment import RunningAlignment, fit_whitener, whiten
from ssl_eeg.data.sequences import intervals
from ssl_eeg.data.splitting import Origins
from ssl_eeg.data.trials import Layout, Trials, by_person
from ssl_eeg.heads.config import HeadConfig
from ssl_eeg.heads.training_set import TrainingSet, chunks, gather
from ssl_eeg.models.inputs import apply_policy, usable_signal

MAX_STORED_TRIALS = 20  # the weight of a stored alignment: a new day's cap soon outweighs it


def is_mapped(trials: Trials) -> bool:
    """Whether the signal lies in a store, and may be larger than memory."""
    return isinstance(trials.signal, np.memmap) and trials.signal.filename is not None


def without_signal(trials: Trials) -> Trials:
    """The usable trials' labels and places, at no cost in memory."""
    return replace(trials, signal=np.empty((len(trials), 0, 0))).take(trials.usable)


def training_set(trial_sets: Sequence[Trials], head: HeadConfig) -> tuple[TrainingSet, np.ndarray]:
    """The trials, and the (channel, channel) covariance from which alignment should start."""
    subjects = list(by_person(trial_sets).values())
    running = RunningAlignment.start(len(head.layout.channels))
    if len(subjects) == 1 and head.input_policy == "aligned":
        rows = np.arange(_n_usable(subjects[0]))[-5 * MAX_STORED_TRIALS :]
        running.observe(_read(subjects[0], rows, head.layout))
    sizes: list[int] = []

    def signals() -> Iterator[np.ndarray]:
        for subject in subjects:
            for signal in _prepared(subject, head):
                sizes.append(len(signal))
                yield signal

    signal = gather(signals())
    described = [without_signal(trials) for trials in chain(*subjects)]
    labels = head.task.targets(described)
    if head.target:
        targets = (labels - head.target.mean) / head.target.deviation
    else:
        targets = np.searchsorted(head.classes, labels)
    train = TrainingSet(
        signal,
        targets,
        Origins.of(described),
        head.n_outputs,
        head.task,
        np.repeat(np.arange(len(sizes)), sizes),
        np.concatenate([intervals(trials) for trials in described]),
    )
    variance = np.trace(running.covariance) / len(running.covariance) + 1e-30
    covariance = running.covariance / variance * min(running.weight, MAX_STORED_TRIALS)
    return train, covariance.astype(np.float32)


def _prepared(subject: Sequence[Trials], head: HeadConfig) -> Iterator[np.ndarray]:
    """One subject's (trial, channel, sample): at once, or in pieces if a store holds many."""
    rows, layout = np.arange(_n_usable(subject)), head.layout
    pieces = [rows]
    if any(map(is_mapped, subject)):
        pieces = chunks(rows, len(layout.channels) * layout.n_samples)
    sample = _read(subject, rows[:: len(pieces)], layout)
    whitener = cache(lambda: fit_whitener(sample))
    for piece in pieces:
        signal = sample if len(pieces) == 1 else _read(subject, piece, layout)
        yield apply_policy(head.input_policy, signal, lambda part: whiten(part, whitener()))


def _read(subject: Sequence[Trials], rows: np.ndarray, layout: Layout) -> np.ndarray:
    """(trial, channel, sample) at these sorted places among the subject's usable trials."""
    if len(rows) == _n_usable(subject):
        return usable_signal(subject, layout)
    parts = []
    for trials in subject:
        usable = np.flatnonzero(trials.usable)
        if len(own := rows[(rows >= 0) & (rows < len(usable))]):
            parts.append(to_layout(trials.take(usable[own]), layout).signal)
        rows = rows - len(usable)
    return np.concatenate(parts)


def _n_usable(subject: Sequence[Trials]) -> int:
    return sum(int(trials.usable.sum()) for trials in subject)
