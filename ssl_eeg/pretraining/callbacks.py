"""What `pretrain` adds to the training loop: metrics, a progress bar, saving and stopping."""

import logging
import sys
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np
from lightning import Callback, Trainer
from lightning.pytorch.callbacks import TQDMProgressBar
from lightning.pytorch.callbacks.progress.tqdm_progress import Tqdm

from ssl_eeg.data.trials import by_person
from ssl_eeg.outputs import atomic, write_csv
from ssl_eeg.pretraining.module import (
    SYNC_INTERVAL,
    Batch,
    BatchReader,
    PoolDataModule,
    PretrainingModule,
    learning_rate,
)
from ssl_eeg.pretraining.objective import Reconstruction
from ssl_eeg.pretraining.pictures import draw_loss, draw_reconstruction
from ssl_eeg.pretraining.probe import LinearProbe
from ssl_eeg.pretraining.processes import StopRequest, exit_as_signalled
from ssl_eeg.pretraining.state import LOSS, METRICS, RECONSTRUCTION, Row, RunFolder, RunRecord
from ssl_eeg.pretraining.tracking import WandbTracker, hyperparameters

logger = logging.getLogger(__name__)

SECONDS_PER_MESSAGE, SECONDS_PER_PICTURE = 30, 600
_LABELS = {"train_loss": "loss", "validation_loss": "held out", "probe_auroc": "probe AUROC"}


class Metrics(Callback):
    """After each validation, a row for metrics.csv, the loggers and the other callbacks.

    Lightning's `CSVLogger` cannot go on with a file after a resume, so the rows are in the state.
    """

    def __init__(
        self, module: PretrainingModule, data: PoolDataModule, folder: RunFolder, record: RunRecord
    ) -> None:
        self._module, self._data, self._folder, self._record = module, data, folder, record
        self._processes = module.processes
        self.rows = list(record.rows)
        module.loss_sum, module.n_trials, self._seconds_before = record.since_row
        self._validation: list[tuple[float, int]] = []  # each batch's loss and size
        self.probe = LinearProbe(module, data) if module.recipe.pretrain.probe else None
        self._row_time = self._message_time = self._picture_time = monotonic()

    def on_fit_start(self, trainer: Trainer, pl_module: Any) -> None:
        self._row_time = monotonic() - self._seconds_before
        if not trainer.is_global_zero:
            return
        data, recipe = self._data, self._module.recipe
        logger.info(
            "Pretraining %s on %d trials: %d steps, %d to an epoch, on %d × %s. Subjects: %d, and "
            "%d held out for validation.",
            recipe.pretrain.method,
            sum(map(len, data.train_groups)),
            data.sampler.steps,
            data.sampler.steps_per_epoch,
            self._processes.size,
            self._processes.device.type.upper(),
            len(by_person(data.train_sets)),
            len(by_person(data.validation_sets)),
        )
        if trainer.global_step:
            logger.info("Resuming after step %d.", trainer.global_step)
        if self.probe and not self.probe.tasks:
            logger.warning(
                "There is no probe: it needs five subjects, and trials of two classes both in "
                "those that are held out and in the rest."
            )
        for experiment in trainer.loggers:
            experiment.log_hyperparams(hyperparameters(recipe))

    def on_validation_batch_end(
        self, trainer: Trainer, pl_module: Any, outputs: Any, batch: Batch, *_: Any, **__: Any
    ) -> None:
        self._validation.append((float(outputs), len(batch.signal)))

    def on_validation_epoch_end(self, trainer: Trainer, pl_module: Any) -> None:
        self._module.check_finite()
        self.rows.append(row := self._new_row(trainer.global_step))
        known = {name: value for name, value in row.items() if value is not None}
        for name in _LABELS.keys() & known.keys():  # for callbacks such as EarlyStopping
            pl_module.log(name, known[name], prog_bar=True, logger=False)
        for experiment in trainer.loggers if trainer.is_global_zero else ():
            experiment.log_metrics(known, trainer.global_step)
        if trainer.should_stop:
            return
        if not trainer.progress_bar_callback:
            self._report(trainer, min_seconds=SECONDS_PER_MESSAGE)
        self._processes.first(lambda: self.draw(min_seconds=SECONDS_PER_PICTURE))

    def on_train_end(self, trainer: Trainer, pl_module: Any) -> None:
        self._report(trainer)

    def record(self) -> RunRecord:
        since_row = (self._module.loss_sum, self._module.n_trials, monotonic() - self._row_time)
        return self._record.model_copy(update={"rows": tuple(self.rows), "since_row": since_row})

    def write_csv(self) -> None:
        if self.rows:
            with atomic(self._folder.path / METRICS) as draft:
                write_csv(draft, self.rows)

    def draw(self, min_seconds: float = 0) -> None:
        """Draw the pictures, unless the last ones are under `min_seconds` old."""
        if monotonic() < self._picture_time + min_seconds:
            return
        module, groups = self._module, self._data.validation_groups
        largest = max(self._data.validation_batches, key=lambda batch: len(batch.indices))
        (batch,) = BatchReader(groups, self._processes.device)([largest])
        module.seed_for(batch)
        with module.evaluating():
            output = module.objective(batch.signal, batch.positions, batch.times)
        paths: list[Path] = [self._folder.path / LOSS]
        with self._folder.writing():
            with atomic(paths[0]) as draft:
                draw_loss(self.rows, draft)
            if isinstance(output, Reconstruction):
                paths.append(self._folder.path / RECONSTRUCTION)
                with atomic(paths[1]) as draft:
                    draw_reconstruction(output, groups[largest.group].layout, draft)
        for experiment in module.trainer.loggers:
            if isinstance(experiment, WandbTracker):
                experiment.log_pictures(paths, module.global_step)
        self._picture_time = monotonic()

    def _new_row(self, step: int) -> Row:
        module, sampler = self._module, self._data.sampler
        losses, sizes = zip(*self._validation, strict=True)
        validation_loss = float(np.average(losses, weights=sizes))
        rate = learning_rate(module.recipe.pretrain, step - 1, sampler.steps) if step else None
        row: Row = {
            "step": step,
            "epoch": round(step / sampler.steps_per_epoch, 4),
            "train_loss": module.loss_sum / module.n_trials if module.n_trials else None,
            "validation_loss": validation_loss if self._data.validation_sets else None,
            "probe_auroc": self._processes.first(self.probe.auroc) if self.probe else None,
            "learning_rate": rate,
            "trials_per_second": round(
                module.n_trials / max(monotonic() - self._row_time, 1e-6), 1
            ),
        }
        module.loss_sum, module.n_trials = 0.0, 0
        self._validation, self._row_time = [], monotonic()
        return row

    def _report(self, trainer: Trainer, min_seconds: float = 0) -> None:
        if trainer.is_global_zero and self.rows and monotonic() >= self._message_time + min_seconds:
            row = self.rows[-1]
            parts = [f"{_LABELS[key]} {row[key]:.3f}" for key in _LABELS if row[key] is not None]
            parts.append(f"{row['trials_per_second']:.0f} trials/s")
            logger.info("Step %d of %d: %s.", row["step"], trainer.max_steps, ", ".join(parts))
            self._message_time = monotonic()


class SaveAndStop(Callback):
    """Saves the state every `save_every` seconds, at the end, and before stopping on a signal.

    `ModelCheckpoint` does not save on a signal, and would save a step before its validation.
    """

    def __init__(
        self, metrics: Metrics, folder: RunFolder, request: StopRequest, validation_interval: int
    ) -> None:
        self._metrics, self._folder, self._request = metrics, folder, request
        self._validation_interval = validation_interval
        self._saved_step, self._saved_time = 0, monotonic()
        self.has_stopped = False  # on a signal, as every process then has

    def on_train_start(self, trainer: Trainer, pl_module: Any) -> None:
        self._save(trainer, pl_module)  # shows a full disk at once, and keeps wandb's id

    def on_train_batch_start(
        self, trainer: Trainer, pl_module: Any, batch: Batch, batch_idx: int
    ) -> None:
        step, processes = trainer.global_step, pl_module.processes
        if batch_idx % trainer.accumulate_grad_batches or step == self._saved_step:
            return
        # Several processes must agree on the step, and asking at every one would slow them.
        due = step % SYNC_INTERVAL == 0 or step % self._validation_interval == 0
        if not (due or (self._request.signal and processes.size == 1)):
            return
        overdue = monotonic() - self._saved_time >= pl_module.recipe.pretrain.save_every
        signals, overdues = zip(*processes.gather((self._request.signal, overdue)), strict=True)
        if overdues[0] or any(signals):
            self._save(trainer, pl_module)
        self._stop(trainer, max(signals))

    def on_train_end(self, trainer: Trainer, pl_module: Any) -> None:
        self._save(trainer, pl_module)
        self._stop(trainer, max(pl_module.processes.gather(self._request.signal)))

    def _save(self, trainer: Trainer, module: PretrainingModule) -> None:
        module.check_finite()
        failures: list[Exception] = []
        trainer.save_checkpoint(self._folder.state, weights_only=False, storage_options=failures)

        def finish() -> None:
            with self._folder.writing():
                for failure in failures:
                    raise failure
                self._metrics.write_csv()

        module.processes.first(finish)
        self._saved_step, self._saved_time = trainer.global_step, monotonic()

    def _stop(self, trainer: Trainer, signal: int) -> None:
        if not signal:
            return
        if isinstance(trainer.progress_bar_callback, StepProgressBar):
            trainer.progress_bar_callback.train_progress_bar.close()
        if trainer.is_global_zero:
            logger.warning(
                "Stopped after step %d of %d. Run the same command with --resume to go on.",
                trainer.global_step,
                trainer.max_steps,
            )
        self.has_stopped = True
        exit_as_signalled(signal)


class StepProgressBar(TQDMProgressBar):
    """One bar on stderr for the whole run, since the epochs of a small pool last a moment."""

    @staticmethod
    def has_a_screen() -> bool:
        return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())

    def init_train_tqdm(self) -> Tqdm:
        return Tqdm(
            desc="Pretraining",
            total=self.trainer.max_steps,
            initial=self.trainer.global_step,
            unit="step",
            leave=False,
            disable=self.is_disabled,
        )

    def init_validation_tqdm(self) -> Tqdm:
        return Tqdm(disable=True)

    init_sanity_tqdm = init_validation_tqdm

    def on_train_epoch_start(self, *_: Any) -> None:
        pass

    def on_train_epoch_end(self, *_: Any, **__: Any) -> None:
        pass

    def on_train_batch_end(self, trainer: Trainer, *_: Any, **__: Any) -> None:
        self.train_progress_bar.update(trainer.global_step - self.train_progress_bar.n)

    def on_exception(self, *_: Any, **__: Any) -> None:
        if self._train_progress_bar is not None:
            self._train_progress_bar.close()
