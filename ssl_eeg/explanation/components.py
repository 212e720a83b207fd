"""Findings about a method's components: a forest's features, and an augmentation's trials."""

import logging
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.signal import periodogram

from ssl_eeg.data.trials import Trials, labels_of
from ssl_eeg.explanation.cases import Case
from ssl_eeg.explanation.findings import Finding
from ssl_eeg.methods.base import Augmented
from ssl_eeg.methods.papers.segerie import FeatureForest

logger = logging.getLogger(__name__)

SHAP_TRIALS = 120  # in all, since exact values are slow on deep trees
_SHOWN = 20  # features
_POWER_SHARE = 0.99  # spectra are compared below the frequency that holds this much real power


def components_of(method: object) -> Iterator[object]:
    """The method, and those that it wraps or averages."""
    yield method
    for inner in [method.inner] if hasattr(method, "inner") else getattr(method, "members", ()):
        yield from components_of(inner)


def importances(
    cases: Sequence[Case], positive: str, seed: int, *, at_chance: bool = False
) -> Finding | None:
    """None for a model with no forest in it."""
    forests = [
        (part, case)
        for case in cases
        for part in components_of(case.classifier)
        if isinstance(part, FeatureForest)
    ]
    if not forests:
        return None
    by_forest: dict[FeatureForest, list[pd.DataFrame]] = {}
    for forest, case in forests:
        by_forest.setdefault(forest, []).append(forest.features(forest.test_array(case.trial_sets)))
    impurity, shown, values = [], [], []
    for forest, tables in by_forest.items():
        features = pd.concat(tables)
        impurity.append(pd.Series(forest.forest_.feature_importances_, features.columns))
        count = min(len(features), -(-SHAP_TRIALS // len(by_forest)))
        shown.append(features.sample(count, random_state=seed))
        values.append(shap_values(forest, shown[-1], positive))
    table = pd.DataFrame({"importance": pd.DataFrame(impurity).fillna(0).mean()})
    shap = None if values[0] is None else pd.concat(values).fillna(0)
    table["mean_absolute_shap"] = np.nan if shap is None else shap.abs().mean()
    table = table.sort_values("importance", ascending=False)
    return Finding(
        "importances",
        "Which features the forest uses",
        "The forest cannot be told from chance, so the order of its features means nothing."
        if at_chance
        else f"The forest relies most on: {'; '.join(table.index[:3])}.",
        "Left: the share of the fall in impurity, on the training trials. "
        + (
            "SHAP values are missing, since the shap package is not installed."
            if shap is None
            else f"Right: how far the feature moved the probability of {positive}, in each of "
            f"{len(shap)} trials that the forest was not fitted on."
        ),
        _plot_importances(table.head(_SHOWN), pd.concat(shown), shap, positive),
        table.rename_axis("feature").reset_index(),
    )


def shap_values(forest: FeatureForest, features: pd.DataFrame, name: str) -> pd.DataFrame | None:
    """Each feature's part in each trial's probability of the class `name`."""
    try:
        import shap
    except ImportError:
        logger.warning("SHAP values need an extra package: pip install 'ssl-eeg[papers]'.")
        return None
    values = shap.TreeExplainer(forest.forest_).shap_values(forest.scaled(features))
    return pd.DataFrame(values[..., forest.classes_.index(name)], columns=features.columns)


def _plot_importances(
    top: pd.DataFrame, features: pd.DataFrame, shap: pd.DataFrame | None, name: str
) -> Figure:
    figure = Figure(figsize=(12, 6), layout="constrained")
    bars, *swarm = figure.subplots(1, 1 if shap is None else 2, sharey=True, squeeze=False)[0]
    bars.barh(range(len(top)), top["importance"], tick_label=top.index)
    bars.invert_yaxis()
    bars.set_xlabel("importance")
    if shap is not None:
        jitter = np.linspace(-0.3, 0.3, len(shap))
        for row, feature in enumerate(top.index):
            rank = features[feature].rank(pct=True)
            dots = swarm[0].scatter(
                shap[feature], row + jitter, 8, rank, cmap="coolwarm", vmin=0, vmax=1
            )
        swarm[0].axvline(0, color="0.8", zorder=0)
        swarm[0].set_xlabel(f"SHAP value, towards {name}")
        figure.colorbar(dots, label="the feature's value, from lowest to highest", ticks=[])
    return figure


def generated_spectra(cases: Sequence[Case]) -> Finding | None:
    """Of the first model's training trials. None for a model with no augmentation."""
    for part in components_of(cases[0].classifier):
        if isinstance(part, Augmented):
            return compare_spectra(
                part.train_sets_, part.inner.train_sets_[len(part.train_sets_) :]
            )
    return None


def compare_spectra(real: Sequence[Trials], generated: Sequence[Trials]) -> Finding:
    layout, classes = real[0].layout, np.unique(labels_of(real)).tolist()
    figure = Figure(figsize=(12, 3 * len(classes)), layout="constrained")
    channel = int(
        np.concatenate([trials.signal for trials in real]).mean(axis=0).std(axis=-1).argmax()
    )
    tables, gaps = [], []
    for name, (left, right) in zip(
        classes, figure.subplots(len(classes), 2, squeeze=False), strict=True
    ):
        power = {}
        for kind, trial_sets in (("real", real), ("generated", generated)):
            signal = np.concatenate([trials.signal[trials.labels == name] for trials in trial_sets])
            hz, density = periodogram(signal, layout.rate, "hann")
            power[kind] = 10 * np.log10(density.mean(axis=(0, 1), dtype=float).clip(1e-300))
            left.plot(hz, power[kind], label=kind)
            right.plot(1000 * layout.times, signal[:, channel].mean(axis=0), label=kind)
        left.set(title=f"{name}: spectrum", xlabel="Hz", ylabel="power density, dB")
        right.set(
            title=f"{name}: average at {layout.channels[channel]}", xlabel="ms from the event"
        )
        left.legend(frameon=False)
        below = np.cumsum(10 ** (power["real"] / 10))
        last = np.searchsorted(below, _POWER_SHARE * below[-1])
        decibels = (power["generated"] - power["real"])[: last + 1]
        gaps.append(f"{np.abs(decibels).mean():.1f} dB for {name} (to {hz[last]:.0f} Hz)")
        tables.append(
            pd.DataFrame({"class": name, "hz": hz, **{f"{k}_db": v for k, v in power.items()}})
        )
    return Finding(
        "generated-spectra",
        "Real against generated trials",
        f"The generated spectrum lies off the real one by a mean of {', '.join(gaps)}.",
        f"Means over channels and training trials. The gap is taken up to the frequency below "
        f"which {_POWER_SHARE:.0%} of the real power lies. Like spectra do not show that the "
        "trials help: benchmark the method with and without them.",
        figure,
        pd.concat(tables),
    )
