"""MOABB's public data sets, as continuous recordings with the publisher's classes and window."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import mne

from ssl_eeg.data.io.contents import Contents
from ssl_eeg.data.io.readers.mne_formats import from_mne
from ssl_eeg.data.io.sources import Source, refuse_absent_subjects
from ssl_eeg.data.io.subjects import is_chosen, natural_order
from ssl_eeg.errors import InputError, unknown_name
from ssl_eeg.settings.data import DataSettings


@dataclass(frozen=True)
class MoabbSubject:
    dataset: Any
    number: int


def moabb_sources(dataset: Any, subjects: tuple[str, ...] | None) -> list[Source]:
    """A source for each chosen subject of a data set, or of `Name` or `Name:1-5`. No download."""
    if isinstance(dataset, str):
        name, _, own = dataset.partition(":")
        dataset, subjects = _named(name), tuple(own.split(",")) if own else subjects
    name = type(dataset).__name__
    refuse_absent_subjects(list(map(str, dataset.subject_list)), DataSettings(subjects=subjects))
    return [
        Source(MoabbSubject(dataset, number), f"moabb:{name}/{number}", name, str(number), "")
        for number in dataset.subject_list
        if is_chosen(str(number), subjects)
    ]


def _named(name: str) -> Any:
    from moabb.datasets.utils import dataset_list

    known = {kind.__name__: kind for kind in dataset_list}
    for each, kind in known.items():
        if each.lower() == name.strip().lower().replace("-", "_"):
            return kind()
    raise InputError(str(unknown_name("MOABB data set", name, known)).partition(" Known:")[0])


def read_subject(subject: MoabbSubject, data: DataSettings) -> Iterator[Contents]:
    dataset = subject.dataset
    try:
        with mne.use_log_level("error"), warnings.catch_warnings(action="ignore"):
            sessions = dataset.get_data([subject.number])[subject.number]
    except OSError as error:
        raise InputError(
            f"MOABB could not fetch it ({type(error).__name__}). Check the network, or point "
            "MNE_DATA at a folder that holds the data set."
        ) from error
    start, stop = dataset.interval
    for session in sorted(sessions, key=natural_order):
        for run in sorted(sessions[session], key=natural_order):
            contents = from_mne(sessions[session][run], data)
            # MOABB annotates the start of its window, not the event.
            shift = int(start * contents.rate)
            markers = [
                replace(each, sample=each.sample - shift) if each.name in dataset.event_id else each
                for each in contents.markers
                if each.name in dataset.event_id or each.name.lower().startswith(("bad_", "edge"))
            ]
            yield replace(
                contents,
                markers=markers,
                window=(start, stop),
                session=session,
                part=f"/{session}/{run}",
            )
