"""Which features the head for trials at events reads, and which fit suits its labels."""

from collections.abc import Mapping, Sequence

import numpy as np
from torch import Tensor

from ssl_eeg.data.trials import Layout
from ssl_eeg.errors import InputError
from ssl_eeg.heads.base import Head
from ssl_eeg.heads.config import FeatureName, HeadConfig
from ssl_eeg.heads.evoked import few_shot, gradient, regression, stacking
from ssl_eeg.heads.training_set import TrainingSet
from ssl_eeg.models.classifier import ClassifierNetwork
from ssl_eeg.models.encoder import Encoder
from ssl_eeg.models.features import MAX_EVOKED_SECONDS, build_features
from ssl_eeg.models.features.cross_spectra import CrossSpectra
from ssl_eeg.models.features.power import WhitenedSpectrum
from ssl_eeg.models.inputs import token_policy
from ssl_eeg.priors.statistics import Statistics
from ssl_eeg.priors.transfer import fit_projections
from ssl_eeg.settings.constants import HeadConstants
from ssl_eeg.settings.finetune import FinetuneSettings


class EvokedHead(Head):
    """A linear layer over hand-made features and the tokens, with time kept from the event."""

    def __init__(self, encoder: Encoder, config: HeadConfig) -> None:
        super().__init__(config)
        if not (config.views or config.cross_spectra):
            raise ValueError("a model needs a feature")
        positions, times = np.array(config.layout.positions), config.layout.times
        features = build_features(encoder, positions, times, config.constants.front_end)
        if "whitened_spectrum" in config.views:  # a pool holds no statistics of it
            features["whitened_spectrum"] = WhitenedSpectrum(positions, times)
        spectra = None
        if config.cross_spectra:
            tokens = features["tokens"] if config.hidden is None else None
            spectra = CrossSpectra(config.layout, config.max_frequency, tokens)
        self.network = ClassifierNetwork(
            encoder, features, config.views, config.hidden, config.n_outputs, spectra
        )
        self.network.add_members(config.members)

    @property
    def encoder(self) -> Encoder:  # type: ignore[override]
        return self.network.encoder

    def forward(self, signal: Tensor) -> Tensor:
        return self.network(signal)

    def fit(
        self, train: TrainingSet, settings: FinetuneSettings, pools: Mapping[Layout, Statistics]
    ) -> None:
        config, network = self.config, self.network
        stacks = config.cross_spectra or _enough_to_stack(train.counts.tolist(), config.constants)
        folds = train.folds() if stacks else []
        token_scores, prior_scales = None, np.empty(0)
        if network.token_head is not None:
            full = config.history[-1].mode == "full"
            token_scores = gradient.train_token_head(network, train, folds, settings, full=full)
            self.configure(members=len(network.members))
        if config.views:
            assert train.pieces is not None
            prior_scales = fit_projections(
                network,
                config.layout,
                pools,
                train.signal,
                train.pieces,
                train.one_hot,
                pooled=train.origins.n_subjects > 1,
            )
        if config.cross_spectra:
            regression.fit_with_cross_spectra(network, train, folds, token_scores)
        elif folds:
            stacking.fit_stacked(
                network, train, folds, prior_scales, token_scores, config.constants
            )
        else:
            few_shot.fit_few_shot(network, train, prior_scales, config.constants)

    def calibrate(self, train: TrainingSet, settings: FinetuneSettings) -> None:
        if self.config.history[-1].mode == "full":
            gradient.train_further(self.network, train, settings)
        if self.config.target:
            regression.calibrate_regression(self.network, train)
        else:
            few_shot.calibrate(self.network, train, self.config.constants)


def evoked_config(
    config: HeadConfig, encoder: Encoder, settings: FinetuneSettings, *, within_files: bool
) -> HeadConfig:
    """`config` with its features and input policy. `within_files`: whether labels vary there."""
    layout, run = config.layout, config.history[-1]
    if (seconds := layout.n_samples / layout.rate) > MAX_EVOKED_SECONDS:
        raise InputError(
            f"Trials of {seconds:.4g} s are too long for this head, which takes at most "
            f"{MAX_EVOKED_SECONDS} s. Give --head state, or cut them with --window."
        )
    hidden = settings.hidden if settings.head == "mlp" else () if run.mode == "full" else None
    views: tuple[FeatureName, ...] = ("tokens",)
    if encoder.aligned:
        views = ("waveform", "band_power", "spectrum", *(views if hidden is None else ()))
        if _enough_to_stack(run.class_counts, config.constants) and WhitenedSpectrum.suits(
            len(layout.channels), layout.n_samples, layout.rate
        ):
            views += ("whitened_spectrum",)
    if not within_files:  # only trials that have a baseline are locked to an event
        views = ("waveform",) if encoder.aligned and layout.tmin < 0 else ()
    fields = {
        "input_policy": token_policy(encoder, keep_people_apart=not within_files),
        "views": views,
        "hidden": hidden,
        "cross_spectra": config.task.regression or not within_files,
    }
    return config.model_copy(update=fields)


def _enough_to_stack(counts: Sequence[int], constants: HeadConstants) -> bool:
    return (
        sum(counts) >= constants.min_trials_to_stack
        and min(counts) >= constants.min_per_class_to_stack
    )
