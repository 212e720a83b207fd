"""`ssl-eeg export` and `ssl-eeg publish`: a checkpoint for use elsewhere."""

from pathlib import Path
from typing import Annotated

import typer

import ssl_eeg
from ssl_eeg.cli.options import DataLicence, Overwrite
from ssl_eeg.cli.terminal import printable


def export(
    context: typer.Context,
    model: Annotated[str, typer.Argument(metavar="CHECKPOINT", help="A model or an encoder.")],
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
    window: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="For an encoder: your trials' length.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a model or an encoder as one ONNX file, to run anywhere without torch."""
    file = ssl_eeg.export(**context.params)
    from ssl_eeg.checkpoints.onnx_file import how_to_run

    print(printable(f"Wrote {file}\n{how_to_run(file)}"))


def publish(
    context: typer.Context,
    checkpoint: Annotated[str, typer.Argument(metavar="CHECKPOINT", help="An encoder or a model.")],
    repo_id: Annotated[
        str | None, typer.Argument(metavar="[REPO_ID]", help="On the Hub: owner/name.")
    ] = None,
    folder: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write the files here, and send nothing.")
    ] = None,
    tag: Annotated[
        str | None, typer.Option(metavar="NAME", help="Others then load REPO_ID@NAME.")
    ] = None,
    public: Annotated[bool, typer.Option("--public", help="Let everyone see it.")] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show what would be sent, and send nothing.")
    ] = False,
    allow_personal: Annotated[
        bool, typer.Option("--allow-personal", help="Even if it was fitted to one person.")
    ] = False,
    licence: Annotated[
        str | None, typer.Option(metavar="NAME", help="Of the weights, such as cc-by-4.0.")
    ] = None,
    data_licence: DataLicence = None,
    results: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A benchmark whose means go on the card.")
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace a model that is already there.")
    ] = False,
) -> None:
    """Put a checkpoint and its card on the Hugging Face Hub (private by default) or in a folder."""
    publication = ssl_eeg.publish(**context.params)
    print(printable(str(publication)))
