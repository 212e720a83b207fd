"""The head for many trials: a ridge regression for each feature, stacked (Wolpert 1992).

Penalties and stacking weights are chosen by cross-validation over the training subjects.
"""

from collections.abc import Sequence

import numpy as np

from ssl_eeg.data.splitting import Folds
from ssl_eeg.heads.base import assign
from ssl_eeg.heads.linear import balanced_bias, centred, fit_ridge, positive_logistic
from ssl_eeg.heads.training_set import N_FOLDS, TrainingSet
from ssl_eeg.models.classifier import ClassifierNetwork
from ssl_eeg.settings.constants import HeadConstants


def fit_stacked(
    classifier: ClassifierNetwork,
    train: TrainingSet,
    folds: Folds,
    prior_scales: np.ndarray,
    token_logits: np.ndarray | None,
    constants: HeadConstants,
) -> None:
    """Set the linear layer, and the share of a token head with these out-of-fold logits."""
    device = classifier.bias.device
    components = train.apply(classifier.components, device)
    by_feature = np.split(components, np.cumsum(classifier.sizes)[:-1], axis=1)
    ridges = [fit_ridge(feature, train, folds) for feature in by_feature]
    scores = [ridge.out_of_fold for ridge in ridges]
    members = scores if token_logits is None else [*scores, token_logits]
    shares = stacking_weights(members, train, constants.stacking_penalty)
    if token_logits is not None:
        assign(classifier.token_share, np.array(constants.ensemble_gain * shares[-1]))
    weights = [ridge.weight * share for ridge, share in zip(ridges, shares, strict=False)]
    assign(classifier.weight, np.concatenate(weights))
    assign(classifier.bias, balanced_bias(train.apply(classifier, device), train))
    distances = np.array([ridge.distance for ridge in ridges])
    variances = constants.update_variance * distances + constants.min_update_variance * prior_scales
    assign(classifier.update_variance, np.repeat(variances, classifier.sizes))


def stacking_weights(
    out_of_fold: Sequence[np.ndarray], train: TrainingSet, penalty: float
) -> np.ndarray:
    """(member,), none negative: under them the members' (trial, class) scores sum to logits."""
    scores = np.stack([centred(member, train) for member in out_of_fold], axis=-1)
    scores -= scores.mean(axis=1, keepdims=True)
    deviations = scores.std(axis=(0, 1)) + 1e-12
    scores /= deviations
    n_subjects = max(N_FOLDS, len(np.unique(train.subjects)))
    # It is subjects that are few, not trials.
    shares = positive_logistic(scores, train, penalty * len(train) / n_subjects)
    # The penalty spreads the weight over members that agree, but leaves the sum underconfident.
    summed = scores @ shares
    logit_scale = positive_logistic(summed[..., None] / (summed.std() + 1e-12), train, 1.0)
    return shares / deviations * logit_scale / (summed.std() + 1e-12)
