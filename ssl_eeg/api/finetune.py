"""`ssl_eeg.finetune`."""

import logging
from pathlib import Path
from typing import Unpack

from ssl_eeg.checkpoints.folder import check_writable, read_checkpoint, write_checkpoint
from ssl_eeg.data.loading import Sources
from ssl_eeg.evaluation.cross_validation import with_finetuning
from ssl_eeg.evaluation.estimate import estimate_held_out, with_estimate
from ssl_eeg.finetuning.run import finetune_model
from ssl_eeg.inference.stored_settings import load_for_finetuning
from ssl_eeg.outputs import atomic
from ssl_eeg.settings.data import DataOptions
from ssl_eeg.settings.recipe import Config, load_recipe

logger = logging.getLogger(__name__)


def finetune(
    checkpoint: str | Path,
    data: Sources,
    out: str | Path,
    *,
    task: str | None = None,
    mode: str | None = None,
    head: str | None = None,
    trials: int | None = None,
    trial_selection: str | None = None,
    new_head: bool | None = None,
    augment: str | None = None,
    data_licence: str | None = None,
    accelerator: str | None = None,
    threads: int | None = None,
    config: Config = None,
    seed: int | None = None,
    overwrite: bool = False,
    **options: Unpack[DataOptions],
) -> Path:
    """Fit an encoder to labelled trials, or calibrate a model on them.

    If each subject has one label, the model keeps the differences between subjects.
    A held-out estimate of its score is written to its card, with a warning if it is at chance.

    Args:
        checkpoint: An encoder or a model: `builtin:base`, a folder, or a Hub id.
        data: Labelled trials: files, folders, stores, MNE objects or arrays.
        out: The folder to write the model to.
        task: `classification`, or `regression` if the labels are numbers to predict. With `auto`
            (the default) they are classes, unless `checkpoint` is a regression model.
        mode: `frozen` leaves the encoder as it is, `full` trains it, and `auto` (the default)
            chooses by the number of trials.
        head: `linear` or `mlp` for trials at events, `state` for lasting states, or `probe` for
            the frozen embedding alone. By default windows get `state`, and trials `linear`.
        trials: Use only this many labelled trials of each subject.
        trial_selection: Which ones: `balanced` (the default) takes the earliest of every class in
            equal numbers, `random` draws them by the seed, and `first` takes simply the first.
        new_head: Start from a model's encoder alone, for other classes, another cap or window.
        augment: Add synthetic trials: `emd`, `dcgan`, `serial` or `parallel`.
        data_licence: The licence and credit of `data`, for the model card.
        accelerator: `auto`, `cpu`, `gpu`, `cuda` or `mps`.
        threads: CPU threads. The default suits the model's size, or follows `OMP_NUM_THREADS`.
        config: A recipe: a YAML file or a dict. Arguments take precedence over it.
        seed: The random seed.
        overwrite: Replace a model that is already in `out`.
        **options: How to read the data: `events`, `events_file`, `tmin`, `tmax`, `window`, `step`,
            `unmarked`, `target`, `target_file`, `channels`, `channel_names`, `montage`, `unit`,
            `rate`, `subjects`, `subject_pattern`, `skip_unreadable` and `reader`. The markers and
            window default to the checkpoint's.

    Returns:
        The folder `out`.

    Examples:
        >>> ssl_eeg.finetune("builtin:base", "new-person", "personal", trials=20).name
        'personal'
    """
    settings = {
        "task": task,
        "mode": mode,
        "head": head,
        "trials": trials,
        "trial_selection": trial_selection,
        "new_head": new_head,
        "augment": augment,
    }
    given = load_recipe(
        config,
        seed=seed,
        data=options,
        finetune=settings,
        compute={"accelerator": accelerator, "threads": threads},
        card={"data_licence": data_licence},
    )
    folder = Path(out)
    check_writable(folder, overwrite=overwrite)
    start = read_checkpoint(checkpoint)
    trial_sets, recipe = load_for_finetuning(data, given, start)
    model = finetune_model(start, trial_sets, recipe)
    with atomic(folder) as draft:  # before the estimate, so that stopping it loses no model
        write_checkpoint(model, draft)
    if model is start:
        return folder
    assert model.manifest.head is not None
    logger.info("The model is fitted. Estimating how well it does on held-out trials.")
    same_head = with_finetuning(recipe, head=model.manifest.head.name)
    estimate = estimate_held_out(start, trial_sets, same_head)
    for warning in estimate.warnings:
        logger.warning("%s", warning)
    with atomic(folder) as draft:
        write_checkpoint(with_estimate(model, estimate), draft)
    return folder
