"""Labels without times: one for each trial, for each marker, or for each page of a hypnogram."""

import re
from collections import Counter
from pathlib import Path

import mne
import numpy as np

from ssl_eeg.data.findings import Findings
from ssl_eeg.data.io.contents import UNNAMED_EVENT, Contents, Marker
from ssl_eeg.data.io.delimited import column_named
from ssl_eeg.data.io.markers import is_event, match, wanted_markers
from ssl_eeg.data.io.readers.arrays import read_labels
from ssl_eeg.data.io.readers.event_times import span_samples
from ssl_eeg.errors import InputError
from ssl_eeg.settings.data import DataSettings
from ssl_eeg.text import listed, read_text

_HEADER = re.compile(
    r"y|labels?|class(es)?|targets?|markers?|events?|trial_type|condition|value|(sleep[ _]?)?stage"
    r"|epoch|page|onset|time"
)
_PAGES = (30, 20, 10, 5, 4, 1)  # seconds that scorers have used
_MAX_SHORTFALL = 0.05  # of a recording's pages, which its hypnogram may lack or have too many


def labelled(
    contents: Contents,
    labels: np.ndarray,
    file: Path,
    data: DataSettings,
    findings: Findings,
    page_numbers: np.ndarray | None = None,
) -> list[Marker]:
    """A marker for each label, in order. `page_numbers` is a column that counts the pages."""
    own, names = _own_markers(contents), [str(label) or UNNAMED_EVENT for label in labels]
    cues = _cues(own, data) if not contents.is_cut else []
    if len(cues) == len(names) > 0:
        findings.remarks.append(
            f"The labels belong to its markers {listed(sorted({cue.name for cue in cues}))}."
        )
        own, names = cues, [f"{cue.name}/{name}" for cue, name in zip(cues, names, strict=True)]
    are_own = len(own) == len(names)
    if data.window and not contents.is_cut and not (are_own and any(m.length > 1 for m in own)):
        return _pages(contents, list(map(str, labels)), file, data.window, findings, page_numbers)
    if not are_own:
        counts = Counter(marker.name for marker in own)
        fitting = [name for name, count in counts.items() if count == len(names)]
        advice = (
            f'Say which of {listed(fitting)} they label: --events "a={fitting[0]}/{names[0]}".'
            if fitting and not contents.is_cut
            else "Give one for each, or a table with the columns `onset` in seconds and `marker`."
            + " For a hypnogram, give the length of its pages as --window." * (not contents.is_cut)
        )
        raise InputError(
            f"It has {len(own)} {'trials' if contents.is_cut else 'markers'}, but {file} has "
            f"{len(names)} labels for it. {advice}"
        )
    return [Marker(old.sample, name, old.length) for old, name in zip(own, names, strict=True)]


def _own_markers(contents: Contents) -> list[Marker]:
    return [own for own in contents.markers if contents.is_cut or is_event(own.name)]


def _cues(own: list[Marker], data: DataSettings) -> list[Marker]:
    """The markers that --events puts before a label, as in `783/1`."""
    heads = {name.rpartition("/")[0] for name in wanted_markers(data.events)} - {""}
    return [marker for marker in own if any(match(head, marker.name) for head in heads)]


def _duration(contents: Contents) -> float:
    if contents.clock is None:
        return contents.signal.shape[-1] / contents.rate
    return float(contents.clock[-1] - contents.clock[0]) + 1 / contents.rate


def _page_length(count: int, seconds: float, window: float) -> float | None:
    """The length at which so many pages fill the recording: the window's, or a usual one."""
    for slack in (1, max(2, _MAX_SHORTFALL * count)):
        for page in (window, *_PAGES):
            if abs(count - seconds / page) < slack:
                return page
    return None


def _pages(
    contents: Contents,
    names: list[str],
    file: Path,
    window: float,
    findings: Findings,
    numbers: np.ndarray | None,
) -> list[Marker]:
    places = np.arange(len(names))
    if numbers is not None:
        if not (np.isfinite(numbers).all() and numbers.min() >= 0 and not (numbers % 1).any()):
            raise InputError(f"{file} numbers its pages with other than whole numbers. Correct it.")
        places = numbers.astype(int) - min(int(numbers.min()), 1)
    count, seconds = int(places.max(initial=-1)) + 1, _duration(contents)
    if (page := _page_length(count, seconds, window)) is None:
        raise InputError(
            f"It lasts {seconds / window:.6g} windows of {window:g} s, but {file} has {count} "
            "labels without times. Give a label for each page and the pages' length as --window, "
            "or a table with the columns `onset`, `duration` and `marker`."
        )
    findings.remarks.append(f"Each label was taken for a page of {page:g} s, from its start on.")
    if n_empty := names.count(""):
        findings.warnings.append(f"{n_empty} pages of its hypnogram have no label.")
    if abs(count - seconds / page) >= 1:
        findings.warnings.append(
            f"It lasts {seconds / page:.6g} pages, but its hypnogram has {count}. Unless they "
            "differ only at the end, the labels are out of place."
        )
    samples, lengths = span_samples(places * page, np.full(len(places), page), contents)
    return list(map(Marker, samples.tolist(), names, lengths.tolist()))


def bare_labels(
    file: Path, contents: Contents, data: DataSettings, findings: Findings
) -> np.ndarray | None:
    """The values in an array, or in a text file with one column or no header; else None."""
    if file.suffix.lower() in (".npy", ".npz", ".mat"):
        return read_labels(file)
    if file.name.lower().endswith(("-eve.fif", "_eve.fif")):
        return mne.read_events(file)
    n_labels = len(_own_markers(contents))
    lines = [line.strip() for line in read_text(file).split("\n")]
    if data.target and column_named(lines[:1], data.target) == 0:
        return None  # a table whose one column is the target
    rows = [line for line in lines if line and not line.startswith("#")]
    if rows[:1] == [",0"]:  # pandas saved an unnamed column, with its index
        rows = [row.partition(",")[2] for row in rows[1:]]
    try:
        numbers = np.array([re.split(r"[\s,;]+", row.rstrip(",;")) for row in rows], dtype=float)
    except ValueError:
        numbers = None
    if numbers is not None and numbers.size:
        # pandas heads an unnamed column with 0.
        if numbers.shape != (n_labels + 1, 1) or rows[0] != "0" or data.window:
            return numbers
        findings.warnings.append(f"The first line of {file.name}, 0, was taken for a header.")
        return numbers[1:]
    if not rows or any(re.search(r"[,;\t]", row) for row in rows):
        return None
    labels = [row.strip('"') for row in rows]
    is_unique, repeat = labels[0] not in labels[1:], 2 * len(set(labels)) <= len(labels) + 1
    if any("|" in label for label in labels) and not repeat:
        return None
    titles = [label for label in labels[:5] if _HEADER.fullmatch(label.lower())]
    if any(labels.count(title) == 1 for title in titles) and len(labels) != n_labels + 1:
        return None  # a table of one column
    has_header = len(labels) == n_labels + 1
    if is_hypnogram := bool(
        data.window and not contents.is_cut and (repeat or " " not in rows[-1])
    ):
        # A title is known by being the one word above numbers, or by being one line too many.
        n_pages = _duration(contents) / (data.window or 1)
        has_header = all(map(str.isdecimal, labels[1:])) or 1 <= len(labels) - n_pages < 2
    if is_unique and has_header and not re.fullmatch(r"[-\d.]+", labels[0]):
        findings.remarks.append(f"{labels[0]!r} was taken for the header of the labels.")
        labels = labels[1:]
    elif len(labels) != n_labels and not is_hypnogram and " " in rows[-1]:
        return None  # perhaps columns that spaces separate
    return np.array(labels)
