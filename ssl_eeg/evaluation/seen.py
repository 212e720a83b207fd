"""Which of the trials that are to be scored have already shaped the checkpoint."""

from collections.abc import Sequence

import numpy as np

from ssl_eeg.checkpoints.checkpoint import Checkpoint
from ssl_eeg.data.trials import Trials
from ssl_eeg.evaluation.sample import Sample
from ssl_eeg.settings.recipe import Recipe

SEEN = (
    "The checkpoint was trained on this recording in another form, such as another filter or "
    "reference, so its trials cannot be picked out. If it had their labels, the score is too high."
)


def fitted_on(start: Checkpoint, sample: Sample, recipe: Recipe) -> np.ndarray:
    """(trial,) bool: those whose labels shaped what is kept of `start`, and those near them."""
    if not _keeps_labels(start, recipe) or not len(sample):
        return np.zeros(len(sample), bool)
    return sample.near(np.isin(sample.fingerprints, start.labelled_fingerprints))


def seen_in_another_form(start: Checkpoint, trial_sets: Sequence[Trials], recipe: Recipe) -> bool:
    """Whether labels may have shaped `start` through trials that `fitted_on` cannot pick out."""
    return _keeps_labels(start, recipe) and start.knows_in_another_form(trial_sets)


def _keeps_labels(start: Checkpoint, recipe: Recipe) -> bool:
    runs = start.manifest.finetunings
    return any(run.mode == "full" or not recipe.finetune.new_head for run in runs)
