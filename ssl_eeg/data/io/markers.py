"""Markers: which are events, and which class each belongs to."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from fnmatch import fnmatchcase

import numpy as np

from ssl_eeg.data.io.contents import UNNAMED_EVENT, Marker
from ssl_eeg.data.trials import UNLABELLED
from ssl_eeg.errors import InputError
from ssl_eeg.text import listed

Events = Mapping[str, Sequence[str]]  # class: markers

# Plain `bad` is left alone: it is a usual name for the error class.
_BAD_SPAN = re.compile(r"bad[_ ].*", re.I | re.S)
_BREAK = re.compile(
    r"(.*/|edge|bad|pause)?[_ ]?boundary(/.*)?|(new segment|dc correction)/?.*"
    r"|comment/buffer overflow|-99(\.0*)?",  # the last is EEGLAB's, where events are numbers
    re.I,
)
_UNSCORED = re.compile(
    r"(sleep[ _-]?)?stage[ _-]*(\?|unknown)|(sleep-)?(unscored|not scored)(\|9)?|movement time"
    r"|movement\|6",
    re.I,
)
_FILLERS = ("-1", "-1.0", "None", "none", "null", "NULL", "False", "[]")  # if in most rows
_JOINED = re.compile(r"\d+([:;|]\d+)+")
_HOUSEKEEPING = re.compile(r"(comment/?)?(.*(acticap|impedance).*)?|syncstatus/.*", re.I | re.S)


def class_of(marker: str, events: Events) -> str:
    """The class that a marker belongs to, or UNLABELLED. The closest match wins."""
    best = 0
    classes: list[str] = []
    for name, patterns in events.items():
        closeness = max(match(pattern, marker) for pattern in patterns)
        if closeness > best:
            best, classes = closeness, []
        if closeness == best > 0:
            classes.append(name)
    if len(classes) > 1:
        raise InputError(
            f"The marker {marker!r} fits both {classes[0]!r} and {classes[1]!r}. "
            "Give its whole name in --events."
        )
    return classes[0] if classes else UNLABELLED


def classes_of(markers: Sequence[str], events: Events | None) -> np.ndarray:
    """(marker,) str: each one's class. Without `events`, a marker's name is its class."""
    names = {
        marker: class_of(marker, events)
        if events
        else UNLABELLED
        if is_unscored(marker)
        else marker
        for marker in set(markers)
    }
    if events and not any(names.values()):
        # Trials that were cut earlier already carry the names of the classes.
        names = {marker: marker if marker in events else UNLABELLED for marker in names}
    names[UNNAMED_EVENT] = UNLABELLED
    return np.array([names[marker] for marker in markers], dtype=str)


def better_name(short: str, full: str, events: Events | None) -> str:
    """A marker's short name, unless --events fits its full one (`cue/left`) more closely."""
    patterns = wanted_markers(events)
    fits = [max((match(p, name) for p in patterns), default=0) for name in (short, full)]
    return full if fits[1] > fits[0] else short


def merge_spellings(names: Iterable[str]) -> dict[str, str]:
    """Each name that only spells another otherwise (`Error.`, `1.0`), with the one to keep."""
    spellings: dict[str, set[str]] = {}
    for name in set(names):
        plain = " ".join(unicodedata.normalize("NFKC", name).split())
        spellings.setdefault(re.sub(r"(?<=\w{3})\.$|(?<=\d)\.0$", "", plain).casefold(), set()).add(
            name
        )
    merged: dict[str, str] = {}
    for own in spellings.values():
        kept = max(own, key=lambda name: (name.isascii(), not name.endswith((".", ".0")), name))
        merged |= dict.fromkeys(own - {kept}, kept)
    return merged


def describe_merges(merged: Mapping[str, str]) -> str:
    return listed([f"{name!r} as {kept!r}" for name, kept in sorted(merged.items())], 3)


def shared_codes(markers: Collection[str], events: Events | None) -> list[str]:
    """A warning for each code in --events that several kinds of marker have."""
    warnings, classes = [], classes_of(list(markers), events)
    for name, wanted in (events or {}).items():
        own = [marker for marker, label in zip(markers, classes, strict=True) if label == name]
        for code in filter(str.isdecimal, wanted):
            fitting = sorted(marker for marker in own if match(code, marker))
            if len({tuple(_tags(marker)) for marker in fitting}) > 1:
                warnings.append(
                    f"The code {code} fits {listed(fitting)}, and each gives a trial. To choose "
                    "one, give its whole name in --events."
                )
    return warnings


def wanted_markers(events: Events | None) -> list[str]:
    return [marker for markers in (events or {}).values() for marker in markers]


def name_events(
    pairs: Sequence[tuple[str, str]], varied: Collection[str], events: Events | None
) -> list[str]:
    """A name for each (trial type, value) of a table, as mne-bids gives it.

    That is the type, or `type/value` where the type is among `varied` or --events names the value.
    """
    names = {}
    for kind, value in set(pairs):
        if not is_event(value or kind) or not is_event(kind or value):  # such as `boundary`
            names[kind, value] = kind if kind and not is_event(kind) else value
        elif kind and kind in varied:
            names[kind, value] = f"{kind}/{value or 'na'}"
        else:
            names[kind, value] = kind or value
    for wanted in wanted_markers(events):
        if not any(match(wanted, name) for name in names.values()):
            for kind, value in names:
                if kind and value and match(wanted, f"{kind}/{value}"):
                    names[kind, value] = f"{kind}/{value}"
    if not any(names.values()):
        return [UNNAMED_EVENT] * len(pairs)
    return [names[pair] for pair in pairs]


def varied_types(pairs: Iterable[tuple[str, str]]) -> set[str]:
    """The trial types that have several values."""
    return {kind for kind, count in Counter(kind for kind, _ in set(pairs)).items() if count > 1}


def match(wanted: str, marker: str) -> int:
    """How closely a name from --events fits a marker: 0 not at all, 5 letter for letter."""
    if wanted == marker:
        return 5
    asked, tags = _tags(wanted), _tags(marker)
    if asked == tags:
        return 4
    if not is_event(marker):
        return 0
    if set(asked) <= set(tags):  # `S7` for `Stimulus/S  7`, `error` for `error/late`
        return 3
    if (code := re.fullmatch(r"s(\d+)", tags[-1])) and asked == [str(int(code[1]))]:
        return 2
    is_wild = "*" in wanted and not (wanted == "*" and is_unscored(marker))
    return int(is_wild and fnmatchcase("/".join(tags), "/".join(asked)))


def _tags(name: str) -> list[str]:
    parts = re.split("[/|]", unicodedata.normalize("NFKC", name))
    tags = ["".join(part.split()).strip("\"'[]").casefold() for part in parts]
    return [re.sub(r"^(-?)0*(\d+?)(\.0*)?$", r"\1\2", tag) for tag in tags]


def is_event(name: str) -> bool:
    """False for what recording software notes down for itself."""
    return not any(kind.fullmatch(name) for kind in (_BAD_SPAN, _BREAK, _HOUSEKEEPING))


def is_unscored(name: str) -> bool:
    """Whether a scorer says by it that a page has no stage."""
    return bool(_UNSCORED.fullmatch(name))


def bad_spans(markers: Iterable[Marker], events: Events | None) -> list[tuple[int, int, str]]:
    """(first sample, last sample, why) for each stretch that no trial should reach across."""
    spans = []
    for marker in markers:
        if is_event(marker.name) or (events and class_of(marker.name, events)):
            continue
        if _BREAK.fullmatch(marker.name) and marker.sample > 1:  # some count samples from 1
            spans.append((marker.sample, marker.sample - 1, "spans a break in the recording"))
        elif _BAD_SPAN.fullmatch(marker.name):
            last = marker.sample + max(marker.length, 1) - 1
            spans.append((marker.sample, last, f"marked {marker.name}"))
    return spans


def markers_in_texts(texts: np.ndarray) -> list[Marker]:
    """A marker wherever a (sample,) column turns to a text other than nothing or 0.

    It lasts as long as the text does. OpenViBE joins the codes of one sample with colons, and
    each is a marker.
    """
    fillers = [word for word in _FILLERS if np.count_nonzero(texts == word) > len(texts) / 2]
    changes = np.flatnonzero(texts != np.r_[[""], texts[:-1]])
    lengths = np.diff(changes, append=len(texts))
    return [
        Marker(int(sample), name, int(length) if length > 1 else 0)
        for sample, text, length in zip(changes, texts[changes].tolist(), lengths, strict=True)
        if text not in ("", "0", "0.0", *fillers)
        for name in (re.split("[:;|]", text) if _JOINED.fullmatch(text) else [text])
    ]
