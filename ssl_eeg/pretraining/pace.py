"""How fast a run goes and how long its device waits for data, measured over its first steps."""

import logging
from datetime import datetime, timedelta
from time import perf_counter
from typing import Any

from lightning import Callback, Trainer

from ssl_eeg.pretraining.module import GPU_READERS, Batch, PretrainingModule

logger = logging.getLogger(__name__)

WARM_UP_STEPS = 3  # which choose kernels and fill caches, and are not counted
MAX_STEPS, MAX_SECONDS = 50, 20.0  # of the measurement
MAX_WAITING = 0.25  # the share of the time above which a remedy is named


class Pace(Callback):
    """Logs one line early in a run. It must come before callbacks that take time.

    While it measures it waits for the device after each batch, so that the time until the next
    batch is time in which the device is idle.
    """

    def __init__(self, steps: int | None = None) -> None:
        """It measures `steps` steps, or by default a few early ones."""
        self._steps = steps
        self.trials_per_second = self.waiting = 0.0  # the second is a share of the time

    def on_train_start(self, trainer: Trainer, pl_module: Any) -> None:
        left = trainer.max_steps - trainer.global_step
        self._first = trainer.global_step + WARM_UP_STEPS
        self._last = self._first + (self._steps or min(max(left // 4, 1), MAX_STEPS))
        self._began: float | None = None
        self._n_trials, self._waited, self._idle_since = 0, 0.0, 0.0

    def on_train_batch_start(self, trainer: Trainer, pl_module: Any, batch: Batch, _: int) -> None:
        if self._began is not None:
            self._waited += perf_counter() - self._idle_since
            self._n_trials += len(batch.signal)

    def on_validation_end(self, trainer: Trainer, pl_module: Any) -> None:
        self._idle_since = perf_counter()

    def on_train_batch_end(
        self, trainer: Trainer, pl_module: Any, outputs: Any, batch: Batch, batch_idx: int
    ) -> None:
        step = trainer.global_step
        if self.trials_per_second or step < self._first:
            return
        outputs["loss"].item()
        self._idle_since = now = perf_counter()
        if self._began is None:
            self._began = now
        elif not (batch_idx + 1) % trainer.accumulate_grad_batches:
            seconds = now - self._began
            if step >= self._last or (seconds > MAX_SECONDS and not self._steps):
                self.trials_per_second = self._n_trials * trainer.world_size / seconds
                self.waiting, self._began = self._waited / seconds, None
                if trainer.is_global_zero:
                    left = (trainer.max_steps - step) * seconds / (step - self._first)
                    logger.info("%s", self._summary(pl_module, left))

    def _summary(self, module: PretrainingModule, seconds_left: float) -> str:
        end, device = datetime.now() + timedelta(seconds=seconds_left), module.processes.device
        when = f"{end:%H:%M}" if end.date() == datetime.now().date() else f"{end:%H:%M on %d %B}"
        summary = (
            f"At {self.trials_per_second:,.0f} trials/s, training should end in about "
            f"{_duration(seconds_left)}, at {when}. The {device.type.upper()} waits for data "
            f"{self.waiting:.0%} of the time."
        )
        if self.waiting <= MAX_WAITING:
            return summary
        readers = module.recipe.compute.readers
        if readers is None:
            readers = 0 if device.type == "cpu" else GPU_READERS
        return (
            f"{summary} Raise compute.readers (now {readers}) if there are cores to spare, and "
            "keep a store on a local SSD."
        )


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"
