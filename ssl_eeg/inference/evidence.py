"""Selections from repeated trials, as in a speller: sum the evidence until one candidate leads."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import logsumexp, softmax, xlogy

# A model is surer than it should be on any day but that of its calibration. So no trial counts for
# more than this log likelihood ratio, and the errors of one selection's trials are correlated.
MAX_EVIDENCE, ERROR_CORRELATION = 0.8, 0.02
# For flashes: how much of their stated evidence the scores may really hold, and the prior of each.
_RELIABILITIES, _PRIOR = np.array([1, 0.5, 0.25, 0]), np.array([0.6, 0.15, 0.1, 0.15])


@dataclass(frozen=True, eq=False)
class Evidence:
    """One selection, as it stood after each of its repetitions."""

    candidates: Sequence[str]
    posterior: np.ndarray  # (repetition, candidate), from a uniform prior
    n_trials: np.ndarray  # (repetition,): the trials shown so far
    target: str | None

    def stop(self, confidence: float) -> int:
        """The index of the first repetition that reaches `confidence`, or else of the last."""
        reached = np.flatnonzero(self.posterior.max(axis=1) >= confidence)
        return int(reached[0]) if len(reached) else len(self.posterior) - 1

    def leader(self, repetition: int) -> str | None:
        """The likeliest candidate, or None if several tie."""
        posterior = self.posterior[repetition]
        best = np.flatnonzero(posterior == posterior.max())
        return self.candidates[best[0]] if len(best) == 1 else None


def stimulus_posterior(scores: np.ndarray, shown: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The `posterior` and `n_trials` of a selection in which each trial flashes some candidates.

    `scores` (trial,) are log likelihood ratios for a flash of the target, NaN where unscored, and
    `shown` (trial, candidate) says what was flashed. A repetition is as many trials as there are
    distinct flashes.

    A candidate's evidence grows with the sum of its flashes' scores. A new subject's scores have an
    unknown offset, which would favour candidates for being flashed more or less often, so it is
    profiled out. They may also mean less than they claim, or nothing, which is averaged over.
    """
    n_stimuli = len(np.unique(shown, axis=0))
    ends = np.append(np.arange(n_stimuli, len(scores), n_stimuli), len(scores))
    evidence = np.zeros((len(ends), shown.shape[1]))
    for repetition, end in enumerate(ends):
        if len(scored := np.flatnonzero(np.isfinite(scores[:end]))):
            evidence[repetition] = _log_likelihoods(scores[scored], shown[scored])
    return softmax(evidence.round(9), axis=1), ends


def _log_likelihoods(scores: np.ndarray, flashes: np.ndarray) -> np.ndarray:
    """(candidate,) for (trial,) normal scores, and (trial, candidate) bool."""
    centred, total, reliability = (
        scores - scores.mean(),
        scores.var() + 1e-12,
        _RELIABILITIES[:, None],
    )
    # Log likelihood ratios have class means that differ by their variance within a class. The
    # total variance is that, plus what the difference adds.
    within = 2 * total / (1 + np.sqrt(1 + 4 * reliability**2 * flashes.var(axis=0) * total))
    spread = total / within + reliability**2 * within * flashes.var(axis=0) + np.log(within)
    fits = reliability * (centred @ flashes) - len(scores) * spread / 2
    return logsumexp(fits, axis=0, b=_PRIOR[:, None])


def class_posterior(likelihoods: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same where the candidates are the model's classes, and each trial is a repetition.

    `likelihoods` (trial, class) are prior-corrected probabilities, NaN where unscored.
    """
    ratios = likelihoods / likelihoods.max(axis=1, keepdims=True)
    # The trace of the whole ratio breaks the ties that the limit makes.
    limited = np.log(ratios.clip(np.exp(-MAX_EVIDENCE))) + 1e-3 * np.log(ratios.clip(1e-15))
    evidence = np.nancumsum(limited, axis=0)
    n_earlier = (np.cumsum(np.isfinite(ratios[:, :1]), axis=0) - 1).clip(0)
    posterior = softmax(evidence / (1 + ERROR_CORRELATION * n_earlier), axis=1)
    return posterior, np.arange(1, len(likelihoods) + 1)


def bits_per_selection(accuracy: float, n_candidates: int) -> float:
    """The information transfer of Wolpaw et al. (2002), and 0 at or below chance."""
    if accuracy <= 1 / n_candidates:
        return 0.0
    wrong = 1 - accuracy
    nats = xlogy(accuracy, accuracy) + xlogy(wrong, wrong / (n_candidates - 1))
    return float(np.log2(n_candidates) + nats / np.log(2))


def performance(
    selections: Sequence[Evidence], confidence: float, trial_seconds: float, pause: float
) -> pd.DataFrame:
    """Accuracy and speed with each fixed number of repetitions, then with early stopping.

    Only selections with a known target count. One that has run out of repetitions keeps its last
    result, so that every row is of the same selections.
    """
    known = [selection for selection in selections if selection.target is not None]
    lengths = np.array([len(selection.posterior) for selection in known], int)
    rules = [("fixed", np.minimum(n, lengths - 1)) for n in range(lengths.max(initial=0))]
    if known:
        rules.append(("confidence", np.array([selection.stop(confidence) for selection in known])))
    rows = []
    for stopping, stops in rules:
        pairs = list(zip(known, stops, strict=True))
        accuracy = float(np.mean([found.leader(stop) == found.target for found, stop in pairs]))
        bits = np.mean([bits_per_selection(accuracy, len(found.candidates)) for found in known])
        seconds = np.mean([found.n_trials[stop] for found, stop in pairs]) * trial_seconds + pause
        repetitions = stops.mean() + 1
        rows.append((stopping, repetitions, len(known), accuracy, seconds, 60 * bits / seconds))
    columns = ["stopping", "repetitions", "selections", "accuracy", "seconds", "bits_per_minute"]
    return pd.DataFrame(rows, columns=columns)
