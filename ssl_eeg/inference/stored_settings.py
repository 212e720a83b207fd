"""What a checkpoint passes on about how to read trials."""

from collections.abc import Iterator
from contextlib import contextmanager

from ssl_eeg.checkpoints.checkpoint import Checkpoint
from ssl_eeg.errors import InputError
from ssl_eeg.settings.data import CleaningSettings
from ssl_eeg.settings.recipe import Recipe, inherit


def with_stored_settings(recipe: Recipe, start: Checkpoint) -> Recipe:
    """`recipe`, with what the user left unset as it was when `start` was trained.

    An encoder passes on its cleaning; a model also its markers and window.
    """
    cleaning = inherit(recipe.cleaning, start.manifest.cleaning)
    if start.manifest.head is None or recipe.finetune.new_head:
        return recipe.model_copy(update={"cleaning": cleaning})
    # Stated in full, so that a store that was cleaned otherwise is refused.
    cleaning = CleaningSettings(**cleaning.model_dump())
    data = inherit(recipe.data, start.manifest.data)
    return recipe.model_copy(update={"cleaning": cleaning, "data": data})


@contextmanager
def naming_stored_settings(start: Checkpoint, given: Recipe) -> Iterator[None]:
    """Where an error blames a flag that the user left out of `given`, say that the model set it."""
    try:
        yield
    except InputError as error:
        stored, message = start.manifest.data, str(error)
        if start.manifest.head is None or given.finetune.new_head:
            raise
        if "--events" in message and stored.events and not given.data.events:
            pairs = ",".join(f"{name}={'+'.join(each)}" for name, each in stored.events.items())
            hint = f'The model was trained with --events "{pairs}". Give --events for these files.'
        elif "--tmin" in message and given.data.tmin is None and given.data.tmax is None:
            hint = "That window is the model's. For another, fine-tune with --new-head."
        else:
            raise
        raise InputError(f"{message}\n{hint}") from error
