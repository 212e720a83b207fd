"""Pretraining in memory: from trials to a checkpoint. No label is looked at."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, replace
from hashlib import blake2b

import numpy as np
import torch

from ssl_eeg.checkpoints.checkpoint import (
    Checkpoint,
    architecture_of,
    corpora_of,
    data_size,
    fingerprints_of,
)
from ssl_eeg.checkpoints.folder import read_checkpoint
from ssl_eeg.checkpoints.location import is_builtin
from ssl_eeg.checkpoints.manifest import Manifest, Pretraining
from ssl_eeg.data.fingerprints import signatures_of
from ssl_eeg.data.sequences import lasting_states
from ssl_eeg.data.trials import UNLABELLED, Layout, Trials
from ssl_eeg.devices import cpu_threads, gpu_memory_advice, seeded
from ssl_eeg.errors import InputError
from ssl_eeg.models.encoder import ENCODERS
from ssl_eeg.pretraining.objective import OBJECTIVES, Objective, build_objective, encoder_options
from ssl_eeg.pretraining.processes import ProcessGroup
from ssl_eeg.priors.statistics import pool_statistics
from ssl_eeg.settings.pretrain import MONITORING, PretrainSettings
from ssl_eeg.settings.recipe import Recipe, inherit


def pretrain_encoder(trial_sets: Sequence[Trials], recipe: Recipe) -> Checkpoint:
    """The encoder that `ssl-eeg pretrain` would write from one device. Shows and writes nothing."""
    pool = [trials for trials in trial_sets if trials.usable.any()]
    setup, processes = Setup.of(recipe).for_pool(pool), ProcessGroup(recipe.compute)
    with setup.objective_for(pool, processes.device) as objective:
        if objective.learns:
            # Lightning takes seconds to import, which the control has no need of.
            from ssl_eeg.pretraining.module import PoolDataModule, PretrainingModule
            from ssl_eeg.pretraining.trainer import fit

            data = PoolDataModule(objective, pool, setup.recipe, processes)
            fit(PretrainingModule(objective, setup.recipe, data.sampler, processes), data)
        return setup.checkpoint(objective, pool)


@dataclass(frozen=True)
class Setup:
    """What a run starts from, as far as it is known before any trial is read."""

    recipe: Recipe  # with the method's own defaults
    objective_class: type[Objective]
    init: Checkpoint | None
    given: PretrainSettings  # as the user left them

    @classmethod
    def of(cls, recipe: Recipe) -> "Setup":
        settings, source, init = recipe.pretrain, recipe.pretrain.init, None
        if source is None and "method" not in settings.model_fields_set and _is_masked(settings):
            settings = settings.model_copy(update={"method": "masked"})
        if source is None and not settings.encoder:
            source = OBJECTIVES.load(settings.method).default_init
        if source is not None and source.lower() != "none":
            # An encoder that was passed as a class can be read only once it has a name.
            ENCODERS.register(OBJECTIVES.load(settings.method).Encoder)
            init = read_checkpoint(source)
            if (
                settings.init
                and not is_builtin(source)
                and "method" not in settings.model_fields_set
            ):
                settings = settings.model_copy(update={"method": _method_of(init, source)})
            _check_init(init, source, settings)
        objective_class = OBJECTIVES.load(settings.method)
        defaults = dict(objective_class.defaults)
        if init is None:
            defaults |= objective_class.defaults_from_scratch
        settings = inherit(settings, PretrainSettings(**defaults))
        completed = recipe.model_copy(update={"pretrain": settings})
        return cls(completed, objective_class, init, recipe.pretrain)

    def for_pool(self, pool: Sequence[Trials]) -> "Setup":
        """With the defaults for windows of lasting states, if that is what `pool` holds."""
        given, method = self.given, self.recipe.pretrain.method
        unlabelled = [replace(trials, labels=np.full(len(trials), UNLABELLED)) for trials in pool]
        if not pool or not lasting_states(unlabelled, self.recipe.data.window):
            return self
        if method == "untrained" and given.init is None and not given.encoder:
            change = {"init": OBJECTIVES.load("context").default_init}  # for its architecture
        elif (
            method == "planted"
            and "method" not in given.model_fields_set
            and (
                self.init is None
                or isinstance(self.init.encoder, OBJECTIVES.load("context").Encoder)
            )
        ):
            change = {"method": "context"}
        else:
            return self
        return Setup.of(
            self.recipe.model_copy(update={"pretrain": given.model_copy(update=change)})
        )

    def build_objective(self, pool: Sequence[Trials]) -> Objective:
        if not pool:
            raise InputError("There is no usable trial to pretrain on.")
        if self.init is None:
            OBJECTIVES.register(self.objective_class)  # a worker process has not met it yet
            return build_objective(self.recipe.pretrain.method, self.recipe.pretrain.encoder, pool)
        encoder = self.init.encoder
        if self.objective_class.learns:
            return self.objective_class(deepcopy(encoder))
        return self.objective_class(type(encoder)(encoder.options))

    @contextmanager
    def objective_for(
        self, pool: Sequence[Trials], device: torch.device, memory_advice: str = ""
    ) -> Iterator[Objective]:
        """The objective, with the seed and the threads set for as long as it is trained."""
        recipe = self.recipe
        advice = memory_advice or (
            f"Lower pretrain.batch_size (now {recipe.pretrain.batch_size}), and raise "
            "pretrain.accumulate to keep the size of a step."
        )
        with gpu_memory_advice(advice), seeded(recipe.seed, device):
            objective = self.build_objective(pool)
            n_weights = sum(parameter.numel() for parameter in objective.parameters())
            with cpu_threads(recipe.compute.threads, n_weights):
                yield objective

    @property
    def parent(self) -> Checkpoint | None:
        """The checkpoint whose weights the run goes on from. A control takes only its shape."""
        return self.init if self.objective_class.learns else None

    def parent_digest(self) -> str | None:
        """Tells the initial weights apart, and names no path."""
        return None if self.parent is None else weights_digest(self.parent)

    def checkpoint(self, objective: Objective, pool: Sequence[Trials]) -> Checkpoint:
        """With the statistics of the whole pool, validation subjects too. It is on the CPU."""
        seen, encoder, parent = pool if objective.learns else [], objective.encoder, self.parent
        # The statistics describe responses to events, which windows with neighbours do not have.
        statistics = pool_statistics(encoder.eval(), [] if objective.n_neighbours else seen)
        manifest = self.manifest(objective, pool, tuple(statistics))
        fingerprints = fingerprints_of(seen, parent.fingerprints if parent else None)
        signatures = signatures_of(seen, parent.signatures if parent else None) if seen else {}
        return Checkpoint(manifest, encoder.cpu(), statistics, fingerprints, signatures=signatures)

    def manifest(
        self, objective: Objective, pool: Sequence[Trials], layouts: tuple[Layout, ...]
    ) -> Manifest:
        recipe, parent = self.recipe, self.parent
        settings = recipe.pretrain.model_dump(exclude={*MONITORING, "method", "encoder", "init"})
        # Data sets go by the names of the user's folders, which a checkpoint must not hold.
        settings["weights"] = [weight for _, weight in sorted(settings["weights"].items())]
        settings["precision"] = recipe.compute.precision
        earlier: tuple[Pretraining, ...] = ()
        if parent:
            settings["init"] = self.parent_digest()
            last = parent.manifest.pretraining
            earlier = (*last.earlier, last.model_copy(update={"earlier": (), "layouts": ()}))
        finetunings = parent.manifest.finetunings if parent else ()
        return Manifest(
            encoder=architecture_of(objective.encoder),
            pretraining=Pretraining(
                method=recipe.pretrain.method,
                seed=recipe.seed,
                data=data_size(pool if objective.learns else []),
                data_licence=recipe.card.data_licence,
                corpora=corpora_of(pool, recipe.card.corpora) if objective.learns else (),
                settings=settings if objective.learns else {},
                layouts=layouts,
                earlier=earlier,
            ),
            inherited=tuple(run for run in finetunings if run.mode == "full"),
            data=recipe.data.portable(),
            cleaning=recipe.cleaning,
        )


def weights_digest(checkpoint: Checkpoint) -> str:
    digest = blake2b(digest_size=16)
    for tensor in checkpoint.encoder.state_dict().values():
        digest.update(tensor.numpy().tobytes())
    return digest.hexdigest()


def _is_masked(settings: PretrainSettings) -> bool:
    """Whether the recipe sizes the `masked` encoder, which the shipped weights would not fit."""
    known = OBJECTIVES.load("masked").Encoder.Options.model_fields.keys()
    return bool(settings.encoder) and settings.encoder.keys() <= known


def _methods_for(init: Checkpoint) -> list[str]:
    """The methods that can train the encoder of `init`."""
    classes = {name: OBJECTIVES.load(name) for name in OBJECTIVES.names()}
    return [
        name
        for name, objective in classes.items()
        if objective.learns and isinstance(init.encoder, objective.Encoder)
    ]


def _method_of(init: Checkpoint, source: str) -> str:
    """The checkpoint's own method, or for an untrained one the first that fits its encoder."""
    method = init.manifest.pretraining.method
    if method not in OBJECTIVES.names():
        raise InputError(
            f"--init {source} was pretrained with the method {method!r}, which is not installed. "
            "Install its package, pass its class as `method`, or choose another with --method."
        )
    return method if OBJECTIVES.load(method).learns else next(iter(_methods_for(init)), method)


def _check_init(init: Checkpoint, source: str, settings: PretrainSettings) -> None:
    objective_class, encoder = OBJECTIVES.load(settings.method), init.encoder
    if objective_class.learns and not isinstance(encoder, objective_class.Encoder):
        fitting = " or ".join(f"--method {name}" for name in _methods_for(init))
        raise InputError(
            f"--init {source} holds a {encoder.name} encoder, which the method {settings.method} "
            f"cannot train. Give {fitting or 'a method for that encoder'}, or leave --init out."
        )
    wanted = encoder_options(type(encoder), encoder.options.model_dump() | settings.encoder)
    for key in settings.encoder:
        if getattr(wanted, key) != (stored := getattr(encoder.options, key)):
            raise InputError(
                f"pretrain.encoder.{key} is {settings.encoder[key]}, but --init {source} has "
                f"{stored}. Leave that key out, or give --init none to start from random weights."
            )
