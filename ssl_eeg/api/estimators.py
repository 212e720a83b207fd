"""Checkpoints as scikit-learn estimators: `Classifier` and `Regressor`."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import (
    ClassifierMixin,
    RegressorMixin,
)
from sklearn.exceptions import NotFittedError
from sklearn.metrics import accuracy_score, r2_score
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d

from ssl_eeg.api.estimator_inputs import TrialEstimator, in_row_order, trials_by_subject
from ssl_eeg.checkpoints.checkpoint import Checkpoint
from ssl_eeg.checkpoints.folder import check_writable, read_checkpoint, write_checkpoint
from ssl_eeg.data.preprocessing.cleaning import equalised
from ssl_eeg.devices import cpu_threads, device_for
from ssl_eeg.errors import InputError, as_bool
from ssl_eeg.finetuning.run import finetune_model
from ssl_eeg.inference.prediction import count_weights, head_of, predict_outputs
from ssl_eeg.inference.stored_settings import with_stored_settings
from ssl_eeg.outputs import atomic
from ssl_eeg.settings.recipe import Config, Recipe, load_recipe
from ssl_eeg.tasks import looks_continuous


class _Model(TrialEstimator):
    """What a classifier and a regressor share."""

    _task: ClassVar[str]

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

    def save(self, out: str | Path, *, overwrite: bool = False) -> Path:
        """Write the model to the folder `out`, and return it. `overwrite` replaces an older one."""
        check_writable(Path(out), overwrite=overwrite)
        with atomic(Path(out)) as draft:
            write_checkpoint(self._model(), draft)
        return Path(out)

    def __sklearn_is_fitted__(self) -> bool:
        try:
            self._model()
        except NotFittedError:
            return False
        return True

    def _fit(self, X: Any, labels: Sequence[str], subjects: ArrayLike | None) -> None:
        start = read_checkpoint(self.checkpoint)
        recipe = with_stored_settings(self._recipe(), start)
        trial_sets = self._trials_to_fit(X, recipe, labels=labels, subjects=subjects)
        if recipe.cleaning.equalise and self._task == "classification":
            trial_sets = equalised(trial_sets)
        self._fitted = finetune_model(start, trial_sets, recipe)

    def _model(self) -> Checkpoint:
        if hasattr(self, "_fitted"):
            return self._fitted
        # A folder or a branch on the Hub may change between two calls; the answers must not.
        if getattr(self, "_source", None) != self.checkpoint:
            self._stored, self._source = read_checkpoint(self.checkpoint), self.checkpoint
        if self._stored.manifest.head is None or as_bool("new_head", self.new_head):
            known = "classes" if self._task == "classification" else "target"
            raise NotFittedError(f"{self.checkpoint} knows no {known} yet. Call `fit` first.")
        return self._stored

    def _recipe(self) -> Recipe:
        return load_recipe(
            self.config,
            seed=self.seed,
            data={"channels": self.channels, "rate": self.rate, "tmin": self.tmin},
            finetune={
                "task": self._task,
                "mode": self.mode,
                "head": self.head,
                "new_head": self.new_head,
            },
        )

    def _outputs(self, X: Any, subjects: ArrayLike | None) -> np.ndarray:
        """(trial, output), with NaN for a trial that cannot be scored."""
        model = self._model()
        recipe = self._recipe().model_copy(update={"cleaning": model.manifest.cleaning})
        trial_sets = trials_by_subject(X, recipe, subjects=subjects)
        with cpu_threads(recipe.compute.threads, count_weights(model)):
            outputs = predict_outputs(model, trial_sets, device_for(recipe.compute))
        return in_row_order(outputs, trial_sets)


class Classifier(ClassifierMixin, _Model):
    """A checkpoint as a scikit-learn classifier: `fit` fine-tunes an encoder or calibrates a model.

    `X` is `mne.Epochs` or a (trial, channel, sample) array, with its rows in time order. A model
    predicts without `fit`: it is read once, on first use. The checkpoint's files never change.

    Args:
        checkpoint: An encoder or a model: a folder, a Hub id or `builtin:base`.
        mode: `frozen` trains the head alone, and `full` the encoder too. By default it is chosen
            by the number of trials.
        head: `linear`, `mlp`, `state` or `probe`, as in `finetune`.
        new_head: Discard a model's head, and fit a new one.
        channels: The names of an array's channels.
        rate: An array's sampling rate, in Hz.
        tmin: The time of an array's first sample, in seconds from the event.
        config: A recipe: a YAML file or a mapping. The other parameters override it.
        seed: The same seed gives the same model.

    Attributes:
        classes_: The class labels, in the order of the columns of `predict_proba`.
        n_features_in_: The number of channels that `fit` was given.

    Examples:
        >>> import mne
        >>> epochs = mne.read_epochs("new-person/sub-06-epo.fif", verbose=False)
        >>> y = epochs.events[:, 2]
        >>> classifier = ssl_eeg.Classifier("encoder").fit(epochs[:40], y[:40])
        >>> classifier.predict_proba(epochs[40:]).shape
        (50, 2)
    """

    _task = "classification"

    def fit(self, X: Any, y: ArrayLike, subjects: ArrayLike | None = None) -> Self:
        """Fine-tune or calibrate on labelled trials.

        Args:
            X: The trials.
            y: (trial,) class labels: text, whole numbers, or fractions that repeat.
            subjects: (trial,) each trial's person, who is then aligned alone, unless each has one
                label. By default, the `subject` column of the epochs' metadata, or else one person.
        """
        classes, targets = np.unique(_class_labels(y), return_inverse=True)
        self._fit(X, classes.astype(str)[targets].tolist(), subjects)
        self._classes, self._fitted = classes, _with_label_type(self._fitted, classes)
        return self

    @property
    def classes_(self) -> np.ndarray:
        if hasattr(self, "_classes"):
            return self._classes
        head = head_of(self._model(), self.checkpoint)
        if head.label_type == "str":
            return np.array(head.classes)
        names = np.array(head.classes)
        return np.sort(
            names == "True" if head.label_type == "bool" else names.astype(head.label_type)
        )

    def predict_proba(self, X: Any, subjects: ArrayLike | None = None) -> np.ndarray:
        """(trial, class) probabilities, for `X` and `subjects` as in `fit`.

        A trial that cannot be scored gets the class priors, and a warning.
        """
        return self._probabilities(X, subjects)[0]

    def predict(self, X: Any, subjects: ArrayLike | None = None) -> np.ndarray:
        """(trial,) class labels, for `X` and `subjects` as in `fit`.

        Probabilities are divided by the class priors first, for the best balanced accuracy.
        """
        probabilities, priors = self._probabilities(X, subjects)
        return self.classes_[np.argmax(probabilities / priors, axis=1)]

    def score(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        subjects: ArrayLike | None = None,
    ) -> float:
        """The accuracy of `predict` on `X` against `y`, with scikit-learn's `sample_weight`.

        `subjects` is as in `fit`.
        """
        return float(accuracy_score(y, self.predict(X, subjects), sample_weight=sample_weight))

    def _probabilities(self, X: Any, subjects: ArrayLike | None) -> tuple[np.ndarray, np.ndarray]:
        """(trial, class) probabilities and (class,) priors, both in the order of `classes_`."""
        head = head_of(self._model(), self.checkpoint)
        probabilities, priors = self._outputs(X, subjects), np.array(head.class_shares)
        probabilities[np.isnan(probabilities[:, 0])] = priors
        columns = [head.classes.index(name) for name in self.classes_.astype(str)]
        return probabilities[:, columns], priors[columns]


class Regressor(RegressorMixin, _Model):
    """A checkpoint as a scikit-learn regressor, of a number for each trial or for each person.

    `fit` fine-tunes an encoder or calibrates a regression model, which also predicts without it.
    `X` is `mne.Epochs` or a (trial, channel, sample) array, with its rows in time order.

    Args:
        checkpoint: An encoder or a model: a folder, a Hub id or `builtin:base`.
        mode: `frozen` trains the head alone, and `full` the encoder too. The default is `frozen`.
        head: `linear`, `mlp`, `state` or `probe`, as in `finetune`.
        new_head: Discard a model's head, and fit a new one.
        channels: The names of an array's channels.
        rate: An array's sampling rate, in Hz.
        tmin: The time of an array's first sample, in seconds from the event.
        config: A recipe: a YAML file or a mapping. The other parameters override it.
        seed: The same seed gives the same model.

    Attributes:
        n_features_in_: The number of channels that `fit` was given.

    Examples:
        >>> import mne
        >>> epochs = mne.read_epochs("new-person/sub-06-epo.fif", verbose=False)
        >>> y = 1e6 * epochs.get_data(tmin=0.3, tmax=0.4).mean(axis=(1, 2))
        >>> regressor = ssl_eeg.Regressor("encoder").fit(epochs[:60], y[:60])
        >>> regressor.predict(epochs[60:]).shape
        (30,)
    """

    _task = "regression"

    def fit(self, X: Any, y: ArrayLike, subjects: ArrayLike | None = None) -> Self:
        """Fine-tune or calibrate on trials with a numeric target.

        Args:
            X: The trials.
            y: (trial,) finite numbers.
            subjects: (trial,) each trial's person, as for `Classifier.fit`.
        """
        try:
            values = np.asarray_chkfinite(column_or_1d(y, dtype=float, warn=True))
        except (ValueError, TypeError) as error:
            raise InputError(f"y must give a finite number for each trial. {error}") from error
        self._fit(X, values.astype(str).tolist(), subjects)
        return self

    def predict(self, X: Any, subjects: ArrayLike | None = None) -> np.ndarray:
        """(trial,) values, for `X` and `subjects` as in `fit`.

        A trial that cannot be scored gets the training mean, and a warning.
        """
        target = head_of(self._model(), self.checkpoint, regression=True).target
        if target is None:
            raise InputError(f"{self.checkpoint} is a model of classes. Use ssl_eeg.Classifier.")
        return np.nan_to_num(self._outputs(X, subjects)[:, 0], nan=target.mean)

    def score(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        subjects: ArrayLike | None = None,
    ) -> float:
        """The R² of `predict` on `X` against `y`, with scikit-learn's `sample_weight`.

        `subjects` is as in `fit`.
        """
        return float(r2_score(y, self.predict(X, subjects), sample_weight=sample_weight))


def _with_label_type(model: Checkpoint, classes: np.ndarray) -> Checkpoint:
    """The model with the type of its labels on record, since its classes are their texts."""
    assert model.head is not None
    plain = np.array(classes.tolist())
    kind = {"i": "int", "u": "int", "f": "float", "b": "bool"}.get(plain.dtype.kind, "str")
    if not set(model.head.config.classes) <= set(plain.astype(str)):
        return model  # it was calibrated on some of its classes
    model.head.config = model.head.config.model_copy(update={"label_type": kind})
    return replace(model, manifest=model.manifest.model_copy(update={"head": model.head.config}))


def _class_labels(y: ArrayLike) -> np.ndarray:
    """(trial,) labels that have passed scikit-learn's own checks of a classifier's targets."""
    try:
        labels = column_or_1d(y, warn=True)
        if pd.isna(labels).any():
            raise ValueError("Some labels are missing.")
        # Through a list, since a column of metadata may hold numbers as objects.
        if (plain := np.array(labels.tolist())).dtype.kind != "f":
            check_classification_targets(labels.tolist())
        elif looks_continuous(np.asarray_chkfinite(plain)):
            raise ValueError("These look continuous. To predict a number, use ssl_eeg.Regressor.")
    except ValueError as error:
        raise InputError(
            f"y must give each trial's class, as a whole number or as text. {error}"
        ) from error
    return labels
