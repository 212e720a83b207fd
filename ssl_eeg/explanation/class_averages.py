"""Class averages, with a test at every channel and sample under a false discovery rate."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

from ssl_eeg.data.trials import Trials, by_person, labels_of
from ssl_eeg.explanation.findings import Finding, long_table, peak, plot_over_time, plot_waveforms
from ssl_eeg.reporting.figures import class_decibels, class_spectra

FDR = 0.05
_MIN_SUBJECTS = 5  # for a test across subjects; with fewer, it is across trials


@dataclass(frozen=True)
class Contrast:
    """One class against the rest. Every array is (channel, sample)."""

    mean: np.ndarray
    mean_of_rest: np.ndarray
    t: np.ndarray
    q: np.ndarray  # Benjamini-Hochberg, over all channels and samples
    test: str


def contrast(trial_sets: Sequence[Trials], name: str) -> Contrast | None:
    """None where there are too few trials of the class, or of the others, for a test."""
    pairs = []  # for each subject, the trials of the class and the rest
    for group in by_person(trial_sets).values():
        signal = np.concatenate([trials.signal for trials in group])
        in_class = labels_of(group) == name
        if in_class.any() and not in_class.all():
            pairs.append((signal[in_class].astype(float), signal[~in_class].astype(float)))
    if len(pairs) >= _MIN_SUBJECTS:
        one, other = (np.stack([x.mean(axis=0) for x in side]) for side in zip(*pairs, strict=True))
        run, test = stats.ttest_rel, f"a paired t-test on the means of {len(pairs)} subjects"
    elif pairs:
        # Where class shares differ, a subject's own mean would pass for a class difference.
        means = [np.concatenate(pair).mean(axis=0) for pair in pairs]
        one, other = (
            np.concatenate([x - mean for x, mean in zip(side, means, strict=True)])
            + np.mean(means, axis=0)
            for side in zip(*pairs, strict=True)
        )
        run = partial(stats.ttest_ind, equal_var=False)
        test = "Welch's t-test across trials, which speaks for these subjects only"
    if not pairs or min(len(one), len(other)) < 2:
        return None
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # flat channels
        result = run(one, other)
    q = stats.false_discovery_control(np.nan_to_num(result.pvalue, nan=1).ravel())
    t = np.nan_to_num(result.statistic, posinf=0, neginf=0)
    return Contrast(one.mean(axis=0), other.mean(axis=0), t, q.reshape(t.shape), test)


def classes_differ(trial_sets: Sequence[Trials], names: Sequence[str]) -> bool:
    """Whether any of these classes differs from the rest, in its waveform or in its spectrum."""
    spectra = [
        replace(trials, signal=np.sqrt(np.abs(np.fft.rfft(trials.signal)))) for trials in trial_sets
    ]
    contrasts = [contrast(data, name) for data in (trial_sets, spectra) for name in names]
    return any(found and found.q.min() < FDR / len(contrasts) for found in contrasts)


def class_averages(trial_sets: Sequence[Trials], names: Sequence[str]) -> Finding | None:
    """Each of the classes `names` against the rest. The trials are labelled, on one layout."""
    layout, classes = trial_sets[0].layout, set(labels_of(trial_sets))
    contrasts = {name: found for name in names if (found := contrast(trial_sets, name))}
    if not contrasts:
        return None
    differences = {name: found.mean - found.mean_of_rest for name, found in contrasts.items()}
    masks = {name: found.q < FDR for name, found in contrasts.items()}
    figure, panels = plot_over_time(differences, layout, "difference", masks)
    results, tables = [], []
    for (name, found), panel in zip(contrasts.items(), panels, strict=True):
        rest, significant = (
            str(*(classes - {name})) if len(classes) == 2 else "the rest",
            masks[name],
        )
        channel, sample = peak(differences[name] * significant if significant.any() else found.t)
        curves = {name: found.mean[channel], rest: found.mean_of_rest[channel]}
        plot_waveforms(panel, layout, channel, curves, significant[channel])
        results.append(
            f"{significant.sum()} of {significant.size} points separate {name} from {rest}. Of "
            f"those, the difference is largest at {layout.channels[channel]}, "
            f"{1000 * layout.times[sample]:.0f} ms (q = {found.q[channel, sample]:.2g})."
            if significant.any()
            else f"No point separates {name} from {rest}."
        )
        values = {
            "mean": found.mean,
            "mean_of_rest": found.mean_of_rest,
            "t": found.t,
            "q": found.q,
        }
        tables.append(long_table(layout, name, "seconds", layout.times, **values))
    tests = " or ".join(dict.fromkeys(found.test for found in contrasts.values()))
    return Finding(
        "class-averages",
        "Where the classes differ",
        " ".join(results),
        f"This is the data alone, in its own unit. Each point had {tests}. Strong colours and "
        f"black marks pass a false discovery rate of {FDR:.0%} over all channels and samples.",
        figure,
        pd.concat(tables),
    )


def spectra_of_classes(trial_sets: Sequence[Trials]) -> Finding:
    """What stands for the averages where time zero means nothing. The trials are labelled."""
    hertz, spectra = class_decibels(trial_sets)
    medians = pd.DataFrame({name: np.median(spectra[name], axis=0) for name in sorted(spectra)})
    medians = medians.set_axis(pd.Index(hertz, name="hz")).rename_axis(columns="class")
    spans = medians.max(axis=1) - medians.min(axis=1)
    widest = medians.loc[spans.idxmax()]
    return Finding(
        "class-spectra",
        "How the classes' spectra differ",
        f"The spectra lie furthest apart at {spans.idxmax():.1f} Hz, where {widest.idxmax()} has "
        f"{spans.max():.1f} dB more power than {widest.idxmin()}."
        if len(spectra) > 1
        else f"All labelled windows are of the class {widest.idxmax()}.",
        "This is the data alone: the median and the quartiles of the windows' power over all "
        "channels. It is not tested, since neighbouring windows are far from independent.",
        class_spectra(trial_sets),
        medians.unstack().rename("decibels").reset_index(),
    )
