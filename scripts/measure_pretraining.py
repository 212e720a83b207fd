"""Draw the frozen probe's score against the hours of unlabelled signal that pretraining saw.

    python scripts/measure_pretraining.py UNLABELLED... --out FOLDER

Each UNLABELLED is one data set. Two sizes of encoder are pretrained from random weights on growing
shares of each, for equally many steps. The suite's lasting states then score them from few labels,
beside random weights and hand-made features. A stopped run resumes in FOLDER.
"""

import argparse
import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter

import ssl_eeg
from ssl_eeg.checkpoints.folder import read_checkpoint, write_checkpoint
from ssl_eeg.data.loading import load
from ssl_eeg.data.trials import Trials, by_person, pick
from ssl_eeg.outputs import atomic
from ssl_eeg.pretraining.run import pretrain_encoder
from ssl_eeg.reporting.page import plot_style
from ssl_eeg.settings.recipe import load_recipe, read_yaml

ROOT = Path(__file__).parents[1]
SIZES = {"small": "#1b9e77", "base": "#0b62b0"}  # as in pretrain/context-*.yaml, with a colour
SHARES = (0.01, 0.1, 1.0)
PROBE, RIVAL, PROTOCOL = "checkpoint-probe", "feature-trees", "label-efficiency"
MEAN = "Mean of all"


def share_of(trial_sets: Sequence[Trials], share: float, seed: int) -> list[Trials]:
    """Whole people in random order, and the start of one more. A smaller share lies in a larger."""
    people = list(by_person(trial_sets).values())
    order = np.random.default_rng(seed).permutation(len(people))
    shuffled = [trials for index in order for trials in people[index]]
    count = sum(map(len, shuffled))
    return pick(shuffled, np.arange(count) < share * count)


def pretrain(data: Sequence[str], out: Path, steps: int, seeds: int) -> dict[int, list[Path]]:
    """Each seed's encoders. Those of share 0 have random weights."""
    defaults, pools, found = load_recipe(), [], {}
    for seed, size, share in ((s, z, h) for s in range(seeds) for z in SIZES for h in (*SHARES, 0)):
        folder = out / f"seed-{seed}" / f"{size}-{share:g}"
        earlier = found.setdefault(seed, [])
        if not folder.exists():
            pools = pools or [
                load(name, defaults.data, defaults.cleaning, purpose="pretrain") for name in data
            ]
            pool = [part for own in pools for part in share_of(own, share or SHARES[0], seed)]
            settings = {"init": "none", "steps": steps, "validation": 0}
            if not share:
                settings = {"method": "untrained", "init": str(earlier[-1])}
            recipe = load_recipe(
                ROOT / f"pretrain/context-{size}.yaml", seed=seed, pretrain=settings
            )
            logging.info("Pretraining %s", folder)
            encoder = pretrain_encoder(pool, recipe)
            if (seed, size, share) != (0, "base", 1):
                # Looking for leaks is slow, and that one encoder has seen every other's pool.
                encoder = replace(encoder, signatures={})
            with atomic(folder) as draft:
                write_checkpoint(encoder, draft)
        earlier.append(folder)
    return found


def probe(encoders: Sequence[Path], suite_file: Path, out: Path, seed: int) -> pd.DataFrame:
    """The summary, with each encoder's `size` and `hours`."""
    datasets = read_yaml(suite_file)["datasets"]
    # Random weights of each size are among `encoders`, so no further control is needed.
    changes = {"seeds": 1, "leave_out": {PROTOCOL: f"{PROBE}-random-weights"}}
    states = {name: own | changes for name, own in datasets.items() if PROTOCOL in own["protocol"]}
    suite = {"datasets": states, "shuffle_folds": False}
    settings: dict[str, Any] = {
        "checkpoint": encoders,
        "protocol": PROTOCOL,
        "methods": [PROBE, RIVAL],
    }
    table = ssl_eeg.benchmark(suite=suite, out=out, seed=seed, overwrite=True, **settings).summary
    names = table.method.str.partition("@")[2]
    hours = {one.name: read_checkpoint(one).manifest.pretraining.data.hours for one in encoders}
    return table.assign(seed=seed, size=names.str.partition("-")[0], hours=names.map(hours))


def draw(table: pd.DataFrame) -> Figure:
    """Lines are means over the seeds, and bands their range."""
    names = [MEAN, *(name for name in table.dataset.unique() if name != MEAN)]
    figure = Figure((10, 5.2), layout="constrained")
    *panels, key = figure.subplots(2, len(names) // 2 + 1).flat
    for axes, name in zip(panels, names, strict=False):
        rows = table[table.dataset == name]
        levels = {"hand-made features with trees": (rows[rows.method == RIVAL], "#444444", "--")}
        for size, colour in SIZES.items():
            own = rows[rows["size"] == size]
            levels[f"{size}, random weights"] = own[own.hours == 0], colour, ":"
            points = own[own.hours > 0].groupby("method")
            hours, scores = points.hours.mean(), points.score
            axes.plot(hours, scores.mean(), "o-", color=colour, label=f"{size}, pretrained", ms=4)
            axes.fill_between(hours, scores.min(), scores.max(), color=colour, alpha=0.12, lw=0)
        for label, (own, colour, style) in levels.items():
            axes.axhline(own.score.mean(), color=colour, ls=style, label=label)
        metric = "score" if name == MEAN else rows.metric.iloc[0].replace("_", " ")
        axes.set(title=name, xscale="log", xlabel="Hours of unlabelled signal", ylabel=metric)
        axes.xaxis.set_major_formatter(FormatStrFormatter("%g"))
    key.legend(*panels[0].get_legend_handles_labels(), loc="center", frameon=False)
    key.axis("off")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("unlabelled", nargs="+")
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--suite", type=Path, default=ROOT / "suites/results.yaml")
    parser.add_argument("--steps", type=int, default=600)
    parser.add_argument("--seeds", type=int, default=3)
    given = parser.parse_args()
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    out = given.out / f"{given.steps}-steps"
    table = pd.concat(
        probe(encoders, given.suite, out / f"seed-{seed}" / "benchmark", seed)
        for seed, encoders in pretrain(given.unlabelled, out, given.steps, given.seeds).items()
    )
    means = table.groupby(["method", "size", "seed"], as_index=False)[["score", "hours"]].mean()
    table = pd.concat([table, means.assign(dataset=MEAN)])
    with plot_style():
        draw(table).savefig(given.out / "pretraining.png", dpi=110)
    scores = table.pivot_table("score", "method", "dataset")
    print(scores.assign(hours=table.groupby("method").hours.mean()).round(3).to_string())


if __name__ == "__main__":
    main()
