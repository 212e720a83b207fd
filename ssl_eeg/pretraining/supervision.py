"""Training that is watched, saved along the way, and stopped in good order."""

import logging
from contextlib import ExitStack, closing
from time import monotonic

from ssl_eeg.pretraining.folder import RunFolder
from ssl_eeg.pretraining.monitor import Monitor, steps_a_row
from ssl_eeg.pretraining.state import Record, restore, write_state
from ssl_eeg.pretraining.stopping import stop, stop_requests
from ssl_eeg.pretraining.training import Training

logger = logging.getLogger(__name__)


class Supervision:
    """Every process runs this. The first alone has a monitor, and writes."""

    monitor: Monitor

    def __init__(
        self, training: Training, folder: RunFolder, record: Record, stack: ExitStack
    ) -> None:
        self._training, self._folder, self._team = training, folder, training.team
        if record.step:
            self._team.each(lambda: restore(folder.state, training, record))

        def begin() -> None:
            self.monitor = Monitor(training, folder, record, stack)
            self._save()  # shows at once a disk without room, and keeps wandb's id

        self._team.first(begin)

    def train(self) -> None:
        training, team = self._training, self._team
        interval, saved = steps_a_row(training.plan.steps), monotonic()
        with stop_requests() as request, closing(training.steps()) as steps:
            for _ in steps:
                last = training.step == training.plan.steps
                row = last or training.step % interval == 0
                # Several processes can only stop at a step where they all talk.
                if not (row or training.should_settle or (request.number and team.size == 1)):
                    continue
                counted = training.settle()
                if team.rank == 0:
                    self.monitor.count(*counted)
                if row:
                    training.check_weights()
                    team.first(self._add_row)
                overdue = monotonic() - saved >= training.settings.save_every
                signals, overdues = zip(*team.gather((request.number, overdue)), strict=True)
                if last or overdues[0] or any(signals):
                    training.check_weights()
                    team.first(self._save)
                    saved = monotonic()
                if any(signals):
                    self._stop(max(signals))
        if request.number:  # during the last save
            self._stop(request.number)

    def _add_row(self) -> None:
        with self._folder.writing():
            self.monitor.add_row()

    def _save(self) -> None:
        with self._folder.writing():
            write_state(self._folder.state, self._training, self.monitor.record)
            self.monitor.write_metrics()

    def _stop(self, number: int) -> None:
        if self._team.rank == 0:
            logger.warning(
                "Stopped after step %d of %d. Run the same command with --resume to go on.",
                self._training.step,
                self._training.plan.steps,
            )
        stop(number)
