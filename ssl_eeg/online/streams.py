"""What Lab Streaming Layer's descriptions say: which stream is which, and what it holds."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from ssl_eeg.data.io.contents import UNDECLARED, listed
from ssl_eeg.errors import InputError
from ssl_eeg.online.messages import Description
from ssl_eeg.settings.data import spell_unit

Kind = Literal["EEG", "marker"]

_FLAGS = {"EEG": "--eeg", "marker": "--markers"}
_MARKER_TYPES = ("markers", "marker", "annotations", "events", "triggers")
_POWERS_OF_TEN = {"0": "V", "-3": "mV", "-6": "uV", "-9": "nV"}  # as mne-lsl writes units
_LONGEST_MARKER = 1000  # characters
_MOST_VALUES = 4_000_000  # a second; the history of a faster stream would not fit in memory


def identity(info: Any) -> tuple[str, str]:
    return info.name, info.source_id


def choose(found: Sequence[Any], kind: Kind, wanted: str | None) -> Any:
    """The one stream with that name or source id, or else of that kind; None if there is none."""
    fitting = [info for info in found if _is_a(info, kind)]
    if wanted:
        named = [info for info in found if wanted in identity(info)]
        fitting = [info for info in named if info in fitting] or named
    if len(fitting) > 1:
        raise InputError(
            f"There are several {kind} streams: {_listed(fitting)}. Give one's name or source id "
            f"with {_FLAGS[kind]}."
        )
    if fitting and kind == "EEG" and not _is_signal(fitting[0]):
        raise InputError(f"{wanted!r} holds no regular samples. Give --eeg the amplifier's stream.")
    return fitting[0] if fitting else None


def why_no_eeg(wanted: str | None, seen: Sequence[Any], chosen: tuple[str, str] | None) -> str:
    if chosen:
        return f"The EEG stream {chosen[0]!r} sends no samples. Start the amplifier's acquisition."
    which = f"No stream named {wanted!r}" if wanted else "No EEG stream"
    others = f" There are {_listed(seen)}: choose with --eeg." if seen else ""
    return (
        f"{which} appeared on Lab Streaming Layer.{others} Start the amplifier's app, allow more "
        "time with --wait, or try a recording with --replay."
    )


def describe(info: Any) -> Description:
    """An EEG stream, from its full description."""
    if info.sfreq * info.n_channels > _MOST_VALUES:
        raise InputError(
            f"{info.name!r} has {info.n_channels} channels at {info.sfreq:g} Hz, which is too much "
            "to follow. Lower the amplifier's rate."
        )
    labels, kinds, units = (_column(info, field) for field in ("label", "type", "unit"))
    kinds = [kind.lower() or UNDECLARED for kind in kinds]
    unit = next(
        (u for u, kind in zip(units, kinds, strict=True) if kind in ("eeg", UNDECLARED)), ""
    )
    return Description(
        name=f"The stream {info.name!r}",
        channels=tuple(label or str(number) for number, label in enumerate(labels, 1)),
        kinds=tuple(kinds),
        rate=info.sfreq,
        unit=_POWERS_OF_TEN.get(unit) or spell_unit(unit),
    )


class MarkerNames:
    """Reads a marker stream's samples: text, a code, or one channel for each name."""

    def __init__(self, info: Any) -> None:
        one_hot = info.stype.lower() == "annotations" and info.dtype != "string"
        self._names = _column(info, "label") if one_hot else None
        self._holds_its_code, self._last = info.sfreq > 0, 0.0

    def __call__(self, sample: Any) -> str:
        """The marker's name, or "" if this sample is none."""
        if isinstance(sample[0], str):
            return sample[0].strip()[:_LONGEST_MARKER]
        if self._names:
            return self._names[np.abs(sample).argmax()] if np.any(sample) else ""
        code, last, self._last = float(sample[0]), self._last, float(sample[0])
        is_new = code and np.isfinite(code) and not (self._holds_its_code and code == last)
        return f"{code:.12g}" if is_new or not (code or self._holds_its_code) else ""


def _is_signal(info: Any) -> bool:
    return bool(info.sfreq > 0 and info.dtype != "string")


def _is_a(info: Any, kind: Kind) -> bool:
    if kind == "EEG":  # mne-lsl's player leaves the type empty if its channels' types differ
        return _is_signal(info) and info.stype.lower() in ("eeg", "")
    return info.stype.lower() in _MARKER_TYPES


def _column(info: Any, field: str) -> list[str]:
    """One field of every channel, or "" for each if the description does not fit the stream."""
    values, channel = [], info.desc.child("channels").child("channel")
    while not channel.empty():
        values.append(channel.child(field).first_child().value().strip())
        channel = channel.next_sibling()
    return values if len(values) == info.n_channels else [""] * info.n_channels


def _listed(streams: Sequence[Any]) -> str:
    return listed(
        sorted(f"{each.name!r} ({each.stype}, id {each.source_id!r})" for each in streams)
    )
