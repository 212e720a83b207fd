"""Answers as a Lab Streaming Layer stream."""

from collections.abc import Sequence
from uuid import uuid4

import numpy as np
from mne_lsl import lsl

from ssl_eeg.online.session import Answer

_BUFFERED = 10  # hundreds of answers, kept for a consumer that stalls


class AnswerOutlet:
    """One sample for each answer and one channel for each class; NaN if it has a problem."""

    def __init__(self, name: str, classes: Sequence[str], *, keeps_stamps: bool) -> None:
        """With `keeps_stamps` a sample bears its marker's time, else the time at which it left."""
        self._keys, self._keeps_stamps = [f"p_{each}" for each in classes], keeps_stamps
        info = lsl.StreamInfo(name, "Probabilities", len(classes), 0.0, "float32", str(uuid4()))
        info.set_channel_names(list(classes))
        self._outlet = lsl.StreamOutlet(info, max_buffered=_BUFFERED)

    def push(self, answer: Answer) -> None:
        sample = np.array([answer[key] for key in self._keys], np.float32)
        self._outlet.push_sample(sample, answer["time"] if self._keeps_stamps else 0.0)
