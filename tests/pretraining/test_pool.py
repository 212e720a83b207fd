from dataclasses import replace

import numpy as np
import pytest

from ssl_eeg.data.preprocessing.alignment import align
from ssl_eeg.data.trials import by_person
from ssl_eeg.errors import InputError
from ssl_eeg.models.encoder import build_encoder
from ssl_eeg.models.inputs import usable_signal
from ssl_eeg.pretraining import pool as pool_module
from ssl_eeg.pretraining.pool import group_trials, hold_out
from tests.pretraining.pools import mixed_pool, recording

ENCODER = build_encoder("patch-conv", {})


@pytest.mark.parametrize("kept_bytes", [0, 2**31])
def test_batches_are_aligned_as_fine_tuning_aligns(monkeypatch, kept_bytes):
    monkeypatch.setattr(pool_module, "MAX_KEPT_BYTES", kept_bytes)
    pool = [*mixed_pool(), recording(1, 7, "Cz Fz Pz")]
    pool[0].signal[3] *= 100
    pool[1].signal[:] += 500
    pool[1] = replace(pool[1], problems=np.where(np.arange(17) % 5, "", "flat"))
    groups = group_trials(ENCODER, pool)
    assert [len(group) for group in groups] == [23 + 7 + 13 + 19, 13, 20]
    for group in groups:
        people = by_person(group.recordings).values()
        wanted = np.concatenate([align(usable_signal(own, group.layout)) for own in people])
        order = np.random.default_rng(0).permutation(len(group))
        np.testing.assert_allclose(group.read(order), wanted[order], atol=2e-4)


def test_an_encoder_without_alignment_gets_its_channels_as_read():
    options = {"channels": ["Pz", "Fz"], "rate": 100, "tmin": 0, "n_samples": 20, "code": 4}
    one = recording(1, 5)
    (group,) = group_trials(build_encoder("ana-e", options), [one])
    np.testing.assert_array_equal(group.read(np.arange(5)), one.signal[:, [2, 0], 10:30])


@pytest.mark.parametrize("trial", [0, 1])
def test_a_damaged_trial_is_traced_to_its_file(monkeypatch, trial):
    monkeypatch.setattr(pool_module, "WHITENER_VALUES", 600)  # so that it misses trial 1
    pool = [recording(1, 20), recording(2, 20)]
    pool[1].signal[trial, 0, 0] = np.nan
    with pytest.raises(InputError, match=r"secret-2\.fif holds values that are not finite"):
        group_trials(ENCODER, pool)


@pytest.mark.parametrize("seed", range(8))
def test_whole_people_are_held_out_and_every_data_set_is_trained_on(seed):
    pool = [recording(n % 7, 3 + n) for n in range(14)] + [recording(9, 4, dataset="lone")]
    taught, held = hold_out(pool, 0.5, seed)
    assert len(by_person(held)) == 4 and len(taught) + len(held) == len(pool)
    assert not by_person(taught).keys() & by_person(held).keys()
    assert {each.dataset for each in taught} == {"a", "lone"}


def test_nobody_is_held_out_of_few_people_or_against_the_recipe():
    assert hold_out(mixed_pool()[:4], 0.1, 0)[1] == []
    assert hold_out(mixed_pool(), 0, 0)[1] == []
    assert len(hold_out(mixed_pool()[:5], 0.1, 0)[1]) == 1
