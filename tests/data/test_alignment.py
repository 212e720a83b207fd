import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ssl_eeg.data.preprocessing.alignment import RunningAlignment, align, align_causally


def mixed(seed, n_trials=40, n_channels=5):
    random = np.random.default_rng(seed)
    mixing = np.eye(n_channels) + 0.15 * random.normal(size=(n_channels, n_channels))
    return mixing @ random.normal(size=(n_trials, n_channels, 80))


def test_aligned_channels_are_uncorrelated_with_unit_variance():
    signal = mixed(0, 200)
    for aligned in (align(signal), align_causally(signal)):
        covariance = np.einsum("tcs,tds->cd", aligned, aligned) / aligned[:, 0].size
        np.testing.assert_allclose(covariance, np.eye(5), atol=0.15)


@given(st.integers(0, 99), st.integers(-9, 9), st.integers(1, 6))
@pytest.mark.parametrize("function", [align, align_causally])
def test_unit_offset_and_channel_order_change_nothing(function, seed, exponent, n_channels):
    signal = mixed(seed, 8, n_channels)
    order = np.random.default_rng(seed).permutation(n_channels)
    changed = (signal[:, order] + 7) * 10.0**exponent
    np.testing.assert_allclose(function(changed), function(signal)[:, order], atol=1e-4)


@given(st.integers(0, 99), st.integers(1, 39))
def test_a_trial_depends_on_no_later_one_however_they_are_fed(seed, cut):
    signal, running = mixed(seed), RunningAlignment.start(5)
    whole = align_causally(signal)
    np.testing.assert_array_equal(running(signal[:cut]), whole[:cut])
    np.testing.assert_array_equal(running(signal[cut:]), whole[cut:])
    np.testing.assert_array_equal(align_causally(signal[cut:], signal[:cut]), whole[cut:])


@pytest.mark.parametrize("place", [0, 10])
def test_a_huge_spike_does_not_spoil_later_trials(place):
    signal = mixed(1, 60)
    spiked = signal.copy()
    spiked[place, 2, 30] = 1e7
    clean, spoilt = align_causally(signal)[40:], align_causally(spiked)[40:]
    assert np.corrcoef(clean.ravel(), spoilt.ravel())[0, 1] > 0.98
    assert spoilt.std() == pytest.approx(clean.std(), rel=0.1)


def test_rank_deficient_and_flat_trials_stay_finite():
    signal = mixed(2)
    signal -= signal.mean(axis=1, keepdims=True)
    signal[0] = 0
    for trials in (signal, np.zeros((3, 2, 10))):
        assert np.isfinite(align(trials)).all()
        assert np.isfinite(align_causally(trials)).all()
