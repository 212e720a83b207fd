"""`ssl_eeg.Classifier`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.exceptions import NotFittedError

from ssl_eeg.api.estimator_input import as_recordings, in_row_order
from ssl_eeg.api.finetune import fit_trials
from ssl_eeg.checkpoints.checkpoint import Checkpoint
from ssl_eeg.checkpoints.folder import check_writable, read_checkpoint, write_checkpoint
from ssl_eeg.data.preprocessing.cleaning import equalised
from ssl_eeg.devices import device_for
from ssl_eeg.inference.prediction import head_of, predict_probabilities
from ssl_eeg.inference.stored_settings import with_stored_settings
from ssl_eeg.outputs import atomic
from ssl_eeg.settings.recipe import Config, Recipe, load_recipe


class Classifier(ClassifierMixin, BaseEstimator):
    """A checkpoint as a scikit-learn classifier: `fit` fine-tunes an encoder or calibrates a model.

    `X` is `mne.Epochs`, or a (trial, channel, sample) array whose `channels`, `rate` in Hz and
    `tmin` in seconds are given here. Its rows are in time order. The other parameters are those
    of `ssl_eeg.finetune`. A model predicts without `fit`. The checkpoint's files never change.
    """

    def __init__(
        self,
        checkpoint: str | Path,
        *,
        mode: str | None = None,
        head: str | None = None,
        new_head: bool | None = None,
        channels: Sequence[str] | None = None,
        rate: float | None = None,
        tmin: float | None = None,
        config: Config = None,
        seed: int | None = None,
    ) -> None:
        self.checkpoint = checkpoint
        self.mode = mode
        self.head = head
        self.new_head = new_head
        self.channels = channels
        self.rate = rate
        self.tmin = tmin
        self.config = config
        self.seed = seed

    def fit(self, X: Any, y: ArrayLike, subjects: ArrayLike | None = None) -> Self:
        """`subjects` names each trial's person, who is then aligned alone."""
        start = read_checkpoint(self.checkpoint)
        recipe = with_stored_settings(self._recipe(), start)
        classes, targets = np.unique(np.asarray(y), return_inverse=True)
        labels = classes.astype(str)[targets].tolist()
        recordings = as_recordings(X, recipe, labels=labels, subjects=subjects)
        if recipe.cleaning.equalise:
            recordings = equalised(recordings)
        self._fitted = (fit_trials(start, recordings, recipe), classes)
        return self

    @property
    def classes_(self) -> np.ndarray:
        return self._model()[1]

    def predict_proba(self, X: Any, subjects: ArrayLike | None = None) -> np.ndarray:
        """(trial, class). A trial that cannot be scored gets the classes' shares, and a warning."""
        return self._probabilities(X, subjects)[0]

    def predict(self, X: Any, subjects: ArrayLike | None = None) -> np.ndarray:
        """(trial,): the class likeliest against its share, for the best balanced accuracy."""
        probabilities, shares = self._probabilities(X, subjects)
        return self.classes_[np.argmax(probabilities / shares, axis=1)]

    def save(self, out: str | Path, *, overwrite: bool = False) -> Path:
        """Write the fitted model as a checkpoint, and return its folder."""
        check_writable(Path(out), overwrite=overwrite)
        with atomic(Path(out)) as draft:
            write_checkpoint(self._model()[0], draft)
        return Path(out)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "classes_")

    def _model(self) -> tuple[Checkpoint, np.ndarray]:
        if hasattr(self, "_fitted"):
            return self._fitted
        stored = read_checkpoint(self.checkpoint)
        if stored.manifest.head is None or self.new_head:
            raise NotFittedError(f"{self.checkpoint} knows no classes yet. Call `fit` first.")
        return stored, np.array(stored.manifest.head.classes)

    def _recipe(self) -> Recipe:
        return load_recipe(
            self.config,
            seed=self.seed,
            data={"channels": self.channels, "rate": self.rate, "tmin": self.tmin},
            finetune={"mode": self.mode, "head": self.head, "new_head": self.new_head},
        )

    def _probabilities(self, X: Any, subjects: ArrayLike | None) -> tuple[np.ndarray, np.ndarray]:
        """(trial, class) and the (class,) shares, both in the order of `classes_`."""
        model, classes = self._model()
        head = head_of(model, self.checkpoint)
        recipe = self._recipe().model_copy(update={"cleaning": model.manifest.cleaning})
        recordings = as_recordings(X, recipe, subjects=subjects)
        probabilities = predict_probabilities(model, recordings, device_for(recipe.compute))
        probabilities[np.isnan(probabilities[:, 0])] = head.class_shares
        columns = [head.classes.index(name) for name in classes.astype(str)]
        shares = np.array(head.class_shares)
        return in_row_order(probabilities, recordings)[:, columns], shares[columns]
