"""One process reads the recordings, and the others map what it prepared."""

from collections.abc import Sequence

from ssl_eeg.data.io.contents import Findings
from ssl_eeg.data.io.sources import Sources, find_sources
from ssl_eeg.data.loading import effective_settings, load
from ssl_eeg.data.store.format import allow_many_open_files, read_entry, write_entry
from ssl_eeg.data.trials import Trials
from ssl_eeg.errors import InputError
from ssl_eeg.pretraining.folder import RunFolder
from ssl_eeg.quiet import quiet
from ssl_eeg.settings.recipe import Recipe


def with_stores_settings(sources: Sources, recipe: Recipe) -> Recipe:
    reading, cleaning = effective_settings(sources, recipe.data, recipe.cleaning)
    return recipe.model_copy(update={"data": reading, "cleaning": cleaning})


def read_pool(sources: Sources, recipe: Recipe) -> list[Trials]:
    return load(sources, recipe.data, recipe.cleaning, purpose="pretrain")


def share_pool(sources: Sources, recipe: Recipe, folder: RunFolder) -> list[str]:
    """The stores that `sources` consists of. If it does not, its trials go into `folder`."""
    pool, found = read_pool(sources, recipe), find_sources(sources, recipe.data)
    if all(each.is_store and not each.subject for each in found):
        return [str(each.item) for each in found]
    with folder.writing():
        write_entry(folder.trials, pool, Findings(""))
    return []


def shared_pool(stores: Sequence[str], recipe: Recipe, folder: RunFolder) -> list[Trials]:
    """What `share_pool` gave. That has already told the user about the data."""
    if not folder.path.is_dir():
        raise InputError(f"Not every node sees {folder.path}. Put --out on a shared file system.")
    if not stores:
        allow_many_open_files()
        return read_entry(folder.trials)[0]
    with quiet("ssl_eeg.data"):
        return read_pool(list(stores), recipe)
