import mmap

import numpy as np
import pytest

from ssl_eeg.pretraining.paging import fetcher, mapping_of


class Noting(mmap.mmap):
    def madvise(self, advice, start, length):
        super().madvise(advice, start, length)
        self.asked = (start, start + length)


@pytest.mark.skipif(not hasattr(mmap, "MADV_WILLNEED"), reason="the system takes no such advice")
@pytest.mark.parametrize("row", [0, 3, 7])
def test_the_pages_of_one_trial_of_a_cropped_view_are_asked_for(row):
    mapping = Noting(-1, 128 + 4 * 10 * 5 * 700)
    whole = np.ndarray((10, 5, 700), np.float32, mapping, offset=128)
    fetcher(whole[2:, :, 100:600])(row)
    trial = 128 + 4 * (row + 2) * 5 * 700
    start, end = mapping.asked
    assert 0 <= trial + 4 * 100 - start < mmap.PAGESIZE and end == trial + 4 * (5 * 700 - 100)


def test_a_view_of_a_file_is_mapped_and_a_copy_is_not(tmp_path):
    np.save(tmp_path / "signal.npy", np.ones((4, 2, 3), np.float32))
    signal = np.load(tmp_path / "signal.npy", mmap_mode="r")
    assert mapping_of(np.asarray(signal)[1:, :, 1:]) is not None
    assert mapping_of(signal[[0, 2]]) is None and mapping_of(2 * signal) is None
