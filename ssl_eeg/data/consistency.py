"""Checks across files: unreadable ones, classes, subjects, scales, and content filed twice."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ssl_eeg.data.findings import Findings, log_findings
from ssl_eeg.data.io.markers import describe_merges, match, merge_spellings
from ssl_eeg.data.io.subjects import check_subjects_exist, is_chosen, natural_order
from ssl_eeg.data.io.units import JUDGED_SECONDS, is_typical, spread, to_microvolts, typical_size
from ssl_eeg.data.montage.reference import describe, differ
from ssl_eeg.data.trials import UNLABELLED, Trials, by_person
from ssl_eeg.errors import InputError
from ssl_eeg.settings.data import DataSettings, Purpose
from ssl_eeg.text import listed

logger = logging.getLogger(__name__)
Reading = tuple[list[Trials], Findings]  # what one file gave
_MAX_SCALE_RATIO = 8  # sessions of one person differ by a factor of two or three


def check_failures(failures: Sequence[str], any_read: bool, data: DataSettings) -> None:
    """Stop at sources that could not be read, unless the user chose to go on without them."""
    if failures and not (data.skip_unreadable and any_read):
        advice = "\nAdd --skip-unreadable to go on without what cannot be read." * any_read
        more = f"\n... and {len(failures) - 20} more." * (len(failures) > 20)
        raise InputError("\n".join(failures[:20]) + more + advice)
    for failure in failures:
        logger.warning("Skipped %s", failure)


def combine(readings: Sequence[Reading], data: DataSettings, purpose: Purpose) -> list[Trials]:
    """The chosen subjects' trials, checked against each other. Logs the findings."""
    readings = with_common_units(readings)
    trial_sets = [trials for found, _ in readings for trials in found]
    findings = [finding for _, finding in readings]
    _check_classes(trial_sets, findings, data, purpose)
    for found, finding in readings:
        if not found:
            lack = "whole window to use" if data.window else "marker to cut a trial at"
            finding.warnings.append(f"Left out: it holds no {lack}.")
    chosen = [trials for trials in trial_sets if is_chosen(trials.subject, data.subjects)]
    if not (chosen and data.skip_unreadable):
        check_subjects_exist([trials.subject for trials in trial_sets], data.subjects)
    in_order = [trials for own in by_person(chosen).values() for trials in own]
    trial_sets, rescaled = match_scales(in_order)
    log_findings([*findings, *rescaled, *mixed_references(trial_sets)])
    if data.events or purpose == "predict":
        return trial_sets
    trial_sets, warnings = with_one_spelling(trial_sets)
    for warning in warnings:
        logger.warning("%s", warning)
    return trial_sets


def with_one_spelling(
    trial_sets: list[Trials], *, always: bool = False
) -> tuple[list[Trials], list[str]]:
    """`Error` and `error` as one class, and a warning. Unless `always`, not if a file has both."""
    classes = [set(trials.labels.tolist()) for trials in trial_sets]
    merged = {
        old: new
        for old, new in merge_spellings(name for names in classes for name in names).items()
        if always or not any({old, new} <= names for names in classes)
    }
    if not merged:
        return trial_sets, []
    respelled = [
        replace(trials, labels=np.array([merged.get(name, name) for name in trials.labels], str))
        for trials in trial_sets
    ]
    return respelled, [f"A class is spelled in several ways, so it read {describe_merges(merged)}."]


def _check_classes(
    trial_sets: Sequence[Trials],
    findings: Sequence[Findings],
    data: DataSettings,
    purpose: Purpose,
) -> None:
    markers = sorted({name for finding in findings for name in finding.markers}, key=natural_order)
    where = findings[0].file + (" and the other files" if len(findings) > 1 else "")
    available = f"The markers there are {listed([repr(name) for name in markers], 20)}."
    present = {label for trials in trial_sets for label in np.unique(trials.labels)}
    if data.window:
        lacking = [name for name in data.events or () if name not in present]
        if not trial_sets and (purpose == "predict" or not data.events):
            raise InputError(f"{where}: shorter than the --window of {data.window:g} s.")
        if (lacking and purpose != "predict") or (
            purpose == "train" and not data.target and not any(present)
        ):
            of_class = f" of class {listed(lacking)} (see --events)" * bool(lacking)
            raise InputError(
                f"{where}: no window of {data.window:g} s lies wholly in an annotation{of_class}. "
                f"{available if markers else 'There are none.'} They need a duration, which "
                "--events-file can give. Or shorten --window or --step, or label whole recordings "
                "with --target."
            )
    if not markers and (not trial_sets or (data.events and purpose != "predict")):
        short = ", and is shorter than one window" * (purpose == "pretrain" and not data.events)
        raise InputError(
            f"{where}: no markers to cut trials at{short}. Give them with --events-file, or cut "
            "windows with --window."
        )
    if not trial_sets:
        raise InputError(f"{where}: no marker fits --events. {available}")
    for name, wanted in (data.events or {}).items() if purpose != "predict" else ():
        absent = [event for event in wanted if not any(match(event, marker) for marker in markers)]
        if name not in present:
            raise InputError(
                f"{where}: class {name!r} has no trials, since no marker fits "
                f"{listed([repr(event) for event in wanted])}. {available} Correct --events."
            )
        if absent and len(absent) < len(wanted):
            logger.warning("No marker fits %s, of class %r. %s", listed(absent), name, available)


def with_common_units(readings: Sequence[Reading]) -> list[Reading]:
    """One factor to µV for the files of a data set that declare the same unit, or none.

    Files of like size could otherwise fall on either side of a bound, and end up 1,000 apart.
    """
    alike: dict[tuple[str, str | None], dict[int, tuple[float, float]]] = {}
    for place, (found, finding) in enumerate(readings):
        if found and finding.scale:
            size, declared, factor = finding.scale
            alike.setdefault((found[0].dataset, declared), {})[place] = size, factor
    result = list(readings)
    for (_, declared), scales in alike.items():
        usual = float(np.exp(np.median([np.log(size) for size, _ in scales.values()])))
        common = to_microvolts(usual, declared, None, verdict := Findings(""))
        for place, (size, factor) in scales.items():
            is_sure = declared and is_typical(size, declared)
            if factor != common and not is_sure and abs(np.log10(size / usual)) < 1.5:
                (found, finding), change = readings[place], np.float32(common / factor)
                to_microvolts(size, declared, None, withdrawn := Findings(""))
                finding.warnings = [t for t in finding.warnings if t not in withdrawn.warnings]
                finding.remarks = [t for t in finding.remarks if t not in withdrawn.remarks]
                finding.unit = verdict.unit
                finding.warnings.append(
                    "Its size leaves its unit in doubt, so it was scaled as the other files of "
                    "its data set were (see --unit)."
                )
                result[place] = [replace(own, signal=own.signal * change) for own in found], finding
    return result


def mixed_references(trial_sets: Sequence[Trials]) -> list[Findings]:
    """A warning for each file whose reference is not that of most in its data set."""
    counts: dict[str, Counter[str]] = {}
    for trials in trial_sets:
        counts.setdefault(trials.dataset, Counter()).update(filter(None, [trials.reference]))
    findings = []
    for trials in trial_sets:
        for usual, _ in counts[trials.dataset].most_common(1):
            if differ(trials.reference, usual):
                warning = (
                    f"It seems to have {describe(trials.reference)}, and other files "
                    f"{describe(usual)}. A model may learn that difference: see cleaning.reference."
                )
                findings.append(Findings(trials.file, warnings=[warning]))
    return findings


def with_groups_joined(trial_sets: list[Trials]) -> tuple[list[Trials], list[str]]:
    """Data sets that hold one class each as one, since none could be scored alone; and warnings."""
    classes: dict[str, set[str]] = {}
    for trials in trial_sets:
        classes.setdefault(trials.dataset, set()).update(set(trials.labels.tolist()) - {UNLABELLED})
    groups = [name for name, own in classes.items() if len(own) == 1]
    if len({label for name in groups for label in classes[name]}) < 2:
        return trial_sets, []
    start = f"The folders {listed(groups)} hold one class each"
    people = [subject for dataset, subject in by_person(trial_sets) if dataset in groups]
    if len(set(people)) < len(people):
        return trial_sets, [
            f"{start}, and their subjects of one name were taken for different people. To make "
            "them one data set, give --subject-pattern '(\\w+/sub-\\d+)' if they are, and "
            "'\\w+/sub-(\\d+)' if they are the same."
        ]
    name = "+".join(groups) if len(groups) < 5 else f"{groups[0]} and {len(groups) - 1} more"
    joined = [replace(own, dataset=name) if own.dataset in groups else own for own in trial_sets]
    return joined, [f"{start}, so they were taken for one data set."]


def some_usable(trials: Trials) -> Trials:
    """The few trials by which a file's scale is judged, each cut short."""
    usable = np.flatnonzero(trials.usable)
    n_samples = min(max(round(JUDGED_SECONDS * trials.layout.rate), 2), trials.layout.n_samples)
    layout = replace(trials.layout, n_samples=n_samples)
    starts = replace(trials, signal=trials.signal[..., :n_samples], layout=layout)
    return starts.take(usable[spread(len(usable))])


def match_scales(trial_sets: Sequence[Trials]) -> tuple[list[Trials], list[Findings]]:
    """Rescale a file to its person's first, where they differ more than two sessions could."""
    firsts: dict[tuple[str, str], tuple[float, str]] = {}
    counts = Counter(trials.person for trials in trial_sets)
    matched, findings = list(trial_sets), []
    for index, trials in enumerate(trial_sets):
        if counts[trials.person] < 2:
            continue
        if size := typical_size(some_usable(trials).signal, trials.layout.rate):
            first_size, first_file = firsts.setdefault(trials.person, (size, trials.file))
            factor = first_size / size
            if not 1 / _MAX_SCALE_RATIO < factor < _MAX_SCALE_RATIO:
                matched[index] = replace(trials, signal=trials.signal * np.float32(factor))
                warning = f"Multiplied by {factor:.3g} to match the same person's {first_file}."
                findings.append(Findings(trials.file, warnings=[warning]))
    return matched, findings


def mark_repeats(trial_sets: Sequence[Trials]) -> tuple[list[Trials], list[Findings]]:
    """Mark as unusable each trial that an earlier file also holds."""
    fingerprints = np.concatenate([trials.fingerprints[trials.usable] for trials in trial_sets])
    counts = [int(trials.usable.sum()) for trials in trial_sets]
    _, first, inverse = np.unique(fingerprints, return_index=True, return_inverse=True)
    origins = np.repeat(np.arange(len(trial_sets)), counts)[first][inverse]
    marked, findings = list(trial_sets), []
    for index, origin in enumerate(np.split(origins, np.cumsum(counts)[:-1])):
        trials, repeated = trial_sets[index], origin != index
        if repeated.sum() >= min(3, max(len(origin), 1)):
            earlier = trial_sets[int(np.bincount(origin[repeated]).argmax())]
            problems = trials.problems.astype(object)
            problems[np.flatnonzero(trials.usable)[repeated]] = "filed twice"
            marked[index] = replace(trials, problems=problems.astype(str))
            warning = (
                f"Filed twice: {repeated.sum()} of its {len(origin)} trials are the same signal as "
                f"in {earlier.file} (subject {earlier.subject}), and are used only there."
            )
            findings.append(Findings(trials.file, warnings=[warning]))
    return marked, findings
