"""Draw the README's picture from the benchmarks of docs/results.md.

python scripts/plot_results.py docs/results.png BENCHMARK_FOLDER...
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

PANELS = {
    "Other people's labels, none of the new person": ("cross-subject", 0),
    "20 labels of the new person, no others": ("few-shot", 20),
}
COLOURS = {"ssl-eeg": "#0072b2", "without pretraining": "#9ecae1", "best baseline": "#999999"}


def main(out: str, *folders: str) -> None:
    results = pd.concat(pd.read_csv(Path(folder, "results.csv")) for folder in folders)
    results["dataset"] = results["dataset"].replace({"BNCI2015_003": "p300"})
    figure, axes = plt.subplots(1, 2, figsize=(10, 3.4), sharey=True, layout="constrained")
    for panel, (title, (protocol, trials)) in zip(axes, PANELS.items(), strict=True):
        rows = results[(results["protocol"] == protocol) & (results["n_calibration"] == trials)]
        means = rows.pivot_table("auroc", "dataset", "method")
        baselines = means.loc[:, ~means.columns.str.match("masked|autoencoder|untrained")]
        bars = [means["masked"], means["untrained"], baselines.max(axis=1)]
        above_chance = pd.concat(bars, axis=1, keys=COLOURS) - 0.5
        above_chance.plot.bar(ax=panel, bottom=0.5, color=COLOURS, rot=0, width=0.8, legend=False)
        panel.set(title=title, xlabel="", ylabel="Mean AUROC (0.5 is chance)", ylim=(0.5, 1))
        panel.tick_params(labelsize=8)
        panel.spines[["top", "right"]].set_visible(False)
    axes[0].legend(frameon=False, loc="upper left")
    figure.savefig(out, dpi=110)


if __name__ == "__main__":
    main(*sys.argv[1:])
