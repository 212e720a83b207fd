"""The head for many trials: a ridge regression for each feature, stacked (Wolpert 1992).

Penalties and stacking weights are chosen by cross-validation over the training subjects.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from sklearn.model_selection import GroupKFold, StratifiedKFold

from ssl_eeg.devices import in_batches
from ssl_eeg.finetuning.dataset import TrainingSet
from ssl_eeg.finetuning.few_shot import assign, components_of, cross_entropy
from ssl_eeg.models.classifier import ClassifierNetwork

N_FOLDS = 3
PENALTIES = np.logspace(-4.5, -0.5, 9)  # for each trial; a feature's variances sum to one
STACKING_PENALTY = 1.0  # for each trial of one subject: it is subjects that are few, not trials
# The prior variance of a later calibration, as shares of a feature's cross-validated class
# distance and of its prior scale. The second is there because it may matter in one subject alone.
UPDATE_VARIANCE, MIN_UPDATE_VARIANCE = 1.0, 0.1

Folds = Sequence[tuple[np.ndarray, np.ndarray]]


class Ridge(NamedTuple):
    weight: np.ndarray  # (component, class)
    out_of_fold: np.ndarray  # (trial, class): each trial's scores from the fold that left it out
    distance: float  # the squared Mahalanobis distance between the classes in those


def fit_stacked(
    classifier: ClassifierNetwork,
    train: TrainingSet,
    prior_scales: np.ndarray,
    token_logits: np.ndarray | None,
) -> None:
    """Set the linear layer, and the share of a token head with these out-of-fold logits."""
    folds = inner_folds(train)
    by_feature = np.split(components_of(classifier, train), np.cumsum(classifier.sizes)[:-1], 1)
    ridges = [fit_ridge(components, train, folds) for components in by_feature]
    scores = [ridge.out_of_fold for ridge in ridges]
    shares = stacking_weights(scores if token_logits is None else [*scores, token_logits], train)
    if token_logits is not None:
        assign(classifier.token_share, np.array(shares[-1]))
    weights = [ridge.weight * share for ridge, share in zip(ridges, shares, strict=False)]
    assign(classifier.weight, np.concatenate(weights))
    logits = in_batches(classifier, train.signal, classifier.bias.device)
    assign(classifier.bias, _balanced_bias(logits, train))
    distances = np.array([ridge.distance for ridge in ridges])
    variances = UPDATE_VARIANCE * distances + MIN_UPDATE_VARIANCE * prior_scales
    assign(classifier.update_variance, np.repeat(variances, classifier.sizes))


def inner_folds(train: TrainingSet) -> Folds:
    """Whole subjects where each fold then still learns every class, or else stretches of time."""
    if len(np.unique(train.subjects)) >= N_FOLDS:
        folds = list(GroupKFold(N_FOLDS).split(train.targets, groups=train.subjects))
        if all(len(set(train.targets[fitted])) == train.n_classes for fitted, _ in folds):
            return folds
    return list(StratifiedKFold(N_FOLDS).split(train.targets, train.targets))


def fit_ridge(components: np.ndarray, train: TrainingSet, folds: Folds) -> Ridge:
    """On one feature's (trial, component), at the penalty that does best out of fold."""
    inputs, labels = _centred(components, train), _centred(train.one_hot, train)
    # So scaled, each class's score estimates its distance from the others, however rare it is.
    labels = labels / train.one_hot.mean(axis=0)
    labels -= labels.mean(axis=1, keepdims=True)
    gram, moment = inputs.T @ inputs, inputs.T @ labels
    scores = np.empty((len(PENALTIES), *labels.shape))
    for fitted, validation in folds:
        left_out = inputs[validation]
        scores[:, validation] = left_out @ _ridge_path(
            gram - left_out.T @ left_out, moment - left_out.T @ labels[validation], len(fitted)
        )
    norms = np.linalg.norm(scores, axis=(1, 2)) * np.linalg.norm(labels) + 1e-30
    correlations = np.sum(scores * labels, axis=(1, 2)) / norms
    best = int(np.argmax(correlations))
    explained = float(np.clip(correlations[best], 0, 0.9)) ** 2
    distance = explained / (1 - explained) / train.one_hot.var(axis=0).mean()
    return Ridge(_ridge_path(gram, moment, len(labels))[best], scores[best], distance)


def _ridge_path(gram: np.ndarray, moment: np.ndarray, n_trials: int) -> np.ndarray:
    """(penalty, component, class)."""
    values, vectors = np.linalg.eigh(gram)
    return vectors @ (vectors.T @ moment / (values + n_trials * PENALTIES[:, None])[..., None])


def stacking_weights(out_of_fold: Sequence[np.ndarray], train: TrainingSet) -> np.ndarray:
    """(member,), none negative: under them the members' (trial, class) scores sum to logits."""
    scores = np.stack([_centred(member, train) for member in out_of_fold], axis=-1)
    scores -= scores.mean(axis=1, keepdims=True)
    deviations = scores.std(axis=(0, 1)) + 1e-12
    scores /= deviations
    n_subjects = max(N_FOLDS, len(np.unique(train.subjects)))
    shares = _positive_logistic(scores, train, STACKING_PENALTY * len(train) / n_subjects)
    # The penalty spreads the weight over members that agree, but leaves the sum underconfident.
    summed = scores @ shares
    logit_scale = _positive_logistic(summed[..., None] / (summed.std() + 1e-12), train, 1.0)
    return shares / deviations * logit_scale / (summed.std() + 1e-12)


def _positive_logistic(scores: np.ndarray, train: TrainingSet, penalty: float) -> np.ndarray:
    """(member,): positive weights for (trial, class, member)."""
    one_hot, sample_weights, n = train.one_hot, train.sample_weights, scores.shape[-1]

    def cost(values: np.ndarray) -> tuple[float, np.ndarray]:
        shares, bias = values[:n], values[n:]
        loss, gradient = cross_entropy(scores @ shares + bias, one_hot, sample_weights)
        by_share = np.tensordot(gradient, scores, 2) + penalty * shares
        return loss + penalty * shares @ shares / 2, np.append(by_share, gradient.sum(axis=0))

    # A trace of every member stays, so that trials are still ranked when none seems to help.
    bounds = [(1e-3, None)] * n + [(None, None)] * train.n_classes
    return minimize(cost, np.zeros(len(bounds)), jac=True, bounds=bounds).x[:n]


def _balanced_bias(logits: np.ndarray, train: TrainingSet) -> np.ndarray:
    """(class,): the bias that sets the (trial, class) logits' threshold between the classes."""
    means = np.stack([logits[train.targets == c].mean(axis=0) for c in range(logits.shape[1])])
    centre = means.mean(axis=0)
    own = np.diag(means) - centre
    return -centre - (own - own.mean()) / 2


def _centred(values: np.ndarray, train: TrainingSet) -> np.ndarray:
    """(trial, ...) about each subject's mean, so that who errs often says nothing about errors.

    Where classes differ between subjects rather than within them, about the mean of all.
    """
    members = np.equal.outer(np.unique(train.subjects), train.subjects).astype(float)
    averaging = members / members.sum(axis=1, keepdims=True)
    labels = train.one_hot
    if (labels - members.T @ (averaging @ labels)).var() < 0.2 * labels.var(axis=0).mean():
        return values - values.mean(axis=0, dtype=np.float64)
    return values - members.T @ (averaging @ values)
