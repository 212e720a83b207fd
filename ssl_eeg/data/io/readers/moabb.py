"""MOABB's public data sets, as continuous recordings with the publisher's classes and window."""

import errno
import re
import tarfile
import warnings
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import mne
import numpy as np

from ssl_eeg.data.io.contents import Contents, Marker
from ssl_eeg.data.io.markers import is_event
from ssl_eeg.data.io.readers.mne_formats import from_mne, markers_of
from ssl_eeg.data.io.subjects import check_subjects_exist, is_chosen, natural_order
from ssl_eeg.errors import InputError, unknown_name
from ssl_eeg.settings.data import DataSettings

_PREFIX = "moabb:"
_SUBJECT_LISTS = ("subject_list", "_all_subjects")  # choosing subjects changes no recording
_REFETCH = "Delete the data set's folder under MNE_DATA (~/mne_data by default), and run again."


@dataclass(frozen=True)
class Subject:
    """One subject of a data set. Two are equal if they give the same recordings."""

    dataset: Any = field(compare=False)
    name: str
    number: int | str
    arguments: str  # all that the data set object was built with, as text


def is_moabb(item: Any) -> bool:
    """Whether this is `moabb:Name`, or an instance of a MOABB data set or of a subclass."""
    if isinstance(item, str):
        return item.lower().startswith(_PREFIX)
    return any(cls.__module__ == "moabb.datasets.base" for cls in type(item).__mro__)


def find_subjects(dataset: Any, choices: Sequence[str] | None) -> list[Subject]:
    """The chosen subjects of a data set, `moabb:Name` or `moabb:Name:1-5`. Downloads nothing."""
    if isinstance(dataset, str):
        name, _, own = dataset[len(_PREFIX) :].partition(":")
        dataset, choices = _dataset_named(name), own.split(",") if own else choices
    else:
        choices = None  # --subjects may name those of other sources too, and is applied later
    check_subjects_exist([str(number) for number in dataset.subject_list], choices)
    arguments = _as_text({k: v for k, v in vars(dataset).items() if k not in _SUBJECT_LISTS})
    return [
        Subject(dataset, type(dataset).__name__, number, arguments)
        for number in dataset.subject_list
        if is_chosen(str(number), choices)
    ]


def _dataset_named(name: str) -> Any:
    from moabb.datasets.utils import dataset_list

    known = {cls.__name__: cls for cls in dataset_list}
    for known_name, cls in known.items():
        if known_name.lower() == name.strip().lower().replace("-", "_"):
            return cls()
    raise InputError(str(unknown_name("MOABB data set", name, known)).partition(" Known:")[0])


def _as_text(value: Any, depth: int = 6) -> str:
    """Like `repr`, but whole for arrays and plain objects, and the same in every process."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    elif isinstance(value, partial):
        value = [value.func, value.args, value.keywords]
    elif hasattr(value, "subject_list") or type(value).__repr__ is object.__repr__:
        value = [type(value).__name__, getattr(value, "__dict__", None)]
    if depth and isinstance(value, Mapping):
        value = set(map(partial(_as_text, depth=depth - 1), value.items()))
        return f"{{{', '.join(sorted(value))}}}"
    if depth and isinstance(value, list | tuple | set | frozenset):
        items = [_as_text(item, depth - 1) for item in value]
        return f"[{', '.join(items if isinstance(value, Sequence) else sorted(items))}]"
    return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))


def read_subject(subject: Subject, data: DataSettings) -> Iterator[Contents]:
    """Each run of each session. Not safe in parallel: subjects may share an archive."""
    dataset, sessions = subject.dataset, _fetch(subject)
    if not any(sessions.values()):
        raise InputError(
            "MOABB found no recording of this subject. Its archive may be half unpacked, which "
            f"MOABB takes for done. {_REFETCH}"
        )
    for session in sorted(sessions, key=natural_order):
        for run in sorted(sessions[session], key=natural_order):
            raw = sessions[session][run]
            # A stim channel's codes are no markers here: code 8 need not be the class named `8`.
            contents = from_mne(raw.pick(_all_but_stim(raw)), data)
            yield replace(
                contents,
                markers=_markers(raw, dataset.event_id),
                window=(dataset.interval[0], dataset.interval[1]),
                session=session,
                part=f"/{session}/{run}",
            )


def _all_but_stim(raw: Any) -> list[int]:
    return [row for row, kind in enumerate(raw.get_channel_types()) if kind != "stim"]


def _markers(raw: Any, classes: Mapping[str, Any]) -> list[Marker]:
    return [
        marker for marker in markers_of(raw) if marker.name in classes or not is_event(marker.name)
    ]


def _fetch(subject: Subject) -> dict[str, dict[str, Any]]:
    """The subject's `Raw` for each session and run, with an annotation at each event."""
    from moabb.datasets.bids_interface import StepType
    from moabb.datasets.preprocessing import FixedPipeline, SetRawAnnotations

    # By default MOABB annotates each window, and MNE moves one that starts before the recording.
    at_events = SetRawAnnotations(subject.dataset.event_id, interval=(0, 0))
    pipeline = FixedPipeline([(StepType.RAW, at_events)])
    try:
        with mne.use_log_level("error"), warnings.catch_warnings(action="ignore"):
            fetched = subject.dataset.get_data([subject.number], process_pipeline=pipeline)
    except Exception as error:
        if cause := _why_not_fetched(error):
            raise InputError(cause) from error
        raise
    return fetched[subject.number]


def _why_not_fetched(error: BaseException) -> str:
    """The cause and the fix, or "" if the error is not one of downloading and unpacking."""
    from moabb.datasets.download import NemarDownloadError

    chain = [error]
    while (cause := chain[-1].__cause__ or chain[-1].__context__) and cause not in chain:
        chain.append(cause)
    codes = {getattr(link, "errno", None) for link in chain}
    if codes & {errno.ENOSPC, errno.EDQUOT}:
        return (
            "The disk is full, so MOABB could not store it. Free some space, or point MNE_DATA at "
            "a larger disk. Delete any folder that MOABB left half unpacked."
        )
    if codes & {errno.EACCES, errno.EROFS}:
        place = getattr(error, "filename", None) or "its folder"
        return f"MOABB has no permission for {place}. Point MNE_DATA at a folder of your own."
    if isinstance(error, FileNotFoundError | EOFError | zipfile.BadZipFile | tarfile.TarError):
        return f"MOABB's copy of it is incomplete ({error}). {_REFETCH}"
    if isinstance(error, OSError | NemarDownloadError):
        return (
            f"MOABB could not fetch it ({type(error).__name__}). Check the network, or point "
            "MNE_DATA at a folder that holds the data set and set MOABB_DOWNLOAD_PROVIDER=upstream."
        )
    return ""
