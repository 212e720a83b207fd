"""Lightning's `Trainer`, set up from a recipe for one device or for one process of several."""

import logging
import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from lightning import Callback, Trainer
from lightning.pytorch import __version__ as lightning_version
from lightning.pytorch.callbacks import Checkpoint, ProgressBar
from lightning.pytorch.loggers import Logger
from lightning.pytorch.plugins import CheckpointIO, MixedPrecision
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.strategies import DDPStrategy, SingleDeviceStrategy, Strategy
from lightning.pytorch.utilities.warnings import PossibleUserWarning

from ssl_eeg.devices import blas_threads
from ssl_eeg.errors import InputError
from ssl_eeg.pretraining.module import PoolDataModule, PretrainingModule
from ssl_eeg.pretraining.processes import interrupt_handlers
from ssl_eeg.pretraining.state import RunRecord, TrainingState, read_state, write_state


def fit(
    module: PretrainingModule,
    data: PoolDataModule,
    *,
    callbacks: Sequence[Callback] = (),
    loggers: Sequence[Logger] = (),
    record: Callable[[], RunRecord] | None = None,
    validate_first: bool = False,
    resume_from: Path | None = None,
) -> None:
    """Train to the last step, and leave the module on its device. It shows and writes nothing.

    `record` gives the run so far, for a checkpoint. Without it there is no validation either.
    """
    processes, settings = module.processes, module.recipe.pretrain
    device, devices = processes.device, processes.size // processes.nodes
    plugins: list[Any] = [processes.cluster or LightningEnvironment()]
    if record:
        plugins.append(SafetensorsIO(module, record))
    if (precision := module.recipe.compute.precision) != "fp32":
        plugins.append(
            MixedPrecision("bf16-mixed" if precision == "bf16" else "16-mixed", device.type)
        )
    strategy: Strategy = SingleDeviceStrategy(device)
    if processes.cluster:
        strategy = _RunningDDP(find_unused_parameters=module.objective.find_unused_parameters)
    saves = any(isinstance(callback, Checkpoint) for callback in callbacks)
    keep_freed_memory()
    # One trial's product is too small to share out, and NumPy's threads would fight with torch's.
    with _without_hints(), _interrupts_as_usual(), blas_threads(1):
        trainer = Trainer(
            accelerator=device.type,
            strategy=strategy,
            devices=devices,
            num_nodes=processes.nodes,
            plugins=plugins,
            max_steps=data.sampler.steps,
            accumulate_grad_batches=settings.accumulate,
            gradient_clip_val=settings.clip,
            use_distributed_sampler=False,
            limit_val_batches=None if record else 0,
            val_check_interval=data.validation_interval * settings.accumulate,
            check_val_every_n_epoch=None,
            num_sanity_val_steps=-1 if validate_first else 0,
            callbacks=list(callbacks),
            logger=list(loggers) or False,
            enable_checkpointing=saves,
            enable_progress_bar=any(isinstance(callback, ProgressBar) for callback in callbacks),
            enable_model_summary=False,
            # Under SLURM, Lightning would resume from any hpc_ckpt_*.ckpt that lies there.
            default_root_dir=None if saves else os.devnull,
        )
        # Lightning's SIGTERM handler exits with status 0 and no save. With several processes it
        # also broadcasts from within the signal, which hangs unless every one was signalled.
        trainer._signal_connector.register_signal_handlers = lambda: None  # type: ignore[method-assign]
        # For that handler it would also broadcast, and wait for the device, before every batch.
        trainer.fit_loop.epoch_loop._broadcast_sigterm_tensor = lambda: None  # type: ignore[method-assign]
        trainer.fit(module, datamodule=data, ckpt_path=resume_from)
    module.to(device)


class _RunningDDP(DDPStrategy):
    """DDP among processes that are running already, and have their threads set."""

    def _configure_launcher(self) -> None:
        pass


class SafetensorsIO(CheckpointIO):
    """Stores Lightning's checkpoint in the format of `state`, which holds no pickle."""

    def __init__(self, module: PretrainingModule, record: Callable[[], RunRecord]) -> None:
        self._module, self._record = module, record
        self._names = [name for name, _ in module.objective.named_parameters()]

    def save_checkpoint(
        self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None
    ) -> None:
        """Given `storage_options`, a list, a failure goes into it for all processes to raise."""
        moments = checkpoint.get("optimizer_states", [{"state": {}}])[0]["state"]
        state = TrainingState(
            self._module.objective.state_dict(),
            {self._names[index]: tensors for index, tensors in moments.items()},
            self._record().model_copy(
                update={
                    "step": checkpoint["global_step"],
                    "scaler": checkpoint.get(MixedPrecision.__qualname__, {}),
                }
            ),
        )
        try:
            write_state(Path(path), state)
        except (OSError, InputError) as error:
            if storage_options is None:
                raise
            storage_options.append(error)

    def load_checkpoint(self, path: Any, *_args: Any, **_kwargs: Any) -> dict[str, Any]:
        weights, moments, record = read_state(Path(path), self._module.objective)
        optimiser = self._module.configure_optimizers().state_dict()
        optimiser["state"] = {self._names.index(name): moments[name] for name in moments}
        return {
            "pytorch-lightning_version": lightning_version,
            "global_step": record.step,
            "state_dict": {f"objective.{name}": tensor for name, tensor in weights.items()},
            "optimizer_states": [optimiser],
            "lr_schedulers": [],
            MixedPrecision.__qualname__: record.scaler,
        }

    def remove_checkpoint(self, path: Any) -> None:
        Path(path).unlink(missing_ok=True)


@contextmanager
def _without_hints() -> Iterator[None]:
    """Silence Lightning's advice on arguments of the `Trainer`, which the user does not set."""
    logger = logging.getLogger("lightning.pytorch.utilities.rank_zero")
    level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        with warnings.catch_warnings(action="ignore", category=PossibleUserWarning):
            for category in (FutureWarning, DeprecationWarning):
                warnings.filterwarnings("ignore", category=category, module="lightning")
            yield
    finally:
        logger.setLevel(level)


@contextmanager
def _interrupts_as_usual() -> Iterator[None]:
    """Lightning turns a `KeyboardInterrupt` into `exit(1)`, and ignores Ctrl-C from then on."""
    with interrupt_handlers():
        try:
            yield
        except SystemExit as error:
            if isinstance(error.__context__, KeyboardInterrupt):
                raise KeyboardInterrupt from None
            raise


def keep_freed_memory() -> None:
    """Stop glibc from giving a step's memory back to the system, only to fault it in again.

    It keeps twice the largest block that has been freed, up to 32 MB. This one is never touched.
    """
    np.empty(31 * 2**20, np.uint8)
