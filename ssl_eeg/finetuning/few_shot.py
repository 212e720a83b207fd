"""Learning from a few trials: move the linear layer only as far as its prior allows."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize

from ssl_eeg.finetuning.examples import Examples

LOG_SCALE_SD = 1.0  # the deviation of a view's log strength about what was believed without labels
BIAS_VARIANCE = 1.0


def updated_strengths(
    views: Sequence[np.ndarray], believed: np.ndarray, examples: Examples
) -> np.ndarray:
    """(view,): the posterior mean strength of each view's (trial, component)."""
    labels = examples.one_hot - examples.one_hot.mean(axis=0)
    deviations = np.linspace(-3, 3, 25)
    strengths = []
    for components, belief in zip(views, believed, strict=True):
        directions, spread, _ = np.linalg.svd(
            components - components.mean(axis=0), full_matrices=False
        )
        candidates = belief * np.exp(LOG_SCALE_SD * deviations)
        # The marginal likelihood of the labels under linear regression, its noise profiled out.
        gains = candidates[:, None] * spread**2 * labels.var(axis=0).mean()
        explained = (gains / (1 + gains)) @ np.sum((directions.T @ labels) ** 2, axis=1)
        misfit = np.log(np.maximum(1 - explained / np.sum(labels**2), 1e-12))
        cost = (len(labels) - 1) * misfit + np.log1p(gains).sum(axis=1)
        log_posterior = -0.5 * ((examples.n_classes - 1) * cost + deviations**2)
        strengths.append(
            np.average(candidates, weights=np.exp(log_posterior - log_posterior.max()))
        )
    return np.array(strengths)


def update(
    components: np.ndarray, logits: np.ndarray, variances: np.ndarray, examples: Examples
) -> tuple[np.ndarray, np.ndarray]:
    """The likeliest change to the (component, class) weights and the (class,) bias.

    `logits` (trial, class) are the model's so far. `variances` (component,) are those of the
    difference between two classes' weights.
    """
    weights, one_hot = examples.weights, examples.one_hot
    centre = weights @ components / len(components)
    # Half of each variance falls to either class.
    scale = np.sqrt(np.append(variances, BIAS_VARIANCE) / 2)
    design = np.column_stack([components - centre, np.ones(len(components))]) * scale

    def cost(flat: np.ndarray) -> tuple[float, np.ndarray]:
        change = flat.reshape(len(scale), -1)
        loss, slope = cross_entropy(logits + design @ change, one_hot, weights)
        return loss + flat @ flat / 2, (design.T @ slope + change).ravel()

    start = np.zeros(len(scale) * examples.n_classes)
    found = minimize(cost, start, jac=True, method="L-BFGS-B", options={"ftol": 1e-10})
    change = found.x.reshape(len(scale), -1) * scale[:, None]
    return change[:-1], change[-1] - centre @ change[:-1]


def cross_entropy(
    logits: np.ndarray, one_hot: np.ndarray, weights: np.ndarray
) -> tuple[float, np.ndarray]:
    """The weighted sum over trials, and its (trial, class) slope by the logits."""
    log_chances = logits - np.logaddexp.reduce(logits, axis=1, keepdims=True)
    loss = -weights @ np.sum(one_hot * log_chances, axis=1)
    return float(loss), weights[:, None] * (np.exp(log_chances) - one_hot)
