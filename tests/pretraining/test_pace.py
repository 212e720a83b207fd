"""By a clock that only reading and training move."""

import logging

import pytest
from lightning.pytorch.callbacks import LambdaCallback

from ssl_eeg.pretraining import pace
from ssl_eeg.pretraining.dataset import LayoutGroup
from tests.pretraining.pools import fitted, recipe, recording


@pytest.mark.parametrize(("reading", "waiting"), [(1.0, "50%"), (0.0, "0%")])
def test_it_says_the_speed_the_end_and_what_to_change(monkeypatch, caplog, reading, waiting):
    clock, read = [0.0], LayoutGroup.read

    def spend(seconds):
        clock[0] += seconds

    monkeypatch.setattr(pace, "perf_counter", lambda: clock[0])
    monkeypatch.setattr(LayoutGroup, "read", lambda *given: spend(reading) or read(*given))
    training = LambdaCallback(on_before_backward=lambda *_: spend(2 - reading))
    with caplog.at_level(logging.INFO, "ssl_eeg"):
        fitted([recording(1, 32)], recipe(steps=20), pace.Pace(), training)
    (line,) = [text for text in caplog.messages if "should end" in text]
    # Steps of 8 trials take 2 s. Three warm up and five are measured, which leaves twelve.
    assert line.startswith("At 4 trials/s, training should end in about 24 s")
    assert f"waits for data {waiting} of the time" in line
    assert ("compute.readers (now 0)" in line) == bool(reading)
