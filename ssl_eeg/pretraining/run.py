"""Pretraining in memory: from recordings to a checkpoint. No label is looked at."""

from collections.abc import Sequence

from ssl_eeg.checkpoints.checkpoint import Checkpoint, architecture_of, data_size, fingerprints_of
from ssl_eeg.checkpoints.manifest import Manifest, Pretraining
from ssl_eeg.data.trials import Layout, Trials
from ssl_eeg.devices import seeded
from ssl_eeg.errors import InputError
from ssl_eeg.pretraining.objective import Objective, build_objective
from ssl_eeg.pretraining.team import Team
from ssl_eeg.priors.statistics import pool_statistics
from ssl_eeg.settings.pretrain import WATCHING, PretrainSettings
from ssl_eeg.settings.recipe import Recipe, inherit


def pretrain_encoder(recordings: Sequence[Trials], recipe: Recipe) -> Checkpoint:
    """The encoder that `ssl-eeg pretrain` would write from one device. Shows and writes nothing."""
    pool = [each for each in recordings if each.usable.any()]
    with seeded(recipe.seed):
        objective, recipe = start(pool, recipe)
        if not objective.learns:
            return finish(objective, pool, recipe)
        # Lightning takes seconds to import, which the control has no need of.
        from ssl_eeg.pretraining.training import Training

        training = Training(objective, pool, recipe, Team(recipe.compute))
        for _ in training.steps():
            if training.should_settle:
                training.settle()
        training.check_weights()
        return finish(objective, pool, recipe)


def start(pool: Sequence[Trials], recipe: Recipe) -> tuple[Objective, Recipe]:
    """The objective with random weights, and the recipe with that objective's own defaults."""
    if not pool:
        raise InputError("There is no usable trial to pretrain on.")
    objective = build_objective(recipe.pretrain.method, recipe.pretrain.encoder, pool)
    settings = inherit(recipe.pretrain, PretrainSettings(**objective.defaults))
    return objective, recipe.model_copy(update={"pretrain": settings})


def finish(objective: Objective, pool: Sequence[Trials], recipe: Recipe) -> Checkpoint:
    """Survey the whole pool, the held-out people too, and keep the encoder on the CPU."""
    seen, encoder = pool if objective.learns else [], objective.encoder.eval()
    statistics = pool_statistics(encoder, seen)
    manifest = describe(objective, pool, recipe, tuple(statistics))
    return Checkpoint(manifest, encoder.cpu(), statistics, fingerprints_of(seen))


def describe(
    objective: Objective, pool: Sequence[Trials], recipe: Recipe, layouts: tuple[Layout, ...]
) -> Manifest:
    settings = recipe.pretrain.model_dump(exclude={*WATCHING, "method", "encoder"})
    # Data sets go by the names of the user's folders, which a checkpoint must not hold.
    settings["weights"] = [weight for _, weight in sorted(settings["weights"].items())]
    settings["precision"] = recipe.compute.precision
    return Manifest(
        encoder=architecture_of(objective.encoder),
        pretraining=Pretraining(
            method=recipe.pretrain.method,
            seed=recipe.seed,
            data=data_size(pool if objective.learns else []),
            data_licence=recipe.card.data_licence,
            settings=settings if objective.learns else {},
            layouts=layouts,
        ),
        data=recipe.data.portable(),
        cleaning=recipe.cleaning,
    )
