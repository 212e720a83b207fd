"""EDF and BDF. MNE reads the signal; annotations, pauses and mixed rates need the records."""

import io
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from mne.io.edf.edf import RawBDF, RawEDF

from ssl_eeg.data.findings import Findings
from ssl_eeg.data.io import timing
from ssl_eeg.data.io.contents import PAUSE, Contents, Marker, empty_signal
from ssl_eeg.data.io.readers import edf_records
from ssl_eeg.data.io.readers.edf_records import Records
from ssl_eeg.data.io.readers.event_times import span_samples
from ssl_eeg.data.io.triggers import trigger_rows
from ssl_eeg.data.io.units import MICROVOLTS
from ssl_eeg.data.montage.positions import kind_by_name, standard_site
from ssl_eeg.errors import InputError
from ssl_eeg.settings.data import DataSettings, spell_unit

# MNE takes any other spelling for volts.
_SCALED_BY_MNE = {"uV": 1e-6, "µV": 1e-6, "\x83\xcaV": 1e-6, "mV": 1e-3}
_MAX_DRIFT = 0.05  # of a record; a steady wait this short is a wrong rate, and no pause


def open_edf(path: Path) -> Any:
    """MNE's Raw, also with NUL in the header, Latin-1 annotations or the other format's ending."""
    if edf_records.holds_no_signal(path):
        raise InputError("It holds annotations and no signal. Give it as --events-file.")
    with path.open("rb") as file:
        header = edf_records.read_header(file)
        is_bdf, repaired = edf_records.is_bdf(header), edf_records.repaired(header)
        used = slice(236, 256 + (len(header) // 256 - 1) * sum(edf_records.FIELDS.values()))
        content = None if repaired[used] == header[used] else repaired + file.read()
    read = RawBDF if is_bdf else RawEDF  # `read_raw_edf` would insist on its own ending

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


def signal_of_mixed_rates(path: Path) -> tuple[np.ndarray, float] | None:
    """(channel, sample) in MNE's units at the EEG's rate, and that rate; None if all have it.

    MNE would resample all channels at once to the rate of the fastest, which may be an ECG.
    """
    records = edf_records.read_records(path)
    lengths = {signal: records.length_of(signal) for signal in records.signals}
    if len(set(lengths.values())) == 1:
        return None
    from scipy.signal import resample

    labels = records.fields["label"]
    eeg = [n for n in lengths if standard_site(labels[n]) or labels[n].upper().startswith("EEG")]
    eeg = [n for n in eeg or lengths if not kind_by_name(labels[n])] or list(lengths)
    length = max(lengths[signal] for signal in eeg)
    result = empty_signal((len(lengths), length))
    for row, signal in enumerate(lengths):
        step, offset = records.scaling(signal)
        values = records.digital(signal).astype(result.dtype) * step + offset
        values *= _SCALED_BY_MNE.get(records.fields["unit"][signal], 1)
        result[row] = values if len(values) == length else resample(values, length)
    return result, round(length / len(records) / records.seconds, 9)


def with_records(
    contents: Contents, path: Path, data: DataSettings, findings: Findings
) -> Contents:
    """What MNE read, with marker channels as they were stored, and with pauses and lost packets."""
    records = edf_records.read_records(path)
    signals, n_samples = records.signals, contents.signal.shape[1]
    _scale_to_volts(contents, [records.fields["unit"][signal] for signal in signals])
    for row in trigger_rows(contents.names, contents.kinds, data):
        contents.signal[row] = _resampled_codes(records.codes(signals[row]), n_samples)
    contents = _with_annotations(contents, records, findings)
    for name, signal in zip(contents.names, signals, strict=True):
        if records.length_of(signal) != n_samples:
            continue
        if re.fullmatch(timing.INTERPOLATED_NAME, name, re.I):
            spans = timing.interpolated_spans(records.codes(signal), contents.rate, findings)
            contents = replace(contents, markers=[*contents.markers, *spans])
        elif re.fullmatch(timing.COUNTER_NAME, name, re.I) and (
            counter := timing.read_counter(np.round(records.codes(signal)))
        ):
            timing.report_timing(counter.gaps, None, findings)
            contents = replace(contents, gaps=counter.gaps.tolist())
    return contents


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
    units = [spell_unit(edf_records.decode(text.encode("latin-1"))) for text in declared]
    sites = [row for row, name in enumerate(contents.names) if standard_site(name)]
    usual = next(filter(None, (units[row] for row in sites)), None)
    for row, unit in enumerate(units):
        unit = unit or (usual if row in sites else None)
        if unit and declared[row] not in _SCALED_BY_MNE:
            contents.signal[row] *= MICROVOLTS[unit] / 1e6


def _with_annotations(contents: Contents, records: Records, findings: Findings) -> Contents:
    """In EDF+ each record says when it starts, and annotations are on that clock.

    MNE joins the records, leaves the annotations where they were, and drops any with a line feed.
    """
    starts = records.record_starts()
    pauses: list[Marker] = []
    first = 0.0 if starts is None else float(starts[0])
    contents = replace(contents, start=records.start and records.start + first)
    if starts is not None and (np.diff(starts) > 0).all():
        contents, pauses = _with_clock(contents, starts - first, records.seconds, findings)
    spans = records.annotations()
    onsets, durations = np.reshape([span[:2] for span in spans], (-1, 2)).T
    samples, lengths = span_samples(onsets - first, durations, contents)
    markers = [
        Marker(max(sample, 0), span.text, length + min(sample, 0))
        for sample, length, span in zip(samples.tolist(), lengths.tolist(), spans, strict=True)
        if sample + length >= 0 and sample <= contents.signal.shape[1]
    ]
    return replace(contents, markers=sorted(markers + pauses, key=lambda marker: marker.sample))


def _with_clock(
    contents: Contents, starts: np.ndarray, seconds: float, findings: Findings
) -> tuple[Contents, list[Marker]]:
    """With each sample's time, unless the records follow each other exactly; and the pauses."""
    rate, per_record = contents.rate, contents.signal.shape[1] // len(starts)
    if np.abs(starts - seconds * np.arange(len(starts))).max() <= 0.5 / rate:
        return contents, []
    waits = np.diff(starts) - seconds
    usual = np.median(waits) if abs(np.median(waits)) < _MAX_DRIFT * seconds else 0
    paused = np.flatnonzero(np.abs(waits - usual) > max(1 / rate, 0.002)) + 1
    if len(paused):
        findings.warnings.append("The recording was paused. No trial may span a pause.")
    if abs(waits.sum() - waits[paused - 1].sum()) > 1 / rate:
        findings.warnings.append(
            "Small gaps between its records add up, so its markers were placed by each record's "
            "own time."
        )
    clock = (starts[:, None] + np.arange(per_record) / rate).ravel()
    return replace(contents, clock=clock), [Marker(int(n * per_record), PAUSE) for n in paused]
