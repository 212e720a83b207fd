"""`load`: the one way from what a user names to cleaned trials."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ssl_eeg.data.consistency import Reading, check_failures, combine, mark_repeats
from ssl_eeg.data.findings import Findings, log_findings, log_problems
from ssl_eeg.data.io.limits import refuse_oversized_pool
from ssl_eeg.data.io.markers import classes_of
from ssl_eeg.data.io.sources import Source, Sources, find_sources
from ssl_eeg.data.montage.channels import find_cap
from ssl_eeg.data.montage.interpolation import to_layout
from ssl_eeg.data.preprocessing.cleaning import equalised
from ssl_eeg.data.preprocessing.epoching import crop
from ssl_eeg.data.preprocessing.pipeline import read_trials
from ssl_eeg.data.store.format import read_index, read_store
from ssl_eeg.data.trials import UNLABELLED, Trials
from ssl_eeg.errors import InputError
from ssl_eeg.settings.data import CleaningSettings, DataSettings, Purpose
from ssl_eeg.settings.recipe import inherit
from ssl_eeg.text import listed

__all__ = ["Sources", "effective_settings", "load", "read_source"]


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
    data, cleaning = _with_stores(found, data, cleaning)
    trial_sets = combine(_read_all(found, data, cleaning, purpose), data, purpose)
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
    return _with_stores(find_sources(sources, data), data, cleaning)


def _with_stores(
    sources: Sequence[Source], data: DataSettings, cleaning: CleaningSettings
) -> tuple[DataSettings, CleaningSettings]:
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
        remaining = data.model_copy(update=dict.fromkeys(applied))
        for trial_sets, findings in read_store(source.item):
            if source.subject:
                trial_sets = [replace(trials, subject=source.subject) for trials in trial_sets]
            yield _select(trial_sets, remaining, purpose), findings
    elif isinstance(source.item, Trials):
        markers = dict(Counter(source.item.labels.tolist()))
        yield _select([source.item], data, purpose), Findings(source.file, markers=markers)
    else:
        yield read_trials(source, data, cleaning, purpose)


def _select(trial_sets: list[Trials], data: DataSettings, purpose: Purpose) -> list[Trials]:
    """Trials that were cleaned earlier, on the classes, window and channels now asked for."""
    data = data.model_copy(update={"channel_names": None})  # their channels are named already
    selected = []
    for trials in trial_sets:
        layout = trials.layout
        try:
            samples = crop(layout.tmin, layout.rate, layout.n_samples, data)
            tmin = layout.tmin + samples.start / layout.rate
            layout = replace(layout, tmin=tmin, n_samples=samples.stop - samples.start)
            if data.channels:
                cap = find_cap(
                    layout.channels, data, Findings(""), None, np.array(layout.positions)
                )
                points = tuple(layout.positions[row] for row in cap.rows[: cap.n_kept])
                layout = replace(layout, channels=cap.names[: cap.n_kept], positions=points)
        except InputError as error:
            raise InputError(f"{trials.file}: {error}") from error
        trials = to_layout(trials, layout)
        if data.events:
            trials = replace(trials, labels=classes_of(trials.labels.tolist(), data.events))
            if purpose != "predict" and (trials.labels == UNLABELLED).any():
                trials = trials.take(trials.labels != UNLABELLED)
        if len(trials):
            selected.append(trials)
    return selected
