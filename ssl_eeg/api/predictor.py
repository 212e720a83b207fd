"""`ssl_eeg.Predictor`."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any, Self, Unpack

import mne
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ssl_eeg.checkpoints.folder import check_writable, read_checkpoint
from ssl_eeg.data.io.contents import Contents
from ssl_eeg.data.io.delimited import column_named, target_texts
from ssl_eeg.data.io.markers import class_of
from ssl_eeg.data.io.readers.mne_formats import from_mne
from ssl_eeg.data.montage.positions import UNDECLARED, kind_by_name
from ssl_eeg.data.targets import OWN_CLASSES
from ssl_eeg.errors import InputError, parses_booleans, unknown_name
from ssl_eeg.inference.decision import DecisionSettings
from ssl_eeg.inference.prediction import head_of
from ssl_eeg.inference.stored_settings import with_stored_settings
from ssl_eeg.online.epoching import TrialPreprocessor
from ssl_eeg.online.messages import Description
from ssl_eeg.online.model import MAX_TRIALS, OnlineModel, ScoredTrial
from ssl_eeg.settings.data import DataOptions
from ssl_eeg.settings.recipe import load_recipe
from ssl_eeg.text import listed

logger = logging.getLogger(__name__)


class Predictor:
    """A model for your own real-time loop, which keeps one person's state between calls.

    Give it the person's trials in time order, singly or several at a time. It answers as
    `ssl_eeg.predict` does on all of them together. Each call of `predict_proba` or `predict`
    takes its trials as new, so call one of them, and find the rest in the attributes.

    Trials are `mne.Epochs`, or arrays of (trial, channel, sample) or (channel, sample). Like the
    epochs of a file, they get no drift filter.

    Args:
        model: The folder or Hub id of a fine-tuned model.
        false_alarm_rate: The share of the other classes' trials to call positive.
        threshold: Call a trial positive once that class's probability reaches this value.
        positive_class: The class to detect. By default, the rarest in training.
        threads: CPU threads. By default they follow the size of the model.
        **options: `channels` names an array's rows, `rate` is its rate in Hz, and `tmin` is the
            time of its first sample in seconds from the event; each defaults to the model's.
            `channel_names`, `montage`, `unit`, `tmax` and `window` are as in `ssl_eeg.predict`.
            `target` names the column of the epochs' metadata that `partial_fit` learns from.
            `step`, `unmarked`, `events`, `events_file`, `subjects`, `subject_pattern`,
            `skip_unreadable` and `reader` apply when the predictor is given to `ssl_eeg.stream`.
            `target_file` is not used.

    Attributes:
        classes_: (class,) names, in the order of the columns of `predict_proba`. A regression
            model has none.
        predicted_: (trial,) what `predict` gives for the trials of the latest call.
        problems_: (trial,) why each of those trials could not be scored, or "".

    Examples:
        >>> import mne
        >>> epochs = mne.read_epochs("new-person/sub-06-epo.fif", verbose=False)
        >>> predictor = ssl_eeg.Predictor("model", false_alarm_rate=0.1)
        >>> predictor.classes_.tolist()
        ['correct', 'error']
        >>> predictor.predict_proba(epochs[0]).shape
        (1, 2)
        >>> predictor.partial_fit(epochs[1:30]).save("my-model").name
        'my-model'
    """

    def __init__(
        self,
        model: str | Path,
        *,
        false_alarm_rate: float | None = None,
        threshold: float | None = None,
        positive_class: str | None = None,
        threads: int | None = None,
        **options: Unpack[DataOptions],
    ) -> None:
        given = load_recipe(data=options, compute={"threads": threads})
        decision = DecisionSettings(false_alarm_rate, threshold, positive_class)
        start = read_checkpoint(model)
        self.classes_ = np.array(head_of(start, model, regression=True).classes)
        recipe = with_stored_settings(given, start)
        if recipe.cleaning.ica:
            raise InputError(
                f"{model} was trained with ICA, which would need the future of the recording. "
                "Train it with cleaning.ica false."
            )
        self._model = OnlineModel(start, recipe, decision)
        self._has_tmin = given.data.tmin is not None
        if (positive := self._model.rule.positive) is not None:
            logger.info("The positive class is %r.", str(self.classes_[positive]))
        self.reset()

    def predict_proba(self, X: Any) -> np.ndarray:
        """Score the person's next trials.

        Returns:
            (trial, class) probabilities. A trial that cannot be scored gets NaN, and its reason
            is in `problems_`.
        """
        if not len(self.classes_):
            raise InputError("A regression model has no probabilities. Call `predict`.")
        return self._predict(X)

    def predict(self, X: Any) -> np.ndarray:
        """Score and decide the person's next trials.

        Returns:
            (trial,) class names, with "" for a trial that cannot be scored. From a regression
            model, numbers and NaN.
        """
        self._predict(X)
        return self.predicted_

    def partial_fit(self, X: Any, y: ArrayLike | None = None) -> Self:
        """Calibrate on labelled trials, whether they have just been scored or are new.

        Once every class has a trial, each call fits the starting model again, frozen, on the
        latest 300 labelled trials. A trial that was scored or labelled recently does not count
        twice towards the fit, the alignment or the threshold.

        Args:
            X: The trials.
            y: Their class names, or numbers for regression. By default, the events of the epochs.

        Returns:
            The predictor.
        """
        contents = self._read(X)
        labels = self._labels(contents, y)
        preprocessor, problems = self._preprocessor(contents), []
        for row, label in zip(contents.signal, labels, strict=True):
            scalp = preprocessor.scalp(row)
            fingerprint = int(preprocessor.epoch_fingerprint(scalp)[0])
            result = self._recent.get(fingerprint) or self._score(preprocessor, scalp)
            if isinstance(result, str):
                problems.append(result)
            else:
                self._model.add_label(result, label)
        if problems:
            reasons = listed(sorted(set(problems)))
            logger.warning("Left out %d of %d trials: %s.", len(problems), len(labels), reasons)
        self._model.refit()
        return self

    def reset(self) -> Self:
        """Forget the person: their alignment, threshold and calibration.

        Returns:
            The predictor, as it was when it was made.
        """
        self._model.reset()
        self._source: tuple[Any, ...] | None = None
        self._latest_epochs: Contents | None = None
        self._recent: dict[int, ScoredTrial | str] = {}  # by fingerprint, oldest first
        self.predicted_ = self.problems_ = np.array([], str)
        return self

    @parses_booleans
    def save(self, out: str | Path, *, overwrite: bool = False) -> Path:
        """Write the model as it is calibrated now. The running threshold is not part of it.

        Args:
            out: The folder to write.
            overwrite: Replace an earlier model there.

        Returns:
            The folder.
        """
        check_writable(Path(out), overwrite=overwrite)
        self._model.refit()
        if not self._model.is_calibrated:
            missing = ", ".join(self._model.missing_classes) or "this person"
            logger.warning("Saving the model uncalibrated: no trial of %s has a label.", missing)
        self._model.save(Path(out))
        return Path(out)

    def _predict(self, X: Any) -> np.ndarray:
        contents = self._read(X)
        preprocessor = self._preprocessor(contents)
        results = [self._score(preprocessor, preprocessor.scalp(row)) for row in contents.signal]
        blank, n_classes = np.nan if self._model.head.target else "", len(self.classes_)
        self.predicted_ = np.array([blank if isinstance(r, str) else r.predicted for r in results])
        self.problems_ = np.array([r if isinstance(r, str) else "" for r in results], str)
        rows = [[np.nan] * n_classes if isinstance(r, str) else r.probabilities for r in results]
        return np.array(rows).reshape(len(results), n_classes)

    def _score(self, preprocessor: TrialPreprocessor, scalp: np.ndarray) -> ScoredTrial | str:
        fingerprint = preprocessor.epoch_fingerprint(scalp)
        trial = preprocessor.from_epoch(scalp, fingerprint)
        result = trial if isinstance(trial, str) else self._model.score(trial)
        self._recent[int(fingerprint[0])] = result
        if len(self._recent) > MAX_TRIALS:
            del self._recent[next(iter(self._recent))]
        return result

    def _read(self, X: Any) -> Contents:
        if not isinstance(X, mne.BaseEpochs):
            return self._from_array(X)
        contents = from_mne(X, self._model.recipe.data)
        if len(set(contents.metadata.get("subject", ()))) > 1:
            raise InputError("The epochs are of several subjects. Use one Predictor for each.")
        self._latest_epochs = replace(contents, signal=contents.signal[:1], markers=())
        return contents

    def _from_array(self, X: Any) -> Contents:
        signal = np.asarray(X if isinstance(X, np.ndarray | list | tuple) else ())
        if signal.ndim not in (2, 3) or signal.dtype.kind not in "iuf" or not signal.size:
            raise InputError(
                "Trials must be mne.Epochs, or numbers as (trial, channel, sample) or (channel, "
                f"sample). This is a {type(X).__name__} of shape {signal.shape}."
            )
        signal = signal if signal.ndim == 3 else signal[None]
        data, layout = self._model.recipe.data, self._model.head.layout
        n_channels = signal.shape[1]
        # The stored window is that of the model's recordings, whose rate need not be the model's.
        tmin = data.tmin if data.rate or self._has_tmin else None
        tmin = layout.tmin if tmin is None else tmin
        names = data.channels or ()
        if len(names) != n_channels or any("=" in name for name in names) or data.channel_names:
            names = tuple(str(row + 1) for row in range(n_channels))
        kinds = [UNDECLARED] * n_channels
        contents = Contents(signal, names, kinds, data.rate or layout.rate, tmin=tmin)
        is_named = data.channels or data.channel_names or data.montage
        if (epochs := self._latest_epochs) and epochs.signal.shape[1:] == signal.shape[1:]:
            return contents if is_named and data.rate else replace(epochs, signal=signal)
        if not data.rate and signal.shape[2] != layout.n_samples:
            raise InputError(
                f"The array has {signal.shape[2]} samples, but the model's trials have "
                f"{layout.n_samples} at {layout.rate:g} Hz. Give Predictor `rate` and `tmin`."
            )
        if is_named:
            return contents
        if n_channels != len(layout.channels):
            raise InputError(
                f"The array has {n_channels} channels, but the model has {len(layout.channels)}. "
                "Name the array's rows in Predictor's `channels`."
            )
        if self._source is None:
            logger.warning(
                "The array's rows are taken to be in the model's order: %s. If they are not, name "
                "them in Predictor's `channels`.",
                listed(layout.channels),
            )
        return replace(contents, names=layout.channels, positions=np.array(layout.positions))

    def _preprocessor(self, contents: Contents) -> TrialPreprocessor:
        """The same one for as long as the trials are described alike, since it has state."""
        description = Description.of(contents, "The trials")
        source = tuple(
            value.tobytes() if isinstance(value, np.ndarray) else value
            for value in vars(description).values()
        )
        if source != self._source:
            data, cleaning = self._model.recipe.data, self._model.recipe.cleaning
            if data.channels == description.channels:  # names of all rows, eye channels included
                scalp = tuple(name for name in description.channels if not kind_by_name(name))
                data = data.model_copy(update={"channels": scalp or None})
            preprocessor = TrialPreprocessor(description, data, cleaning)
            self._model.warm_up(preprocessor.blank())
            self._source, self._current = source, preprocessor
        return self._current

    def _labels(self, contents: Contents, y: ArrayLike | None) -> list[str]:
        if y is not None:
            labels = np.ravel(y).astype(str).tolist()
        elif (target := self._model.recipe.data.target) not in (None, OWN_CLASSES):
            columns = list(contents.metadata)
            if (column := column_named(columns, str(target))) is None or not contents.markers:
                raise InputError(
                    f"X has no metadata {target!r}. Give partial_fit the classes as `y`."
                )
            labels = target_texts(contents.metadata[columns[column]]).tolist()
        elif contents.markers:
            markers, events = [m.name for m in contents.markers], self._model.recipe.data.events
            labels = [(events and class_of(name, events)) or name for name in markers]
        else:
            raise InputError("An array holds no labels. Give partial_fit the class names as `y`.")
        if len(labels) != len(contents.signal):
            raise InputError(f"X holds {len(contents.signal)} trials, but y has {len(labels)}.")
        if self._model.head.target:
            if not np.isfinite(pd.to_numeric(labels, errors="coerce")).all():
                raise InputError("A regression model needs a finite number for each trial, as `y`.")
        elif unknown := sorted(set(labels) - set(self._model.head.classes)):
            raise unknown_name("class", unknown[0], self._model.head.classes)
        return labels
