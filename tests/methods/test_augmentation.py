"""EMD, the DCGAN and their mixes."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ssl_eeg.data.augmentation import AUGMENTATIONS, augment, dcgan, emd
from ssl_eeg.errors import InputError
from ssl_eeg.methods import registry
from ssl_eeg.settings.recipe import load_recipe
from tests.methods.planted import auroc, cohort, unlabelled

BRIEF = dcgan.DcganOptions(steps=10)


@pytest.mark.parametrize(
    ("name", "times"), [("emd", 2), ("dcgan", 2), ("serial", 4), ("parallel", 3)]
)
def test_the_real_trials_come_first_and_make_the_stated_share(name, times):
    real = [*cohort(1, 8), *cohort(1, 6, channels=("Cz",), n_samples=37, dataset="other")]
    before = [trials.signal.copy() for trials in real]
    joined = AUGMENTATIONS[name].augment(real, 0, BRIEF)

    assert joined[:2] == real
    assert len(joined) == 2 * times
    for made, original, signal in zip(joined[2:], real * times, before * times, strict=False):
        np.testing.assert_array_equal(original.signal, signal)
        np.testing.assert_array_equal(made.labels, original.labels)
        np.testing.assert_array_equal(made.fingerprints, original.fingerprints)
        assert (made.person, made.signal.shape) == (original.person, signal.shape)
        assert made.signal.dtype == np.float32 and np.isfinite(made.signal).all()
        assert (made.signal != signal).any(axis=(1, 2)).all()


@pytest.mark.parametrize("module", [emd, dcgan])
def test_the_seed_decides_the_trials(module):
    real = cohort(1, 8)
    first, again, other = (module.augment(real, seed, BRIEF)[1].signal for seed in (0, 0, 1))
    np.testing.assert_array_equal(first, again)
    assert not np.array_equal(first, other)


def test_emd_swaps_one_mode_within_a_class_and_person():
    real = cohort(2, 6, n_samples=64)
    for own, made in zip(real, emd.generate(real, 0), strict=True):
        modes = np.stack([emd.decompose(trial) for trial in own.signal])
        for trial, change in enumerate(made.signal - own.signal):
            fits = np.abs(modes - modes[trial] - change).max(axis=(2, 3)) < 1e-3
            (donor, _), *others = np.argwhere(fits)
            assert not others and donor != trial and own.labels[donor] == own.labels[trial]


@settings(max_examples=10)
@given(st.integers(-8, 6))
def test_emd_parts_a_fast_wave_from_a_slow_one_in_any_unit(exponent):
    times = np.arange(231) / 256
    fast, slow = np.sin(2 * np.pi * 30 * times), 2 * np.sin(2 * np.pi * 4 * times)
    modes = emd.decompose((fast + slow)[None] * 10.0**exponent)[:, 0] / 10.0**exponent
    assert np.abs(modes[0] - fast)[20:-20].max() < 0.2


@pytest.mark.parametrize("module", [emd, dcgan])
def test_unusable_trials_are_passed_over_and_a_flat_channel_stays_flat(module):
    (real,) = cohort(1, 5)
    real.signal[:, 0] = 0
    labels, problems = np.array(["a", "a", "b", "", "b"]), np.array(["", "", "", "", "a spike"])
    _, made = module.augment([replace(real, labels=labels, problems=problems)], 0, BRIEF)
    assert made.numbers.tolist() == [0, 1, 2]
    assert np.isfinite(made.signal).all() and not made.signal[:, 0].any()


def test_the_gan_learns_each_class_and_keeps_each_persons_scale():
    small, large = cohort(2, 80, channels=("Cz",), strength=4.0)
    real = [small, replace(large, signal=large.signal * 1000)]
    for own, made in zip(real, dcgan.generate(real, 0, dcgan.DcganOptions(steps=250)), strict=True):
        assert 0.6 < made.signal.std() / own.signal.std() < 1.5
        waves = [
            trials.signal[trials.labels == "error"].mean(0)
            - trials.signal[trials.labels != "error"].mean(0)
            for trials in (own, made)
        ]
        assert np.corrcoef(*waves)[0, 1] > 0.8


def test_any_method_trains_on_the_artificial_trials_and_scores_only_real_ones():
    *known, new = cohort(3, 16, channels=("Cz",))
    method = registry.create("rlda+emd", load_recipe())
    method.fit(known)
    assert sum(map(len, method.inner.train_sets_)) == 64
    assert len(method.predict_proba(unlabelled([new]))) == 16
    assert auroc(method, new) > 0.8


def test_a_mistaken_name_gets_the_nearest():
    with pytest.raises(InputError, match="Did you mean 'dcgan'"):
        augment(cohort(1, 4), "gan", 0)
