"""A label counts once. Learnt twice, it would make a model surer without making it better."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ssl_eeg.checkpoints.checkpoint import Checkpoint
from ssl_eeg.data.trials import Trials, by_file, labels_of
from ssl_eeg.finetuning.dataset import is_mapped, without_signal

logger = logging.getLogger(__name__)


def without_copies(selected: Sequence[Trials]) -> list[Trials]:
    """Without the trials that repeat an earlier one of their file, label and all."""
    masks = [_copies(trials) for trials in selected]
    if n_copies := sum(map(np.count_nonzero, masks)):
        logger.warning(
            "Left out %d trials that are copies of others. Classes are weighted equally, so a rare "
            "one needs no oversampling.",
            n_copies,
        )
    return _without(selected, np.concatenate(masks))


def not_yet_learnt(model: Checkpoint, selected: Sequence[Trials], mode: str) -> list[Trials]:
    """Those trials that can calibrate `model`: none, if they add nothing. `mode` is the user's."""
    assert model.manifest.head is not None
    if model.labelled is None:  # format 1 does not tell them from the trials of pretraining
        return list(selected)
    marks = np.concatenate([trials.fingerprints for trials in selected])
    learnt = np.isin(marks, model.labelled) & (marks != 0)
    learnt &= np.concatenate([trials.usable for trials in selected])
    if not learnt.any():
        return list(selected)
    found = f"The model was already fitted on {learnt.sum()} of these trials"
    if mode == "full":
        logger.warning("%s. Training on them again will make it overconfident.", found)
        return list(selected)
    new = _without(selected, learnt)
    classes = set(labels_of([without_signal(trials) for trials in new])) if new else set()
    head = model.manifest.head
    if not new or (head.kind == "evoked" and set(head.classes) - classes):
        rest = ", and the others lack a class" if new else ""
        logger.warning(
            "%s%s, so it stays as it was. Give it new trials, or add --new-head to start again.",
            *(found, rest),
        )
        return []
    logger.warning("%s, so only the others calibrate it.", found)
    return new


def _copies(trials: Trials) -> np.ndarray:
    """(trial,) bool."""
    rows, copies = np.flatnonzero(trials.usable), np.zeros(len(trials), bool)
    _, first, index = np.unique(trials.fingerprints[rows], return_index=True, return_inverse=True)
    for row, original in zip(rows, rows[first][index], strict=True):
        if row != original and trials.labels[row] == trials.labels[original]:
            copies[row] = np.array_equal(trials.signal[row], trials.signal[original])
    return copies


def _without(selected: Sequence[Trials], unwanted: np.ndarray) -> list[Trials]:
    """A store's trials are only marked, so that its signal is not copied."""
    kept = []
    for trials, mask in by_file(selected, unwanted):
        if not mask.any():
            kept.append(trials)
        elif is_mapped(trials):
            kept.append(replace(trials, problems=np.where(mask, "repeated", trials.problems)))
        else:
            kept.append(trials.take(~mask))
    return [trials for trials in kept if trials.usable.any()]
