"""Mode `full` for lasting states: train the encoder on the labels, and keep that if it helps."""

import logging
from copy import deepcopy
from dataclasses import replace

import numpy as np
import torch
from torch import nn

from ssl_eeg.data.splitting import Folds
from ssl_eeg.heads.config import HeadConfig
from ssl_eeg.heads.ensemble import correlation
from ssl_eeg.heads.kernel import targets_of
from ssl_eeg.heads.probe import ProbeHead
from ssl_eeg.heads.training_set import TrainingSet
from ssl_eeg.models.encoder import Encoder
from ssl_eeg.settings.finetune import FinetuneSettings

logger = logging.getLogger(__name__)

N_EPOCHS, MIN_STEPS, MAX_STEPS = 5, 20, 200
MAX_BATCH_VALUES = 2**17  # of the signal, so that a step costs the same on a large cap
ENCODER_RATE = 0.05  # of the learning rate: a few labels would soon undo what pretraining taught
# In standard errors of Fisher's z for independent windows. It is high, since windows are not.
MIN_GAIN = 1.0


def train_encoder(
    encoder: Encoder,
    config: HeadConfig,
    train: TrainingSet,
    folds: Folds,
    settings: FinetuneSettings,
) -> None:
    """In place, on the first fold's training windows, if the probe then does better on the rest."""
    if not folds:
        logger.info("The encoder stays frozen: no windows can be held out to check its training.")
        return
    fitted, validation = folds[0]
    device = next(encoder.parameters()).device

    def probe_of(candidate: Encoder) -> tuple[ProbeHead, float]:
        probe = ProbeHead(deepcopy(candidate).cpu(), config).to(device).eval()
        scores = probe.fit_kernel(train, [(fitted, validation)])
        held_out = replace(
            train, targets=train.targets[validation], origins=train.origins.take(validation)
        )
        return probe, correlation(scores[validation], held_out)

    probe, before = probe_of(encoder)
    _optimise(probe, train, fitted, settings)
    finite = all(weight.isfinite().all() for weight in probe.encoder.parameters())
    after = probe_of(probe.encoder)[1] if finite else -1.0
    n_units = (
        len(np.unique(train.subjects[validation])) if train.task.per_subject else len(validation)
    )
    helped = finite and np.arctanh(after) - np.arctanh(before) > MIN_GAIN / np.sqrt(n_units)
    if helped:
        encoder.load_state_dict(probe.encoder.state_dict())
    logger.info(
        "Training the encoder took the probe's held-out correlation from %.3f to %.3f, so %s.",
        before,
        after,
        "the new weights are kept" if helped else "the encoder stays as it was",
    )


def _optimise(
    probe: ProbeHead, train: TrainingSet, rows: np.ndarray, settings: FinetuneSettings
) -> None:
    """Train the probe's encoder in place, under a linear layer on its scaled embedding."""
    size = max(4, min(settings.batch_size, MAX_BATCH_VALUES // train.signal[0].size))
    steps = settings.steps or int(np.clip(N_EPOCHS * len(rows) / size, MIN_STEPS, MAX_STEPS))
    layer = nn.Linear(sum(probe.scaling.sizes), train.n_classes, device=probe.device)
    nn.init.zeros_(layer.weight)
    groups = [
        {"params": layer.parameters(), "weight_decay": settings.weight_decay},
        {"params": probe.encoder.parameters(), "weight_decay": 0.0},
    ]
    optimiser = torch.optim.AdamW(groups)
    rates = [settings.learning_rate, ENCODER_RATE * settings.learning_rate]
    targets = torch.tensor(targets_of(train), dtype=torch.float32, device=probe.device)
    odds = np.ones(len(rows)) if train.task.regression else train.sample_weights[rows]
    batches = rows[torch.multinomial(torch.tensor(odds), steps * size, replacement=True).numpy()]
    probe.encoder.train()
    for step, batch in enumerate(batches.reshape(steps, size)):
        course = min(5 * (step + 1) / steps, (1 + np.cos(np.pi * step / steps)) / 2)
        for group, rate in zip(optimiser.param_groups, rates, strict=True):
            group["lr"] = rate * float(course)
        signal = torch.tensor(train.signal[batch], device=probe.device)
        outputs = layer(probe.scaling(probe.embedding(signal)))
        optimiser.zero_grad()
        nn.functional.mse_loss(outputs, targets[batch]).backward()
        optimiser.step()
    optimiser.zero_grad()
    probe.encoder.eval()
