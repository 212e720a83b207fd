"""A picture of embeddings, along their first two principal components."""

from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from sklearn.utils.extmath import randomized_svd

MAX_POINTS, MAX_GROUPS, MAX_NAME = 5000, 10, 24


def draw_embeddings(embeddings: np.ndarray, groups: np.ndarray, path: Path) -> None:
    """(window, feature), coloured by (window,) names. Rows of NaN are left out."""
    rows = np.flatnonzero(np.isfinite(embeddings).all(axis=1))
    rows = rows[:: -(-len(rows) // MAX_POINTS)]
    centred, groups = embeddings[rows] - embeddings[rows].mean(axis=0), groups[rows]
    directions, values, _ = randomized_svd(np.pad(centred, ((0, 1), (0, 1))), 2, random_state=0)
    points = directions[:-1] * values
    shares = values**2 / (np.sum(centred**2) + 1e-30)
    figure = Figure((6.8, 4.4))
    axes = figure.add_axes((0.07, 0.1, 0.64, 0.86))
    names, counts = np.unique(groups, return_counts=True)
    named = np.sort(names[np.argsort(-counts, kind="stable")[:MAX_GROUPS]]).tolist()
    sets = [
        (name or "no label", groups == name, colormaps["tab10"](i)) for i, name in enumerate(named)
    ]
    if len(names) > MAX_GROUPS:
        sets.insert(0, ("others", ~np.isin(groups, named), (0.8, 0.8, 0.8, 1.0)))
    dots = [
        axes.scatter(points[mask, 0], points[mask, 1], s=9, color=colour, alpha=0.7, lw=0)
        for _, mask, colour in sets
    ]
    labels = [name[:MAX_NAME] for name, _, _ in sets]
    legend = figure.legend(
        dots, labels, loc="center left", bbox_to_anchor=(0.71, 0.5), frameon=False, markerscale=2
    )
    for text in legend.get_texts():
        text.set_parse_math(False)
    axes.set(xticks=[], yticks=[])
    axes.set_xlabel(f"First principal component ({shares[0]:.0%} of the variance)")
    axes.set_ylabel(f"Second ({shares[1]:.0%})")
    figure.savefig(path, format="png", dpi=110)
