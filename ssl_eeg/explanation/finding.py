"""What every explanation reads, and what it gives back."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ssl_eeg.data.trials import Layout, Trials


class ClassifierNetwork(Protocol):
    """A fitted benchmark method, or a model."""

    classes: tuple[str, ...]

    def predict(self, recordings: Sequence[Trials]) -> np.ndarray: ...


@dataclass(frozen=True)
class Case:
    """One person's usable trials, in time order, and the fitted decoder to explain on them."""

    recordings: list[Trials]
    decoder: ClassifierNetwork

    def probabilities(self) -> np.ndarray:
        """(trial, class)."""
        return self.decoder.predict([each.without_labels() for each in self.recordings])


@dataclass(frozen=True)
class Finding:
    name: str  # of its picture and its table
    title: str
    result: str  # what was found, in a sentence or two
    reading: str  # how it was measured, and how to read it
    figure: Figure
    table: pd.DataFrame


def long_table(
    layout: Layout, name: str, axis: str, steps: object, **values: np.ndarray
) -> pd.DataFrame:
    """One row for each entry of the (channel, step) `values` of the class `name`."""
    index = pd.MultiIndex.from_product(
        [[name], layout.channels, np.asarray(steps)], names=["class", "channel", axis]
    )
    return pd.DataFrame({key: each.ravel() for key, each in values.items()}, index).reset_index()


def peak(values: np.ndarray) -> tuple[int, int]:
    """The row and column of the largest magnitude."""
    row, column = np.unravel_index(np.abs(values).argmax(), values.shape)
    return int(row), int(column)


def parts_of(method: ClassifierNetwork) -> Iterator[ClassifierNetwork]:
    """The method, and those that it wraps or averages."""
    yield method
    for inner in [method.inner] if hasattr(method, "inner") else getattr(method, "members", ()):
        yield from parts_of(inner)
