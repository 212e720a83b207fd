"""Simulated continuous recordings, and the messages that a stream of one would give."""

import mne
import numpy as np

from ssl_eeg.online.messages import Chunk, Description, Mark


def continuous(epochs):
    """End to end, on a slow drift and an offset that only the drift filter removes."""
    signal, rate = np.hstack(list(epochs.get_data())), epochs.info["sfreq"]
    signal = np.pad(signal, ((0, 0), (round(rate), round(rate))), "reflect")
    seconds = np.arange(signal.shape[1]) / rate
    signal += 2e-4 * np.sin(0.2 * seconds + np.arange(len(signal))[:, None]) + 3e-3
    names = {code: name for name, code in epochs.event_id.items()}
    onsets = 1 + np.arange(len(epochs)) * len(epochs.times) / rate - epochs.tmin
    raw = mne.io.RawArray(signal, epochs.info, verbose=False)
    return raw.set_annotations(mne.Annotations(onsets, 0, [names[c] for c in epochs.events[:, 2]]))


def description(raw):
    positions = np.array([channel["loc"][:3] for channel in raw.info["chs"]])
    kinds = tuple(raw.get_channel_types())
    return Description("amp", tuple(raw.ch_names), kinds, raw.info["sfreq"], "V", positions)


def messages(raw, *, size=16, lateness=0.0, stamps=None, lost=()):
    """Chunks of `size`, less the `lost` samples; each marker comes `lateness` s after its time."""
    signal, stamps = raw.get_data(), raw.times if stamps is None else stamps
    marks = [Mark(note["description"], note["onset"]) for note in raw.annotations]
    yield description(raw)
    for start in range(0, len(stamps), size):
        indices = np.setdiff1d(np.arange(start, min(start + size, len(stamps))), lost)
        while marks and marks[0].stamp + lateness <= raw.times[start]:
            yield marks.pop(0)
        if len(indices):
            yield Chunk(signal[:, indices], stamps[indices], np.zeros(len(indices)))
    yield from marks
