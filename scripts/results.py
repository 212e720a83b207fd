"""Make the tables of docs/results.md and the README, and docs/results.png.

    python scripts/results.py DATA --out FOLDER [--datasets p300,ssvep] [--methods rlda,cca]

DATA holds a folder of MNE epochs for each data set, and MOABB's cache for p300 as `moabb-cache`.
A stopped run resumes. A run of some data sets or methods replaces their scores in FOLDER and keeps
the others, so run everything once more after a change to the code: only what the change touches is
computed again. Two runs may share FOLDER at the same time if their data sets differ.
"""

import argparse
import logging
import os
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

import ssl_eeg
from ssl_eeg.data.loading import load
from ssl_eeg.outputs import atomic
from ssl_eeg.settings.recipe import load_recipe

OURS = load_recipe().pretrain.method
CONTROLS = [f"{OURS}-random-weights", "untrained"]
BASELINES = ["rlda", "riemann"]
NETWORKS = ["eegnet", "deep4", "shallow", "ctnet"]  # too large to train on 20 trials alone
DEFAULT_NETWORKS = ["eegnet", "ctnet"]
EVENT_RELATED = ["toeplitz-lda", "mdwm"]
SPECIALISTS = {
    "errp-speller": EVENT_RELATED,
    "errp-gambling": EVENT_RELATED,
    "p300": EVENT_RELATED,
    "erpcore-n170": EVENT_RELATED,
    "antisaccade": EVENT_RELATED,
    "gambling-fcz": EVENT_RELATED,
    "motor-imagery": ["csp", "mdwm"],
    "ssvep": ["cca", "trca", "mdwm"],
}
PROTOCOLS = {
    "cross-subject": "No trials of the new subject",
    "calibration": "Other subjects' labels, and 20 trials of the new one",
    "few-shot": "20 trials of the new subject, and no other labels",
}
# What MOABB's P300 paradigm does, at 128 Hz.
P300_CLEANING = {"drift": None, "bandpass": [1, 24], "zero_phase": True, "resample": 128}
BEST_RIVAL = "Best rival"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data", type=Path)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--datasets", default=",".join(SPECIALISTS), help="'' only prints tables")
    parser.add_argument(
        "--methods", help="default: ours, its untrained control and the rivals that fit"
    )
    parser.add_argument("--protocols", default=",".join(PROTOCOLS))
    parser.add_argument("--checkpoint", help="also score this encoder, as `checkpoint`")
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--picture", type=Path, help="default: results.png in --out")
    arguments = parser.parse_args()
    datasets = list(filter(None, arguments.datasets.split(",")))
    if unknown := set(datasets) - set(SPECIALISTS):
        parser.error(f"unknown data sets: {', '.join(sorted(unknown))}")
    logging.basicConfig(format="%(message)s")
    logging.getLogger("ssl_eeg").setLevel(logging.INFO)
    try:
        for dataset in datasets:
            run(dataset, arguments)
    except ssl_eeg.InputError as error:
        parser.exit(2, f"{error}\n")

    files = [file for name in SPECIALISTS if (file := arguments.out / f"{name}.csv").exists()]
    if not files:
        parser.error(f"{arguments.out} holds no scores yet")
    results = pd.concat(map(read, files))
    print(markdown(results))
    draw(results, arguments.picture or arguments.out / "results.png")


def run(dataset: str, arguments: argparse.Namespace) -> None:
    """Benchmark one data set, and merge its scores into `<dataset>.csv`."""
    methods = [OURS, "untrained", *BASELINES, *SPECIALISTS[dataset], *DEFAULT_NETWORKS]
    if arguments.methods:
        unfit = set().union(*SPECIALISTS.values()) - set(SPECIALISTS[dataset])
        methods = [name for name in arguments.methods.split(",") if name not in unfit]
    data, options = arguments.data / dataset, dict[str, Any]()
    config: dict[str, Any] = {"benchmark": {"folds": 4, "calibration_trials": [20]}}
    if dataset == "p300":
        os.environ["MNE_DATASETS_BNCI_PATH"] = str(arguments.data.resolve() / "moabb-cache")
        os.environ["MOABB_DOWNLOAD_PROVIDER"] = "upstream"
        data, options["subjects"] = "moabb:BNCI2015_003", "6-10"
        config["cleaning"] = P300_CLEANING
    else:
        options["subjects"] = distinct_subjects(data)

    # The first pass pretrains once for all three protocols. The second reuses it, adds the
    # networks, and leaves a report in which they count.
    small = [name for name in methods if name not in NETWORKS]
    asked = arguments.protocols.split(",")
    passes = [(small, asked, "report-without-networks.html")] if small else []
    if small != methods:
        passes.append((methods, [name for name in asked if name != "few-shot"], None))
    for names, protocols, copy_name in passes:
        result = ssl_eeg.benchmark(
            data,
            arguments.out / dataset,
            protocol=protocols,
            methods=[*names, "checkpoint"] if arguments.checkpoint else names,
            checkpoint=arguments.checkpoint,
            jobs=arguments.jobs,
            config=config,
            overwrite=True,
            **options,
        )
        if copy_name:
            shutil.copy(result.report, result.report.with_name(copy_name))
        merge(result.results.assign(dataset=dataset), arguments.out / f"{dataset}.csv")


def distinct_subjects(folder: Path) -> list[str]:
    """Without those who are another subject filed again, whom the benchmark would refuse."""
    recipe = load_recipe()
    trial_sets = load(folder, recipe.data, recipe.cleaning, purpose="train")
    repeated = {trials.subject for trials in trial_sets if "filed twice" in trials.problems}
    return sorted({trials.subject for trials in trial_sets} - repeated)


def read(file: Path) -> pd.DataFrame:
    return pd.read_csv(file, dtype={"subject": str})


def merge(new: pd.DataFrame, file: Path) -> None:
    if file.exists():
        old = read(file)
        new = pd.concat(
            [old[~(old.method.isin(new.method) & old.protocol.isin(new.protocol))], new]
        )
    with atomic(file) as draft:
        new.to_csv(draft, index=False)


def mean_auroc(results: pd.DataFrame, protocol: str) -> pd.DataFrame:
    """(method, data set). A method that failed for any subject has no mean there."""
    rows = results[results.protocol == protocol]
    failed = rows.assign(failed=rows.status == "failed").groupby(["method", "dataset"]).failed
    rows = rows[~failed.transform("any")]
    means = rows.pivot_table("auroc", "method", "dataset")
    order = [OURS, "checkpoint", *CONTROLS, *BASELINES, *sorted(set(means.index) - set(NETWORKS))]
    methods = [name for name in dict.fromkeys([*order, *NETWORKS]) if name in means.index]
    return means.loc[methods, [name for name in SPECIALISTS if name in means]]


def with_best_rival(means: pd.DataFrame) -> pd.DataFrame:
    rivals = means.index.isin([*BASELINES, *NETWORKS, *set().union(*SPECIALISTS.values())])
    return pd.concat([means, means[rivals].max().to_frame(BEST_RIVAL).T])


def markdown(results: pd.DataFrame) -> str:
    parts, overall = [], {}
    for protocol, title in PROTOCOLS.items():
        means = with_best_rival(mean_auroc(results, protocol))
        means["Mean"] = means.mean(axis=1, skipna=False)
        overall[title] = means["Mean"]
        parts += [f"## {title}", table(means, "Method")]
    summary = pd.DataFrame(overall)
    summary = summary[summary.index.isin([OURS, "checkpoint", *CONTROLS, BEST_RIVAL])]
    parts += [f"## Means over {results.dataset.nunique()} data sets", table(summary, "Method")]

    few_shot = results[(results.protocol == "few-shot") & (results.status == "scored")]
    elapsed = few_shot.groupby(["dataset", "subject"], sort=False).trials_elapsed.first()
    rows = [
        [f"`{name}`", str(len(own)), f"{own.median():g}", f"{own.min():g} to {own.max():g}"]
        for name, own in elapsed.groupby("dataset", sort=False)
    ]
    parts += ["## Trials elapsed", lines(["Data set", "Subjects", "Median", "Range"], rows)]
    failed = results[results.status == "failed"].groupby(["dataset", "protocol", "method"]).note
    parts += [f"Failed: {', '.join(key)}: {note}" for key, note in failed.first().items()]
    return "\n\n".join(parts)


def table(means: pd.DataFrame, corner: str) -> str:
    """Each column's best method is in bold."""
    means = means.round(3)
    best, rows = means.max(), []
    for name, row in means.iterrows():
        cells = [name if name == BEST_RIVAL else f"`{name}`"]
        for column, value in row.items():
            text = "" if pd.isna(value) else f"{value:.3f}"
            cells.append(f"**{text}**" if value == best[column] else text)
        rows.append(cells)
    return lines([corner, *means.columns], rows)


def lines(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    first, *others = (f"| {' | '.join(cells)} |" for cells in [header, *rows])
    return "\n".join([first, "|---|" + "--:|" * (len(header) - 1), *others])


def draw(results: pd.DataFrame, file: Path) -> None:
    styles = {
        OURS: ("ssl-eeg", "o", "#0072b2"),
        "untrained": ("without pretraining", "|", "#d55e00"),
        BEST_RIVAL: ("best rival on that data set", "s", "#999999"),
    }
    datasets = list(results.dataset.unique())
    figure = Figure((10, 3.8), layout="constrained")
    panels = figure.subplots(1, len(PROTOCOLS), sharex=True, sharey=True)
    for axes, (protocol, title) in zip(panels, PROTOCOLS.items(), strict=True):
        means = with_best_rival(mean_auroc(results, protocol)).reindex(
            list(styles), columns=datasets
        )
        for name in (BEST_RIVAL, OURS, "untrained"):
            label, marker, colour = styles[name]
            axes.plot(means.loc[name], datasets, marker, color=colour, mew=1.5, label=label)
        axes.set_title(title.replace(", and", ",\nand"), fontsize=10)
        axes.set(
            xlabel="Mean AUROC (0.5 is chance)", xlim=(0.5, 1), ylim=(len(datasets) - 0.5, -0.5)
        )
        axes.grid(axis="y", color="#e4e8ec")
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
    )
    figure.savefig(file, dpi=110)


if __name__ == "__main__":
    main()
