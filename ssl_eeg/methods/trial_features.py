"""Segerie's hand-made features of a trial. Each function returns name: (trial,) columns."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.signal import welch

from ssl_eeg.data.io.subjects import natural_order
from ssl_eeg.data.trials import Layout

Columns = dict[str, np.ndarray]

_HIGHEST_HZ = 50


def waveform(signal: np.ndarray, layout: Layout, channel_step: int, sample_step: int) -> Columns:
    return {
        f"{layout.channels[channel]} at {1000 * layout.times[sample]:.1f} ms": signal[
            :, channel, sample
        ]
        for channel in range(0, len(layout.channels), channel_step)
        for sample in range(0, layout.n_samples, sample_step)
    }


def power(signal: np.ndarray, rate: float) -> Columns:
    """Welch power at each hertz that the rate can show, averaged over channels."""
    second = round(rate)
    frequencies, density = welch(signal, rate, nperseg=min(second, signal.shape[-1]), nfft=second)
    mean = density.mean(axis=1)
    return {f"power at {hz} Hz": mean[:, hz] for hz in range(1, len(frequencies))[:_HIGHEST_HZ]}


def across_channels(signal: np.ndarray) -> Columns:
    return {
        "spread across channels": signal.std(axis=1).mean(axis=-1),
        "maximum across channels": signal.max(axis=1).mean(axis=-1),
    }


class Templates:
    """The class means of the training trials, against which any trial is measured."""

    def __init__(self, signal: np.ndarray, targets: np.ndarray, classes: tuple[str, ...]) -> None:
        self.classes, self.counts = classes, np.bincount(targets)
        flat = signal.reshape(len(signal), -1)
        self.means = np.stack([flat[targets == each].mean(axis=0) for each in range(len(classes))])

    def compare(self, signal: np.ndarray, targets: np.ndarray | None = None) -> Columns:
        """Give `targets` for the training trials: each is then left out of its own template.

        Otherwise it would resemble that template more than any new trial can.
        """
        flat = signal.reshape(len(signal), -1)
        distance, correlation = {}, {}
        for index, name in enumerate(self.classes):
            template = self.means[index]
            if targets is not None and self.counts[index] > 1:
                share = (targets == index)[:, None] / np.float32(self.counts[index] - 1)
                template = template + share * (template - flat)
            distance[name] = np.linalg.norm(flat - template, axis=-1)
            correlation[name] = (_unit(flat) * _unit(template)).sum(axis=-1)
        columns = {f"distance to {name}": value for name, value in distance.items()}
        columns |= {f"correlation with {name}": value for name, value in correlation.items()}
        for one, other in combinations(self.classes, 2):
            difference = correlation[one] - correlation[other]
            columns[f"distance ratio, {one} / {other}"] = _divide(distance[one], distance[other])
            columns[f"correlation difference, {one} − {other}"] = difference
            columns[f"correlation sign, {one} − {other}"] = np.sign(difference)
        return columns


class Order:
    """Where a trial lies in the experiment, counted the same way whichever trials are at hand."""

    def __init__(self, sessions: np.ndarray, numbers: np.ndarray) -> None:
        self.lengths = [
            (natural_order(name), numbers[sessions == name].max() + 1)
            for name in np.unique(sessions)
        ]

    def columns(self, sessions: np.ndarray, numbers: np.ndarray) -> Columns:
        names, which = np.unique(sessions, return_inverse=True)
        earlier = [[n for key, n in self.lengths if key < natural_order(s)] for s in names]
        return {
            "session": np.array([len(each) for each in earlier])[which],
            "count in session": numbers,
            "count overall": np.array([sum(each) for each in earlier])[which] + numbers,
        }


class Metadata:
    """The user's columns: numbers as they are, and one column for each text seen in training."""

    def __init__(self, metadata: Mapping[str, np.ndarray]) -> None:
        self.texts = {
            name: np.unique(column.astype(str)).tolist()
            for name, column in metadata.items()
            if np.isnan(_numbers(column)).all()
        }

    def columns(self, metadata: Mapping[str, np.ndarray]) -> Columns:
        columns: Columns = {}
        for name, column in metadata.items():
            if name in self.texts:
                texts = column.astype(str)
                columns |= {f"metadata {name} = {text}": texts == text for text in self.texts[name]}
            else:
                columns[f"metadata {name}"] = _numbers(column)
        return columns


def _numbers(column: np.ndarray) -> np.ndarray:
    return np.asarray(pd.to_numeric(column, errors="coerce"), float)


def _unit(rows: np.ndarray) -> np.ndarray:
    centred = rows - rows.mean(axis=-1, keepdims=True)
    return _divide(centred, np.linalg.norm(centred, axis=-1, keepdims=True))


def _divide(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return above / np.where(below > 0, below, 1)
