"""A linear classifier on the frozen tokens, to show whether they are getting better.

It is the only reader of labels in pretraining, and nothing that it finds reaches the weights.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch.nn.functional import adaptive_avg_pool1d

from ssl_eeg.data.trials import UNLABELLED
from ssl_eeg.pretraining.dataset import LayoutGroup, group_by_layout
from ssl_eeg.pretraining.module import BatchReader, PoolDataModule, PretrainingModule
from ssl_eeg.pretraining.sampler import BatchIndices

MAX_TRIALS, MIN_PER_CLASS = 2000, 3  # in training, and in validation
MAX_TASKS, MAX_TOKENS = 4, 8
PENALTY = 1.0  # for each feature


class _Labelled(NamedTuple):
    group: LayoutGroup
    indices: np.ndarray  # (trial,) int, within the group
    labels: np.ndarray  # (trial,) str

    def only(self, classes: Sequence[str]) -> "_Labelled":
        kept = np.isin(self.labels, classes)
        return _Labelled(self.group, self.indices[kept], self.labels[kept])


class LinearProbe:
    """Fitted on the training subjects and scored on the validation ones, within each data set."""

    def __init__(self, module: PretrainingModule, data: PoolDataModule) -> None:
        self._module = module
        groups = [data.train_groups, data.validation_groups if data.validation_sets else []]
        if not module.objective.aligned_batches:
            pools = (data.train_sets, data.validation_sets)
            groups = [group_by_layout(module.objective.encoder, pool) for pool in pools]
        train, validation = map(_labelled_samples, groups)
        self.tasks: list[tuple[_Labelled, _Labelled]] = []
        for pair in ((train[key], validation[key]) for key in validation if key in train):
            classes = [
                name
                for name in np.unique(pair[1].labels)
                if min(np.sum(sample.labels == name) for sample in pair) >= MIN_PER_CLASS
            ]
            if len(classes) >= 2 and len(self.tasks) < MAX_TASKS:
                self.tasks.append((pair[0].only(classes), pair[1].only(classes)))

    def auroc(self) -> float | None:
        """The mean over the data sets and their classes. None if none has enough labels."""
        return float(np.mean([self._score(*task) for task in self.tasks])) if self.tasks else None

    def _score(self, train: _Labelled, validation: _Labelled) -> float:
        from sklearn.linear_model import RidgeClassifier
        from sklearn.metrics import roc_auc_score
        from sklearn.preprocessing import StandardScaler

        scaler = StandardScaler()
        features = scaler.fit_transform(self._features(train))
        classifier = RidgeClassifier(PENALTY * features.shape[1], class_weight="balanced")
        classifier.fit(features, train.labels)
        scores = classifier.decision_function(scaler.transform(self._features(validation)))
        truth = validation.labels[:, None] == classifier.classes_
        return float(roc_auc_score(truth[:, 1] if scores.ndim == 1 else truth, scores))

    def _features(self, sample: _Labelled) -> np.ndarray:
        module, features = self._module, []
        n_batches = -(-len(sample.indices) // module.recipe.pretrain.batch_size)
        batches = (BatchIndices(0, 0, part) for part in np.array_split(sample.indices, n_batches))
        with module.evaluating():
            for batch in BatchReader([sample.group], module.processes.device)(batches):
                tokens = module.objective.encoder(batch.signal, batch.positions, batch.times)
                tokens = tokens.float().cpu().transpose(1, 2)
                features.append(adaptive_avg_pool1d(tokens, min(MAX_TOKENS, tokens.shape[-1])))
        return torch.cat(features).flatten(1).double().numpy()


def _labelled_samples(groups: Sequence[LayoutGroup]) -> dict[tuple[object, ...], _Labelled]:
    """For each data set and window, labelled trials from the largest group that has it."""
    samples: dict[tuple[object, ...], _Labelled] = {}
    for group in sorted(groups, key=len):
        trial_sets = group.trial_sets
        for dataset in sorted({trials.dataset for trials in trial_sets}):
            files = [file for file, trials in enumerate(trial_sets) if trials.dataset == dataset]
            files = files[:: -(-len(files) // MAX_TRIALS)]
            labels = np.concatenate([trial_sets[i].labels[trial_sets[i].usable] for i in files])
            indices = np.concatenate([np.arange(*group.starts[i : i + 2]) for i in files])
            known = np.flatnonzero(labels != UNLABELLED)
            chosen = np.random.default_rng(0).permutation(known)[:MAX_TRIALS]
            key = (dataset, group.layout.tmin, group.layout.n_samples)
            samples[key] = _Labelled(group, indices[chosen], labels[chosen])
    return samples
