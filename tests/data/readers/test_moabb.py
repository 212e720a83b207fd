"""MOABB's data sets, simulated and fetched from nowhere."""

import errno
import os
import zipfile
from pathlib import Path

import mne
import numpy as np
import pytest
from moabb.datasets.base import BaseDataset

import ssl_eeg
from ssl_eeg import InputError
from tests.data import signals
from tests.data.signals import ONSETS, RATE, assert_same, one


class Simulated(BaseDataset):
    """The stim codes 1 and 8 are the classes `8` and `15`, as frequencies are in SSVEP sets."""

    def __init__(self, interval=(0.5, 1.0), seed=0, onsets=ONSETS, subjects=(1,)):
        super().__init__(subjects, 1, {"8": 1, "15": 8}, "Simulated", list(interval), "ssvep")
        self.seed, self.onsets = seed, onsets

    def _get_single_subject_data(self, subject):
        raw = signals.raw(self.seed + subject - 1, markers=[])
        codes = np.zeros((1, raw.n_times))
        codes[0, np.round(self.onsets * RATE).astype(int)] = np.resize([1, 8, 8], len(self.onsets))
        stim = mne.io.RawArray(codes, mne.create_info(["STI"], RATE, "stim"), verbose=False)
        return {"0": {"0": raw.add_channels([stim], force_update_info=True)}}

    def data_path(self, subject, *args, **kwargs):
        return []


def test_classes_named_like_codes_keep_their_trials_and_times():
    found = one(Simulated(), tmin=-0.2, tmax=0.8, events="bad=8,good=15")
    assert_same(found, one(signals.raw()))
    assert one(Simulated()).layout.tmin == 0.5


@pytest.mark.parametrize("interval", [(-0.5, 0.5), (0.5, 1.0)])
def test_an_event_too_near_an_end_is_dropped_and_not_moved(interval):
    dataset = Simulated(interval, onsets=np.r_[0.1, ONSETS, 20.8])
    found = one(dataset, "predict")
    assert found.usable.tolist() == [interval[0] > 0, *[True] * 12, False]
    assert found.problems[-1] == "runs past an end of the recording"


def test_subjects_are_fetched_one_after_another_whatever_the_jobs(tmp_path):
    class SharedArchive(Simulated):
        def _get_single_subject_data(self, subject):
            with Path(tmp_path / "processes").open("a") as file:
                print(os.getpid(), file=file)
            return super()._get_single_subject_data(subject)

    done = ssl_eeg.prepare(SharedArchive(subjects=[1, 2, 3]), tmp_path / "store", jobs=2)
    assert done.subjects == 3
    assert (tmp_path / "processes").read_text().split() == [str(os.getpid())] * 3


def test_a_subject_that_came_back_empty_is_a_failure_and_is_fetched_again(tmp_path):
    missing = {2}

    class HalfUnpacked(Simulated):
        def _get_single_subject_data(self, subject):
            return {} if subject in missing else super()._get_single_subject_data(subject)

    dataset, store = HalfUnpacked(subjects=[1, 2]), tmp_path / "store"
    with pytest.raises(InputError, match=r"HalfUnpacked/2: .*half unpacked"):
        ssl_eeg.prepare(dataset, store)
    assert ssl_eeg.prepare(dataset, store, skip_unreadable=True).skipped == 1
    missing.clear()
    done = ssl_eeg.prepare(dataset, store)
    assert (done.subjects, done.read, done.unchanged) == (2, 1, 1)


def test_a_store_follows_the_arguments_of_the_data_set(tmp_path):
    datasets = [Simulated(), Simulated(), Simulated(seed=5), Simulated((0, 1), seed=5)]
    assert [ssl_eeg.prepare(data, tmp_path / "store").read for data in datasets] == [1, 0, 1, 1]
    assert ssl_eeg.prepare(Simulated((0, 1), 5, subjects=[1, 2]), tmp_path / "store").read == 1


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (OSError(errno.ENOSPC, "No space left on device"), "disk is full"),
        (PermissionError(errno.EACCES, "Permission denied", "cache"), "no permission for cache"),
        (zipfile.BadZipFile("not a zip file"), "incomplete"),
        (ConnectionError(), "network.*MOABB_DOWNLOAD_PROVIDER=upstream"),
    ],
)
def test_a_failed_download_names_its_cause(error, message):
    class Failing(Simulated):
        def _get_single_subject_data(self, subject):
            raise error

    with pytest.raises(InputError, match=message) as caught:
        one(Failing())
    assert ("network" in str(caught.value)) == isinstance(error, ConnectionError)


def test_the_documented_provider_keeps_moabb_from_its_mirror(monkeypatch):
    asked = []

    class Mirrored(Simulated):
        nemar_id = "nm000000"

        def sourcedata_path(self, subject=None, **keywords):
            asked.append(subject)

    monkeypatch.setattr("moabb.datasets.base.nemar_store", lambda *_: Path("absent"))
    for provider, asks in (("upstream", False), ("auto", True)):
        monkeypatch.setenv("MOABB_DOWNLOAD_PROVIDER", provider)
        one(Mirrored())
        assert bool(asked) == asks
