"""The few-trial head: Bayesian logistic regression, averaged with a hypernetwork's classifier.

1. The marginal likelihood of the labels revises the prior scale of each feature.
2. Logistic regression finds the most probable weights under those priors.
3. If the encoder has hypernetworks, each writes a second classifier for its feature. One that reads
   power counts only as far as the labels show a difference in power: it was trained where there is
   one, and would otherwise drown the waveform in confident noise.

Calibration is steps 2 and 3 again, with the prior centred on a fitted model.
"""

from collections.abc import Sequence

import numpy as np
import torch
from scipy.optimize import minimize
from scipy.special import expit, softmax

from ssl_eeg.devices import in_batches
from ssl_eeg.heads.base import assign
from ssl_eeg.heads.linear import cross_entropy
from ssl_eeg.heads.training_set import TrainingSet
from ssl_eeg.models.classifier import ClassifierNetwork
from ssl_eeg.models.features.base import Feature
from ssl_eeg.models.features.waveform import Waveform
from ssl_eeg.priors.transfer import log_bayes_factor, scale_posterior
from ssl_eeg.settings.constants import HeadConstants

BIAS_VARIANCE = 1.0
BRIEF_SCALE = 1.0  # the usual posterior scale of the waveform in a brief trial
SLOW_WAVE_SCALE, SLOW_WAVE_EVIDENCE = 1.5, 1.0  # that is tested for; its surplus on `min_evidence`


def fit_few_shot(
    classifier: ClassifierNetwork,
    train: TrainingSet,
    prior_scales: np.ndarray,
    constants: HeadConstants,
) -> None:
    """Set the linear layer in place. `prior_scales` is (feature,)."""
    components = components_of(classifier, train)
    by_feature = np.split(components, np.cumsum(classifier.sizes)[:-1], axis=1)
    scales = posterior_scales(by_feature, prior_scales, train)
    for place, projection in enumerate(classifier.projections.values()):
        slow = _slow_waves(projection.feature, by_feature[place], train, constants)
        scales[place] += slow * max(0.0, BRIEF_SCALE - scales[place])
    variances = np.repeat(scales, classifier.sizes)
    weight, bias = map_update(components, np.zeros_like(train.one_hot), variances, train)
    shares = constants.hypernetwork_share * _relevance(
        classifier, by_feature, prior_scales, train, constants
    )
    ceded = weight * np.repeat(shares, classifier.sizes)[:, None]
    bias = bias + train.sample_weights @ components @ ceded / len(train)
    token_share = 0.0 if classifier.token_head is None else constants.token_head_share
    assign(classifier.token_share, np.array(token_share))
    assign(classifier.weight, (weight - ceded) * (1 - token_share))
    assign(classifier.bias, bias * (1 - token_share))
    assign(classifier.update_variance, variances)
    _add_hypernetworks(classifier, train, shares * (1 - token_share))


def calibrate(classifier: ClassifierNetwork, train: TrainingSet, constants: HeadConstants) -> None:
    """Move a fitted linear layer towards these trials, in place."""
    logits = in_batches(classifier, train.signal, classifier.bias.device).astype(np.float64)
    variances = classifier.update_variance.cpu().numpy()
    components = components_of(classifier, train)
    weight, bias = map_update(components, logits, variances, train)
    assign(classifier.weight, classifier.weight.cpu().numpy() + weight)
    assign(classifier.bias, classifier.bias.cpu().numpy() + bias)
    if len(np.unique(train.subjects)) == 1:
        starts = np.cumsum([0, *classifier.sizes])[:-1]
        by_feature = np.split(components, starts[1:], axis=1)
        relevance = _relevance(classifier, by_feature, variances[starts], train, constants)
        _add_hypernetworks(classifier, train, constants.calibration_share * relevance)


def posterior_scales(
    by_feature: Sequence[np.ndarray], prior_scales: np.ndarray, train: TrainingSet
) -> np.ndarray:
    """(feature,): the posterior mean of the prior scale, for each feature's (trial, component)."""
    scales = []
    for components, prior_scale in zip(by_feature, prior_scales, strict=True):
        candidates, log_posterior = scale_posterior(components, train.one_hot, prior_scale)
        scales.append(candidates @ softmax(log_posterior))
    return np.array(scales)


def map_update(
    components: np.ndarray, logits: np.ndarray, variances: np.ndarray, train: TrainingSet
) -> tuple[np.ndarray, np.ndarray]:
    """The maximum a posteriori change to the (component, class) weights and the (class,) bias.

    `logits` (trial, class) are the model's so far. `variances` (component,) are those of the
    prior on the difference between two classes' weights.
    """
    sample_weights, one_hot = train.sample_weights, train.one_hot
    centre = sample_weights @ components / len(components)
    # Half of each variance falls to either class.
    scale = np.sqrt(np.append(variances, BIAS_VARIANCE) / 2)
    design = np.column_stack([components - centre, np.ones(len(components))]) * scale

    def cost(flat: np.ndarray) -> tuple[float, np.ndarray]:
        change = flat.reshape(len(scale), -1)
        loss, gradient = cross_entropy(logits + design @ change, one_hot, sample_weights)
        return loss + flat @ flat / 2, (design.T @ gradient + change).ravel()

    start = np.zeros(len(scale) * train.n_classes)
    found = minimize(cost, start, jac=True, method="L-BFGS-B", options={"ftol": 1e-10})
    change = found.x.reshape(len(scale), -1) * scale[:, None]
    return change[:-1], change[-1] - centre @ change[:-1]


def _slow_waves(
    feature: Feature, components: np.ndarray, train: TrainingSet, constants: HeadConstants
) -> float:
    """From 0 to 1: how far the labels overrule the prior that a long trial's waveform is noise."""
    if constants.min_evidence is None or not isinstance(feature, Waveform) or feature.brevity == 1:
        return 0.0
    evidence = log_bayes_factor(components, train.one_hot, SLOW_WAVE_SCALE) - SLOW_WAVE_EVIDENCE
    return (1 - feature.brevity**2) * float(expit(2 * (evidence - constants.min_evidence)))


def _relevance(
    classifier: ClassifierNetwork,
    by_feature: Sequence[np.ndarray],
    prior_scales: np.ndarray,
    train: TrainingSet,
    constants: HeadConstants,
) -> np.ndarray:
    """(feature,) from 0 to 1: how far each hypernetwork counts, and 0 where there is none."""
    relevance = np.zeros(len(by_feature))
    for place, (name, projection) in enumerate(classifier.projections.items()):
        if projection.relevance is None or not classifier.encoder.hypernetworks[name].is_trained:
            continue
        slow = _slow_waves(projection.feature, by_feature[place], train, constants)
        relevance[place] = float(projection.relevance) + slow
        if constants.min_evidence is not None and not isinstance(projection.feature, Waveform):
            evidence = log_bayes_factor(by_feature[place], train.one_hot, prior_scales[place])
            relevance[place] *= expit(2 * (evidence - constants.min_evidence))
    return relevance


@torch.no_grad()
def _add_hypernetworks(
    classifier: ClassifierNetwork, train: TrainingSet, shares: np.ndarray
) -> None:
    """Add each feature's classifier to the dense weights, by (feature,) `shares`."""
    device = classifier.bias.device
    labels = torch.tensor(train.one_hot, dtype=torch.float32, device=device)
    for (name, projection), share in zip(
        classifier.projections.items(), shares.tolist(), strict=False
    ):
        if projection.dense_weight is not None and share:
            values = torch.tensor(in_batches(projection.feature, train.signal, device))
            hypernetwork = classifier.encoder.hypernetworks[name]
            weights, bias = hypernetwork(projection.feature, values[None].to(device), labels)
            projection.dense_weight += share * weights[0].flatten(1).T
            classifier.bias += share * bias[0]


def components_of(classifier: ClassifierNetwork, train: TrainingSet) -> np.ndarray:
    """(trial, component) float64."""
    device = classifier.bias.device
    return in_batches(classifier.components, train.signal, device).astype(np.float64)
