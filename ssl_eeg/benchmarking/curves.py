"""The protocols that vary the number of labels: of the new subject, or of other subjects."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ssl_eeg.benchmarking.protocols import checked_split, cross_subject, scored_subject
from ssl_eeg.benchmarking.splits import Cohort, ScoredSubject, Split, TrialSets
from ssl_eeg.data.trials import labels_of, pick
from ssl_eeg.finetuning.selection import classes_in_turn, elapsed_trials, labelled_trials
from ssl_eeg.settings.benchmark import BenchmarkSettings
from ssl_eeg.settings.finetune import TrialSelection
from ssl_eeg.tasks import MIN_SUBJECTS

_FEWEST_LABELS = 10  # where the default curve of label efficiency starts


def calibration(
    cohort: Cohort, settings: BenchmarkSettings, seed: int, selection: TrialSelection
) -> Iterator[Split]:
    for split in cross_subject(cohort, settings, seed):
        targets = _calibration_targets(cohort, split, settings.calibration_trials, selection, seed)
        yield replace(split, protocol="calibration", targets=targets)


def few_shot(
    cohort: Cohort, settings: BenchmarkSettings, seed: int, selection: TrialSelection
) -> Iterator[Split]:
    counts = [count for count in settings.calibration_trials if count]
    for split in cross_subject(cohort, settings, seed):
        targets = _calibration_targets(cohort, split, counts, selection, seed)
        yield replace(split, protocol="few-shot", train=(), targets=targets)


def training_subjects(cohort: Cohort, settings: BenchmarkSettings, seed: int) -> Iterator[Split]:
    """Nested random groups of labelled subjects. The unlabelled pool stays whole."""
    for size, split in _fewer_subjects(cohort, settings, seed, settings.training_subjects, 1):
        yield replace(split, protocol="training-subjects", n_training_subjects=size)


def label_efficiency(cohort: Cohort, settings: BenchmarkSettings, seed: int) -> Iterator[Split]:
    """Nested random labels from the other folds: of trials, or of people who have one each."""
    if cohort.task.per_subject:
        drawn = _fewer_subjects(cohort, settings, seed, settings.labels, _FEWEST_LABELS)
    else:
        drawn = _fewer_trials(cohort, settings, seed)
    for size, split in drawn:
        yield replace(split, protocol="label-efficiency", n_labels=size)


def _fewer_subjects(
    cohort: Cohort, settings: BenchmarkSettings, seed: int, sizes: Sequence[int] | None, first: int
) -> Iterator[tuple[int, Split]]:
    splits = list(cross_subject(cohort, settings, seed))
    largest = len(cohort.labelled) - len(splits[0].targets)
    smallest = MIN_SUBJECTS * (len(cohort.classes) or 2) if cohort.task.per_subject else 1
    sizes = sizes or [*(first * 2**i for i in range(largest.bit_length())), largest]
    random = np.random.default_rng(seed)
    for split, (subjects, _) in zip(splits, cohort.folds(settings.folds, seed), strict=True):
        order = random.permutation(len(subjects))
        if cohort.task.per_subject:  # so that a small group has every label
            order = classes_in_turn(cohort.subject_targets(subjects), order)
        for size in _within(sizes, smallest, largest):
            train = cohort.of([subjects[index] for index in sorted(order[:size])])
            yield size, _trained_on(train, split, cohort)


def _fewer_trials(
    cohort: Cohort, settings: BenchmarkSettings, seed: int
) -> Iterator[tuple[int, Split]]:
    splits = list(cross_subject(cohort, settings, seed))
    largest = min(sum(map(len, split.train)) for split in splits)
    sizes = settings.labels or [_FEWEST_LABELS * 4**i for i in range(largest.bit_length())]
    random = np.random.default_rng(seed)
    for split in splits:
        kinds = cohort.task.kinds(labels_of(split.train))
        order = classes_in_turn(kinds, random.permutation(len(kinds)))
        for size in _within(sizes, 2 * (len(cohort.classes) or 2), largest):
            train = pick(split.train, np.isin(np.arange(len(kinds)), order[:size]))
            yield size, _trained_on(train, split, cohort)


def _within(sizes: Sequence[int], smallest: int, largest: int) -> list[int]:
    return sorted({min(max(size, smallest), largest) for size in sizes})


def _trained_on(train: TrialSets, split: Split, cohort: Cohort) -> Split:
    smaller = checked_split(split.protocol, cohort, split.fold, split.pool, train, split.targets)
    return replace(smaller, window=split.window)


def _calibration_targets(
    cohort: Cohort, split: Split, counts: Sequence[int], selection: TrialSelection, seed: int
) -> list[ScoredSubject]:
    """For each count, that many early trials. The same second half is scored every time."""
    targets = []
    for whole in split.targets:
        is_late = np.arange(whole.n_scored) >= whole.n_scored // 2
        early, scored = cohort.divide(whole.scored, is_late)
        later, half = scored_subject(cohort, whole.subject, scored), sum(map(len, early))
        for count in sorted(set(counts)):
            target, problem = replace(later, n_calibration=count), ""
            if count > half:
                problem = f"only {half} trials come before the scored half"
            elif 0 < count < len(split.classes):
                problem = f"{len(split.classes)} classes need a calibration trial each"
            elif count:
                regression = cohort.task.regression
                chosen = labelled_trials(early, count, selection, seed=seed, regression=regression)
                elapsed = sum(map(len, elapsed_trials(cohort.recorded, chosen)))
                target = replace(target, calibration=chosen, trials_elapsed=elapsed)
                problem = cohort.shortage(chosen, 1, "calibration")
            else:
                target = replace(target, trials_elapsed=0)
            targets.append(replace(target, problem=whole.problem or later.problem or problem))
    return targets
