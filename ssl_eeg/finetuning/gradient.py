"""Gradient training of the token head, and in `full` mode of the encoder."""

from collections.abc import Callable, Sequence
from copy import deepcopy

import numpy as np
import torch
from torch import Tensor, nn

from ssl_eeg.devices import in_batches
from ssl_eeg.errors import InputError
from ssl_eeg.finetuning.examples import Examples
from ssl_eeg.finetuning.stacking import Folds
from ssl_eeg.models.classifier import ClassifierNetwork
from ssl_eeg.settings.finetune import FinetuneSettings

PASSES, MIN_STEPS, MAX_STEPS = 12, 20, 600
SETTLING_STEPS = 150  # a few hundred trials need more than those passes: a step for each, to this
LONG = 1.5  # seconds; a longer trial holds more to learn from, and takes fewer steps
JITTER = 0.03  # seconds by which a batch is shifted, at most: people's latencies differ
GENTLY = 0.1  # of the learning rate, when a model already knows something


def train_token_head(
    classifier: ClassifierNetwork,
    examples: Examples,
    folds: Folds,
    settings: FinetuneSettings,
    *,
    full: bool,
) -> np.ndarray:
    """Train in place. Returns (trial, class) logits from copies that left each of `folds` out."""
    held_out = np.zeros((len(examples), examples.n_classes))
    for taught, held in folds:
        copy = deepcopy(classifier)
        network = _train_token_head(copy, examples.take(taught), settings, full=full)
        held_out[held] = in_batches(network, examples.signal[held], classifier.bias.device)
    _train_token_head(classifier, examples, settings, full=full)
    return held_out


def _train_token_head(
    classifier: ClassifierNetwork, examples: Examples, settings: FinetuneSettings, *, full: bool
) -> nn.Module:
    assert classifier.token_head is not None
    network = nn.Sequential(classifier.tokens, classifier.token_head)
    trained = [classifier.token_head, classifier.encoder] if full else [classifier.token_head]
    _descend(classifier, network, trained, examples, settings, settings.learning_rate)
    return network


def train_further(
    classifier: ClassifierNetwork, examples: Examples, settings: FinetuneSettings
) -> None:
    """Move a fitted model's encoder and token head a little, in place."""
    _descend(
        classifier, classifier, [classifier], examples, settings, GENTLY * settings.learning_rate
    )


def _descend(
    classifier: ClassifierNetwork,
    network: Callable[[Tensor], Tensor],
    trained: Sequence[nn.Module],
    examples: Examples,
    settings: FinetuneSettings,
    learning_rate: float,
) -> None:
    device, size = classifier.bias.device, settings.batch_size
    most = MAX_STEPS * min(1.0, LONG * classifier.encoder.rate / examples.signal.shape[-1])
    wanted = max(PASSES * len(examples) / size, min(len(examples), SETTLING_STEPS))
    steps = settings.steps or max(MIN_STEPS, int(min(wanted, most)))
    classifier.requires_grad_(False)
    for module in trained:
        module.train().requires_grad_(True)
    parameters = [each for module in trained for each in module.parameters()]
    optimiser = torch.optim.AdamW(
        parameters, learning_rate, weight_decay=settings.weight_decay, fused=True
    )
    signal, targets = torch.from_numpy(examples.signal), torch.from_numpy(examples.targets)
    batches = torch.multinomial(torch.from_numpy(_chances(examples)), steps * size, True)
    reach = round(JITTER * classifier.encoder.rate)
    shifts = torch.randint(-reach, reach + 1, (steps,)).tolist()
    for step, batch in enumerate(batches.view(steps, size)):
        warm_up, cool_down = 10 * (step + 1) / steps, (1 + np.cos(np.pi * step / steps)) / 2
        optimiser.param_groups[0]["lr"] = learning_rate * float(min(warm_up, cool_down))
        logits = network(signal[batch].to(device).roll(shifts[step], -1))
        optimiser.zero_grad()
        nn.functional.cross_entropy(logits, targets[batch].to(device)).backward()
        optimiser.step()
    optimiser.zero_grad()
    classifier.eval().requires_grad_(True)
    if not all(each.isfinite().all() for each in parameters):
        raise InputError("Fine-tuning diverged. Lower finetune.learning_rate in the recipe.")


def _chances(examples: Examples) -> np.ndarray:
    """(trial,): classes are drawn equally often, and more evenly within a person than they are."""
    _, cell, sizes = np.unique(
        examples.people * examples.n_classes + examples.targets,
        return_inverse=True,
        return_counts=True,
    )
    chances = sizes[cell] ** -0.5
    return chances / np.bincount(examples.targets, chances)[examples.targets]
