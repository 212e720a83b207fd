"""Class probabilities for trials, each from itself and its person's earlier ones."""

import logging
from collections.abc import Sequence
from copy import deepcopy

import numpy as np
import torch

from ssl_eeg.checkpoints.checkpoint import Checkpoint
from ssl_eeg.checkpoints.manifest import Head
from ssl_eeg.data.io.contents import listed
from ssl_eeg.data.montage.interpolation import match_channels
from ssl_eeg.data.trials import Trials
from ssl_eeg.devices import in_batches
from ssl_eeg.errors import InputError
from ssl_eeg.models.inputs import check_channels, usable_signal

logger = logging.getLogger(__name__)

FURTHEST = 30  # degrees; if no channel is nearer to one of a model's, none can stand in for it


class Predictor:
    """A model that follows one person: it aligns by every trial that it has been given."""

    def __init__(self, model: Checkpoint, device: torch.device | None = None) -> None:
        assert model.classifier is not None and model.manifest.head is not None
        self.head = model.manifest.head
        self.device = device or model.classifier.bias.device
        moved = self.device != model.classifier.bias.device
        self.classifier = deepcopy(model.classifier).to(self.device) if moved else model.classifier
        self.alignment = model.start_alignment()
        self.log_shares = np.log(self.head.class_shares)

    def __call__(self, signal: np.ndarray) -> np.ndarray:
        """(trial, class) for usable (trial, channel, sample) on the model's layout, in any unit."""
        prepared = self.alignment(signal) if self.classifier.encoder.aligned else signal
        logits = in_batches(self.classifier, prepared, self.device) + self.log_shares
        return np.exp(logits - np.logaddexp.reduce(logits, axis=1, keepdims=True))


def head_of(checkpoint: Checkpoint, source: object) -> Head:
    """The head of a model that the user named as `source`."""
    if checkpoint.manifest.head is None:
        raise InputError(
            f"{source} is an encoder, which knows no classes. Make a model of it with `finetune`."
        )
    return checkpoint.manifest.head


def predict_probabilities(
    model: Checkpoint, recordings: Sequence[Trials], device: torch.device | None = None
) -> np.ndarray:
    """(trial, class) for every trial in order, and NaN for those that cannot be used.

    The classes are taken to be as common as they were in fine-tuning.
    """
    head = model.manifest.head
    assert head is not None
    check_fit(model, recordings)
    predictors: dict[tuple[str, str], Predictor] = {}
    parts = []
    for recording in recordings:
        parts.append(np.full((len(recording), len(head.classes)), np.nan))
        if recording.usable.any():
            if recording.person not in predictors:
                predictors[recording.person] = Predictor(model, device)
            signal = usable_signal([recording], head.layout)
            parts[-1][recording.usable] = predictors[recording.person](signal)
    return np.concatenate(parts)


def prior_corrected(probabilities: np.ndarray, head: Head) -> np.ndarray:
    """(trial, class) as if the classes were equally common.

    The highest is the prediction: that threshold gives the best balanced accuracy.
    """
    odds = probabilities / head.class_shares
    return odds / odds.sum(axis=1, keepdims=True)


def check_fit(model: Checkpoint, recordings: Sequence[Trials]) -> None:
    """Say which of the model's channels and frequencies the recordings lack."""
    assert model.manifest.head is not None
    wanted = model.manifest.head.layout
    for recording in {each.layout: each for each in recordings if each.usable.any()}.values():
        check_channels(model.encoder, recording)
        closeness = np.array(wanted.positions) @ np.array(recording.layout.positions).T
        if closeness.max() < np.cos(np.radians(FURTHEST)):
            raise InputError(
                f"{recording.file} has no channel near any of the model's "
                f"({listed(wanted.channels)}). Fine-tune with --new-head on this cap."
            )
        if recording.layout.rate < 0.9 * min(wanted.rate, model.manifest.head.recorded_rate):
            logger.warning(
                "%s holds nothing above %g Hz, which the model has learnt to use. Expect less.",
                recording.file,
                recording.layout.rate / 2,
            )
        missing = np.array(wanted.channels)[match_channels(recording.layout, wanted) < 0]
        if len(missing):
            logger.warning(
                "%s lacks %d of the model's %d channels (%s). They are interpolated from the "
                "rest; if they are many, fine-tune with --new-head on this cap instead.",
                recording.file,
                len(missing),
                len(wanted.channels),
                listed(missing.tolist()),
            )
