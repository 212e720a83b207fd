"""The processes of a run, one for each device: how they are started, talk, and are stopped.

Lightning's DDP trains in them, but cannot start them: its launchers run the caller's script
again, or fork. A notebook, a script without a `__main__` guard, or a caller that has already used
CUDA does not survive that. So `run_workers` starts them as torchrun would.
"""

import atexit
import json
import logging
import os
import pickle
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import timedelta
from queue import Empty, SimpleQueue
from typing import Any, Literal, NoReturn, TypeVar

import cloudpickle
import torch
from torch import distributed

from ssl_eeg.devices import device_for
from ssl_eeg.errors import InputError
from ssl_eeg.settings.compute import ComputeSettings

logger = logging.getLogger(__name__)

Launcher = Literal["torchrun", "srun"]
Result = TypeVar("Result")
TIMEOUT = timedelta(hours=24)  # for the first process to read the data; a death is seen at once
LOOPBACK = "127.0.0.1"
TERMINATED = 128 + signal.SIGTERM  # the exit status of a worker that was asked to stop


def find_launcher(compute: ComputeSettings) -> Launcher | None:
    """What started this process as one of several, if anything did."""
    if "TORCHELASTIC_RUN_ID" in os.environ:
        return "torchrun"
    # Unless several devices were asked for, the tasks of one `srun` may be separate runs.
    several = (compute.nodes or 1) * (compute.devices or 1) > 1
    if several and os.environ.get("SLURM_STEP_NUM_TASKS", "1") != "1":
        return "srun"
    if (compute.nodes or 1) > 1:
        raise InputError(
            f"--nodes {compute.nodes} needs one process for each device, started by torchrun or "
            "srun. Start it so, or leave the flag out."
        )
    return None


def check_devices(compute: ComputeSettings, count: int) -> torch.device:
    """The kind of device to train on, if this machine has `count` of them."""
    device = device_for(compute)
    if device.type != "cpu" and count > (found := torch.accelerator.device_count()):
        raise InputError(
            f"--devices {count} was asked for, but torch finds {found} here. Ask for fewer, or "
            "give --accelerator cpu."
        )
    return device


class ProcessGroup:
    """Shares data and errors among the processes, also before and after `Trainer.fit`.

    Every process must make the same calls in the same order. Without a launcher it is this
    process alone, even within a job of torchrun's or SLURM's.
    """

    def __init__(self, compute: ComputeSettings, launcher: Launcher | None = None) -> None:
        self.rank, self.size, self.nodes = 0, 1, 1
        self.cluster: Any = None  # Lightning's `ClusterEnvironment`
        self.device = device_for(compute)
        if launcher:
            self._connect(compute, launcher)
        if self.device.type != "cpu":
            self.device = torch.device(self.device.type, torch.accelerator.current_device_index())

    def _connect(self, compute: ComputeSettings, launcher: Launcher) -> None:
        self.cluster = cluster = _cluster_environment(launcher)
        self.rank, self.size = cluster.global_rank(), cluster.world_size()
        if launcher == "torchrun":
            self.nodes = self.size // int(os.environ.get("LOCAL_WORLD_SIZE", compute.devices or 1))
        else:
            self.nodes = int(os.environ.get("SLURM_STEP_NUM_NODES", os.environ["SLURM_NNODES"]))
        devices = compute.devices or self.size // self.nodes
        nodes = compute.nodes or self.nodes
        if nodes != self.nodes or nodes * devices != self.size or cluster.local_rank() >= devices:
            raise InputError(
                f"{launcher} started {self.size} processes on {self.nodes} node(s), which does not "
                f"fit --nodes {nodes} and --devices {devices}. Start one for each device, with "
                f"{'--ntasks-per-node' if launcher == 'srun' else '--nproc-per-node'} {devices}."
            )
        on_cuda = check_devices(compute, devices).type == "cuda"
        if on_cuda:
            torch.cuda.set_device(cluster.local_rank())
        os.environ.update(MASTER_ADDR=cluster.main_address, MASTER_PORT=str(cluster.main_port))
        backend = "nccl" if on_cuda else "gloo"
        try:
            distributed.init_process_group(backend, rank=self.rank, world_size=self.size)
            self._channel: Any = distributed.new_group(backend="gloo", timeout=TIMEOUT)
        except RuntimeError as error:
            raise InputError(
                f"The processes could not connect ({str(error).splitlines()[0]}). On a cluster, "
                "set GLOO_SOCKET_IFNAME, and with GPUs NCCL_SOCKET_IFNAME too, to the network "
                "interface that joins the nodes. `ip link` lists them."
            ) from error

    def close(self) -> None:
        if self.cluster:
            distributed.destroy_process_group()

    def barrier(self) -> None:
        """Wait until every process has come this far."""
        self.gather(None)

    def gather(self, value: Result) -> list[Result]:
        """Each process's `value`."""
        values = [value] * self.size
        if self.size > 1:
            distributed.all_gather_object(values, value, self._channel)
        return values

    def everywhere(self, function: Callable[[], Result]) -> list[Result]:
        """What `function` returns in each process. An input error in one is raised in all."""
        if self.size == 1:
            return [function()]
        try:
            outcome: Any = function()
        except (InputError, OSError) as error:
            outcome = error
        outcomes = self.gather(outcome)
        for outcome in outcomes:
            if isinstance(outcome, Exception):
                raise outcome
        return outcomes

    def first(self, function: Callable[[], Result]) -> Result:
        """What `function` returns in the first process, for which the others wait."""
        outcomes: list[Any] = self.everywhere(lambda: function() if self.rank == 0 else None)
        return outcomes[0]

    def map(self, function: Callable[[Any], Result], items: Sequence[Any]) -> list[Result]:
        """`function` of every item, each computed in one process only."""
        parts = self.everywhere(lambda: [function(item) for item in items[self.rank :: self.size]])
        return [parts[index % self.size][index // self.size] for index in range(len(items))]


def _cluster_environment(launcher: Launcher) -> Any:
    # Lightning takes seconds to import, which an input error or the control need not wait for.
    from lightning.pytorch.plugins.environments import SLURMEnvironment, TorchElasticEnvironment

    class Slurm(SLURMEnvironment):
        def __init__(self) -> None:
            """Lightning's own refuses `srun -n 2` without --ntasks-per-node."""
            self.auto_requeue, self.requeue_signal = False, None  # slurm.sh requeues

    return TorchElasticEnvironment() if launcher == "torchrun" else Slurm()


@dataclass
class StopRequest:
    """Notes Ctrl-C or SIGTERM, so that the run can save its state before it stops."""

    signal: int = 0  # 0 while there is none

    def __call__(self, number: int, _frame: object) -> None:
        if self.signal and number == signal.SIGINT:
            raise KeyboardInterrupt  # a second Ctrl-C does not wait
        self.signal = number


@contextmanager
def interrupt_handlers(handler: StopRequest | None = None) -> Iterator[None]:
    """Handle Ctrl-C and SIGTERM by `handler`, if given. The caller's handlers come back after."""
    in_main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if in_main else ()
    previous = {number: signal.getsignal(number) for number in numbers}
    try:
        for number in numbers if handler else ():
            signal.signal(number, handler)
        yield
    finally:
        for number, callers in previous.items():
            if signal.getsignal(number) is not callers:
                signal.signal(number, signal.SIG_DFL if callers is None else callers)


def exit_as_signalled(number: int) -> NoReturn:
    """End as the signal would have, but through the callers' clean-up."""
    raise KeyboardInterrupt if number == signal.SIGINT else SystemExit(128 + number)


def run_workers(function: Callable[[], None], count: int) -> None:
    """Call `function` in `count` new processes on this machine, and see them all end."""
    try:
        # Unlike pickle, it also sends classes that a notebook or a script has defined.
        payload = cloudpickle.dumps((function, max(1, torch.get_num_threads() // count)))
    except (pickle.PickleError, TypeError, AttributeError, RuntimeError) as error:
        raise InputError(
            f"With devices={count}, the method, callbacks and logger are copied to other "
            f"processes, and one of them cannot be ({error}). Have it open files and connections "
            "in its `setup`, or use one device."
        ) from error
    listener = socket.create_server((LOOPBACK, 0))
    port = listener.getsockname()[1]
    # Given a socket, the rendezvous listens on loopback alone. It lives until this returns.
    _store = distributed.TCPStore(
        LOOPBACK, port, is_master=True, wait_for_workers=False, master_listen_fd=listener.detach()
    )
    events: SimpleQueue[tuple[int, str] | int] = SimpleQueue()
    workers: list[subprocess.Popen[bytes]] = []
    request, forwarded = StopRequest(), False
    statuses: list[int] = []
    try:
        with interrupt_handlers(request):
            for rank in range(count):
                workers.append(_start_worker(rank, count, port))
                arguments = (workers[-1], payload, events)
                threading.Thread(target=_talk_to, args=arguments, daemon=True).start()
            while len(statuses) < count:
                if request.signal and not forwarded:
                    forwarded = True
                    for worker in workers:
                        worker.terminate()
                with suppress(Empty):
                    statuses += _handle(events.get(timeout=0.2), stopping=forwarded)
    finally:
        for worker in workers:
            worker.kill()
        for worker in workers:
            worker.wait()
            with suppress(OSError):
                assert worker.stdin is not None
                worker.stdin.close()
    if request.signal or TERMINATED in statuses:
        exit_as_signalled(request.signal or signal.SIGTERM)


def _start_worker(rank: int, count: int, port: int) -> "subprocess.Popen[bytes]":
    variables = {
        "TORCHELASTIC_RUN_ID": "ssl-eeg",
        "TORCHELASTIC_USE_AGENT_STORE": "True",
        "TORCHELASTIC_RESTART_COUNT": 0,
        "MASTER_ADDR": LOOPBACK,
        "MASTER_PORT": port,
        "GLOO_SOCKET_IFNAME": "lo0" if sys.platform == "darwin" else "lo",
        "GROUP_RANK": 0,
        "RANK": rank,
        "LOCAL_RANK": rank,
        "WORLD_SIZE": count,
        "LOCAL_WORLD_SIZE": count,
        "PYTHONPATH": os.pathsep.join(os.fspath(entry) or os.curdir for entry in sys.path),
    }
    # Rarer garbage collections take a quarter off the imports.
    program = f"import gc; gc.set_threshold(50_000); from {__name__} import _worker; _worker()"
    return subprocess.Popen(
        [sys.executable, "-P", "-c", program],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=dict(os.environ) | {name: str(value) for name, value in variables.items()},
        start_new_session=True,  # Ctrl-C reaches it through this process, and so only once
    )


def _talk_to(worker: "subprocess.Popen[bytes]", payload: bytes, events: SimpleQueue[Any]) -> None:
    """Send the worker its job, then pass on its log messages and at last its exit status."""
    assert worker.stdin is not None and worker.stdout is not None
    with suppress(OSError, ValueError):  # it has died already
        worker.stdin.write(payload)
        worker.stdin.flush()
    with worker.stdout as lines:
        for line in lines:
            with suppress(ValueError, TypeError):  # libraries print there too
                level, text = json.loads(line)
                events.put((level, text))
    events.put(worker.wait())


def _handle(event: tuple[int, str] | int, *, stopping: bool) -> list[int]:
    """Act on a worker's message or exit status. Returns the status of one that ended well."""
    if isinstance(event, tuple):
        if event[0] == logging.CRITICAL:
            raise InputError(event[1])
        logger.log(event[0], "%s", event[1])
        return []
    if event in (0, TERMINATED):
        return [event]
    if stopping:  # before it was training, so it had nothing to save
        exit_as_signalled(signal.SIGTERM)
    how = f"was killed by signal {-event}, perhaps for lack of memory" if event < 0 else "failed"
    raise InputError(f"A training process {how}. Run the same command with --resume to go on.")


class _ToParent(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        os.write(1, b"\n" + json.dumps([record.levelno, record.getMessage()]).encode() + b"\n")


def _worker() -> NoReturn:
    def end_with_parent() -> None:
        os.read(0, 1)  # the parent's end of the pipe closes however it dies
        os._exit(1)

    sys.stdout = sys.stderr  # so that what a callback prints is seen
    function, max_threads = pickle.load(sys.stdin.buffer)
    watcher = threading.Thread(target=end_with_parent, daemon=True)
    watcher.start()
    if not os.environ.get("OMP_NUM_THREADS"):
        torch.set_num_threads(max_threads)
    package_logger = logging.getLogger("ssl_eeg")
    package_logger.addHandler(_ToParent())
    package_logger.setLevel(logging.INFO)
    status = 0
    try:
        function()
    except (InputError, OSError) as error:
        package_logger.critical("%s", error)
        watcher.join()  # were this one to leave first, the others would fail with tracebacks
    except SystemExit as stopped:
        status = int(stopped.code or 0)
    atexit._run_exitfuncs()  # wandb writes the end of its record in one
    sys.stderr.flush()
    os._exit(status)  # torch takes a second to tear itself down
