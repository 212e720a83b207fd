"""`ssl-eeg benchmark`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import ssl_eeg
from ssl_eeg.cli.options import Accelerator, Config, Overwrite, Seed, with_data_options
from ssl_eeg.cli.terminal import printable
from ssl_eeg.settings.benchmark import PROTOCOLS


def _text(metavar: str, words: str) -> Any:
    return typer.Option(metavar=metavar, help=words)


@with_data_options
def benchmark(
    context: typer.Context,
    out: Annotated[Path, _text("DIR", "For the report and tables. A stopped run resumes.")],
    data: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[DATA...]", help="Files, folders, BIDS roots, stores or moabb:Name."
        ),
    ] = None,
    suite: Annotated[
        Path | None, _text("FILE.yaml", "In place of DATA: data sets, each with its own settings.")
    ] = None,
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
        list[str] | None,
        _text(
            "ENCODER",
            "An encoder to test, in place of pretraining in each fold. Repeat it for several.",
        ),
    ] = None,
    task: Annotated[
        str | None,
        _text("auto|classification|regression", "Regression takes the labels for numbers."),
    ] = None,
    metric: Annotated[
        str | None,
        _text("auroc|balanced_accuracy|kappa|r2", "What ranks the methods. [default: by the task]"),
    ] = None,
    folds: Annotated[
        str | None, _text("N|leave-one-out", "Folds of subjects. [default: 4]")
    ] = None,
    seeds: Annotated[int | None, _text("N", "How many, from --seed up. [default: 1]")] = None,
    trial_selection: Annotated[
        str | None,
        _text(
            "balanced|random|first",
            "The K calibration trials: the earliest or random ones of each class, or the first K.",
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
    repeatable: dict[str, Any] = {"data": data or None, "checkpoint": checkpoint or None}
    result = ssl_eeg.benchmark(**context.params | repeatable)
    print(printable(str(result)))
