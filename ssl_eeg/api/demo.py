"""`ssl_eeg.demo`: every step, from an encoder to a report, in one call."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Unpack

import numpy as np
import pandas as pd

from ssl_eeg.api.benchmark import benchmark
from ssl_eeg.api.embed import embed
from ssl_eeg.api.evaluate import evaluate
from ssl_eeg.api.finetune import finetune
from ssl_eeg.api.predict import predict
from ssl_eeg.api.pretrain import pretrain
from ssl_eeg.checkpoints.folder import read_checkpoint, write_checkpoint
from ssl_eeg.data.loading import Sources, load
from ssl_eeg.data.simulation import simulate_cohort, simulate_states
from ssl_eeg.data.trials import Trials, by_person, labels_of
from ssl_eeg.errors import InputError
from ssl_eeg.evaluation.cross_validation import with_finetuning
from ssl_eeg.evaluation.metrics import subject_metrics
from ssl_eeg.finetuning.selection import classes_of, labelled_trials
from ssl_eeg.methods.registry import create
from ssl_eeg.methods.ssl import GIVEN
from ssl_eeg.outputs import atomic, check_free
from ssl_eeg.settings.data import DataOptions
from ssl_eeg.settings.recipe import Config, Recipe, load_recipe

logger = logging.getLogger(__name__)

SUMMARY = "summary.txt"
BASE = "builtin:base"
CALIBRATION_TRIALS = 20
SIMULATED_SUBJECTS, SIMULATED_TRIALS = 8, 120
SIMULATED_EFFECT = 2.0  # makes errors about as easy to tell as in real speller feedback
SIMULATED_CAVEAT = "SIMULATED EEG: it shows the steps, not what real recordings give.\n"
STATE_ENCODER, STATE_STEPS, WINDOW = "state-encoder", 100, 4  # the window is in seconds
# Small enough for a first look; `ssl-eeg benchmark` runs the whole comparison.
QUICK_BENCHMARK = {
    "protocol": ("cross-subject", "few-shot"),
    "folds": 2,
    "calibration_trials": (5, 10, 20),
}
QUICK_BASELINES = ("untrained", "rlda", "riemann")


def demo(
    data: Sources = None,
    out: str | Path | None = None,
    *,
    config: Config = None,
    seed: int | None = None,
    overwrite: bool = False,
    **options: Unpack[DataOptions],
) -> Path:
    """Fine-tune, calibrate, predict, benchmark and evaluate, on `data` or on simulated subjects.

    It starts from `builtin:base`, and pretrains only if the recipe has `pretrain` settings.
    The encoder stays frozen unless the recipe sets `finetune.mode`. Without `data`, it also
    pretrains on windows of simulated lasting states, and embeds them.

    Args:
        data: Labelled recordings of two subjects or more. By default, simulated ones.
        out: The folder to write. By default, a new one in the working directory.
        config: A recipe: a YAML file or a mapping.
        seed: The same seed gives the same result.
        overwrite: Replace an earlier demo in `out`. Your own files there are kept.
        **options: How `data` is read: `events`, `events_file`, `tmin`, `tmax`, `window`, `step`,
            `unmarked`, `target`, `target_file`, `channels`, `channel_names`, `montage`, `unit`,
            `rate`, `subjects`, `subject_pattern`, `skip_unreadable` and `reader`.

    Returns:
        The folder `out`. Its `summary.txt` holds the scores, and names the reports.

    Examples:
        >>> quick = {
        ...     "finetune": {"mode": "frozen"},
        ...     "benchmark": {"protocol": "cross-subject", "methods": "rlda"},
        ... }
        >>> folder = ssl_eeg.demo("recordings", subjects="1-3", config=quick)
        >>> print((folder / "summary.txt").read_text("utf-8"))
        One new subject, scored on 45 later trials:
        ...
    """
    recipe = load_recipe(config, seed=seed, data=options)
    if "mode" not in recipe.finetune.model_fields_set:
        recipe = with_finetuning(recipe, mode="frozen")  # training the encoder takes minutes
    folder = _unused_folder() if out is None else Path(out)
    check_free(folder, overwrite=overwrite, marker=SUMMARY)
    if data is None:
        logger.info("Simulating %d subjects. This is not real EEG.", SIMULATED_SUBJECTS)
        cohort = simulate_cohort(
            SIMULATED_SUBJECTS, SIMULATED_TRIALS, recipe.seed, effect=SIMULATED_EFFECT
        )
        loaded = load(cohort, recipe.data, recipe.cleaning, purpose="train")
        trial_sets = [replace(trials, dataset="simulated", file="simulated") for trials in loaded]
    else:
        trial_sets = load(data, recipe.data, recipe.cleaning, purpose="train")
    trial_sets = labelled_trials(trial_sets)
    # The trials are cut and chosen by now; the rest of the recipe still holds.
    settings = recipe.model_dump(exclude_unset=True, exclude={"data"})
    with atomic(folder) as draft:
        draft.mkdir()
        table, test = _score_new_subject(trial_sets, draft, recipe, settings)
        logger.info("5/6 Benchmarking on every subject.")
        settings["benchmark"] = _quick_benchmark(recipe) | settings.get("benchmark", {})
        outcome = benchmark(trial_sets, draft / "benchmark", config=settings)
        logger.info("6/6 Evaluating the calibrated model on the new subject.")
        evaluation = evaluate(draft / "calibrated", test, draft / "evaluation", config=settings)
        states = [_embed_states(draft, folder, recipe.seed)] if data is None else []
        caveat = SIMULATED_CAVEAT if data is None else ""
        parts = [
            caveat + table,
            *states,
            *outcome.verdicts,
            f"The benchmark's report: {folder / outcome.report.relative_to(draft)}",
            evaluation.verdict,
            f"Report: {folder / evaluation.report.relative_to(draft)}\n",
        ]
        (draft / SUMMARY).write_text("\n\n".join(parts), "utf-8")
    return folder


def _embed_states(draft: Path, folder: Path, seed: int) -> str:
    """Pretrain on simulated windows, and embed another person's. Returns a summary."""
    logger.info(
        "Then lasting states: pretraining on simulated windows, and embedding them. %d steps show "
        "the way, but may be too few to beat a trivial predictor.",
        STATE_STEPS,
    )
    *pool, new = simulate_states(seed=seed).items()
    recipe = {"pretrain": {"steps": STATE_STEPS}}
    encoder = pretrain(dict(pool), draft / STATE_ENCODER, window=WINDOW, config=recipe, seed=seed)
    arrays = embed(
        encoder,
        dict([new]),
        draft / "embeddings.npz",
        picture=draft / "embeddings.png",
        window=WINDOW,
    )
    n_windows, width = arrays["embeddings"].shape
    return (
        f"Lasting states: {folder / STATE_ENCODER} was pretrained on windows of {WINDOW} s, "
        f"without labels. A new subject's {n_windows} windows became embeddings of {width} "
        f"numbers, which {folder / 'embeddings.png'} maps by state."
    )


def _unused_folder() -> Path:
    names = (Path("ssl-eeg-demo" + f"-{number}" * (number > 1)) for number in count(1))
    return next(name for name in names if not name.exists())


def _quick_benchmark(recipe: Recipe) -> dict[str, object]:
    if recipe.pretrain.model_fields_set or recipe.benchmark.methods:
        return QUICK_BENCHMARK | {"methods": (recipe.pretrain.method, *QUICK_BASELINES)}
    return QUICK_BENCHMARK | {"checkpoint": BASE, "methods": (GIVEN, *QUICK_BASELINES)}


def _score_new_subject(
    trial_sets: Sequence[Trials], folder: Path, recipe: Recipe, config: Config
) -> tuple[str, list[Trials]]:
    """The last suitable subject's scores beside the baselines', and the trials that were scored."""
    classes = classes_of(trial_sets, None, ())
    train, early, test = _split(trial_sets, classes)
    calibration = labelled_trials(early, max(CALIBRATION_TRIALS, len(classes)))
    rarest = min(classes, key=labels_of(train).tolist().count)
    rows = []

    def add(name: str, n_trials: int, probabilities: np.ndarray) -> None:
        auroc = subject_metrics(labels_of(test), probabilities, classes, rarest)["auroc"]
        rows.append({"model": name, "own trials": n_trials, "AUROC": auroc})

    def add_model(name: str, n_trials: int, model: Path, out: Path | None = None) -> None:
        add(name, n_trials, predict(model, test, out)[[f"p_{c}" for c in classes]].to_numpy())

    n_calibration = sum(map(len, calibration))
    encoder = folder / "encoder"
    if recipe.pretrain.model_fields_set:
        logger.info("1/6 Pretraining, without labels.")
        pretrain(train, encoder, config=config)
    else:
        logger.info("1/6 Starting from %s, which is pretrained.", BASE)
        write_checkpoint(read_checkpoint(BASE), encoder)
    logger.info("2/6 Fine-tuning on the labels of %d subjects.", len(by_person(train)))
    model = finetune(encoder, train, folder / "model", config=config)
    logger.info("3/6 Calibrating on %d trials of a new subject.", n_calibration)
    calibrated = finetune(
        model,
        early,
        folder / "calibrated",
        trials=n_calibration,
        trial_selection="balanced",
        config=config,
    )
    logger.info("4/6 Predicting that subject's later trials.")
    add_model("ssl-eeg", 0, model)
    add_model("ssl-eeg", n_calibration, calibrated, folder / "predictions.csv")
    unlabelled = [trials.without_labels() for trials in test]
    for name, title in (("untrained", "untrained control"), ("rlda", "LDA on the raw input")):
        method = create(name, recipe)
        method.pretrain([trials.without_labels() for trials in train])
        method.fit(train)
        add(title, 0, method.predict_proba(unlabelled))
        add(title, n_calibration, method.calibrate(calibration).predict_proba(unlabelled))
    table = pd.DataFrame(rows).to_string(index=False, float_format="{:.3f}".format)
    return f"One new subject, scored on {len(labels_of(test))} later trials:\n\n{table}", test


def _split(
    trial_sets: Sequence[Trials], classes: Sequence[str]
) -> tuple[list[Trials], list[Trials], list[Trials]]:
    """The other subjects' trials; and of one subject, the first and the second half."""
    people = by_person(trial_sets)
    for person, files in reversed(people.items()) if len(people) > 1 else ():
        half, starts = len(labels_of(files)) // 2, np.cumsum([0, *map(len, files)])
        cuts = [
            (trials, max(0, half - start)) for trials, start in zip(files, starts, strict=False)
        ]
        early = [trials.take(slice(cut)) for trials, cut in cuts if cut > 0]
        test = [trials.take(slice(cut, None)) for trials, cut in cuts if cut < len(trials)]
        train = [trials for trials in trial_sets if trials.person != person]
        if all(part and set(labels_of(part)) == set(classes) for part in (early, test, train)):
            return train, early, test
    raise InputError(
        f"{trial_sets[0].file}: the demo needs two subjects or more, and one of them with every "
        "class in both halves of their trials. Leave DATA out to try it on simulated subjects."
    )
