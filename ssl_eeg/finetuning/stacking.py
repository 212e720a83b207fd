"""Learning from many trials: fit each view alone, and weigh them on held-out training people."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from sklearn.model_selection import GroupKFold, StratifiedKFold

from ssl_eeg.finetuning.examples import Examples
from ssl_eeg.finetuning.few_shot import cross_entropy

N_FOLDS = 3
PENALTIES = np.logspace(-4.5, -0.5, 9)  # for each trial; a view's variances sum to one
SHARE_PENALTY = 1.0  # for each trial of one person: it is people that are few, not trials

Folds = Sequence[tuple[np.ndarray, np.ndarray]]


class Member(NamedTuple):
    weight: np.ndarray  # (component, class)
    held_out: np.ndarray  # (trial, class): each trial's scores from the fold that left it out
    strength: float  # the squared distance between classes in those, in deviations of the noise


def inner_folds(examples: Examples) -> Folds:
    """Whole people where each fold then still learns every class, or else stretches of time."""
    if len(np.unique(examples.people)) >= N_FOLDS:
        folds = list(GroupKFold(N_FOLDS).split(examples.targets, groups=examples.people))
        if all(len(set(examples.targets[taught])) == examples.n_classes for taught, _ in folds):
            return folds
    return list(StratifiedKFold(N_FOLDS).split(examples.targets, examples.targets))


def fit_member(components: np.ndarray, examples: Examples, folds: Folds) -> Member:
    """Ridge regression on one view's (trial, component), at the penalty that does best held out."""
    inputs, labels = within_people(components, examples), within_people(examples.one_hot, examples)
    # So scaled, each class's score estimates its distance from the others, however rare it is.
    labels = labels / examples.one_hot.mean(axis=0)
    labels -= labels.mean(axis=1, keepdims=True)
    gram, moment = inputs.T @ inputs, inputs.T @ labels
    held_out = np.empty((len(PENALTIES), *labels.shape))
    for taught, held in folds:
        own = inputs[held]
        weights = _ridges(gram - own.T @ own, moment - own.T @ labels[held], len(taught))
        held_out[:, held] = own @ weights
    norms = np.linalg.norm(held_out, axis=(1, 2)) * np.linalg.norm(labels) + 1e-30
    correlations = np.sum(held_out * labels, axis=(1, 2)) / norms
    best = int(np.argmax(correlations))
    explained = float(np.clip(correlations[best], 0, 0.9)) ** 2
    strength = explained / (1 - explained) / examples.one_hot.var(axis=0).mean()
    return Member(_ridges(gram, moment, len(labels))[best], held_out[best], strength)


def _ridges(gram: np.ndarray, moment: np.ndarray, n_trials: int) -> np.ndarray:
    """(penalty, component, class)."""
    values, vectors = np.linalg.eigh(gram)
    return vectors @ (vectors.T @ moment / (values + n_trials * PENALTIES[:, None])[..., None])


def fit_shares(held_out: Sequence[np.ndarray], examples: Examples) -> np.ndarray:
    """(member,), none negative: the weights under which their (trial, class) scores are logits."""
    scores = np.stack([within_people(each, examples) for each in held_out], axis=-1)
    scores -= scores.mean(axis=1, keepdims=True)
    spread = scores.std(axis=(0, 1)) + 1e-12
    scores /= spread
    n_people = max(N_FOLDS, len(np.unique(examples.people)))
    shares = _logistic(scores, examples, SHARE_PENALTY * len(examples) / n_people)
    # The penalty spreads the weight over members that agree, but leaves the sum too timid.
    summed = scores @ shares
    boldness = _logistic(summed[..., None] / (summed.std() + 1e-12), examples, 1.0)
    return shares / spread * boldness / (summed.std() + 1e-12)


def _logistic(scores: np.ndarray, examples: Examples, penalty: float) -> np.ndarray:
    """(member,): positive weights for (trial, class, member)."""
    one_hot, weights, n = examples.one_hot, examples.weights, scores.shape[-1]

    def cost(values: np.ndarray) -> tuple[float, np.ndarray]:
        shares, bias = values[:n], values[n:]
        loss, slope = cross_entropy(scores @ shares + bias, one_hot, weights)
        by_share = np.tensordot(slope, scores, 2) + penalty * shares
        return loss + penalty * shares @ shares / 2, np.append(by_share, slope.sum(axis=0))

    # A trace of every member stays, so that trials are still ranked when none seems to help.
    bounds = [(1e-3, None)] * n + [(None, None)] * examples.n_classes
    return minimize(cost, np.zeros(len(bounds)), jac=True, bounds=bounds).x[:n]


def even_bias(logits: np.ndarray, examples: Examples) -> np.ndarray:
    """(class,): the bias that sets the (trial, class) logits' threshold between the classes."""
    means = np.stack([logits[examples.targets == c].mean(axis=0) for c in range(logits.shape[1])])
    centre = means.mean(axis=0)
    own = np.diag(means) - centre
    return -centre - (own - own.mean()) / 2


def within_people(values: np.ndarray, examples: Examples) -> np.ndarray:
    """(trial, ...) about each person's mean, so that who errs often teaches nothing of errors.

    Where classes differ between people rather than within them, about the mean of all.
    """
    members = np.equal.outer(np.unique(examples.people), examples.people).astype(float)
    averaging = members / members.sum(axis=1, keepdims=True)
    labels = examples.one_hot
    if (labels - members.T @ (averaging @ labels)).var() < 0.2 * labels.var(axis=0).mean():
        return values - values.mean(axis=0, dtype=np.float64)
    return values - members.T @ (averaging @ values)
