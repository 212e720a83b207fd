"""EEG and markers in, and probabilities out, over Lab Streaming Layer.

One thread searches the network throughout, and starts a reader thread for each stream to read.
"""

import logging
import time
from collections.abc import Generator, Iterator, Sequence
from contextlib import suppress
from queue import Empty, Full, Queue
from threading import Event, Thread
from typing import Any
from uuid import uuid4

import numpy as np
from mne_lsl import lsl

from ssl_eeg.errors import InputError
from ssl_eeg.online import streams
from ssl_eeg.online.epoching import MAX_MARKER_DELAY
from ssl_eeg.online.messages import Chunk, Idle, Mark, Message
from ssl_eeg.online.session import Answer

logger = logging.getLogger(__name__)

FIRST_WAIT = 10.0  # seconds, for the EEG stream to appear
_TICK = 0.1  # seconds; the longest that a thread blocks on a silent stream
_SEARCH = 1.0  # seconds; liblsl asks its KnownPeers only after half a second
_CONNECT = 5.0  # seconds
_SILENCE = 3.0  # seconds after which a silent amplifier may be replaced by its restart
_MAX_QUEUED = 256  # messages; then liblsl's own bounded buffer fills, and drops the oldest
_OUTLET_BUFFER = 10  # hundreds of answers, kept for a consumer that stalls


def listen(
    eeg: str | None, markers: str | None, wait: float | None, *, reads_markers: bool = True
) -> Generator[Message, None, None]:
    """Messages in the order of their arrival, until no EEG has come for `wait` seconds."""
    resolver = _Resolver(eeg, markers, reads_markers)
    resolver.start()
    try:
        yield from _until_silent(resolver, wait)
    finally:
        resolver.stopping.set()
        resolver.join()


def _until_silent(resolver: "_Resolver", wait: float | None) -> Iterator[Message]:
    """Warns when the EEG falls silent, and ends when it has been so for too long."""
    last_chunk, began, silent, eeg = time.perf_counter(), False, False, resolver.eeg
    for message in resolver.messages():
        if isinstance(message, Chunk):
            if silent:
                logger.info("The EEG is flowing again.")
            if not began and resolver.reads_markers and not resolver.markers.identity:
                logger.info("Waiting for a marker stream (see --markers).")
            last_chunk, began, silent = time.perf_counter(), True, False
        elif isinstance(message, Idle):
            silence = time.perf_counter() - last_chunk
            if not began:
                if silence > (wait or FIRST_WAIT) + (_CONNECT if eeg.identity else _SEARCH):
                    raise InputError(streams.why_no_eeg(eeg.wanted, resolver.seen, eeg.identity))
            elif wait and silence > wait:
                logger.info("No EEG came for %g s: stopping.", wait)
                return
            elif silence > _SILENCE and not silent:
                logger.warning("No EEG has come for %g s. Waiting for it.", _SILENCE)
                silent = True
        yield message


class _Worker(Thread):
    """A thread that sends messages, or its own exception, to the thread that listens."""

    def __init__(self, queue: Queue[Message | Exception]) -> None:
        super().__init__(daemon=True)
        self.queue, self.stopping = queue, Event()

    def work(self) -> None:
        raise NotImplementedError

    def run(self) -> None:
        try:
            self.work()
        except Exception as error:
            self.send(error)

    def send(self, message: Message | Exception) -> None:
        while not self.stopping.is_set():
            with suppress(Full):
                return self.queue.put(message, timeout=_TICK)
        return None


class _Reader(_Worker):
    """Reads one stream until it is lost."""

    kind: streams.Kind

    def __init__(self, info: Any, queue: Queue[Message | Exception], verb: str) -> None:
        super().__init__(queue)
        self.info, self._verb = info, verb
        self.started = time.perf_counter()
        self.last_sample = -np.inf  # when it arrived

    def begin(self, info: Any) -> None:
        raise NotImplementedError

    def pull(self, inlet: Any) -> None:
        """Wait briefly for a sample, and send what has come."""
        raise NotImplementedError

    def work(self) -> None:
        # liblsl's own recovery would hide a change of channels, and needs a source id.
        inlet = lsl.StreamInlet(
            self.info,
            max_buffered=round(MAX_MARKER_DELAY),
            recover=False,
            processing_flags=["clocksync"],
        )
        try:
            inlet.open_stream(_CONNECT)
            inlet.time_correction(_CONNECT)
            self.begin(streams.StreamInfo.copy_of(inlet.get_sinfo(_CONNECT)))
            logger.info("%s the %s stream %r.", self._verb, self.kind, self.info.name)
            while not self.stopping.is_set():
                self.pull(inlet)
        except (RuntimeError, TimeoutError):  # mne-lsl's LostError is the former
            logger.warning("Lost the %s stream %r. Waiting for it.", self.kind, self.info.name)


class _EegReader(_Reader):
    kind = "EEG"

    def begin(self, info: Any) -> None:
        self.send(streams.describe(info))

    def pull(self, inlet: Any) -> None:
        samples, stamps = inlet.pull_chunk(_TICK, 1)
        if not len(stamps):
            return
        self.last_sample = time.perf_counter()
        # Both pulls return views of buffers that the next pull of their size overwrites.
        more, later = inlet.pull_chunk(0.0, max(2, round(inlet.sfreq)))
        samples, stamps = np.vstack([samples, more]), np.concatenate([stamps, later])
        if not (stamped := np.isfinite(stamps)).any():
            return
        ages = lsl.local_clock() - stamps[stamped]
        # Some senders stamp by a clock of their own, which says nothing of a sample's age.
        ages = np.where((ages > 0) & (ages < MAX_MARKER_DELAY), ages, 0)
        self.send(Chunk(samples[stamped].T, stamps[stamped], time.perf_counter() - ages))


class _MarkerReader(_Reader):
    kind = "marker"

    def begin(self, info: Any) -> None:
        self._names = streams.MarkerNames(info)

    def pull(self, inlet: Any) -> None:
        try:
            samples, stamps = inlet.pull_chunk(_TICK, 1)
        except UnicodeDecodeError:  # Latin-1; the sample is still in mne-lsl's buffers
            texts = inlet._buffer_data[inlet.n_channels]  # by the number of values in a pull
            samples, stamps = [[streams.decoded(texts[0])]], inlet._buffer_ts[1]
        if len(stamps) and (name := self._names(samples[0])) and np.isfinite(stamps[0]):
            self.send(Mark(name, float(stamps[0])))


class _Sender:
    """The program whose streams of one kind are read. Once chosen, no other takes its place."""

    def __init__(
        self, reader: type[_Reader], wanted: str | None, queue: Queue[Message | Exception]
    ) -> None:
        self._reader, self.wanted, self._queue = reader, wanted, queue
        self.identity: streams.Identity | None = None
        self.readers: list[_Reader] = []
        self._first_seen: dict[str, float] = {}  # by uid
        self._others: set[str] = set()  # uids of streams that look like the chosen one, but are not

    def update(self, found: Sequence[Any]) -> None:
        """Start reading whichever of these streams should be read and is not."""
        verb = "Reconnected to" if self.identity else "Reading"
        if self.identity is None:
            if (chosen := streams.choose(found, self._reader.kind, self.wanted)) is None:
                return
            self.identity = streams.identity(chosen)
            if self.wanted == chosen.uid:
                self._others = {info.uid for info in found} - {chosen.uid}
        taken = self._others | {reader.info.uid for reader in self.readers if reader.is_alive()}
        unread = [i for i in found if streams.identity(i) == self.identity and i.uid not in taken]
        if self._reader.kind == "EEG":
            unread = self._replacement(unread)
        self.readers = [reader for reader in self.readers if reader.is_alive()]
        for info in unread:
            self.readers.append(
                self._reader(info, self._queue, "Also reading" if self.readers else verb)
            )
            self.readers[-1].start()

    def _replacement(self, unread: list[Any]) -> list[Any]:
        """At most one of these, if it can only be the chosen amplifier starting or restarting."""
        now = time.perf_counter()
        self._first_seen = {info.uid: self._first_seen.get(info.uid, now) for info in unread}
        if not self.readers:
            return unread if len(unread) == 1 else []
        (reader,) = self.readers
        # A stream that was there while the chosen one still sent is a second amplifier.
        for uid in {uid for uid, seen in self._first_seen.items() if seen < reader.last_sample}:
            logger.warning("Ignoring a second EEG stream named %r, uid %s.", reader.info.name, uid)
            self._others.add(uid)
        unread = [info for info in unread if info.uid not in self._others]
        # A sender can vanish with its connection left open, so silence counts as a loss too.
        is_lost = not reader.is_alive() or now - max(reader.last_sample, reader.started) > _SILENCE
        if not is_lost or len(unread) != 1:
            return []
        reader.stopping.set()
        reader.join()
        return unread


class _Resolver(_Worker):
    def __init__(self, eeg: str | None, markers: str | None, reads_markers: bool) -> None:
        super().__init__(Queue(_MAX_QUEUED))
        self.reads_markers = reads_markers
        self.eeg = _Sender(_EegReader, eeg, self.queue)
        self.markers = _Sender(_MarkerReader, markers, self.queue)
        self.seen: list[Any] = []

    def work(self) -> None:
        try:
            while not self.stopping.is_set():
                self.seen = streams.resolve(_SEARCH)
                self.eeg.update(self.seen)
                if self.reads_markers:
                    self.markers.update(self.seen)
                if self.eeg.readers and (self.markers.readers or not self.reads_markers):
                    self.stopping.wait(_SEARCH)
        finally:
            for reader in (readers := [*self.eeg.readers, *self.markers.readers]):
                reader.stopping.set()
            for reader in readers:
                reader.join()

    def messages(self) -> Iterator[Message]:
        while True:
            if self.queue.empty():
                yield Idle()
            with suppress(Empty):
                if isinstance(message := self.queue.get(timeout=_TICK), Exception):
                    raise message
                yield message


class AnswerOutlet:
    """One sample for each answer, or NaN. A channel for each class, or one for a number."""

    def __init__(self, name: str, classes: Sequence[str], *, is_replay: bool) -> None:
        """A sample bears its marker's time, or in a replay the time at which it left."""
        self._keys = [f"p_{label}" for label in classes] or ["predicted"]
        self._keeps_stamps, kind = not is_replay, "Probabilities" if classes else "Values"
        source_id = f"replay-{uuid4()}" if is_replay else str(uuid4())
        info = lsl.StreamInfo(name, kind, len(self._keys), 0.0, "float32", source_id)
        info.desc.append_child_value("replay", "true" if is_replay else "false")
        if is_replay:
            logger.warning(
                "This replay's predictions go out on the network as the LSL stream %r, where an "
                "application could act on them. Give --outlet none to keep it closed.",
                name,
            )
        else:
            logger.info("Predictions also go out as the LSL stream %r (see --outlet).", name)
        info.set_channel_names(list(classes) or self._keys)
        self._outlet = lsl.StreamOutlet(info, max_buffered=_OUTLET_BUFFER)

    def push(self, answer: Answer) -> None:
        sample = np.array([answer[key] for key in self._keys], np.float32)
        self._outlet.push_sample(sample, answer["time"] if self._keeps_stamps else 0.0)
