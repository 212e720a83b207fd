"""`--overwrite` replaces what we wrote, and nothing else."""

import errno
import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import ssl_eeg
from ssl_eeg.cli.main import main
from ssl_eeg.errors import InputError, parses_booleans
from ssl_eeg.outputs import BUILTIN_FOLDER, atomic, check_free, locked

RELEASED = Path(__file__).parent / "fixtures"


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def read(folder):
    files = (file for file in folder.rglob("*") if file.is_file())
    return {file.relative_to(folder).as_posix(): file.read_text("latin-1") for file in files}


@pytest.mark.parametrize("hard_links", [True, False])
def test_a_released_encoder_is_replaced_and_the_notes_stay(tmp_path, monkeypatch, hard_links):
    def unsupported(*_, **__):
        raise OSError

    if not hard_links:
        monkeypatch.setattr(os, "link", unsupported)
    out = shutil.copytree(RELEASED / "checkpoint-1/encoder", tmp_path / "out")
    notes = {"notes.txt": "mine", ".hidden": "mine", "figures/loss.png": "mine"}
    write(out, notes | {"loss.png": "old", "README.md": "old"})
    (out / "empty").mkdir()
    (out / "link").symlink_to("nowhere")
    out.chmod(0o700)
    with atomic(out) as draft:
        write(draft, {"config.json": "new"})
    assert read(out) == notes | {"config.json": "new"}
    assert (out / "empty").is_dir() and (out / "link").readlink() == Path("nowhere")
    assert out.stat().st_mode & 0o777 == 0o700 and list(tmp_path.iterdir()) == [out]


def test_a_name_that_only_another_kind_of_output_uses_is_the_users(tmp_path):
    out = shutil.copytree(RELEASED / "checkpoint-1/frozen", tmp_path / "out")
    write(out, notes := {"metrics.csv": "mine", "results.csv": "mine"})
    with atomic(out) as draft:
        write(draft, {"config.json": "new"})
    assert read(out) == notes | {"config.json": "new"}


def test_notes_inside_the_folders_of_a_demo_stay(tmp_path):
    out = tmp_path / "out"
    shutil.copytree(RELEASED / "checkpoint-1/frozen", out / "model")
    shutil.copytree(RELEASED / "checkpoint-1/frozen", out / "my-copy")
    notes = {name: text for name, text in read(out).items() if name.startswith("my-copy")}
    notes |= {"model/notes.txt": "mine"}
    old = dict.fromkeys(["benchmark/benchmark.json", "benchmark/cells/0a.json"], "old")
    write(out, old | {"model/notes.txt": "mine", "summary.txt": "One new subject, scored on"})
    with atomic(out) as draft:
        write(draft, new := {"summary.txt": "new", "model/config.json": "new"})
    assert read(out) == notes | new and not (out / "benchmark").exists()


def test_a_failure_leaves_the_folder_as_it_was(tmp_path):
    write(out := tmp_path / "out", before := {"inspection.json": "old", "spectra.png/a": "mine"})
    with pytest.raises(InputError, match="in the way"), atomic(out) as draft:
        write(draft, {"inspection.json": "new", "spectra.png": "new"})
    assert read(out) == before and list(tmp_path.iterdir()) == [out]


def test_a_users_file_is_not_taken_for_our_marker(tmp_path):
    write(tmp_path, {"summary.txt": "What I did on Monday"})
    with pytest.raises(InputError, match="holds other files"):
        check_free(tmp_path, overwrite=True, marker="summary.txt")


@pytest.mark.parametrize("out", [Path("builtin:base"), BUILTIN_FOLDER / "base-v1"])
def test_the_shipped_checkpoints_cannot_be_written_to(out):
    with pytest.raises(InputError, match="ships with ssl-eeg"):
        check_free(out, overwrite=True, marker="config.json")
    with pytest.raises(InputError, match="ships with ssl-eeg"), atomic(out):
        pass


def test_text_is_read_as_the_truth_value_that_it_names():
    @parses_booleans
    def function(name: str, first: bool, *, second: bool | None = None):
        return name, first, second

    assert function("no", "False", second=" Yes") == ("no", False, True)
    assert function("no", 1) == ("no", 1, None)
    with pytest.raises(InputError, match="second must be True or False, but it is 'never'"):
        function("no", True, second="never")


def test_public_functions_read_text_as_truth_values():
    assert pickle.loads(pickle.dumps(ssl_eeg.publish)) is ssl_eeg.publish
    model = RELEASED / "checkpoint-1/calibrated"
    with pytest.raises(InputError, match="fitted to one person"):
        ssl_eeg.publish(model, "lab/model", dry_run=True, allow_personal="False")
    options = {"dry_run": "true", "allow_personal": "1", "public": "no"}
    assert ssl_eeg.publish(model, "lab/model", **options).public is False


@pytest.mark.parametrize(
    "command",
    [
        "inspect {data}",
        "prepare {data}",
        "pretrain {data} --method masked --epochs 1",
        "finetune {encoder} {data} --trials 10",
        "benchmark {data} --methods majority --protocol within-subject",
    ],
    ids=lambda command: command.split()[0],
)
@pytest.mark.usefixtures("no_pictures", "no_estimate")
def test_a_command_keeps_the_notes_in_its_folder(command, workspace, encoder, tmp_path):
    paths = {"data": workspace / "new-person", "encoder": encoder}
    words = [*(word.format(**paths) for word in command.split()), "--out", tmp_path / "out"]
    assert main(words) == 0
    written = read(tmp_path / "out").keys()
    write(tmp_path / "out", notes := {"notes.txt": "mine", "figures/a.png": "mine"})
    assert main([*words, "--overwrite"]) == 0
    after = read(tmp_path / "out")
    assert notes.items() <= after.items() and after.keys() - notes.keys() == written


def test_a_users_table_with_one_of_our_names_is_neither_deleted_nor_replaced(tmp_path):
    mine = {"subjects.csv": "subject,age"}
    write(tmp_path, mine | {"report.html": "<title>ssl-eeg evaluate"})
    with atomic(tmp_path) as draft:
        write(draft, new := {"report.html": "<title>ssl-eeg evaluate again"})
    with pytest.raises(InputError, match="in the way"), atomic(tmp_path) as draft:
        write(draft, new | {"subjects.csv": "new"})
    assert read(tmp_path) == mine | new


def test_the_working_directory_can_be_the_output(tmp_path, monkeypatch):
    write(tmp_path, {"inspection.json": "old", "spectra.png": "old", "notes.txt": "mine"})
    monkeypatch.chdir(tmp_path)
    with atomic(Path()) as draft:
        write(draft, new := {"inspection.json": "new", "averages.png": "new"})
    assert read(Path()) == new | {"notes.txt": "mine"}


def test_a_second_writer_is_refused_under_any_name_and_nothing_is_left(tmp_path):
    out = tmp_path / "new" / "out"
    (tmp_path / "link").symlink_to(out)
    with locked(out):
        for name in (out, tmp_path / "link"):
            with pytest.raises(InputError, match="Another run is writing"), locked(name):
                pass
    with locked(out):
        pass
    assert list(tmp_path.iterdir()) == [tmp_path / "link"]


KILLED_WHILE_REPLACING = """
import os, sys
from pathlib import Path
from ssl_eeg.outputs import atomic, locked
out = Path(sys.argv[1])
Path.replace = lambda *_: os._exit(9)
with locked(out), atomic(out / "cells/0a.json"), atomic(out) as draft:
    draft.mkdir()
"""


def test_the_next_run_clears_up_after_a_kill_and_puts_the_earlier_output_back(tmp_path):
    write(out := tmp_path / "out[1]", before := {"inspection.json": "old"})
    write(tmp_path, mine := {".out[1].my_notes/a.txt": "mine"})
    assert subprocess.run([sys.executable, "-c", KILLED_WHILE_REPLACING, out]).returncode == 9
    assert not out.exists()
    with pytest.raises(InputError, match="already exists"):
        ssl_eeg.inspect(RELEASED / "checkpoint-1/trials.npz", out)
    assert read(out) == before and mine.items() <= read(tmp_path).items()
    assert [path.name for path in tmp_path.rglob(".*")] == [".out[1].my_notes"]


def test_the_draft_of_another_run_inside_the_folder_is_spared(tmp_path):
    inner = tmp_path / "out" / "model"
    with locked(inner), atomic(inner) as draft:
        write(draft, {"config.json": "new"})
        with locked(inner.parent):
            pass
    assert read(tmp_path) == {"out/model/config.json": "new"}


@pytest.mark.parametrize(
    "words",
    [
        *("demo", "inspect DATA", "prepare DATA", "pretrain DATA", "finetune MODEL DATA"),
        *("evaluate MODEL DATA", "predict MODEL DATA", "select MODEL DATA", "benchmark DATA"),
        *("explain MODEL DATA", "export MODEL", "embed MODEL DATA"),
        "stream MODEL --outlet=none --replay DATA",
    ],
)
def test_every_command_takes_the_lock_of_its_output(words, tmp_path, capsys):
    paths = {
        "MODEL": RELEASED / "checkpoint-1/frozen",
        "DATA": RELEASED / "checkpoint-1/trials.npz",
    }
    with locked(out := tmp_path / "out"):
        assert main([*(paths.get(word, word) for word in words.split()), "--out", out]) == 2
    assert f"Another run is writing {out}" in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("command", ["predict", "finetune"])
def test_a_full_disk_names_the_output(command, tmp_path, monkeypatch, capsys):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    out, folder = tmp_path / "out", RELEASED / "checkpoint-1"
    assert main([command, folder / "frozen", folder / "trials.npz", "--out", out]) == 2
    assert f"{out}: No space left on device. Free some space" in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == []
