"""`ssl-eeg finetune`."""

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
def finetune(
    context: typer.Context,
    checkpoint: Annotated[
        str,
        typer.Argument(
            metavar="CHECKPOINT",
            help="builtin:base, or an encoder's or a model's folder or Hub id.",
        ),
    ],
    data: Data,
    out: Annotated[Path, typer.Option(metavar="MODEL", help="The folder to write.")],
    task: Annotated[
        str | None,
        typer.Option(
            metavar="auto|classification|regression", help="Whether labels are classes or numbers."
        ),
    ] = None,
    mode: Annotated[
        str | None,
        typer.Option(metavar="auto|frozen|full", help="Whether to train the encoder too."),
    ] = None,
    head: Annotated[
        str | None, typer.Option(metavar="auto|linear|mlp|state|probe", help="A new head.")
    ] = None,
    trials: Annotated[
        int | None,
        typer.Option(metavar="K", help="Use only K labelled trials of each subject."),
    ] = None,
    trial_selection: Annotated[
        str | None,
        typer.Option(
            metavar="balanced|random|first",
            help="The earliest or random ones of each class, or the first K.",
        ),
    ] = None,
    new_head: Annotated[
        bool | None, typer.Option("--new-head", help="Keep only a model's encoder.")
    ] = None,
    augment: Annotated[
        str | None, typer.Option(metavar="emd|dcgan|serial|parallel", help="Add synthetic trials.")
    ] = None,
    data_licence: DataLicence = None,
    accelerator: Accelerator = None,
    threads: Threads = None,
    seed: Seed = None,
    config: Config = None,
    overwrite: Overwrite = False,
    **options: Any,
) -> None:
    """Fit an encoder to labelled trials, or calibrate a model to a new person."""
    from ssl_eeg.checkpoints.folder import read_manifest

    folder = ssl_eeg.finetune(**context.params)
    if estimate := read_manifest(folder).finetunings[-1].estimate:
        print(estimate.summary)
        if estimate.confusion:
            print(printable(_confusion_table(estimate.confusion)))
    print(f"Wrote the model to {folder}")


def _confusion_table(counts: dict[str, dict[str, int]]) -> str:
    import pandas as pd

    table = pd.DataFrame.from_dict(counts, orient="index")
    return table.rename_axis(columns="true \\ predicted").to_string(max_rows=12, max_cols=12)
