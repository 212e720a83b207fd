"""XDF, as LabRecorder writes it: one EEG stream, and the markers of all the others."""

import logging
from pathlib import Path
from typing import Any

import numpy as np
import pyxdf

from ssl_eeg.data.io.contents import UNDECLARED, Contents, Findings, Marker, listed
from ssl_eeg.data.io.markers import markers_in
from ssl_eeg.data.io.readers import timing
from ssl_eeg.data.montage.positions import kind_by_name
from ssl_eeg.errors import InputError
from ssl_eeg.settings.data import DataSettings, spell_unit

_KINDS = {"eeg": "eeg", "": UNDECLARED, "eog": "eog"}
_KINDS |= dict.fromkeys(("stim", "trigger", "marker", "markers"), "stim")


class _Errors(logging.Handler):
    """pyxdf logs damage and reads on."""

    seen = False

    def emit(self, record: logging.LogRecord) -> None:
        self.seen |= record.levelno >= logging.ERROR


def read_file(path: Path, data: DataSettings, findings: Findings) -> Contents:
    logger, errors = logging.getLogger("pyxdf"), _Errors()
    logger.addHandler(errors)
    try:
        # By default pyxdf smooths over gaps of up to 500 samples, which would shift the markers.
        streams, _ = pyxdf.load_xdf(
            path, jitter_break_threshold_seconds=0.2, jitter_break_threshold_samples=4
        )
    finally:
        logger.removeHandler(errors)
    if errors.seen:
        findings.warnings.append("The file seems cut short or damaged. What it holds was read.")
    filled = [stream for stream in streams if len(stream["time_stamps"])]
    eeg = _eeg_stream(filled, data)
    times, rate = eeg["time_stamps"], float(_text(eeg["info"], "nominal_srate"))
    if abs((measured := eeg["info"]["effective_srate"] or rate) / rate - 1) > 0.02:
        findings.warnings.append(
            f"It declares {rate:g} Hz, but was read at its true {measured:.4g} Hz."
        )
        rate = timing.nominal(measured)
    signal, names = np.asarray(eeg["time_series"]).T, _labels(eeg)
    about = _channels(eeg)
    kinds = [_KINDS.get(_text(each, "type").lower(), "misc") for each in about]
    markers = [
        marker
        for codes, name, kind in zip(signal, names, kinds, strict=True)
        if kind == "stim" or kind_by_name(name) == "stim"
        for marker in markers_in(codes.astype(float))
    ]
    for stream in filter(_holds_markers, filled):
        samples = timing.samples_at(stream["time_stamps"], times, rate)
        for sample, (value, *_) in zip(samples, stream["time_series"], strict=True):
            markers.append(
                Marker(int(sample), value.strip() if isinstance(value, str) else f"{value:.12g}")
            )
    return Contents(
        signal=signal,
        names=names,
        kinds=kinds,
        rate=rate,
        unit=spell_unit(_text(about[0], "unit")),
        positions=np.array([_location(each) for each in about]),
        markers=sorted(markers, key=lambda marker: marker.sample),
        gaps=[start for start, _ in eeg["info"]["segments"][1:]],
        clock=times,
    )


def _eeg_stream(streams: list[Any], data: DataSettings) -> Any:
    regular = [stream for stream in streams if not _holds_markers(stream)]
    found = [each for each in regular if _text(each["info"], "type").lower() == "eeg"] or regular
    if len(found) > 1 and data.channels:
        wanted = {name.rpartition("=")[2].strip().lower() for name in data.channels}
        found = [each for each in found if wanted <= set(map(str.lower, _labels(each)))] or found
    if not found:
        raise InputError("None of its streams holds samples of EEG. Was the amplifier recorded?")
    if len(found) > 1:
        names = [f"{_text(each['info'], 'name')} ({listed(_labels(each), 3)})" for each in found]
        raise InputError(
            f"It has several streams: {listed(names)}. Name one's channels in --channels."
        )
    return found[0]


def _holds_markers(stream: Any) -> bool:
    info = stream["info"]
    return _text(info, "channel_format") == "string" or not float(_text(info, "nominal_srate"))


def _channels(stream: Any) -> list[Any]:
    described = (_child(_child(stream["info"], "desc"), "channels") or {}).get("channel") or []
    count = int(_text(stream["info"], "channel_count"))
    return described if len(described) == count else [None] * count


def _labels(stream: Any) -> list[str]:
    return [_text(each, "label") or str(n) for n, each in enumerate(_channels(stream), 1)]


def _location(channel: Any) -> list[float]:
    return [float(_text(_child(channel, "location"), axis) or "nan") for axis in "XYZ"]


def _child(element: Any, name: str) -> Any:
    """pyxdf gives each XML element as a mapping from names to lists of children."""
    return (element.get(name) or [None])[0] if isinstance(element, dict) else None


def _text(element: Any, name: str) -> str:
    child = _child(element, name)
    return child.strip() if isinstance(child, str) else ""
