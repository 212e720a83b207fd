"""From one subject's class probabilities to decisions, one trial after another."""

from collections import deque
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit, ndtri

from ssl_eeg.errors import InputError, unknown_name
from ssl_eeg.heads.config import HeadConfig
from ssl_eeg.inference.prediction import prior_corrected

MIN_MEMORY, MAX_MEMORY = 200, 2000  # trials from which the threshold is estimated
MIN_ALARMS = 20  # false alarms that the memory should hold, which lengthens it at a low rate
FEEDBACK_ALARMS = 0.7  # a shortfall of so many false alarms doubles the rate that is aimed at
# The prior over a subject's mixture of scores: a grid of standard normal deviations for the log
# odds of the positive class, and for d′, the distance between the classes in standard deviations.
_ODDS_Z, _D_PRIME_Z = (axis.reshape(-1, 1) for axis in np.mgrid[-2:2:9j, -2:2:5j])
_ODDS_SD, _LOG_D_PRIME_SD = 1.3, 0.3
# The spread of exact log likelihood ratios is about d′. A model's are not exact, so d′ is expected
# between a usual value and that spread, which calibration raises as it raises d′.
_USUAL_D_PRIME, _SPREAD_POWER, _MAX_D_PRIME = 1.13, 0.7, 3.0
MAX_PREVALENCE = 0.3  # of the prior's centre, since a calibration set is often balanced on purpose
# The negative scores of a calibrated model with d′ = 1 stand in until the subject has their own.
_PRIOR_SCORES = -0.5 + ndtri((np.arange(20) + 0.5) / 20)
_PRIOR_WEIGHTS = np.full(20, 2 / 20)  # two trials in all
MIN_RARITY = 1.5  # how much commoner the next class must be, for a class to count as rare
_MAX_SCORE = 30.0  # beyond it a probability rounds to 0 or 1


@dataclass(frozen=True)
class DecisionSettings:
    """The user's choice of a rule. With neither number, the rule is `prior_corrected`."""

    false_alarm_rate: float | None = None
    threshold: float | None = None
    positive_class: str | None = None

    def __post_init__(self) -> None:
        if self.false_alarm_rate is not None and self.threshold is not None:
            raise InputError("--false-alarm-rate sets the threshold itself. Drop --threshold.")
        check_probability("--false-alarm-rate", self.false_alarm_rate)
        check_probability("--threshold", self.threshold)
        if self.positive_class is not None and not self.has_threshold:
            raise InputError("--positive-class needs --false-alarm-rate or --threshold. Add one.")

    @property
    def has_threshold(self) -> bool:
        return self.false_alarm_rate is not None or self.threshold is not None


def check_probability(flag: str, value: object) -> None:
    if value is not None and not (isinstance(value, float | np.floating) and 0 < value < 1):
        raise InputError(f"{flag} must lie between 0 and 1, as 0.1 does, but it is {value!r}.")


def positive_index(head: HeadConfig, name: str | None) -> int:
    """The place among the model's classes of the one named, or else of the rarest."""
    if name is not None:
        if str(name) not in head.classes:
            raise InputError(f"--positive-class: {unknown_name('class', str(name), head.classes)}")
        return head.classes.index(str(name))
    # A balanced choice of trials hides which class is rare. The trials that elapsed still show it.
    elapsed = np.sum([run.elapsed_counts or run.class_counts for run in head.history], axis=0)
    rarest, next_rarest = np.sort(elapsed)[:2]
    if next_rarest >= MIN_RARITY * rarest:
        return int(elapsed.argmin())
    shares = head.class_counts
    if shares.count(min(shares)) > 1:
        raise InputError(
            f"None of the model's classes ({', '.join(head.classes)}) was the rarest in training. "
            "Name the one to detect with --positive-class."
        )
    return shares.index(min(shares))


def log_likelihood_ratio(probabilities: np.ndarray, head: HeadConfig, positive: int) -> np.ndarray:
    """(trial,): the evidence for one class against the rest, without its share in training."""
    log_odds = logit(probabilities[:, positive]).clip(-_MAX_SCORE, _MAX_SCORE)
    return log_odds - logit(head.class_shares[positive])


@dataclass
class Decision:
    predicted: int  # the place among the model's classes
    threshold: float | None = None  # the probability at which the positive class was called
    score: float = 0.0  # the positive class's log likelihood ratio
    label: int | None = None  # the true class, to be filled in if it becomes known


class DecisionRule:
    """Decides one subject's trials in order. A decision depends on no later trial.

    To hold a false alarm rate, the threshold is a quantile of the recent scores, each weighted by
    the probability that its trial was a negative. The quantile moves against the running excess
    of false alarms, as in adaptive conformal inference (Gibbs and Candès 2021).
    """

    def __init__(self, settings: DecisionSettings, head: HeadConfig) -> None:
        if settings.has_threshold and not head.classes:
            raise InputError("A regression model takes no --threshold or --false-alarm-rate.")
        self._settings = settings
        self.positive = (
            positive_index(head, settings.positive_class) if settings.has_threshold else None
        )
        memory = round(MIN_ALARMS / (settings.false_alarm_rate or 1))
        self._recent: deque[Decision] = deque(maxlen=min(max(memory, MIN_MEMORY), MAX_MEMORY))

    def __call__(self, probabilities: np.ndarray, head: HeadConfig) -> Decision:
        """Decide on the (class,) probabilities that a model with this head gave the next trial."""
        corrected, positive = prior_corrected(probabilities[None], head)[0], self.positive
        if positive is None:
            return Decision(int(corrected.argmax()))
        score = float(log_likelihood_ratio(probabilities[None], head, positive)[0])
        if self._settings.threshold is None:
            share = head.class_shares[positive]
            limit = self._score_limit(share)
            threshold, alarm = float(expit(limit + logit(share))), score > limit
        else:
            threshold = self._settings.threshold
            alarm = probabilities[positive] >= threshold
        corrected[positive] = np.inf if alarm else -np.inf
        self._recent.append(Decision(int(corrected.argmax()), threshold, score))
        return self._recent[-1]

    def _score_limit(self, share: float) -> float:
        rate = self._settings.false_alarm_rate
        assert rate is not None
        scores = np.array([past.score for past in self._recent])
        alarms = np.array([past.predicted == self.positive for past in self._recent])
        labels = [np.nan if p.label is None else p.label == self.positive for p in self._recent]
        weights = negative_probabilities(scores, np.array(labels, float), share)
        shortfall = weights @ (rate - alarms)
        aim = rate * np.clip(1 + shortfall / FEEDBACK_ALARMS, 1 / 3, 2)
        scores, weights = np.append(scores, _PRIOR_SCORES), np.append(weights, _PRIOR_WEIGHTS)
        order = np.argsort(-scores)
        above = np.cumsum(weights[order]) - weights[order] / 2
        return float(np.interp(aim * weights.sum(), above, scores[order]))


def negative_probabilities(scores: np.ndarray, labels: np.ndarray, share: float) -> np.ndarray:
    """(trial,): the probability that each of one subject's scores came from a negative trial.

    `labels` are 1 for a positive, 0 for a negative and NaN if unknown. The scores are taken as a
    mixture of two normal distributions of one width. Their offset and scale differ from subject
    to subject, so both come from the scores. The prevalence, expected near the training `share`,
    and d′ are barely identifiable, so they are averaged over their posterior instead of fitted.
    """
    if len(scores) < 3 or not np.ptp(scores):
        return np.where(labels == 1, 0.0, 1.0)
    prevalence = expit(logit(min(share, MAX_PREVALENCE)) + _ODDS_SD * _ODDS_Z)
    expected = min(_USUAL_D_PRIME * scores.std() ** _SPREAD_POWER, _MAX_D_PRIME)
    d_prime = expected * np.exp(_LOG_D_PRIME_SD * _D_PRIME_Z)
    spread = np.sqrt(1 + prevalence * (1 - prevalence) * d_prime**2)
    # (grid point, trial), on the scale where the negatives are standard normal.
    standard = (scores - scores.mean()) / scores.std() * spread + prevalence * d_prime
    negative = np.where(labels == 1, -np.inf, np.log1p(-prevalence) - standard**2 / 2)
    positive = np.where(labels == 0, -np.inf, np.log(prevalence) - (standard - d_prime) ** 2 / 2)
    either = np.logaddexp(negative, positive)
    log_prior = -(_ODDS_Z**2 + _D_PRIME_Z**2)[:, 0] / 2
    log_posterior = log_prior + (either + np.log(spread)).sum(axis=1)
    posterior = np.exp(log_posterior - log_posterior.max())
    return posterior @ np.exp(negative - either) / posterior.sum()
