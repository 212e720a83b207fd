"""`load`: the one way from what a user names to cleaned trials."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace

from ssl_eeg.data.consistency import (
    Reading,
    check_failures,
    combine,
    mark_repeats,
    with_groups_joined,
)
from ssl_eeg.data.findings import Findings, log_findings, log_problems
from ssl_eeg.data.io.contents import refuse_oversized_pool
from ssl_eeg.data.io.markers import class_of
from ssl_eeg.data.io.sources import Source, Sources, find_sources
from ssl_eeg.data.preprocessing.cleaning import equalised
from ssl_eeg.data.preprocessing.pipeline import read_trials, select_trials
from ssl_eeg.data.store.format import read_index, read_store
from ssl_eeg.data.targets import with_targets
from ssl_eeg.data.trials import Trials
from ssl_eeg.errors import InputError
from ssl_eeg.settings.data import CleaningSettings, DataSettings, Purpose
from ssl_eeg.settings.recipe import inherit
from ssl_eeg.text import listed

__all__ = ["Sources", "effective_settings", "load", "read_source", "with_stores"]

logger = logging.getLogger(__name__)


def load(
    sources: Sources,
    data: DataSettings,
    cleaning: CleaningSettings,
    *,
    purpose: Purpose,
    keep_repeats: bool = False,
) -> list[Trials]:
    """The cleaned trials of `sources`, each person's files together and in time order.

    To predict, every trial keeps its place. Otherwise trials outside `data.events` and files
    with no usable trial are left out, with a warning; so are trials filed twice, unless
    `keep_repeats`.
    """
    skipped: list[Findings] = []
    found = find_sources(sources, data, findings=skipped)
    log_findings(skipped)
    if purpose == "predict":  # a model's cleaning holds in full, defaults included
        cleaning = CleaningSettings(**cleaning.model_dump())
    data, cleaning = with_stores(found, data, cleaning)
    trial_sets = combine(_read_all(found, data, cleaning, purpose), data, purpose)
    trial_sets, warnings = with_targets(trial_sets, data, purpose)
    if purpose == "train":
        trial_sets, joined = with_groups_joined(trial_sets)
        warnings += joined
    for warning in warnings:
        logger.warning("%s", warning)
    if purpose != "predict" and not keep_repeats:
        trial_sets, repeats = mark_repeats(trial_sets)
        log_findings(repeats)
    if cleaning.equalise and purpose == "train":
        trial_sets = equalised(trial_sets)
    log_problems(trial_sets, purpose)
    kept = [trials for trials in trial_sets if purpose == "predict" or trials.usable.any()]
    if not kept:
        reasons = listed(sorted({str(why) for trials in trial_sets for why in trials.problems}))
        raise InputError(f"No trial of {trial_sets[0].file} or any other can be used: {reasons}.")
    return kept


def effective_settings(
    sources: Sources, data: DataSettings, cleaning: CleaningSettings
) -> tuple[DataSettings, CleaningSettings]:
    """The settings that `load` will apply: a store's own fill in what the user left unset."""
    return with_stores(find_sources(sources, data), data, cleaning)


def with_stores(
    sources: Sequence[Source], data: DataSettings, cleaning: CleaningSettings
) -> tuple[DataSettings, CleaningSettings]:
    """As `effective_settings`, for sources that were found already."""
    for source in sources:
        if source.is_store:
            index = read_index(source.item)
            wanted = inherit(cleaning, index.cleaning)
            for key, value in wanted:
                if key != "equalise" and value != getattr(index.cleaning, key):
                    raise InputError(
                        f"{source.file} was prepared with cleaning.{key} = "
                        f"{getattr(index.cleaning, key)}, but {value} is needed here. "
                        "Prepare it again with that recipe, or give the recordings themselves."
                    )
            cleaning = CleaningSettings(**wanted.model_dump())
            if len(sources) == 1:
                data = inherit(data, index.data.portable())
            elif index.data.target:  # else its markers would pass for the labels
                data = inherit(data, DataSettings(target=index.data.target))
    return data, cleaning


def _read_all(
    sources: Sequence[Source], data: DataSettings, cleaning: CleaningSettings, purpose: Purpose
) -> list[Reading]:
    readings: list[Reading] = []
    failures, n_bytes = [], 0
    for done, source in enumerate(sources, 1):
        try:
            new = list(read_source(source, data, cleaning, purpose))
        except InputError as error:
            if len(sources) == 1:
                raise
            failures.append(str(error))
            if len(failures) == 3 and not data.skip_unreadable:
                break
            continue
        readings += new
        if not source.is_store:  # a store's signals stay on disk
            n_bytes += sum(trials.signal.nbytes for trial_sets, _ in new for trials in trial_sets)
        refuse_oversized_pool(n_bytes, done, len(sources))
    check_failures(failures, bool(readings), data)
    return readings


def read_source(
    source: Source, data: DataSettings, cleaning: CleaningSettings, purpose: Purpose
) -> Iterator[Reading]:
    """What one source holds. A store gives a reading for each file that it was made from."""
    if source.is_store:
        stored = read_index(source.item).data
        applied = [k for k in ("events", "channels") if getattr(stored, k) == getattr(data, k)]
        remaining = data.model_copy(update=dict.fromkeys([*applied, "unmarked"]))
        if data.unmarked not in (None, stored.unmarked):
            raise InputError(f"{source.file} is labelled already. Give --unmarked to `prepare`.")
        if remaining.events and stored.unmarked and not class_of(stored.unmarked, remaining.events):
            events = {stored.unmarked: (stored.unmarked,)} | remaining.events
            remaining = remaining.model_copy(update={"events": events})
        step = stored.step or stored.window
        if step and data.step not in (None, step):
            logger.warning(
                "%s holds a window every %g s, not every %g s.", source.file, step, data.step
            )
        for trial_sets, findings in read_store(source.item):
            if source.subject:
                trial_sets = [replace(trials, subject=source.subject) for trials in trial_sets]
            yield select_trials(trial_sets, remaining, purpose), findings
    else:
        yield read_trials(source, data, cleaning, purpose)
