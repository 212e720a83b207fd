"""Kernel ridge regression on groups of features, with a Laplacian plus a linear kernel.

It is exact up to `max_landmarks` training windows. With more, all of them set the weights of that
many landmarks (the Nyström method; Williams and Seeger 2001), so the cost grows in proportion.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from scipy.linalg import cholesky, solve, solve_triangular
from torch import Tensor, nn

from ssl_eeg.data.splitting import Folds
from ssl_eeg.heads.training_set import TrainingSet, chunks, gather
from ssl_eeg.settings.constants import HeadConstants

MAX_LANDMARK_VALUES = 2**21  # which bounds the size of a model on a large cap
MIN_LANDMARKS = 256
REFERENCE_WINDOWS = 40  # at which the penalty is `kernel_penalty`
JITTER = 1e-4  # on the kernel's diagonal, above the rounding of single precision
NEAREST = 1e-3  # squared distance that is added, since a root would magnify rounding near zero


class Scaling(nn.Module):
    """Centres groups of features, and scales each group so that its variances sum to one."""

    mean: Tensor  # (feature,)
    scale: Tensor  # (feature,)

    def __init__(self, sizes: Sequence[int]) -> None:
        super().__init__()
        self.sizes = list(sizes)
        self.register_buffer("mean", torch.zeros(sum(sizes)))
        self.register_buffer("scale", torch.ones(sum(sizes)))

    def fit(self, sample: Tensor, mixed_units: Sequence[int] = ()) -> None:
        """On (window, feature). In the groups numbered in `mixed_units`, each gets one variance."""
        scales = []
        for group, variances in enumerate(sample.var(dim=0, correction=0).split(self.sizes)):
            if group in mixed_units:
                scales.append((len(variances) * (variances + 1e-6)).rsqrt())
            else:
                scales.append((variances.sum() + 1e-12).rsqrt().expand(len(variances)))
        self.mean.copy_(sample.mean(dim=0))
        self.scale.copy_(torch.cat(scales))

    def forward(self, features: Tensor) -> Tensor:
        return (features - self.mean) * self.scale


def kernel(
    features: Tensor, landmarks: Tensor, sizes: list[int], shares: Sequence[float], linear: float
) -> Tensor:
    """(window, landmark), from scaled (window, feature) and (landmark, feature) in such groups."""
    total = features.new_zeros(())
    for share, new, old in zip(
        shares, features.split(sizes, 1), landmarks.split(sizes, 1), strict=True
    ):
        products = new @ old.T
        squares = new.square().sum(dim=1, keepdim=True) + old.square().sum(dim=1) - 2 * products
        total = total + share * (
            torch.exp(-(squares.clamp_min(0) / 2 + NEAREST).sqrt()) + linear * products
        )
    return total


class KernelFit(NamedTuple):
    dual: np.ndarray  # (landmark, output): the scores are kernel @ dual + bias
    bias: np.ndarray  # (output,)
    out_of_fold: np.ndarray  # (window, output)


def targets_of(train: TrainingSet) -> np.ndarray:
    """(window, output): a z-score, or the class as a one among zeros, less the mean of those."""
    if train.task.regression:
        return train.targets[:, None]
    return train.one_hot - 1 / train.n_classes


def choose_landmarks(train: TrainingSet, n_features: int, constants: HeadConstants) -> np.ndarray:
    """(landmark,) sorted indices of training windows, among which the classes are about equal."""
    count = min(constants.max_landmarks, max(MIN_LANDMARKS, MAX_LANDMARK_VALUES // n_features))
    keys = np.random.default_rng(0).exponential(size=len(train))
    return np.sort(np.argsort(keys / _balanced_weights(train, np.arange(len(train))))[:count])


def penalty_for(
    train: TrainingSet, constants: HeadConstants, factor: float
) -> Callable[[int], float]:
    """`factor` times the ridge penalty, as a function of the number of training windows."""
    factor *= constants.kernel_penalty * (
        constants.subject_penalty if train.task.per_subject else 1
    )
    return lambda count: factor * (count / REFERENCE_WINDOWS) ** 0.5


def fit_kernel_ridge(
    similarities: np.ndarray,
    landmarks: np.ndarray,
    targets: np.ndarray,
    train: TrainingSet,
    folds: Folds,
    penalty: Callable[[int], float],
) -> KernelFit:
    """`similarities` is the (window, landmark) kernel, and `landmarks` indexes its rows.

    A constant of one is added to the kernel, for the bias. Classes weigh alike in every fit.
    """
    among = similarities[landmarks].astype(np.float64) + 1
    among += JITTER * among.diagonal().mean() * np.eye(len(among))
    root = cholesky(among, lower=True)
    whitener = solve_triangular(root, np.eye(len(root)), lower=True).T.astype(np.float32)
    every = np.arange(len(train))
    design = gather((similarities[part] + 1) @ whitener for part in chunks(every, len(root)))

    def weights_from(rows: np.ndarray) -> np.ndarray:
        roots = np.zeros(len(train), np.float32)
        roots[rows] = np.sqrt(_balanced_weights(train, rows))
        gram, moment = (
            penalty(len(rows)) * np.eye(len(root)),
            np.zeros((len(root), targets.shape[1])),
        )
        for part in chunks(rows, len(root)):
            inputs = design[part] * roots[part, None]
            gram += inputs.T @ inputs
            moment += inputs.T @ (targets[part] * roots[part, None])
        return solve(gram, moment, assume_a="pos")

    out_of_fold = np.zeros(targets.shape)
    for fitted, validation in folds:
        weights = weights_from(fitted)
        for part in chunks(validation, len(root)):
            out_of_fold[part] = design[part] @ weights
    dual = whitener @ weights_from(every)
    return KernelFit(dual, dual.sum(axis=0), out_of_fold)


def _balanced_weights(train: TrainingSet, rows: np.ndarray) -> np.ndarray:
    """(row,) with a mean of one, under which the classes among `rows` count equally."""
    if train.task.regression:
        return np.ones(len(rows))
    _, index, counts = np.unique(train.targets[rows], return_inverse=True, return_counts=True)
    return len(rows) / len(counts) / counts[index]
