"""Several processes, on gloo over loopback. All of it listens on 127.0.0.1 alone."""

import atexit
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

import mne
import numpy as np
import pytest
import torch
import yaml
from lightning.pytorch.callbacks import LambdaCallback
from lightning.pytorch.loggers import CSVLogger
from torch.distributed import TCPStore

import ssl_eeg
from ssl_eeg.errors import InputError
from ssl_eeg.pretraining import processes
from ssl_eeg.pretraining.objective import Objective
from ssl_eeg.pretraining.state import read_record
from ssl_eeg.pretraining.tracking import WandbTracker
from tests.pretraining.pools import config, mixed_pool, same
from tests.pretraining.test_job import metrics
from tests.pretraining.test_resume import on_call, state_of, stopped

pytestmark = [
    pytest.mark.skipif(sys.platform != "linux", reason="they name Linux's loopback"),
    pytest.mark.usefixtures("no_pictures"),
]

SETTINGS = {"steps": 240, "save_every": 0}
SLURM = Path(__file__).parents[2] / "pretrain" / "slurm.sh"
ENVIRONMENT = {"GLOO_SOCKET_IFNAME": "lo", "OMP_NUM_THREADS": "1", "MASTER_ADDR": "127.0.0.1"}
# torchrun would listen on every interface, but takes over a server that its process already has.
TORCHRUN = """
import os, sys, torch.distributed, torch.distributed.run
if port := int(os.environ["PORT"]):
    server = torch.distributed.TCPStore("127.0.0.1", port, is_master=True, multi_tenant=True,
        wait_for_workers=False, master_listen_fd=int(os.environ["SOCKET"]))
torch.distributed.run.main(sys.argv[1:])
"""
KILLED_BY_ITS_WORKER = """
import os, time
from ssl_eeg.pretraining.processes import run_workers
run_workers(lambda: (os.kill(os.getppid(), 9), time.sleep(60), print("It lived on.")), 1)
"""
STAND_INS = {
    "srun": """shift; pids=()
for rank in 0 1; do
    SLURM_STEP_NUM_TASKS=2 SLURM_PROCID=$rank SLURM_NODEID=0 SLURM_LOCALID=$rank \
        env -u SLURM_NTASKS_PER_NODE "$@" &  # as after `srun -n 2`
    pids+=($!)
done
echo "${pids[1]}" > "$NOTES/task"
wait "${pids[1]}"; wait "${pids[0]}"
""",
    "scancel": 'kill -TERM "$(cat "$NOTES/task")"',  # one task's signal must stop them all
    "scontrol": 'echo "$@" >> "$NOTES/scontrol"',
    "ssl-eeg": f'exec "{sys.executable}" -m ssl_eeg "$@"',
}


@pytest.fixture(scope="module")
def given(tmp_path_factory):
    """The command's words for files of mixed caps and lengths."""
    folder = tmp_path_factory.mktemp("mixed")
    for number, trials in enumerate(mixed_pool()):
        info = mne.create_info(list(trials.layout.channels), trials.layout.rate, "eeg")
        epochs = mne.EpochsArray(trials.signal * 1e-6, info, tmin=-0.1, verbose=False)
        epochs.save(folder / f"sub-{number}-epo.fif", verbose=False)
    (recipe := folder.parent / "mixed.yaml").write_text(yaml.safe_dump(config(**SETTINGS)))
    return [str(folder), "--config", str(recipe)]


@pytest.fixture(scope="module")
def alone(given, tmp_path_factory):
    """One process that takes both shares of each step. The sampler's tests cover those shares."""
    out = tmp_path_factory.mktemp("alone") / "encoder"
    return ssl_eeg.pretrain(given[0], out, config=config(**SETTINGS, accumulate=2))


@pytest.fixture
def launch():
    started = []

    def launch(command, environment=None, **options):
        everything = os.environ | ENVIRONMENT | (environment or {})
        started.append(
            subprocess.Popen(
                [str(word) for word in command],
                env={name: str(value) for name, value in everything.items()},
                stderr=subprocess.PIPE,
                text=True,
                start_new_session=True,
                **options,
            )
        )
        return started[-1]

    yield launch
    for process in started:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)


def ended(process):
    """Its status and messages, once it and all that share its stderr have gone."""
    messages = process.communicate(timeout=300)[1]
    assert "Traceback" not in messages, messages
    return process.returncode, messages


def wait_for_progress(process, out, beyond=0):
    for _ in range(15_000):
        assert process.poll() is None, process.communicate()[1]
        with suppress(OSError):
            if read_record(state_of(out)).step > beyond:
                return
        time.sleep(0.02)
    raise TimeoutError


def assert_like(out, alone):
    assert same(out, alone, 1e-4)
    for column in ("step", "train_loss", "validation_loss"):
        ours, wanted = ([float(row[column]) for row in metrics(run)] for run in (out, alone))
        np.testing.assert_allclose(ours, wanted, rtol=1e-4)
    assert not list(out.parent.glob("*.unfinished"))


def assert_goes_on_like(data, out, alone):
    """In this process, which spares two others their imports."""
    assert read_record(state_of(out)).step > 0
    ssl_eeg.pretrain(data, out, config=config(**SETTINGS, accumulate=2), resume=True)
    assert_like(out, alone)


def test_two_processes_save_on_ctrl_c_and_match_one(given, alone, tmp_path, launch):
    out = tmp_path / "encoder"
    words = ["pretrain", *given, "--out", out, "--devices", 2]
    job = launch([sys.executable, "-m", "ssl_eeg", *words])
    wait_for_progress(job, out)
    os.killpg(job.pid, signal.SIGINT)
    status, messages = ended(job)
    assert status == 130 and messages.count("Stopped after step") == 1
    assert_goes_on_like(given[0], out, alone)


def test_workers_do_not_outlive_a_command_that_is_killed(launch):
    assert ended(launch([sys.executable, "-c", KILLED_BY_ITS_WORKER])) == (-signal.SIGKILL, "")


def test_one_workers_mistake_ends_them_all(tmp_path, monkeypatch, capfd):
    def damage(*_):
        (file,) = tmp_path.glob("*.unfinished/.trials/1-signal.npy")
        np.load(file, mmap_mode="r+")[:] = np.nan

    on_call(monkeypatch, processes, "_start_worker", 1, damage)
    with pytest.raises(InputError, match=r"secret-2\.fif holds values that are not finite"):
        ssl_eeg.pretrain(mixed_pool(), tmp_path / "e", config=config(validation=0), devices=2)
    assert "Traceback" not in capfd.readouterr().err and not list(tmp_path.iterdir())


def test_a_worker_that_dies_leaves_none_waiting(tmp_path, monkeypatch):
    workers = []

    def listen(worker, *_):
        workers.append(worker)
        if len(workers) == 1:
            worker.kill()

    on_call(monkeypatch, processes, "_talk_to", 2, listen)
    with pytest.raises(InputError, match="killed by signal 9"):
        ssl_eeg.pretrain(mixed_pool(), tmp_path / "e", config=config(), devices=2)


@pytest.mark.parametrize(("tasks", "nodes"), [(3, 1), (2, 2)])
def test_srun_tasks_that_do_not_fit_the_devices_are_refused(tmp_path, monkeypatch, tasks, nodes):
    slurm = {"NTASKS": tasks, "STEP_NUM_TASKS": tasks, "NNODES": nodes, "PROCID": 0, "LOCALID": 0}
    for name, value in slurm.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    with pytest.raises(InputError, match=f"srun started {tasks} processes.*--ntasks-per-node 2"):
        ssl_eeg.pretrain(mixed_pool(), tmp_path / "e", config=config(), devices=2)


def test_a_notebooks_classes_run_on_two_devices_that_leave_together(tmp_path, monkeypatch):
    class Branching(Objective):  # local, so no other process can import it
        single_subject_batches = True

        def __init__(self, encoder):
            super().__init__(encoder)
            self.heads = torch.nn.ModuleList(torch.nn.Linear(encoder.width, 1) for _ in range(3))

        def forward(self, signal, positions, times):
            head = self.heads[torch.randint(3, ())]
            return (head(self.encoder(signal, positions, times)) - 1).square().mean()

    def note(text):
        with (tmp_path / "notes").open("a") as file:
            print(text, file=file)

    def watch(trainer, _):  # in each worker
        WandbTracker.finish = lambda *_: (time.sleep(1), note("closed wandb"))
        torch.distributed.broadcast = lambda *_, **__: note("Lightning waited for a broadcast")
        atexit.register(note, f"rank {trainer.global_rank} left")

    for name in ("DIR", "CACHE_DIR", "CONFIG_DIR", "DATA_DIR"):
        monkeypatch.setenv(f"WANDB_{name}", str(tmp_path))
    options = {"method": Branching, "callbacks": LambdaCallback(on_train_start=watch)}
    one = ssl_eeg.pretrain(
        mixed_pool(), tmp_path / "one", config=config(steps=9, accumulate=2), method=Branching
    )
    options |= {"logger": CSVLogger(tmp_path), "devices": 2, "wandb": "trial"}
    two = ssl_eeg.pretrain(mixed_pool(), tmp_path / "two", config=config(steps=9), **options)
    assert same(one, two, 1e-4)
    first, *rest = (tmp_path / "notes").read_text().splitlines()
    assert first == "closed wandb" and sorted(rest) == ["rank 0 left", "rank 1 left"]
    assert metrics(tmp_path / "lightning_logs" / "version_0")[-1]["step"] == "9"


def test_two_processes_finish_a_run_that_stopped_at_its_last_step(tmp_path):
    out, whole = tmp_path / "encoder", config(steps=6, accumulate=2)
    stopped(out, 6, settings={"steps": 6, "accumulate": 2})
    assert read_record(state_of(out)).step == 6
    ssl_eeg.pretrain(mixed_pool(), out, config=config(steps=6), devices=2, resume=True)
    written = (out / "config.json").read_bytes()
    ssl_eeg.pretrain(mixed_pool(), out, config=whole, resume=True)  # the same step, split otherwise
    assert (out / "config.json").read_bytes() == written
    with pytest.raises(InputError, match="another recipe"):
        ssl_eeg.pretrain(mixed_pool(), out, config=config(steps=6), resume=True)


def test_processes_that_cannot_connect_are_told_of_the_interface(tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise RuntimeError("Unable to find address for: eth0")

    monkeypatch.setattr(torch.distributed, "init_process_group", refuse)
    variables = {"TORCHELASTIC_RUN_ID": "a", "RANK": "0", "LOCAL_RANK": "0", "WORLD_SIZE": "1"}
    for name, value in (variables | ENVIRONMENT | {"MASTER_PORT": "0"}).items():
        monkeypatch.setenv(name, value)
    with pytest.raises(InputError, match=r"eth0.*GLOO_SOCKET_IFNAME"):
        ssl_eeg.pretrain(mixed_pool(), tmp_path / "e", config=config())


def test_a_callback_that_cannot_be_copied_is_refused(tmp_path):
    (callback := LambdaCallback()).lock = threading.Lock()
    with pytest.raises(InputError, match="copied to other processes"):
        ssl_eeg.pretrain(mixed_pool(), tmp_path / "e", devices=2, callbacks=callback)
    assert not list(tmp_path.iterdir())


def test_two_torchrun_nodes_read_once_write_once_and_match_one(given, alone, tmp_path, launch):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port, number = listener.getsockname()[1], listener.fileno()
        command = [sys.executable, "-c", TORCHRUN, "--nnodes=2", "--master-addr=127.0.0.1"]
        nodes = [
            launch(
                [
                    *(*command, f"--master-port={port}", f"--node-rank={rank}", "-m", "ssl_eeg"),
                    # The second node's copy of the data is never opened.
                    *("pretrain", given[0] if rank == 0 else tmp_path / "absent", *given[1:]),
                    *("--out", tmp_path / "encoder"),
                ],
                {"PORT": 0 if rank else port, "SOCKET": number},
                pass_fds=[number],
            )
            for rank in (0, 1)
        ]
    (first, messages), (second, silent) = map(ended, nodes)
    assert first == second == 0, messages + silent
    assert messages.count("on 2 × CPU") == 1 and "Pretraining" not in silent
    assert_like(tmp_path / "encoder", alone)


def test_the_slurm_launcher_saves_requeues_and_goes_on(given, alone, tmp_path, launch):
    (tools := tmp_path / "bin").mkdir()
    for name, body in STAND_INS.items():
        (tools / name).write_text(f"#!/bin/bash\n{body}\n")
        (tools / name).chmod(0o755)
    ssl_eeg.prepare(given[0], tmp_path / "store")
    out = tmp_path / "encoder"

    def submit():
        listener = socket.create_server(("127.0.0.1", 0))
        port = listener.getsockname()[1]
        server = TCPStore(
            "127.0.0.1",
            port,
            None,
            True,
            wait_for_workers=False,
            master_listen_fd=listener.detach(),
        )
        slurm = {"JOB_ID": 7, "JOB_NUM_NODES": 1, "NNODES": 1, "NTASKS": 2, "NTASKS_PER_NODE": 2}
        environment = {f"SLURM_{name}": value for name, value in slurm.items()}
        environment |= {"MASTER_PORT": port, "TORCHELASTIC_USE_AGENT_STORE": True}
        environment |= {"NOTES": tmp_path, "PATH": f"{tools}:{os.environ['PATH']}"}
        command = ["bash", SLURM, tmp_path / "store", *given[1:], "--out", out]
        return launch(command, environment), server

    stopped(out, 5, pool=tmp_path / "store", settings=SETTINGS | {"accumulate": 2})
    job, _server = submit()
    wait_for_progress(job, out, beyond=5)
    job.send_signal(signal.SIGUSR1)
    status, messages = ended(job)
    assert status == 143 and "Resuming after step 5." in messages and not out.exists()
    assert_goes_on_like(tmp_path / "store", out, alone)

    (tools / "ssl-eeg").write_text('#!/bin/bash\necho "$@" >&2\n')  # a run that finishes
    job, _server = submit()
    status, messages = ended(job)
    assert status == 0 and "--resume" in messages
    assert (tmp_path / "scontrol").read_text() == "requeue 7\n"
