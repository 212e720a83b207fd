"""`ssl_eeg.Predictor`."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ssl_eeg.checkpoints.folder import check_writable, read_checkpoint
from ssl_eeg.errors import InputError, as_bool, parses_booleans
from ssl_eeg.inference.decision import DecisionSettings
from ssl_eeg.inference.prediction import head_of
from ssl_eeg.inference.stored_settings import with_stored_settings
from ssl_eeg.online.cut_trials import CutTrials
from ssl_eeg.online.markers import trigger_names
from ssl_eeg.online.model import OnlineModel
from ssl_eeg.online.pushing import PushedStream
from ssl_eeg.outputs import locked
from ssl_eeg.settings.data import DataOptions
from ssl_eeg.settings.recipe import load_recipe

logger = logging.getLogger(__name__)


class Predictor:
    """A model for your own real-time loop, which keeps one person's state between calls.

    Give `push` the person's raw samples as they come. Or cut the trials yourself, and give them to
    `predict_proba` or `predict` in time order. Either way it answers as `ssl_eeg.predict` does on
    all of them together. Each call takes its trials as new, so call one of the two, and find the
    rest in the attributes.

    Trials are `mne.Epochs`, or arrays of (trial, channel, sample) or (channel, sample). Like the
    epochs of a file, they get no drift filter. For a model that uses earlier windows, epochs lie
    where their events say, and arrays are taken to follow each other at the model's `step`.

    Args:
        model: The folder or Hub id of a fine-tuned model.
        false_alarm_rate: The share of the other classes' trials to call positive.
        threshold: Call a trial positive once that class's probability reaches this value.
        positive_class: The class to detect. By default, the rarest in training.
        triggers: For `push`: markers that name no class, but are to be scored or end a block.
        threads: CPU threads. By default they follow the size of the model.
        **options: `channels` names an array's rows, `rate` is its rate in Hz, and `tmin` is the
            time of its first sample in seconds from the event; each defaults to the model's.
            `channel_names`, `montage`, `unit`, `tmax` and `window` are as in `ssl_eeg.predict`.
            `target` names the column of the epochs' metadata that `partial_fit` learns from.
            `step` and `events` say what `push` cuts. `events_file`, `subjects`, `subject_pattern`,
            `skip_unreadable` and `reader` apply when the predictor is given to `ssl_eeg.stream`.
            `target_file` and `unmarked` are not used.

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
        triggers: str | Sequence[str] | None = None,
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
        self._has_tmin, self._triggers = given.data.tmin is not None, trigger_names(triggers)
        if (positive := self._model.rule.positive) is not None:
            logger.info("The positive class is %r.", str(self.classes_[positive]))
        self.reset()

    def push(self, samples: Any, markers: Any = None, *, calibrate: bool = False) -> pd.DataFrame:
        """Take the next raw samples, filter and cut them, and score what has now ended.

        How the recording is divided into chunks changes no answer. For samples that were lost,
        push as many NaN.

        Args:
            samples: (channel, sample) of any length, as `channels` and `rate` describe it.
            markers: (sample, name) pairs. Samples count from this chunk's first, so a marker that
                comes late has a negative one. Or a trigger channel: one value for each sample,
                with 0 for none. For windows, a marker begins a block that lasts until the next.
            calibrate: Learn from each trial or window whose marker names a class, after scoring it.

        Returns:
            A row for each trial or window that is now due, often none, with the columns of
            `ssl_eeg.predict`. `onset` is in seconds from the first sample that was pushed.
        """
        return self._pushed.push(samples, markers, calibrate=as_bool("calibrate", calibrate))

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

        Each call fits the starting model again, frozen, on the latest 300 labelled trials. A model
        of trials at events waits until every class has one. A trial that was scored or labelled
        recently does not count twice towards the fit, the alignment or the threshold.

        Args:
            X: The trials.
            y: Their class names, or numbers for regression. By default, the events of the epochs.

        Returns:
            The predictor.
        """
        self._cut_trials.learn(X, y)
        return self

    def reset(self) -> Self:
        """Forget the person: their samples, alignment, threshold and calibration.

        Returns:
            The predictor, as it was when it was made.
        """
        self._model.reset()
        self._cut_trials = CutTrials(self._model, has_tmin=self._has_tmin)
        self._pushed = PushedStream(self._model, self._triggers)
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
        with locked(Path(out)):
            check_writable(Path(out), overwrite=overwrite)
            self._model.refit()
            if not self._model.is_calibrated:
                missing = ", ".join(self._model.missing_classes) or "this person"
                logger.warning(
                    "Saving the model uncalibrated: no trial of %s has a label.", missing
                )
            self._model.save(Path(out))
        return Path(out)

    def _predict(self, X: Any) -> np.ndarray:
        results = self._cut_trials.score(X)
        blank, n_classes = np.nan if self._model.head.target else "", len(self.classes_)
        self.predicted_ = np.array([blank if isinstance(r, str) else r.predicted for r in results])
        self.problems_ = np.array([r if isinstance(r, str) else "" for r in results], str)
        rows = [
            [np.nan] * n_classes if isinstance(r, str) else r.outputs[:n_classes] for r in results
        ]
        return np.array(rows).reshape(len(results), n_classes)
