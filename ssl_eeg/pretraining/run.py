"""Pretraining in memory: from recordings to a checkpoint. No label is looked at."""

from collections.abc import Sequence

from ssl_eeg.checkpoints.checkpoint import Checkpoint, amount_of, architecture_of, fingerprints_of
from ssl_eeg.checkpoints.manifest import Manifest, Pretraining
from ssl_eeg.data.recording import Recording
from ssl_eeg.errors import InputError
from ssl_eeg.models.devices import seeded
from ssl_eeg.pretraining.objective import Objective, build_objective
from ssl_eeg.pretraining.survey import survey_pool
from ssl_eeg.settings.pretrain import WATCHING, PretrainSettings
from ssl_eeg.settings.recipe import Recipe, inherit


def pretrain_encoder(recordings: Sequence[Recording], recipe: Recipe) -> Checkpoint:
    """The encoder that `ssl-eeg pretrain` would write from one device. Shows and writes nothing."""
    pool = [each for each in recordings if each.usable.any()]
    with seeded(recipe.seed):
        objective, recipe = start(pool, recipe)
        if not objective.learns:
            return finish(objective, [], recipe, 0)
        # Lightning takes seconds to import, which the control has no need of.
        from ssl_eeg.pretraining.team import Team
        from ssl_eeg.pretraining.training import Training

        training = Training(objective, pool, recipe, Team.alone(recipe.compute))
        for _ in training.steps():
            if training.should_settle:
                training.settle()
        training.check_weights()
        return finish(objective, pool, recipe, training.step)


def start(pool: Sequence[Recording], recipe: Recipe) -> tuple[Objective, Recipe]:
    """The objective with random weights, and the recipe with that objective's own defaults."""
    if not pool:
        raise InputError("There is no usable trial to pretrain on.")
    objective = build_objective(recipe.pretrain.method, recipe.pretrain.encoder, pool)
    settings = inherit(recipe.pretrain, PretrainSettings(**objective.defaults))
    return objective, recipe.model_copy(update={"pretrain": settings})


def finish(
    objective: Objective, seen: Sequence[Recording], recipe: Recipe, steps: int
) -> Checkpoint:
    """Survey all that was `seen`, the held-out people too, and keep the encoder on the CPU."""
    encoder = objective.encoder.eval()
    statistics = survey_pool(encoder, seen)
    # The weights of data sets are left out, since they go by the names of the user's folders.
    settings = recipe.pretrain.model_dump(exclude={*WATCHING, "method", "encoder", "weights"})
    settings |= {"steps": steps, "precision": recipe.compute.precision}
    manifest = Manifest(
        encoder=architecture_of(encoder),
        pretraining=Pretraining(
            method=recipe.pretrain.method,
            seed=recipe.seed,
            data=amount_of(seen),
            settings=settings if steps else {},
            layouts=tuple(statistics),
        ),
        data=recipe.data.portable(),
        cleaning=recipe.cleaning,
    )
    return Checkpoint(manifest, encoder.cpu(), statistics, fingerprints_of(seen))
