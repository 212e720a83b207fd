"""The arguments and flags that several commands share."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

Command = TypeVar("Command", bound=Callable[..., None])

Data = Annotated[
    list[str],
    typer.Argument(metavar="DATA...", help="Files, folders, BIDS roots, stores or moabb:Name."),
]
Seed = Annotated[int | None, typer.Option(help="The same seed gives the same result. [default: 0]")]
Config = Annotated[
    Path | None, typer.Option(metavar="RECIPE.yaml", help="Settings. Flags override them.")
]
DataLicence = Annotated[
    str | None,
    typer.Option(metavar="TEXT", help="The recordings' licence and credit, for the model card."),
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an earlier output.")]
Accelerator = Annotated[
    str | None, typer.Option(metavar="auto|cpu|gpu", help="Where to compute. [default: auto]")
]
Threads = Annotated[
    int | None, typer.Option(metavar="N", help="CPU threads. [default: by the size of the model]")
]

_DATA_FLAGS: dict[str, tuple[type, str | None, str]] = {
    "events": (str, "CLASS=MARKER,...", "The classes, as error=bad+late,correct=good."),
    "events_file": (Path, "FILE", "Markers or labels in a file. {stem} is the recording's name."),
    "tmin": (float, "SECONDS", "Start of a trial, from its event."),
    "tmax": (float, "SECONDS", "End of a trial, from its event."),
    "window": (float, "SECONDS", "Cut recordings into windows this long, not at markers."),
    "step": (float, "SECONDS", "From one window's start to the next. [default: the window]"),
    "unmarked": (str, "CLASS", "The class of the windows that touch no annotation."),
    "target": (str, "COLUMN", "Take labels from the metadata, events or participants.tsv."),
    "target_file": (Path, "FILE", "A table with --target for each subject or file."),
    "channels": (str, "NAME,...", "The channels to keep. SITE=NAME also places one."),
    "channel_names": (str, "NAME,...", "Names for the channels of the files, in order."),
    "montage": (str, "NAME|FILE", "The cap: one of MNE's montages, or a file of positions."),
    "unit": (str, "V|mV|uV|nV", "The unit of the numbers in the files."),
    "rate": (float, "HZ", "The sampling rate of tables and arrays."),
    "subjects": (str, "NAME,...", "The subjects to read, as 1,4,6-10."),
    "subject_pattern": (
        str,
        "REGEX",
        "Finds the subject in a path, by its first group. Or: file, folder, one.",
    ),
    "skip_unreadable": (bool, None, "Go on without files that cannot be read."),
    "reader": (str, "NAME", "A reader from another package, for the files that it reads."),
}


def with_data_options(command: Command) -> Command:
    """Give a command every data flag. They arrive in its `**options`, as None where not given."""
    signature = inspect.signature(command, eval_str=True)
    own = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
    shared = []
    for name, (kind, metavar, text) in _DATA_FLAGS.items():
        if name not in signature.parameters:
            flag = typer.Option("--" + name.replace("_", "-"), metavar=metavar, help=text)
            annotation: Any = Annotated[kind | None, flag]
            shared.append(
                inspect.Parameter(
                    name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
                )
            )
    command.__signature__ = signature.replace(parameters=own + shared)  # type: ignore[attr-defined]
    command.__annotations__ = {p.name: p.annotation for p in own + shared}
    return command
