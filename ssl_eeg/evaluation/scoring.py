"""From held-out predictions to a score, its interval and its test against chance."""

from dataclasses import dataclass

import numpy as np

from ssl_eeg.data.splitting import MIN_BLOCKS_PER_FOLD
from ssl_eeg.evaluation.chance import ChanceTest, chance_test, correlation_test
from ssl_eeg.evaluation.sample import Sample
from ssl_eeg.tasks import group_means

MIN_CLUSTERS = 6  # subjects, for an interval that speaks of other subjects too
MIN_WINDOWS = 3  # of a state; fewer would sway a mean over the states by luck alone


@dataclass(frozen=True, eq=False)
class HeldOutScore(ChanceTest):
    """A test against chance, with the trials or subjects that it is over."""

    targets: np.ndarray  # (trial or subject,)
    scores: np.ndarray  # (trial or subject, class), or one column of values
    strata: np.ndarray  # (trial or subject,) int: what is compared with what
    classes: list[str]  # none for numbers

    @property
    def metric(self) -> str:
        return "AUROC" if self.classes else "correlation"

    @property
    def chance(self) -> float:
        return 0.5 if self.classes else 0.0

    def __str__(self) -> str:
        p = "p ≤ 0.001" if self.p_value <= 0.001 else f"p = {self.p_value:.3f}"
        return (
            f"{self.metric} {self.value:.2f}, 95% interval {self.low:.2f} to {self.high:.2f}, {p}"
        )


def measure(
    sample: Sample,
    scores: np.ndarray,
    folds: np.ndarray | None = None,
    *,
    learnt: float = 1.0,
    n_permutations: int = 1999,
    seed: int = 0,
) -> HeldOutScore | None:
    """Test what `predict` gave, or with `folds` `cross_validate`. None if too little was scored.

    `learnt` is the share of cross-validated scores that came from these labels, and not from the
    model that fine-tuning started from.
    """
    known, classes = np.isfinite(scores).all(axis=1), sample.classes
    if sample.has_sequences:
        known &= ~np.isin(sample.targets, _untestable_states(sample, folds))
    targets, scores, subjects = sample.targets[known], scores[known], sample.subjects[known]
    if len(np.unique(targets)) < 2:
        return None
    blocks, strata, clusters = sample.blocks[known], subjects, None
    if sample.task.per_subject:
        first = np.unique(subjects, return_index=True)[1]
        # The test permutes among neighbours, and the subjects' order must not limit it.
        order = np.random.default_rng(seed).permutation(len(first))
        targets, scores = targets[first][order], group_means(scores, subjects)[order]
        blocks, strata = np.arange(len(first)), np.zeros(len(first), int)
    else:
        clusters = subjects if len(np.unique(subjects)) >= MIN_CLUSTERS else None
        if folds is not None:
            by_fold = subjects * (folds.max() + 1) + folds[known]
            if len(np.unique(blocks)) >= MIN_BLOCKS_PER_FOLD * len(np.unique(by_fold)):
                strata = by_fold
    design: dict = {
        "blocks": blocks,
        "strata": strata,
        "clusters": clusters,
        "cross_validated": 0.0 if folds is None else learnt,
        "n_permutations": n_permutations,
        "seed": seed,
    }
    if classes:
        test = chance_test(targets, scores, classes, **design)
    else:
        test = correlation_test(targets, scores[:, 0], **design)
    return HeldOutScore(
        test.value, test.low, test.high, test.p_value, targets, scores, strata, classes
    )


def _untestable_states(sample: Sample, folds: np.ndarray | None) -> list[str]:
    """Those with a window or two, and those in one fold, whose new head has never learnt them."""
    found = []
    for name in sample.present:
        own = sample.targets == name
        is_unlearnt = folds is not None and not sample.known and len(np.unique(folds[own])) < 2
        if is_unlearnt or own.sum() < MIN_WINDOWS:
            found.append(name)
    return found
