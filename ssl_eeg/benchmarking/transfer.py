"""The protocols across data sets, which may differ in paradigm, cap and window."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import permutations

import numpy as np

from ssl_eeg.benchmarking.protocols import cross_subject, target
from ssl_eeg.benchmarking.splits import Cohort, Split
from ssl_eeg.data.montage.interpolation import common_layout, match_channels, to_layout
from ssl_eeg.data.trials import Layout
from ssl_eeg.errors import InputError, unknown_name
from ssl_eeg.methods.base import labels_of, pick
from ssl_eeg.methods.layouts import narrow
from ssl_eeg.settings.benchmark import BenchmarkSettings

logger = logging.getLogger(__name__)


def transfer_encoder(
    cohorts: Sequence[Cohort], settings: BenchmarkSettings, seed: int
) -> Iterator[Split]:
    """Pretrain on one data set; learn a new head from the other's training subjects."""
    _require_two(cohorts)
    for scored in cohorts:
        for split in cross_subject(scored, settings, seed):
            for source in cohorts:
                pool = split.pool if source is scored else source.everything
                yield replace(split, protocol="transfer-encoder", source=source.name, pool=pool)


def transfer_classifier(
    cohorts: Sequence[Cohort], settings: BenchmarkSettings, seed: int
) -> Iterator[Split]:
    """Learn everything on one data set; score the other, with no labels of its own."""
    _require_two(cohorts)
    known = {name for cohort in cohorts for name in cohort.classes}
    for name in sorted({*settings.class_map, *settings.class_map.values()} - known):
        raise unknown_name("class in --class-map:", name, known)
    splits, unmatched = [], []
    for source, scored in permutations(cohorts, 2):
        if names := _translation(source.classes, scored.classes, settings.class_map):
            splits.append(_carried_over(source, scored, names))
        else:
            unmatched.append(
                f"The classes of {scored.name} ({', '.join(scored.classes)}) cannot be told from "
                f"those of {source.name} ({', '.join(source.classes)})."
            )
    if not splits:
        raise InputError(f"{unmatched[0]} Pair them with --class-map, as bad=lose,good=win.")
    for message in unmatched:
        logger.warning("%s No classifier is carried over that way.", message)
    yield from splits
    for cohort in cohorts:
        if len(cohort.labelled) > 1:
            for split in cross_subject(cohort, settings, seed):
                yield replace(split, protocol="transfer-classifier")


PROTOCOLS = {"transfer-encoder": transfer_encoder, "transfer-classifier": transfer_classifier}


def _require_two(cohorts: Sequence[Cohort]) -> None:
    if len(cohorts) < 2:
        raise InputError(
            f"Transfer needs two data sets, but all the trials are of {cohorts[0].name}. "
            "Give each data set as a DATA of its own."
        )


def _translation(
    source: Sequence[str], scored: Sequence[str], class_map: Mapping[str, str]
) -> dict[str, str]:
    """source class: scored class. Empty unless each scored class has its own counterparts."""
    groups = [set(pair) for pair in class_map.items()]
    names = {}
    for name in source:
        alike = {name}
        for _ in groups:  # pairs chain: bad=lose,lose=error joins three data sets
            alike = alike.union(*(group for group in groups if group & alike))
        matches = [other for other in scored if other in alike]
        if len(matches) > 1:
            matches = [other for other in matches if other == class_map.get(name, name)]
        if matches:
            names[name] = matches[0]
    return names if set(names.values()) == set(scored) else {}


def _carried_over(source: Cohort, scored: Cohort, names: Mapping[str, str]) -> Split:
    layout = _shared_layout(source, scored)
    labelled = source.of(list(source.labelled))
    train = [
        replace(to_layout(each, layout), labels=np.array([names[name] for name in each.labels]))
        for each in pick(labelled, np.isin(labels_of(labelled), list(names)))
    ]
    targets = [
        target(subject, [to_layout(each, layout) for each in own], scored.classes)
        for subject, own in scored.labelled.items()
    ]
    pool = [to_layout(each, layout) for each in source.everything]
    return Split(
        "transfer-classifier", scored.name, source.name, 0, scored.classes, pool, train, targets
    )


def _shared_layout(source: Cohort, scored: Cohort) -> Layout:
    """The channels and window that both have; with no channel in common, the smaller cap."""
    caps = [common_layout(cohort.everything) for cohort in (source, scored)]
    smaller, larger = sorted(caps, key=lambda cap: len(cap.channels))
    both = np.array(smaller.channels)[match_channels(larger, smaller) >= 0].tolist()
    cap = narrow(smaller, channels=both or None)
    grid = common_layout([*source.everything, *scored.everything], min(smaller.rate, larger.rate))
    return replace(grid, channels=cap.channels, positions=cap.positions)
