"""`ssl_eeg.demo`."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Unpack

import numpy as np
import pandas as pd

from ssl_eeg.api.benchmark import benchmark
from ssl_eeg.api.finetune import finetune
from ssl_eeg.api.predict import predict
from ssl_eeg.api.pretrain import pretrain
from ssl_eeg.benchmarking.scores import score
from ssl_eeg.data.loading import Sources, load
from ssl_eeg.data.simulation import simulate_cohort
from ssl_eeg.data.trials import Trials, by_person
from ssl_eeg.errors import InputError
from ssl_eeg.finetuning.selection import classes_of, labelled_trials
from ssl_eeg.methods.base import labels_of
from ssl_eeg.methods.registry import create
from ssl_eeg.outputs import atomic, check_free
from ssl_eeg.settings.data import DataOptions
from ssl_eeg.settings.recipe import Config, Recipe, load_recipe

logger = logging.getLogger(__name__)

SUMMARY = "summary.txt"
CALIBRATION_TRIALS = 20
SIMULATED_SUBJECTS, SIMULATED_TRIALS = 8, 120
SIMULATED_EFFECT = 2.0  # makes errors about as easy to tell as in real speller feedback
# Small enough for a first look; `ssl-eeg benchmark` runs the whole comparison.
QUICK_BENCHMARK = {
    "protocol": ("cross-subject", "few-shot"),
    "methods": ("masked", "untrained", "rlda", "riemann"),
    "folds": 2,
    "calibration_trials": (5, 10, 20),
}


def demo(
    data: Sources = None,
    out: str | Path | None = None,
    *,
    config: Config = None,
    seed: int | None = None,
    overwrite: bool = False,
    **options: Unpack[DataOptions],
) -> Path:
    """Pretrain, fine-tune, calibrate, predict and benchmark, on `data` or on simulated subjects.

    Returns the folder `out`, by default a new one here. Its `summary.txt` holds the scores.
    """
    recipe = load_recipe(config, seed=seed, data=options)
    folder = _unused_folder() if out is None else Path(out)
    check_free(folder, overwrite=overwrite, marker=SUMMARY)
    if data is None:
        logger.info("Simulating %d subjects. This is not real EEG.", SIMULATED_SUBJECTS)
        cohort = simulate_cohort(
            SIMULATED_SUBJECTS, SIMULATED_TRIALS, recipe.seed, effect=SIMULATED_EFFECT
        )
        loaded = load(cohort, recipe.data, recipe.cleaning, purpose="train")
        recordings = [replace(each, dataset="simulated", file="simulated") for each in loaded]
    else:
        recordings = load(data, recipe.data, recipe.cleaning, purpose="train")
    recordings = labelled_trials(recordings)
    # The recordings are cut and chosen by now; the rest of the recipe still holds.
    rest = recipe.model_dump(exclude_unset=True, exclude={"data"})
    with atomic(folder) as draft:
        draft.mkdir()
        table = _one_new_person(recordings, draft, recipe, rest)
        logger.info("5/5 Benchmarking on every subject.")
        rest["benchmark"] = QUICK_BENCHMARK | rest.get("benchmark", {})
        outcome = benchmark(recordings, draft / "benchmark", config=rest)
        report = folder / outcome.report.relative_to(draft)
        kind = "SIMULATED EEG: it shows the steps, not what real recordings give.\n" * (
            data is None
        )
        parts = [kind + table, *outcome.verdicts, f"Report: {report}\n"]
        (draft / SUMMARY).write_text("\n\n".join(parts), "utf-8")
    return folder


def _unused_folder() -> Path:
    names = (Path("ssl-eeg-demo" + f"-{number}" * (number > 1)) for number in count(1))
    return next(name for name in names if not name.exists())


def _one_new_person(
    recordings: Sequence[Trials], folder: Path, recipe: Recipe, config: Config
) -> str:
    """Run the user's path for the last suitable subject, and tabulate it beside the baselines."""
    classes = classes_of(recordings, None, ())
    known, few, later = _split(recordings, classes)
    rarest = min(classes, key=labels_of(known).tolist().count)
    rows = []

    def add(name: str, n_trials: int, probabilities: np.ndarray) -> None:
        auroc = score(labels_of(later), probabilities, classes, rarest)["auroc"]
        rows.append({"model": name, "own trials": n_trials, "AUROC": auroc})

    def add_model(name: str, n_trials: int, model: Path, out: Path | None = None) -> None:
        add(name, n_trials, predict(model, later, out)[[f"p_{c}" for c in classes]].to_numpy())

    n_few = sum(map(len, few))
    logger.info("1/5 Pretraining on %d subjects, without labels.", len(by_person(known)))
    encoder = pretrain(known, folder / "encoder", config=config)
    logger.info("2/5 Fine-tuning on their labels.")
    model = finetune(encoder, known, folder / "model", config=config)
    logger.info("3/5 Calibrating on %d trials of a new subject.", n_few)
    calibrated = finetune(model, few, folder / "calibrated", config=config)
    logger.info("4/5 Predicting that subject's later trials.")
    add_model("ssl-eeg", 0, model)
    add_model("ssl-eeg", n_few, calibrated, folder / "predictions.csv")
    unlabelled = [each.without_labels() for each in later]
    for name, title in (("untrained", "untrained control"), ("rlda", "LDA on the raw input")):
        method = create(name, recipe)
        method.pretrain([each.without_labels() for each in known])
        method.fit(known)
        add(title, 0, method.predict(unlabelled))
        add(title, n_few, method.calibrate(few).predict(unlabelled))
    table = pd.DataFrame(rows).to_string(index=False, float_format="{:.3f}".format)
    return f"One new subject, scored on {len(labels_of(later))} later trials:\n\n{table}"


def _split(
    recordings: Sequence[Trials], classes: Sequence[str]
) -> tuple[list[Trials], list[Trials], list[Trials]]:
    """The others' recordings; and of one subject, a few early trials and the second half."""
    people = by_person(recordings)
    for person, own in reversed(people.items()) if len(people) > 1 else ():
        half, starts = len(labels_of(own)) // 2, np.cumsum([0, *map(len, own)])
        cuts = [(each, max(0, half - start)) for each, start in zip(own, starts, strict=False)]
        early = [each.take(slice(cut)) for each, cut in cuts if cut > 0]
        later = [each.take(slice(cut, None)) for each, cut in cuts if cut < len(each)]
        known = [each for each in recordings if each.person != person]
        if all(part and set(labels_of(part)) == set(classes) for part in (early, later, known)):
            return known, labelled_trials(early, max(CALIBRATION_TRIALS, len(classes))), later
    raise InputError(
        f"{recordings[0].file}: the demo needs two subjects or more, and one of them with every "
        "class in both halves of their trials. Leave DATA out to try it on simulated subjects."
    )
