"""From a recording's columns to its selections: what was flashed, meant and chosen."""

import logging
from collections.abc import Iterator, Sequence

import numpy as np

from ssl_eeg.checkpoints.checkpoint import Checkpoint
from ssl_eeg.data.io.markers import match
from ssl_eeg.data.trials import Trials, by_file
from ssl_eeg.errors import InputError, unknown_name
from ssl_eeg.heads.config import HeadConfig
from ssl_eeg.inference.decision import log_likelihood_ratio
from ssl_eeg.inference.evidence import Evidence, class_posterior, stimulus_posterior
from ssl_eeg.inference.prediction import (
    prior_corrected,
)
from ssl_eeg.text import listed

logger = logging.getLogger(__name__)

MARKER = "marker"  # stands for a column that holds each trial's marker


def make_selections(
    trial_sets: Sequence[Trials],
    probabilities: np.ndarray,
    head: HeadConfig,
    *,
    positive: int | None,
    candidate: str | None,
    selection: str | None,
    attended: str | int | None,
    confidence: float,
) -> tuple[list[dict[str, object]], list[Evidence]]:
    """Each selection's row of selections.csv, and its evidence. Keywords are as in `select`.

    `positive` is the class of a flash of the target, or None if the classes are the candidates.
    """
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
    return rows, evidences


def unseen_trials(trial_sets: Sequence[Trials], model: Checkpoint) -> list[Trials]:
    seen = model.labelled_fingerprints
    kept = [trials.take(~np.isin(trials.fingerprints, seen)) for trials in trial_sets]
    if not any(map(len, kept)):
        raise InputError(
            f"The model was trained on every trial of {listed([t.file for t in trial_sets], 3)}. "
            "Give other trials."
        )
    if n_seen := sum(map(len, trial_sets)) - sum(map(len, kept)):
        logger.warning("Left out %d trials that the model was trained on.", n_seen)
    if model.knows_in_another_form(trial_sets):
        logger.warning(
            "The model was trained on this recording in another form, such as another filter or "
            "reference. If it had these trials' labels, accuracy and confidence are too high."
        )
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
