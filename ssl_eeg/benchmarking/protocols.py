"""The protocols within one data set. Each deals trials into splits before anything is fitted."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ssl_eeg.benchmarking.splits import MIN_SCORED, Cohort, Recordings, Split, Target, shortage
from ssl_eeg.errors import InputError
from ssl_eeg.finetuning.selection import labelled_trials
from ssl_eeg.methods.base import labels_of, pick
from ssl_eeg.settings.benchmark import BenchmarkSettings

Protocol = Callable[[Cohort, BenchmarkSettings, int], Iterator[Split]]
Divide = Callable[[Recordings], list[np.ndarray]]  # to masks, (trial,) bool, of scored trials

_FEWEST_TAUGHT = 2  # trials of each class, where a subject's own are the whole training set


def cross_subject(cohort: Cohort, settings: BenchmarkSettings, seed: int) -> Iterator[Split]:
    if len(cohort.labelled) < 2:
        raise InputError(
            f"{cohort.name} has one labelled subject, so none can be held out. Use --protocol "
            "within-subject, or --subject-pattern if the files are of several people. Subjects "
            "that belong together go in one folder."
        )
    for fold, (taught, scored) in enumerate(cohort.folds(settings.folds)):
        targets = [target(subject, cohort.labelled[subject], cohort.classes) for subject in scored]
        yield _split(
            "cross-subject", cohort, fold, cohort.without(scored), cohort.of(taught), targets
        )


def calibration(cohort: Cohort, settings: BenchmarkSettings, seed: int) -> Iterator[Split]:
    for split in cross_subject(cohort, settings, seed):
        targets = _curve(split, settings.calibration_trials)
        yield replace(split, protocol="calibration", targets=targets)


def few_shot(cohort: Cohort, settings: BenchmarkSettings, seed: int) -> Iterator[Split]:
    counts = [count for count in settings.calibration_trials if count]
    for split in cross_subject(cohort, settings, seed):
        yield replace(split, protocol="few-shot", train=(), targets=_curve(split, counts))


def training_subjects(cohort: Cohort, settings: BenchmarkSettings, seed: int) -> Iterator[Split]:
    """Nested random groups of labelled subjects. The unlabelled pool stays whole."""
    splits = list(cross_subject(cohort, settings, seed))
    most = len(cohort.labelled) - len(splits[0].targets)
    sizes = settings.training_subjects or [*(2**i for i in range(most.bit_length())), most]
    random = np.random.default_rng(seed)
    for split, (taught, _) in zip(splits, cohort.folds(settings.folds), strict=True):
        order = random.permutation(len(taught))
        for size in sorted({min(size, most) for size in sizes}):
            train = cohort.of([taught[place] for place in sorted(order[:size])])
            fewer = _split(
                "training-subjects", cohort, split.fold, split.pool, train, split.targets
            )
            yield replace(fewer, n_training_subjects=size)


def within_subject(cohort: Cohort, settings: BenchmarkSettings, seed: int) -> Iterator[Split]:
    def latest(own: Recordings) -> list[np.ndarray]:
        count = sum(map(len, own))
        return [np.arange(count) >= round(settings.train_fraction * count)]

    return _each_subject("within-subject", cohort, settings, latest)


def cross_session(cohort: Cohort, settings: BenchmarkSettings, seed: int) -> Iterator[Split]:
    def sessions(own: Recordings) -> list[np.ndarray]:
        names = np.repeat([each.session for each in own], [len(each) for each in own])
        masks = [names == name for name in dict.fromkeys(names)]
        return masks[-1:] if settings.sessions == "last" else masks

    if all(len({each.session for each in own}) == 1 for own in cohort.labelled.values()):
        raise InputError(
            f"No subject of {cohort.name} has two sessions. Name them in the paths (ses-1, "
            "ses-2), or use --protocol within-subject."
        )
    return _each_subject("cross-session", cohort, settings, sessions)


def pooled(cohort: Cohort, settings: BenchmarkSettings, seed: int) -> Iterator[Split]:
    """Random trials of every subject and class are scored, so both sides hold the same people."""
    random = np.random.default_rng(seed)
    for fold in range(settings.pooled_splits):
        train, targets = [], []
        for subject, own in cohort.labelled.items():
            labels = labels_of(own)
            scored = np.zeros(len(labels), bool)
            for name in cohort.classes:
                places = random.permutation(np.flatnonzero(labels == name))
                scored[places[: round(settings.pooled_test_fraction * len(places))]] = True
            train += pick(own, ~scored)
            # The repeats add up, so one trial of a class in each will do.
            targets.append(target(subject, pick(own, scored), cohort.classes, fewest=1))
        yield _split("pooled", cohort, fold, train, train, targets)


PROTOCOLS: dict[str, Protocol] = {
    "cross-subject": cross_subject,
    "within-subject": within_subject,
    "cross-session": cross_session,
    "calibration": calibration,
    "few-shot": few_shot,
    "training-subjects": training_subjects,
    "pooled": pooled,
}


def target(
    subject: str, scored: Recordings, classes: Sequence[str], fewest: int = MIN_SCORED
) -> Target:
    return Target(subject, scored, problem=shortage(scored, classes, fewest, "scored"))


def _split(
    protocol: str,
    cohort: Cohort,
    fold: int,
    pool: Recordings,
    train: Recordings,
    targets: Sequence[Target],
) -> Split:
    if lack := shortage(train, cohort.classes, _FEWEST_TAUGHT, "training"):
        targets = [replace(each, problem=each.problem or lack) for each in targets]
    return Split(protocol, cohort.name, cohort.name, fold, cohort.classes, pool, train, targets)


def _each_subject(
    protocol: str, cohort: Cohort, settings: BenchmarkSettings, divide: Divide
) -> Iterator[Split]:
    for _, subjects in cohort.folds(settings.folds):
        others = cohort.without(subjects) if settings.pretrain_on == "others" else []
        for subject in subjects:
            own = cohort.labelled[subject]
            for fold, scored in enumerate(divide(own)):
                train, only = pick(own, ~scored), target(subject, pick(own, scored), cohort.classes)
                yield _split(protocol, cohort, fold, others or train, train, [only])


def _curve(split: Split, counts: Sequence[int]) -> list[Target]:
    """For each count, that many early trials; the same second half is scored every time."""
    targets = []
    for whole in split.targets:
        total = sum(map(len, whole.scored))
        half, is_early = total // 2, np.arange(total) < total // 2
        later = target(whole.subject, pick(whole.scored, ~is_early), split.classes)
        for count in sorted(set(counts)):
            few: Recordings = ()
            problem = whole.problem or later.problem
            if count > half:
                problem = problem or f"only {half} trials come before the scored half"
            elif 0 < count < len(split.classes):
                problem = problem or f"{len(split.classes)} classes need a calibration trial each"
            elif count:
                few = labelled_trials(pick(whole.scored, is_early), count)
                problem = problem or shortage(few, split.classes, 1, "calibration")
            targets.append(replace(later, calibration=few, n_calibration=count, problem=problem))
    return targets
