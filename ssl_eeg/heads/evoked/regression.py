"""The fit for trials at events with a numeric target, or with one label for each subject."""

import numpy as np
import torch
from scipy.linalg import solve

from ssl_eeg.data.splitting import Folds
from ssl_eeg.heads.base import assign
from ssl_eeg.heads.ensemble import fit_groups, member_shares, units_of
from ssl_eeg.heads.linear import balanced_bias
from ssl_eeg.heads.training_set import TrainingSet, chunks
from ssl_eeg.models.classifier import ClassifierNetwork
from ssl_eeg.tasks import group_means

MAX_SAMPLE = 2000  # trials that set the cross-spectra's reference and scale
MIN_UPDATE_VARIANCE = 0.02  # as a share of the targets' variance, for a member that was of no use
BIAS_VARIANCE = 2.0  # of a new subject's offset, in units of the residual variance


def fit_with_cross_spectra(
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
    groups = np.split(components, np.cumsum(classifier.sizes)[:-1], axis=1)
    ridges = fit_groups(groups, train, folds)
    members = [ridge.out_of_fold[:, -train.n_classes :] for ridge in ridges]
    if token_scores is not None:
        members.append(token_scores)
    shares, residual = member_shares(np.stack(members, axis=-1), train)
    if token_scores is not None:
        assign(classifier.token_share, np.array(shares[-1]))
    weights = [r.weight[:, -train.n_classes :] * s for r, s in zip(ridges, shares, strict=False)]
    assign(classifier.weight, np.concatenate(weights))
    scores = train.apply(classifier, device)
    if train.task.regression:
        bias = group_means(train.targets[:, None] - scores, units_of(train)).mean(axis=0)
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
