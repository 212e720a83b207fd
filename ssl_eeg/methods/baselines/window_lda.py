"""Linear discriminant analysis on the means of 50 ms windows, as Ancau et al. compare with."""

import numpy as np
from pydantic import PositiveFloat

from ssl_eeg.data.trials import Layout
from ssl_eeg.errors import InputError
from ssl_eeg.methods.arrays import ArrayOptions, TrialArray
from ssl_eeg.methods.discriminant import DiscriminantMethod


def window_means(
    signal: np.ndarray, layout: Layout, start: float, stop: float, width: float
) -> np.ndarray:
    """(trial, channel, window) means, from `start` to `stop` s or as far as the trial reaches."""
    windows = np.floor((layout.times - start) / width + 1e-6).astype(int)
    present = np.unique(windows[(windows >= 0) & (layout.times < stop - 1e-9)])
    if not len(present):
        raise InputError(
            f"The trials run from {layout.tmin:g} to {layout.tmax:g} s, outside the windows from "
            f"{start:g} to {stop:g} s. Set the method's `start` and `stop` options."
        )
    inside = layout.times < stop - 1e-9
    means = [signal[..., inside & (windows == each)].mean(axis=-1, dtype=float) for each in present]
    return np.stack(means, axis=-1)


class WindowLda(DiscriminantMethod):
    class Options(ArrayOptions):
        start: float = 0.1  # seconds from the event
        stop: float = 0.5
        width: PositiveFloat = 0.05

    def features(self, trials: TrialArray) -> np.ndarray:
        options = self.options
        return window_means(trials.signal, self.layout, options.start, options.stop, options.width)
