"""Calibration from labelled trials as they come."""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ssl_eeg.checkpoints.checkpoint import Checkpoint
from ssl_eeg.data.preprocessing.epoching import as_trials
from ssl_eeg.data.trials import Trials
from ssl_eeg.finetuning.run import finetune_model
from ssl_eeg.settings.finetune import FinetuneSettings
from ssl_eeg.settings.recipe import Recipe

MAX_TRIALS = 300
MIN_OF_A_CLASS = 20  # that stay however old they are, so that a rare class is never forgotten
_NEW_SHARE = 0.1  # of the trials held, that must be new for a refit to be worth its delay


class _Labelled(NamedTuple):
    signal: np.ndarray  # (channel, sample), on the model's layout
    label: str
    fingerprint: np.uint64


class Calibration:
    """Refits the starting model on the latest trials, so that errors never compound."""

    def __init__(self, start: Checkpoint, recipe: Recipe) -> None:
        assert start.manifest.head is not None
        self._start, self._head = start, start.manifest.head
        self._recipe = recipe.model_copy(update={"finetune": FinetuneSettings(mode="frozen")})
        self._trials: list[_Labelled] = []
        self._n_new = 0
        self.model: Checkpoint | None = None  # until every class has a trial

    def add(self, trial: Trials, label: str) -> None:
        """Keep a recording of one trial, which is on the model's layout."""
        self._trials.append(_Labelled(trial.signal[0], label, trial.fingerprints[0]))
        self._n_new += 1
        if len(self._trials) > MAX_TRIALS:
            counts = Counter(each.label for each in self._trials)
            enough = min(MIN_OF_A_CLASS + 1, max(counts.values()))
            spare = (i for i, each in enumerate(self._trials) if counts[each.label] >= enough)
            del self._trials[next(spare)]

    @property
    def missing(self) -> list[str]:
        """The classes that have no trial yet."""
        return sorted(set(self._head.classes) - {each.label for each in self._trials})

    @property
    def is_due(self) -> bool:
        return self._n_new > _NEW_SHARE * len(self._trials) or self.model is None

    def refit(self) -> bool:
        """Bring `model` up to date. Returns whether it changed."""
        if not self._n_new or self.missing:
            return False
        signals, labels, marks = map(np.array, zip(*self._trials, strict=True))
        recording = as_trials(signals, self._head.layout, "The stream")
        labelled = replace(recording, labels=labels, fingerprints=marks)
        self.model, self._n_new = finetune_model(self._start, [labelled], self._recipe), 0
        return True
