"""Score the default model, and variants of it, on subjects that it has not seen.

    python scripts/ablation.py DATA... --variants default,untrained --seeds 0,1,2 --out scores.csv

Each DATA is one data set. Its subjects are dealt into four folds, and each fold is scored by
what was trained on the other three:

    zero        fine-tuned on the other subjects' labels; scored on all of a subject's trials
    calibrated  that model after K of the subject's trials; scored on their second half
    few-shot    the bare encoder after the same K trials; scored on the second half

The K trials are the earliest of each class in the first half. Rows are added to --out as they
are scored, and whatever it already holds is not scored again.
"""

import argparse
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from ssl_eeg.benchmarking.scores import score
from ssl_eeg.checkpoints.checkpoint import Checkpoint
from ssl_eeg.data.loading import load
from ssl_eeg.data.trials import Trials, by_person
from ssl_eeg.finetuning.run import finetune_model
from ssl_eeg.inference.prediction import head_of, predict_probabilities, prior_corrected
from ssl_eeg.methods.base import labels_of, pick
from ssl_eeg.pretraining.run import pretrain_encoder
from ssl_eeg.priors.statistics import pool_statistics
from ssl_eeg.settings.recipe import load_recipe

FOLDS, TRIALS = 4, 20
CURVE = (0, 2, 4, 10, 20, 40, 80)
POOLED_STEPS = 1500
VARIANTS = {
    "default": "also gives the calibration curve",
    "untrained": "the control: random weights, no statistics",
    "random-weights": "the pool's statistics on an untrained encoder",
    "no-statistics": "the pretrained weights alone",
    "frozen": "--mode frozen",
    "all-sets": "one encoder for each fold, pretrained on every data set",
    "other-sets": "pretrained on the other data sets alone",
}
# Many labels measure the statistics anew, so these would repeat `untrained` and `default`.
FEW_SHOT_ONLY = ("random-weights", "no-statistics")
Person = list[Trials]


@cache
def people(data: str) -> list[Person]:
    recipe = load_recipe()
    return list(by_person(load(data, recipe.data, recipe.cleaning, purpose="train")).values())


def others(data: str, fold: int | None) -> list[Trials]:
    return [each for i, own in enumerate(people(data)) if i % FOLDS != fold for each in own]


@cache
def pretrained(sets: tuple[str, ...], fold: int | None, method: str, seed: int) -> Checkpoint:
    pool = [each.without_labels() for data in sets for each in others(data, fold)]
    settings = {"method": method} | ({"balance": 1, "steps": POOLED_STEPS} if sets[1:] else {})
    return pretrain_encoder(pool, load_recipe(seed=seed, pretrain=settings))


def encoder_for(variant: str, data: str, sets: Sequence[str], fold: int, seed: int) -> Checkpoint:
    if variant == "all-sets":
        return pretrained(tuple(sets), fold, "masked", seed)
    if variant == "other-sets":
        return pretrained(tuple(each for each in sets if each != data), None, "masked", seed)
    method = "untrained" if variant in ("untrained", "random-weights") else "masked"
    start = pretrained((data,), fold, method, seed)
    if variant == "random-weights":
        return replace(start, statistics=pool_statistics(start.encoder, others(data, fold)))
    return replace(start, statistics={}) if variant == "no-statistics" else start


def scored(model: Checkpoint, trials: Person) -> dict[str, float]:
    head = head_of(model, "The model")
    chances = predict_probabilities(model, [each.without_labels() for each in trials])
    usable = ~np.isnan(chances[:, 0])
    found = score(
        labels_of(trials)[usable],
        prior_corrected(chances[usable], head),
        head.classes,
        head.classes[0],
    )
    return {key: found[key] for key in ("auroc", "balanced_accuracy", "calibration_error")}


def score_fold(start: Checkpoint, variant: str, data: str, fold: int, seed: int) -> Iterator[dict]:
    recipe = load_recipe(seed=seed, finetune={"mode": "frozen" if variant == "frozen" else "auto"})
    model = None if variant in FEW_SHOT_ONLY else finetune_model(start, others(data, fold), recipe)
    for own in people(data)[fold::FOLDS]:
        row, labels = {"subject": own[0].subject}, labels_of(own)
        if model:
            yield row | {"score": "zero", "trials": 0} | scored(model, own)
        places, classes = np.arange(len(labels)), np.unique(labels)
        late = places >= len(labels) // 2
        if min(np.sum(labels[half] == name) for half in (late, ~late) for name in classes) < 3:
            continue
        early, later = [places[~late & (labels == name)] for name in classes], pick(own, late)
        for count in CURVE if variant == "default" else (TRIALS,):
            chosen = np.concatenate([each[: count // len(classes)] for each in early])
            few = pick(own, np.isin(places, chosen))
            if model and (few or count == 0):
                tuned = finetune_model(model, few, recipe) if few else model
                yield row | {"score": "calibrated", "trials": count} | scored(tuned, later)
            if count == TRIALS:
                tuned = finetune_model(start, few, recipe)
                yield row | {"score": "few-shot", "trials": count} | scored(tuned, later)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog="\n".join(f"{name:15} {text}" for name, text in VARIANTS.items()),
        formatter_class=argparse.RawTextHelpFormatter,
    )
    parser.add_argument("data", nargs="+")
    parser.add_argument("--variants", default="default")
    parser.add_argument("--seeds", default="0")
    parser.add_argument("--out", type=Path, required=True)
    given = parser.parse_args()
    variants, seeds = given.variants.split(","), [int(each) for each in given.seeds.split(",")]
    if unknown := set(variants) - set(VARIANTS):
        parser.error(f"unknown variants: {', '.join(unknown)}")
    keys, done = ["seed", "variant", "data", "fold"], set()
    if given.out.exists():
        done = set(pd.read_csv(given.out)[keys].itertuples(index=False, name=None))
    for cell in product(seeds, variants, given.data, range(FOLDS)):
        if cell not in done:
            seed, variant, data, fold = cell
            start = encoder_for(variant, data, given.data, fold, seed)
            rows = pd.DataFrame(score_fold(start, variant, data, fold, seed))
            rows = rows.assign(**dict(zip(keys, cell, strict=True)))
            rows.to_csv(given.out, mode="a", header=not given.out.exists(), index=False)
    table = pd.read_csv(given.out).pivot_table("auroc", ["score", "trials", "variant"], "data")
    print(table.assign(mean=table.mean(axis=1, skipna=False)).round(3).to_string())


if __name__ == "__main__":
    main()
