"""The evaluation protocols. Each assigns trials to splits before anything is fitted."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import permutations
from typing import Literal

import numpy as np

from ssl_eeg.benchmarking.splits import Cohort, Split, Target, TrialSets, shortage
from ssl_eeg.data.montage.interpolation import common_layout, match_channels, to_layout
from ssl_eeg.data.trials import Layout, blocks_of, labels_of, pick
from ssl_eeg.errors import InputError, unknown_name
from ssl_eeg.finetuning.selection import elapsed_trials, labelled_trials
from ssl_eeg.methods.arrays import narrow
from ssl_eeg.settings.benchmark import BenchmarkSettings
from ssl_eeg.tasks import MIN_SUBJECTS

logger = logging.getLogger(__name__)

Selection = Literal["balanced", "first"]

_MIN_SCORED = 3  # trials of each class, under which a subject's scores are mostly noise
_MIN_TRAINING = 2  # trials of each class
# The others train on some of a scored subject's labels.
_ACROSS_SUBJECTS = ("cross-subject", "training-subjects", "transfer-encoder", "transfer-classifier")


def make_splits(
    cohorts: Sequence[Cohort],
    settings: BenchmarkSettings,
    seed: int,
    selection: Selection = "balanced",
) -> list[Split]:
    """The splits of every protocol in `settings`. `selection` picks the calibration trials."""
    within_data_set: dict[str, Callable[..., Iterator[Split]]] = {
        "cross-subject": cross_subject,
        "within-subject": within_subject,
        "cross-session": cross_session,
        "calibration": partial(calibration, selection=selection),
        "few-shot": partial(few_shot, selection=selection),
        "training-subjects": training_subjects,
        "pooled": pooled,
    }
    transfers = {"transfer-encoder": transfer_encoder, "transfer-classifier": transfer_classifier}
    splits: list[Split] = []
    for name in settings.protocol:
        for cohort in cohorts:
            if cohort.task.per_subject and name not in _ACROSS_SUBJECTS:
                raise InputError(
                    f"Each subject of {cohort.name} has one label, which the {name} protocol "
                    f"would show to training. Use --protocol {', '.join(_ACROSS_SUBJECTS[:-1])} "
                    f"or {_ACROSS_SUBJECTS[-1]}."
                )
        if name not in transfers:
            for cohort in cohorts:
                splits += within_data_set[name](cohort, settings, seed)
        elif len(cohorts) > 1:
            splits += transfers[name](cohorts, settings, seed)
        else:
            raise InputError(
                f"Transfer needs two data sets, but all the trials are of {cohorts[0].name}. "
                "Give each data set as a DATA of its own."
            )
    return splits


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
        targets = [_target(cohort, subject, cohort.labelled[subject]) for subject in test]
        yield _split("cross-subject", cohort, fold, cohort.without(test), cohort.of(train), targets)


def calibration(
    cohort: Cohort, settings: BenchmarkSettings, seed: int, selection: Selection
) -> Iterator[Split]:
    for split in cross_subject(cohort, settings, seed):
        targets = _calibration_targets(cohort, split, settings.calibration_trials, selection)
        yield replace(split, protocol="calibration", targets=targets)


def few_shot(
    cohort: Cohort, settings: BenchmarkSettings, seed: int, selection: Selection
) -> Iterator[Split]:
    counts = [count for count in settings.calibration_trials if count]
    for split in cross_subject(cohort, settings, seed):
        targets = _calibration_targets(cohort, split, counts, selection)
        yield replace(split, protocol="few-shot", train=(), targets=targets)


def training_subjects(cohort: Cohort, settings: BenchmarkSettings, seed: int) -> Iterator[Split]:
    """Nested random groups of labelled subjects. The unlabelled pool stays whole."""
    splits = list(cross_subject(cohort, settings, seed))
    largest = len(cohort.labelled) - len(splits[0].targets)
    sizes = settings.training_subjects or [*(2**i for i in range(largest.bit_length())), largest]
    smallest = MIN_SUBJECTS * (len(cohort.classes) or 2) if cohort.task.per_subject else 1
    random = np.random.default_rng(seed)
    for split, (subjects, _) in zip(splits, cohort.folds(settings.folds, seed), strict=True):
        order = random.permutation(len(subjects))
        if cohort.task.per_subject:  # the labels take turns, so that a small group has them all
            labels = cohort.subject_targets(subjects)[order]
            turns = np.tril(labels[:, None] == labels).sum(axis=1)
            order = order[np.argsort(turns, kind="stable")]
        for size in sorted({min(max(size, smallest), largest) for size in sizes}):
            train = cohort.of([subjects[index] for index in sorted(order[:size])])
            smaller = _split(
                "training-subjects", cohort, split.fold, split.pool, train, split.targets
            )
            yield replace(smaller, n_training_subjects=size)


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
            targets.append(_target(cohort, subject, scored, minimum=1))
        yield _split("pooled", cohort, fold, train, train, targets)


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


def _target(cohort: Cohort, subject: str, scored: TrialSets, minimum: int = _MIN_SCORED) -> Target:
    if cohort.task.per_subject:
        return Target(subject, scored)
    return Target(subject, scored, problem=shortage(scored, cohort.classes, minimum, "scored"))


def _split(
    protocol: str,
    cohort: Cohort,
    fold: int,
    pool: TrialSets,
    train: TrialSets,
    targets: Sequence[Target],
) -> Split:
    problem = shortage(train, cohort.classes, _MIN_TRAINING, "training")
    if problem and not cohort.task.per_subject:
        targets = [replace(target, problem=target.problem or problem) for target in targets]
    name = cohort.name
    return Split(protocol, name, name, fold, cohort.task, cohort.classes, pool, train, targets)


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
                target = _target(cohort, subject, scored)
                yield _split(protocol, cohort, fold, others or train, train, [target])


def _calibration_targets(
    cohort: Cohort, split: Split, counts: Sequence[int], selection: Selection
) -> list[Target]:
    """For each count, that many early trials. The same second half is scored every time."""
    targets = []
    for whole in split.targets:
        is_late = np.arange(whole.n_scored) >= whole.n_scored // 2
        early, scored = cohort.divide(whole.scored, is_late)
        later, half = _target(cohort, whole.subject, scored), sum(map(len, early))
        for count in sorted(set(counts)):
            target, problem = replace(later, n_calibration=count), ""
            if count > half:
                problem = f"only {half} trials come before the scored half"
            elif 0 < count < len(split.classes):
                problem = f"{len(split.classes)} classes need a calibration trial each"
            elif count:
                chosen = pick(early, np.arange(half) < count)
                if split.classes:
                    chosen = labelled_trials(early, count, selection)
                elapsed = sum(map(len, elapsed_trials(cohort.recorded, chosen)))
                target = replace(target, calibration=chosen, trials_elapsed=elapsed)
                problem = shortage(chosen, split.classes, 1, "calibration")
            else:
                target = replace(target, trials_elapsed=0)
            targets.append(replace(target, problem=whole.problem or later.problem or problem))
    return targets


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
        _target(test, subject, [to_layout(trials, layout) for trials in own])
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
