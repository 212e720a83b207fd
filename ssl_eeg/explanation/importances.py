"""Which of the forest's features matter: by impurity, and by SHAP values on unseen trials."""

import logging
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ssl_eeg.explanation.finding import Case, Finding, parts_of
from ssl_eeg.methods.papers.segerie import FeatureForest

logger = logging.getLogger(__name__)

SHAP_TRIALS = 120  # in all, since exact values are slow on deep trees
_SHOWN = 20


def importances(cases: Sequence[Case], positive: str, seed: int) -> Finding | None:
    """None for a decoder with no forest in it."""
    forests = [
        (part, case)
        for case in cases
        for part in parts_of(case.decoder)
        if isinstance(part, FeatureForest)
    ]
    if not forests:
        return None
    by_forest: dict[FeatureForest, list[pd.DataFrame]] = {}
    for forest, case in forests:
        by_forest.setdefault(forest, []).append(forest.features(forest.test_array(case.recordings)))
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
        f"The forest relies most on: {'; '.join(table.index[:3])}.",
        "Left: the share of the fall in impurity, on the training trials. "
        + (
            "SHAP values are missing, since the shap package is not installed."
            if shap is None
            else f"Right: how far the feature moved the probability of {positive}, in each of "
            f"{len(shap)} trials that the forest was not fitted on."
        ),
        _draw(table.head(_SHOWN), pd.concat(shown), shap, positive),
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


def _draw(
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
