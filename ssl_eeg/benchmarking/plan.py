"""What a benchmark will fit: every seed's splits, checked for leaks, and the methods on each."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import groupby
from operator import attrgetter

from ssl_eeg.benchmarking import leaks
from ssl_eeg.benchmarking.curves import calibration, few_shot, label_efficiency, training_subjects
from ssl_eeg.benchmarking.fits import Fit, FitFactory
from ssl_eeg.benchmarking.method_list import MethodList
from ssl_eeg.benchmarking.protocols import cross_session, cross_subject, pooled, within_subject
from ssl_eeg.benchmarking.splits import Cohort, Split, TrialSets, cohorts
from ssl_eeg.benchmarking.transfers import transfer_classifier, transfer_encoder
from ssl_eeg.data.consistency import mark_repeats
from ssl_eeg.data.findings import log_findings
from ssl_eeg.errors import InputError
from ssl_eeg.settings.benchmark import BenchmarkSettings
from ssl_eeg.settings.finetune import TrialSelection
from ssl_eeg.settings.recipe import Recipe

logger = logging.getLogger(__name__)

# The others train on some of a scored subject's labels.
_ACROSS_SUBJECTS = (
    "cross-subject",
    "training-subjects",
    "label-efficiency",
    "transfer-encoder",
    "transfer-classifier",
)


def make_splits(
    cohorts: Sequence[Cohort],
    settings: BenchmarkSettings,
    seed: int,
    selection: TrialSelection = "balanced",
) -> list[Split]:
    """The splits of every protocol in `settings`. `selection` picks the calibration trials."""
    within_data_set: dict[str, Callable[..., Iterator[Split]]] = {
        "cross-subject": cross_subject,
        "within-subject": within_subject,
        "cross-session": cross_session,
        "calibration": partial(calibration, selection=selection),
        "few-shot": partial(few_shot, selection=selection),
        "training-subjects": training_subjects,
        "label-efficiency": label_efficiency,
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


def checked_splits(
    trial_sets: TrialSets, methods: MethodList, recipe: Recipe
) -> tuple[list[Cohort], dict[int, list[Split]], list[str]]:
    """The data sets, each seed's splits, and a sentence for each leak that the user allowed."""
    datasets, settings = cohorts(trial_sets, recipe), recipe.benchmark
    selection = recipe.finetune.trial_selection
    splits = {seed: make_splits(datasets, settings, seed, selection) for seed in methods.seeds}
    every_split = [split for own in splits.values() for split in own]
    _require_a_target(every_split)
    overlaps = leaks.shared_trials(every_split)
    for name in methods.checkpoints():
        overlaps += leaks.seen_by_checkpoint(name, datasets)
    if overlaps and not settings.allow_overlap:
        raise InputError(
            f"{overlaps[0]} Leave them out, or add --allow-overlap to score them in a report that "
            "says so."
        )
    if overlaps:
        logger.warning("%s The scores are inflated, and the report says so.", overlaps[0])
        return datasets, splits, overlaps
    marked, repeats = mark_repeats(trial_sets)
    if repeats:  # copies on one side leak nothing, but must not count twice
        log_findings(repeats)
        return checked_splits(marked, methods, recipe)
    return datasets, splits, []


def plan_fits(
    splits: Mapping[int, Sequence[Split]], methods: MethodList
) -> tuple[list[Fit], list[str]]:
    """Every fit, from each seed's splits, and a sentence on those that a seed would only repeat."""
    factory, fits, planned = FitFactory(), list[Fit](), set()
    runs: dict[tuple[str, str], dict[str, set[int]]] = {}  # each method's seeds
    repeated = set()
    setting = attrgetter("dataset", "protocol", "source")
    for seed, own in splits.items():
        order = list(dict.fromkeys(map(setting, own)))
        ordered = sorted(own, key=lambda split: order.index(setting(split)))
        for (dataset, protocol, source), group in groupby(ordered, setting):
            alike = list(group)
            for name in methods.names_under(protocol, seed):
                new = [
                    factory.create(name, methods.methods(seed, split.window)[name], split)
                    for split in alike
                ]
                work = frozenset(part for fit in new for part in fit.work)
                key = dataset, protocol, source, name, work
                if key in planned and not any(map(_uses_seed, new)):
                    repeated.add((dataset, protocol, name))
                else:
                    runs.setdefault((dataset, protocol), {}).setdefault(name, set()).add(seed)
                    fits += new
                planned.add(key)
    notes = []
    for (dataset, protocol), seeds in runs.items():
        once = [
            name
            for name in seeds
            if len(seeds[name]) == 1 and (dataset, protocol, name) in repeated
        ]
        if once:
            notes.append(
                f"{dataset}, {protocol}: the seed changes nothing for {', '.join(once)}, which "
                "ran once."
            )
    return fits, notes


def _uses_seed(fit: Fit) -> bool:
    labelled = ([*fit.split.train, *target.calibration] for target in fit.split.scorable)
    return any(map(fit.method.uses_seed, labelled))


def _require_a_target(splits: Sequence[Split]) -> None:
    for dataset, protocol in dict.fromkeys((split.dataset, split.protocol) for split in splits):
        own = [split for split in splits if (split.dataset, split.protocol) == (dataset, protocol)]
        if not any(split.scorable for split in own):
            problems = (
                f"subject {target.subject}: {target.problem}"
                for split in own
                for target in split.targets
            )
            raise InputError(
                f"No subject of {dataset} can be scored under the {protocol} protocol "
                f"({next(problems, 'calibration_trials holds no count above 0')}). "
                "Choose the classes with --events, or use another --protocol."
            )
