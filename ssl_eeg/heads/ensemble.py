"""Weigh several ridge regressions when there may be only a few dozen subjects to weigh them on.

The weights are drawn towards a softmax of each member's out-of-fold correlation with the targets.
"""

import logging

import numpy as np
from scipy.optimize import nnls

from ssl_eeg.data.splitting import Folds
from ssl_eeg.heads.linear import PENALTIES, Ridge, fit_ridge, positive_logistic
from ssl_eeg.heads.training_set import TrainingSet
from ssl_eeg.tasks import group_means

logger = logging.getLogger(__name__)

# The ridge penalty equals a component's mean variance at this many subjects, and falls with more.
# Choosing it by cross-validation over a few dozen subjects would only add noise.
PENALTY_SUBJECTS, MAX_PENALTY = 150, 10
SHARPNESS = 5.0  # of that softmax, over Fisher's z
SHARE_SD = 0.03  # the prior on a standardised member's weight, about its part of the softmax
MIN_SHARE = 1e-3  # so that trials are still ranked when nothing seems to help


def or_in_sample(folds: Folds, train: TrainingSet) -> Folds:
    """`folds`, or if there are none, one that is scored on its own training trials."""
    if folds:
        return folds
    logger.warning(
        "There are too few subjects, recordings or blocks to hold any out, so the model may "
        "have learnt whatever else differs between them, and will be overconfident."
    )
    return [(np.arange(len(train)),) * 2]


def fit_groups(groups: list[np.ndarray], train: TrainingSet, folds: Folds) -> list[Ridge]:
    """A ridge regression for each (trial, component) group, whose variances sum to one."""
    tuned = bool(folds) and not train.task.per_subject
    folds = or_in_sample(folds, train)
    penalty = np.array([min(PENALTY_SUBJECTS / train.origins.n_subjects, MAX_PENALTY)])
    return [
        _fit_wide_ridge(group, train, folds, PENALTIES if tuned else penalty / group.shape[1])
        for group in groups
    ]


def _fit_wide_ridge(
    group: np.ndarray, train: TrainingSet, folds: Folds, penalties: np.ndarray
) -> Ridge:
    """With few trials, the same solution is found sooner within the space that they span."""
    if len(group) >= group.shape[1]:
        return fit_ridge(group, train, folds, penalties)
    basis, coordinates = np.linalg.qr(group.T.astype(np.float64))
    ridge = fit_ridge(coordinates.T, train, folds, penalties)
    return ridge._replace(weight=basis @ ridge.weight)


def units_of(train: TrainingSet) -> np.ndarray:
    """(trial,) int: what has a target of its own, a subject or a trial."""
    return train.subjects if train.task.per_subject else np.arange(len(train))


def member_shares(scores: np.ndarray, train: TrainingSet) -> tuple[np.ndarray, float]:
    """(member,) weights for out-of-fold (trial, output, member), and the variance unexplained."""
    if train.task.regression:
        targets = train.targets[:, None]
    else:
        targets, scores = train.one_hot, scores - scores.mean(axis=1, keepdims=True)
    scores = scores - scores.mean(axis=0)
    inputs, labels = (group_means(values, units_of(train)) for values in (scores, targets))
    n_units, n_members = len(inputs), inputs.shape[-1]
    inputs = (inputs - inputs.mean(axis=0)).reshape(-1, n_members)
    labels = (labels - labels.mean(axis=0)).ravel()
    deviations, spread = inputs.std(axis=0) + 1e-12, labels.std() + 1e-12
    inputs, labels = inputs / deviations, labels / spread
    design = np.vstack([inputs * np.sqrt(n_units / len(labels)), np.zeros((n_members, n_members))])
    wanted = np.append(labels * np.sqrt(n_units / len(labels)), np.zeros(n_members))
    correlations = (labels @ inputs / len(labels)).clip(-0.99, 0.99)
    expected = np.exp(SHARPNESS * np.arctanh(correlations))
    expected /= np.linalg.norm(expected)
    departure = np.eye(n_members) - np.outer(expected, expected)
    residual = 1.0
    for _ in range(5):  # the less is left unexplained, the more the weights may depart
        design[-n_members:] = departure * np.sqrt(residual) / SHARE_SD
        shares = nnls(design, wanted)[0] + MIN_SHARE * expected
        residual = max(float(np.mean((labels - inputs @ shares) ** 2)), 0.01)
    shares *= spread / deviations
    if not train.task.regression:
        summed = scores @ shares
        deviation = summed.std() + 1e-12
        logit_scale = positive_logistic(summed[..., None] / deviation, train, len(train) / n_units)
        shares *= logit_scale / deviation
    return shares, residual


def correlation(scores: np.ndarray, train: TrainingSet) -> float:
    """Of (trial, output) scores with the targets, over subjects if each has one target."""
    targets = train.targets[:, None] if train.task.regression else train.one_hot
    found, wanted = (group_means(values, units_of(train)) for values in (scores, targets))
    found, wanted = (np.ravel(values - values.mean(axis=0)) for values in (found, wanted))
    norms = np.linalg.norm(found) * np.linalg.norm(wanted) + 1e-30
    return float(np.clip(found @ wanted / norms, -0.99, 0.99))
