"""The head for many trials: a ridge regression for each feature, stacked (Wolpert 1992).

Penalties and stacking weights are chosen by cross-validation over the training subjects.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.sparse import csc_array
from sklearn.model_selection import GroupKFold, StratifiedKFold

from ssl_eeg.finetuning.dataset import N_FOLDS, TrainingSet, chunks
from ssl_eeg.finetuning.few_shot import assign, cross_entropy
from ssl_eeg.models.classifier import ClassifierNetwork
from ssl_eeg.tasks import Folds, group_means

N_SUBJECT_FOLDS = 5  # for one label a subject, where subjects are all that there is to learn from
ENSEMBLE_GAIN = 1.3  # the mean of the folds' networks is less noisy than each, so it counts more
PENALTIES = np.logspace(-4.5, -0.5, 9)  # for each trial; a feature's variances sum to one
STACKING_PENALTY = 1.0  # for each trial of one subject: it is subjects that are few, not trials
# The prior variance of a later calibration, as shares of a feature's cross-validated class
# distance and of its prior scale. The second is there because it may matter in one subject alone.
UPDATE_VARIANCE, MIN_UPDATE_VARIANCE = 1.2, 0.15


class Ridge(NamedTuple):
    weight: np.ndarray  # (component, class)
    out_of_fold: np.ndarray  # (trial, class): each trial's scores from the fold that left it out
    distance: float  # the squared Mahalanobis distance between the classes in those


def fit_stacked(
    classifier: ClassifierNetwork,
    train: TrainingSet,
    folds: Folds,
    prior_scales: np.ndarray,
    token_logits: np.ndarray | None,
) -> None:
    """Set the linear layer, and the share of a token head with these out-of-fold logits."""
    device = classifier.bias.device
    components = train.apply(classifier.components, device)
    by_feature = np.split(components, np.cumsum(classifier.sizes)[:-1], axis=1)
    ridges = [fit_ridge(feature, train, folds) for feature in by_feature]
    scores = [ridge.out_of_fold for ridge in ridges]
    shares = stacking_weights(scores if token_logits is None else [*scores, token_logits], train)
    if token_logits is not None:
        assign(classifier.token_share, np.array(ENSEMBLE_GAIN * shares[-1]))
    weights = [ridge.weight * share for ridge, share in zip(ridges, shares, strict=False)]
    assign(classifier.weight, np.concatenate(weights))
    assign(classifier.bias, balanced_bias(train.apply(classifier, device), train))
    distances = np.array([ridge.distance for ridge in ridges])
    variances = UPDATE_VARIANCE * distances + MIN_UPDATE_VARIANCE * prior_scales
    assign(classifier.update_variance, np.repeat(variances, classifier.sizes))


def inner_folds(train: TrainingSet) -> Folds:
    """Whole subjects where each fold then still learns every class, or else stretches of time.

    There are none if that would take parting a block.
    """

    def teach_all(folds: Folds) -> bool:
        wanted = max(2, train.n_classes)
        return all(len(np.unique(train.targets[fitted])) >= wanted for fitted, _ in folds)

    if train.task.per_subject:
        targets = group_means(train.targets, train.subjects)
        fold_of = train.task.subject_folds(targets, N_SUBJECT_FOLDS)[train.subjects]
        masks = (fold_of == fold for fold in np.unique(fold_of))
        folds = [(np.flatnonzero(~mask), np.flatnonzero(mask)) for mask in masks]
        return folds if teach_all(folds) else []
    if len(np.unique(train.subjects)) >= N_FOLDS:
        folds = list(GroupKFold(N_FOLDS).split(train.targets, groups=train.subjects))
        if teach_all(folds):
            return folds
    if train.time_folds is not None:
        return train.time_folds if teach_all(train.time_folds) else []
    return list(StratifiedKFold(N_FOLDS).split(train.targets, train.targets))


def fit_ridge(
    components: np.ndarray, train: TrainingSet, folds: Folds, penalties: np.ndarray = PENALTIES
) -> Ridge:
    """On one feature's (trial, component), at the penalty that does best out of fold.

    The components are read a few thousand trials at a time.
    """
    groups, weights = _centring(train)
    means, size = _means(components, groups, weights), components.shape[1]
    # So scaled, each class's score estimates its distance from the others, however rare it is.
    labels = _centred(train.one_hot, train) / train.one_hot.mean(axis=0).clip(1e-6)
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


def stacking_weights(out_of_fold: Sequence[np.ndarray], train: TrainingSet) -> np.ndarray:
    """(member,), none negative: under them the members' (trial, class) scores sum to logits."""
    scores = np.stack([_centred(member, train) for member in out_of_fold], axis=-1)
    scores -= scores.mean(axis=1, keepdims=True)
    deviations = scores.std(axis=(0, 1)) + 1e-12
    scores /= deviations
    n_subjects = max(N_FOLDS, len(np.unique(train.subjects)))
    shares = positive_logistic(scores, train, STACKING_PENALTY * len(train) / n_subjects)
    # The penalty spreads the weight over members that agree, but leaves the sum underconfident.
    summed = scores @ shares
    logit_scale = positive_logistic(summed[..., None] / (summed.std() + 1e-12), train, 1.0)
    return shares / deviations * logit_scale / (summed.std() + 1e-12)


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

    The groups are subjects, so that who errs often says nothing about errors. Where the targets
    differ between subjects rather than within them, or are numbers, all trials are one group.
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


def _centred(values: np.ndarray, train: TrainingSet) -> np.ndarray:
    groups, weights = _centring(train)
    return values - _means(values, groups, weights)[groups]
