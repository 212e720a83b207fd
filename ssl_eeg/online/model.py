"""A model that follows one subject: their alignment, their threshold and their calibration."""

from collections import Counter
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ssl_eeg.checkpoints.checkpoint import Checkpoint
from ssl_eeg.checkpoints.folder import write_checkpoint
from ssl_eeg.data.montage.interpolation import to_layout
from ssl_eeg.data.preprocessing.epoching import as_trials
from ssl_eeg.data.trials import Trials
from ssl_eeg.devices import cpu_threads
from ssl_eeg.finetuning.run import finetune_model
from ssl_eeg.heads.config import HeadConfig
from ssl_eeg.inference.decision import Decision, DecisionRule, DecisionSettings
from ssl_eeg.inference.prediction import SubjectScorer, check_fit, count_weights
from ssl_eeg.outputs import atomic
from ssl_eeg.settings.finetune import FinetuneSettings
from ssl_eeg.settings.recipe import Recipe

MAX_TRIALS = 300  # that calibration keeps
MIN_PER_CLASS = 20  # that stay however old they are, so that a rare class is never forgotten
_MIN_NEW_SHARE = 0.1  # of the kept trials, for a refit to be worth its delay


class ScoredTrial(NamedTuple):
    trial: Trials  # of one trial, on the model's layout
    outputs: np.ndarray  # (class,) probabilities, or (1,) the number
    predicted: str | float  # the class, or the number
    decision: Decision | None  # None for regression


class _LabelledTrial(NamedTuple):
    signal: np.ndarray  # (channel, sample), on the model's layout
    label: str
    fingerprint: np.uint64


class OnlineModel:
    """Scores one subject's clean trials in order, and learns from their labels.

    Each refit starts again from `start` with the latest labelled trials, so that errors never
    compound. What it holds does not grow with time.
    """

    def __init__(self, start: Checkpoint, recipe: Recipe, decision: DecisionSettings) -> None:
        self.start, self.recipe, self._decision = start, recipe, decision
        self._n_weights = count_weights(start)
        self.reset()

    def reset(self) -> None:
        self.model = self.start
        self._scorer = SubjectScorer(self.start)
        self.rule = DecisionRule(self._decision, self.head)
        self._labelled: list[_LabelledTrial] = []
        self._n_new = 0

    @property
    def head(self) -> HeadConfig:
        return self._scorer.head.config

    @property
    def is_calibrated(self) -> bool:
        return self.model is not self.start

    @property
    def missing_classes(self) -> list[str]:
        """Those with no labelled trial yet, for which calibration waits."""
        if self._labelled and not self.head.needs_every_class:
            return []
        return sorted(set(self.head.classes) - {trial.label for trial in self._labelled})

    @property
    def refit_is_due(self) -> bool:
        return self._n_new > _MIN_NEW_SHARE * len(self._labelled) or not self.is_calibrated

    def warm_up(self, blank: Trials) -> None:
        """Refuse now a layout that the model cannot read, and spare the first trial a delay."""
        check_fit(self.model, [blank])
        with self._threads():
            SubjectScorer(self.model)(to_layout(blank, self.head.layout).signal)

    def note_gap(self) -> None:
        """The next trial follows none, whatever its onset."""
        self._scorer.state.onset = np.nan

    def score(self, trial: Trials, onset: float = np.nan) -> ScoredTrial:
        """Score and decide the subject's next usable trial. `onset` is in seconds, if known."""
        with self._threads():
            trial = to_layout(trial, self.head.layout)
            (outputs,) = self._scorer(trial.signal, np.array([onset]))
            if self.head.target:
                return ScoredTrial(trial, outputs, outputs.item(), None)
            decision = self.rule(outputs, self.head)
            return ScoredTrial(trial, outputs, self.head.classes[decision.predicted], decision)

    def add_label(self, scored: ScoredTrial, label: str) -> None:
        """Keep a trial for the next refit, once. The threshold uses its label at once."""
        if scored.decision:
            scored.decision.label = self.head.classes.index(label)
        trial = scored.trial
        for place, kept in enumerate(self._labelled if trial.fingerprints[0] else ()):
            if kept.fingerprint == trial.fingerprints[0]:  # given again, perhaps to correct it
                self._n_new += kept.label != label
                self._labelled[place] = kept._replace(label=label)
                return
        self._labelled.append(_LabelledTrial(trial.signal[0], label, trial.fingerprints[0]))
        self._n_new += 1
        if len(self._labelled) > MAX_TRIALS:
            counts = Counter(kept.label for kept in self._labelled)
            enough = min(MIN_PER_CLASS + 1, max(counts.values()))
            spare = (i for i, kept in enumerate(self._labelled) if counts[kept.label] >= enough)
            del self._labelled[next(spare)]

    def refit(self) -> bool:
        """Calibrate on the labels so far, keeping the alignment. Returns whether it could."""
        if not self._n_new or self.missing_classes:
            return False
        signals, labels, fingerprints = map(np.array, zip(*self._labelled, strict=True))
        trials = as_trials(signals, self.head.layout, "The labelled trials")
        trials = replace(trials, labels=labels, fingerprints=fingerprints)
        recipe = self.recipe.model_copy(update={"finetune": FinetuneSettings(mode="frozen")})
        with self._threads():
            self.model, self._n_new = finetune_model(self.start, [trials], recipe), 0
        state, self._scorer = self._scorer.state, SubjectScorer(self.model)
        self._scorer.state = state
        return True

    def save(self, folder: Path) -> None:
        with atomic(folder) as draft:
            write_checkpoint(self.model, draft)

    def _threads(self) -> AbstractContextManager[None]:
        """Around each step, since the caller's own code runs between them."""
        return cpu_threads(self.recipe.compute.threads, self._n_weights)
