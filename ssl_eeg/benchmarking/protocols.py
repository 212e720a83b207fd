"""The protocols within one data set. Each assigns trials to splits before anything is fitted."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ssl_eeg.benchmarking.splits import Cohort, ScoredSubject, Split, TrialSets
from ssl_eeg.data.sequences import lasting_states
from ssl_eeg.data.trials import blocks_of, labels_of
from ssl_eeg.errors import InputError
from ssl_eeg.settings.benchmark import BenchmarkSettings
from ssl_eeg.tasks import MIN_SUBJECTS

_MIN_SCORED = 3  # trials of each class, under which a subject's scores are mostly noise
_MIN_TRAINING = 2  # trials of each class


def cross_subject(cohort: Cohort, settings: BenchmarkSettings, seed: int) -> Iterator[Split]:
    if len(cohort.labelled) < 2:
        raise InputError(
            f"{cohort.name} has one labelled subject, so none can be held out. Use --protocol "
            "within-subject, or --subject-pattern if the files are of several people. Subjects "
            "that belong together go in one folder."
        )
    for fold, (train, test) in enumerate(cohort.folds(settings.folds, seed)):
        if cohort.task.per_subject:
            _require_training_subjects(cohort, train)
        targets = [scored_subject(cohort, subject, cohort.labelled[subject]) for subject in test]
        yield checked_split(
            "cross-subject", cohort, fold, cohort.without(test), cohort.of(train), targets
        )


def within_subject(cohort: Cohort, settings: BenchmarkSettings, seed: int) -> Iterator[Split]:
    def latest(own: TrialSets) -> list[np.ndarray]:
        count = sum(map(len, own))
        start = round(settings.train_fraction * count)
        if cohort.windows and cohort.classes:  # the last windows may all be of one block
            labels = labels_of(own)
            start = min(start, *(np.flatnonzero(labels == name)[-1] for name in set(labels)))
        return [np.arange(count) >= start]

    return _per_subject("within-subject", cohort, settings, latest)


def cross_session(cohort: Cohort, settings: BenchmarkSettings, seed: int) -> Iterator[Split]:
    def sessions(own: TrialSets) -> list[np.ndarray]:
        names = np.repeat([trials.session for trials in own], [len(trials) for trials in own])
        masks = [names == name for name in dict.fromkeys(names)]
        return masks[-1:] if settings.sessions == "last" else masks

    if all(len({trials.session for trials in own}) == 1 for own in cohort.labelled.values()):
        raise InputError(
            f"No subject of {cohort.name} has two sessions. Name them in the paths (ses-1, "
            "ses-2), or use --protocol within-subject."
        )
    return _per_subject("cross-session", cohort, settings, sessions)


def pooled(cohort: Cohort, settings: BenchmarkSettings, seed: int) -> Iterator[Split]:
    """Random trials or blocks of every subject and class are scored: both sides hold the people."""
    random = np.random.default_rng(seed)
    for fold in range(settings.pooled_splits):
        train, targets = [], []
        for subject, own in cohort.labelled.items():
            labels, blocks = labels_of(own), blocks_of(own)
            is_test = np.zeros(len(labels), bool)
            for members in [blocks[labels == name] for name in cohort.classes] or [blocks]:
                drawn = random.permutation(np.unique(members))
                count = round(settings.pooled_test_fraction * len(drawn))
                if cohort.windows:  # blocks are few, and a subject needs two targets
                    count = max(count, 1 if cohort.classes else 2)
                is_test |= np.isin(blocks, drawn[:count])
            rest, scored = cohort.divide(own, is_test)
            train += rest
            # The repeats add up, so one trial of a class in each will do.
            targets.append(scored_subject(cohort, subject, scored, minimum=1))
        yield checked_split("pooled", cohort, fold, train, train, targets)


def scored_subject(
    cohort: Cohort, subject: str, scored: TrialSets, minimum: int = _MIN_SCORED
) -> ScoredSubject:
    if cohort.task.per_subject:
        return ScoredSubject(subject, scored)
    return ScoredSubject(subject, scored, problem=cohort.shortage(scored, minimum, "scored"))


def checked_split(
    protocol: str,
    cohort: Cohort,
    fold: int,
    pool: TrialSets,
    train: TrialSets,
    targets: Sequence[ScoredSubject],
) -> Split:
    problem = cohort.shortage(train, _MIN_TRAINING, "training")
    if problem and not cohort.task.per_subject:
        targets = [replace(target, problem=target.problem or problem) for target in targets]
    name, window = cohort.name, None
    if train and lasting_states(train):
        window = train[0].layout.n_samples / train[0].layout.rate
    task, classes = cohort.task, cohort.classes
    return Split(protocol, name, name, fold, task, classes, pool, train, targets, window=window)


def _require_training_subjects(cohort: Cohort, subjects: Sequence[str]) -> None:
    """Scores are over all subjects, so no fold may be left out."""
    labels = cohort.subject_targets(subjects)
    counts = {f"of the class {name}": np.sum(labels == name) for name in cohort.classes}
    for which, count in (counts or {"with different targets": len(set(labels))}).items():
        if count < MIN_SUBJECTS:
            raise InputError(
                f"A fold of {cohort.name} would train on fewer than {MIN_SUBJECTS} subjects "
                f"{which}. Use more --folds, or add subjects."
            )


def _per_subject(
    protocol: str,
    cohort: Cohort,
    settings: BenchmarkSettings,
    test_masks: Callable[[TrialSets], list[np.ndarray]],
) -> Iterator[Split]:
    """A split for each (trial,) bool mask that `test_masks` gives for a subject's trials."""
    for _, subjects in cohort.folds(settings.folds):
        others = cohort.without(subjects) if settings.pretrain_on == "others" else []
        for subject in subjects:
            own = cohort.labelled[subject]
            for fold, is_test in enumerate(test_masks(own)):
                train, scored = cohort.divide(own, is_test)
                target = scored_subject(cohort, subject, scored)
                yield checked_split(protocol, cohort, fold, others or train, train, [target])
