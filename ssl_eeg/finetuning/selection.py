"""Which trials fine-tuning learns from, and whether their classes will do."""

import logging
from collections.abc import Sequence

import numpy as np

from ssl_eeg.data.trials import UNLABELLED, Trials, by_person
from ssl_eeg.errors import InputError

logger = logging.getLogger(__name__)


def labelled_trials(recordings: Sequence[Trials], count: int | None = None) -> list[Trials]:
    """The usable trials that have a label; with a `count`, that many of each person."""
    kept = [each.take(each.usable & (each.labels != UNLABELLED)) for each in recordings]
    if unlabelled := sum(int(each.usable.sum()) for each in recordings) - sum(map(len, kept)):
        logger.info("Left out %d trials that have no label.", unlabelled)
    kept = [each for each in kept if len(each)]
    if not kept:
        raise InputError(
            f"{_where(recordings)}: no usable trial has a label. Name the classes with --events, "
            "as in error=bad,correct=good."
        )
    if count is None:
        return kept
    return [each for own in by_person(kept).values() for each in _earliest(own, count)]


def _earliest(own: Sequence[Trials], count: int) -> list[Trials]:
    """The first trial of every class, then the second of every class, and so on."""
    labels = np.concatenate([each.labels for each in own])
    classes = np.unique(labels)
    if count < len(classes):
        raise InputError(
            f"--trials {count} is too few for {len(classes)} classes, which need one trial each."
        )
    if count > len(labels):
        logger.warning("Subject %s has only %d trials, not %d.", own[0].subject, len(labels), count)
    turn = np.empty(len(labels), int)
    for name in classes:
        turn[labels == name] = np.arange(np.sum(labels == name))
    chosen = np.isin(np.arange(len(labels)), np.argsort(turn, kind="stable")[:count])
    masks = np.split(chosen, np.cumsum([len(each) for each in own])[:-1])
    return [each.take(mask) for each, mask in zip(own, masks, strict=True) if mask.any()]


def classes_of(
    recordings: Sequence[Trials], known: Sequence[str] | None, named: Sequence[str]
) -> tuple[str, ...]:
    """The classes, sorted. They must be a model's `known` ones, and include all `named` ones."""
    found = sorted({str(label) for each in recordings for label in np.unique(each.labels)})
    where = _where(recordings)
    if known is not None and (strange := [name for name in found if name not in known]):
        raise InputError(
            f"{where}: the model knows the classes {', '.join(known)}, but not "
            f'{", ".join(strange)}. Rename them, as in --events "{known[0]}={strange[0]},...", '
            "or add --new-head to learn new classes on its encoder."
        )
    if absent := [name for name in known or named if name not in found]:
        raise InputError(
            f"{where}: there is no usable trial of the class {', '.join(absent)}. Every class "
            "needs at least one."
        )
    if len(found) < 2:
        raise InputError(
            f"{where}: every trial is of the class {found[0]}. Fine-tuning needs two classes or "
            "more: add trials, or name the classes with --events."
        )
    return tuple(found)


def _where(recordings: Sequence[Trials]) -> str:
    more = f" and {len(recordings) - 1} more" if len(recordings) > 1 else ""
    return recordings[0].file + more if recordings else "The data"
