"""`ssl-eeg explain`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import ssl_eeg
from ssl_eeg.cli.options import Config, Data, Overwrite, Seed, Threads, with_data_options
from ssl_eeg.cli.terminal import printable


@with_data_options
def explain(
    context: typer.Context,
    model: Annotated[
        str,
        typer.Argument(
            metavar="MODEL",
            help="A fine-tuned model, or a benchmark method to fit on DATA, such as deep4.",
        ),
    ],
    data: Data,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="For explanation.html, its pictures and tables.")
    ],
    rounds: Annotated[
        int, typer.Option(metavar="N", help="Random perturbations of every trial.")
    ] = 30,
    folds: Annotated[
        str | None,
        typer.Option(metavar="N|leave-one-out", help="Of subjects, for a method. [default: 4]"),
    ] = None,
    threads: Threads = None,
    seed: Seed = None,
    config: Config = None,
    overwrite: Overwrite = False,
    **options: Any,
) -> None:
    """Draw where, when and in which rhythms a model looks, if it is better than chance."""
    explanation = ssl_eeg.explain(**context.params)
    print(printable(str(explanation)))
