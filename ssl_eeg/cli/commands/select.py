"""`ssl-eeg select`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import ssl_eeg
from ssl_eeg.cli.commands.predict import Model, PositiveClass
from ssl_eeg.cli.options import Accelerator, Data, Overwrite, Threads, with_data_options
from ssl_eeg.cli.terminal import printable

_MAX_SHOWN = 20  # selections


@with_data_options
def select(
    context: typer.Context,
    model: Model,
    data: Data,
    out: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Where to write the two tables.")
    ] = None,
    candidate: Annotated[
        str | None,
        typer.Option(
            metavar="COLUMN|marker", help="What each trial flashed. [default: the model's classes]"
        ),
    ] = None,
    selection: Annotated[
        str | None,
        typer.Option(metavar="COLUMN", help="Each trial's selection. [default: one for each file]"),
    ] = None,
    attended: Annotated[
        str | None,
        typer.Option(metavar="COLUMN|NAME", help="The right candidate. [default: by the labels]"),
    ] = None,
    confidence: Annotated[
        float, typer.Option(metavar="P", help="Stop once a candidate is this probable.")
    ] = 0.95,
    positive_class: PositiveClass = None,
    trial_seconds: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="From one trial to the next. [default: the window]"),
    ] = None,
    pause: Annotated[float, typer.Option(metavar="SECONDS", help="Between selections.")] = 0.0,
    accelerator: Accelerator = None,
    threads: Threads = None,
    overwrite: Overwrite = False,
    **options: Any,
) -> None:
    """Choose among candidates from repeated trials, and report accuracy and bits a minute."""
    result = ssl_eeg.select(**context.params)
    selections = result.selections.drop(columns="file")
    print(printable(selections.round(3).to_string(index=False, max_rows=_MAX_SHOWN)))
    if not result.repetitions.empty:
        print("\n" + result.repetitions.round(2).to_string(index=False))
    if out is not None:
        print(f"Wrote {out}")
