"""One of the processes that `processes.run_workers` starts."""

import json
import logging
import os
import sys
from pathlib import Path
from threading import Thread

from ssl_eeg.errors import InputError
from ssl_eeg.pretraining.folder import RunFolder
from ssl_eeg.pretraining.job import train_into
from ssl_eeg.pretraining.processes import MISTAKE, Order
from ssl_eeg.pretraining.sharing import shared_pool
from ssl_eeg.pretraining.team import Team
from ssl_eeg.settings.recipe import Recipe


class _ToParent(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        os.write(1, b"\n" + json.dumps([record.levelno, record.getMessage()]).encode() + b"\n")


def _end_with_parent() -> None:
    """Its end of the pipe closes however it dies, and no worker may outlive it."""
    os.read(0, 1)
    os._exit(1)


def main() -> int:
    order = Order.model_validate(json.loads(sys.stdin.readline()))
    watcher = Thread(target=_end_with_parent, daemon=True)
    watcher.start()
    logger = logging.getLogger("ssl_eeg")
    logger.addHandler(_ToParent())
    logger.setLevel(logging.INFO)
    recipe, folder = Recipe.model_validate(order.recipe), RunFolder(Path(order.out))
    try:
        team = Team(recipe.compute, "torchrun")
        pool = shared_pool(order.stores, recipe, folder)
        train_into(folder, pool, recipe, team, overwrite=order.overwrite)
    except (InputError, OSError) as error:
        logger.log(MISTAKE, "%s", error)
        watcher.join()  # were this one to leave first, the others would fail with tracebacks
    except SystemExit as stopped:
        return int(stopped.code or 0)
    return 0


if __name__ == "__main__":
    os._exit(main())  # everything is written, and torch takes a second to tear itself down
