"""The EEG and marker streams over Lab Streaming Layer, each read by a thread that reconnects."""

import logging
import time
from collections.abc import Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from queue import Empty, Full, Queue
from threading import Event, Thread
from typing import Any

import numpy as np
from mne_lsl import lsl

from ssl_eeg.errors import InputError
from ssl_eeg.online import streams
from ssl_eeg.online.cutter import LATEST_MARKER
from ssl_eeg.online.messages import Chunk, Lull, Mark, Message

logger = logging.getLogger(__name__)

FIRST_WAIT = 10.0  # seconds, for the EEG stream to appear
_TICK = 0.1  # seconds; the longest that a thread blocks on a silent stream
_SEARCH = 1.0  # seconds; liblsl asks its KnownPeers only after half a second
_CONNECT = 5.0  # seconds
_SILENCE = 3.0  # seconds after which a restarted sender is looked for
_MOST_QUEUED = 256  # messages; then liblsl's own bounded buffer fills, and drops the oldest


def listen(
    eeg: str | None, markers: str | None, wait: float | None
) -> Generator[Message, None, None]:
    """Messages in the order of their arrival, until no EEG has come for `wait` seconds."""
    queue: Queue[Message | Exception] = Queue(_MOST_QUEUED)
    stop = Event()
    readers = _EegReader(eeg, queue, stop), _MarkerReader(markers, queue, stop)
    for reader in readers:
        reader.start()
    try:
        yield from _watched(_arrivals(queue), *readers, wait)
    finally:
        stop.set()
        for reader in readers:
            reader.join()


def _arrivals(queue: Queue[Message | Exception]) -> Iterator[Message]:
    while True:
        if queue.empty():
            yield Lull()
        with suppress(Empty):
            if isinstance(message := queue.get(timeout=_TICK), Exception):
                raise message
            yield message


def _watched(
    messages: Iterator[Message], eeg: "_Reader", markers: "_Reader", wait: float | None
) -> Iterator[Message]:
    """Tells the user when the EEG falls silent, and ends when it has been so for too long."""
    heard, began, silent = time.perf_counter(), False, False
    for message in messages:
        if isinstance(message, Chunk):
            if silent:
                logger.info("The EEG is flowing again.")
            if not began and not markers.identity:
                logger.info("Waiting for a marker stream (see --markers).")
            heard, began, silent = time.perf_counter(), True, False
        elif isinstance(message, Lull):
            silence = time.perf_counter() - heard
            if not began:
                if silence > (wait or FIRST_WAIT) + (_CONNECT if eeg.identity else _SEARCH):
                    raise InputError(streams.why_no_eeg(eeg.wanted, eeg.seen, eeg.identity))
            elif wait and silence > wait:
                logger.info("No EEG came for %g s: stopping.", wait)
                return
            elif silence > _SILENCE and not silent:
                logger.warning("No EEG has come for %g s. Waiting for it.", _SILENCE)
                silent = True
        yield message


class _Reader(Thread):
    """Finds one stream and reads it. After a drop it takes only that same stream again."""

    kind: streams.Kind

    def __init__(self, wanted: str | None, queue: Queue[Message | Exception], stop: Event) -> None:
        super().__init__(daemon=True)
        self.wanted, self._queue, self._stopping = wanted, queue, stop
        self.identity: tuple[str, str] | None = None  # name and source id
        self.seen: list[Any] = []

    def begin(self, info: Any) -> None:
        raise NotImplementedError

    def take(self, inlet: Any, samples: Any, stamps: np.ndarray) -> None:
        """Hand on the one sample that was waited for, and what else has come."""
        raise NotImplementedError

    def send(self, message: Message | Exception) -> None:
        while not self._stopping.is_set():
            with suppress(Full):
                return self._queue.put(message, timeout=_TICK)
        return None

    def run(self) -> None:
        try:
            while not self._stopping.is_set():
                if (info := self._search()) is not None:
                    self._read(info)
        except Exception as error:  # raised again in the thread that listens
            self.send(error)

    def _search(self) -> Any:
        if self.identity is None:
            self.seen = lsl.resolve_streams(_SEARCH)
            return streams.choose(self.seen, self.kind, self.wanted)
        # By name, a search returns at once; but liblsl does not escape a quote in its query.
        name = None if "'" in self.identity[0] else self.identity[0]
        found = lsl.resolve_streams(_SEARCH, name=name)
        if found and name and all(streams.identity(each) != self.identity for each in found):
            found = lsl.resolve_streams(_SEARCH)  # a namesake answered first
        same = [each for each in found if streams.identity(each) == self.identity]
        return max(same, key=lambda each: each.created_at, default=None)

    def _read(self, info: Any) -> None:
        """Until the stream is lost, or its sender has started anew."""
        verb, self.identity = (
            "Reconnected to" if self.identity else "Reading",
            streams.identity(info),
        )
        # liblsl's own recovery would hide a change of channels, and needs a source id.
        inlet = lsl.StreamInlet(
            info, max_buffered=round(LATEST_MARKER), recover=False, processing_flags=["clocksync"]
        )
        try:
            inlet.open_stream(_CONNECT)
            inlet.time_correction(_CONNECT)
            self.begin(inlet.get_sinfo(_CONNECT))
            logger.info("%s the %s stream %r.", verb, self.kind, info.name)
            self._follow(inlet, info.uid)
        except (RuntimeError, TimeoutError):  # mne-lsl's LostError is the former
            logger.warning("Lost the %s stream %r. Waiting for it.", self.kind, info.name)

    def _follow(self, inlet: Any, uid: str) -> None:
        """A sender can vanish with its connection left open, so silence starts a search too."""
        heard = time.perf_counter()
        search: Future[Any] | None = None  # in another thread, or it would delay a sample
        with ThreadPoolExecutor(1) as lookout:
            while not self._stopping.is_set():
                if self._pull(inlet):
                    heard = time.perf_counter()
                elif search is None and time.perf_counter() - heard > _SILENCE:
                    search = lookout.submit(self._search)
                elif search and search.done():
                    if (latest := search.result()) is not None and latest.uid != uid:
                        return
                    heard, search = time.perf_counter(), None

    def _pull(self, inlet: Any) -> bool:
        try:
            samples, stamps = inlet.pull_chunk(_TICK, 1)
        except UnicodeDecodeError:
            logger.warning("Skipped a marker that is not UTF-8 text.")
            return True
        if len(stamps):
            self.take(inlet, samples, stamps)
        return bool(len(stamps))


class _EegReader(_Reader):
    kind = "EEG"

    def begin(self, info: Any) -> None:
        self.send(streams.describe(info))

    def take(self, inlet: Any, samples: Any, stamps: np.ndarray) -> None:
        # Both pulls return views of buffers that the next pull of their size overwrites.
        more, later = inlet.pull_chunk(0.0, max(2, round(inlet.sfreq)))
        samples, stamps = np.vstack([samples, more]), np.concatenate([stamps, later])
        if not (stamped := np.isfinite(stamps)).any():
            return
        ages = lsl.local_clock() - stamps[stamped]
        # Some senders stamp by a clock of their own, which tells nothing of a sample's age.
        ages = np.where((ages > 0) & (ages < LATEST_MARKER), ages, 0)
        self.send(Chunk(samples[stamped].T, stamps[stamped], time.perf_counter() - ages))


class _MarkerReader(_Reader):
    kind = "marker"

    def begin(self, info: Any) -> None:
        self._names = streams.MarkerNames(info)

    def take(self, inlet: Any, samples: Any, stamps: np.ndarray) -> None:
        if (name := self._names(samples[0])) and np.isfinite(stamps[0]):
            self.send(Mark(name, float(stamps[0])))
