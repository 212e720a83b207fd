"""The head for lasting states: sleep, anaesthesia, workload, a diagnosis or age.

Its first member is the probe's kernel regression, over the embedding and hand-made features. On
several channels, two linear members read the cross-spectra: their real parts, which are each band's
covariance, and their imaginary parts. The members are weighed by their out-of-fold scores, which
also decide how long earlier windows count.
"""

import logging
from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor

from ssl_eeg.data.splitting import Folds
from ssl_eeg.data.trials import Layout
from ssl_eeg.heads.base import FadingMean, assign
from ssl_eeg.heads.encoder_training import train_encoder
from ssl_eeg.heads.ensemble import correlation, or_in_sample
from ssl_eeg.heads.kernel import choose_landmarks, fit_kernel_ridge, penalty_for, targets_of
from ssl_eeg.heads.probe import ProbeHead
from ssl_eeg.heads.training_set import TrainingSet, chunks, gather
from ssl_eeg.models.features.cross_spectra import CrossSpectra
from ssl_eeg.models.features.state import SpectralFeatures, waveform_features
from ssl_eeg.priors.statistics import Statistics
from ssl_eeg.settings.finetune import FinetuneSettings

logger = logging.getLogger(__name__)

REFERENCE_WINDOWS = 300  # that set the cross-spectra's reference and scale
LINEAR_PENALTY = 0.5  # of the kernel's penalty, for the linear members
HALF_LIVES = (0, 0.25, 0.5, 1, 2, 4)  # in windows
# Where the labelled windows cannot show it, the half-life is this many windows. A window as long
# as a sleep scorer's page is judged by itself.
USUAL_HALF_LIFE, SCORING_PAGE = 2, 20.0  # windows; seconds
MIN_CHANGES = 3  # of the label between windows that follow each other, to learn the half-life


class StateHead(ProbeHead):
    weight: Tensor  # (cross-spectral component, output)

    def add_features(self) -> None:
        layout, top = self.config.layout, self.config.max_frequency
        self.shares, self.mixed_units = self.config.constants.kernel_shares, (2,)
        self.spectra = SpectralFeatures(layout, top)
        self.cross_spectra = None
        if len(layout.channels) > 1:
            self.cross_spectra = CrossSpectra(layout, top, with_spectrum=False)
            n_components = sum(self.cross_spectra.sizes)
            self.register_buffer("weight", torch.zeros(n_components, self.config.n_outputs))

    def groups(self, signal: Tensor) -> list[Tensor]:
        return [self.embedding(signal), self.spectra(signal), waveform_features(signal)]

    def scores(self, signal: Tensor) -> Tensor:
        scores = super().scores(signal)
        if self.cross_spectra is None:
            return scores
        return scores + self.cross_spectra(signal) @ self.weight

    def fit(
        self, train: TrainingSet, settings: FinetuneSettings, pools: Mapping[Layout, Statistics]
    ) -> None:
        folds = train.folds()
        if self.config.history[-1].mode == "full":
            train_encoder(self.encoder, self.config, train, folds, settings)
        folds = or_in_sample(folds, train)
        scores = self.fit_kernel(train, folds)
        if self.cross_spectra is not None:
            scores = self._add_linear_members(self.cross_spectra, scores, train, folds)
        assert train.intervals is not None
        self.configure(half_life=self._half_life(scores, train, train.intervals))
        self.fit_gain(FadingMean()(scores, train.intervals, self.config.half_life), train)

    def _add_linear_members(
        self, spectra: CrossSpectra, kernel_scores: np.ndarray, train: TrainingSet, folds: Folds
    ) -> np.ndarray:
        """Fit them, and weigh all members. Returns the out-of-fold scores of their sum."""
        every, constants = np.arange(len(train)), self.config.constants
        batches = chunks(every[:: -(-len(train) // REFERENCE_WINDOWS)], 8 * train.signal[0].size)
        spectra.fit(lambda: (torch.tensor(train.signal[b], device=self.device) for b in batches))
        components = train.apply(spectra, self.device)
        rows, penalty = (
            choose_landmarks(train, 1, constants),
            penalty_for(train, constants, LINEAR_PENALTY),
        )
        is_imaginary = np.repeat(np.arange(len(spectra.sizes)) % 2 == 1, spectra.sizes)
        members, weights, biases = [kernel_scores], [], []
        for columns in (~is_imaginary, is_imaginary):
            landmarks = components[rows] * columns / np.float32(len(spectra.bands))
            products = gather(
                components[part] @ landmarks.T for part in chunks(every, len(columns))
            )
            fit = fit_kernel_ridge(products, rows, targets_of(train), train, folds, penalty)
            members.append(fit.out_of_fold)
            weights.append(landmarks.T @ fit.dual)
            biases.append(fit.bias)
        fisher_z = np.arctanh([correlation(scores, train) for scores in members])
        shares = np.exp(constants.sharpness * fisher_z) * constants.member_odds
        shares /= shares.sum()
        # Ridge regression shrinks each member by another amount, which must not decide its say.
        spreads = np.array([scores.std() for scores in members]) + 1e-6
        factors = shares * (shares @ spreads) / spreads
        self.dual *= factors[0]
        assign(self.bias, factors[0] * self.bias.cpu().numpy() + factors[1:] @ np.array(biases))
        assign(self.weight, np.tensordot(factors[1:], weights, 1))
        return np.tensordot(factors, members, 1)

    def _half_life(self, scores: np.ndarray, train: TrainingSet, intervals: np.ndarray) -> float:
        """In seconds: the one under which these out-of-fold scores do best."""
        layout = self.config.layout
        window = layout.n_samples / layout.rate
        if train.task.per_subject or not self.config.constants.use_past:
            return 0.0
        follows = np.isfinite(intervals)
        changes = np.sum(follows & (train.targets != np.roll(train.targets, 1)))
        if follows.mean() < 0.5 or changes < MIN_CHANGES:
            return USUAL_HALF_LIFE * window if window < SCORING_PAGE else 0.0

        def merit(half_life: float) -> float:
            faded = FadingMean()(scores, intervals, half_life)
            if train.task.regression:
                return correlation(faded, train)
            return float(train.sample_weights @ (faded.argmax(axis=1) == train.targets))

        return float(max((count * window for count in HALF_LIVES), key=merit))
