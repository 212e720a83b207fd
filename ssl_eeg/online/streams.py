"""Finding streams on Lab Streaming Layer, choosing among them, and reading their descriptions."""

from collections.abc import Callable, Sequence
from ctypes import byref, c_double, c_void_p
from typing import Any, Literal

import numpy as np
from mne_lsl.lsl.load_liblsl import lib
from mne_lsl.lsl.stream_info import _BaseStreamInfo

from ssl_eeg.data.montage.positions import UNDECLARED
from ssl_eeg.errors import InputError
from ssl_eeg.online.messages import Description
from ssl_eeg.settings.data import spell_unit
from ssl_eeg.text import listed

Kind = Literal["EEG", "marker"]
Identity = tuple[str, str, str]  # name, source id and host: what a restarted sender keeps

_FLAGS = {"EEG": "--eeg", "marker": "--markers"}
_MARKER_TYPES = ("markers", "marker", "annotations", "events", "triggers")
_POWERS_OF_TEN = {"0": "V", "-3": "mV", "-6": "uV", "-9": "nV"}  # as mne-lsl writes units
_MAX_STREAMS = 1024
_MAX_MARKER_LENGTH = 1000  # characters
_MAX_VALUES = 4_000_000  # a second; the buffer of a faster stream would not fit in memory


def _text(read: Callable[[], str]) -> str:
    """A text of mne-lsl's, which assumes UTF-8. Programs on Windows often send Latin-1."""
    try:
        return read()
    except UnicodeDecodeError as error:
        return error.object.decode("latin-1")


def decoded(text: bytes) -> str:
    """From UTF-8, or else from Latin-1."""
    return _text(text.decode)


def _text_field(name: str) -> Any:
    return property(lambda info: _text(lambda: getattr(_BaseStreamInfo, name).fget(info)))


class StreamInfo(_BaseStreamInfo):
    """mne-lsl's description of a stream, with texts in either encoding."""

    name, stype, source_id, hostname = map(_text_field, ("name", "stype", "source_id", "hostname"))

    @classmethod
    def copy_of(cls, info: Any) -> "StreamInfo":
        lib.lsl_copy_streaminfo.restype = c_void_p
        return cls(lib.lsl_copy_streaminfo(info._obj))


def resolve(seconds: float) -> list[StreamInfo]:
    """Every stream that answers in that time.

    mne-lsl's `resolve_streams` merges streams that are described alike, such as two amplifiers of
    one make, so this asks liblsl itself.
    """
    handles = (c_void_p * _MAX_STREAMS)()
    n_found = lib.lsl_resolve_all(byref(handles), _MAX_STREAMS, c_double(seconds))
    return list({info.uid: info for info in map(StreamInfo, handles[: max(n_found, 0)])}.values())


def identity(info: Any) -> Identity:
    return info.name, info.source_id, info.hostname


def choose(found: Sequence[Any], kind: Kind, wanted: str | None) -> Any:
    """The one stream that `wanted` names, or else that is of this kind; None if there is none.

    Marker streams of one identity count as one, since all of them are read.
    """
    fitting = [info for info in found if _is_a(info, kind)]
    if wanted:
        named = [info for info in found if wanted in (info.name, info.source_id, info.uid)]
        fitting = [info for info in fitting if wanted in (*identity(info), info.uid)] or named
    if len(fitting if kind == "EEG" else set(map(identity, fitting))) > 1:
        raise InputError(
            f"There are several {kind} streams: {_listed(fitting)}. Give one's name, source id, "
            f"host or uid with {_FLAGS[kind]}."
        )
    if fitting and kind == "EEG" and not _is_signal(fitting[0]):
        raise InputError(f"{wanted!r} holds no regular samples. Give --eeg the amplifier's stream.")
    return fitting[0] if fitting else None


def why_no_eeg(wanted: str | None, seen: Sequence[Any], chosen: Identity | None) -> str:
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
    if info.sfreq * info.n_channels > _MAX_VALUES:
        raise InputError(
            f"{info.name!r} has {info.n_channels} channels at {info.sfreq:g} Hz, which is too much "
            "to follow. Lower the amplifier's rate."
        )
    labels, kinds, units = (_channel_field(info, field) for field in ("label", "type", "unit"))
    kinds = [kind.lower() or UNDECLARED for kind in kinds]
    unit = next(
        (unit for unit, kind in zip(units, kinds, strict=True) if kind in ("eeg", UNDECLARED)), ""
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
        self._names = _channel_field(info, "label") if one_hot else None
        # A regular stream repeats its code until the next one.
        self._is_regular, self._last = info.sfreq > 0, 0.0

    def __call__(self, sample: Any) -> str:
        """The marker's name, or "" if this sample is none."""
        if isinstance(sample[0], str):
            return sample[0].strip()[:_MAX_MARKER_LENGTH]
        if self._names:
            return self._names[np.abs(sample).argmax()] if np.any(sample) else ""
        code, last, self._last = float(sample[0]), self._last, float(sample[0])
        is_new = code and np.isfinite(code) and not (self._is_regular and code == last)
        return f"{code:.12g}" if is_new or not (code or self._is_regular) else ""


def _is_signal(info: Any) -> bool:
    return bool(info.sfreq > 0 and info.dtype != "string")


def _is_a(info: Any, kind: Kind) -> bool:
    if kind == "EEG":  # mne-lsl's player leaves the type empty if its channels' types differ
        return _is_signal(info) and info.stype.lower() in ("eeg", "")
    return info.stype.lower() in _MARKER_TYPES


def _channel_field(info: Any, field: str) -> list[str]:
    """One field of every channel, or "" for each if the description does not fit the stream."""
    values, channel = [], info.desc.child("channels").child("channel")
    while not channel.empty():
        values.append(_text(channel.child(field).first_child().value).strip())
        channel = channel.next_sibling()
    return values if len(values) == info.n_channels else [""] * info.n_channels


def _listed(streams: Sequence[Any]) -> str:
    """With the host and uid of those that the name and source id do not tell apart."""
    keys, texts = [identity(info)[:2] for info in streams], []
    for info, key in zip(streams, keys, strict=True):
        more = f", host {info.hostname!r}, uid {info.uid}" if keys.count(key) > 1 else ""
        texts.append(f"{info.name!r} ({info.stype}, id {info.source_id!r}{more})")
    return listed(sorted(texts))
