from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ssl_eeg import InputError
from ssl_eeg.data.montage.interpolation import (
    channel_matrix,
    common_layout,
    on_grid,
    time_matrix,
    to_layout,
)
from ssl_eeg.data.montage.positions import standard_positions
from ssl_eeg.data.simulation import CHANNELS
from ssl_eeg.data.trials import Layout
from tests.data import signals
from tests.data.signals import NAMES, one

rates = st.sampled_from([83.33333, 100.0, 128.0, 250.0, 512.0, 2048.0])


def grid(rate, tmin=-0.2, seconds=1.0):
    return Layout(("Cz",), ((0, 0, 1),), rate, tmin, round(seconds * rate) + 1)


def wave(layout, hertz):
    return np.sin(2 * np.pi * hertz * layout.times + 1)[None, None].astype(np.float32)


@given(rates, rates, st.floats(-0.05, 0.05), st.floats(0.1, 25))
def test_a_wave_is_the_same_wave_on_any_grid(before, after, tmin, hertz):
    source, target = grid(before), grid(after, tmin, 0.6)
    found = on_grid(wave(source, hertz), source, after, tmin, target.n_samples)
    np.testing.assert_allclose(found, wave(target, hertz), atol=0.01)


def test_nothing_aliases_and_long_trials_work():
    for seconds in (1, 30):
        source = grid(1000.0, 0, seconds)
        assert (
            np.abs(on_grid(wave(source, 70), source, 100, 0, 100 * seconds)[..., 15:-15]).max()
            < 0.01
        )


def test_a_matching_grid_costs_nothing():
    signal = wave(grid(100.0), 5)
    assert on_grid(signal, grid(100.0), 100, -0.2, 101) is signal
    np.testing.assert_allclose(
        time_matrix(100, -0.2, 101, 100, 0, 50), np.eye(101)[:, 20:70], atol=1e-6
    )


def test_a_window_may_fall_two_samples_short():
    signal = wave(grid(100.0), 5)
    found = on_grid(signal, grid(100.0), 100, -0.2, 103)
    np.testing.assert_allclose(found[0, 0], [*signal[0, 0], *signal[0, 0, [-1, -1]]], atol=1e-5)
    with pytest.raises(InputError, match="is needed"):
        on_grid(signal, grid(100.0), 100, -0.2, 104)


@given(st.lists(st.sampled_from(CHANNELS), min_size=1, unique=True))
def test_interpolation_copies_what_is_there_and_keeps_a_constant(known):
    sites = standard_positions()
    matrix = channel_matrix([sites[name] for name in known], [sites[name] for name in CHANNELS])
    np.testing.assert_array_equal(
        matrix[[CHANNELS.index(name) for name in known]], np.eye(len(known))
    )
    np.testing.assert_allclose(matrix.sum(axis=1), 1, atol=1e-4)
    assert np.abs(matrix).max() < 5


def test_a_smooth_field_is_interpolated_well():
    points = np.array([standard_positions()[name] for name in CHANNELS])
    field = points[:, 1] + points[:, 2] ** 2
    for row in map(CHANNELS.index, ["FCz", "C3", "Pz"]):
        matrix = channel_matrix(np.delete(points, row, axis=0), points[[row]])
        assert matrix @ np.delete(field, row) == pytest.approx(field[row], abs=0.03)


def test_channels_match_by_name_or_position_but_never_by_a_name_elsewhere():
    expected = one(signals.epochs())
    turned = one(signals.epochs(names=NAMES[::-1], signal=signals.microvolts()[::-1]))
    for names in (turned.layout.channels, tuple("abcdef"), tuple(NAMES)):
        renamed = replace(turned, layout=replace(turned.layout, channels=names))
        np.testing.assert_array_equal(to_layout(renamed, expected.layout).signal, expected.signal)


def test_the_common_layout():
    usual = one(signals.epochs())
    other = one(signals.epochs(names=["C3"], rate=128.0), tmin=-0.1, tmax=0.5)
    layout = common_layout([other, usual, usual])
    assert (layout.channels, layout.rate) == (tuple(NAMES), 200)
    assert (layout.tmin, layout.tmax) == pytest.approx((-0.1, 0.5))
    with pytest.raises(InputError, match="share no window"):
        common_layout([other, one(signals.epochs(), tmin=0.6)])
