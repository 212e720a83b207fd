"""`ssl-eeg benchmark`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import ssl_eeg
from ssl_eeg.cli.options import Accelerator, Config, Data, Overwrite, Seed, with_data_options
from ssl_eeg.cli.terminal import printable
from ssl_eeg.settings.benchmark import PROTOCOLS


def _text(metavar: str, words: str) -> Any:
    return typer.Option(metavar=metavar, help=words)


@with_data_options
def benchmark(
    context: typer.Context,
    data: Data,
    out: Annotated[Path, _text("DIR", "For report.html and results.csv. A stopped run resumes.")],
    protocol: Annotated[
        str | None, _text("NAME,...", f"{', '.join(PROTOCOLS)}. [default: {PROTOCOLS[0]}]")
    ] = None,
    methods: Annotated[
        str | None,
        _text(
            "NAME,...", "As untrained,riemann,eegnet. [default: ours and the baselines that fit]"
        ),
    ] = None,
    checkpoint: Annotated[
        str | None, _text("ENCODER", "An encoder to test, in place of pretraining in each fold.")
    ] = None,
    task: Annotated[
        str | None,
        _text("auto|classification|regression", "Regression takes the labels for numbers."),
    ] = None,
    folds: Annotated[
        str | None, _text("N|leave-one-out", "Folds of subjects. [default: 4]")
    ] = None,
    seeds: Annotated[int | None, _text("N", "How many, from --seed up. [default: 1]")] = None,
    trial_selection: Annotated[
        str | None,
        _text(
            "balanced|first",
            "The K calibration trials: the earliest of each class, or the first K.",
        ),
    ] = None,
    class_map: Annotated[
        str | None, _text("CLASS=CLASS,...", "The classes that correspond between data sets.")
    ] = None,
    allow_overlap: Annotated[
        bool | None,
        typer.Option("--allow-overlap", help="Score what training has seen, and mark the report."),
    ] = None,
    jobs: Annotated[int | None, _text("N", "Workers; -1 is one a core. [default: 1]")] = None,
    threads: Annotated[int | None, _text("N", "CPU threads of each worker. [default: 1]")] = None,
    accelerator: Accelerator = None,
    seed: Seed = None,
    config: Config = None,
    overwrite: Overwrite = False,
    **options: Any,
) -> None:
    """Compare our encoder with the baselines, on subjects that they have not seen."""
    result = ssl_eeg.benchmark(**context.params)
    print(printable(str(result)))
