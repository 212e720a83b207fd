"""`ssl-eeg demo`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import ssl_eeg
from ssl_eeg.cli.options import Config, Overwrite, Seed, with_data_options
from ssl_eeg.cli.terminal import printable


@with_data_options
def demo(
    data: Annotated[
        list[str] | None,
        typer.Argument(metavar="[DATA...]", help="Labelled recordings. [default: simulated ones]"),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder to write. [default: a new one]")
    ] = None,
    seed: Seed = None,
    config: Config = None,
    overwrite: Overwrite = False,
    **options: Any,
) -> None:
    """Run the whole path, from an encoder to the report on a calibrated model."""
    from ssl_eeg.api.demo import SUMMARY

    folder = ssl_eeg.demo(
        data or None, out, config=config, seed=seed, overwrite=overwrite, **options
    )
    print("\n" + printable((folder / SUMMARY).read_text("utf-8")), end="")
