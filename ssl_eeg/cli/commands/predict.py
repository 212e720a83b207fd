"""`ssl-eeg predict`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ssl_eeg.cli.options import Accelerator, Data, Overwrite, with_data_options


@with_data_options
def predict(
    model: Annotated[str, typer.Argument(metavar="MODEL", help="A folder or a Hub id.")],
    data: Data,
    out: Annotated[Path, typer.Option(metavar="FILE.csv", help="The table to write.")],
    accelerator: Accelerator = None,
    overwrite: Overwrite = False,
    **options: Any,
) -> None:
    """Write each class's probability for every trial. Needs no labels."""
    from ssl_eeg.api.predict import predict

    table = predict(model, data, out, accelerator=accelerator, overwrite=overwrite, **options)
    print(f"Scored {(table['problem'] == '').sum()} of {len(table)} trials; wrote {out}")
