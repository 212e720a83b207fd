"""Fit a new classifier, or calibrate one that is fitted."""

import numpy as np
import torch
from torch import Tensor

from ssl_eeg.devices import in_batches
from ssl_eeg.finetuning import few_shot as bayes
from ssl_eeg.finetuning.examples import Examples
from ssl_eeg.models.classifier import ClassifierNetwork

MANY_TRIALS, MANY_OF_A_CLASS = 200, 10  # enough to hold some out
PLASTICITY = 1.0  # how far people differ, against how far the classes do
MIN_PLASTICITY = 0.1  # of a view's believed strength: it may matter in the new person alone


def can_hold_out(examples: Examples) -> bool:
    return len(examples) >= MANY_TRIALS and examples.counts.min() >= MANY_OF_A_CLASS


def fit_on_few(classifier: ClassifierNetwork, examples: Examples, believed: np.ndarray) -> None:
    """Set the linear layer by its prior, whose (view,) strengths the labels revise."""
    components = _components(classifier, examples)
    views = np.split(components, np.cumsum(classifier.sizes)[:-1], axis=1)
    variances = np.repeat(bayes.updated_strengths(views, believed, examples), classifier.sizes)
    nothing = np.zeros((len(examples), examples.n_classes))
    weight, bias = bayes.update(components, nothing, variances, examples)
    # With no trials to weigh them on, a token head counts for less: it has fitted these by heart.
    token_share = 0.0 if classifier.token_head is None else 0.25
    _set(classifier.token_share, np.array(token_share))
    _set(classifier.weight, weight * (1 - token_share))
    _set(classifier.bias, bias * (1 - token_share))
    _set(classifier.plasticity, variances)


def fit_on_many(
    classifier: ClassifierNetwork,
    examples: Examples,
    believed: np.ndarray,
    token_logits: np.ndarray | None,
) -> None:
    """Set the linear layer, and the share of a token head with these held-out logits."""
    from ssl_eeg.finetuning import stacking  # scikit-learn is slow to import

    folds = stacking.inner_folds(examples)
    views = np.split(_components(classifier, examples), np.cumsum(classifier.sizes)[:-1], axis=1)
    members = [stacking.fit_member(view, examples, folds) for view in views]
    held_out = [member.held_out for member in members]
    shares = stacking.fit_shares(
        held_out if token_logits is None else [*held_out, token_logits], examples
    )
    if token_logits is not None:
        _set(classifier.token_share, np.array(shares[-1]))
    _set(classifier.weight, np.concatenate([m.weight * shares[i] for i, m in enumerate(members)]))
    logits = in_batches(classifier, examples.signal, classifier.bias.device)
    _set(classifier.bias, stacking.even_bias(logits, examples))
    strengths = np.array([member.strength for member in members])
    plasticity = PLASTICITY * strengths + MIN_PLASTICITY * believed
    _set(classifier.plasticity, np.repeat(plasticity, classifier.sizes))


def calibrate(classifier: ClassifierNetwork, examples: Examples) -> None:
    """Move the linear layer from what it knew towards these trials."""

    def both(signal: Tensor) -> Tensor:
        components = classifier.components(signal)
        return torch.cat([components, classifier.logits(signal, components)], dim=1)

    outputs = in_batches(both, examples.signal, classifier.bias.device).astype(np.float64)
    components, logits = np.split(outputs, [sum(classifier.sizes)], axis=1)
    weight, bias = bayes.update(components, logits, classifier.plasticity.cpu().numpy(), examples)
    _set(classifier.weight, classifier.weight.cpu().numpy() + weight)
    _set(classifier.bias, classifier.bias.cpu().numpy() + bias)


def _components(classifier: ClassifierNetwork, examples: Examples) -> np.ndarray:
    return in_batches(classifier.components, examples.signal, classifier.bias.device).astype(
        np.float64
    )


def _set(buffer: Tensor, value: np.ndarray) -> None:
    buffer.copy_(torch.from_numpy(value.astype(np.float32)))
