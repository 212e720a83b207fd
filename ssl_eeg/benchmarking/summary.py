"""One table of every data set and method, and how the methods rank across the data sets."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import cycle
from typing import Any, Self

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ssl_eeg.benchmarking.comparison import Comparison
from ssl_eeg.evaluation import statistics
from ssl_eeg.evaluation.chance import ALPHA
from ssl_eeg.evaluation.statistics import Pair
from ssl_eeg.reporting.figures import BLUE, short_label
from ssl_eeg.reporting.verdict import Outcome, Verdict, p_value

MIN_DATASETS = 6  # with fewer, a rank test cannot reach significance at all
_KEYS = ["dataset", "protocol", "source", "method", "subjects", "metric", "score", "low", "high"]
_MEANS = ["auroc", "balanced_accuracy", "kappa", "accuracy", "majority_rate"]
_MEANS += ["r2", "mae", "correlation", "pooled_kappa", "pooled_balanced_accuracy"]
_MEANS += ["pooled_r2", "pooled_mae", "seeds", "seed_sd"]
_DETAILS = ["normalised_score", "chance", "role", "focus", "fair", "labels", "labels_to_match"]
_ACROSS = ["mean_rank", "mean_normalised_score", "p_value_across"]


@dataclass(frozen=True, eq=False)
class Ranking:
    """The methods under one protocol, with the data set as the unit (Demšar 2006)."""

    group: str
    protocol: str
    rows: pd.DataFrame  # of the summary, with a column `unit` that names the data set

    @property
    def title(self) -> str:
        return f"{self.group}, {self.protocol}" if self.group else self.protocol

    @cached_property
    def scores(self) -> pd.DataFrame:
        """(data set, method) from 0 to 100, of the methods that every data set has scored."""
        return self._table("normalised_score")

    @cached_property
    def mean_ranks(self) -> pd.Series:
        """The best first. Unlike `scores`, ranks tell apart methods that are below chance."""
        ranks = self._table("score").round(12).rank(axis=1, ascending=False)
        return ranks.mean().sort_values(kind="stable")

    @property
    def unranked(self) -> list[str]:
        return [name for name in self.rows.method.unique() if name not in self.scores]

    @cached_property
    def focus(self) -> str:
        """The method of ours that the data sets' verdicts are about, or else the best."""
        ours = self.rows.method[self.rows.focus & (self.rows.role == "ours")]
        return next((name for name in ours if name in self.scores), self.mean_ranks.index[0])

    @cached_property
    def pairs(self) -> dict[str, Pair]:
        """The tests of `focus`, by the other method."""
        names = [(self.focus, other) for other in self.mean_ranks.index if other != self.focus]
        return {pair.second: pair for pair in statistics.paired(self.scores, names)}

    @cached_property
    def best_baselines(self) -> pd.DataFrame:
        """Each data set's row of the baseline that scored best there."""
        baselines = self.rows[self.rows.role == "baseline"]
        return baselines.sort_values("score", kind="stable").drop_duplicates("unit", keep="last")

    def role(self, method: str) -> str:
        return self.rows.role[self.rows.method == method].iloc[0]

    def verdict(self) -> Verdict:
        focus, count = self.focus, len(self.scores)
        summary = f"scores {self.scores[focus].mean():.1f} from chance (0) to perfect (100)."
        if (n_methods := len(self.mean_ranks)) > 1:
            rank = f"has a mean rank of {self.mean_ranks[focus]:.2f} among {n_methods} methods"
            summary = f"{rank}, and {summary}"
        outcome, headline, details = self._against_rivals()
        if len(self.best_baselines) == count and self.role(focus) == "ours":
            best = self.best_baselines.normalised_score.mean()
            details.append(f"The best baseline, chosen anew for each data set, scores {best:.1f}.")
        if test := statistics.omnibus(self.scores):
            details.append(f"{test.test} over all methods: p {_is(test.p)}.")
        if not self.rows.fair.all():
            outcome = "even"
            details.append("Not a fair test: training has seen scored trials or subjects.")
        setting = f"Across {count} data sets, {self.title}"
        return Verdict(outcome, headline, [f"{focus} {summary}", *details], setting)

    def _against_rivals(self) -> tuple[Outcome, str, list[str]]:
        focus, ours = self.focus, self.role(self.focus) == "ours"
        kind = "baseline" if ours else "other method"
        rivals = [
            pair
            for name, pair in self.pairs.items()
            if not ours or self.role(name) in ("baseline", "floor")
        ]
        if not rivals:
            return "even", f"No {kind} was scored beside {focus} on every data set.", []
        nearest = min(rivals, key=lambda pair: pair.difference.mean)
        gap = nearest.difference
        details = [
            f"Against {nearest.second}: {gap.mean:+.1f} (95% interval {gap.low:+.1f} to "
            f"{gap.high:+.1f}; ahead on {nearest.wins} of {nearest.n}; corrected {nearest.test} "
            f"p {_is(nearest.p)})."
        ]
        if len(self.scores) < MIN_DATASETS:
            return "even", f"Too few data sets for a verdict: {MIN_DATASETS} are needed.", details
        if all(pair.p < ALPHA and pair.difference.mean > 0 for pair in rivals):
            return (
                "better",
                f"{focus} is better than every {kind} that all data sets have.",
                details,
            )
        if nearest.p < ALPHA and gap.mean < 0:
            return "worse", f"{nearest.second} is better than {focus}.", details
        unbeaten = max(rivals, key=lambda pair: (pair.p >= ALPHA, -pair.difference.mean))
        return "even", f"{focus} is not reliably better than {unbeaten.second}.", details

    def _table(self, column: str) -> pd.DataFrame:
        return self.rows.pivot(index="unit", columns="method", values=column).dropna(axis=1)


@dataclass(frozen=True, eq=False)
class Summary:
    table: pd.DataFrame  # what summary.csv holds

    @classmethod
    def ranked(cls, table: pd.DataFrame) -> Self:
        """With the columns across data sets filled in."""
        table = table.assign(**dict.fromkeys(_ACROSS, np.nan))
        for ranking in cls(table).rankings:
            p_values = {name: pair.p for name, pair in ranking.pairs.items()}
            values = ranking.mean_ranks, ranking.scores.mean(), p_values
            for column, by_method in zip(_ACROSS, values, strict=True):
                table.loc[ranking.rows.index, column] = ranking.rows.method.map(by_method)
        return cls(table)

    @cached_property
    def rankings(self) -> list[Ranking]:
        """One for each group and protocol that has several data sets, and a method in common."""
        table = self.table
        moved = table.source != table.dataset
        rows = table.assign(unit=table.dataset.where(~moved, table.source + " to " + table.dataset))
        rows = rows[moved | ~table.protocol.str.startswith("transfer")]
        groups = rows.groupby(["group", "protocol"], sort=False)
        found = [Ranking(group, protocol, own) for (group, protocol), own in groups]
        return [one for one in found if len(one.scores) > 1 and len(one.scores.columns)]

    @cached_property
    def verdicts(self) -> list[Verdict]:
        return [ranking.verdict() for ranking in self.rankings]

    def picture(self) -> Figure:
        """A panel for each ranking: a row of them for each group."""
        groups: dict[str, list[Ranking]] = {}
        for ranking in self.rankings:
            groups.setdefault(ranking.group, []).append(ranking)
        ours = self.table[self.table.role.isin(["ours", "control"])].sort_values(
            "role", ascending=False, kind="stable"
        )
        palette = cycle([BLUE, *mpl.color_sequences["Dark2"][:7]])
        colours = {name: next(palette) for name in ours.method.unique()}
        lines = [max(one.rows.unit.nunique() for one in own) for own in groups.values()]
        heights = [0.9 + (0.2 + 0.05 * len(colours)) * count for count in lines]
        figure = Figure((10, 0.6 + sum(heights)), layout="constrained")
        strips = figure.subfigures(len(groups), squeeze=False, height_ratios=heights)[:, 0]
        handles: dict[str, Any] = {}
        for strip, own in zip(strips, groups.values(), strict=True):
            units = list(dict.fromkeys(unit for one in own for unit in one.rows.unit))
            panels = strip.subplots(1, len(own), squeeze=False, sharey=True, sharex=True)[0]
            for axes, ranking in zip(panels, own, strict=True):
                handles |= _draw(axes, ranking, units, colours)
        figure.legend(
            list(handles.values()),
            list(handles),
            loc="outside lower center",
            ncols=4,
            frameon=False,
        )
        return figure

    def __str__(self) -> str:
        shown = self.table[_KEYS]
        if shown.source.equals(shown.dataset):
            shown = shown.drop(columns="source")
        parts = [shown.to_string(index=False, float_format="{:.3f}".format)]
        for ranking in self.rankings:
            ranks = ranking.rows.dropna(subset="mean_rank").drop_duplicates("method")
            ranks = ranks.sort_values("mean_rank")[["method", *_ACROSS]]
            text = ranks.to_string(index=False, float_format="{:.3f}".format, na_rep="")
            parts.append(f"Across {len(ranking.scores)} data sets, {ranking.title}:\n{text}")
        return "\n\n".join(parts)


def summarise(comparisons: Sequence[Comparison]) -> Summary:
    rows = []
    for one in comparisons:
        for method, means in one.means().iterrows():
            score = one.interval(method)
            rows.append(
                dict(means)
                | {key: getattr(one, key) for key in ("dataset", "protocol", "source", "metric")}
                | {"method": method, "score": score.mean, "low": score.low, "high": score.high}
                | {"chance": one.chance, "role": one.roles[method], "focus": method == one.focus}
                | {"fair": bool((one.rows.overlap == "").all()), "labels": one.point, "group": ""}
                | {"labels_to_match": one.labels_to_match(method)}
                | {"normalised_score": normalised(score.mean, one.chance)}
            )
    means = [name for name in _MEANS if name == "seeds" or any(name in row for row in rows)]
    table = pd.DataFrame(rows, columns=[*_KEYS, *means, *_DETAILS, "group"])
    return Summary.ranked(table.astype({"subjects": int, "seeds": int, "labels": "Int64"}))


def normalised(score: pd.Series | float, chance: pd.Series | float) -> pd.Series | float:
    """From 0 at chance or below, to 100 for a perfect score."""
    return np.clip(100 * (score - chance) / (1 - chance), 0, 100)


def _draw(axes: Axes, ranking: Ranking, units: list[str], colours: dict[str, Any]) -> dict:
    """Returns each legend entry's artist."""
    rows, best = ranking.rows, ranking.best_baselines
    series = {
        short_label(name, 48): (rows[rows.method == name], colour, "o")
        for name, colour in colours.items()
        if name in set(rows.method)
    }
    if len(best):
        series["best baseline of the data set"] = (best, "#222222", "s")
    handles, offsets = {}, np.linspace(-0.5, 0.5, len(series) + 4)[2:-2]
    for offset, (label, (own, colour, marker)) in zip(offsets, series.items(), strict=True):
        places = own.unit.map(units.index) + offset
        low, high = (normalised(own[end], own.chance) for end in ("low", "high"))
        axes.hlines(places, low, high, color=colour, lw=0.9, alpha=0.6)
        face = "w" if own.role.iloc[0] == "control" else colour
        (handles[label],) = axes.plot(
            own.normalised_score, places, marker, c=colour, mfc=face, ms=4
        )
    others = rows[rows.role == "baseline"].drop(best.index)
    if len(others):
        places = others.unit.map(units.index) + offsets[-1]
        (handles["other baselines"],) = axes.plot(
            others.normalised_score, places, "|", c="#777777", ms=5
        )
    for place in range(0, len(units), 2):
        axes.axhspan(place - 0.5, place + 0.5, color="#f4f6f8", zorder=0)
    axes.set_yticks(range(len(units)), map(short_label, units))
    axes.set(
        xlim=(-2, 102), ylim=(len(units) - 0.5, -0.5), xlabel="From chance (0) to perfect (100)"
    )
    axes.set_title(short_label(ranking.title, 60), size=9, loc="left")
    return handles


def _is(p: float) -> str:
    return p_value(p) if p < 0.001 else f"= {p_value(p)}"
