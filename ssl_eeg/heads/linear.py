"""The linear fits that the heads share: ridge regression, and from scores to logits."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.sparse import csc_array

from ssl_eeg.data.splitting import Folds
from ssl_eeg.heads.training_set import TrainingSet, chunks
from ssl_eeg.tasks import group_means

PENALTIES = np.logspace(-4.5, -0.5, 9)  # for each trial; a feature's variances sum to one


class Ridge(NamedTuple):
    weight: np.ndarray  # (component, class)
    out_of_fold: np.ndarray  # (trial, class): each trial's scores from the fold that left it out
    distance: float  # the squared Mahalanobis distance between the classes in those


def fit_ridge(
    components: np.ndarray, train: TrainingSet, folds: Folds, penalties: np.ndarray = PENALTIES
) -> Ridge:
    """On one feature's (trial, component), at the penalty that does best out of fold.

    The components are read a few thousand trials at a time.
    """
    groups, weights = _centring(train)
    means, size = _means(components, groups, weights), components.shape[1]
    # So scaled, each class's score estimates its distance from the others, however rare it is.
    labels = centred(train.one_hot, train) / train.one_hot.mean(axis=0).clip(1e-6)
    labels -= labels.mean(axis=1, keepdims=True)

    def moments(rows: np.ndarray) -> np.ndarray:
        """(component, component + class): the Gram matrix, beside the products with the labels."""
        total = np.zeros((size, size + labels.shape[1]))
        for part in chunks(rows, 4 * size):
            roots = np.sqrt(weights[part, None])
            inputs = (components[part] - means[groups[part]]) * roots
            total += np.hstack([inputs.T @ inputs, inputs.T @ (labels[part] * roots)])
        return total

    every = np.arange(len(train))
    whole = moments(every)
    scores = np.empty((len(penalties), *labels.shape))
    for fitted, validation in folds:
        path = _ridge_path(whole - moments(np.setdiff1d(every, fitted)), len(fitted) * penalties)
        for part in chunks(validation, 4 * size):
            scores[:, part] = (components[part] - means[groups[part]]) @ path
    norms = np.linalg.norm(scores, axis=(1, 2)) * np.linalg.norm(labels) + 1e-30
    correlations = np.sum(scores * labels, axis=(1, 2)) / norms
    best = int(np.argmax(correlations))
    explained = float(np.clip(correlations[best], 0, 0.9)) ** 2
    distance = explained / (1 - explained) / train.one_hot.var(axis=0).mean()
    return Ridge(_ridge_path(whole, len(train) * penalties)[best], scores[best].copy(), distance)


def _ridge_path(moments: np.ndarray, penalties: np.ndarray) -> np.ndarray:
    """(penalty, component, class)."""
    gram, moment = np.split(moments, [len(moments)], axis=1)
    if len(penalties) == 1:
        return np.linalg.solve(gram + penalties * np.eye(len(gram)), moment)[None]
    values, vectors = np.linalg.eigh(gram)
    return vectors @ (vectors.T @ moment / (values + penalties[:, None])[..., None])


def positive_logistic(scores: np.ndarray, train: TrainingSet, penalty: float) -> np.ndarray:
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


def balanced_bias(logits: np.ndarray, train: TrainingSet) -> np.ndarray:
    """(class,): the bias that sets the (trial, class) logits' threshold between the classes."""
    means = np.stack([logits[train.targets == c].mean(axis=0) for c in range(logits.shape[1])])
    centre = means.mean(axis=0)
    own = np.diag(means) - centre
    return -centre - (own - own.mean()) / 2


def _centring(train: TrainingSet) -> tuple[np.ndarray, np.ndarray]:
    """(trial,) groups about whose means the ridge regressions work, and (trial,) weights.

    The groups are subjects, so that a subject's error rate cannot pass for a feature of errors.
    Where the targets differ between subjects rather than within them, or are numbers, all
    trials are one group.
    """
    subjects, one_group = (
        np.unique(train.subjects, return_inverse=True)[1],
        np.zeros(len(train), int),
    )
    if train.task.per_subject:
        sizes = np.bincount(subjects)
        return one_group, sizes.mean() / sizes[subjects]
    labels = train.one_hot
    within = (labels - group_means(labels, subjects)[subjects]).var() / labels.var(axis=0).mean()
    return one_group if train.task.regression or within < 0.2 else subjects, np.ones(len(train))


def _means(values: np.ndarray, groups: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(group, column) float64, of (trial, column)."""
    rows = np.arange(len(values))
    averaging = csc_array((weights / np.bincount(groups, weights)[groups], (groups, rows)))
    total = np.zeros((averaging.shape[0], values.shape[1]))
    for part in chunks(rows, 4 * values.shape[1]):
        total += averaging[:, part] @ values[part]
    return total


def centred(values: np.ndarray, train: TrainingSet) -> np.ndarray:
    """(trial, column), less the mean that `_centring` removes."""
    groups, weights = _centring(train)
    return values - _means(values, groups, weights)[groups]


def cross_entropy(
    logits: np.ndarray, one_hot: np.ndarray, sample_weights: np.ndarray
) -> tuple[float, np.ndarray]:
    """The weighted sum over trials, and its (trial, class) gradient by the logits."""
    log_probabilities = logits - np.logaddexp.reduce(logits, axis=1, keepdims=True)
    loss = -sample_weights @ np.sum(one_hot * log_probabilities, axis=1)
    return float(loss), sample_weights[:, None] * (np.exp(log_probabilities) - one_hot)
