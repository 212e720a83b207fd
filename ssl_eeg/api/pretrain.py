"""`ssl_eeg.pretrain`."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

from ssl_eeg.data.loading import Sources, load
from ssl_eeg.errors import InputError
from ssl_eeg.pretraining.job import Probe, run_job
from ssl_eeg.pretraining.objective import OBJECTIVES, Objective
from ssl_eeg.settings.data import DataOptions
from ssl_eeg.settings.recipe import Config, Recipe, load_recipe

if TYPE_CHECKING:
    from lightning import Callback
    from lightning.pytorch.loggers import Logger


def pretrain(
    data: Sources,
    out: str | Path,
    *,
    method: str | type[Objective] | None = None,
    init: str | Path | None = None,
    epochs: int | None = None,
    probe: Sources | None = None,
    accelerator: str | None = None,
    devices: int | None = None,
    nodes: int | None = None,
    threads: int | None = None,
    resume: bool = False,
    wandb: str | None = None,
    callbacks: "Callback | Sequence[Callback] | None" = None,
    logger: "Logger | Sequence[Logger] | None" = None,
    data_licence: str | None = None,
    config: Config = None,
    seed: int | None = None,
    overwrite: bool = False,
    **options: Unpack[DataOptions],
) -> Path:
    """Train an encoder on recordings, without their labels.

    Args:
        data: Files, folders, stores, `moabb:` names, MNE objects or arrays.
        out: The folder to write.
        method: context (the default for windows), planted (for trials at events), masked,
            autoencoder, ana-e, untrained for the control, the name of an installed method, or a
            subclass of `Objective`.
        init: A checkpoint whose encoder is trained further, by default with its own method.
            "none" starts from random weights. None leaves the choice to the method.
        epochs: Passes over the data. None gives 100 steps for `planted`; 300 for `context`, or
            2,000 from random weights; and for the others about 600, in three epochs or more.
        probe: Labelled recordings, which are read as `data` is. The run ends with the frozen
            probe's score on them, beside that of random weights. They change no weight.
        accelerator: cpu, gpu, cuda or mps. None takes a GPU if there is one.
        devices: GPUs, or CPU processes, on each node.
        nodes: Machines. More than one needs srun or torchrun.
        threads: CPU threads in each process. None follows `OMP_NUM_THREADS`, or else the size of
            the model.
        resume: Go on with a run that was stopped, or start if there is none.
        wandb: A Weights & Biases project to log to.
        callbacks: Lightning callbacks. With several devices each process works on a copy.
        logger: One or more Lightning loggers, which get the recipe and the rows of metrics.csv.
        data_licence: The licence and credit of `data`, for the model card.
        config: A recipe, as a YAML file or a mapping. The other arguments override it.
        seed: Decides the initial weights, the validation subjects, the batches and the masks.
        overwrite: Replace an encoder in `out`, and discard a run that was stopped.
        **options: How `data` is read: `events`, `events_file`, `tmin`, `tmax`, `channels`,
            `channel_names`, `montage`, `unit`, `rate`, `subjects`, `subject_pattern`,
            `skip_unreadable`, `reader`, `window`, `step`, `unmarked`, `target` and `target_file`.

    Returns:
        `out`, the folder that holds the encoder.

    Examples:
        >>> first = ssl_eeg.pretrain("recordings", "first", method="masked", epochs=1)
        >>> ssl_eeg.pretrain("new-person", "second", init=first, epochs=1).name
        'second'
    """
    if not isinstance(method, str | None):
        if not (isinstance(method, type) and issubclass(method, Objective)):
            raise InputError(
                "method must be a name, or a class that derives from ssl_eeg.Objective (got "
                f"{method if isinstance(method, type) else 'a ' + type(method).__name__})."
            )
        method = OBJECTIVES.register(method)
    if isinstance(init, os.PathLike):
        init = str(Path(init).expanduser().absolute())  # so that it is never taken for a Hub id
    recipe = load_recipe(
        config,
        seed=seed,
        data=options,
        card={"data_licence": data_licence},
        pretrain={"method": method, "init": init, "epochs": epochs, "wandb": wandb},
        compute={
            "accelerator": accelerator,
            "devices": devices,
            "nodes": nodes,
            "threads": threads,
        },
    )
    run_job(
        data,
        Path(out),
        recipe,
        resume=resume,
        overwrite=overwrite,
        callbacks=_lightning_objects(callbacks, "callbacks"),
        loggers=_lightning_objects(logger, "logger"),
        probe=None if probe is None else _probe_on(probe, recipe),
    )
    return Path(out)


def _probe_on(sources: Sources, recipe: Recipe) -> Probe:
    from ssl_eeg.evaluation.encoder_probe import EncoderProbe

    reading = recipe.data.model_copy(update={"subjects": None})  # those are the pool's
    return EncoderProbe(load(sources, reading, recipe.cleaning, purpose="train"), recipe)


def _lightning_objects(given: Any, argument: str) -> list[Any]:
    if not given:
        return []
    from lightning import Callback
    from lightning.pytorch.loggers import Logger

    base = Callback if argument == "callbacks" else Logger
    objects = list(given) if isinstance(given, list | tuple) else [given]
    for item in objects:
        if not isinstance(item, base):
            raise InputError(
                f"{argument} takes instances of lightning.pytorch's {base.__name__} (got {item!r})."
            )
    return objects
