"""Pretraining into a folder, on any number of devices, from the start or from a saved state."""

import logging
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ssl_eeg.checkpoints.checkpoint import Checkpoint, corpora_of, fingerprints_of
from ssl_eeg.checkpoints.folder import read_checkpoint, read_manifest
from ssl_eeg.checkpoints.location import CONFIG
from ssl_eeg.checkpoints.manifest import Progress
from ssl_eeg.data.findings import Findings
from ssl_eeg.data.io.sources import Sources, find_sources
from ssl_eeg.data.loading import effective_settings, load
from ssl_eeg.data.store.format import allow_many_open_files, read_entry, write_entry
from ssl_eeg.data.trials import Trials
from ssl_eeg.devices import cpu_threads
from ssl_eeg.errors import InputError, quiet
from ssl_eeg.pretraining.objective import Objective
from ssl_eeg.pretraining.processes import (
    ProcessGroup,
    StopRequest,
    check_devices,
    exit_as_signalled,
    find_launcher,
    interrupt_handlers,
    run_workers,
)
from ssl_eeg.pretraining.run import Setup, weights_digest
from ssl_eeg.pretraining.state import (
    EMBEDDINGS,
    INIT,
    START_AGAIN,
    Row,
    RunFolder,
    RunRecord,
    check_same_run,
    new_record,
    read_record,
)
from ssl_eeg.settings.recipe import Recipe

logger = logging.getLogger(__name__)

# From an encoder to a metric's name, its score, and that of the same encoder with random weights.
Probe = Callable[[Checkpoint], tuple[str, float, float]]


def run_job(
    sources: Sources,
    out: Path,
    recipe: Recipe,
    *,
    resume: bool,
    overwrite: bool,
    callbacks: Sequence[Any] = (),
    loggers: Sequence[Any] = (),
    probe: Probe | None = None,
) -> None:
    folder = RunFolder(out)
    setup = Setup.of(_with_earlier_defaults(recipe, folder) if resume else recipe)
    job = Job(setup, folder, overwrite, callbacks, loggers, probe)
    launcher, devices = find_launcher(recipe.compute), recipe.compute.devices or 1
    check_devices(recipe.compute, devices)
    lock = folder.locked(resume=resume, overwrite=overwrite)
    if launcher is None and devices > 1 and setup.objective_class.learns:
        with lock:
            job = job.with_recipe(_with_stores_settings(sources, job.recipe))
            run_workers(partial(_work, job, job.share_pool(sources)), devices)
        return
    with closing(ProcessGroup(recipe.compute, launcher)) as processes, ExitStack() as stack:
        processes.first(lambda: stack.enter_context(lock))
        job = job.with_recipe(processes.first(lambda: _with_stores_settings(sources, job.recipe)))
        if processes.size == 1:
            pool = job.read_pool(sources)
        else:
            pool = job.open_shared_pool(processes.first(lambda: job.share_pool(sources)))
        job.run(pool, processes)


def _work(job: "Job", stores: Sequence[str]) -> None:
    processes = ProcessGroup(job.recipe.compute, "torchrun")
    job.run(job.open_shared_pool(stores), processes)


def _with_stores_settings(sources: Sources, recipe: Recipe) -> Recipe:
    reading, cleaning = effective_settings(sources, recipe.data, recipe.cleaning)
    return recipe.model_copy(update={"data": reading, "cleaning": cleaning})


def _with_earlier_defaults(recipe: Recipe, folder: RunFolder) -> Recipe:
    """The default method and weights have changed between releases, and a run keeps its own."""
    method = digest = None
    with suppress(InputError, OSError):  # a damaged file is reported once the folder is locked
        if folder.state.exists():
            settings = read_record(folder.state).settings
            method, digest = settings.get("pretrain.method"), settings.get(INIT)
            method = method if INIT not in settings or method == "planted" else None
        else:
            manifest = read_manifest(folder.out)
            method, digest = manifest.pretraining.method, manifest.pretraining.settings.get("init")
            method = method if manifest.format_version == 1 or method == "planted" else None
    given, changes = recipe.pretrain, {}
    if method in ("masked", "planted") and "method" not in given.model_fields_set:
        changes["method"] = method
    is_base = given.init in (None, "builtin:base")
    if digest and is_base and digest == weights_digest(read_checkpoint("builtin:base-v1")):
        changes["init"] = "builtin:base-v1"
    return recipe.model_copy(update={"pretrain": given.model_copy(update=changes)})


def _with_progress(checkpoint: Checkpoint, progress: Progress) -> Checkpoint:
    run = checkpoint.manifest.pretraining.model_copy(update={"progress": progress})
    return replace(checkpoint, manifest=checkpoint.manifest.model_copy(update={"pretraining": run}))


@dataclass(frozen=True)
class Job:
    """All that a process needs for its part of a run, but the trials."""

    setup: Setup
    folder: RunFolder
    overwrite: bool = False
    callbacks: Sequence[Any] = ()  # the user's, for Lightning
    loggers: Sequence[Any] = ()
    probe: Probe | None = None

    @property
    def recipe(self) -> Recipe:
        return self.setup.recipe

    def with_recipe(self, recipe: Recipe) -> "Job":
        return replace(self, setup=replace(self.setup, recipe=recipe))

    def read_pool(self, sources: Sources) -> list[Trials]:
        with cpu_threads(self.recipe.compute.threads):
            return load(sources, self.recipe.data, self.recipe.cleaning, purpose="pretrain")

    def share_pool(self, sources: Sources) -> list[str]:
        """The stores that `sources` consists of. If it does not, its trials go into the folder."""
        pool, found = self.read_pool(sources), find_sources(sources, self.recipe.data)
        if all(source.is_store and not source.subject for source in found):
            return [str(source.item) for source in found]
        with self.folder.writing():
            write_entry(self.folder.trials, pool, Findings(""))
        return []

    def open_shared_pool(self, stores: Sequence[str]) -> list[Trials]:
        """Map what `share_pool` prepared. That has already told the user about the data."""
        if not self.folder.path.is_dir():
            raise InputError(
                f"Not every node sees {self.folder.path}. Put --out on a shared file system."
            )
        if not stores:
            allow_many_open_files()
            return read_entry(self.folder.trials)[0]
        with quiet("ssl_eeg.data"):
            return self.read_pool(list(stores))

    def run(self, pool: Sequence[Trials], processes: ProcessGroup) -> None:
        """Train and write the encoder. The folder is locked."""
        replace(self, setup=self.setup.for_pool(pool))._run(pool, processes)

    def _run(self, pool: Sequence[Trials], processes: ProcessGroup) -> None:
        setup, folder = self.setup, self.folder
        with setup.objective_for(pool, processes.device, self._memory_advice()) as objective:
            record = processes.first(lambda: self._starting_record(objective, pool, processes.size))
            if record is None:
                return
            if objective.learns:
                self._train(objective, pool, processes, record)
            else:
                processes.first(lambda: folder.write_encoder(setup.checkpoint(objective, pool)))

    def _train(
        self,
        objective: Objective,
        pool: Sequence[Trials],
        processes: ProcessGroup,
        record: RunRecord,
    ) -> None:
        # These import Lightning, which takes seconds.
        from lightning.pytorch.callbacks import ProgressBar

        from ssl_eeg.pretraining.callbacks import Metrics, SaveAndStop, StepProgressBar
        from ssl_eeg.pretraining.module import PoolDataModule, PretrainingModule
        from ssl_eeg.pretraining.pace import Pace
        from ssl_eeg.pretraining.report import assess
        from ssl_eeg.pretraining.tracking import WandbTracker
        from ssl_eeg.pretraining.trainer import fit

        recipe, folder = self.recipe, self.folder
        data = PoolDataModule(objective, pool, recipe, processes)
        module = PretrainingModule(objective, recipe, data.sampler, processes)
        trackers: list[WandbTracker] = []  # one, in the first process, if a project is named

        def start_tracker() -> str | None:
            if not recipe.pretrain.wandb:
                return record.wandb_id
            trackers.append(WandbTracker(recipe.pretrain.wandb, record.wandb_id))
            return trackers[0].run_id

        def write() -> None:
            with folder.writing():
                metrics.write_csv()
            metrics.draw()
            report = assess(module, data)
            progress = self._progress(module.global_step, metrics.rows, processes.size)
            checkpoint = _with_progress(self.setup.checkpoint(objective, pool), progress)
            if self.probe:
                report.add_probe(*self.probe(checkpoint))
            with folder.writing():
                report.write(folder.path)
            for tracker in trackers:
                tracker.log_metrics(report.figures, module.global_step)
                tracker.log_pictures([folder.path / EMBEDDINGS], module.global_step)
            folder.write_encoder(checkpoint)
            report.log()
            for tracker in trackers:
                tracker.log_checkpoint(folder.out)

        def wait_for_the_others() -> None:
            """A launcher ends the job when one process exits, so all wait for wandb to close."""
            if is_written or saving.has_stopped:  # an error may be one process's alone
                processes.barrier()

        record = record.model_copy(update={"wandb_id": processes.first(start_tracker)})
        request, is_written = StopRequest(), False
        # Until the very end: a signal that killed the process would lose wandb's record.
        with interrupt_handlers(request), ExitStack() as stack:
            leaving = stack.enter_context(ExitStack())
            for tracker in trackers:
                stack.enter_context(tracker)
            metrics = Metrics(module, data, folder, record)
            saving = SaveAndStop(metrics, folder, request, data.validation_interval)
            leaving.callback(wait_for_the_others)
            callbacks = [Pace(), metrics, saving, *self.callbacks]
            has_bar = any(isinstance(callback, ProgressBar) for callback in callbacks)
            if not has_bar and StepProgressBar.has_a_screen():
                callbacks.insert(0, StepProgressBar())
            fit(
                module,
                data,
                callbacks=callbacks,
                loggers=[*trackers, *self.loggers],
                record=metrics.record,
                # The row of step 0 shows the weights that the probe has to beat.
                validate_first=bool(metrics.probe and metrics.probe.tasks and not record.rows),
                resume_from=folder.state if record.step else None,
            )
            # The processes build these together, which Lightning skips if no step was left.
            _ = data.validation_groups
            processes.first(write)
            is_written = True
        if request.signal:
            exit_as_signalled(request.signal)

    def _starting_record(
        self, objective: Objective, pool: Sequence[Trials], world_size: int
    ) -> RunRecord | None:
        """Where this run starts from. None if it is being resumed, and had finished."""
        setup, folder = self.setup, self.folder
        corpora_of(pool, self.recipe.card.corpora)  # a mistaken name is refused before training
        new = new_record(pool, self.recipe, world_size, setup.parent_digest())
        if folder.state.exists():
            saved = read_record(folder.state)
            check_same_run(saved, new, folder.path)
            return saved
        if self.overwrite or not (folder.out / CONFIG).exists():
            return new
        wanted = setup.manifest(objective, pool, read_manifest(folder.out).pretraining.layouts)
        finished = read_checkpoint(folder.out)
        fingerprints = fingerprints_of(
            pool if objective.learns else [], setup.parent.fingerprints if setup.parent else None
        )
        # Only the product of the devices and `accumulate` shapes the weights.
        apart = {"progress": True, "corpora": True, "settings": {"accumulate"}}
        ignored: Any = {"libraries": True, "format_version": True, "pretraining": apart}
        stored, asked = (m.model_dump(exclude=ignored) for m in (finished.manifest, wanted))
        progress = finished.manifest.pretraining.progress
        if (
            stored != asked
            or (progress and progress.trials_per_step != self._trials_per_step(world_size))
            or not np.array_equal(finished.fingerprints, fingerprints)
        ):
            raise InputError(
                f"{folder.out} is a finished run on other data or with another recipe. Choose "
                f"another --out, or {START_AGAIN}."
            )
        logger.info("That run has already finished.")
        return None

    def _trials_per_step(self, world_size: int) -> int:
        return world_size * self.recipe.pretrain.accumulate * self.recipe.pretrain.batch_size

    def _progress(self, steps: int, rows: Sequence[Row], world_size: int) -> Progress:
        def ends(column: str) -> Any:
            values = [row[column] for row in rows if row[column] is not None]
            return (values[0], values[-1]) if values else None

        return Progress(
            steps=steps,
            trials_per_step=self._trials_per_step(world_size),
            train_loss=ends("train_loss"),
            validation_loss=ends("validation_loss"),
        )

    def _memory_advice(self) -> str:
        """For a resumed run, whose batch size cannot change."""
        if not self.folder.has_progress():
            return ""
        return (
            f"The state in {self.folder.path} is intact: free the GPU or take a larger one, and "
            "--resume again. Or start a run in another --out with a lower pretrain.batch_size "
            f"(now {self.recipe.pretrain.batch_size})."
        )
