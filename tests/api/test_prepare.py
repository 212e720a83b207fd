import errno
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from filelock import FileLock

import ssl_eeg
from ssl_eeg import InputError
from ssl_eeg.cli.main import main
from ssl_eeg.data.loading import effective_settings
from ssl_eeg.data.store import preparation
from ssl_eeg.settings.data import CleaningSettings, DataSettings
from tests.data import signals
from tests.data.signals import assert_same, read

FIXTURE = Path(__file__).parents[1] / "fixtures" / "store-v1"


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "eeg").mkdir()
    for subject in range(3):
        signals.raw(subject).save(tmp_path / "eeg" / f"sub-{subject}_raw.fif")
    return tmp_path / "eeg"


@pytest.fixture
def store(tmp_path):
    return tmp_path / "store"


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_store_gives_the_trials_of_its_files_from_disk(folder, store, jobs, capsys):
    assert (
        main(["prepare", folder, "--out", store, "--jobs", jobs, "--events", "e=bad,c=good"]) == 0
    )
    assert "36 trials of 3 subjects" in capsys.readouterr().out
    for found, expected in zip(read(store), read(folder, events="e=bad,c=good"), strict=True):
        assert_same(found, expected, 0)
        assert (found.person, list(found.fingerprints)) == (
            expected.person,
            list(expected.fingerprints),
        )
        assert isinstance(found.signal, np.memmap) and not found.signal.flags.writeable


def test_a_store_can_be_narrowed(folder, store):
    ssl_eeg.prepare(folder, store)
    options = {"subjects": 1, "events": "e=bad", "channels": "pz,T3", "tmin": 0, "tmax": 0.5}
    assert_same(signals.one(store, **options), signals.one(folder, **options), 0)
    with pytest.raises(InputError, match="names 7"):
        read(store, subjects="1,7")


def test_a_store_brings_its_own_cleaning(folder, store):
    ssl_eeg.prepare(folder, store, config={"cleaning": {"notch": 50}}, tmax=0.5)
    data, cleaning = effective_settings(store, DataSettings(), CleaningSettings())
    assert (data.tmax, cleaning.notch) == (0.5, (50,))
    with pytest.raises(InputError, match=r"prepared with cleaning\.notch"):
        read(store, cleaning={"notch": 60})
    with pytest.raises(InputError, match=r"prepared with cleaning\.notch"):
        read(store, "predict")


def test_again_it_reads_only_what_changed(folder, store):
    def counts(**options):
        return ssl_eeg.prepare(folder, store, **options).read

    assert (counts(), counts()) == (3, 0)
    signals.raw(8).save(folder / "sub-1_raw.fif", overwrite=True)
    (folder / "sub-2_events.csv").write_text(
        "onset,marker\n" + "2,late\n4,late\n6,late\n8,late\n10,late\n"
    )
    assert counts() == 2 and set(read(store)[2].labels) == {"late"}
    next(store.glob("entries/*/0-signal.npy")).write_bytes(b"cut")
    with pytest.raises(InputError, match="prepare` again"):
        read(store)
    assert (counts(), counts(tmax=0.5)) == (1, 3)
    (folder / "sub-0_raw.fif").unlink()
    assert counts(tmax=0.5) == 0 and len(read(store)) == len(list(store.glob("entries/*"))) == 2


def test_an_interrupted_run_loses_nothing(folder, store, monkeypatch):
    def until_the_last(source, *arguments, write=preparation._write):
        if source.subject == "2":
            raise KeyboardInterrupt
        return write(source, *arguments)

    def interrupted(*flags):
        with monkeypatch.context() as patch:
            patch.setattr(preparation, "_write", until_the_last)
            assert main(["prepare", folder, "--out", store, *flags]) == 130

    interrupted()
    with pytest.raises(InputError, match="unfinished"):
        read(store)
    assert ssl_eeg.prepare(folder, store).read == 1
    interrupted("--tmax", "0.5")
    assert [trials.layout.tmax for trials in read(store)] == [0.8] * 3


def test_an_unreadable_file_is_named_and_can_be_left_out(folder, store, capsys):
    (folder / "sub-9_raw.fif").write_bytes(b"\0" * 99)
    assert main(["prepare", folder, "--out", store]) == 2
    message = capsys.readouterr().err
    assert "sub-9_raw.fif" in message and "--skip-unreadable" in message
    assert main(["prepare", folder, "--out", store, "--skip-unreadable"]) == 0
    assert "0 files read, 3 unchanged, 1 skipped" in capsys.readouterr().out


def test_a_recording_filed_twice_is_reported(folder, store, caplog):
    shutil.copy(folder / "sub-0_raw.fif", folder / "sub-5_raw.fif")
    assert ssl_eeg.prepare(folder, store).subjects == len(read(store)) == 3
    assert "sub-5_raw.fif: Filed twice" in caplog.text


def test_it_replaces_nothing_unless_asked(folder, store):
    with pytest.raises(InputError, match="holds other files"):
        ssl_eeg.prepare(folder, folder, overwrite=True)
    ssl_eeg.prepare(folder, store)
    with pytest.raises(InputError, match="--overwrite"):
        ssl_eeg.prepare(signals.raw(), store)
    with FileLock(store / ".lock"), pytest.raises(InputError, match="Another"):
        ssl_eeg.prepare(folder, store)
    assert ssl_eeg.prepare(signals.raw(), store, overwrite=True).subjects == 1


def test_the_users_files_in_a_store_outlive_its_entries(folder, store):
    ssl_eeg.prepare(folder, store)
    entry = next((store / "entries").iterdir())
    notes = [store / "notes.txt", store / "entries" / "mine" / "a.txt", entry / "b.txt"]
    for note in notes:
        note.parent.mkdir(exist_ok=True)
        note.write_text("mine")
    (entry / "0-signal.npy").write_bytes(b"cut")
    assert ssl_eeg.prepare(folder, store).read == 1
    ssl_eeg.prepare(signals.raw(), store, overwrite=True)
    assert [note.read_text() for note in notes] == ["mine"] * 3
    assert len(list(store.glob("entries/*/*.npy"))) == 1


def test_a_released_store_has_its_files_read_again(tmp_path, store):
    """The fixture's entry, under the name that version 1 gave to that of a file."""
    path = tmp_path / "aaaaazqa_s001_t000-epo.fif"
    signals.epochs().save(path)
    shutil.copytree(FIXTURE, store)
    (entry,) = (store / "entries").iterdir()
    about = json.loads((entry / "entry.json").read_text())
    about["findings"]["file"], about["recordings"][0]["subject"] = str(path), "001"
    (entry / "entry.json").write_text(json.dumps(about))
    name = preparation._digest([str(path.resolve()), "001"]) + entry.name[12:]
    entry.rename(entry.with_name(name))
    index = json.loads((store / "store.json").read_text())
    (store / "store.json").write_text(json.dumps(index | {"entries": [name]}))

    assert len(signals.one(store)) == 3
    assert ssl_eeg.prepare(path, store).read == 1
    assert (signals.one(store).subject, len(signals.one(store))) == ("aaaaazqa", 12)


def test_a_change_to_the_readers_has_every_file_read_again(folder, store, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(preparation, "READER_REVISION", 1)
        ssl_eeg.prepare(folder, store)
    assert ssl_eeg.prepare(folder, store).read == 3


def test_a_full_disk_stops_the_run_and_leaves_nothing_half_written(folder, store, monkeypatch):
    def full(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(InputError, match="No space left"):
        patch.setattr(np, "save", full)
        ssl_eeg.prepare(folder, store, skip_unreadable=True)
    assert ssl_eeg.prepare(folder, store).read == 3


def test_a_store_may_lie_inside_its_data(folder):
    assert [ssl_eeg.prepare(folder, folder / "store").read for _ in range(2)] == [3, 0]


def test_version_one_stays_readable_and_a_newer_one_is_refused(store):
    found = signals.one(FIXTURE)
    assert_same(found, signals.one(signals.epochs(names=["Fz", "Cz"], rate=50.0)[:3]), 1e-3)
    shutil.copytree(FIXTURE, store)
    index = json.loads((store / "store.json").read_text())
    for change, message in (({"version": 99}, "newer"), ({"entries": ["../x"]}, "damaged")):
        (store / "store.json").write_text(json.dumps(index | change))
        with pytest.raises(InputError, match=message):
            read(store)
