"""Whether the model beats chance at all, and each subject's AUROC against their error rate."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.stats import rankdata, spearmanr
from sklearn.metrics import roc_auc_score

from ssl_eeg.data.preprocessing.alignment import align
from ssl_eeg.data.splitting import Origins, joined_blocks
from ssl_eeg.data.trials import UNLABELLED, labels_of, pick
from ssl_eeg.evaluation.chance import ALPHA, permutations
from ssl_eeg.evaluation.confounds import design_confounds
from ssl_eeg.evaluation.metrics import one_hot
from ssl_eeg.evaluation.sample import Sample
from ssl_eeg.explanation.cases import Case, ModelClassifier
from ssl_eeg.explanation.class_averages import classes_differ
from ssl_eeg.explanation.findings import Finding
from ssl_eeg.reporting.verdict import Verdict
from ssl_eeg.tasks import Task

_PERMUTATIONS = 999
_SHUFFLES = 499  # classifiers fitted to random labels
_BIN_SECONDS = 0.05
_MIN_TRIALS = 3  # of a class, for it to be scored in a subject
_MAX_NAMES = 20


@dataclass(frozen=True)
class MeanAuroc:
    auroc: float  # the mean over subjects
    p_value: float
    n_trials: int

    def __str__(self) -> str:
        return f"AUROC {self.auroc:.3f} on {self.n_trials} trials, p = {self.p_value:.3f}"


def judge(cases: Sequence[Case], names: Sequence[str], seed: int) -> tuple[Verdict, bool | None]:
    """A verdict, and whether the model beats chance: None if these trials cannot tell.

    `names` are the classes that get a map. The maps cannot do this themselves: a model that has
    learnt noise follows its input just as faithfully as one that has learnt a brain response.
    """
    failed = "Its maps would show noise, so they are masked and no peak is named."
    held_out = permutation_test(cases, seed, unseen_only=True)
    score = held_out or permutation_test(cases, seed, unseen_only=False)
    if score is None:
        headline = "There are too few labels to test the model against chance."
        advice = (
            "A model that has learnt only noise has maps too, so check its score before you read "
            "them."
        )
        return Verdict("even", headline, [advice]), None
    if score.p_value >= ALPHA:
        return Verdict("even", f"The model cannot be told from chance ({score}).", [failed]), False
    trial_sets = [trials for case in cases for trials in case.trial_sets]
    if held_out:
        confounds = design_confounds(Sample.of(trial_sets, Task()))
        headline = f"The model is better than chance ({score})."
        return Verdict("even" if confounds else "better", headline, confounds), True
    if not classes_differ(pick(trial_sets, labels_of(trial_sets) != UNLABELLED), names):
        headline = (
            "The model cannot be told from chance: it was trained on these trials, and their "
            "classes differ in neither waveform nor spectrum."
        )
        return Verdict("even", headline, [failed]), False
    headline = (
        f"The model was trained on these trials, so its score ({score}) does not show that it "
        "beats chance."
    )
    advice = "The classes do differ in them. To be sure, explain it on other trials."
    return Verdict("even", headline, [advice]), None


def permutation_test(cases: Sequence[Case], seed: int, *, unseen_only: bool) -> MeanAuroc | None:
    """The mean AUROC, against labels permuted within each subject. None if none can be scored.

    A user's model of events must also beat classifiers that were trained on shuffled labels. Their
    random weights pick up part of any real response, so they pass the first test far too often.
    """
    selections = [(case, *found) for case in cases if (found := _scorable(case, unseen_only))]
    if not selections:
        return None
    permuted = []
    for number, (case, rows, columns, targets) in enumerate(selections):
        blocks, origins = None, Origins.of(case.trial_sets).take(rows)
        if case.lasting or origins.in_blocks:
            blocks = joined_blocks(origins, targets, lasting=case.lasting)
        shuffled = permutations(targets, _PERMUTATIONS, seed + number, blocks=blocks)
        orders = [np.arange(len(targets)), *shuffled]
        scores = case.probabilities[rows][:, columns]
        permuted.append(_aurocs(targets[np.array(orders)], scores[None]))
    observed, *nulls = np.split(np.mean(permuted, axis=0), [1])
    if isinstance(cases[0].classifier, ModelClassifier) and not cases[0].lasting:
        signals = [case.signal()[rows] for case, rows, _, _ in selections]
        targets_by_subject = [targets for *_, targets in selections]
        nulls.append(shuffled_label_aurocs(signals, targets_by_subject, cases[0].layout.rate, seed))
    p_value = max((1 + (null >= observed - 1e-12).sum()) / (1 + len(null)) for null in nulls)
    return MeanAuroc(observed.item(), float(p_value), sum(len(found[-1]) for found in selections))


def shuffled_label_aurocs(
    signals: Sequence[np.ndarray], targets: Sequence[np.ndarray], rate: float, seed: int
) -> np.ndarray:
    """(permutation,) mean AUROCs on the true `targets`, of classifiers fitted to random labels.

    `signals` holds each subject's (trial, channel, sample). A classifier is the difference of the
    class means of the aligned and binned trials, without the trial that it scores.
    """
    starts = np.arange(0, signals[0].shape[-1], max(1, round(_BIN_SECONDS * rate)))
    binned = [np.add.reduceat(align(x), starts, axis=-1).reshape(len(x), -1) for x in signals]
    features = [x - x.mean(axis=0) for x in binned]
    n_classes = max(int(subject.max()) for subject in targets) + 1
    random, codes = np.random.default_rng(seed), np.eye(n_classes, dtype=np.float32) - 1 / n_classes
    labels = [codes[random.integers(n_classes, size=(_SHUFFLES, len(x)))] for x in features]
    weights = sum(x.T @ y for x, y in zip(features, labels, strict=True))
    by_subject = [
        _aurocs(truth[None], x @ weights - (x**2).sum(axis=1, keepdims=True) * y)
        for x, y, truth in zip(features, labels, targets, strict=True)
    ]
    return np.mean(by_subject, axis=0)


def _scorable(case: Case, unseen_only: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """Masks of the trials and of the classes that can be scored, and those trials' targets."""
    truth = one_hot(labels_of(case.trial_sets), case.classifier.classes_)
    if unseen_only and case.seen is not None:
        truth &= ~case.seen[:, None]
    columns = truth.sum(axis=0) >= _MIN_TRIALS
    rows = truth[:, columns].sum(axis=1) > 0
    return (rows, columns, truth[rows][:, columns].argmax(axis=1)) if columns.sum() > 1 else None


def _aurocs(targets: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """(n,) from (n, trial) targets and (n, trial, class) scores. Either n may be 1."""
    counts, ranks = np.bincount(targets[0]), rankdata(scores, axis=1)
    rank_sums = np.stack([((targets == k) * ranks[..., k]).sum(1) for k in range(len(counts))], 1)
    pairs = counts * (counts.sum() - counts)
    return ((rank_sums - counts * (counts + 1) / 2) / pairs).mean(axis=1)


def auroc_against_rate(cases: Sequence[Case], positive: str) -> Finding | None:
    """`positive` against the rest. None if no subject has labelled trials of both."""
    rows, truths, scores = [], [], []
    for case in cases:
        labels = labels_of(case.trial_sets)
        labelled = labels != UNLABELLED
        if labelled.any():
            truth = labels[labelled] == positive
            score = case.probabilities[labelled, case.classifier.classes_.index(positive)]
            area = roc_auc_score(truth, score) if 0 < truth.mean() < 1 else np.nan
            rows.append((*case.trial_sets[0].person, len(truth), truth.mean(), area))
            truths.append(truth)
            scores.append(score)
    table = pd.DataFrame(rows, columns=["dataset", "subject", "trials", "rate", "auroc"])
    scored = table.dropna()
    if scored.empty:
        return None
    result = (
        f"The mean AUROC of {len(scored)} of {len(table)} subjects is {scored.auroc.mean():.3f}."
    )
    if len(scored) > 2 and scored.rate.nunique() > 1 and scored.auroc.nunique() > 1:
        rho, p = spearmanr(scored.rate, scored.auroc)
        result += (
            f" Its rank correlation with their rate of {positive} is {rho:+.2f} (p = {p:.2g})."
        )
    if len(table) > 1:
        truth = np.concatenate(truths)
        result += (
            f" Pooled over subjects it is {roc_auc_score(truth, np.concatenate(scores)):.3f}, "
            "where knowing only each subject's rate scores "
            f"{roc_auc_score(truth, np.repeat(table.rate, table.trials)):.3f}."
        )
    figure = Figure(figsize=(8, 4), layout="constrained")
    axes = figure.subplots()
    axes.scatter(scored.rate, scored.auroc)
    if len(scored) <= _MAX_NAMES:
        for subject, rate, area in zip(scored.subject, scored.rate, scored.auroc, strict=True):
            axes.annotate(subject, (rate, area), (4, 4), textcoords="offset points", fontsize=8)
    axes.axhline(0.5, color="0.6", linestyle="--")
    axes.set(xlabel=f"share of the subject's trials that are {positive}", ylabel="AUROC")
    return Finding(
        "auroc-by-rate",
        "The score of each subject",
        result,
        "One point for each subject; the dashed line is chance. A pooled AUROC also rewards "
        "telling subjects apart, so go by the mean over subjects.",
        figure,
        table,
    )
