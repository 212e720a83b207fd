"""Fit a new decoder, or calibrate one that is fitted."""

import numpy as np
import torch
from torch import Tensor

from ssl_eeg.finetuning import bayes
from ssl_eeg.finetuning.examples import Examples
from ssl_eeg.models.decoder import Decoder
from ssl_eeg.models.devices import in_batches

MANY_TRIALS, MANY_OF_A_CLASS = 200, 10  # enough to hold some out
PLASTICITY = 1.0  # how far people differ, against how far the classes do
LEAST_PLASTICITY = 0.1  # of a view's believed strength: it may matter in the new person alone


def can_hold_out(examples: Examples) -> bool:
    return len(examples) >= MANY_TRIALS and examples.counts.min() >= MANY_OF_A_CLASS


def fit_on_few(decoder: Decoder, examples: Examples, believed: np.ndarray) -> None:
    """Set the linear layer by its prior, whose (view,) strengths the labels revise."""
    components = _components(decoder, examples)
    views = np.split(components, np.cumsum(decoder.sizes)[:-1], axis=1)
    variances = np.repeat(bayes.updated_strengths(views, believed, examples), decoder.sizes)
    nothing = np.zeros((len(examples), examples.n_classes))
    weight, bias = bayes.update(components, nothing, variances, examples)
    # With no trials to weigh them on, a token head counts for less: it has fitted these by heart.
    token_share = 0.0 if decoder.token_head is None else 0.25
    _set(decoder.token_share, np.array(token_share))
    _set(decoder.weight, weight * (1 - token_share))
    _set(decoder.bias, bias * (1 - token_share))
    _set(decoder.plasticity, variances)


def fit_on_many(
    decoder: Decoder, examples: Examples, believed: np.ndarray, token_logits: np.ndarray | None
) -> None:
    """Set the linear layer, and the share of a token head with these held-out logits."""
    from ssl_eeg.finetuning import stacking  # scikit-learn is slow to import

    folds = stacking.inner_folds(examples)
    views = np.split(_components(decoder, examples), np.cumsum(decoder.sizes)[:-1], axis=1)
    members = [stacking.fit_member(view, examples, folds) for view in views]
    held_out = [member.held_out for member in members]
    shares = stacking.fit_shares(
        held_out if token_logits is None else [*held_out, token_logits], examples
    )
    if token_logits is not None:
        _set(decoder.token_share, np.array(shares[-1]))
    _set(decoder.weight, np.concatenate([m.weight * shares[i] for i, m in enumerate(members)]))
    logits = in_batches(decoder, examples.signal, decoder.bias.device)
    _set(decoder.bias, stacking.even_bias(logits, examples))
    strengths = np.array([member.strength for member in members])
    plasticity = PLASTICITY * strengths + LEAST_PLASTICITY * believed
    _set(decoder.plasticity, np.repeat(plasticity, decoder.sizes))


def calibrate(decoder: Decoder, examples: Examples) -> None:
    """Move the linear layer from what it knew towards these trials."""

    def both(signal: Tensor) -> Tensor:
        components = decoder.components(signal)
        return torch.cat([components, decoder.logits(signal, components)], dim=1)

    outputs = in_batches(both, examples.signal, decoder.bias.device).astype(np.float64)
    components, logits = np.split(outputs, [sum(decoder.sizes)], axis=1)
    weight, bias = bayes.update(components, logits, decoder.plasticity.cpu().numpy(), examples)
    _set(decoder.weight, decoder.weight.cpu().numpy() + weight)
    _set(decoder.bias, decoder.bias.cpu().numpy() + bias)


def _components(decoder: Decoder, examples: Examples) -> np.ndarray:
    return in_batches(decoder.components, examples.signal, decoder.bias.device).astype(np.float64)


def _set(buffer: Tensor, value: np.ndarray) -> None:
    buffer.copy_(torch.from_numpy(value.astype(np.float32)))
