"""Reading trials with the cleaning, markers and window that a checkpoint was trained with."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ssl_eeg.checkpoints.checkpoint import Checkpoint
from ssl_eeg.data.io.markers import Events
from ssl_eeg.data.loading import Sources, effective_settings, load
from ssl_eeg.data.trials import Trials
from ssl_eeg.errors import InputError
from ssl_eeg.settings.data import CleaningSettings, DataSettings
from ssl_eeg.settings.recipe import Recipe, inherit

logger = logging.getLogger(__name__)


def with_stored_settings(recipe: Recipe, start: Checkpoint) -> Recipe:
    """`recipe`, with what the user left unset as it was when `start` was trained.

    A model passes on its cleaning, markers and window. An encoder passes on only its cleaning
    here, since the rest may not fit the files: see `load_for_finetuning`.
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
            flag = _events_flag(stored.events)
            hint = f"The model was trained with {flag}. Give --events for these files."
        elif "--tmin" in message and given.data.tmin is None and given.data.tmax is None:
            hint = "That window is the model's. For another, fine-tune with --new-head."
        else:
            raise
        raise InputError(f"{message}\n{hint}") from error


def load_for_finetuning(
    data: Sources, given: Recipe, start: Checkpoint
) -> tuple[list[Trials], Recipe]:
    """The labelled trials to fine-tune `start` on, and the whole recipe that they were read with.

    An encoder's markers and window are defaults that must fit. Files without those markers are of
    another task, so neither applies; epochs too short for the window keep their own.
    """
    recipe = with_stored_settings(given, start)
    defaults = _encoder_defaults(start, given.data)
    while True:
        wanted = inherit(recipe.data, DataSettings(**defaults))
        reading, cleaning = effective_settings(data, wanted, recipe.cleaning)
        try:
            with naming_stored_settings(start, given):
                trial_sets = load(data, reading, cleaning, purpose="train")
        except InputError as error:
            window = [key for key in defaults if key != "events"]
            if window and "--tmin" in str(error):
                misfit = {key: defaults.pop(key) for key in window}
            elif "events" in defaults and "--events" in str(error):
                misfit, defaults = defaults, {}
            else:
                raise
            logger.info(
                "The encoder's %s do not fit these files, and are not used.", _flags(misfit)
            )
        else:
            if defaults:
                logger.info("Using the encoder's %s.", _flags(defaults))
            return trial_sets, recipe.model_copy(update={"data": reading, "cleaning": cleaning})


def _encoder_defaults(start: Checkpoint, given: DataSettings) -> dict[str, Any]:
    if start.manifest.head is not None:
        return {}
    stored, defaults = start.manifest.data, {}
    # With one name, --events only chose the trials to pretrain on.
    if not given.events and len(stored.events or ()) > 1:
        defaults = {"events": stored.events}
    if given.tmin is None and given.tmax is None:
        defaults |= stored.model_dump(include={"tmin", "tmax"}, exclude_none=True)
    return defaults


def _flags(settings: dict[str, Any]) -> str:
    return " ".join(
        _events_flag(value) if key == "events" else f"--{key} {value:g}"
        for key, value in settings.items()
    )


def _events_flag(events: Events) -> str:
    pairs = ",".join(f"{name}={'+'.join(markers)}" for name, markers in events.items())
    return f'--events "{pairs}"'
