"""`ssl_eeg.select`."""

import logging
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Unpack

import pandas as pd

from ssl_eeg.checkpoints.folder import read_checkpoint
from ssl_eeg.data.loading import Sources, load
from ssl_eeg.devices import cpu_threads, device_for
from ssl_eeg.errors import InputError
from ssl_eeg.inference.decision import check_probability, positive_index
from ssl_eeg.inference.evidence import performance
from ssl_eeg.inference.menus import MARKER, make_selections, unseen_trials
from ssl_eeg.inference.prediction import (
    count_weights,
    head_of,
    predict_probabilities,
)
from ssl_eeg.inference.stored_settings import naming_stored_settings, with_stored_settings
from ssl_eeg.outputs import atomic, check_free, write_csv
from ssl_eeg.settings.data import DataOptions
from ssl_eeg.settings.recipe import load_recipe

logger = logging.getLogger(__name__)

SELECTIONS, REPETITIONS = "selections.csv", "repetitions.csv"


@dataclass(frozen=True, eq=False)
class Selections:
    """What `select` returns: the two tables that it also writes."""

    selections: pd.DataFrame
    repetitions: pd.DataFrame


def select(
    model: str | Path,
    data: Sources,
    out: str | Path | None = None,
    *,
    candidate: str | None = None,
    selection: str | None = None,
    attended: str | int | None = None,
    confidence: float = 0.95,
    positive_class: str | None = None,
    trial_seconds: float | None = None,
    pause: float = 0.0,
    accelerator: str | None = None,
    threads: int | None = None,
    overwrite: bool = False,
    **options: Unpack[DataOptions],
) -> Selections:
    """Choose among candidates from repeated trials, as a speller or an SSVEP menu does.

    A column is one of the epochs' metadata, or of the events table beside a recording. Trials
    whose labels the model was fitted on are left out.

    Args:
        model: The folder or Hub id of a fine-tuned model.
        data: Files, folders, stores or MNE objects, with each subject's in time order.
        out: A folder for `selections.csv` and `repetitions.csv`.
        candidate: The column that says what each trial flashed, as `A`, or `A+B+C` for a row; or
            `marker` if the marker says it. By default the candidates are the model's classes.
        selection: The column that says which selection a trial belongs to. By default each file
            is one selection.
        attended: The column that holds the right candidate, or that candidate itself. By default
            it follows from the trials' labels, if they have any.
        confidence: Stop at the first repetition after which a candidate is this probable.
        positive_class: The class of a flash of the target. By default, the rarest in training.
        trial_seconds: From one trial's start to the next one's. By default, the model's window.
        pause: Seconds between selections.
        accelerator: `auto`, `cpu` or `gpu`.
        threads: CPU threads. By default they follow the size of the model.
        overwrite: Replace an earlier result at `out`.
        **options: How to read the data: `events`, `events_file`, `tmin`, `tmax`, `channels`,
            `channel_names`, `montage`, `unit`, `rate`, `subjects`, `subject_pattern`,
            `skip_unreadable`, `reader`, `window`, `step`, `unmarked`, `target` and `target_file`.

    Returns:
        An object with two data frames. `selections` has a row for each selection: `file`,
        `subject`, `selection`, `selected`, `confidence`, `repetitions`, `trials` and `attended`.
        `repetitions` has a row for each fixed number of repetitions and one for stopping early:
        `stopping`, `repetitions`, `selections`, `accuracy`, `seconds` and `bits_per_minute`. It
        is empty if no attended candidate is known.

    Examples:
        >>> import mne
        >>> errors = mne.read_epochs("new-person/sub-06-epo.fif", verbose=False)["error"]
        >>> result = ssl_eeg.select("model", errors, trial_seconds=2)
        >>> result.selections[["selected", "attended"]].values.tolist()
        [['error', 'error']]
    """
    given = load_recipe(data=options, compute={"accelerator": accelerator, "threads": threads})
    _check_arguments(candidate, positive_class, confidence, trial_seconds, pause)
    device = device_for(given.compute)
    if out is not None:
        check_free(Path(out), overwrite=overwrite, marker=SELECTIONS)
    checkpoint = read_checkpoint(model)
    head = head_of(checkpoint, model)
    positive = None if candidate is None else positive_index(head, positive_class)
    recipe = with_stored_settings(given, checkpoint)
    reading = recipe.data
    if candidate == MARKER:  # the model's own markers would merge the candidates into its classes
        reading = reading.model_copy(update={"events": given.data.events})
    with cpu_threads(given.compute.threads, count_weights(checkpoint)):
        with naming_stored_settings(checkpoint, given):
            trial_sets = load(data, reading, recipe.cleaning, purpose="predict")
        trial_sets = unseen_trials(trial_sets, checkpoint)
        probabilities = predict_probabilities(checkpoint, trial_sets, device)
    rows, evidences = make_selections(
        trial_sets,
        probabilities,
        head,
        positive=positive,
        candidate=candidate,
        selection=selection,
        attended=attended,
        confidence=confidence,
    )
    seconds = trial_seconds or head.layout.n_samples / head.layout.rate
    curve = performance(evidences, confidence, seconds, pause)
    if curve.empty:
        logger.info("No accuracy is reported, since no right candidate is known (see --attended).")
    elif trial_seconds is None:
        logger.warning("Taking a trial to last %.3g s, the window (see --trial-seconds).", seconds)
    if out is not None:
        with atomic(Path(out)) as draft:
            draft.mkdir()
            write_csv(draft / SELECTIONS, rows)
            write_csv(draft / REPETITIONS, curve.to_dict("records"), list(curve.columns))
    return Selections(pd.DataFrame(rows), curve)


def _check_arguments(
    candidate: str | None,
    positive_class: str | None,
    confidence: float,
    trial_seconds: float | None,
    pause: float,
) -> None:
    check_probability("--confidence", confidence)
    if trial_seconds is not None and not 0 < trial_seconds < math.inf:
        raise InputError(f"--trial-seconds must be above 0, but it is {trial_seconds:g}.")
    if not 0 <= pause < math.inf:
        raise InputError(f"--pause must be 0 or more seconds, but it is {pause:g}.")
    if positive_class is not None and candidate is None:
        raise InputError("--positive-class is that of a flash of the target. Add --candidate.")
