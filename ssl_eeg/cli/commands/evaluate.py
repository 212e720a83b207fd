"""`ssl-eeg evaluate`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import ssl_eeg
from ssl_eeg.cli.options import (
    Accelerator,
    Config,
    Data,
    Overwrite,
    Seed,
    Threads,
    with_data_options,
)
from ssl_eeg.cli.terminal import printable


@with_data_options
def evaluate(
    context: typer.Context,
    checkpoint: Annotated[
        str,
        typer.Argument(
            metavar="CHECKPOINT",
            help="An encoder to cross-validate, such as builtin:base, or a model to score.",
        ),
    ],
    data: Data,
    out: Annotated[Path, typer.Option(metavar="DIR", help="For report.html and results.csv.")],
    folds: Annotated[
        int, typer.Option(metavar="N", help="Blocks of time, or groups of subjects, to hold out.")
    ] = 5,
    task: Annotated[
        str | None,
        typer.Option(metavar="auto|classification|regression", help="Classes, or numbers."),
    ] = None,
    mode: Annotated[
        str | None,
        typer.Option(metavar="auto|frozen|full", help="How each fold is fitted. [default: frozen]"),
    ] = None,
    head: Annotated[
        str | None, typer.Option(metavar="auto|linear|mlp|state|probe", help="Of every fold.")
    ] = None,
    new_head: Annotated[
        bool | None, typer.Option("--new-head", help="Cross-validate a model's encoder.")
    ] = None,
    accelerator: Accelerator = None,
    threads: Threads = None,
    seed: Seed = None,
    config: Config = None,
    overwrite: Overwrite = False,
    **options: Any,
) -> None:
    """Learn whether anything can be decoded from a recording, or whether a model works on it."""
    evaluation = ssl_eeg.evaluate(**context.params)
    print(printable(str(evaluation)))
