"""Logging to Weights & Biases. wandb itself is imported only when a project is named."""

import logging
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

from lightning.pytorch.loggers import WandbLogger

from ssl_eeg.checkpoints.location import CONFIG, WEIGHTS
from ssl_eeg.errors import InputError
from ssl_eeg.settings.recipe import Recipe

logger = logging.getLogger(__name__)

FINISH_TIMEOUT = 120  # seconds; without one, an outage of the service holds the GPUs for ever


def hyperparameters(recipe: Recipe) -> dict[str, Any]:
    """The parts of the recipe that concern pretraining, without the user's paths."""
    sections = recipe.model_dump(mode="json", include={"seed", "pretrain", "compute", "cleaning"})
    del sections["pretrain"]["init"]
    return sections | {"data": recipe.data.portable().model_dump(mode="json")}


class WandbTracker(WandbLogger):
    """A `WandbLogger` whose troubles, once the run has started, never stop the training."""

    def __init__(self, project: str, run_id: str | None) -> None:
        import wandb

        self._calls: list[Callable[[Any], object]] = []  # all that was logged, given the run
        self._failed = False
        try:
            super().__init__(project=project, experiment=_start_or_go_offline(project, run_id))
        except (wandb.Error, ValueError) as error:
            raise InputError(
                f"--wandb {project}: {str(error).rstrip('.')}. Check the name and `wandb login`, "
                "or set WANDB_MODE=offline."
            ) from error
        self.run_id: str = self._run.id

    @property
    def _run(self) -> Any:
        # Not `experiment`, which is a dummy in all but the first of srun's separate tasks.
        return self._experiment

    def log_hyperparams(self, params: Any) -> None:
        self._log(lambda run: run.config.update(params, allow_val_change=True))

    def log_metrics(self, metrics: Mapping[str, Any], step: int | None = None) -> None:
        self._log(lambda run: run.log({"step": step, **metrics}))

    def log_pictures(self, paths: Sequence[Path], step: int) -> None:
        import wandb

        def log(run: Any) -> None:
            images = {path.stem: wandb.Image(str(path)) for path in paths if path.exists()}
            run.log({"step": step, **images})

        self._log(log)

    def log_checkpoint(self, folder: Path) -> None:
        import wandb

        def log(run: Any) -> None:
            artifact = wandb.Artifact(f"encoder-{self.run_id}", type="model")
            for name in (CONFIG, WEIGHTS):
                artifact.add_file(str(folder / name))
            run.log_artifact(artifact)

        self._log(log)

    def __enter__(self) -> None:
        pass

    def __exit__(self, failure: object, *_: object) -> None:
        self.finish(failure)

    def finish(self, failure: object) -> None:
        """Finish the run. If wandb's service process has died, log it all again through a new one.

        SLURM signals every process of a job, and the service exits without writing its record.
        """
        import wandb

        try:
            self._run.finish(exit_code=1 if failure else 0)
            return
        except Exception as error:  # from wandb, its service process or the network
            logger.debug("wandb could not finish the run (%s).", error)
        with suppress(Exception):
            wandb.teardown()
        try:
            run = _start_or_go_offline(str(self.name), self.run_id)
            for call in self._calls:
                call(run)
            run.finish(exit_code=1 if failure else 0)
        except Exception as error:
            logger.warning("wandb could not finish its record (%s). metrics.csv is whole.", error)

    def _log(self, call: Callable[[Any], object]) -> None:
        self._calls.append(call)
        try:
            call(self._run)
        except Exception as error:
            if not self._failed:
                logger.warning("wandb could not log (%s). The run goes on.", error)
            self._failed = True


def _start_or_go_offline(project: str, run_id: str | None) -> Any:
    """A resumed run has shown that its name and login work, and nobody may be there to retry it."""
    import wandb

    try:
        return _start_run(project, run_id)
    except wandb.Error as error:
        if run_id is None:
            raise
        logger.warning(
            "wandb cannot be reached (%s). The run goes on, and logs to this machine: send that "
            "later with `wandb sync`.",
            error,
        )
        return _start_run(project, run_id, "offline")


def _start_run(project: str, run_id: str | None, mode: Literal["offline"] | None = None) -> Any:
    """A run of its own: `WandbLogger` would log into one that the caller has open."""
    import wandb

    run = wandb.init(
        project=project,
        id=run_id,
        resume="allow" if run_id else None,
        mode=mode,
        job_type="pretrain",
        reinit="create_new",
        settings=wandb.Settings(
            quiet=True,
            finish_timeout=FINISH_TIMEOUT,
            # The console, the command line and the git state name the user's files.
            console="off",
            x_disable_meta=True,
            disable_git=True,
            save_code=False,
        ),
    )
    # A resumed run repeats the steps since its last save, which wandb's own counter refuses.
    run.define_metric("*", step_metric="step")
    return run
