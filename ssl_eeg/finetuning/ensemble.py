"""The head for numeric targets, and for one label for each subject.

As in `stacking`, each group of components gets a ridge regression. But there may be only a few
dozen subjects to weigh them on, so their weights are drawn towards a softmax of each one's own
out-of-fold correlation with the targets.
"""

import logging

import numpy as np
import torch
from scipy.linalg import solve
from scipy.optimize import nnls

from ssl_eeg.finetuning.dataset import TrainingSet, chunks
from ssl_eeg.finetuning.few_shot import assign
from ssl_eeg.finetuning.stacking import (
    PENALTIES,
    Ridge,
    balanced_bias,
    fit_ridge,
    positive_logistic,
)
from ssl_eeg.models.classifier import ClassifierNetwork
from ssl_eeg.tasks import Folds, group_means

logger = logging.getLogger(__name__)

MAX_SAMPLE = 2000  # trials that set the cross-spectra's reference and scale
# The ridge penalty equals a component's mean variance at this many subjects, and falls with more.
# Choosing it by cross-validation over a few dozen subjects would only add noise.
PENALTY_SUBJECTS, MAX_PENALTY = 150, 10
SHARPNESS = 5.0  # of that softmax, over Fisher's z
SHARE_SD = 0.03  # the prior on a standardised member's weight, about its part of the softmax
MIN_SHARE = 1e-3  # so that trials are still ranked when nothing seems to help
MIN_UPDATE_VARIANCE = 0.02  # as a share of the targets' variance, for a member that was of no use
BIAS_VARIANCE = 2.0  # of a new subject's offset, in units of the residual variance


def fit_ensemble(
    classifier: ClassifierNetwork, train: TrainingSet, folds: Folds, token_scores: np.ndarray | None
) -> None:
    """Set the linear layer, and the share of a token head with these out-of-fold scores."""
    assert classifier.cross_spectra is not None
    device, n_subjects = classifier.bias.device, train.subjects.max() + 1
    rows = np.sort(np.random.default_rng(0).permutation(len(train))[:MAX_SAMPLE])
    batches = chunks(rows, 8 * train.signal[0].size)
    classifier.cross_spectra.fit(
        lambda: (torch.tensor(train.signal[b]).to(device) for b in batches)
    )
    components = train.apply(classifier.components, device)
    tuned = bool(folds) and not train.task.per_subject
    if not folds:
        logger.warning(
            "There are too few subjects, recordings or blocks to hold any out, so the model may "
            "have learnt whatever else differs between them, and will be overconfident."
        )
        folds = [(np.arange(len(train)),) * 2]
    penalty = np.array([min(PENALTY_SUBJECTS / n_subjects, MAX_PENALTY)])
    ridges = [
        _fit_ridge(group, train, folds, PENALTIES if tuned else penalty / group.shape[1])
        for group in np.split(components, np.cumsum(classifier.sizes)[:-1], axis=1)
    ]
    members = [ridge.out_of_fold[:, -train.n_classes :] for ridge in ridges]
    if token_scores is not None:
        members.append(token_scores)
    shares, residual = _shares(np.stack(members, axis=-1), train)
    if token_scores is not None:
        assign(classifier.token_share, np.array(shares[-1]))
    weights = [r.weight[:, -train.n_classes :] * s for r, s in zip(ridges, shares, strict=False)]
    assign(classifier.weight, np.concatenate(weights))
    scores = train.apply(classifier, device)
    if train.task.regression:
        bias = group_means(train.targets[:, None] - scores, _units(train)).mean(axis=0)
    else:
        bias = balanced_bias(scores, train)
    assign(classifier.bias, bias)
    # The trials of one subject repeat one label, so together they may move a weight as one would.
    repeats = len(train) / n_subjects if train.task.per_subject else 1
    variances = [
        (np.sum(w**2) / len(w) + MIN_UPDATE_VARIANCE) / residual / repeats for w in weights
    ]
    assign(classifier.update_variance, np.repeat(variances, classifier.sizes))


def calibrate_regression(classifier: ClassifierNetwork, train: TrainingSet) -> None:
    """Move a fitted linear layer to its posterior mean given these trials, in place."""
    device = classifier.bias.device
    errors = train.targets - train.apply(classifier, device)[:, 0]
    components = train.apply(classifier.components, device)
    scale = np.sqrt(np.append(classifier.update_variance.cpu().numpy(), BIAS_VARIANCE))

    def design(rows: np.ndarray) -> np.ndarray:
        return np.column_stack([components[rows], np.ones(len(rows))]) * scale

    rows = np.arange(len(train))
    if len(rows) < len(scale):  # the same solution, from the smaller matrix
        inputs = design(rows)
        change = inputs.T @ solve(inputs @ inputs.T + np.eye(len(rows)), errors, assume_a="pos")
    else:
        gram, moment = np.eye(len(scale)), np.zeros(len(scale))
        for part in chunks(rows, len(scale)):
            inputs = design(part)
            gram += inputs.T @ inputs
            moment += inputs.T @ errors[part]
        change = solve(gram, moment, assume_a="pos")
    change *= scale
    assign(classifier.weight, classifier.weight.cpu().numpy() + change[:-1, None])
    assign(classifier.bias, classifier.bias.cpu().numpy() + change[-1])


def _fit_ridge(group: np.ndarray, train: TrainingSet, folds: Folds, penalties: np.ndarray) -> Ridge:
    """With few trials, the same solution is found sooner within the space that they span."""
    if len(group) >= group.shape[1]:
        return fit_ridge(group, train, folds, penalties)
    basis, coordinates = np.linalg.qr(group.T.astype(np.float64))
    ridge = fit_ridge(coordinates.T, train, folds, penalties)
    return ridge._replace(weight=basis @ ridge.weight)


def _units(train: TrainingSet) -> np.ndarray:
    """(trial,) int: what has a target of its own, a subject or a trial."""
    return train.subjects if train.task.per_subject else np.arange(len(train))


def _shares(scores: np.ndarray, train: TrainingSet) -> tuple[np.ndarray, float]:
    """(member,) weights for out-of-fold (trial, output, member), and the variance unexplained."""
    if train.task.regression:
        targets = train.targets[:, None]
    else:
        targets, scores = train.one_hot, scores - scores.mean(axis=1, keepdims=True)
    scores = scores - scores.mean(axis=0)
    inputs, labels = (group_means(values, _units(train)) for values in (scores, targets))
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
