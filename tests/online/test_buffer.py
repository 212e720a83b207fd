import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ssl_eeg.online.buffer import DROPPED, OUTSIDE, TOO_LATE, SampleBuffer

RATE = 250.0


def filled(stamps, values=None, seconds=30):
    buffer = SampleBuffer(1, RATE, seconds)
    values = np.arange(len(stamps)) if values is None else values
    buffer.append(values[None], stamps, stamps)
    return buffer


def first_value(buffer, onset, n_samples=200):
    found = buffer.find(onset, n_samples)
    return buffer.values[0, found.start] if isinstance(found, slice) else found


@given(st.lists(st.integers(1, 700), min_size=1, max_size=20))
def test_it_holds_the_latest_samples_however_they_came(sizes):
    buffer, total = SampleBuffer(1, RATE, 1), 0
    for size in sizes:
        numbers = np.arange(total, total := total + size)
        buffer.append(numbers[None], numbers / RATE, numbers)
        kept = buffer.values[0]
        assert min(total, RATE) <= len(kept) <= 2 * RATE
        np.testing.assert_array_equal(kept, np.arange(total - len(kept), total))
        np.testing.assert_array_equal(buffer.stamps, kept / RATE)


@given(st.floats(0, 6), st.sampled_from([0, 1e3, 1.8e9]))
def test_the_nearest_sample_is_found_on_any_clock(onset, origin):
    buffer = filled(origin + np.arange(2000) / RATE)
    assert abs(first_value(buffer, origin + onset) - onset * RATE) <= 0.501


def test_before_and_after_what_is_held():
    stamps = np.arange(2000) / RATE
    assert first_value(filled(stamps), -1) == OUTSIDE
    assert first_value(filled(stamps, seconds=2), 1) == TOO_LATE
    assert first_value(filled(stamps), 7.5) is None and first_value(filled(stamps), 99) is None


@pytest.mark.parametrize("n_lost", [1, 2, 50, 199, 200, 450, 3000])
def test_a_trial_is_refused_exactly_if_it_lacks_a_sample(n_lost):
    numbers = np.r_[0:1000, 1000 + n_lost : 6000]
    buffer = filled(numbers / RATE, numbers)
    for start in [*range(780, 1020 + n_lost, 13), 800, 801, 999 + n_lost, 1000 + n_lost]:
        whole = start + 200 <= 1000 or start >= 1000 + n_lost
        assert first_value(buffer, start / RATE) == (start if whole else DROPPED), start


@pytest.mark.parametrize("packet", [1, 12, 50])
def test_jitter_a_hiccup_and_a_slow_clock_are_no_gaps_but_a_real_gap_still_is(packet):
    numbers = np.r_[0:4000, 4100:5000]
    jitter = np.random.default_rng(0).normal(0, 0.003, 5000).repeat(packet)[numbers]
    stamps = numbers / RATE * 1.001 + jitter
    stamps[2000:2030] = stamps[2030]
    buffer = filled(stamps, numbers)
    for start in range(500, 3700, 97):
        assert abs(first_value(buffer, start / RATE * 1.001) - start) <= 1
    assert first_value(buffer, 3950 / RATE * 1.001) == DROPPED
