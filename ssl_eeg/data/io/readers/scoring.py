"""Scoring files that are no tables: EDF+ annotations, sleep XML, and lists of seizures."""

import re
from bisect import bisect_left
from functools import lru_cache
from itertools import takewhile
from pathlib import Path

from ssl_eeg.data.findings import Findings
from ssl_eeg.data.io.contents import Contents, Span
from ssl_eeg.data.io.readers import edf_records
from ssl_eeg.data.io.subjects import stem
from ssl_eeg.data.io.timing import DAY, time_of_day
from ssl_eeg.errors import InputError
from ssl_eeg.text import read_text

_EDF_ENDINGS = (".edf", ".bdf")
_SUMMARY_ENTRY = re.compile(r"^\s*File Name:\s*(.+?)\s*$", re.I | re.M)
_SUMMARY_TIME = re.compile(r"Seizure\s*\d*\s*(Start|End) Time:\s*(\d+\.?\d*)\s*sec", re.I)
_SUMMARY_COUNT = re.compile(r"Number of Seizures in File:\s*(\d+)", re.I)


def read_spans(file: Path, path: Path, contents: Contents, findings: Findings) -> list[Span] | None:
    """What `file` says of the recording at `path`, or None if it is in none of these formats."""
    if file.suffix.lower() in _EDF_ENDINGS:
        return _from_edf(file, contents, findings)
    if file.suffix.lower() in (".npy", ".npz", ".mat", ".fif"):
        return None
    head = read_text(file, head=256).lstrip()
    if head.startswith("<"):
        return _from_xml(file)
    if re.match(r"version\s*=\s*tse_", head):
        return _from_tse(file)
    return _from_summary(file, path) if is_summary(file) else None


def scoring_beside(path: Path) -> Path | None:
    """The one EDF+ file of annotations alone whose name begins as the recording's does."""
    own = re.sub(r"[-_ .]psg$", "", stem(path), flags=re.I)
    # In Sleep-EDF, the last character of a hypnogram's name stands for its scorer.
    is_scored_by = len(own) == 8 and path.name.endswith("-PSG.edf")
    start, rest = (own[:7], r"\w[-_ .]") if is_scored_by else (own, r"[-_ .]")
    if not path.parent.is_dir():
        return None
    names = _edf_names(path.parent.absolute(), path.parent.stat().st_mtime_ns)
    alike = takewhile(lambda name: name.startswith(start), names[bisect_left(names, start) :])
    files = [path.with_name(name) for name in alike if re.match(rest, name[len(start) :])]
    files = [file for file in files if file != path and edf_records.holds_no_signal(file)]
    if len(files) != 1:
        return None
    # `night_2_stages.edf` is the scoring of `night_2.edf`, and not of `night.edf`.
    has_number = re.search(r"\d", files[0].stem[len(own) :])
    return None if has_number else files[0]


@lru_cache(maxsize=8)
def _edf_names(folder: Path, modified: int) -> list[str]:
    """Sorted. `modified` keeps the cache fresh."""
    return sorted(file.name for file in folder.iterdir() if file.suffix.lower() in _EDF_ENDINGS)


def _from_edf(file: Path, contents: Contents, findings: Findings) -> list[Span]:
    """EDF+ counts onsets from the start in the file's own header (Kemp and Olivan 2003)."""
    try:
        records = edf_records.read_records(file)
    except ValueError as error:
        raise InputError(f"{file} has no EDF header. Copy it again.") from error
    if not records.annotation_signals:
        raise InputError(f"{file} holds no annotations. Check --events-file.")
    spans = records.annotations()
    if records.start is None or contents.start is None:
        if records.start != contents.start:
            findings.remarks.append(
                "Only one of it and its scoring file has a start time, so both were taken to "
                "start together."
            )
        return spans
    delay = records.start - contents.start
    seconds = contents.signal.shape[-1] / contents.rate
    if contents.clock is not None:
        seconds = float(contents.clock[-1] - contents.clock[0])
    last = max((span.onset + span.duration for span in spans), default=0)
    if not -last <= delay < seconds and not contents.is_cut:
        # Anonymising moves the date of a file, but keeps its time of day.
        delay = (delay + DAY / 2) % DAY - DAY / 2
        if abs(delay) >= 1:
            raise InputError(
                f"It starts at {time_of_day(contents.start)}, and {file} at "
                f"{time_of_day(records.start)}, so that they do not overlap. Is that another "
                "recording's scoring? Correct its header, or --events-file."
            )
        findings.warnings.append("Its scoring file starts at the same time, but on another date.")
    if abs(delay) >= 1:
        findings.warnings.append(
            f"Its scoring file starts {abs(delay):g} s {'later' if delay > 0 else 'earlier'} than "
            "it does, by their headers, and the onsets were counted from there."
        )
    return [span._replace(onset=span.onset + delay) for span in spans]


def _from_xml(file: Path) -> list[Span]:
    """The NSRR's ScoredEvents, or Compumedics Profusion's, with its SleepStage for each page."""
    from defusedxml import ElementTree

    try:
        root = ElementTree.parse(file).getroot()
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"{file} is not valid XML ({error}). Copy it again.") from error
    assert root is not None

    def number(text: str | None, tag: str) -> float:
        if not re.fullmatch(r"\s*-?\d+([.,]\d*)?(e[+-]?\d+)?\s*", text or "", re.I):
            raise InputError(f"{file} has a <{tag}> of {text!r}, not a number. Correct it.")
        return float(str(text).replace(",", "."))

    spans = []
    for event in root.iterfind(".//{*}ScoredEvent"):
        name = (event.findtext("{*}EventConcept") or event.findtext("{*}Name") or "").strip()
        if name and name.lower() != "recording start time":  # which only dates the file
            times = (number(event.findtext("{*}" + tag), tag) for tag in ("Start", "Duration"))
            spans.append(Span(next(times), next(times), name))
    if stages := root.findall(".//{*}SleepStages/{*}SleepStage"):
        page = number(root.findtext(".//{*}EpochLength"), "EpochLength")
        names = [(stage.text or "").strip() for stage in stages]
        spans += [
            Span(page * n, page, "Unscored|9" if name == "9" else name)
            for n, name in enumerate(names)
            if name
        ]
    if not spans and root.find(".//{*}ScoredEvents") is None:
        raise InputError(
            f"{file} has no <ScoredEvent> or <SleepStage>, as the NSRR's and Profusion's XML do. "
            "Give a table with the columns `onset`, `duration` and `marker`."
        )
    return spans


def _from_tse(file: Path) -> list[Span]:
    """TUH's older format: a line of start, stop, label and confidence for each event."""
    spans = []
    for number, line in enumerate(read_text(file).split("\n"), 1):
        if found := re.match(r"\s*(\d+\.?\d*)\s+(\d+\.?\d*)\s+(\S+)", line):
            spans.append(Span(float(found[1]), float(found[2]) - float(found[1]), found[3]))
        elif not re.match(r"\s*(#|version|$)", line):
            raise InputError(f"{file}, line {number}: no start, stop and label. Correct it.")
    return spans


def is_summary(file: Path) -> bool:
    """Whether it lists the seizures of several recordings, as CHB-MIT's summaries do."""
    return file.suffix.lower() == ".txt" and bool(
        _SUMMARY_COUNT.search(read_text(file, head=2**14))
    )


def _from_summary(file: Path, path: Path) -> list[Span]:
    parts = _SUMMARY_ENTRY.split(read_text(file))
    entries = {name.lower(): text for name, text in zip(parts[1::2], parts[2::2], strict=True)}
    if (entry := entries.get(path.name.lower())) is None:
        raise InputError(f"{file} does not list it, so its seizures are unknown.")
    times, count = _SUMMARY_TIME.findall(entry), _SUMMARY_COUNT.search(entry)
    edges = [float(seconds) for _, seconds in times]
    spans = [Span(a, b - a, "seizure") for a, b in zip(edges[::2], edges[1::2], strict=False)]
    kinds = [kind.lower() for kind, _ in times]
    if not count or kinds != ["start", "end"] * int(count[1]) or any(s.duration < 0 for s in spans):
        raise InputError(f"{file} lacks a start or an end for one of its seizures. Correct it.")
    return spans
