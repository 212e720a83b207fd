"""`ssl_eeg.predict`."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Unpack

import mne
import numpy as np
import pandas as pd

from ssl_eeg.checkpoints.folder import read_checkpoint
from ssl_eeg.data.loading import Sources, load
from ssl_eeg.data.trials import Trials
from ssl_eeg.devices import cpu_threads, device_for
from ssl_eeg.errors import InputError, unknown_name
from ssl_eeg.heads.config import HeadConfig
from ssl_eeg.inference.decision import DecisionRule, DecisionSettings
from ssl_eeg.inference.prediction import count_weights, head_of, predict_outputs
from ssl_eeg.inference.stored_settings import naming_stored_settings, with_stored_settings
from ssl_eeg.outputs import atomic, check_free, write_csv
from ssl_eeg.settings.data import DataOptions
from ssl_eeg.settings.recipe import load_recipe
from ssl_eeg.tasks import group_means

logger = logging.getLogger(__name__)

Row = dict[str, Any]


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
        **options: How to read the data: `events`, `events_file`, `tmin`, `tmax`, `window`,
            `step`, `target`, `target_file`, `channels`, `channel_names`, `montage`, `unit`,
            `rate`, `subjects`, `subject_pattern`, `skip_unreadable` and `reader`. The markers
            and window default to the model's.

    Returns:
        One row for each trial, in order: `file`, `subject`, `trial`, `predicted`, `p_<class>` for
        each class, and `problem`, which says why a trial could not be scored. With
        `false_alarm_rate` or `threshold`, a column `threshold` gives the one applied. Windows
        have their `onset`, in seconds from the recording's start. A regression model's `predicted`
        is a number. With `aggregate`, `n_trials` counts the scored trials in place of `trial`.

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
        rows = list(_trial_rows(trial_sets, scores, head, settings))
    inputs = [
        given.data.events_file,
        given.data.target_file,
        *(trials.file for trials in trial_sets),
    ]
    for path in outputs:
        _refuse_input(path, inputs)
    if annotations is not None:
        _write_annotations(Path(annotations), trial_sets, rows, head)
    if aggregate:
        rows = list(_aggregated_rows(trial_sets, scores, head, settings, aggregate))
    elif recipe.data.window:
        onsets = np.concatenate([trials.onsets for trials in trial_sets])
        rows = [
            row | {"onset": round(float(onset), 6)} for row, onset in zip(rows, onsets, strict=True)
        ]
    if out is not None:
        with atomic(Path(out)) as draft:
            write_csv(draft, rows)
    return pd.DataFrame(rows)


def _refuse_input(out: Path, inputs: Sequence[str | None]) -> None:
    """A recording may be a CSV file too, and a slip in --out must not destroy it."""
    if out.resolve() in {Path(file).resolve() for file in inputs if file}:
        raise InputError(f"{out} is one of the files being read. Choose another --out.")


def _trial_rows(
    trial_sets: Sequence[Trials], scores: np.ndarray, head: HeadConfig, settings: DecisionSettings
) -> Iterator[Row]:
    rules: dict[tuple[str, str], DecisionRule] = defaultdict(lambda: DecisionRule(settings, head))
    places = ((trials, index) for trials in trial_sets for index in range(len(trials)))
    for (trials, index), values in zip(places, scores, strict=True):
        row = {"file": trials.file, "subject": trials.subject, "trial": int(trials.numbers[index])}
        yield row | _prediction(values, str(trials.problems[index]), head, rules[trials.person])


def _aggregated_rows(
    trial_sets: Sequence[Trials],
    scores: np.ndarray,
    head: HeadConfig,
    settings: DecisionSettings,
    by: str,
) -> Iterator[Row]:
    keys = [(trials.person, trials.file if by == "file" else "") for trials in trial_sets]
    places = {key: place for place, key in enumerate(dict.fromkeys(keys))}
    groups = np.repeat([places[key] for key in keys], [len(trials) for trials in trial_sets])
    counts = np.bincount(groups, np.isfinite(scores[:, 0]))
    several = len({trials.dataset for trials in trial_sets}) > 1  # subjects' names may then repeat
    means = group_means(scores, groups)
    for ((dataset, subject), file), values, count in zip(places, means, counts, strict=True):
        row: Row = {"file": file} if by == "file" else {"dataset": dataset} if several else {}
        row |= {"subject": subject, "n_trials": int(count)}
        problem = "" if count else "no usable trial"
        yield row | _prediction(values, problem, head, DecisionRule(settings, head))


def _prediction(values: np.ndarray, problem: str, head: HeadConfig, rule: DecisionRule) -> Row:
    """The columns for one row's (output,) values."""
    if head.target:
        return {"predicted": float(values[0]), "problem": problem}
    decision = None if problem else rule(values, head)
    row = {
        "predicted": head.classes[decision.predicted] if decision else "",
        **{f"p_{name}": float(p) for name, p in zip(head.classes, values, strict=True)},
        "problem": problem,
    }
    if rule.positive is not None:
        row["threshold"] = decision.threshold if decision else np.nan
    return row


def _write_annotations(
    path: Path, trial_sets: Sequence[Trials], rows: Sequence[Row], head: HeadConfig
) -> None:
    """One annotation over each scored trial, which names its class or value."""
    trials = trial_sets[0]
    if len(trial_sets) > 1:
        raise InputError(
            f"--annotations are for one recording, not {len(trial_sets)}. Give one at a time."
        )
    if np.isnan(trials.onsets).any():
        raise InputError(
            f"{trials.file} does not say when its trials began. --annotations needs a continuous "
            "recording."
        )
    if path.suffix == ".txt" and not all(
        n.isascii() and not {",", "#"} & set(n) for n in head.classes
    ):
        raise InputError(f"MNE cannot read these class names from {path}. End it in -annot.fif.")
    predicted = [row["predicted"] for row in rows if not row["problem"]]
    annotations = mne.Annotations(
        trials.onsets[trials.usable] + trials.layout.tmin,
        trials.layout.n_samples / trials.layout.rate,
        [f"{value:.6g}" for value in predicted] if head.target else predicted,
    )
    with atomic(path) as draft:
        annotations.save(draft, verbose=False)
