"""Score the model and its ablations on subjects that they have not seen.

    python scripts/ablation.py DATA... --variants untrained,base,default --out scores.csv

Each DATA is one data set. Its subjects are dealt into four folds, and each fold is scored by
what was trained on the other three:

    few-shot    the bare encoder after 20 of the subject's trials; scored on their second half
    zero        fine-tuned on the other subjects' labels; scored on all of the subject's trials
    calibrated  that model after the same 20 trials; scored on the second half

The 20 trials are the earliest of each class in the first half. Rows are added to --out as they
are scored, and whatever it already holds is not scored again.
"""

import argparse
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import replace
from functools import cache, partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from ssl_eeg.checkpoints.checkpoint import Checkpoint
from ssl_eeg.checkpoints.folder import read_checkpoint
from ssl_eeg.data.loading import load
from ssl_eeg.data.trials import Trials, by_person, labels_of, pick
from ssl_eeg.devices import seeded
from ssl_eeg.evaluation.metrics import subject_metrics
from ssl_eeg.finetuning.run import finetune_model
from ssl_eeg.inference.prediction import head_of, predict_probabilities, prior_corrected
from ssl_eeg.pretraining.run import pretrain_encoder
from ssl_eeg.priors.statistics import pool_statistics
from ssl_eeg.settings.recipe import load_recipe

N_FOLDS, N_TRIALS = 4, 20
VARIANTS = {
    "no-front-end": "the control without whitening by frequency and without limits",
    "untrained": "the control: every hand-made part, no weights and no pool",
    "statistics": "the control with the pool's statistics",
    "base": "builtin:base",
    "base-no-reconstruction": "builtin:base without the weights that its second loss trained",
    "base-statistics": "builtin:base with the pool's statistics",
    "default": "builtin:base pretrained further on the pool, with its statistics",
    "masked": "masked reconstruction on the pool, with its statistics",
}
Subject = list[Trials]


@cache
def subjects(data: str) -> list[Subject]:
    recipe = load_recipe()
    trial_sets = load(data, recipe.data, recipe.cleaning, purpose="train")
    repeated = {trials.person for trials in trial_sets if "filed twice" in trials.problems}
    return [subject for person, subject in by_person(trial_sets).items() if person not in repeated]


def training_trials(data: str, fold: int) -> list[Trials]:
    train = [subject for i, subject in enumerate(subjects(data)) if i % N_FOLDS != fold]
    return [trials for subject in train for trials in subject]


def encoder_for(variant: str, data: str, fold: int, seed: int) -> Checkpoint:
    pool = [trials.without_labels() for trials in training_trials(data, fold)]
    if variant.startswith("base"):
        start = read_checkpoint("builtin:base")
    else:
        settings = {"default": {}, "masked": {"method": "masked"}}
        pretrain = settings.get(variant, {"method": "untrained"})
        start = pretrain_encoder(pool, load_recipe(seed=seed, pretrain=pretrain))
    if variant == "base-no-reconstruction":
        with seeded(seed):
            encoder = type(start.encoder)(start.encoder.options).eval()
        encoder.hypernetworks = deepcopy(start.encoder.hypernetworks)
        start = replace(start, encoder=encoder)
    if variant.endswith("statistics"):
        start = replace(start, statistics=pool_statistics(start.encoder, pool))
    return start


def metrics(model: Checkpoint, subject: Subject) -> dict[str, float]:
    head = head_of(model, "The model")
    probabilities = predict_probabilities(model, [trials.without_labels() for trials in subject])
    usable = ~np.isnan(probabilities[:, 0])
    corrected = prior_corrected(probabilities[usable], head)
    found = subject_metrics(labels_of(subject)[usable], corrected, head.classes, head.classes[0])
    return {key: found[key] for key in ("auroc", "balanced_accuracy", "calibration_error")}


def score_fold(
    start: Checkpoint, data: str, fold: int, seed: int, labels: str, variant: str
) -> Iterator[dict]:
    """`labels` is "own" for the few-shot score, or "others" for the other two."""
    constants = {"front_end": variant != "no-front-end"}
    recipe = load_recipe(seed=seed, finetune={"constants": constants})
    finetune = partial(finetune_model, recipe=recipe)
    if labels == "others":
        start = finetune(start, training_trials(data, fold))
    for subject in subjects(data)[fold::N_FOLDS]:
        row, truth = {"subject": subject[0].subject}, labels_of(subject)
        if labels == "others":
            yield row | {"score": "zero"} | metrics(start, subject)
        indices, classes = np.arange(len(truth)), np.unique(truth)
        late = indices >= len(truth) // 2
        if min(np.sum(truth[half] == name) for half in (late, ~late) for name in classes) < 3:
            continue
        earliest = [
            indices[~late & (truth == name)][: N_TRIALS // len(classes)] for name in classes
        ]
        model = finetune(start, pick(subject, np.isin(indices, np.concatenate(earliest))))
        score = "calibrated" if labels == "others" else "few-shot"
        yield row | {"score": score} | metrics(model, pick(subject, late))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog="\n".join(f"{name:24} {text}" for name, text in VARIANTS.items()),
        formatter_class=argparse.RawTextHelpFormatter,
    )
    parser.add_argument("data", nargs="+")
    parser.add_argument("--variants", default=",".join(VARIANTS))
    parser.add_argument("--labels", default="own", help="own (few-shot), others, or own,others")
    parser.add_argument("--seeds", default="0")
    parser.add_argument("--out", type=Path, required=True)
    given = parser.parse_args()
    variants, seeds = given.variants.split(","), [int(seed) for seed in given.seeds.split(",")]
    if unknown := set(variants) - set(VARIANTS):
        parser.error(f"unknown variants: {', '.join(unknown)}")
    keys, done = ["seed", "variant", "data", "fold", "labels"], set()
    if given.out.exists():
        done = set(pd.read_csv(given.out)[keys].itertuples(index=False, name=None))
    for seed, variant, data, fold in product(seeds, variants, given.data, range(N_FOLDS)):
        tasks = [(seed, variant, data, fold, labels) for labels in given.labels.split(",")]
        tasks = [task for task in tasks if task not in done]
        start = encoder_for(variant, data, fold, seed) if tasks else None
        for task in tasks:
            rows = pd.DataFrame(score_fold(start, data, fold, seed, task[-1], variant))
            rows = rows.assign(**dict(zip(keys, task, strict=True)))
            rows.to_csv(given.out, mode="a", header=not given.out.exists(), index=False)
    table = pd.read_csv(given.out).pivot_table("auroc", ["score", "variant"], "data", sort=False)
    print(table.assign(mean=table.mean(axis=1, skipna=False)).round(3).to_string())


if __name__ == "__main__":
    main()
