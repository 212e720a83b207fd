"""XDF, as LabRecorder writes it: one EEG stream, and the markers of the others."""

import logging
import re
from pathlib import Path
from typing import Any

import numpy as np
import pyxdf

from ssl_eeg.data.findings import Findings
from ssl_eeg.data.io import timing
from ssl_eeg.data.io.contents import Contents, Marker
from ssl_eeg.data.io.markers import better_name, markers_in_texts
from ssl_eeg.data.io.triggers import markers_in_lines, with_triggers
from ssl_eeg.data.montage.positions import UNDECLARED
from ssl_eeg.errors import InputError
from ssl_eeg.settings.data import DataSettings, spell_unit
from ssl_eeg.text import listed

_KINDS = {"eeg": "eeg", "": UNDECLARED, "eog": "eog"}
_KINDS |= dict.fromkeys(("stim", "trigger", "triggers", "trg", "marker", "markers"), "stim")
_MARKER_WORD = re.compile(r"marker|trig|event|stim|\bcues?\b", re.I)
_MIN_EEG_RATE = 20  # Hz; a slower stream of that type holds impedances or the like
_MAX_CODES = 64  # in a stream of numbers that does not say that it holds markers


class _DamageHandler(logging.Handler):
    """pyxdf logs damage and reads on."""

    seen = False

    def emit(self, record: logging.LogRecord) -> None:
        self.seen |= record.levelno >= logging.ERROR


def read_file(path: Path, data: DataSettings, findings: Findings) -> Contents:
    streams = _joined(_load(path, findings), findings)
    eeg = _eeg_stream(streams, data)
    signal, names, about = np.asarray(eeg["time_series"]).T, _labels(eeg), _channels(eeg)
    if signal.shape[1] < 2:
        raise InputError("It holds no signal. Was it copied whole?")
    clock = timing.fit_clock(eeg["time_stamps"], timing.counter_among(names, signal))
    timing.report_timing(clock.gaps, clock, findings)
    rate = _declared_rate(eeg)
    if abs(clock.rate - rate) > 0.02 * rate:
        findings.warnings.append(
            f"It declares {rate:g} Hz, but was read at its true {clock.nominal_rate:.4g} Hz."
        )
        rate = clock.nominal_rate
    markers: list[Marker] = []
    for stream in _marker_streams([other for other in streams if other is not eeg], findings):
        moments, texts = _marker_events(stream, data, findings, bool(markers))
        samples = timing.samples_at(moments, clock.times, rate)
        if len(samples) > 1 and not ((samples >= 0) & (samples < signal.shape[1])).any():
            findings.warnings.append(
                f"No marker of {_name(stream)} falls within the EEG. If the two were stamped by "
                "different clocks, give the markers' times with --events-file."
            )
        markers += [Marker(int(n), text) for n, text in zip(samples, texts, strict=True) if text]
    kinds = [_KINDS.get(_text(channel, "type").lower(), "misc") for channel in about]
    if not {"eeg", UNDECLARED} & set(kinds):  # a type such as ExG
        kinds = [UNDECLARED if kind == "misc" else kind for kind in kinds]
    first_eeg = next((row for row, kind in enumerate(kinds) if kind in ("eeg", UNDECLARED)), 0)
    contents = Contents(
        signal=signal,
        names=names,
        kinds=kinds,
        rate=rate,
        unit=spell_unit(_text(about[first_eeg], "unit")),
        positions=np.array([_location(channel) for channel in about]),
        markers=markers,
        gaps=clock.gaps.tolist(),
        clock=clock.times,
    )
    return with_triggers(contents, data, findings)


def _load(path: Path, findings: Findings) -> list[Any]:
    """The streams that hold samples, on one clock."""
    logger, damage = logging.getLogger("pyxdf"), _DamageHandler()
    logger.addHandler(damage)
    try:
        # pyxdf would draw one straight line across short dropouts, which moves every marker.
        streams, _ = pyxdf.load_xdf(path, dejitter_timestamps=False)
    finally:
        logger.removeHandler(damage)
    if damage.seen:
        findings.warnings.append("The file seems cut short or damaged. What it holds was read.")
    return [stream for stream in streams if len(stream["time_stamps"])]


def _joined(streams: list[Any], findings: Findings) -> list[Any]:
    """Regular streams that were recorded twice, or again after a reconnection, as one each."""
    joined: list[Any] = []
    latest: dict[object, Any] = {}
    for stream in sorted(streams, key=lambda stream: stream["time_stamps"][0]):
        key = (_name(stream), _text(stream["info"], "source_id"), _declared_rate(stream))
        first = latest.setdefault((*key, *_labels(stream)), stream)
        if first is stream or _holds_text(stream) or not _declared_rate(stream):
            joined.append(stream)
        elif stream["time_stamps"][0] > first["time_stamps"][-1]:
            for part in ("time_stamps", "time_series"):
                first[part] = np.concatenate([first[part], stream[part]])
            findings.remarks.append(f"The stream {_name(stream)} is in parts, which were joined.")
        elif np.array_equal(first["time_series"], stream["time_series"]):
            findings.remarks.append(
                f"The stream {_name(stream)} is there twice, and was read once."
            )
        else:
            joined.append(stream)
    return [stream for stream in streams if any(stream is kept for kept in joined)]


def _eeg_stream(streams: list[Any], data: DataSettings) -> Any:
    numeric = [stream for stream in streams if not _holds_text(stream)]
    found = [stream for stream in numeric if _text(stream["info"], "type").lower() == "eeg"]
    found = [stream for stream in found if _declared_rate(stream) >= _MIN_EEG_RATE] or found
    found = found or [stream for stream in numeric if _declared_rate(stream)]
    found = [stream for stream in found if not _declares_markers(stream)] or found
    if len(found) > 1 and data.channels:
        wanted = {name.rpartition("=")[2].strip().lower() for name in data.channels}
        found = [own for own in found if wanted <= set(map(str.lower, _labels(own)))] or found
    if not found:
        raise InputError("None of its streams holds samples of EEG. Was the amplifier recorded?")
    if len(found) > 1:
        names = [f"{_name(stream)} ({listed(_labels(stream), 3)})" for stream in found]
        alike = len({tuple(_labels(stream)) for stream in found}) == 1
        advice = "Save each in a file of its own" if alike else "Name one's channels in --channels"
        raise InputError(f"It has several streams: {listed(names)}. {advice}.")
    return found[0]


def _marker_streams(streams: list[Any], findings: Findings) -> list[Any]:
    """Those of text or of a type such as Markers; failing these, irregular ones of a few codes."""
    chosen = [
        stream
        for stream in streams
        if _holds_text(stream) or (_declares_markers(stream) and not _holds_measurements(stream))
    ]
    chosen += [
        stream
        for stream in streams
        if not (_holds_text(stream) or _declares_markers(stream) or _declared_rate(stream))
        and not (chosen and _text(stream["info"], "type"))
        and not (stream["time_series"] % 1).any()
        and len(np.unique(stream["time_series"])) <= _MAX_CODES
    ]
    if unused := [_name(stream) for stream in streams if not any(stream is own for own in chosen)]:
        findings.remarks.append(
            f"Streams left out, as neither its EEG nor markers: {listed(unused)}."
        )
    return sorted(chosen, key=_declared_rate)


def _marker_events(
    stream: Any, data: DataSettings, findings: Findings, has_markers: bool
) -> tuple[np.ndarray, list[str]]:
    """The time and name of each marker in a stream."""
    stamps, values = stream["time_stamps"], np.asarray(stream["time_series"])
    rate = _declared_rate(stream) or len(stamps) / max(np.ptp(stamps), 1)
    # Some programs declare a rate but send only events. Others declare none but send 0 meanwhile.
    is_idle = np.isin(values, ["", "0"] if _holds_text(stream) else 0).mean() > 0.5
    is_held = rate >= 25 and (values[1:] == values[:-1]).mean() > 0.9
    is_sampled = len(stamps) > max(0.5 * rate * np.ptp(stamps), 8) and (
        _declared_rate(stream) >= 10
        or is_held
        or (is_idle and abs(np.median(np.diff(stamps)) * _declared_rate(stream) - 1) < 0.05)
    )
    if is_sampled and not _holds_text(stream):
        labels = [_name(stream)] if len(_labels(stream)) == 1 else _labels(stream)
        lines = dict(zip(labels, stream["time_series"].T, strict=True))
        markers = markers_in_lines(lines, rate, data, findings, has_markers)
    elif is_sampled:
        markers = markers_in_texts(np.array(_marker_names(stream, data)))
    else:
        return stamps, _without_resets(stamps, _marker_names(stream, data), data, findings)
    times = timing.fit_clock(stamps).times if _declared_rate(stream) else stamps
    return times[[marker.sample for marker in markers]], [marker.name for marker in markers]


def _without_resets(
    stamps: np.ndarray, names: list[str], data: DataSettings, findings: Findings
) -> list[str]:
    """Blank out a 0 that soon follows every code, as when a program clears its port."""
    waits = np.diff(stamps)
    alternate = len(names) > 3 and set(names[1::2]) == {"0"} and "0" not in names[::2]
    if data.events or not alternate or np.median(waits[::2]) > np.median(waits[1::2]) / 2:
        return names
    findings.remarks.append("A 0 follows each marker, and is taken as its end.")
    return ["" if name == "0" else name for name in names]


def _marker_names(stream: Any, data: DataSettings) -> list[str]:
    """Each sample's channels as one name, such as `cue/left`, without times and serial numbers."""
    columns = [
        [cell.strip() if isinstance(cell, str) else f"{cell:.12g}" for cell in column]
        for column in zip(*stream["time_series"], strict=True)
    ]
    repeating = [column for column in columns if len(set(column)) < max(len(column), 5)]
    columns = repeating or columns[:1]
    return [
        better_name(cells[0], joined, data.events) if data.events else joined
        for cells in zip(*columns, strict=True)
        for joined in ["/".join(filter(None, cells))]
    ]


def _holds_text(stream: Any) -> bool:
    return _text(stream["info"], "channel_format") == "string"


def _declares_markers(stream: Any) -> bool:
    """By its type; or by its name, if it holds whole numbers."""
    kind = _text(stream["info"], "type")
    named = kind.lower() != "eeg" and _MARKER_WORD.search(_name(stream))
    return bool(_MARKER_WORD.search(kind) or (named and not (stream["time_series"] % 1).any()))


def _holds_measurements(stream: Any) -> bool:
    """Whether no channel of an irregular stream holds codes, as in an eye tracker's fixations."""
    return not _declared_rate(stream) and all(
        (column % 1).any() and len(np.unique(column)) > _MAX_CODES
        for column in stream["time_series"].T
    )


def _declared_rate(stream: Any) -> float:
    """In Hz; 0 for an irregular stream."""
    return float(_text(stream["info"], "nominal_srate") or 0)


def _name(stream: Any) -> str:
    return _text(stream["info"], "name")


def _channels(stream: Any) -> list[Any]:
    described = (_child(_child(stream["info"], "desc"), "channels") or {}).get("channel") or []
    count = int(_text(stream["info"], "channel_count"))
    return described if len(described) == count else [None] * count


def _labels(stream: Any) -> list[str]:
    return [_text(channel, "label") or str(n) for n, channel in enumerate(_channels(stream), 1)]


def _location(channel: Any) -> list[float]:
    return [float(_text(_child(channel, "location"), axis) or "nan") for axis in "XYZ"]


def _child(element: Any, name: str) -> Any:
    """pyxdf gives each XML element as a mapping from names to lists of children."""
    return (element.get(name) or [None])[0] if isinstance(element, dict) else None


def _text(element: Any, name: str) -> str:
    child = _child(element, name)
    return child.strip() if isinstance(child, str) else ""
