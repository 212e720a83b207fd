"""Select the trials that fine-tuning learns from, and check their targets."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ssl_eeg.data.montage.interpolation import match_channels
from ssl_eeg.data.trials import UNLABELLED, Trials, by_person
from ssl_eeg.errors import InputError
from ssl_eeg.finetuning.dataset import is_mapped, without_signal
from ssl_eeg.heads.config import HeadConfig
from ssl_eeg.settings.finetune import TrialSelection
from ssl_eeg.tasks import Task, infer_task, labels_by_subject, looks_continuous
from ssl_eeg.text import listed

logger = logging.getLogger(__name__)


def labelled_trials(
    trial_sets: Sequence[Trials],
    count: int | None = None,
    selection: TrialSelection = "balanced",
    *,
    seed: int = 0,
    regression: bool = False,
    keep_mapped: bool = False,
) -> list[Trials]:
    """The usable trials that have a label; with a `count`, that many of each subject.

    With `keep_mapped`, a store's other trials may stay as unusable ones, so that none is copied.
    """
    labelled = [
        replace(trials, problems=np.where(unlabelled, "no label", trials.problems))
        if (unlabelled := trials.usable & (trials.labels == UNLABELLED)).any()
        else trials
        for trials in trial_sets
    ]
    n_usable = sum(int(trials.usable.sum()) for trials in trial_sets)
    if n_unlabelled := n_usable - sum(int(trials.usable.sum()) for trials in labelled):
        logger.info("Left out %d trials that have no label.", n_unlabelled)
    labelled = [trials for trials in labelled if trials.usable.any()]
    if not labelled:
        raise InputError(
            f"{files_named(trial_sets)}: no usable trial has a label. Name the classes with "
            "--events, as in error=bad,correct=good."
        )
    if count is None:
        return [
            trials if keep_mapped and is_mapped(trials) else trials.take(trials.usable)
            for trials in labelled
        ]
    subjects = by_person(labelled).values()
    return [
        trials
        for subject in subjects
        for trials in _chosen(subject, count, selection, regression, seed)
    ]


def _chosen(
    subject: Sequence[Trials], count: int, selection: str, regression: bool, seed: int
) -> list[Trials]:
    labels = np.concatenate([trials.labels[trials.usable] for trials in subject])
    classes = np.unique(labels)
    if count < len(classes) and not regression:
        raise InputError(
            f"--trials {count} is too few for {len(classes)} classes, which need one trial each."
        )
    if count > len(labels):
        name = subject[0].subject
        logger.warning("Subject %s has only %d trials, not %d.", name, len(labels), count)
    order = np.arange(len(labels))
    if selection == "random":
        order = np.random.default_rng(seed).permutation(order)
    if selection != "first" and not regression:
        order = classes_in_turn(labels, order)
    chosen = np.isin(np.arange(len(labels)), order[:count])
    masks = np.split(chosen, np.cumsum([trials.usable.sum() for trials in subject])[:-1])
    rows = (
        np.flatnonzero(trials.usable)[mask] for trials, mask in zip(subject, masks, strict=True)
    )
    return [trials.take(own) for trials, own in zip(subject, rows, strict=True) if len(own)]


def classes_in_turn(labels: np.ndarray, order: np.ndarray) -> np.ndarray:
    """The indices in `order`, with every class's first, then every class's second, and so on."""
    turns = np.empty(len(order), int)
    for label in np.unique(labels):
        members = labels[order] == label
        turns[members] = np.arange(members.sum())
    return order[np.argsort(turns, kind="stable")]


def elapsed_trials(recorded: Sequence[Trials], selected: Sequence[Trials]) -> list[Trials]:
    """Each subject's `recorded` trials up to their last `selected` one, rejected trials too."""
    last = {person: without_signal(sets[-1]) for person, sets in by_person(selected).items()}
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


def task_of(trial_sets: Sequence[Trials], asked: str) -> Task:
    """The task of a new head. It says what it found, and refuses labels that cannot be learnt."""
    task, by_subject = infer_task(trial_sets, asked), labels_by_subject(trial_sets)
    task.check_subjects(trial_sets)
    if task.per_subject:
        logger.info(
            "Each of the %d subjects has one label, so trials are not aligned, and validation "
            "holds out whole subjects.",
            len(by_subject),
        )
        return task
    labels = np.concatenate([trials.labels[trials.usable] for trials in trial_sets])
    if asked == "auto" and looks_continuous(labels):
        raise InputError(
            f"{files_named(trial_sets)}: the labels are {len(np.unique(labels))} different "
            "numbers. Give --task regression, or --task classification if they are classes."
        )
    single = {name: min(own) for (_, name), own in by_subject.items() if len(own) == 1}
    mixed = [name for (_, name), own in by_subject.items() if len(own) > 1]
    if len(set(single.values())) > 1 and not mixed:
        logger.warning(
            "Each class has only one subject (%s), so the model cannot tell a class from a "
            "person. If the files are one person's, say so with --subject-pattern.",
            listed([f"{label}: {name}" for name, label in single.items()]),
        )
    elif len(set(single.values())) > 1 and len(single) >= 4 * len(mixed):
        logger.warning(
            "Most subjects have one label, but %s several, so every subject is aligned. If a "
            "label describes a person, correct theirs or leave them out with --subjects.",
            f"{listed(mixed)} {'has' if len(mixed) == 1 else 'have'}",
        )
    return task


def classes_of(
    trial_sets: Sequence[Trials],
    known: Sequence[str] | None,
    named: Sequence[str],
    *,
    all_needed: bool = True,
) -> tuple[str, ...]:
    """The classes, sorted. They must be a model's `known` ones, and include all `named` ones.

    Without `all_needed`, the trials may lack known classes, as a night may lack a sleep stage.
    """
    found = sorted(set().union(*labels_by_subject(trial_sets).values()))
    files = files_named(trial_sets)
    if known is not None and (unknown := [name for name in found if name not in known]):
        raise InputError(
            f"{files}: the model knows the classes {', '.join(known)}, but not "
            f'{", ".join(unknown)}. Rename them, as in --events "{known[0]}={unknown[0]},...", '
            "or add --new-head to learn new classes on its encoder."
        )
    if known is not None and not all_needed:
        return tuple(known)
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


def usual_reference(trial_sets: Sequence[Trials]) -> str:
    """That of most of the files."""
    return Counter(trials.reference for trials in trial_sets).most_common(1)[0][0]


def note_unused_channels(head: HeadConfig, trial_sets: Sequence[Trials]) -> None:
    """Say that calibration keeps a model's channels, if the trials have many more."""
    widest = max(trial_sets, key=lambda trials: len(trials.layout.channels))
    n_channels, matches = len(widest.layout.channels), match_channels(widest.layout, head.layout)
    if (matches >= 0).all() and (n_unused := n_channels - len(set(matches.tolist()))):
        logger.log(
            logging.WARNING if 2 * n_unused >= n_channels else logging.INFO,
            "Calibration keeps the model's channels (%s), so %d of the %d in %s are not used. To "
            "learn from all of them, add --new-head.",
            listed(head.layout.channels),
            n_unused,
            n_channels,
            widest.file,
        )


def files_named(trial_sets: Sequence[Trials]) -> str:
    more = f" and {len(trial_sets) - 1} more" if len(trial_sets) > 1 else ""
    return trial_sets[0].file + more if trial_sets else "The data"
