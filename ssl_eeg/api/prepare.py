"""`prepare`: read and clean recordings once, into a store."""

from pathlib import Path
from typing import Unpack

from ssl_eeg.data.io.sources import Sources
from ssl_eeg.data.store.preparation import Prepared, fill_store
from ssl_eeg.errors import InputError
from ssl_eeg.settings.data import DataOptions
from ssl_eeg.settings.recipe import Config, load_recipe


def prepare(
    data: Sources,
    out: str | Path,
    *,
    config: Config = None,
    jobs: int | None = None,
    overwrite: bool = False,
    **options: Unpack[DataOptions],
) -> Prepared:
    """Write the cleaned trials of `data` to the store `out`, which any command takes as data.

    Run again, it reads only the files that changed. `jobs` is the number of processes, chosen by
    the amount of work if not given. `overwrite` lets other recordings replace a store's.
    """
    if jobs is not None and jobs < 1:
        raise InputError(f"--jobs must be 1 or more (got {jobs}).")
    recipe = load_recipe(config, data=options)
    return fill_store(data, Path(out), recipe.data, recipe.cleaning, jobs=jobs, overwrite=overwrite)
