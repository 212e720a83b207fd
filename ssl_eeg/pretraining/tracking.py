"""Weights & Biases. Nothing imports this module unless a project is named."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import wandb

from ssl_eeg.checkpoints.folder import CONFIG, WEIGHTS
from ssl_eeg.errors import InputError
from ssl_eeg.pretraining.state import Row
from ssl_eeg.settings.recipe import Recipe

logger = logging.getLogger(__name__)


class Tracker:
    """Once the run has started, trouble with the service never stops the training."""

    def __init__(self, recipe: Recipe, run_id: str | None) -> None:
        config = recipe.model_dump(mode="json", include={"seed", "pretrain", "compute", "cleaning"})
        config["data"] = recipe.data.portable().model_dump(mode="json")
        try:
            self._run = wandb.init(
                project=recipe.pretrain.wandb,
                id=run_id,
                resume="allow" if run_id else None,
                job_type="pretrain",
                reinit="create_new",
                # The console, the command line and the git state name the user's files.
                settings=wandb.Settings(
                    console="off",
                    quiet=True,
                    x_disable_meta=True,
                    disable_git=True,
                    save_code=False,
                ),
            )
        except (wandb.Error, ValueError) as error:
            raise InputError(
                f"--wandb {recipe.pretrain.wandb}: {str(error).rstrip('.')}. Check the name and "
                "`wandb login`, or set WANDB_MODE=offline."
            ) from error
        self.run_id: str = self._run.id
        self._run.config.update(config, allow_val_change=True)
        # A resumed run repeats the steps since its last save, which wandb's own counter refuses.
        self._run.define_metric("*", step_metric="step")

    def log(self, row: Row) -> None:
        with _tolerant():
            self._run.log({name: value for name, value in row.items() if value is not None})

    def log_pictures(self, step: int, *paths: Path) -> None:
        with _tolerant():
            self._run.log({"step": step} | {path.stem: wandb.Image(str(path)) for path in paths})

    def log_checkpoint(self, folder: Path) -> None:
        with _tolerant():
            artifact = wandb.Artifact(f"encoder-{self.run_id}", type="model")
            for name in (CONFIG, WEIGHTS):
                artifact.add_file(str(folder / name))
            self._run.log_artifact(artifact)

    def close(self, *, failed: bool) -> None:
        with _tolerant():
            self._run.finish(exit_code=int(failed))


@contextmanager
def _tolerant() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # from wandb, its service process or the network
        logger.warning("wandb could not log (%s). The run goes on.", error)
