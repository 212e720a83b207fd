"""A checkpoint in memory."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ssl_eeg.checkpoints.manifest import Architecture, DataSize, Head, Manifest
from ssl_eeg.data.preprocessing.alignment import RunningAlignment
from ssl_eeg.data.trials import Layout, Trials
from ssl_eeg.models.classifier import ClassifierNetwork
from ssl_eeg.models.encoder import ENCODERS, Encoder
from ssl_eeg.models.features import build_features
from ssl_eeg.models.features.cross_spectra import CrossSpectra
from ssl_eeg.models.features.power import WhitenedSpectrum
from ssl_eeg.priors.statistics import Statistics

MAX_FINGERPRINTS = 1_000_000


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """An encoder, or with a classifier a model. Its modules are in evaluation mode."""

    manifest: Manifest
    encoder: Encoder
    statistics: Mapping[Layout, Statistics]  # in the order of `manifest.pretraining.layouts`
    fingerprints: np.ndarray  # (trial,) uint64, sorted: the trials that any stage has seen
    classifier: ClassifierNetwork | None = None
    # (channel, channel) float32, in no unit: where a personal model's alignment starts.
    covariance: np.ndarray | None = None
    # From `data.fingerprints.signatures_of`: they know the trials under other preprocessing too.
    signatures: Mapping[str, np.ndarray] = field(default_factory=dict)
    # Those of `fingerprints` whose labels were used. None in an encoder, and in format 1.
    labelled: np.ndarray | None = None

    @property
    def labelled_fingerprints(self) -> np.ndarray:
        """(trial,) uint64, sorted: the trials whose labels any stage may have seen."""
        if self.labelled is not None:
            return self.labelled
        return self.fingerprints if self.manifest.finetunings else self.fingerprints[:0]

    def start_alignment(self) -> RunningAlignment:
        """The state in which a model meets the first trial of a person."""
        assert self.manifest.head is not None
        running = RunningAlignment.start(len(self.manifest.head.layout.channels))
        if self.covariance is not None:
            running.covariance = self.covariance.astype(np.float64)
            running.weight = float(np.trace(running.covariance)) / len(self.covariance)
        return running


def build_classifier(encoder: Encoder, head: Head) -> ClassifierNetwork:
    """The classifier that `head` describes, around `encoder`, with nothing fitted."""
    positions = np.array(head.layout.positions)
    features = build_features(encoder, positions, head.layout.times, head.front_end)
    if "whitened_spectrum" in head.views:  # a pool holds no statistics of it
        features["whitened_spectrum"] = WhitenedSpectrum(positions, head.layout.times)
    spectra = None
    if head.cross_spectra:
        max_frequency = min(head.recorded_rate, head.layout.rate) / 2
        spectra = CrossSpectra(features["tokens"], max_frequency, with_tokens=head.hidden is None)
    classifier = ClassifierNetwork(
        encoder, features, head.views, head.hidden, head.n_outputs, spectra
    )
    classifier.add_members(head.members)
    return classifier.eval()


def architecture_of(encoder: Encoder) -> Architecture:
    options = encoder.options.model_dump(mode="json")
    package = ENCODERS.package(encoder.name)
    return Architecture(name=encoder.name, package=package, options=options, rate=encoder.rate)


def data_size(trial_sets: Sequence[Trials]) -> DataSize:
    counts = [int(trials.usable.sum()) for trials in trial_sets]
    seconds = [trials.layout.n_samples / trials.layout.rate for trials in trial_sets]
    return DataSize(
        datasets=len({trials.dataset for trials in trial_sets}),
        subjects=len({trials.person for trials in trial_sets}),
        trials=sum(counts),
        hours=round(float(np.dot(counts, seconds)) / 3600, 4),
    )


def fingerprints_of(trial_sets: Sequence[Trials], earlier: np.ndarray | None = None) -> np.ndarray:
    """(trial,) uint64, sorted. Past a million, the lowest stand for all: hashes fall evenly."""
    parts = [trials.fingerprints[trials.usable] for trials in trial_sets]
    parts.append(np.empty(0, np.uint64) if earlier is None else earlier)
    return np.unique(np.concatenate(parts))[:MAX_FINGERPRINTS]
