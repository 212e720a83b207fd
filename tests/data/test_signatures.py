from dataclasses import replace

import mne
import numpy as np
import pytest
from scipy.signal import resample_poly

from ssl_eeg import InputError
from ssl_eeg.data.fingerprints import matches_signatures, signatures_of
from ssl_eeg.data.loading import load
from ssl_eeg.data.simulation import simulate_cohort
from ssl_eeg.data.trials import by_person
from ssl_eeg.settings.data import CleaningSettings, DataSettings


def read(data):
    return load(data, DataSettings(), CleaningSettings(), purpose="train")


def recut(trials, tmin=0.1, tmax=0.9):
    times = trials.layout.times
    kept = np.flatnonzero((times >= tmin) & (times <= tmax))
    layout = replace(trials.layout, tmin=times[kept[0]], n_samples=len(kept))
    return replace(trials, signal=trials.signal[..., kept], layout=layout)


def two_channels(trials):
    layout = replace(trials.layout, channels=trials.layout.channels[:-3:-1])
    return replace(trials, signal=trials.signal[:, :-3:-1], layout=layout)


def low_passed(trials):
    signal = trials.signal.astype(float)
    filtered = mne.filter.filter_data(signal, trials.layout.rate, None, 15, verbose="error")
    return replace(trials, signal=filtered.astype(np.float32))


def averaged(trials):
    return replace(trials, signal=trials.signal - trials.signal.mean(axis=1, keepdims=True))


def at_100_hz(trials):
    signal = resample_poly(trials.signal, 25, 32, axis=-1, padtype="line")
    layout = replace(trials.layout, rate=100.0, n_samples=signal.shape[-1])
    return replace(trials, signal=signal, layout=layout)


CHANGES = {
    "window": recut,
    "late window": lambda trials: recut(trials, 0.3),
    "channels": two_channels,
    "low-pass": low_passed,
    "all three": lambda trials: low_passed(two_channels(recut(trials))),
    "rate": at_100_hz,
    "average reference": averaged,
    "reference and low-pass": lambda trials: low_passed(averaged(trials)),
    "reference, shuffled": lambda trials: averaged(trials).take(np.arange(60) * 7 % 60),
    "scale and offset": lambda trials: recut(replace(trials, signal=5 - 3 * trials.signal)),
    "shuffled and thinned": lambda trials: two_channels(recut(trials)).take(
        np.random.default_rng(0).permutation(len(trials))[:50]
    ),
}


@pytest.fixture(scope="module")
def people():
    channels = ("Fz", "FCz", "Cz", "Pz", "C3", "C4", "Oz")
    return read(simulate_cohort(8, 60, channels=channels, tmax=1.0, effect=3))


@pytest.mark.parametrize("change", CHANGES)
def test_only_the_people_who_were_seen_are_recognised(people, change):
    signatures = signatures_of(people[2:4], earlier=signatures_of(people[:2]))
    found = [matches_signatures([CHANGES[change](trials)], signatures) for trials in people]
    assert found == [True] * 4 + [False] * 4


def test_a_few_scattered_calibration_trials_are_recognised(people):
    signatures = signatures_of([people[0].take(slice(0, 30, 3))])
    assert matches_signatures([two_channels(recut(people[0]))], signatures)


def test_flat_decaying_and_marker_channels_match_nobody(people):
    def with_faults(trials):
        signal = trials.signal.copy()
        signal[:, 0], signal[:, 1] = 7, np.exp(-trials.layout.times)
        signal[:, 2] = np.abs(trials.layout.times - 0.3) < 0.02
        return replace(trials, signal=signal)

    assert not matches_signatures([with_faults(people[1])], signatures_of([with_faults(people[0])]))


def test_signatures_are_small_and_hold_no_sign_or_scale(people):
    signatures = signatures_of(people[:1])
    assert sum(array.nbytes for array in signatures.values()) < 3200
    factors = np.random.default_rng(0).choice([-4, -1, 0.5, 2], (60, 1, 1)).astype(np.float32)
    scrambled = signatures_of([replace(people[0], signal=people[0].signal * factors)])
    np.testing.assert_equal(scrambled, signatures)


def test_missing_signatures_match_nobody_and_damaged_ones_are_refused(people):
    assert not matches_signatures(people[:1], {})
    assert not matches_signatures(people[:1], signatures_of([recut(people[0], 0.1, 0.3)]))
    with pytest.raises(InputError, match="damaged"):
        matches_signatures(people[:1], {"sequences": np.zeros(3)})


@pytest.mark.parametrize("name", ["errp-gambling", "ssvep"])
def test_real_people_are_told_apart(real_data, name):
    subjects = list(by_person(read(real_data / name)).values())
    signatures = signatures_of([trials for own in subjects[::2] for trials in own])
    changed = [[low_passed(two_channels(trials)) for trials in own] for own in subjects]
    found = [matches_signatures(own, signatures) for own in changed]
    assert found == [index % 2 == 0 for index in range(len(subjects))]
