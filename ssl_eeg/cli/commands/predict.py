"""`ssl-eeg predict`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import ssl_eeg
from ssl_eeg.cli.options import Accelerator, Data, Overwrite, Threads, with_data_options

Model = Annotated[str, typer.Argument(metavar="MODEL", help="A folder or a Hub id.")]
FalseAlarmRate = Annotated[
    float | None,
    typer.Option(metavar="SHARE", help="Call this share of other trials positive, as 0.1."),
]
Threshold = Annotated[
    float | None, typer.Option(metavar="P", help="Call a trial positive from this probability.")
]
PositiveClass = Annotated[
    str | None,
    typer.Option(metavar="CLASS", help="The class to detect. [default: the rarest in training]"),
]


@with_data_options
def predict(
    context: typer.Context,
    model: Model,
    data: Data,
    out: Annotated[Path, typer.Option(metavar="FILE.csv", help="The table to write.")],
    aggregate: Annotated[
        str | None,
        typer.Option(metavar="subject|file", help="Write one row for each subject or file."),
    ] = None,
    annotations: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Also write MNE annotations, as .txt or -annot.fif."),
    ] = None,
    false_alarm_rate: FalseAlarmRate = None,
    threshold: Threshold = None,
    positive_class: PositiveClass = None,
    accelerator: Accelerator = None,
    threads: Threads = None,
    overwrite: Overwrite = False,
    **options: Any,
) -> None:
    """Write each trial's class probabilities, or its value. Needs no labels."""
    table = ssl_eeg.predict(**context.params)
    unit = aggregate or table.attrs["unit"]
    written = f"{out} and {annotations}" if annotations else out
    print(f"Scored {(table['problem'] == '').sum()} of {len(table)} {unit}s; wrote {written}")
