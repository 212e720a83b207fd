"""`ssl_eeg.select`."""

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Unpack

import numpy as np
import pandas as pd

from ssl_eeg.checkpoints.checkpoint import Checkpoint
from ssl_eeg.checkpoints.folder import read_checkpoint
from ssl_eeg.data.io.markers import match
from ssl_eeg.data.loading import Sources, load
from ssl_eeg.data.trials import Trials, by_file
from ssl_eeg.devices import cpu_threads, device_for
from ssl_eeg.errors import InputError, unknown_name
from ssl_eeg.heads.config import HeadConfig
from ssl_eeg.inference.decision import check_probability, log_likelihood_ratio, positive_index
from ssl_eeg.inference.evidence import Evidence, class_posterior, performance, stimulus_posterior
from ssl_eeg.inference.prediction import (
    count_weights,
    head_of,
    predict_probabilities,
    prior_corrected,
)
from ssl_eeg.inference.stored_settings import naming_stored_settings, with_stored_settings
from ssl_eeg.outputs import atomic, check_free, write_csv
from ssl_eeg.settings.data import DataOptions
from ssl_eeg.settings.recipe import load_recipe
from ssl_eeg.text import listed

logger = logging.getLogger(__name__)

MARKER = "marker"  # stands for a column that holds each trial's marker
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
            `skip_unreadable`, `reader`, `window`, `step`, `target` and `target_file`.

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
        trial_sets = _unseen(trial_sets, checkpoint)
        probabilities = predict_probabilities(checkpoint, trial_sets, device)
    rows, evidences = [], []
    for name, trials, values in _split(trial_sets, probabilities, selection):
        if positive is None:
            evidence = _among_classes(trials, values, head, attended)
        else:
            evidence = _among_stimuli(trials, values, head, positive, str(candidate), attended)
        stop = evidence.stop(confidence)
        evidences.append(evidence)
        rows.append(
            {
                "file": trials.file,
                "subject": trials.subject,
                "selection": name,
                "selected": evidence.leader(stop) or "",
                "confidence": float(evidence.posterior[stop].max()),
                "repetitions": stop + 1,
                "trials": int(evidence.n_trials[stop]),
                "attended": evidence.target or "",
            }
        )
    if not rows:
        raise InputError(f"The column {selection!r} is empty. Give --selection another.")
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


def _unseen(trial_sets: Sequence[Trials], model: Checkpoint) -> list[Trials]:
    seen = model.labelled_fingerprints
    kept = [trials.take(~np.isin(trials.fingerprints, seen)) for trials in trial_sets]
    if not any(map(len, kept)):
        raise InputError(
            f"The model was trained on every trial of {listed([t.file for t in trial_sets], 3)}. "
            "Give other trials."
        )
    if n_seen := sum(map(len, trial_sets)) - sum(map(len, kept)):
        logger.warning("Left out %d trials that the model was trained on.", n_seen)
    return [trials for trials in kept if len(trials)]


def _split(
    trial_sets: Sequence[Trials], probabilities: np.ndarray, column: str | None
) -> Iterator[tuple[str, Trials, np.ndarray]]:
    """Each selection's name, trials and (trial, class) probabilities. None spans two files."""
    for trials, values in by_file(trial_sets, probabilities):
        names = np.full(len(trials), "1") if column is None else _column(trials, column)
        if n_empty := int((names == "").sum()):
            logger.warning("%s: %d trials name no selection (%s).", trials.file, n_empty, column)
        for name in dict.fromkeys(names[names != ""].tolist()):
            yield name, trials.take(names == name), values[names == name]


def _column(trials: Trials, name: str) -> np.ndarray:
    """(trial,) text, with "" for an empty cell."""
    if name not in trials.metadata:
        if name == MARKER:
            return trials.labels
        raise InputError(
            f"{trials.file}: {unknown_name('column', name, [*trials.metadata, MARKER])}"
        )
    cells = trials.metadata[name].tolist()
    texts = [f"{cell:.15g}" if isinstance(cell, float) else str(cell).strip() for cell in cells]
    return np.array(["" if text in ("nan", "n/a", "None", "<NA>") else text for text in texts])


def _among_classes(
    trials: Trials, probabilities: np.ndarray, head: HeadConfig, target: str | int | None
) -> Evidence:
    labels = set(trials.labels.tolist()) & set(head.classes)
    if len(labels) > 1:
        raise InputError(
            f"{trials.file}: one selection holds trials of {listed(sorted(labels))}. Give "
            "--selection the column that tells selections apart, or --candidate for a speller."
        )
    right = _target(trials, head.classes, target, labels)
    return Evidence(head.classes, *class_posterior(prior_corrected(probabilities, head)), right)


def _among_stimuli(
    trials: Trials,
    probabilities: np.ndarray,
    head: HeadConfig,
    positive: int,
    column: str,
    target: str | int | None,
) -> Evidence:
    cells = _column(trials, column)
    named = cells != ""  # the rest, such as a cue, flash no candidate
    flashes = [{part.strip() for part in cell.split("+")} - {""} or {cell} for cell in cells[named]]
    candidates = sorted(map(str, set().union(*flashes)))
    if len(candidates) < 2:
        raise InputError(
            f"{trials.file}: a selection has fewer than two candidates in {column!r}. Check "
            "--candidate and --selection."
        )
    if set(candidates) <= set(head.classes):
        raise InputError(
            f"{trials.file}: {column!r} holds the classes ({listed(candidates)}), not what was "
            "flashed. Give --candidate another column."
        )
    shown = np.array([[name in flash for name in candidates] for flash in flashes])
    is_target = trials.labels[named] == head.classes[positive]
    # The target is in every flash that is labelled positive, and in no other.
    labelled = {
        name for name, own in zip(candidates, shown.T, strict=True) if all(own == is_target)
    }
    scores = log_likelihood_ratio(probabilities[named], head, positive)
    right = _target(trials, candidates, target, labelled)
    return Evidence(candidates, *stimulus_posterior(scores, shown), right)


def _target(
    trials: Trials, candidates: Sequence[str], given: str | int | None, labelled: set[str]
) -> str | None:
    """From the user's column or value, or else the one candidate that the labels point to."""
    if given is None:
        return next(iter(labelled)) if len(labelled) == 1 else None
    name = str(given)
    values = set(_column(trials, name).tolist()) - {""} if name in trials.metadata else {name}
    if len(values) > 1:
        raise InputError(
            f"{trials.file}: one selection has the targets {listed(sorted(values))}. Give "
            "--selection the column that tells selections apart."
        )
    if not values:
        return None
    (value,) = values
    best = max(candidates, key=lambda name: match(value, name))
    if not match(value, best):
        raise InputError(
            f"{trials.file}: {value!r} is neither a column nor one of the candidates "
            f"({listed(candidates)}). Check --attended."
        )
    return best
