"""`ssl-eeg stream`."""

import json
import signal
from contextlib import closing, suppress
from pathlib import Path
from typing import Annotated, Any

import typer

import ssl_eeg
from ssl_eeg.cli.commands.predict import FalseAlarmRate, Model, PositiveClass, Threshold
from ssl_eeg.cli.options import Overwrite, Threads, with_data_options


@with_data_options
def stream(
    context: typer.Context,
    model: Model,
    eeg: Annotated[
        str | None, typer.Option(metavar="NAME", help="The EEG stream, if there are several.")
    ] = None,
    markers: Annotated[
        str | None, typer.Option(metavar="NAME", help="The marker stream, if there are several.")
    ] = None,
    triggers: Annotated[
        str | None, typer.Option(metavar="MARKER,...", help="Markers to score that tell no class.")
    ] = None,
    outlet: Annotated[
        str, typer.Option(metavar="NAME|none", help="The stream of predictions, in a replay too.")
    ] = "ssl-eeg",
    wait: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS",
            help="Stop after so long with no EEG. [default: 10 at the start, then never]",
        ),
    ] = None,
    replay: Annotated[
        str | None, typer.Option(metavar="DATA", help="Play a recording, with no headset.")
    ] = None,
    speed: Annotated[
        float, typer.Option(metavar="TIMES", help="Of the replay; inf is as fast as possible.")
    ] = 1.0,
    false_alarm_rate: FalseAlarmRate = None,
    threshold: Threshold = None,
    positive_class: PositiveClass = None,
    calibrate: Annotated[
        bool, typer.Option("--calibrate", help="Learn from each marker that names a class.")
    ] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="MODEL", help="Calibrate, and save the result here.")
    ] = None,
    threads: Threads = None,
    overwrite: Overwrite = False,
    **options: Any,
) -> None:
    """Score live EEG from Lab Streaming Layer, a JSON line a marker or window. Ctrl-C stops it."""
    answers = ssl_eeg.stream(**context.params)
    # Being stopped is how a session usually ends, and must save its calibration.
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with suppress(KeyboardInterrupt), closing(answers):
            for answer in answers:
                print(json.dumps(answer), flush=True)
    finally:
        signal.signal(signal.SIGTERM, before)
