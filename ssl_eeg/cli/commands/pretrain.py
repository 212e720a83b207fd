"""`ssl-eeg pretrain`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import ssl_eeg
from ssl_eeg.cli.options import (
    Accelerator,
    Config,
    Data,
    DataLicence,
    Overwrite,
    Seed,
    Threads,
    with_data_options,
)
from ssl_eeg.cli.terminal import printable


@with_data_options
def pretrain(
    context: typer.Context,
    data: Data,
    out: Annotated[Path, typer.Option(metavar="ENCODER", help="The folder to write.")],
    method: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="context, planted, masked, autoencoder, ana-e or untrained. "
            "[default: context for windows, or else planted]",
        ),
    ] = None,
    init: Annotated[
        str | None,
        typer.Option(metavar="CHECKPOINT", help="An encoder to train further, or none."),
    ] = None,
    epochs: Annotated[
        int | None, typer.Option(metavar="N", help="Passes over the data. [default: by its size]")
    ] = None,
    probe: Annotated[
        str | None,
        typer.Option(metavar="DATA", help="Labelled recordings to score the frozen encoder on."),
    ] = None,
    accelerator: Accelerator = None,
    devices: Annotated[
        int | None, typer.Option(metavar="N", help="GPUs, or CPU processes, a node. [default: 1]")
    ] = None,
    nodes: Annotated[
        int | None, typer.Option(metavar="N", help="Machines, under srun or torchrun. [default: 1]")
    ] = None,
    threads: Threads = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on with a stopped run, if there is one.")
    ] = False,
    wandb: Annotated[
        str | None, typer.Option(metavar="PROJECT", help="Log the run to Weights & Biases.")
    ] = None,
    data_licence: DataLicence = None,
    seed: Seed = None,
    config: Config = None,
    overwrite: Overwrite = False,
    **options: Any,
) -> None:
    """Train an encoder on recordings, without their labels."""
    folder = ssl_eeg.pretrain(**context.params)
    print(printable(f"The encoder is in {folder}."))
