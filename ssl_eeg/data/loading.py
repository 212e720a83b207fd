"""`load`: the one way from what a user names to recordings."""

import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ssl_eeg.data.consistency import mark_repeats, match_scales
from ssl_eeg.data.io.contents import Findings, listed
from ssl_eeg.data.io.findings import tell, tell_problems
from ssl_eeg.data.io.limits import refuse_oversized_pool
from ssl_eeg.data.io.markers import classes_of, match
from ssl_eeg.data.io.sources import Source, Sources, find_sources, refuse_absent_subjects
from ssl_eeg.data.io.subjects import is_chosen, natural_order
from ssl_eeg.data.montage.channels import find_cap
from ssl_eeg.data.montage.interpolation import to_layout
from ssl_eeg.data.preprocessing.cleaning import equalised
from ssl_eeg.data.preprocessing.epoching import Purpose, crop
from ssl_eeg.data.preprocessing.pipeline import read_trials
from ssl_eeg.data.store.format import read_index, read_store
from ssl_eeg.data.trials import UNLABELLED, Trials, by_person
from ssl_eeg.errors import InputError
from ssl_eeg.settings.data import CleaningSettings, DataSettings
from ssl_eeg.settings.recipe import inherit

__all__ = ["Purpose", "Sources", "effective_settings", "load"]

logger = logging.getLogger(__name__)
Reading = tuple[list[Trials], Findings]


def load(
    sources: Sources,
    data: DataSettings,
    cleaning: CleaningSettings,
    *,
    purpose: Purpose,
    keep_repeats: bool = False,
) -> list[Trials]:
    """The cleaned trials of `sources`, each person's recordings together and in time order.

    To predict, every trial keeps its place. Otherwise trials outside `data.events` and
    recordings with no usable trial are left out, and the user is told; so are trials filed
    twice, unless `keep_repeats`.
    """
    found = find_sources(sources, data)
    if purpose == "predict":  # a model's cleaning holds in full, defaults included
        cleaning = CleaningSettings(**cleaning.model_dump())
    data, cleaning = _with_stores(found, data, cleaning)
    readings: list[Reading] = []
    failures, held = [], 0
    for done, source in enumerate(found, 1):
        try:
            new = list(read_source(source, data, cleaning, purpose))
        except InputError as error:
            if len(found) == 1:
                raise
            failures.append(str(error))
            if len(failures) == 3 and not data.skip_unreadable:
                break
            continue
        readings += new
        held += 0 if source.is_store else sum(each.signal.nbytes for got, _ in new for each in got)
        refuse_oversized_pool(held, done, len(found))
    settle_failures(failures, bool(readings), data)
    recordings = pool(readings, data, purpose)
    if purpose != "predict" and not keep_repeats:
        recordings, repeats = mark_repeats(recordings)
        tell(repeats)
    if cleaning.equalise and purpose == "train":
        recordings = equalised(recordings)
    tell_problems(recordings, purpose)
    kept = [each for each in recordings if purpose == "predict" or each.usable.any()]
    if not kept:
        reasons = listed(sorted({str(why) for each in recordings for why in each.problems}))
        raise InputError(f"No trial of {recordings[0].file} or any other can be used: {reasons}.")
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


def read_source(
    source: Source,
    data: DataSettings,
    cleaning: CleaningSettings,
    purpose: Purpose,
) -> Iterator[Reading]:
    """What one source holds. A store gives a reading for each file that it was made from."""
    if source.is_store:
        own = read_index(source.item).data
        same = {
            key: None for key in ("events", "channels") if getattr(own, key) == getattr(data, key)
        }
        for recordings, findings in read_store(source.item):
            named = [replace(each, subject=source.subject or each.subject) for each in recordings]
            yield _narrowed(named, data.model_copy(update=same), purpose), findings
    elif isinstance(source.item, Trials):
        markers = dict(Counter(source.item.labels.tolist()))
        yield _narrowed([source.item], data, purpose), Findings(source.file, markers=markers)
    else:
        yield read_trials(source, data, cleaning, purpose)


def _narrowed(recordings: list[Trials], data: DataSettings, purpose: Purpose) -> list[Trials]:
    """Trials that were cleaned earlier, on the classes, window and channels now asked for."""
    narrowed = []
    for recording in recordings:
        layout = recording.layout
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
            raise InputError(f"{recording.file}: {error}") from error
        recording = to_layout(recording, layout)
        if data.events:
            recording = replace(
                recording, labels=classes_of(recording.labels.tolist(), data.events)
            )
            if purpose != "predict" and (recording.labels == UNLABELLED).any():
                recording = recording.take(recording.labels != UNLABELLED)
        narrowed += [recording] if len(recording) else []
    return narrowed


def settle_failures(failures: Sequence[str], any_read: bool, data: DataSettings) -> None:
    """Stop at sources that could not be read, unless the user chose to go on without them."""
    if failures and not (data.skip_unreadable and any_read):
        advice = "\nAdd --skip-unreadable to go on without what cannot be read." * any_read
        more = f"\n... and {len(failures) - 20} more." * (len(failures) > 20)
        raise InputError("\n".join(failures[:20]) + more + advice)
    for failure in failures:
        logger.warning("Skipped %s", failure)


def pool(readings: Sequence[Reading], data: DataSettings, purpose: Purpose) -> list[Trials]:
    """The chosen subjects' recordings, checked against each other. Tells the user the findings."""
    recordings = [recording for found, _ in readings for recording in found]
    findings = [each for _, each in readings]
    _check_classes(recordings, findings, data, purpose)
    for found, each in readings:
        if not found:
            each.warnings.append("Left out: it holds no marker to cut a trial at.")
    chosen = [each for each in recordings if is_chosen(each.subject, data.subjects)]
    if not (chosen and data.skip_unreadable):
        refuse_absent_subjects([each.subject for each in recordings], data)
    recordings, rescaled = match_scales([r for own in by_person(chosen).values() for r in own])
    tell([*findings, *rescaled])
    return recordings


def _check_classes(
    recordings: Sequence[Trials],
    findings: Sequence[Findings],
    data: DataSettings,
    purpose: Purpose,
) -> None:
    markers = sorted({name for each in findings for name in each.markers}, key=natural_order)
    where = findings[0].file + (" and the other files" if len(findings) > 1 else "")
    held = f"The markers there are {listed([repr(name) for name in markers], 20)}."
    if not markers and (not recordings or (data.events and purpose != "predict")):
        short = ", and is shorter than one window" * (purpose == "pretrain" and not data.events)
        raise InputError(
            f"{where}: no markers to cut trials at{short}. Give them with --events-file."
        )
    if not recordings:
        raise InputError(f"{where}: no marker fits --events. {held}")
    present = {label for each in recordings for label in np.unique(each.labels)}
    for name, wanted in (data.events or {}).items() if purpose != "predict" else ():
        absent = [each for each in wanted if not any(match(each, marker) for marker in markers)]
        if name not in present:
            raise InputError(
                f"{where}: class {name!r} has no trials, since no marker fits "
                f"{listed([repr(each) for each in wanted])}. {held} Mend --events."
            )
        if absent and len(absent) < len(wanted):
            logger.warning("No marker fits %s, of class %r. %s", listed(absent), name, held)
