"""`ssl-eeg publish`."""

from pathlib import Path
from typing import Annotated

import typer

from ssl_eeg.cli.options import DataLicence
from ssl_eeg.cli.terminal import printable


def publish(
    checkpoint: Annotated[str, typer.Argument(metavar="CHECKPOINT", help="An encoder or a model.")],
    repo_id: Annotated[str, typer.Argument(metavar="REPO_ID", help="On the Hub: owner/name.")],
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
        bool, typer.Option("--overwrite", help="Commit over a model that is already there.")
    ] = False,
) -> None:
    """Upload a checkpoint and its model card to the Hugging Face Hub, private unless asked."""
    from ssl_eeg.api.publish import publish

    publication = publish(
        checkpoint,
        repo_id,
        tag=tag,
        public=public,
        dry_run=dry_run,
        allow_personal=allow_personal,
        licence=licence,
        data_licence=data_licence,
        results=results,
        overwrite=overwrite,
    )
    print(printable(str(publication)))
