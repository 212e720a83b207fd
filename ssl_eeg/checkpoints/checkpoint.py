"""A checkpoint in memory."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ssl_eeg.checkpoints.manifest import Architecture, Corpus, Manifest
from ssl_eeg.data.fingerprints import matches_sequences, matches_signatures
from ssl_eeg.data.trials import Layout, Trials, by_person
from ssl_eeg.errors import InputError, unknown_name
from ssl_eeg.heads.base import Head
from ssl_eeg.heads.config import DataSize, HeadConfig, HeadKind
from ssl_eeg.heads.evoked.head import EvokedHead
from ssl_eeg.heads.probe import ProbeHead
from ssl_eeg.heads.state import StateHead
from ssl_eeg.models.encoder import ENCODERS, Encoder
from ssl_eeg.priors.statistics import Statistics

MAX_FINGERPRINTS = 1_000_000
_MOST_ELAPSED = 1.2  # elapsed trials for each fitted one, if only broken ones were left out
HEADS: dict[HeadKind, Callable[[Encoder, HeadConfig], Head]] = {
    "evoked": EvokedHead,
    "probe": ProbeHead,
    "state": StateHead,
}


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """An encoder, or with a head a model. Its modules are in evaluation mode."""

    manifest: Manifest
    encoder: Encoder
    statistics: Mapping[Layout, Statistics]  # in the order of `manifest.pretraining.layouts`
    fingerprints: np.ndarray  # (trial,) uint64, sorted: the trials that any stage has seen
    head: Head | None = None  # it holds `encoder`, and `manifest.head` describes it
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

    def knows_in_another_form(self, trial_sets: Sequence[Trials]) -> bool:
        """Whether its signatures know any of these files, though its fingerprints do not."""
        new, altered = [], []
        for trials in trial_sets:
            known = np.isin(trials.fingerprints, self.fingerprints)
            if not known.any():
                new.append(trials)
            elif self._has_lost_some(trials, known):
                altered.append(trials)
        return matches_sequences(altered, self.signatures) or any(
            matches_signatures(own, self.signatures) for own in by_person(new).values()
        )

    def _has_lost_some(self, trials: Trials, known: np.ndarray) -> bool:
        """Whether the (trial,) `known` are scattered, as after a filter that spares only some."""
        runs = self.manifest.finetunings
        if any(sum(run.elapsed_counts) > _MOST_ELAPSED * sum(run.class_counts) for run in runs):
            return False  # fine-tuning itself chose among the trials
        last = {label: row for row, label in enumerate(trials.labels) if known[row]}
        skipped = np.arange(len(trials)) < [last.get(label, 0) for label in trials.labels]
        return bool(known.sum() <= 2 or np.sum(skipped & trials.usable & ~known) > 2)


def build_head(encoder: Encoder, config: HeadConfig) -> Head:
    """The head that `config` describes, around `encoder`, with nothing fitted."""
    return HEADS[config.kind](encoder, config).eval()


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


def corpora_of(trial_sets: Sequence[Trials], names: Mapping[str, str]) -> tuple[Corpus, ...]:
    """Each data set's size, under the public name that `names` gives it, or under none."""
    datasets: dict[str, list[Trials]] = {}
    for trials in trial_sets:
        datasets.setdefault(trials.dataset, []).append(trials)
    if unknown := sorted(names.keys() - datasets.keys()):
        raise InputError(f"card.corpora: {unknown_name('data set', unknown[0], datasets)}")
    return tuple(Corpus(name=names.get(key), data=data_size(own)) for key, own in datasets.items())


def fingerprints_of(trial_sets: Sequence[Trials], earlier: np.ndarray | None = None) -> np.ndarray:
    """(trial,) uint64, sorted. Past a million, the lowest stand for all: hashes fall evenly."""
    parts = [trials.fingerprints[trials.usable] for trials in trial_sets]
    parts.append(np.empty(0, np.uint64) if earlier is None else earlier)
    return np.unique(np.concatenate(parts))[:MAX_FINGERPRINTS]
