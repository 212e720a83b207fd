"""The command on one device: what it writes, shows and refuses."""

import csv
import os
import pty
import resource
import sys
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from matplotlib.image import imread

import ssl_eeg
from ssl_eeg.cli.main import main
from ssl_eeg.errors import InputError
from ssl_eeg.pretraining.folder import RunFolder
from ssl_eeg.pretraining.run import pretrain_encoder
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


def test_validation_leaves_batch_statistics_alone(tmp_path):
    pool = [recording(number, 8) for number in range(5)]
    settings = {"method": "ana-e", "encoder": {"code": 6}, "steps": 4, "probe": True}
    out = ssl_eeg.pretrain(pool, tmp_path / "encoder", config=config(**settings))
    assert same(out, pretrain_encoder(pool, recipe(**settings)))


@pytest.mark.parametrize("n_classes", [2, 3])
def test_the_probe_finds_real_labels_but_not_shuffled_ones_and_moves_no_weight(tmp_path, n_classes):
    pool = [recording(number, 150) for number in range(5)]
    classes = np.arange(150) % n_classes
    for each in pool:
        each.signal[:] += 30 * np.sin(np.outer(classes, np.arange(40)) / 8)[:, None]
    scores = {}
    for name, labels in (
        ("real", classes),
        ("shuffled", np.random.default_rng(0).permutation(classes)),
    ):
        labelled = [replace(each, labels=labels.astype(str)) for each in pool]
        out = ssl_eeg.pretrain(labelled, tmp_path / name, config=config(steps=2, probe=True))
        assert [row["step"] for row in metrics(out)] == ["0", "1", "2"]
        scores[name] = float(metrics(out)[-1]["probe_auroc"])
    assert scores["real"] > 0.9 and abs(scores["shuffled"] - 0.5) < 0.15
    assert same(out, pretrain_encoder(pool, recipe(steps=2)))


def test_without_people_to_hold_out_it_says_so(tmp_path, caplog):
    out = ssl_eeg.pretrain(recording(1, 9), tmp_path / "e", config=config(steps=1, probe=True))
    assert "There is no probe" in caplog.text
    assert metrics(out)[0]["validation_loss"] == metrics(out)[0]["probe_auroc"] == ""


def test_a_terminal_gets_a_progress_bar(tmp_path, monkeypatch):
    screen, terminal = pty.openpty()
    monkeypatch.setenv("TERM", "xterm")
    with open(terminal, "w", encoding="utf-8") as stderr, monkeypatch.context() as patch:  # noqa: PTH123
        patch.setattr(sys, "stderr", stderr)
        ssl_eeg.pretrain(recording(1, 9), tmp_path / "encoder", config=config(steps=3))
        shown = os.read(screen, 2**16)
    os.close(screen)
    assert b"Pretraining" in shown and b"/3" in shown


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
    with RunFolder(tmp_path / "encoder").claimed(resume=True, overwrite=False):
        with pytest.raises(InputError, match="Another run is writing"):
            run(overwrite=True)
        assert (tmp_path / "encoder.unfinished").is_dir()
    (notes := tmp_path / "encoder.unfinished" / "notes").mkdir(parents=True)
    with pytest.raises(InputError, match="holds other files"):
        run(overwrite=True)
    assert notes.is_dir()


def _store(folder, n_people, n_trials):
    cap = "Fp1 Fp2 F3 Fz F4 C3 Cz C4 P3 Pz P4 O1 Oz O2 T7 T8"
    one = recording(0, n_trials, cap, n_samples=200)
    people = [
        replace(one, subject=str(n), file=str(n), fingerprints=one.fingerprints + np.uint64(n))
        for n in range(n_people)
    ]
    ssl_eeg.prepare(people, folder)
    return folder


def test_a_store_gives_the_weights_of_its_recordings(tmp_path):
    ssl_eeg.prepare(mixed_pool(), tmp_path / "store")
    out = ssl_eeg.pretrain(tmp_path / "store", tmp_path / "encoder", config=config(steps=12))
    assert same(out, pretrain_encoder(mixed_pool(), recipe(steps=12)))


def test_memory_stays_flat_as_a_store_grows(tmp_path):
    peaks = []
    for n_people in (2, 2, 20):  # the first run does the imports
        store = _store(tmp_path / f"store{len(peaks)}", n_people, 200)
        tracemalloc.start()
        ssl_eeg.pretrain(store, tmp_path / "e", config=config(steps=2), overwrite=True)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


def _within(allowance, store, out):
    settings = config(epochs=1, batch_size=64)
    ssl_eeg.pretrain(store, out, config=settings, subjects=[0])
    held = 1024 * int(Path("/proc/self/status").read_text().split("VmData:")[1].split()[0])
    resource.setrlimit(resource.RLIMIT_DATA, (held + allowance,) * 2)
    ssl_eeg.pretrain(store, out, config=settings, overwrite=True)
    with pytest.raises(MemoryError):
        [np.load(file) for file in store.rglob("*.npy")]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux counts mappings in this limit")
def test_a_store_may_be_larger_than_the_memory_that_is_left(tmp_path):
    store = _store(tmp_path / "store", 60, 200)  # 150 MB
    assert in_new_process(_within, 60 * 2**20, store, tmp_path / "encoder") == 0
