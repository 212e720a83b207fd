"""The protocols that learn on one data set, and score another."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import permutations

import numpy as np

from ssl_eeg.benchmarking.protocols import cross_subject, scored_subject
from ssl_eeg.benchmarking.splits import Cohort, Split
from ssl_eeg.data.montage.interpolation import common_layout, match_channels, to_layout
from ssl_eeg.data.trials import Layout, labels_of, pick
from ssl_eeg.errors import InputError, unknown_name
from ssl_eeg.methods.arrays import narrow
from ssl_eeg.settings.benchmark import BenchmarkSettings

logger = logging.getLogger(__name__)


def transfer_encoder(
    cohorts: Sequence[Cohort], settings: BenchmarkSettings, seed: int
) -> Iterator[Split]:
    """Pretrain on one data set, and learn a new head from the other's training subjects."""
    for test in cohorts:
        for split in cross_subject(test, settings, seed):
            for source in cohorts:
                pool = split.pool if source is test else source.usable
                yield replace(split, protocol="transfer-encoder", source=source.name, pool=pool)


def transfer_classifier(
    cohorts: Sequence[Cohort], settings: BenchmarkSettings, seed: int
) -> Iterator[Split]:
    """Learn everything on one data set, and score the other with none of its labels."""
    if cohorts[0].task.regression:
        raise InputError("transfer-classifier is for classes. Use --protocol transfer-encoder.")
    known = {name for cohort in cohorts for name in cohort.classes}
    for name in sorted({*settings.class_map, *settings.class_map.values()} - known):
        raise unknown_name("class in --class-map:", name, known)
    splits, unmatched = [], []
    for source, test in permutations(cohorts, 2):
        if names := _class_mapping(source.classes, test.classes, settings.class_map):
            splits.append(_transfer_split(source, test, names))
        else:
            unmatched.append(
                f"The classes of {test.name} ({', '.join(test.classes)}) cannot be matched with "
                f"those of {source.name} ({', '.join(source.classes)})."
            )
    if not splits:
        raise InputError(f"{unmatched[0]} Pair them with --class-map, as bad=lose,good=win.")
    for message in unmatched:
        logger.warning("%s No classifier is transferred in that direction.", message)
    yield from splits
    for cohort in cohorts:
        if len(cohort.labelled) > 1:
            for split in cross_subject(cohort, settings, seed):
                yield replace(split, protocol="transfer-classifier")


def _class_mapping(
    source: Sequence[str], test: Sequence[str], class_map: Mapping[str, str]
) -> dict[str, str]:
    """source class: test class. Empty unless every test class has a counterpart."""
    pairs = [set(pair) for pair in class_map.items()]
    names = {}
    for name in source:
        synonyms = {name}
        for _ in pairs:  # pairs chain: bad=lose,lose=error joins three data sets
            synonyms = synonyms.union(*(pair for pair in pairs if pair & synonyms))
        matches = [other for other in test if other in synonyms]
        if len(matches) > 1:
            matches = [other for other in matches if other == class_map.get(name, name)]
        if matches:
            names[name] = matches[0]
    return names if set(names.values()) == set(test) else {}


def _transfer_split(source: Cohort, test: Cohort, names: Mapping[str, str]) -> Split:
    layout = _shared_layout(source, test)
    labelled = source.of(list(source.labelled))
    train = [
        replace(to_layout(trials, layout), labels=np.array([names[name] for name in trials.labels]))
        for trials in pick(labelled, np.isin(labels_of(labelled), list(names)))
    ]
    targets = [
        scored_subject(test, subject, [to_layout(trials, layout) for trials in own])
        for subject, own in test.labelled.items()
    ]
    pool = [to_layout(trials, layout) for trials in source.usable]
    return Split(
        "transfer-classifier",
        test.name,
        source.name,
        0,
        test.task,
        test.classes,
        pool,
        train,
        targets,
    )


def _shared_layout(source: Cohort, test: Cohort) -> Layout:
    """The channels and window that both have; with no channel in common, the smaller cap."""
    caps = [common_layout(cohort.usable) for cohort in (source, test)]
    smaller, larger = sorted(caps, key=lambda cap: len(cap.channels))
    both = np.array(smaller.channels)[match_channels(larger, smaller) >= 0].tolist()
    cap = narrow(smaller, channels=both or None)
    grid = common_layout([*source.usable, *test.usable], min(smaller.rate, larger.rate))
    return replace(grid, channels=cap.channels, positions=cap.positions)
