"""A recording played as if it were live. Its signal stays off the network."""

import time
from collections import deque
from collections.abc import Generator, Iterator
from dataclasses import replace

import numpy as np

from ssl_eeg.data.findings import Findings, log_findings
from ssl_eeg.data.io.contents import Contents
from ssl_eeg.data.io.markers import bad_spans
from ssl_eeg.data.io.readers import read
from ssl_eeg.data.io.sources import Source, Sources, find_sources
from ssl_eeg.errors import InputError
from ssl_eeg.online.epoching import MAX_JUMP
from ssl_eeg.online.messages import Chunk, Description, Mark, Message
from ssl_eeg.settings.data import DataSettings
from ssl_eeg.text import listed

PACKET = 0.02  # seconds of waiting between chunks, as from a quick amplifier
_MAX_CHUNK = 0.5  # seconds of signal
_PAUSE = 2 * MAX_JUMP  # seconds by which the timestamps jump between epochs and at a break


def replay(sources: Sources, data: DataSettings, speed: float) -> Generator[Message, None, None]:
    """One person's recordings in order, `speed` times as fast as they were made."""
    found = find_sources(sources, data)
    if store := next((source for source in found if source.is_store), None):
        raise InputError(f"{store.file} is a store, which is cleaned already. Replay a recording.")
    if len(subjects := {(source.dataset, source.subject) for source in found}) > 1:
        names = listed(sorted(name for _, name in subjects))
        raise InputError(
            f"--replay follows one person, but holds {names}. Give one file, or choose with "
            "--subjects."
        )
    return _messages(found, data, speed)


def _messages(
    sources: list[Source], data: DataSettings, speed: float
) -> Generator[Message, None, None]:
    clock = 0.0
    for source in sources:
        for contents in _read(source, data):
            signal, stamps, marks = _as_stream(contents, data, clock)
            spans = [] if contents.is_cut else bad_spans(contents.markers, data.events)
            description = Description.of(contents, source.file + contents.part)
            yield replace(
                description, bad_spans=tuple(spans), is_replay=True, epoch_onsets=contents.onsets
            )
            yield from _paced(signal, stamps, deque(marks), contents.rate, speed)
            clock = stamps[-1] + _PAUSE


def _read(source: Source, data: DataSettings) -> Iterator[Contents]:
    findings = Findings(source.file)
    try:
        for contents in read(source, data, findings):
            if not contents.signal.size or not (contents.markers or data.window):
                raise InputError(
                    "It holds no signal or no markers. Give --events-file, or --window."
                )
            yield contents
    except InputError as error:
        raise InputError(f"{source.file}: {error}") from error
    log_findings([findings])


def _as_stream(
    contents: Contents, data: DataSettings, start: float
) -> tuple[np.ndarray, np.ndarray, list[Mark]]:
    """The (channel, sample) signal, its (sample,) timestamps from `start`, and its markers."""
    signal, n_samples = contents.signal, contents.signal.shape[-1]
    if contents.is_cut:
        signal = np.hstack(list(signal))
        onsets = np.arange(len(contents.signal)) * n_samples
        jumps = dict.fromkeys(onsets[1:].tolist(), _PAUSE)
    else:
        onsets = np.array([marker.sample for marker in contents.markers], int)
        spans = bad_spans(contents.markers, data.events)
        jumps = dict.fromkeys(contents.gaps, MAX_JUMP / 2)
        jumps |= {since: _PAUSE for since, until, _ in spans if until < since}
    skipped = np.zeros(signal.shape[1])
    for sample, seconds in jumps.items():
        skipped[sample : sample + 1] = seconds
    skipped = start + skipped.cumsum()
    stamps = skipped + np.arange(signal.shape[1]) / contents.rate
    times = skipped[onsets.clip(0, len(stamps) - 1)] + onsets / contents.rate
    recorded = onsets / contents.rate
    lengths = np.array([marker.length * (marker.length > 1) for marker in contents.markers])
    if contents.is_cut:
        times -= 0.0 if data.window else contents.tmin  # for windows, an epoch is a block
        recorded = np.full(len(onsets), np.nan) if contents.onsets is None else contents.onsets
        lengths = np.full(len(onsets), n_samples)
    marks = [
        Mark(marker.name, float(at), float(length / contents.rate), float(onset))
        for marker, at, length, onset in zip(
            contents.markers, times, lengths, recorded, strict=True
        )
    ]
    return signal, stamps, sorted(marks, key=lambda mark: mark.stamp)


def _paced(
    signal: np.ndarray, stamps: np.ndarray, marks: deque[Mark], rate: float, speed: float
) -> Iterator[Message]:
    step, began = max(1, round(min(PACKET * speed, _MAX_CHUNK) * rate)), time.perf_counter()
    for start in range(0, len(stamps), step):
        indices = np.arange(start, min(start + step, len(stamps)))
        acquired = began + (indices + 1) / rate / speed
        time.sleep(max(0.0, acquired[-1] - time.perf_counter()))
        while marks and marks[0].stamp <= stamps[indices[-1]]:
            yield marks.popleft()
        # Faster than real time there is no amplifier to keep up with, so delay counts from now.
        acquired = acquired if speed <= 1 else np.full(len(indices), time.perf_counter())
        yield Chunk(signal[:, indices], stamps[indices], acquired)
    yield from marks
