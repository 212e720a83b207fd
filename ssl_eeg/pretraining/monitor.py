"""What the first process shows of a run: the bar, metrics.csv, the pictures and wandb."""

import logging
from contextlib import ExitStack
from time import monotonic
from typing import TYPE_CHECKING

import numpy as np
from rich import progress
from rich.console import Console

from ssl_eeg.data.trials import by_person
from ssl_eeg.outputs import atomic
from ssl_eeg.pretraining.folder import LOSS, METRICS, RECONSTRUCTION, RunFolder
from ssl_eeg.pretraining.pictures import draw_loss, draw_reconstruction
from ssl_eeg.pretraining.state import Record, Row
from ssl_eeg.pretraining.training import Training
from ssl_eeg.pretraining.validation import Validation
from ssl_eeg.tables import write_csv

if TYPE_CHECKING:
    from ssl_eeg.pretraining.probe import Probe
    from ssl_eeg.pretraining.tracking import Tracker

logger = logging.getLogger(__name__)

MIN_ROWS, MAX_STEPS_A_ROW = 12, 1000
SECONDS_A_LINE, SECONDS_A_PICTURE = 30, 600


def steps_a_row(steps: int) -> int:
    return int(np.clip(steps // MIN_ROWS, 1, MAX_STEPS_A_ROW))


class Monitor:
    """It lasts as long as `stack`."""

    def __init__(
        self, training: Training, folder: RunFolder, record: Record, stack: ExitStack
    ) -> None:
        self._training, self._folder, self._record = training, folder, record
        self._rows = list(record.rows)
        self._loss, self._trials, self._seconds = record.since_row
        # A forward pass costs a third of a step, so validation takes about 2% of the time.
        self._validation = Validation(training, max(2, steps_a_row(training.plan.steps) // 16))
        self._announce()
        self._probe = self._new_probe() if training.settings.probe else None
        self.tracker = self._new_tracker(stack) if training.settings.wandb else None
        console = Console(stderr=True)
        self._bar = progress.Progress(
            "Pretraining",
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TimeRemainingColumn(),
            "{task.description}",
            console=console,
            disable=not (console.is_terminal or console.is_jupyter),
            transient=True,
            refresh_per_second=4,
        )
        self._task = self._bar.add_task("", total=training.plan.steps, completed=training.step)
        if not self._bar.disable:
            stack.enter_context(self._bar)
        self._counted = self._told = self._drawn = monotonic()
        if self._probe and not self._rows:
            self.add_row()  # the untrained weights, which the probe has to beat

    @property
    def record(self) -> Record:
        update = {
            "rows": tuple(self._rows),
            "since_row": (self._loss, self._trials, self._seconds),
            "wandb_id": self.tracker.run_id if self.tracker else self._record.wandb_id,
        }
        return self._record.model_copy(update=update)

    def count(self, loss: float, trials: int) -> None:
        """Take in the summed loss and the trials of the latest steps."""
        now = monotonic()
        self._loss, self._trials = self._loss + loss, self._trials + trials
        self._seconds, self._counted = self._seconds + now - self._counted, now
        self._bar.update(self._task, completed=self._training.step)

    def add_row(self) -> None:
        training = self._training
        row: Row = {
            "step": training.step,
            "epoch": round(training.step / training.plan.steps_a_pass, 4),
            "train_loss": self._loss / self._trials if training.step else None,
            "validation_loss": self._validation.loss(),
            "probe_auroc": self._probe.auroc() if self._probe else None,
            "learning_rate": training.rate_at(training.step - 1) if training.step else None,
            "trials_per_second": round(self._trials / max(self._seconds, 1e-6), 1),
        }
        self._rows.append(row)
        self._loss, self._trials, self._seconds = 0.0, 0, 0.0
        if self.tracker:
            self.tracker.log(row)
        self._bar.update(self._task, description=_in_words(row))
        last = training.step == training.plan.steps
        if last or (self._bar.disable and monotonic() > self._told + SECONDS_A_LINE):
            logger.info("Step %d of %d: %s.", training.step, training.plan.steps, _in_words(row))
            self._told = monotonic()
        if not last and monotonic() > self._drawn + SECONDS_A_PICTURE:
            self.draw()

    def write_metrics(self) -> None:
        if self._rows:
            with atomic(self._folder.path / METRICS) as draft:
                write_csv(draft, self._rows)

    def draw(self) -> None:
        loss, reconstruction = self._folder.path / LOSS, self._folder.path / RECONSTRUCTION
        with atomic(loss) as draft:
            draw_loss(self._rows, draft)
        rebuilt, group = self._validation.example()
        with atomic(reconstruction) as draft:
            draw_reconstruction(rebuilt, group.layout, draft)
        if self.tracker:
            self.tracker.log_pictures(self._training.step, loss, reconstruction)
        self._drawn = monotonic()

    def _announce(self) -> None:
        training, plan = self._training, self._training.plan
        people = by_person(each for group in training.groups for each in group.recordings)
        logger.info(
            "Pretraining %s on %d trials: %d steps, %d to a pass, on %d × %s. Subjects: %d, and %d "
            "held out for validation.",
            training.settings.method,
            plan.trials_a_pass,
            plan.steps,
            plan.steps_a_pass,
            training.team.size,
            training.device.type.upper(),
            len(people),
            len(by_person(training.held_out)),
        )
        if training.step:
            logger.info("Resuming after step %d.", training.step)

    def _new_probe(self) -> "Probe | None":
        from ssl_eeg.pretraining.probe import Probe

        probe = Probe(self._training, self._validation.groups)
        if not probe.tasks:
            logger.warning(
                "There is no probe: it needs five subjects, and trials of two classes both in "
                "those that are held out and in the rest."
            )
        return probe if probe.tasks else None

    def _new_tracker(self, stack: ExitStack) -> "Tracker":
        from ssl_eeg.pretraining.tracking import Tracker

        tracker = Tracker(self._training.recipe, self._record.wandb_id)
        stack.push(lambda kind, _error, _trace: tracker.close(failed=kind is not None))
        return tracker


def _in_words(row: Row) -> str:
    names = {"train_loss": "loss", "validation_loss": "held out", "probe_auroc": "probe AUROC"}
    parts = [f"{words} {row[name]:.3f}" for name, words in names.items() if row[name] is not None]
    return ", ".join([*parts, f"{row['trials_per_second']:.0f} trials/s"])
