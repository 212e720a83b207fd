"""EDF and BDF. MNE reads the signal; pauses and marker channels need the records themselves."""

import io
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ssl_eeg.data.findings import Findings
from ssl_eeg.data.io import timing
from ssl_eeg.data.io.contents import PAUSE, Contents, Marker
from ssl_eeg.data.io.triggers import trigger_rows
from ssl_eeg.data.io.units import MICROVOLTS
from ssl_eeg.data.montage.positions import kind_by_name, standard_site
from ssl_eeg.settings.data import DataSettings, spell_unit

# The header's fields for each signal, in order, with their widths in bytes (Kemp et al. 1992).
_FIELDS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical_min": 8,
    "physical_max": 8,
    "digital_min": 8,
    "digital_max": 8,
    "prefiltering": 80,
    "n_samples": 8,
}
_SCALED_BY_MNE = ("uV", "µV", "\x83\xcaV", "mV")  # it takes any other spelling for volts
_ANNOTATIONS = ("EDF Annotations", "BDF Annotations")
# A time-stamped annotation list: onset, duration and texts (Kemp and Olivan 2003).
_TAL = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14([^\x00]*)")


@dataclass(frozen=True, eq=False)
class _Records:
    fields: dict[str, list[str]]  # for each signal
    content: np.ndarray  # (record, byte)
    width: int  # bytes a sample
    seconds: float  # of a record

    def bytes_of(self, signal: int) -> np.ndarray:
        """(record, byte)."""
        edges = self.width * np.cumsum([0, *map(int, self.fields["n_samples"])])
        return np.array(self.content[:, edges[signal] : edges[signal + 1]])

    def values_of(self, signal: int) -> np.ndarray:
        """(sample,) at the signal's own rate, in its own unit."""
        parts = self.bytes_of(signal).reshape(-1, self.width)
        digital = np.pad(parts, ((0, 0), (4 - self.width, 0))).view("<i4")[:, 0]
        digital = digital >> 8 * (4 - self.width)
        low, high, digital_low, digital_high = (
            float(self.fields[f"{scale}_{end}"][signal].replace(",", "."))
            for scale in ("physical", "digital")
            for end in ("min", "max")
        )
        is_word = self.width == 3 and self.fields["label"][signal].lower() == "status"
        if is_word or high == low or digital_high == digital_low:
            return digital.astype(float)
        step = (high - low) / (digital_high - digital_low)
        physical = low + (digital - digital_low) * step
        # Codes are whole numbers, stored either as they are or through the scaling.
        if np.abs(physical - np.round(physical)).max() <= min(abs(step), 0.25) + 1e-9:
            return np.round(physical)
        return digital.astype(float) if np.median(digital) == 0 else physical


def open_edf(path: Path) -> Any:
    """MNE's Raw, also with NUL in the header, Latin-1 annotations or the other format's ending."""
    with path.open("rb") as file:
        header = _header(file)
        is_bdf, repaired = _is_bdf(header), _repaired(header)
        used = slice(236, 256 + (len(header) // 256 - 1) * sum(_FIELDS.values()))
        is_sound = repaired[used] == header[used] and is_bdf == (path.suffix.lower() == ".bdf")
        content = None if is_sound else repaired + file.read()
    read = mne.io.read_raw_bdf if is_bdf else mne.io.read_raw_edf

    def attempt(encoding: str) -> Any:
        source = path if content is None else io.BytesIO(content)
        # MNE stretches the EEG to a faster stim channel's length, and then reports the old rate.
        return read(source, stim_channel=None, preload=content is not None, encoding=encoding)

    try:
        return attempt("utf8")
    except Exception as error:  # MNE raises a bare Exception for this
        if "latin1" not in str(error):
            raise
        return attempt("latin1")


def with_records(
    contents: Contents, path: Path, data: DataSettings, findings: Findings
) -> Contents:
    """What MNE read, with marker channels as they were stored, and with pauses and lost packets."""
    records = _read_records(path)
    labels = records.fields["label"]
    signals = [signal for signal, label in enumerate(labels) if label not in _ANNOTATIONS]
    lengths = [
        int(records.fields["n_samples"][signal]) * len(records.content) for signal in signals
    ]
    contents = _at_rate_of_eeg(contents, lengths)
    n_samples = contents.signal.shape[1]
    _scale_to_volts(contents, [records.fields["unit"][signal] for signal in signals])
    for row in trigger_rows(contents.names, contents.kinds, data):
        contents.signal[row] = _resampled_codes(records.values_of(signals[row]), n_samples)
    if annotations := [signal for signal, label in enumerate(labels) if label in _ANNOTATIONS]:
        contents = _with_pauses(contents, records, annotations, findings)
    for name, signal, length in zip(contents.names, signals, lengths, strict=True):
        if length != n_samples:
            continue
        if re.fullmatch(timing.INTERPOLATED_NAME, name, re.I):
            spans = timing.interpolated_spans(records.values_of(signal), contents.rate, findings)
            contents = replace(contents, markers=[*contents.markers, *spans])
        elif re.fullmatch(timing.COUNTER_NAME, name, re.I) and (
            counter := timing.read_counter(np.round(records.values_of(signal)))
        ):
            timing.report_timing(counter.gaps, None, findings)
            contents = replace(contents, gaps=counter.gaps.tolist())
    return contents


def _at_rate_of_eeg(contents: Contents, lengths: list[int]) -> Contents:
    """MNE resamples all channels to the rate of the fastest, which may be a trigger or an ECG."""
    channels = list(zip(contents.names, lengths, strict=True))
    eeg = [length for name, length in channels if standard_site(name)]
    eeg = eeg or [length for name, length in channels if not kind_by_name(name)] or lengths
    if (ratio := max(eeg) / contents.signal.shape[1]) >= 1:
        return contents
    from scipy.signal import resample

    markers = [
        Marker(round(marker.sample * ratio), marker.name, round(marker.length * ratio))
        for marker in contents.markers
    ]
    signal = resample(contents.signal, max(eeg), axis=1)
    return replace(contents, signal=signal, rate=round(contents.rate * ratio, 9), markers=markers)


def _resampled_codes(values: np.ndarray, n_samples: int) -> np.ndarray:
    """(sample,) at the EEG's rate, without the ringing of a filter, and without losing a pulse."""
    codes = values[np.arange(n_samples) * len(values) // n_samples]
    if len(values) > n_samples:
        pulses = np.flatnonzero(values != (rest := np.median(values)))
        samples = pulses * n_samples // len(values)
        missed = codes[samples] == rest
        codes[samples[missed]] = values[pulses[missed]]
    return codes


def _scale_to_volts(contents: Contents, declared: list[str]) -> None:
    """Scale, in place, channels whose unit MNE does not know. A site with none has the others'."""
    units = [spell_unit(_decode(text.encode("latin-1"))) for text in declared]
    sites = [row for row, name in enumerate(contents.names) if standard_site(name)]
    usual = next(filter(None, (units[row] for row in sites)), None)
    for row, unit in enumerate(units):
        unit = unit or (usual if row in sites else None)
        if unit and declared[row] not in _SCALED_BY_MNE:
            contents.signal[row] *= MICROVOLTS[unit] / 1e6


def _is_bdf(header: bytes) -> bool:
    return header.startswith(b"\xffBIOSEMI") or header[192:197] in (b"24BIT", b"BDF+C", b"BDF+D")


def _repaired(header: bytes) -> bytes:
    """With spaces for NUL, and a decimal point in the duration of a record."""
    spaced = header.replace(b"\0", b" ")
    return spaced[:244] + spaced[244:252].replace(b",", b".") + spaced[252:]


def _header(file: io.BufferedReader) -> bytes:
    start = file.read(256)
    return start + file.read(256 * int(start[252:].strip(b"\0 ")))


def _read_records(path: Path) -> _Records:
    with path.open("rb") as file:
        header = _header(file)
    text, n_signals = _repaired(header).decode("latin-1"), len(header) // 256 - 1
    fields, offset = {}, 256
    for name, size in _FIELDS.items():
        starts = range(offset, offset + size * n_signals, size)
        fields[name], offset = [text[start : start + size].strip() for start in starts], starts.stop
    width = 3 if _is_bdf(header) else 2
    size = width * sum(map(int, fields["n_samples"]))
    shape = ((path.stat().st_size - len(header)) // size, size)
    content = np.memmap(path, np.uint8, "r", len(header), shape)
    return _Records(fields, content, width, float(text[244:252]) or 1.0)


def _with_pauses(
    contents: Contents, records: _Records, signals: list[int], findings: Findings
) -> Contents:
    """In EDF+D each record says when it starts, and annotations are on that clock.

    MNE joins the records, but leaves the annotations where they were.
    """
    blocks = np.hstack([np.pad(records.bytes_of(signal), ((0, 0), (0, 1))) for signal in signals])
    lists = [_TAL.findall(block.tobytes()) for block in blocks]
    if not all(own and own[0][2].startswith(b"\x14") for own in lists):
        return contents  # the records are not dated
    starts = np.array([float(own[0][0]) for own in lists])
    rate, per_record = contents.rate, contents.signal.shape[1] // len(starts)
    waits = np.diff(starts) - records.seconds
    paused = np.flatnonzero(np.abs(waits) > max(1 / rate, 0.002)) + 1
    if not len(paused) or (np.diff(starts) <= 0).any():
        return contents
    clock = (starts[:, None] + np.arange(per_record) / rate).ravel()
    notes = [
        (float(onset), float(duration or 0), _decode(text).strip())
        for own in lists
        for onset, duration, texts in own
        for text in texts.split(b"\x14")
        if text
    ]
    onsets = np.array([onset for onset, _, _ in notes])
    ends = timing.samples_at(onsets + [duration for _, duration, _ in notes], clock, rate)
    samples = timing.samples_at(onsets, clock, rate)
    markers = [
        Marker(int(sample), text, int(end - sample))
        for sample, end, (_, _, text) in zip(samples, ends, notes, strict=True)
    ]
    markers += [Marker(int(record * per_record), PAUSE) for record in paused]
    findings.warnings.append("The recording was paused. No trial may span a pause.")
    return replace(contents, markers=sorted(markers, key=lambda m: m.sample), clock=clock)


def _decode(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")
