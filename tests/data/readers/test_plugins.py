"""Readers from outside the package."""

import logging

import numpy as np
import pytest

import ssl_eeg
from ssl_eeg import InputError
from ssl_eeg.data.io.readers.base import Reader, installed_readers
from tests.data import signals
from tests.data.signals import assert_same, one


class Float32Reader(Reader):
    endings = (".F32", ".csv")

    def read(self, path):
        return signals.raw(signal=np.fromfile(path, "<f4").reshape(6, -1))


class RivalReader(Float32Reader):
    pass


def write(path):
    signals.microvolts().astype("<f4").tofile(path)
    return path


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Put a distribution with these entry points on the path."""

    def install(**classes):
        folder = tmp_path / "site" / "readers-1.0.dist-info"
        folder.mkdir(parents=True)
        (folder / "METADATA").write_text("Name: readers\nVersion: 1.0\n")
        lines = [f"{name} = {__name__}:{cls}" for name, cls in classes.items()]
        (folder / "entry_points.txt").write_text("\n".join(["[ssl_eeg.readers]", *lines]))
        monkeypatch.syspath_prepend(folder.parent)
        installed_readers.cache_clear()

    yield install
    installed_readers.cache_clear()


@pytest.mark.parametrize("name", ["a.f32", "a.csv"])
def test_a_reader_passed_as_a_class(tmp_path, name):
    assert_same(one(write(tmp_path / name), reader=Float32Reader), one(signals.raw()))


def test_a_store_is_prepared_with_a_class_and_opens_without_it(tmp_path):
    ssl_eeg.prepare(write(tmp_path / "a.f32"), tmp_path / "store", reader=Float32Reader, jobs=1)
    assert_same(one(tmp_path / "store"), one(signals.raw()))


def test_an_installed_reader_takes_only_formats_that_are_unknown(tmp_path, install, caplog):
    install(floats="Float32Reader", broken="Missing")
    with caplog.at_level(logging.WARNING):
        assert_same(one(write(tmp_path / "a.f32")), one(signals.raw()))
    assert "'broken' of the package readers" in caplog.text
    with pytest.raises(InputError, match="text"):
        one(write(tmp_path / "a.csv"))
    assert_same(one(tmp_path / "a.csv", reader="floats"), one(signals.raw()))


def test_two_readers_of_one_ending_need_a_choice(tmp_path, install):
    install(floats="Float32Reader", rival="RivalReader")
    with pytest.raises(InputError, match=r"floats, rival.*--reader"):
        one(write(tmp_path / "a.f32"))
    assert len(one(tmp_path / "a.f32", reader="rival")) == 12


def test_what_is_no_reader_is_refused(tmp_path):
    class ArrayReader(Float32Reader):
        def read(self, path):
            return np.zeros(3)

    for reader, message in (
        (dict, "subclass of ssl_eeg.Reader"),
        (Reader, "needs a method"),
        (ArrayReader, "returned a ndarray"),
        ("absent", "Unknown reader"),
    ):
        with pytest.raises(InputError, match=message):
            one(write(tmp_path / "a.f32"), reader=reader)
