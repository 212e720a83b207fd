"""Gradient training of the token head, and in `full` mode of the encoder."""

from collections.abc import Callable, Sequence
from typing import cast

import numpy as np
import torch
from torch import Tensor, nn

from ssl_eeg.data.splitting import Folds
from ssl_eeg.errors import InputError
from ssl_eeg.heads.training_set import TrainingSet
from ssl_eeg.models.classifier import ClassifierNetwork
from ssl_eeg.models.features.tokens import Tokens
from ssl_eeg.settings.finetune import FinetuneSettings

N_EPOCHS, MIN_STEPS, MAX_STEPS = 12, 20, 600
SMALL_SET_STEPS = 150  # a few hundred trials need more than those epochs: a step each, up to this
MAX_DURATION = 1.5  # seconds; a longer trial holds more to learn from, and takes fewer steps
# Seconds by which a batch is shifted, at most. More would blur a sharp response such as the N170.
JITTER = 0.01
CALIBRATION_RATE = 0.1  # of the learning rate, for a model that is already fitted


def train_token_head(
    classifier: ClassifierNetwork,
    train: TrainingSet,
    folds: Folds,
    settings: FinetuneSettings,
    *,
    full: bool,
) -> np.ndarray:
    """Train in place: one network for each of `folds`, which are averaged, or one without folds.

    Returns the (trial, class) logits of each network for the trials that it left out.
    """
    out_of_fold = np.zeros((len(train), train.n_classes))
    classifier.add_members(len(folds) - 1)
    splits = folds or [(np.arange(len(train)), np.arange(0))]
    for network, (fitted, validation) in zip(classifier.token_networks(), splits, strict=True):
        tokens, head = network
        trained = [head, cast(Tokens, tokens).shared[0]] if full else [head]
        _optimise(classifier, network, trained, train, fitted, settings, settings.learning_rate)
        if len(validation):
            out_of_fold[validation] = train.apply(network, classifier.bias.device, validation)
    return out_of_fold


def train_further(
    classifier: ClassifierNetwork, train: TrainingSet, settings: FinetuneSettings
) -> None:
    """Move a fitted model's encoder and token head a little, in place."""
    learning_rate = CALIBRATION_RATE * settings.learning_rate
    _optimise(
        classifier, classifier, [classifier], train, np.arange(len(train)), settings, learning_rate
    )


def _optimise(
    classifier: ClassifierNetwork,
    network: Callable[[Tensor], Tensor],
    trained: Sequence[nn.Module],
    train: TrainingSet,
    rows: np.ndarray,
    settings: FinetuneSettings,
    learning_rate: float,
) -> None:
    """On the trials at `rows`, which are read a batch at a time."""
    device, size, rate = classifier.bias.device, settings.batch_size, classifier.encoder.rate
    max_steps = MAX_STEPS * min(1.0, MAX_DURATION * rate / train.signal.shape[-1])
    wanted = max(N_EPOCHS * len(rows) / size, min(len(rows), SMALL_SET_STEPS))
    steps = settings.steps or max(MIN_STEPS, int(min(wanted, max_steps)))
    classifier.requires_grad_(False)
    for module in trained:
        module.train().requires_grad_(True)
    parameters = [parameter for module in trained for parameter in module.parameters()]
    optimiser = torch.optim.AdamW(
        parameters, learning_rate, weight_decay=settings.weight_decay, fused=True
    )
    signal, targets = torch.from_numpy(train.signal), torch.from_numpy(train.targets)
    probabilities = torch.from_numpy(_sampling_probabilities(train, rows))
    batches = torch.from_numpy(rows)[
        torch.multinomial(probabilities, steps * size, replacement=True)
    ]
    max_shift = round(JITTER * rate)
    shifts = torch.randint(-max_shift, max_shift + 1, (steps,)).tolist()
    for step, batch in enumerate(batches.view(steps, size)):
        warm_up, decay = 10 * (step + 1) / steps, (1 + np.cos(np.pi * step / steps)) / 2
        optimiser.param_groups[0]["lr"] = learning_rate * float(min(warm_up, decay))
        logits = network(signal[batch].to(device).roll(shifts[step], -1))
        optimiser.zero_grad()
        if train.task.regression:
            nn.functional.mse_loss(logits[:, 0], targets[batch].float().to(device)).backward()
        else:
            nn.functional.cross_entropy(logits, targets[batch].to(device)).backward()
        optimiser.step()
    optimiser.zero_grad()
    classifier.eval().requires_grad_(True)
    if not all(parameter.isfinite().all() for parameter in parameters):
        raise InputError("Fine-tuning diverged. Lower finetune.learning_rate in the recipe.")


def _sampling_probabilities(train: TrainingSet, rows: np.ndarray) -> np.ndarray:
    """(trial,): classes are drawn equally often, and more evenly within a subject than they are."""
    classes = np.zeros_like(rows) if train.task.regression else train.targets[rows]
    pairs = train.subjects[rows] * train.n_classes + classes
    _, pair, sizes = np.unique(pairs, return_inverse=True, return_counts=True)
    weights = sizes[pair] ** -0.5
    return weights / np.bincount(classes, weights)[classes]
