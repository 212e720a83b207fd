"""The probe: a kernel ridge regression on the frozen embedding, and on nothing else."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import torch
from torch import Tensor

from ssl_eeg.data.splitting import Folds
from ssl_eeg.data.trials import Layout
from ssl_eeg.heads.base import Head, assign
from ssl_eeg.heads.config import HeadConfig
from ssl_eeg.heads.ensemble import or_in_sample, units_of
from ssl_eeg.heads.kernel import (
    Scaling,
    choose_landmarks,
    fit_kernel_ridge,
    kernel,
    penalty_for,
    targets_of,
)
from ssl_eeg.heads.linear import positive_logistic
from ssl_eeg.heads.training_set import TrainingSet, chunks, gather
from ssl_eeg.models.embedding import Embedding
from ssl_eeg.models.encoder import Encoder
from ssl_eeg.priors.statistics import Statistics
from ssl_eeg.settings.finetune import FinetuneSettings

MAX_SAMPLE = 2000  # windows that set the scale of the features
MIN_LOGIT_SCALE = 0.05  # so that windows are still ranked when nothing seems to be decodable
PRIOR_WINDOWS = 100  # at which a regression's out-of-fold slope counts as much as a slope of one


class ProbeHead(Head):
    """It knows nothing of events or of rhythms, so its score is the encoder's own."""

    landmarks: Tensor  # (landmark, feature): scaled features of training windows
    dual: Tensor  # (landmark, output)
    bias: Tensor  # (output,)
    gain: Tensor  # (): from the ridge regression's scores to logits, or to z-scores

    def __init__(self, encoder: Encoder, config: HeadConfig) -> None:
        super().__init__(config)
        self.encoder = encoder
        self.embedding = Embedding(encoder, config.layout, per_channel=True)
        self.add_features()
        blank = torch.zeros(1, len(config.layout.channels), config.layout.n_samples)
        with torch.no_grad():
            self.scaling = Scaling([group.shape[1] for group in self.groups(blank)])
        self.register_buffer("landmarks", torch.zeros(config.landmarks, sum(self.scaling.sizes)))
        self.register_buffer("dual", torch.zeros(config.landmarks, config.n_outputs))
        self.register_buffer("bias", torch.zeros(config.n_outputs))
        self.register_buffer("gain", torch.ones(()))

    def add_features(self) -> None:
        """Build the modules that `groups` needs besides the embedding."""
        self.shares: tuple[float, ...] = (1.0,)  # of each group in the kernel
        self.mixed_units: tuple[int, ...] = ()

    def groups(self, signal: Tensor) -> list[Tensor]:
        """(window, feature) for each group that the kernel reads."""
        return [self.embedding(signal)]

    def scores(self, signal: Tensor) -> Tensor:
        """(window, output), on the scale of `targets_of`."""
        return (
            self._kernel(self.scaling(self._features(signal)), self.landmarks) @ self.dual
            + self.bias
        )

    def forward(self, signal: Tensor) -> Tensor:
        return self.gain * self.scores(signal)

    def fit(
        self, train: TrainingSet, settings: FinetuneSettings, pools: Mapping[Layout, Statistics]
    ) -> None:
        folds = or_in_sample(train.folds(), train)
        self.fit_gain(self.fit_kernel(train, folds), train)

    def calibrate(self, train: TrainingSet, settings: FinetuneSettings) -> None:
        """The new windows become landmarks too, with weights that fit what the head gets wrong."""
        errors = targets_of(train) - train.apply(self.scores, self.device)
        self._add_landmarks(train.apply(self._features, self.device), errors, train, [])

    def fit_kernel(self, train: TrainingSet, folds: Folds) -> np.ndarray:
        """Set the scaling, landmarks and weights. Returns (window, output) out-of-fold scores."""
        features = train.apply(self._features, self.device)
        sample = features[:: -(-len(train) // MAX_SAMPLE)]
        self.scaling.fit(torch.tensor(sample, device=self.device), self.mixed_units)
        return self._add_landmarks(features, targets_of(train), train, folds)

    def fit_gain(self, out_of_fold: np.ndarray, train: TrainingSet) -> None:
        """Make the outputs as confident as these (window, output) scores deserve."""
        n_units = len(np.unique(units_of(train)))
        if train.task.regression:
            scores = out_of_fold[:, 0]
            slope = max(scores @ train.targets / (scores @ scores + 1e-12), 0.0)
            gain = (n_units * slope + PRIOR_WINDOWS) / (n_units + PRIOR_WINDOWS)
        else:
            spread = out_of_fold.std() + 1e-6
            (gain,) = positive_logistic(
                out_of_fold[..., None] / spread, train, len(train) / n_units
            )
            gain = max(gain, MIN_LOGIT_SCALE) / spread
        assign(self.gain, np.array(gain))

    def _features(self, signal: Tensor) -> Tensor:
        return torch.cat(self.groups(signal), dim=1)

    def _kernel(self, features: Tensor, landmarks: Tensor) -> Tensor:
        linear = self.config.constants.linear_share
        return kernel(features, landmarks, self.scaling.sizes, self.shares, linear)

    def _add_landmarks(
        self, features: np.ndarray, targets: np.ndarray, train: TrainingSet, folds: Folds
    ) -> np.ndarray:
        constants, tensor = self.config.constants, partial(torch.tensor, device=self.device)
        rows = choose_landmarks(train, features.shape[1], constants)
        landmarks = self.scaling(tensor(features[rows]))
        similarities = gather(
            self._kernel(self.scaling(tensor(features[part])), landmarks).cpu().numpy()
            for part in chunks(np.arange(len(train)), max(features.shape[1], len(rows)))
        )
        factor = constants.calibration_penalty if len(self.landmarks) else 1.0
        penalty = penalty_for(train, constants, factor)
        fit = fit_kernel_ridge(similarities, rows, targets, train, folds, penalty)
        self.landmarks = torch.cat([self.landmarks, landmarks])
        self.dual = torch.cat([self.dual, tensor(fit.dual.astype(np.float32))])
        self.bias += tensor(fit.bias.astype(np.float32))
        self.configure(landmarks=len(self.landmarks))
        return fit.out_of_fold
