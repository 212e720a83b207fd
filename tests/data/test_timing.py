"""Simulated clocks and counters: jitter is no loss, and a loss is found where it happened."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ssl_eeg import InputError
from ssl_eeg.data.io.timing import fit_clock, read_counter, samples_at

START = 1.7e9


def stamps(kind, rate, n_samples, seed):
    """The timestamps that one kind of link gives to evenly spaced samples."""
    random, samples = np.random.default_rng(seed), np.arange(n_samples)
    if kind == "device":
        return (samples / rate).round(3)
    if kind == "noisy":
        return samples / rate + random.normal(0, 0.002, n_samples)
    size = 120 if kind == "usb buffer" else 12
    sent = (samples[::size] + size - 1) / rate
    for stall in (2, 5.5) if kind == "stalls" else ():
        sent[(sent > stall) & (sent < stall + 0.6)] = stall + 0.6
    arrived = np.maximum.accumulate(sent + random.exponential(0.008, len(sent)))
    arrived = np.repeat(arrived, size)[:n_samples]
    return arrived - (size - 1 - samples % size) / rate * (kind == "dated back")


kinds = st.sampled_from(["device", "noisy", "on arrival", "dated back", "stalls", "usb buffer"])
rates, seeds = st.sampled_from([125, 200, 250, 256, 500]), st.integers(0, 1000)


@given(kinds, rates, st.integers(10, 60), seeds)
def test_jitter_is_no_loss(kind, rate, seconds, seed):
    clock = fit_clock(START + stamps(kind, rate, rate * seconds, seed))
    assert (clock.nominal_rate, clock.gaps.tolist()) == (rate, [])


@given(kinds.filter(lambda kind: kind != "usb buffer"), rates, st.integers(2, 400), seeds)
def test_a_loss_is_found_and_moves_no_later_marker(kind, rate, n_packets, seed):
    first, n_lost = 12 * (rate * 10 // 12), 12 * n_packets * (1 + rate // 300)
    times = START + stamps(kind, rate, rate * 20 + n_lost, seed)
    clock = fit_clock(np.delete(times, slice(first, first + n_lost)))
    assert clock.nominal_rate == rate
    assert len(clock.gaps) and np.abs(clock.gaps - first).max() <= 36
    found = samples_at(START + np.array([4, 16 + n_lost / rate]), clock.times, rate)
    np.testing.assert_allclose(found / rate, [4, 16], atol=0.02)


@given(st.sets(st.integers(300, 2000), max_size=400))
def test_a_steady_clock_shows_every_lost_sample(lost):
    kept = np.delete(np.arange(2560), list(lost))
    clock = fit_clock((kept / 256).round(3))
    assert clock.gaps.tolist() == (np.flatnonzero(np.diff(kept) > 1) + 1).tolist()
    assert clock.nominal_rate == 256


def test_a_clock_that_restarts_breaks_the_recording_but_one_wild_stamp_does_not():
    times = np.arange(5000) / 250
    assert fit_clock(times % 8).gaps.tolist() == [2000, 4000]
    times[1234] = -1e9
    assert fit_clock(START + times).gaps.tolist() == []
    with pytest.raises(InputError, match="do not rise"):
        fit_clock(times[::-1])


COUNTERS = {
    "Cyton": np.arange(256),
    "Daisy": np.arange(1, 256, 2),
    "Ganglion": np.r_[0, np.repeat(np.arange(101, 201), 2)],
    "Ganglion with accelerometer": np.r_[0, np.repeat(np.arange(1, 101), 2)],
    "early EPOC": np.r_[0:128, 240, 0:128, 239],
    "Crown": np.arange(32),
    "Muse": np.repeat(np.arange(5000, 6000), 12),
}


@pytest.mark.parametrize("name", COUNTERS)
def test_counters_show_how_many_samples_were_lost(name):
    values = np.resize(COUNTERS[name], 3000).astype(float)[7:]
    assert read_counter(values).gaps.tolist() == []
    counter = read_counter(np.delete(values, slice(1049, 1061)))
    assert counter.gaps.tolist() == [1049]
    assert counter.positions[-1] == len(values) - 1


def test_a_counter_is_trusted_over_a_clock_as_far_as_it_can_count():
    samples = np.arange(5000.0)
    adjusted = samples / 250 + 0.3 * (samples >= 2000)
    assert fit_clock(adjusted, read_counter(samples % 256)).gaps.tolist() == []
    assert fit_clock(adjusted, read_counter(samples)).gaps.tolist() == [2000]  # only row numbers
    kept = np.delete(samples, slice(1000, 1256))
    assert fit_clock(kept / 250, read_counter(kept % 256)).gaps.tolist() == [1000]


def test_signal_is_no_counter():
    assert read_counter(np.random.default_rng(0).normal(0, 10, 1000).round()) is None
    assert read_counter(np.zeros(1000)) is None
