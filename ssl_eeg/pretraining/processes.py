"""Start one worker for each device of this machine, and see them all end.

Lightning's own launchers run the caller's script again, which a notebook or a script without a
`__main__` guard does not survive. These workers are started as torchrun would start them.
"""

import json
import logging
import os
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from threading import Thread
from typing import Any, Self

import torch
from torch.distributed import TCPStore

from ssl_eeg.errors import InputError
from ssl_eeg.pretraining.stopping import stop, stop_requests
from ssl_eeg.settings.recipe import Recipe
from ssl_eeg.settings.section import Section

logger = logging.getLogger(__name__)

LOOPBACK = "127.0.0.1"
MISTAKE = logging.ERROR  # the level of a worker's message that ends the run
STOPPED = 143  # the status of a worker that was asked to stop


class Order(Section):
    """What a worker is told, on its standard input."""

    recipe: dict[str, Any]
    stores: list[str]
    out: str
    overwrite: bool

    @classmethod
    def of(cls, recipe: Recipe, stores: list[str], out: Path, *, overwrite: bool) -> Self:
        given = recipe.model_dump(mode="json", exclude_unset=True)
        return cls(recipe=given, stores=stores, out=str(out), overwrite=overwrite)


def run_workers(order: Order, count: int) -> None:
    listener = socket.create_server((LOOPBACK, 0))
    port = listener.getsockname()[1]
    # Given a socket, the meeting point listens on loopback alone. It lives until this returns.
    _meeting = TCPStore(
        LOOPBACK, port, is_master=True, wait_for_workers=False, master_listen_fd=listener.detach()
    )
    events: SimpleQueue[tuple[int, str] | int] = SimpleQueue()
    workers: list[subprocess.Popen[bytes]] = []
    try:
        with stop_requests() as request:
            for rank in range(count):
                workers.append(_start(order, _environment(rank, count, port)))
                Thread(target=_listen, args=(workers[-1], events), daemon=True).start()
            statuses: list[int] = []
            asked = False
            while len(statuses) < count:
                if request.number and not asked:
                    asked = True
                    for worker in workers:
                        worker.terminate()
                with suppress(Empty):
                    statuses += _heed(events.get(timeout=0.2), stopping=asked)
    finally:
        for worker in workers:
            worker.kill()
        for worker in workers:
            worker.wait()
            with suppress(OSError):
                assert worker.stdin is not None
                worker.stdin.close()
    if request.number or STOPPED in statuses:
        stop(request.number or STOPPED - 128)


def _heed(event: tuple[int, str] | int, *, stopping: bool) -> list[int]:
    """Act on a worker's message or exit status. Returns the status of one that ended well."""
    if isinstance(event, tuple):
        if event[0] == MISTAKE:
            raise InputError(event[1])
        logger.log(event[0], "%s", event[1])
        return []
    if event in (0, STOPPED):
        return [event]
    if stopping:  # before it was training, so it had nothing to save
        stop(STOPPED - 128)
    how = f"was killed by signal {-event}, perhaps for lack of memory" if event < 0 else "failed"
    raise InputError(f"A training process {how}. Run the same command with --resume to go on.")


def _environment(rank: int, count: int, port: int) -> dict[str, str]:
    own = {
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
    threads = {"OMP_NUM_THREADS": str(max(1, torch.get_num_threads() // count))}
    return threads | dict(os.environ) | {name: str(value) for name, value in own.items()}


def _start(order: Order, environment: dict[str, str]) -> "subprocess.Popen[bytes]":
    worker = subprocess.Popen(
        [sys.executable, "-P", "-m", "ssl_eeg.pretraining.worker"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=environment,
        start_new_session=True,  # Ctrl-C reaches it through this process, and so only once
    )
    assert worker.stdin is not None
    worker.stdin.write(json.dumps(order.model_dump()).encode() + b"\n")
    worker.stdin.flush()
    return worker


def _listen(worker: "subprocess.Popen[bytes]", events: SimpleQueue[Any]) -> None:
    assert worker.stdout is not None
    with worker.stdout as lines:
        for line in lines:
            with suppress(ValueError, TypeError):  # libraries print there too
                level, text = json.loads(line)
                events.put((level, text))
    events.put(worker.wait())
