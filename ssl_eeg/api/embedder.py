"""`ssl_eeg.Embedder`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ssl_eeg.api.estimator_input import as_recordings, in_row_order
from ssl_eeg.checkpoints.folder import read_checkpoint
from ssl_eeg.data.preprocessing.alignment import align_causally
from ssl_eeg.data.trials import Trials
from ssl_eeg.devices import device_for, in_batches
from ssl_eeg.models.features.tokens import Tokens
from ssl_eeg.models.inputs import check_channels, layout_for, usable_signal
from ssl_eeg.settings.recipe import load_recipe


class Embedder(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """A checkpoint's encoder as a scikit-learn transformer, from trials to one row of tokens each.

    `X` is as for `Classifier`: `mne.Epochs`, or a (trial, channel, sample) array whose `channels`,
    `rate` in Hz and `tmin` in seconds are given here, in time order. `fit` learns nothing: it
    notes the cap and window, so that every later row has the same columns.
    """

    def __init__(
        self,
        checkpoint: str | Path,
        *,
        channels: Sequence[str] | None = None,
        rate: float | None = None,
        tmin: float | None = None,
    ) -> None:
        self.checkpoint = checkpoint
        self.channels = channels
        self.rate = rate
        self.tmin = tmin

    def fit(self, X: Any, y: ArrayLike | None = None, subjects: ArrayLike | None = None) -> Self:
        self._fit(X, subjects)
        return self

    def transform(self, X: Any, subjects: ArrayLike | None = None) -> np.ndarray:
        """(trial, token × width) float32, the earliest token first.

        A trial is aligned by itself and its person's earlier rows; `subjects` names each trial's
        person. One that cannot be used gets zeros, and a warning.
        """
        check_is_fitted(self)
        return self._embed(as_recordings(X, self._recipe, subjects=subjects))

    def fit_transform(
        self, X: Any, y: ArrayLike | None = None, subjects: ArrayLike | None = None
    ) -> np.ndarray:
        return self._embed(self._fit(X, subjects))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        return tags

    def _fit(self, X: Any, subjects: ArrayLike | None) -> list[Trials]:
        stored = read_checkpoint(self.checkpoint)
        recipe = load_recipe(data={"channels": self.channels, "rate": self.rate, "tmin": self.tmin})
        self._recipe = recipe.model_copy(update={"cleaning": stored.manifest.cleaning})
        recordings = as_recordings(X, self._recipe, subjects=subjects)
        self._encoder, self._layout = stored.encoder, layout_for(stored.encoder, recordings)
        self._tokens = Tokens(np.array(self._layout.positions), self._layout.times, self._encoder)
        self.width_, self.n_tokens_ = self._tokens.shape
        self._n_features_out = self.n_tokens_ * self.width_
        return recordings

    def _embed(self, recordings: Sequence[Trials]) -> np.ndarray:
        device = device_for(self._recipe.compute)
        self._encoder.to(device)
        self._tokens.to(device)
        parts = []
        for recording in recordings:
            parts.append(np.zeros((len(recording), self._n_features_out), np.float32))
            if recording.usable.any():
                check_channels(self._encoder, recording)
                signal = usable_signal([recording], self._layout)
                signal = align_causally(signal) if self._encoder.aligned else signal
                tokens = in_batches(self._tokens, signal, device).swapaxes(1, 2)
                parts[-1][recording.usable] = tokens.reshape(len(tokens), -1)
        return in_row_order(np.concatenate(parts), recordings)
