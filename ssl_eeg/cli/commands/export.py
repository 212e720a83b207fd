"""`ssl-eeg export`."""

from pathlib import Path
from typing import Annotated

import typer

from ssl_eeg.cli.options import Overwrite


def export(
    model: Annotated[str, typer.Argument(metavar="MODEL", help="A folder or a Hub id.")],
    out: Annotated[Path, typer.Option(metavar="FILE.onnx", help="The file to write.")],
    channels: Annotated[
        str | None,
        typer.Option(metavar="NAME,...", help="Your trials' rows in order. [default: the model's]"),
    ] = None,
    montage: Annotated[
        str | None, typer.Option(metavar="NAME|FILE", help="Places them, if their names do not.")
    ] = None,
    rate: Annotated[
        float | None, typer.Option(metavar="HZ", help="Your trials' rate. [default: the model's]")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a model as one ONNX file, to run anywhere without torch."""
    from ssl_eeg.api.export import export

    file = export(model, out, channels=channels, montage=montage, rate=rate, overwrite=overwrite)
    print(f"Wrote {file}")
