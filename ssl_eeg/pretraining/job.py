"""Pretraining into a folder, on however many devices, from the start or from a saved state."""

import logging
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from ssl_eeg.checkpoints.checkpoint import fingerprints_of
from ssl_eeg.checkpoints.folder import CONFIG, read_checkpoint
from ssl_eeg.data.io.sources import Sources
from ssl_eeg.data.trials import Trials
from ssl_eeg.devices import seeded
from ssl_eeg.errors import InputError
from ssl_eeg.pretraining.folder import RunFolder
from ssl_eeg.pretraining.launchers import check_devices, find_launcher
from ssl_eeg.pretraining.objective import OBJECTIVES, Objective
from ssl_eeg.pretraining.processes import Order, run_workers
from ssl_eeg.pretraining.run import describe, finish, start
from ssl_eeg.pretraining.sharing import read_pool, share_pool, shared_pool, with_stores_settings
from ssl_eeg.pretraining.state import AFRESH, Record, check_same_run, new_record, read_record
from ssl_eeg.pretraining.team import Team, joined
from ssl_eeg.settings.recipe import Recipe

logger = logging.getLogger(__name__)


def run_job(sources: Sources, out: Path, recipe: Recipe, *, resume: bool, overwrite: bool) -> None:
    learns = OBJECTIVES.load(recipe.pretrain.method).learns
    launcher, devices = find_launcher(recipe.compute), recipe.compute.devices or 1
    check_devices(recipe.compute, devices)
    folder = RunFolder(out)
    claim = folder.claimed(resume=resume, overwrite=overwrite)
    if launcher is None and devices > 1 and learns:
        with claim:
            recipe = with_stores_settings(sources, recipe)
            stores = share_pool(sources, recipe, folder)
            run_workers(Order.of(recipe, stores, out, overwrite=overwrite), devices)
        return
    with joined(recipe.compute, launcher) as team, ExitStack() as stack:
        team.first(lambda: stack.enter_context(claim))
        recipe = team.first(lambda: with_stores_settings(sources, recipe))
        if team.size == 1:
            pool = read_pool(sources, recipe)
        else:
            stores = team.first(lambda: share_pool(sources, recipe, folder))
            pool = shared_pool(stores, recipe, folder)
        train_into(folder, pool, recipe, team, overwrite=overwrite)


def train_into(
    folder: RunFolder, pool: Sequence[Trials], recipe: Recipe, team: Team, *, overwrite: bool
) -> None:
    """One process's part of a run, in a folder that is claimed."""
    with seeded(recipe.seed), ExitStack() as stack:
        objective, recipe = start(pool, recipe)
        fresh = new_record(pool, recipe, team.size)
        record = team.first(lambda: _record(folder, fresh, objective, pool, recipe, overwrite))
        if record is None:
            return
        if not objective.learns:
            team.first(lambda: folder.deliver(finish(objective, pool, recipe)))
            return
        # These import Lightning, which takes seconds.
        from ssl_eeg.pretraining.supervision import Supervision
        from ssl_eeg.pretraining.training import Training

        supervision = Supervision(Training(objective, pool, recipe, team), folder, record, stack)
        supervision.train()

        def deliver() -> None:
            with folder.writing():
                supervision.monitor.draw()
            folder.deliver(finish(objective, pool, recipe))
            if supervision.monitor.tracker:
                supervision.monitor.tracker.log_checkpoint(folder.out)

        team.first(deliver)


def _record(
    folder: RunFolder,
    fresh: Record,
    objective: Objective,
    pool: Sequence[Trials],
    recipe: Recipe,
    overwrite: bool,
) -> Record | None:
    """Where this run starts from. None if it is being resumed, and had finished."""
    if folder.state.exists():
        saved = read_record(folder.state)
        check_same_run(saved, fresh, folder.state)
        return saved
    if overwrite or not (folder.out / CONFIG).exists():
        return fresh
    done = read_checkpoint(folder.out)
    wanted = describe(objective, pool, recipe, done.manifest.pretraining.layouts)
    same_recipe = done.manifest.model_copy(update={"libraries": wanted.libraries}) == wanted
    seen = fingerprints_of(pool if objective.learns else [])
    if not (same_recipe and np.array_equal(done.fingerprints, seen)):
        raise InputError(
            f"{folder.out} is a finished run on other data or with another recipe. Choose another "
            f"--out, or {AFRESH}."
        )
    logger.info("That run has already finished.")
    return None
