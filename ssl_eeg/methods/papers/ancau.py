"""Ancau et al.: a bidirectional LSTM for a consumer headset, against LDA and QDA on window means.

The paper's augmentations are in `ssl_eeg.data.augmentation`.
"""

import numpy as np
import torch
from einops import rearrange
from pydantic import PositiveFloat, PositiveInt
from sklearn.covariance import OAS
from sklearn.discriminant_analysis import QuadraticDiscriminantAnalysis
from torch import nn

from ssl_eeg.data.trials import Layout
from ssl_eeg.errors import InputError
from ssl_eeg.methods.arrays import ArrayOptions, DiscriminantMethod, TrialArray
from ssl_eeg.methods.networks import Balance, NetworkMethod, NetworkOptions


class BidirectionalLstm(nn.Module):
    """(trial, channel, sample) to (trial, class) logits, from each direction's final state."""

    def __init__(self, n_channels: int, n_samples: int, hidden: int, n_classes: int) -> None:
        super().__init__()
        self.lstm = nn.LSTM(n_channels, hidden, bidirectional=True)
        self.classify = nn.Linear(2 * hidden, n_classes)
        # The paper does not say how its gates start. With the usual start, the response in the
        # middle of a trial is forgotten before either end. So each unit starts with its own memory
        # span, up to the trial's length (chrono initialisation, Tallec and Ollivier 2018).
        with torch.no_grad():
            for name in ("bias_ih_l0", "bias_ih_l0_reverse"):
                input_gate, forget_gate, _, _ = self.lstm.get_parameter(name).chunk(4)
                forget_gate.uniform_(1, n_samples).log_()
                input_gate.copy_(-forget_gate)

    def forward(self, signal: torch.Tensor) -> torch.Tensor:
        _, (final, _) = self.lstm(rearrange(signal, "trial channel sample -> sample trial channel"))
        return self.classify(rearrange(final, "direction trial unit -> trial (direction unit)"))


class BiLstm(NetworkMethod):
    class Options(NetworkOptions):
        hidden: PositiveInt = 100
        steps: PositiveInt | None = 400
        epochs: PositiveInt = 50
        batch_size: PositiveInt = 32
        balance: Balance = "oversample"

    def build(self, shape: tuple[int, ...], n_classes: int) -> nn.Module:
        return BidirectionalLstm(shape[0], shape[1], self.options.hidden, n_classes)


class WindowLda(DiscriminantMethod):
    class Options(ArrayOptions):
        start: float = 0.1  # seconds from the event
        stop: float = 0.5
        width: PositiveFloat = 0.05

    def features(self, array: TrialArray) -> np.ndarray:
        options = self.options
        return window_means(array.signal, array.layout, options.start, options.stop, options.width)


class WindowQda(WindowLda):
    def classifier(self, array: TrialArray, targets: np.ndarray) -> QuadraticDiscriminantAnalysis:
        priors = np.full(len(self.classes_), 1 / len(self.classes_))
        # Unshrunk, a class with fewer trials than features has no invertible covariance.
        # Ledoit-Wolf would leave a class of two trials unshrunk.
        return QuadraticDiscriminantAnalysis(
            solver="eigen", covariance_estimator=OAS(), priors=priors, tol=0
        )


def window_means(
    signal: np.ndarray, layout: Layout, start: float, stop: float, width: float
) -> np.ndarray:
    """(trial, channel, window) means, from `start` to `stop` s or as far as the trial reaches."""
    windows = np.floor((layout.times - start) / width + 1e-6).astype(int)
    inside = (windows >= 0) & (layout.times < stop - 1e-9)
    if not inside.any():
        raise InputError(
            f"The trials run from {layout.tmin:g} to {layout.tmax:g} s, outside the windows from "
            f"{start:g} to {stop:g} s. Set the method's `start` and `stop` options."
        )
    masks = [inside & (windows == window) for window in np.unique(windows[inside])]
    return np.stack([signal[..., mask].mean(axis=-1, dtype=float) for mask in masks], axis=-1)
