"""Class averages, with a test at every channel and sample under a false discovery rate."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

from ssl_eeg.data.trials import Trials, by_person
from ssl_eeg.explanation import drawing
from ssl_eeg.explanation.finding import Finding, long_table, peak
from ssl_eeg.methods.base import labels_of

FDR = 0.05
_FEWEST_PEOPLE = 5  # for a test across people; with fewer, it is across trials


@dataclass(frozen=True)
class Contrast:
    """One class against the rest. Every array is (channel, sample)."""

    own: np.ndarray
    rest: np.ndarray
    t: np.ndarray
    q: np.ndarray  # Benjamini-Hochberg, over all channels and samples
    test: str


def contrast(recordings: Sequence[Trials], name: str) -> Contrast | None:
    """None where there are too few trials of the class, or of the others, for a test."""
    sides = []
    for own in by_person(recordings).values():
        signal, inside = np.concatenate([each.signal for each in own]), labels_of(own) == name
        if inside.any() and not inside.all():
            sides.append((signal[inside].astype(float), signal[~inside].astype(float)))
    if len(sides) >= _FEWEST_PEOPLE:
        one, other = (np.stack([x.mean(axis=0) for x in side]) for side in zip(*sides, strict=True))
        run, test = stats.ttest_rel, f"a paired t-test on the means of {len(sides)} subjects"
    elif sides:
        # Or a person's own waveform would pass for a class's, where error rates differ.
        usual = [np.concatenate(pair).mean(axis=0) for pair in sides]
        one, other = (
            np.concatenate([x - mean for x, mean in zip(side, usual, strict=True)])
            + np.mean(usual, axis=0)
            for side in zip(*sides, strict=True)
        )
        run = partial(stats.ttest_ind, equal_var=False)
        test = "Welch's t-test across trials, which speaks for these subjects only"
    if not sides or min(len(one), len(other)) < 2:
        return None
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # flat channels
        result = run(one, other)
    q = stats.false_discovery_control(np.nan_to_num(result.pvalue, nan=1).ravel())
    t = np.nan_to_num(result.statistic, posinf=0, neginf=0)
    return Contrast(one.mean(axis=0), other.mean(axis=0), t, q.reshape(t.shape), test)


def class_averages(recordings: Sequence[Trials], shown: list[str]) -> Finding | None:
    """`recordings` are labelled, and share one layout."""
    layout, classes = recordings[0].layout, set(labels_of(recordings))
    contrasts = {name: found for name in shown if (found := contrast(recordings, name))}
    if not contrasts:
        return None
    differences = {name: each.own - each.rest for name, each in contrasts.items()}
    figure = drawing.over_time(
        differences, layout, "difference", {name: each.q < FDR for name, each in contrasts.items()}
    )
    results, tables = [], []
    for (name, each), panel in zip(contrasts.items(), drawing.side_panels(figure), strict=True):
        rest = str(*(classes - {name})) if len(classes) == 2 else "the rest"
        significant = each.q < FDR
        channel, sample = peak(
            np.where(significant, differences[name], 0) if significant.any() else each.t
        )
        drawing.waveforms(
            panel,
            layout,
            channel,
            {name: each.own[channel], rest: each.rest[channel]},
            significant[channel],
        )
        results.append(
            f"{significant.sum()} of {significant.size} points separate {name} from {rest}. Of "
            f"those, the difference is largest at {layout.channels[channel]}, "
            f"{1000 * layout.times[sample]:.0f} ms (q = {each.q[channel, sample]:.2g})."
            if significant.any()
            else f"No point separates {name} from {rest}."
        )
        values = {"mean": each.own, "mean_of_rest": each.rest, "t": each.t, "q": each.q}
        tables.append(long_table(layout, name, "seconds", layout.times, **values))
    tests = " or ".join(dict.fromkeys(each.test for each in contrasts.values()))
    return Finding(
        "class-averages",
        "Where the classes differ",
        " ".join(results),
        f"This is the data alone, in its own unit. Each point had {tests}. Strong colours and "
        f"black marks pass a false discovery rate of {FDR:.0%} over all channels and samples.",
        figure,
        pd.concat(tables),
    )
