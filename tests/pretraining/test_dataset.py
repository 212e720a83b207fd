import mmap
from dataclasses import replace

import numpy as np
import pytest

from ssl_eeg.data.preprocessing.alignment import align
from ssl_eeg.data.trials import by_person
from ssl_eeg.errors import InputError
from ssl_eeg.models.encoder import build_encoder
from ssl_eeg.models.inputs import usable_signal
from ssl_eeg.pretraining import dataset
from ssl_eeg.pretraining.dataset import group_by_layout, memory_map_of, prefetcher, split_subjects
from tests.pretraining.pools import mixed_pool, recording

ENCODER = build_encoder("patch-conv", {})


@pytest.mark.parametrize("kept_bytes", [0, 2**31])
def test_batches_are_aligned_as_fine_tuning_aligns(monkeypatch, kept_bytes):
    monkeypatch.setattr(dataset, "MAX_PRELOAD_BYTES", kept_bytes)
    pool = [*mixed_pool(), recording(1, 7, "Cz Fz Pz")]
    pool[0].signal[3] *= 100
    pool[1].signal[:] += 500
    pool[1] = replace(pool[1], problems=np.where(np.arange(17) % 5, "", "flat"))
    groups = group_by_layout(ENCODER, pool)
    assert [len(group) for group in groups] == [23 + 7 + 13 + 19, 13, 20]
    for group in groups:
        people = by_person(group.trial_sets).values()
        wanted = np.concatenate([align(usable_signal(files, group.layout)) for files in people])
        order = np.random.default_rng(0).permutation(len(group))
        np.testing.assert_allclose(group.read(order), wanted[order], atol=2e-4)


def test_an_encoder_without_alignment_gets_its_channels_as_read():
    options = {"channels": ["Pz", "Fz"], "rate": 100, "tmin": 0, "n_samples": 20, "code": 4}
    one = recording(1, 5)
    (group,) = group_by_layout(build_encoder("ana-e", options), [one])
    np.testing.assert_array_equal(group.read(np.arange(5)), one.signal[:, [2, 0], 10:30])


@pytest.mark.parametrize("trial", [0, 1])
def test_a_damaged_trial_is_traced_to_its_file(monkeypatch, trial):
    monkeypatch.setattr(dataset, "MAX_WHITENER_VALUES", 600)  # so that it misses trial 1
    pool = [recording(1, 20), recording(2, 20)]
    pool[1].signal[trial, 0, 0] = np.nan
    with pytest.raises(InputError, match=r"secret-2\.fif holds values that are not finite"):
        group_by_layout(ENCODER, pool)


@pytest.mark.parametrize("seed", range(8))
def test_whole_people_are_held_out_and_every_data_set_is_trained_on(seed):
    pool = [recording(n % 7, 3 + n) for n in range(14)] + [recording(9, 4, dataset="lone")]
    train, validation = split_subjects(pool, 0.5, seed)
    assert len(by_person(validation)) == 4 and len(train) + len(validation) == len(pool)
    assert not by_person(train).keys() & by_person(validation).keys()
    assert {trials.dataset for trials in train} == {"a", "lone"}


def test_nobody_is_held_out_of_few_people_or_against_the_recipe():
    assert split_subjects(mixed_pool()[:4], 0.1, 0)[1] == []
    assert split_subjects(mixed_pool(), 0, 0)[1] == []
    assert len(split_subjects(mixed_pool()[:5], 0.1, 0)[1]) == 1


class RecordingMap(mmap.mmap):
    def madvise(self, advice, start, length):
        super().madvise(advice, start, length)
        self.asked = (start, start + length)


@pytest.mark.skipif(not hasattr(mmap, "MADV_WILLNEED"), reason="the system takes no such advice")
@pytest.mark.parametrize("row", [0, 3, 7])
def test_the_pages_of_one_trial_of_a_cropped_view_are_asked_for(row):
    mapping = RecordingMap(-1, 128 + 4 * 10 * 5 * 700)
    whole = np.ndarray((10, 5, 700), np.float32, mapping, offset=128)
    prefetcher(whole[2:, :, 100:600])(row)
    trial = 128 + 4 * (row + 2) * 5 * 700
    start, end = mapping.asked
    assert 0 <= trial + 4 * 100 - start < mmap.PAGESIZE and end == trial + 4 * (5 * 700 - 100)


def test_a_view_of_a_file_is_mapped_and_a_copy_is_not(tmp_path):
    np.save(tmp_path / "signal.npy", np.ones((4, 2, 3), np.float32))
    signal = np.load(tmp_path / "signal.npy", mmap_mode="r")
    assert memory_map_of(np.asarray(signal)[1:, :, 1:]) is not None
    assert memory_map_of(signal[[0, 2]]) is None and memory_map_of(2 * signal) is None
