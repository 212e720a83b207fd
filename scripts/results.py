"""Print a suite's summary.csv as the Markdown tables of docs/results.md.

python scripts/results.py FOLDER
"""

import argparse
from pathlib import Path

import pandas as pd

from ssl_eeg.benchmarking.summary import Ranking, Summary

BEST = "Best rival"


def markdown(ranking: Ranking) -> str:
    """(method, data set), with each column's best in bold."""
    rows = ranking.rows
    order = rows.role.map(["ours", "control", "baseline", "floor"].index)
    methods = rows.assign(order=order).sort_values(["order", "method"]).method.unique()
    table = rows.pivot(index="method", columns="unit", values="score")
    table = table.loc[methods, rows.unit.unique()].rename("`{}`".format)
    if len(ranking.best_baselines):
        table.loc[BEST] = ranking.best_baselines.set_index("unit").score
    table["Mean"] = table.mean(axis=1, skipna=False)
    cells = table.map("{:.3f}".format, na_action="ignore").fillna("")
    cells = cells.mask(table.round(3) == table.max().round(3), "**" + cells + "**")
    lines = [["Method", *cells], ["---", *["--:"] * cells.shape[1]], *cells.itertuples()]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="the --out of `ssl-eeg benchmark --suite`")
    table = pd.read_csv(parser.parse_args().folder / "summary.csv", dtype={"group": str})
    for ranking in Summary(table.fillna({"group": ""})).rankings:
        print(f"### {ranking.title}", markdown(ranking), ranking.verdict(), "", sep="\n\n")


if __name__ == "__main__":
    main()
