"""`ssl-eeg embed`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import ssl_eeg
from ssl_eeg.cli.options import Accelerator, Data, Overwrite, Threads, with_data_options
from ssl_eeg.cli.terminal import printable


@with_data_options
def embed(
    context: typer.Context,
    checkpoint: Annotated[
        str, typer.Argument(metavar="CHECKPOINT", help="builtin:base, a folder or a Hub id.")
    ],
    data: Data,
    out: Annotated[Path, typer.Option(metavar="FILE.npz", help="The arrays to write.")],
    per_channel: Annotated[
        bool, typer.Option("--per-channel", help="Give a vector for each channel.")
    ] = False,
    picture: Annotated[
        Path | None, typer.Option(metavar="FILE.png", help="Also draw a map of the embeddings.")
    ] = None,
    accelerator: Accelerator = None,
    threads: Threads = None,
    overwrite: Overwrite = False,
    **options: Any,
) -> None:
    """Write one vector for each window or trial. Needs no labels."""
    arrays = ssl_eeg.embed(**context.params)
    n_windows, *shape = arrays["embeddings"].shape
    n_usable, width = (arrays["problem"] == "").sum(), " × ".join(map(str, shape))
    written = f"{out} and {picture}" if picture else out
    print(
        printable(
            f"Embedded {n_usable} of {n_windows} windows in {width} numbers each; wrote {written}"
        )
    )
