"""`ssl_eeg.Embedder`: an encoder as a scikit-learn transformer."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
import torch
from numpy.typing import ArrayLike
from sklearn.base import (
    ClassNamePrefixFeaturesOutMixin,
    TransformerMixin,
)
from sklearn.utils.validation import check_is_fitted

from ssl_eeg.api.estimator_inputs import TrialEstimator, in_row_order, trials_by_subject
from ssl_eeg.checkpoints.folder import read_checkpoint
from ssl_eeg.data.preprocessing.alignment import align_causally
from ssl_eeg.data.preprocessing.epoching import as_trials
from ssl_eeg.data.trials import Trials
from ssl_eeg.devices import device_for, in_batches
from ssl_eeg.errors import unknown_name
from ssl_eeg.inference.embedding import embed_trials
from ssl_eeg.models.features.tokens import Tokens
from ssl_eeg.models.inputs import (
    apply_policy,
    check_channels,
    layout_for,
    token_policy,
    usable_signal,
)
from ssl_eeg.settings.recipe import load_recipe

POOLINGS = ("none", "window", "channel")


class Embedder(ClassNamePrefixFeaturesOutMixin, TransformerMixin, TrialEstimator):
    """A checkpoint's encoder as a scikit-learn transformer, from trials to one row each.

    `X` is `mne.Epochs` or a (trial, channel, sample) array, with its rows in time order.

    Args:
        checkpoint: An encoder or a model: a folder, a Hub id or `builtin:base`.
        pooling: `none` gives every token of a trial, after alignment. `window` gives the embedding
            of `ssl_eeg.embed`, and `channel` that of each channel, side by side.
        channels: The names of an array's channels.
        rate: An array's sampling rate, in Hz.
        tmin: The time of an array's first sample, in seconds from the event.

    Attributes:
        n_features_in_: The number of channels that `fit` was given.
        n_tokens_: The number of tokens in a trial.
        width_: The number of features in a token.
        problems_: (trial,) why each row of the latest call could not be used, or "".

    Examples:
        >>> import mne
        >>> epochs = mne.read_epochs("new-person/sub-06-epo.fif", verbose=False)
        >>> embedder = ssl_eeg.Embedder("encoder")
        >>> embedder.fit_transform(epochs).shape == (90, embedder.n_tokens_ * embedder.width_)
        True
    """

    def __init__(
        self,
        checkpoint: str | Path,
        *,
        pooling: str = "none",
        channels: Sequence[str] | None = None,
        rate: float | None = None,
        tmin: float | None = None,
    ) -> None:
        self.checkpoint = checkpoint
        self.pooling = pooling
        self.channels = channels
        self.rate = rate
        self.tmin = tmin

    def fit(self, X: Any, y: ArrayLike | None = None, subjects: ArrayLike | None = None) -> Self:
        """Note the channels and window of `X`, so that every later row has the same columns.

        Nothing is learnt from the signal, and `y` is ignored. `subjects` is as in `transform`.
        """
        self._fit(X, subjects)
        return self

    def transform(self, X: Any, subjects: ArrayLike | None = None) -> np.ndarray:
        """(trial, feature) float32 for `X`. Without pooling, the earliest token comes first.

        Tokens are of a trial that is aligned by itself and its person's earlier rows; `subjects`
        names each trial's person. A trial that cannot be used gets zeros, and `problems_` says why.
        """
        check_is_fitted(self)
        return self._embed(trials_by_subject(X, self._recipe, subjects=subjects))

    def fit_transform(
        self, X: Any, y: ArrayLike | None = None, subjects: ArrayLike | None = None
    ) -> np.ndarray:
        """`fit` and then `transform`, reading `X` and `subjects` once. `y` is ignored."""
        return self._embed(self._fit(X, subjects))

    def _fit(self, X: Any, subjects: ArrayLike | None) -> list[Trials]:
        if self.pooling not in POOLINGS:
            raise unknown_name("pooling", str(self.pooling), POOLINGS)
        stored = read_checkpoint(self.checkpoint)
        recipe = load_recipe(data={"channels": self.channels, "rate": self.rate, "tmin": self.tmin})
        self._recipe = recipe.model_copy(update={"cleaning": stored.manifest.cleaning})
        trial_sets = self._trials_to_fit(X, self._recipe, subjects=subjects)
        self._encoder, self._layout = stored.encoder, layout_for(stored.encoder, trial_sets)
        self._tokens = Tokens(np.array(self._layout.positions), self._layout.times, self._encoder)
        self.width_, self.n_tokens_ = self._tokens.shape
        self._n_features_out = self.n_tokens_ * self.width_
        if self.pooling != "none":
            blank = np.zeros((1, len(self._layout.channels), self._layout.n_samples), np.float32)
            self._n_features_out = self._pooled(
                [as_trials(blank, self._layout, "X")], torch.device("cpu")
            ).shape[1]
        return trial_sets

    def _embed(self, trial_sets: Sequence[Trials]) -> np.ndarray:
        device = device_for(self._recipe.compute)
        self.problems_ = in_row_order(np.concatenate([t.problems for t in trial_sets]), trial_sets)
        try:
            self._encoder.to(device)
            self._tokens.to(device)
            parts = [self._rows(trials, device) for trials in trial_sets]
        finally:  # so that it can be pickled, and opened where there is no GPU
            self._encoder.cpu()
            self._tokens.cpu()
        return in_row_order(np.concatenate(parts), trial_sets)

    def _rows(self, trials: Trials, device: torch.device) -> np.ndarray:
        rows = np.zeros((len(trials), self._n_features_out), np.float32)
        if not trials.usable.any():
            return rows
        if self.pooling != "none":
            return np.nan_to_num(self._pooled([trials], device))
        check_channels(self._encoder, trials)
        signal = usable_signal([trials], self._layout)
        signal = apply_policy(token_policy(self._encoder), signal, align_causally)
        tokens = in_batches(self._tokens, signal, device).swapaxes(1, 2)
        rows[trials.usable] = tokens.reshape(len(tokens), -1)
        return rows

    def _pooled(self, trial_sets: Sequence[Trials], device: torch.device) -> np.ndarray:
        if self.pooling == "window":
            return embed_trials(self._encoder, trial_sets, device)
        return embed_trials(self._encoder, trial_sets, device, self._layout, per_channel=True)
