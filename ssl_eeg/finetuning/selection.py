"""Select the trials that fine-tuning learns from, and check their classes."""

import logging
from collections.abc import Sequence
from typing import Literal

import numpy as np

from ssl_eeg.data.trials import UNLABELLED, Trials, by_person
from ssl_eeg.errors import InputError

logger = logging.getLogger(__name__)


def labelled_trials(
    trial_sets: Sequence[Trials],
    count: int | None = None,
    selection: Literal["balanced", "first"] = "balanced",
) -> list[Trials]:
    """The usable trials that have a label; with a `count`, that many of each subject."""
    labelled = [trials.take(trials.usable & (trials.labels != UNLABELLED)) for trials in trial_sets]
    n_usable = sum(int(trials.usable.sum()) for trials in trial_sets)
    if n_unlabelled := n_usable - sum(map(len, labelled)):
        logger.info("Left out %d trials that have no label.", n_unlabelled)
    labelled = [trials for trials in labelled if len(trials)]
    if not labelled:
        raise InputError(
            f"{_files(trial_sets)}: no usable trial has a label. Name the classes with --events, "
            "as in error=bad,correct=good."
        )
    if count is None:
        return labelled
    subjects = by_person(labelled).values()
    return [trials for subject in subjects for trials in _earliest(subject, count, selection)]


def _earliest(subject: Sequence[Trials], count: int, selection: str) -> list[Trials]:
    labels = np.concatenate([trials.labels for trials in subject])
    classes = np.unique(labels)
    if count < len(classes):
        raise InputError(
            f"--trials {count} is too few for {len(classes)} classes, which need one trial each."
        )
    if count > len(labels):
        name = subject[0].subject
        logger.warning("Subject %s has only %d trials, not %d.", name, len(labels), count)
    rank = np.arange(len(labels))
    if selection == "balanced":  # the first trial of every class, then the second, and so on
        for label in classes:
            rank[labels == label] = np.arange(np.sum(labels == label))
    chosen = np.isin(np.arange(len(labels)), np.argsort(rank, kind="stable")[:count])
    masks = np.split(chosen, np.cumsum([len(trials) for trials in subject])[:-1])
    return [trials.take(mask) for trials, mask in zip(subject, masks, strict=True) if mask.any()]


def elapsed_trials(recorded: Sequence[Trials], selected: Sequence[Trials]) -> list[Trials]:
    """Each subject's `recorded` trials up to their last `selected` one, rejected trials too."""
    last = {person: sets[-1] for person, sets in by_person(selected).items()}
    elapsed = []
    for trials in recorded:
        final = last.get(trials.person)
        if final is None:
            continue
        is_final = (trials.numbers == final.numbers[-1]) & (
            trials.fingerprints == final.fingerprints[-1]
        )
        if (trials.file, trials.session) == (final.file, final.session) and is_final.any():
            elapsed.append(trials.take(slice(int(is_final.argmax()) + 1)))
            del last[trials.person]
        else:
            elapsed.append(trials)
    return elapsed


def classes_of(
    trial_sets: Sequence[Trials], known: Sequence[str] | None, named: Sequence[str]
) -> tuple[str, ...]:
    """The classes, sorted. They must be a model's `known` ones, and include all `named` ones."""
    found = sorted({str(label) for trials in trial_sets for label in np.unique(trials.labels)})
    files = _files(trial_sets)
    if known is not None and (unknown := [name for name in found if name not in known]):
        raise InputError(
            f"{files}: the model knows the classes {', '.join(known)}, but not "
            f'{", ".join(unknown)}. Rename them, as in --events "{known[0]}={unknown[0]},...", '
            "or add --new-head to learn new classes on its encoder."
        )
    if absent := [name for name in known or named if name not in found]:
        raise InputError(
            f"{files}: there is no usable trial of the class {', '.join(absent)}. Every class "
            "needs at least one."
        )
    if len(found) < 2:
        raise InputError(
            f"{files}: every trial is of the class {found[0]}. Fine-tuning needs two classes or "
            "more: add trials, or name the classes with --events."
        )
    return tuple(found)


def _files(trial_sets: Sequence[Trials]) -> str:
    more = f" and {len(trial_sets) - 1} more" if len(trial_sets) > 1 else ""
    return trial_sets[0].file + more if trial_sets else "The data"
