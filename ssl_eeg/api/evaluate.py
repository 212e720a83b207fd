"""`ssl_eeg.evaluate`."""

from pathlib import Path
from typing import Unpack

from ssl_eeg.checkpoints.folder import read_checkpoint
from ssl_eeg.data.loading import Sources
from ssl_eeg.devices import cpu_threads
from ssl_eeg.errors import InputError
from ssl_eeg.evaluation.cross_validation import with_finetuning
from ssl_eeg.evaluation.report import PAGE, Evaluation, recorded_warnings, write_evaluation
from ssl_eeg.evaluation.results import evaluate_subjects
from ssl_eeg.inference.prediction import count_weights
from ssl_eeg.inference.stored_settings import load_for_finetuning
from ssl_eeg.outputs import check_free
from ssl_eeg.settings.data import DataOptions
from ssl_eeg.settings.recipe import Config, load_recipe


def evaluate(
    checkpoint: str | Path,
    data: Sources,
    out: str | Path,
    *,
    folds: int = 5,
    task: str | None = None,
    mode: str | None = None,
    head: str | None = None,
    new_head: bool | None = None,
    accelerator: str | None = None,
    threads: int | None = None,
    config: Config = None,
    seed: int | None = None,
    overwrite: bool = False,
    **options: Unpack[DataOptions],
) -> Evaluation:
    """Learn whether anything can be decoded from these recordings, or whether a model works.

    An encoder is cross-validated within each subject, in blocks of time. A model is scored as it
    is, without the trials that it was fitted on. Where each subject has one label, subjects are
    split and scored instead. `results.csv`, `report.html` and its pictures are written to `out`.

    Args:
        checkpoint: An encoder or a model: `builtin:base`, a folder, or a Hub id.
        data: Labelled trials: files, folders, stores, MNE objects or arrays.
        out: The folder to write to.
        folds: How many blocks of time, or groups of subjects, are held out in turn.
        task: `regression` reads the labels as numbers. By default they are classes.
        mode: `frozen` (the default) fits only the head in each fold. `full` trains the encoder
            too, and `auto` does so where `finetune` would; both take far longer.
        head: The head of every fold, as in `finetune`. By default, the one that all trials get.
        new_head: Cross-validate a model's encoder, in place of scoring the model.
        accelerator: `auto`, `cpu`, `gpu`, `cuda` or `mps`.
        threads: CPU threads. The default suits the model's size, or follows `OMP_NUM_THREADS`.
        config: A recipe: a YAML file or a dict. Its `finetune` section applies in each fold.
        seed: Of the fits, the folds of subjects and the permutations.
        overwrite: Replace an earlier evaluation in `out`. Your own files there are kept.
        **options: How to read the data: `events`, `events_file`, `tmin`, `tmax`, `window`, `step`,
            `unmarked`, `target`, `target_file`, `channels`, `channel_names`, `montage`, `unit`,
            `rate`, `subjects`, `subject_pattern`, `skip_unreadable` and `reader`. The markers and
            window default to the checkpoint's.

    Returns:
        An object with `verdict` (plain words), `above_chance` (a bool), `results` and
        `learning_curve` (data frames, as in the CSV files), `pooled` (figures over all subjects,
        by name), `confusion` (a data frame of counts, or None), `next_steps` (sentences) and the
        path `report`.

    Examples:
        >>> evaluation = ssl_eeg.evaluate("builtin:base", "new-person", "evaluation", folds=3)
        >>> print(evaluation.verdict)
        The classes can be told apart in this recording. AUROC ...
        >>> list(evaluation.results)[1:6]
        ['subject', 'auroc', 'auroc_low', 'auroc_high', 'p_value']
    """
    if not isinstance(folds, int) or folds < 2:
        raise InputError(f"--folds must be a whole number of 2 or more, but it is {folds!r}.")
    given = load_recipe(
        config,
        seed=seed,
        data=options,
        finetune={"mode": mode, "head": head, "new_head": new_head, "task": task},
        compute={"accelerator": accelerator, "threads": threads},
    )
    check_free(Path(out), overwrite=overwrite, marker=PAGE)
    start = read_checkpoint(checkpoint)
    with recorded_warnings() as records:
        trial_sets, recipe = load_for_finetuning(data, given, start)
        if "mode" not in recipe.finetune.model_fields_set:
            recipe = with_finetuning(recipe, mode="frozen")
        with cpu_threads(recipe.compute.threads, count_weights(start)):
            study = evaluate_subjects(start, trial_sets, recipe, folds)
        warnings = list(dict.fromkeys(record.getMessage() for record in records))
    name = Path(checkpoint).resolve().name if Path(checkpoint).is_dir() else str(checkpoint)
    return write_evaluation(study, trial_sets, Path(out), name=name, reading_warnings=warnings)
