"""A linear classifier on the frozen tokens, to show whether they are getting better.

It is the only reader of labels in pretraining, and nothing that it finds reaches the weights.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from sklearn.linear_model import RidgeClassifier
from sklearn.metrics import roc_auc_score
from sklearn.preprocessing import StandardScaler
from torch.nn.functional import adaptive_avg_pool1d

from ssl_eeg.data.trials import UNLABELLED
from ssl_eeg.pretraining.batches import Batches
from ssl_eeg.pretraining.plan import Draw
from ssl_eeg.pretraining.pool import Group
from ssl_eeg.pretraining.training import Training
from ssl_eeg.pretraining.validation import evaluating

MAX_TRIALS, MIN_OF_A_CLASS = 2000, 3  # on each side
MAX_TASKS, MAX_TOKENS = 4, 8
PENALTY = 1.0  # for each feature


class _Side(NamedTuple):
    group: Group
    trials: np.ndarray  # (trial,) int: places in the group
    labels: np.ndarray  # (trial,) str


class Probe:
    """Fitted on the training people and scored on the held-out ones, within each data set."""

    def __init__(self, training: Training, held_out: Sequence[Group]) -> None:
        self._training = training
        taught = _sides(training.groups)
        pairs = [
            _shared(taught[key], own) for key, own in _sides(held_out).items() if key in taught
        ]
        self.tasks = [pair for pair in pairs if pair is not None][:MAX_TASKS]

    def auroc(self) -> float:
        """The mean over the data sets and their classes."""
        return float(np.mean([self._score(*task) for task in self.tasks]))

    def _score(self, taught: _Side, held: _Side) -> float:
        scaler = StandardScaler()
        features = scaler.fit_transform(self._features(taught))
        classifier = RidgeClassifier(PENALTY * features.shape[1], class_weight="balanced")
        classifier.fit(features, taught.labels)
        scores = classifier.decision_function(scaler.transform(self._features(held)))
        truth = held.labels[:, None] == classifier.classes_
        return float(roc_auc_score(truth[:, 1] if scores.ndim == 1 else truth, scores))

    def _features(self, side: _Side) -> np.ndarray:
        training, parts = self._training, []
        pieces = np.array_split(side.trials, -(-len(side.trials) // training.settings.batch_size))
        with evaluating(training):
            for batch in Batches([side.group], training.device)(Draw(0, 0, p) for p in pieces):
                tokens = training.objective.encoder(batch.signal, batch.positions, batch.times)
                tokens = tokens.float().cpu().transpose(1, 2)
                parts.append(adaptive_avg_pool1d(tokens, min(MAX_TOKENS, tokens.shape[-1])))
        return torch.cat(parts).flatten(1).double().numpy()


def _sides(groups: Sequence[Group]) -> dict[tuple[object, ...], _Side]:
    """For each data set and window, labelled trials from the group that has most of them."""
    sides: dict[tuple[object, ...], _Side] = {}
    for group in sorted(groups, key=len):
        for dataset in sorted({each.dataset for each in group.recordings}):
            own = [(i, each) for i, each in enumerate(group.recordings) if each.dataset == dataset]
            own = own[:: -(-len(own) // MAX_TRIALS)]
            labels = np.concatenate([each.labels[each.usable] for _, each in own])
            trials = np.concatenate([np.arange(*group.starts[i : i + 2]) for i, _ in own])
            known = np.flatnonzero(labels != UNLABELLED)
            chosen = np.random.default_rng(0).permutation(known)[:MAX_TRIALS]
            key = (dataset, group.layout.tmin, group.layout.n_samples)
            sides[key] = _Side(group, trials[chosen], labels[chosen])
    return sides


def _shared(taught: _Side, held: _Side) -> tuple[_Side, _Side] | None:
    """Both, on the classes that each has enough of. None if those are under two."""
    classes = [
        name
        for name in np.unique(held.labels)
        if min(np.sum(side.labels == name) for side in (taught, held)) >= MIN_OF_A_CLASS
    ]
    if len(classes) < 2:
        return None

    def narrowed(side: _Side) -> _Side:
        kept = np.isin(side.labels, classes)
        return _Side(side.group, side.trials[kept], side.labels[kept])

    return narrowed(taught), narrowed(held)
