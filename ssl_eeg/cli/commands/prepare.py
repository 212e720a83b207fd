"""`ssl-eeg prepare`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import ssl_eeg
from ssl_eeg.cli.options import Config, Data, Overwrite, with_data_options


@with_data_options
def prepare(
    data: Data,
    out: Annotated[Path, typer.Option(metavar="STORE", help="The folder to write or update.")],
    config: Config = None,
    jobs: Annotated[int | None, typer.Option(help="Processes. [default: by the work]")] = None,
    overwrite: Overwrite = False,
    **options: Any,
) -> None:
    """Read and clean recordings once, into a store that training reads from disk."""
    print(ssl_eeg.prepare(data, out, config=config, jobs=jobs, overwrite=overwrite, **options))
