"""`ssl-eeg select`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ssl_eeg.cli.commands.predict import Model, PositiveClass
from ssl_eeg.cli.options import Accelerator, Data, Overwrite, Threads, with_data_options
from ssl_eeg.cli.terminal import printable

_MAX_SHOWN = 20  # selections


@with_data_options
def select(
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
    target: Annotated[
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
    include_seen: Annotated[
        bool, typer.Option("--include-seen", help="Also use trials that training has seen.")
    ] = False,
    accelerator: Accelerator = None,
    threads: Threads = None,
    overwrite: Overwrite = False,
    **options: Any,
) -> None:
    """Choose among candidates from repeated trials, and report accuracy and bits a minute."""
    from ssl_eeg.api.select import select

    result = select(
        model,
        data,
        out,
        candidate=candidate,
        selection=selection,
        target=target,
        confidence=confidence,
        positive_class=positive_class,
        trial_seconds=trial_seconds,
        pause=pause,
        include_seen=include_seen,
        accelerator=accelerator,
        threads=threads,
        overwrite=overwrite,
        **options,
    )
    selections = result.selections.drop(columns="file")
    print(printable(selections.round(3).to_string(index=False, max_rows=_MAX_SHOWN)))
    if not result.repetitions.empty:
        print("\n" + result.repetitions.round(2).to_string(index=False))
    if out is not None:
        print(f"Wrote {out}")
