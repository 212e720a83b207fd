"""`ssl_eeg.predict`."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Unpack

import numpy as np
import pandas as pd

from ssl_eeg.checkpoints.folder import read_checkpoint
from ssl_eeg.checkpoints.manifest import Head
from ssl_eeg.data.loading import Sources, load
from ssl_eeg.data.trials import Trials
from ssl_eeg.devices import cpu_threads, device_for
from ssl_eeg.errors import InputError
from ssl_eeg.inference.decision import DecisionRule, DecisionSettings, positive_index
from ssl_eeg.inference.prediction import count_weights, head_of, predict_probabilities
from ssl_eeg.inference.stored_settings import naming_stored_settings, with_stored_settings
from ssl_eeg.outputs import atomic, check_free
from ssl_eeg.settings.data import DataOptions
from ssl_eeg.settings.recipe import load_recipe
from ssl_eeg.tables import write_csv

logger = logging.getLogger(__name__)


def predict(
    model: str | Path,
    data: Sources,
    out: str | Path | None = None,
    *,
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
        false_alarm_rate: The share of the other classes' trials to call positive. The threshold
            follows each subject's earlier scores.
        threshold: Call a trial positive once that class's probability reaches this value.
        positive_class: The class to detect. By default, the rarest in training.
        accelerator: `auto`, `cpu` or `gpu`.
        threads: CPU threads. By default they follow the size of the model.
        overwrite: Replace the file `out`, unless it is one of the inputs.
        **options: How to read the data: `events`, `events_file`, `tmin`, `tmax`, `channels`,
            `channel_names`, `montage`, `unit`, `rate`, `subjects`, `subject_pattern`,
            `skip_unreadable` and `reader`. The markers and window default to the model's.

    Returns:
        One row for each trial, in order: `file`, `subject`, `trial`, `predicted`, `p_<class>` for
        each class, and `problem`, which says why a trial could not be scored. With
        `false_alarm_rate` or `threshold`, a last column `threshold` gives the one applied.

    Examples:
        >>> table = ssl_eeg.predict("model", "new-person", false_alarm_rate=0.1)
        >>> list(table.columns)[3:]
        ['predicted', 'p_correct', 'p_error', 'problem', 'threshold']
    """
    given = load_recipe(data=options, compute={"accelerator": accelerator, "threads": threads})
    settings = DecisionSettings(false_alarm_rate, threshold, positive_class)
    device = device_for(given.compute)
    if out is not None:
        check_free(Path(out), overwrite=overwrite)
    checkpoint = read_checkpoint(model)
    head = head_of(checkpoint, model)
    if settings.has_threshold:
        logger.info("The positive class is %r.", head.classes[positive_index(head, positive_class)])
    recipe = with_stored_settings(given, checkpoint)
    with cpu_threads(given.compute.threads, count_weights(checkpoint)):
        with naming_stored_settings(checkpoint, given):
            trial_sets = load(data, recipe.data, recipe.cleaning, purpose="predict")
        probabilities = predict_probabilities(checkpoint, trial_sets, device)
        rows = list(_rows(trial_sets, probabilities, head, settings))
    if out is not None:
        _refuse_input(Path(out), [given.data.events_file, *(trials.file for trials in trial_sets)])
        with atomic(Path(out)) as draft:
            write_csv(draft, rows)
    return pd.DataFrame(rows)


def _refuse_input(out: Path, inputs: Sequence[str | None]) -> None:
    """A recording may be a CSV file too, and a slip in --out must not destroy it."""
    if out.resolve() in {Path(file).resolve() for file in inputs if file}:
        raise InputError(f"{out} is one of the files being read. Choose another --out.")


def _rows(
    trial_sets: Sequence[Trials], probabilities: np.ndarray, head: Head, settings: DecisionSettings
) -> Iterator[dict[str, object]]:
    rules: dict[tuple[str, str], DecisionRule] = defaultdict(lambda: DecisionRule(settings, head))
    places = ((trials, index) for trials in trial_sets for index in range(len(trials)))
    for (trials, index), values in zip(places, probabilities, strict=True):
        problem = str(trials.problems[index])
        decision = None if problem else rules[trials.person](values, head)
        row: dict[str, object] = {
            "file": trials.file,
            "subject": trials.subject,
            "trial": int(trials.numbers[index]),
            "predicted": head.classes[decision.predicted] if decision else "",
            **{f"p_{name}": float(p) for name, p in zip(head.classes, values, strict=True)},
            "problem": problem,
        }
        if settings.has_threshold:
            row["threshold"] = decision.threshold if decision else np.nan
        yield row
