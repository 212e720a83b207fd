"""Probabilities or values. A trial's depend only on itself and its subject's earlier trials."""

import logging
from collections.abc import Sequence
from copy import deepcopy

import numpy as np
import torch

from ssl_eeg.checkpoints.checkpoint import Checkpoint
from ssl_eeg.data.montage.interpolation import match_channels
from ssl_eeg.data.montage.reference import describe, differ, other_derivations
from ssl_eeg.data.trials import Trials
from ssl_eeg.errors import InputError
from ssl_eeg.heads.config import HeadConfig
from ssl_eeg.heads.training_set import chunks
from ssl_eeg.models.inputs import check_channels, usable_signal
from ssl_eeg.text import listed

logger = logging.getLogger(__name__)

MAX_ANGLE = 30  # degrees; a cap needs one channel this near to one of the model's


class SubjectScorer:
    """A model with what it knows of one subject's earlier trials, which every call adds to."""

    def __init__(self, model: Checkpoint, device: torch.device | None = None) -> None:
        assert model.head is not None
        moved = device is not None and device.type != model.head.device.type
        self.head = deepcopy(model.head).to(device) if moved else model.head
        self.state = self.head.first_state()

    def __call__(self, signal: np.ndarray, onsets: np.ndarray | None = None) -> np.ndarray:
        """(trial, class) for usable (trial, channel, sample) on the model's layout.

        A regression model gives (trial, 1) values. Without (trial,) `onsets` in seconds, no trial
        follows another.
        """
        onsets = np.full(len(signal), np.nan) if onsets is None else onsets
        return self.head.predict(signal, onsets, self.state)


def head_of(checkpoint: Checkpoint, source: object, *, regression: bool = False) -> HeadConfig:
    """The head of the model that the user named as `source`.

    An encoder is refused, and so is a regression model unless the caller takes `regression` too.
    """
    if checkpoint.manifest.head is None:
        raise InputError(
            f"{source} is an encoder, which knows no classes. Make a model of it with `finetune`."
        )
    if checkpoint.manifest.head.target and not regression:
        raise InputError(
            f"{source} is a regression model, which predicts a number, but this needs a model of "
            "classes. Use it with `predict`, `export` or ssl_eeg.Regressor."
        )
    return checkpoint.manifest.head


def count_weights(model: Checkpoint) -> int:
    """The size by which the number of CPU threads is chosen."""
    return sum(parameter.numel() for parameter in model.encoder.parameters())


def predict_probabilities(
    model: Checkpoint, trial_sets: Sequence[Trials], device: torch.device | None = None
) -> np.ndarray:
    """(trial, class) for every trial in order, and NaN for those that cannot be used.

    The classes are taken to be as common as the head's `class_shares`.
    """
    assert model.manifest.head is not None and model.manifest.head.classes
    return predict_outputs(model, trial_sets, device)


def predict_values(
    model: Checkpoint, trial_sets: Sequence[Trials], device: torch.device | None = None
) -> np.ndarray:
    """(trial,) from a regression model, in its target's unit, and NaN for unusable trials."""
    assert model.manifest.head is not None and model.manifest.head.target
    return predict_outputs(model, trial_sets, device)[:, 0]


def predict_outputs(
    model: Checkpoint, trial_sets: Sequence[Trials], device: torch.device | None = None
) -> np.ndarray:
    """(trial, output) from either kind of model: the probabilities, or one column of values."""
    head = model.manifest.head
    assert head is not None
    check_fit(model, trial_sets)
    scorers: dict[tuple[str, str], SubjectScorer] = {}
    parts = []
    for trials in trial_sets:
        parts.append(np.full((len(trials), head.n_outputs), np.nan))
        if trials.usable.any():
            if trials.person not in scorers:
                scorers[trials.person] = SubjectScorer(model, device)
            scorer, rows = scorers[trials.person], np.flatnonzero(trials.usable)
            scorer.state.onset = np.nan  # another file has another clock
            for part in chunks(rows, trials.signal[0].size):
                signal = usable_signal([trials.take(part)], head.layout)
                parts[-1][part] = scorer(signal, trials.onsets[part])
    return np.concatenate(parts)


def prior_corrected(probabilities: np.ndarray, head: HeadConfig) -> np.ndarray:
    """(trial, class) as if the classes were equally common.

    Choosing the highest of these maximises the expected balanced accuracy.
    """
    ratios = probabilities / head.class_shares
    return ratios / ratios.sum(axis=1, keepdims=True)


def _check_reference(head: HeadConfig, trials: Trials) -> None:
    matches = match_channels(trials.layout, head.layout)
    own = np.array(trials.layout.channels)[matches[matches >= 0]].tolist()
    if swapped := other_derivations(own, np.array(head.layout.channels)[matches >= 0].tolist()):
        difference = f"has other bipolar pairs or polarities than the model ({listed(swapped, 3)})"
    elif differ(trials.reference, head.reference):
        difference = (
            f"seems to have {describe(trials.reference)}, but the model was trained with "
            f"{describe(head.reference)}"
        )
    else:
        return
    logger.warning(
        "%s %s. Waves may shrink or turn upside down. Give it the model's reference, or fine-tune "
        "with --new-head on recordings like it.",
        trials.file,
        difference,
    )


def check_fit(model: Checkpoint, trial_sets: Sequence[Trials]) -> None:
    """Warn of missing channels or frequencies, and of another reference; refuse a distant cap."""
    assert model.manifest.head is not None
    wanted = model.manifest.head.layout
    kinds = {(own.layout, own.reference): own for own in trial_sets if own.usable.any()}
    for trials in kinds.values():
        _check_reference(model.manifest.head, trials)
        check_channels(model.encoder, trials)
        cosines = np.array(wanted.positions) @ np.array(trials.layout.positions).T
        if cosines.max() < np.cos(np.radians(MAX_ANGLE)):
            raise InputError(
                f"{trials.file} has no channel near any of the model's "
                f"({listed(wanted.channels)}). Fine-tune with --new-head on this cap."
            )
        if trials.layout.rate < 0.9 * min(wanted.rate, model.manifest.head.recorded_rate):
            logger.warning(
                "%s holds nothing above %g Hz, which the model has learnt to use. Expect lower "
                "accuracy.",
                trials.file,
                trials.layout.rate / 2,
            )
        missing = np.array(wanted.channels)[match_channels(trials.layout, wanted) < 0]
        if len(missing):
            logger.warning(
                "%s lacks %d of the model's %d channels (%s). They are interpolated from the "
                "rest; if they are many, fine-tune with --new-head on this cap instead.",
                trials.file,
                len(missing),
                len(wanted.channels),
                listed(missing.tolist()),
            )
