"""The probe that judges our own encoders, on embeddings from anywhere."""

from copy import deepcopy
from typing import Self

import numpy as np
import torch
from scipy.special import softmax

from ssl_eeg.checkpoints.checkpoint import data_size
from ssl_eeg.data.splitting import Origins
from ssl_eeg.data.trials import Layout
from ssl_eeg.devices import in_batches
from ssl_eeg.heads.config import Finetuning, HeadConfig, TargetScale
from ssl_eeg.heads.probe import ProbeHead
from ssl_eeg.heads.training_set import TrainingSet
from ssl_eeg.methods.base import Method
from ssl_eeg.models.encoder import Encoder


class _Given(Encoder):
    """Its one channel is an embedding already."""

    embeds_microvolts = True

    def embed_window(self, signal: torch.Tensor, *_: torch.Tensor) -> torch.Tensor:
        return signal[:, 0]


class EmbeddingProbe:
    """Embeddings are (trial, feature) float32, and targets are as `Method.targets` gives them."""

    def __init__(
        self, method: Method, embeddings: np.ndarray, targets: np.ndarray, origins: Origins
    ) -> None:
        """Fit it, for the task and classes that `method` has found in its training set."""
        self.settings, task = method.recipe.finetune, method.task_
        counts = () if task.regression else tuple(np.bincount(targets).tolist())
        size = data_size(method.train_sets_)
        config = HeadConfig(
            kind="probe",
            input_policy="microvolts",
            layout=Layout(("Cz",), ((0.0, 0.0, 1.0),), 1.0, 0.0, embeddings.shape[1]),
            recorded_rate=1.0,
            classes=method.classes_,
            target=TargetScale(mean=targets.mean(), deviation=targets.std())
            if task.regression
            else None,
            per_subject=task.per_subject,
            history=(Finetuning(mode="frozen", seed=method.seed, data=size, class_counts=counts),),
            constants=self.settings.constants,
        )
        self.head = ProbeHead(_Given(_Given.Options()), config)
        self.head.fit(self._training_set(embeddings, targets, origins), self.settings, {})

    def calibrated(self, embeddings: np.ndarray, targets: np.ndarray, origins: Origins) -> Self:
        copy = deepcopy(self)
        copy.head.calibrate(self._training_set(embeddings, targets, origins), self.settings)
        return copy

    def predict(self, embeddings: np.ndarray) -> np.ndarray:
        """(trial, class) probabilities of equally common classes, or (trial,) numbers."""
        outputs = in_batches(self.head, embeddings[:, None], self.head.device).astype(float)
        if scale := self.head.config.target:
            return scale.mean + scale.deviation * outputs[:, 0]
        return softmax(outputs, axis=1)

    def _training_set(
        self, embeddings: np.ndarray, targets: np.ndarray, origins: Origins
    ) -> TrainingSet:
        config = self.head.config
        if config.target:
            targets = (targets - config.target.mean) / config.target.deviation
        return TrainingSet(embeddings[:, None], targets, origins, config.n_outputs, config.task)
