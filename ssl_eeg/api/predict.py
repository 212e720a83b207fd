"""`ssl_eeg.predict`."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Unpack

import pandas as pd

from ssl_eeg.checkpoints.folder import read_checkpoint
from ssl_eeg.data.loading import Sources, load
from ssl_eeg.devices import cpu_threads, device_for
from ssl_eeg.errors import InputError, unknown_name
from ssl_eeg.inference.decision import DecisionRule, DecisionSettings
from ssl_eeg.inference.prediction import count_weights, head_of, predict_outputs
from ssl_eeg.inference.stored_settings import naming_stored_settings, with_stored_settings
from ssl_eeg.inference.table import (
    aggregated_rows,
    trial_rows,
    with_joining_columns,
    write_annotations,
)
from ssl_eeg.outputs import atomic, check_free, write_csv
from ssl_eeg.settings.data import DataOptions
from ssl_eeg.settings.recipe import load_recipe

logger = logging.getLogger(__name__)


def predict(
    model: str | Path,
    data: Sources,
    out: str | Path | None = None,
    *,
    aggregate: str | None = None,
    annotations: str | Path | None = None,
    false_alarm_rate: float | None = None,
    threshold: float | None = None,
    positive_class: str | None = None,
    accelerator: str | None = None,
    threads: int | None = None,
    overwrite: bool = False,
    **options: Unpack[DataOptions],
) -> pd.DataFrame:
    """Score every trial with a model. It needs no labels.

    A row depends on no later trial and on no other subject. By default `predicted` is the class
    that is likeliest against its share of the training trials, which aims at balanced accuracy.

    Args:
        model: The folder or Hub id of a fine-tuned model.
        data: Files, folders, stores, MNE objects or arrays, with each subject's in time order.
        out: A CSV file to write the table to.
        aggregate: `subject` or `file`, for one row each: the mean of its trials' probabilities or
            values.
        annotations: A file ending in `.txt` or `-annot.fif`, to which the predictions for one
            continuous recording are written for `mne.read_annotations`.
        false_alarm_rate: The share of the other classes' trials to call positive. The threshold
            follows each subject's earlier scores.
        threshold: Call a trial positive once that class's probability reaches this value.
        positive_class: The class to detect. By default, the rarest in training.
        accelerator: `auto`, `cpu` or `gpu`.
        threads: CPU threads. By default they follow the size of the model.
        overwrite: Replace the files `out` and `annotations`, unless they are among the inputs.
        **options: How to read the data: `events`, `events_file`, `tmin`, `tmax`, `window`, `step`,
            `unmarked`, `target`, `target_file`, `channels`, `channel_names`, `montage`, `unit`,
            `rate`, `subjects`, `subject_pattern`, `skip_unreadable` and `reader`. The markers and
            window default to the model's.

    Returns:
        One row for each trial, in order: `file`, `subject`, `trial`, `predicted`, `p_<class>` for
        each class, and `problem`, which says why a trial could not be scored. With
        `false_alarm_rate` or `threshold`, a column `threshold` gives the one applied. Windows, and
        trials cut from a continuous recording, then have their `onset` in seconds from its start,
        their `marker` and their true `label`. A regression model's `predicted` is a number. With
        `aggregate`, `n_trials` counts the scored trials in place of `trial`.

    Examples:
        >>> table = ssl_eeg.predict("model", "new-person", false_alarm_rate=0.1)
        >>> list(table.columns)[3:]
        ['predicted', 'p_correct', 'p_error', 'problem', 'threshold']
    """
    given = load_recipe(data=options, compute={"accelerator": accelerator, "threads": threads})
    settings = DecisionSettings(false_alarm_rate, threshold, positive_class)
    device = device_for(given.compute)
    if aggregate not in (None, "subject", "file"):
        raise unknown_name("--aggregate", str(aggregate), ("subject", "file"))
    if aggregate and false_alarm_rate is not None:
        raise InputError(
            "--false-alarm-rate follows single trials. With --aggregate, give --threshold."
        )
    if annotations is not None and not str(annotations).endswith(
        (".txt", "-annot.fif", "_annot.fif")
    ):
        raise InputError(f"--annotations {annotations} must end in .txt or -annot.fif.")
    outputs = [Path(path) for path in (out, annotations) if path is not None]
    if len({path.resolve() for path in outputs}) < len(outputs):
        raise InputError("--out and --annotations name the same file. Choose another for one.")
    for path in outputs:
        check_free(path, overwrite=overwrite)
    checkpoint = read_checkpoint(model)
    head = head_of(checkpoint, model, regression=True)
    if (positive := DecisionRule(settings, head).positive) is not None:
        logger.info("The positive class is %r.", head.classes[positive])
    recipe = with_stored_settings(given, checkpoint)
    with cpu_threads(given.compute.threads, count_weights(checkpoint)):
        with naming_stored_settings(checkpoint, given):
            trial_sets = load(data, recipe.data, recipe.cleaning, purpose="predict")
        scores = predict_outputs(checkpoint, trial_sets, device)
        rows = list(trial_rows(trial_sets, scores, head, settings))
    inputs = [
        given.data.events_file,
        given.data.target_file,
        *(trials.file for trials in trial_sets),
    ]
    for path in outputs:
        _refuse_input(path, inputs)
    if annotations is not None:
        write_annotations(Path(annotations), trial_sets, rows, head)
    if aggregate:
        rows = list(aggregated_rows(trial_sets, scores, head, settings, aggregate))
    elif recipe.data.window or any((trials.markers != "").any() for trials in trial_sets):
        rows = with_joining_columns(rows, trial_sets)
    if out is not None:
        with atomic(Path(out)) as draft:
            write_csv(draft, rows)
    table = pd.DataFrame(rows)
    if "label" in table:  # text, even if none is known
        table = table.astype({"label": "str"})
    table.attrs["unit"] = "window" if recipe.data.window else "trial"
    return table


def _refuse_input(out: Path, inputs: Sequence[str | None]) -> None:
    """A recording may be a CSV file too, and a slip in --out must not destroy it."""
    if out.resolve() in {Path(file).resolve() for file in inputs if file}:
        raise InputError(f"{out} is one of the files being read. Choose another --out.")
