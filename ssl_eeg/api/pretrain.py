"""`ssl_eeg.pretrain`."""

from pathlib import Path
from typing import Unpack

from ssl_eeg.data.loading import Sources
from ssl_eeg.pretraining.job import run_job
from ssl_eeg.settings.data import DataOptions
from ssl_eeg.settings.recipe import Config, load_recipe


def pretrain(
    data: Sources,
    out: str | Path,
    *,
    method: str | None = None,
    epochs: int | None = None,
    accelerator: str | None = None,
    devices: int | None = None,
    nodes: int | None = None,
    resume: bool = False,
    wandb: str | None = None,
    data_licence: str | None = None,
    config: Config = None,
    seed: int | None = None,
    overwrite: bool = False,
    **options: Unpack[DataOptions],
) -> Path:
    """Train an encoder on `data` without its labels. Returns `out`, the folder that holds it.

    Args:
        method: masked (the default), autoencoder, ana-e, or untrained for the control.
        epochs: Passes over the data. None gives about 600 steps, and at least three passes.
        accelerator: cpu, gpu, cuda or mps. None takes a GPU if there is one.
        devices: GPUs, or CPU processes, on each node.
        nodes: Machines. More than one needs srun or torchrun.
        resume: Go on with a run that was stopped, or start if there is none.
        wandb: A Weights & Biases project to log to.
        data_licence: The licence and credit of `data`, for the model card.
    """
    recipe = load_recipe(
        config,
        seed=seed,
        data=options,
        card={"data_licence": data_licence},
        pretrain={"method": method, "epochs": epochs, "wandb": wandb},
        compute={"accelerator": accelerator, "devices": devices, "nodes": nodes},
    )
    run_job(data, Path(out), recipe, resume=resume, overwrite=overwrite)
    return Path(out)
