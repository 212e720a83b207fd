"""The command on one device: what it writes, shows and refuses."""

import csv
import io
import resource
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from lightning.pytorch.callbacks import LambdaCallback
from matplotlib.image import imread

import ssl_eeg
from ssl_eeg.cli.main import main
from ssl_eeg.errors import InputError
from ssl_eeg.pretraining.run import pretrain_encoder
from ssl_eeg.pretraining.state import RunFolder
from tests.pretraining.pools import config, in_new_process, mixed_pool, recipe, recording, same


def metrics(folder):
    with (folder / "metrics.csv").open() as file:
        return list(csv.DictReader(file))


def test_it_writes_the_weights_of_a_run_in_memory_with_metrics_and_pictures(tmp_path):
    out = ssl_eeg.pretrain(mixed_pool(), tmp_path / "encoder", config=config(steps=25))
    assert same(out, pretrain_encoder(mixed_pool(), recipe(steps=25)))
    assert list(tmp_path.iterdir()) == [out]
    rows = metrics(out)
    assert [int(row["step"]) for row in rows] == [*range(2, 25, 2), 25]
    for column in ("train_loss", "validation_loss", "learning_rate", "trials_per_second"):
        assert all(float(row[column]) > 0 for row in rows)
    assert all(imread(out / name).std() > 0.01 for name in ("loss.png", "reconstruction.png"))
    for file in out.iterdir():
        assert b"secret" not in file.read_bytes() and b"person1" not in file.read_bytes()


@pytest.mark.usefixtures("no_pictures")
def test_validation_leaves_batch_statistics_alone(tmp_path):
    pool = [recording(number, 8) for number in range(5)]
    settings = {"method": "ana-e", "encoder": {"code": 6}, "steps": 4, "probe": True}
    out = ssl_eeg.pretrain(pool, tmp_path / "encoder", config=config(**settings))
    assert same(out, pretrain_encoder(pool, recipe(**settings)))


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.usefixtures("no_pictures")
def test_the_probe_finds_real_labels_but_not_shuffled_ones_and_moves_no_weight(tmp_path, n_classes):
    pool = [recording(number, 150) for number in range(5)]
    classes = np.arange(150) % n_classes
    for trials in pool:
        trials.signal[:] += 30 * np.sin(np.outer(classes, np.arange(40)) / 8)[:, None]
    scores = {}
    for name, labels in (
        ("real", classes),
        ("shuffled", np.random.default_rng(0).permutation(classes)),
    ):
        labelled = [replace(trials, labels=labels.astype(str)) for trials in pool]
        out = ssl_eeg.pretrain(labelled, tmp_path / name, config=config(steps=2, probe=True))
        assert [row["step"] for row in metrics(out)] == ["0", "1", "2"]
        scores[name] = float(metrics(out)[-1]["probe_auroc"])
    assert scores["real"] > 0.9 and abs(scores["shuffled"] - 0.5) < 0.15
    assert same(out, pretrain_encoder(pool, recipe(steps=2)))


@pytest.mark.usefixtures("no_pictures")
def test_without_people_to_hold_out_it_says_so(tmp_path, caplog):
    out = ssl_eeg.pretrain(recording(1, 9), tmp_path / "e", config=config(steps=1, probe=True))
    assert "There is no probe" in caplog.text
    assert metrics(out)[0]["validation_loss"] == metrics(out)[0]["probe_auroc"] == ""


@pytest.mark.usefixtures("no_pictures")
def test_a_terminal_gets_one_progress_bar_for_the_whole_run(tmp_path, monkeypatch, capsys):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(sys, "stderr", screen := Terminal())
    ssl_eeg.pretrain(mixed_pool(), tmp_path / "encoder", config=config(steps=25))
    assert "Pretraining" in screen.getvalue() and "24/25" in screen.getvalue()
    assert "validation_loss" in screen.getvalue() and not capsys.readouterr().out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--method", "maskd"], "Did you mean 'masked'"),
        (["--epochs", "0"], "--epochs"),
        (["--devices", "0"], "--devices"),
        (["--nodes", "2"], "torchrun or srun"),
        (["--accelerator", "tpu"], "--accelerator"),
        (["--accelerator", "cuda"], "no such GPU"),
    ],
)
def test_mistakes_are_named_and_leave_nothing(
    workspace, tmp_path, capsys, monkeypatch, flags, message
):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    assert main(["pretrain", workspace / "recordings", "--out", tmp_path / "e", *flags]) == 2
    assert message in capsys.readouterr().err and not list(tmp_path.iterdir())


def test_nothing_of_the_users_is_replaced(tmp_path):
    def run(**options):
        ssl_eeg.pretrain(mixed_pool(), tmp_path / "encoder", method="untrained", **options)

    run()
    with pytest.raises(InputError, match="already exists"):
        run()
    with RunFolder(tmp_path / "encoder").locked(resume=True, overwrite=False):
        with pytest.raises(InputError, match="Another run is writing"):
            run(overwrite=True)
        assert (tmp_path / "encoder.unfinished").is_dir()
    (notes := tmp_path / "encoder.unfinished" / "notes").mkdir(parents=True)
    with pytest.raises(InputError, match="holds other files"):
        run(overwrite=True)
    assert notes.is_dir()


@pytest.mark.usefixtures("no_pictures")
def test_overwrite_keeps_the_users_notes_and_drops_our_old_pictures(tmp_path):
    out = tmp_path / "encoder"
    late_note = tmp_path / "encoder.unfinished" / "note.txt"
    writer = LambdaCallback(on_train_end=lambda *_: late_note.write_text("written meanwhile"))
    ssl_eeg.pretrain(mixed_pool(), out, config=config(steps=1), callbacks=writer)
    late_note.rename(out / "note.txt")
    ssl_eeg.pretrain(mixed_pool(), out, method="untrained", overwrite=True)
    assert (out / "note.txt").read_text() == "written meanwhile" and not list(out.glob("*.png"))


@pytest.mark.usefixtures("no_pictures")
def test_threads_are_set_for_the_run_alone(tmp_path):
    seen, before = [], torch.get_num_threads()
    watcher = LambdaCallback(on_train_start=lambda *_: seen.append(torch.get_num_threads()))
    options = {"config": config(steps=1), "threads": before + 1, "callbacks": watcher}
    ssl_eeg.pretrain(mixed_pool(), tmp_path / "encoder", **options)
    assert seen == [before + 1] and torch.get_num_threads() == before


def _store(folder, n_people, n_trials):
    cap = "Fp1 Fp2 F3 Fz F4 C3 Cz C4 P3 Pz P4 O1 Oz O2 T7 T8"
    one = recording(0, n_trials, cap, n_samples=200)
    people = [
        replace(one, subject=str(n), file=str(n), fingerprints=one.fingerprints + np.uint64(n))
        for n in range(n_people)
    ]
    ssl_eeg.prepare(people, folder)
    return folder


@pytest.mark.usefixtures("no_pictures")
def test_a_store_gives_the_weights_of_its_recordings(tmp_path):
    ssl_eeg.prepare(mixed_pool(), tmp_path / "store")
    out = ssl_eeg.pretrain(tmp_path / "store", tmp_path / "encoder", config=config(steps=12))
    assert same(out, pretrain_encoder(mixed_pool(), recipe(steps=12)))


def _within(allowance, store, out):
    settings = config(epochs=1, batch_size=64)
    ssl_eeg.pretrain(store, out, config=settings, subjects=[0])
    used = 1024 * int(Path("/proc/self/status").read_text().split("VmData:")[1].split()[0])
    resource.setrlimit(resource.RLIMIT_DATA, (used + allowance,) * 2)
    ssl_eeg.pretrain(store, out, config=settings, overwrite=True)
    with pytest.raises(MemoryError):
        [np.load(file) for file in store.rglob("*.npy")]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux counts mappings in this limit")
def test_a_store_may_be_larger_than_the_memory_that_is_left(tmp_path):
    store = _store(tmp_path / "store", 60, 200)  # 150 MB
    assert in_new_process(_within, 60 * 2**20, store, tmp_path / "encoder") == 0
