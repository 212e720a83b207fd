"""What else could explain a score: the order of the trials, or how each group was recorded."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy import stats
from scipy.signal import welch

from ssl_eeg.data.trials import Trials, by_person
from ssl_eeg.evaluation.metrics import one_hot
from ssl_eeg.evaluation.sample import Sample
from ssl_eeg.evaluation.scoring import HeldOutScore, measure
from ssl_eeg.tasks import group_means
from ssl_eeg.text import listed

ORDER = (
    "The labels follow the order of the trials, so slow drift of the signal or the person could "
    "explain a score. Record the conditions in turns, or in another order for each person."
)

# The share of the labels' variance that a smooth trend in time explains: from the first it matters,
# and from the second nothing is left by which to tell the labels from drift.
_SOME_ORDER, _ONLY_ORDER = 0.05, 0.65
_P_ORDER, _P_RECORDING = 0.01, 0.02
_MIN_DEGREE, _MAX_DEGREE = 3, 6  # of that trend
_MIN_RECORDINGS = 4
_EXAMINED = 12  # trials of a recording
_GAP = 8  # dB that part two kinds of recording, with nobody in between


def design_confounds(sample: Sample) -> list[str]:
    """Sentences on what no score from these trials could be told from, whatever the method."""
    is_only_order = _order_share(sample, shared=True) >= _ONLY_ORDER
    return recording_confounds(sample) + ([ORDER] if is_only_order else [])


def p_beyond_order(
    sample: Sample,
    scores: np.ndarray,
    folds: np.ndarray | None,
    score: HeldOutScore,
    *,
    shared: bool = False,
    learnt: float = 1.0,
) -> float:
    """The p-value of `score`, once the part of the scores that drift could give is taken out.

    With `shared`, models were fitted on other subjects, so only an order common to all can mislead.
    """
    share = _order_share(sample, shared)
    if share < _SOME_ORDER:
        return score.p_value
    if share >= _ONLY_ORDER:
        return 1.0
    residuals, trends = np.full(scores.shape, np.nan), _trends(sample)
    known = np.isfinite(scores).all(axis=1)
    for subject in np.unique(sample.subjects[known]):
        own = known & (sample.subjects == subject)
        offsets = np.zeros(own.sum()) if folds is None else folds[own]
        design = np.c_[trends[own], one_hot(offsets, np.unique(offsets).tolist())]
        values = scores[own] if sample.task.regression else stats.rankdata(scores[own], axis=0)
        residuals[own] = _residuals(values, design)
    rest = measure(sample, residuals, folds, learnt=learnt, n_permutations=499)
    return max(score.p_value, rest.p_value if rest else 1.0)


def _order_share(sample: Sample, shared: bool) -> float:
    """Of the targets' variance within subjects, adjusted for chance; 0 unless significant."""
    if sample.task.per_subject:
        return 0.0
    targets = sample.targets[:, None]
    if not sample.task.regression:
        targets = one_hot(sample.targets, sample.present).astype(float)
    index = np.unique(sample.subjects, return_inverse=True)[1]
    targets, trends = (x - group_means(x, index)[index] for x in (targets, _trends(sample)))
    groups = [np.ones(len(sample), bool)] if shared else index == np.unique(index)[:, None]
    left = sum((_residuals(targets[own], trends[own]) ** 2).sum() for own in groups)
    total, fitted = (targets**2).sum(), len(groups) * trends.shape[1]
    freedom = len(sample) - sample.n_subjects - fitted
    if freedom < 1 or not total:
        return 0.0
    f = (total - left) / fitted / max(left / freedom, 1e-12)
    is_clear = stats.f.sf(f, fitted, freedom) < _P_ORDER
    return float(1 - left / freedom / (total / (freedom + fitted))) if is_clear else 0.0


def _trends(sample: Sample) -> np.ndarray:
    """(trial, trend): smooth curves over each subject's trials, and over each of their files."""
    sizes = np.array([len(trials) for trials in sample.sources])
    people = [list(map(len, own)) for own in by_person(sample.sources).values()]
    before = np.concatenate([np.cumsum(own) - own for own in people])
    totals = np.concatenate([[sum(own)] * len(own) for own in people])
    overall = (before[sample.files] + sample.rows + 0.5) / totals[sample.files]
    in_file = (sample.rows + 0.5) / sizes[sample.files]
    degree = int(np.clip(len(sample.present) + 1, _MIN_DEGREE, _MAX_DEGREE))
    clocks = [overall] if np.allclose(overall, in_file) else [overall, in_file]
    return np.hstack([np.polynomial.legendre.legvander(2 * x - 1, degree)[:, 1:] for x in clocks])


def _residuals(values: np.ndarray, design: np.ndarray) -> np.ndarray:
    return values - design @ np.linalg.lstsq(design, values)[0]


def recording_confounds(sample: Sample) -> list[str]:
    """A sentence if subjects or files with one label each were recorded in ways that tell it."""
    recordings: dict[int, tuple[Trials, np.ndarray, object]] = {}
    for number, (trials, own) in enumerate(sample.by_file()):
        if len(labels := np.unique(sample.targets[own])) == 1:
            unit = sample.subjects[own][0] if sample.task.per_subject else number
            recordings.setdefault(unit, (trials, sample.rows[own], labels[0]))
    if len(recordings) < _MIN_RECORDINGS:
        return []
    files, rows, labels = zip(*recordings.values(), strict=True)
    traits = _traits(files, rows, of_signal=sample.task.per_subject)
    regression = sample.task.regression
    found = [name for name, kinds in traits if _goes_with(kinds, np.array(labels), regression)]
    if not found:
        return []
    target = "target" if regression else f"class ({listed(sample.present)})"
    return [
        f"The {target} is confounded with how the recordings were made: they differ in their "
        f"{listed(found)}, which a model can learn in its place. Make them alike first, as with "
        "--channels and the recipe's `cleaning` section."
    ]


def _traits(
    files: Sequence[Trials], rows: Sequence[np.ndarray], *, of_signal: bool
) -> Iterator[tuple[str, Sequence[object]]]:
    """A name, and each recording's kind. Without `of_signal`, only what its header says."""
    yield "channels", [" ".join(sorted(trials.layout.channels)) for trials in files]
    yield "sampling rate", [round(trials.layout.rate) for trials in files]
    if not of_signal:  # a person's state may change the signal by any amount
        return
    top = 0.45 * min(trials.layout.rate for trials in files)
    levels = pd.DataFrame([_levels(*file, top) for file in zip(files, rows, strict=True)])
    for name, values in levels.dropna(axis=1).items():
        ordered = np.sort(values)
        # The widest gap, but not one that only sets an odd recording apart.
        gaps = np.diff(ordered)[1:-1]
        if gaps.max() > _GAP:
            yield str(name), (values > ordered[gaps.argmax() + 1]).tolist()


def _levels(trials: Trials, rows: np.ndarray, top: float) -> dict[str, float]:
    """In dB, what an amplifier or a preprocessing sets. All files reach `top` Hz."""
    signal, rate = (
        trials.signal[rows[:: len(rows) // _EXAMINED + 1]].astype(float),
        trials.layout.rate,
    )
    hertz, power = welch(signal, rate, nperseg=min(signal.shape[-1], round(2 * rate)))
    decibels = 10 * np.log10(np.median(power, axis=(0, 1)) + 1e-30)

    def level(low: float, high: float) -> float:
        band = decibels[(hertz >= low) & (hertz <= high)]
        return float(np.median(band)) if len(band) else np.nan

    samples = np.hstack(list(signal - signal.mean(axis=-1, keepdims=True)))
    variances = np.linalg.eigvalsh(samples @ samples.T)
    middle, mains = level(4, 20), [level(x - 0.6, x + 0.6) - level(x - 8, x + 8) for x in (50, 60)]
    return {
        "amplitude": middle,
        "low-pass filter": level(0.8 * top, top) - middle,
        "high-pass filter": level(0.4, 1.5) - middle,
        "hum at 50 Hz": mains[0],
        "hum at 60 Hz": mains[1],
        "reference or interpolated channels": 10 * np.log10(variances[0] / variances[-1] + 1e-7),
    }


def _goes_with(kinds: Sequence[object], labels: np.ndarray, regression: bool) -> bool:
    names, index = np.unique(np.array(kinds, str), return_inverse=True)
    if len(names) < 2 or len(np.unique(labels)) < 2:
        return False
    if regression:
        test = stats.kruskal(*(labels[index == kind] for kind in range(len(names))))
    else:
        test = stats.chi2_contingency(pd.crosstab(index, labels), correction=False)
    return bool(test.pvalue < _P_RECORDING)
