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
    """Read and clean recordings once, into a store that any command takes as its data.

    Run again, it reads only the files that changed.

    Args:
        data: Files, folders, `moabb:Name`, or objects in memory.
        out: The store's folder, to be made or updated.
        config: A recipe, as a YAML file or a mapping. Its `data` and `cleaning` are used.
        jobs: The number of processes that read files. By default it grows with the work, up
            to 8. MOABB's subjects are always read one after another.
        overwrite: Allow half or more of the store's recordings to be dropped, because they are
            not in `data`. Your own files in the folder are kept.
        **options: How to read the data: `events`, `events_file`, `tmin`, `tmax`, `channels`,
            `channel_names`, `montage`, `unit`, `rate`, `subjects`, `subject_pattern`, `window`,
            `step`, `unmarked`, `target`, `target_file`, `skip_unreadable` and `reader`.

    Returns:
        The `store`, its numbers of `subjects` and of usable `trials`, and how many files were
        `read`, `unchanged` and `skipped`.

    Examples:
        >>> ssl_eeg.prepare("recordings", "prepared").subjects
        5
        >>> ssl_eeg.prepare("recordings", "prepared").unchanged
        5
    """
    if jobs is not None and jobs < 1:
        raise InputError(f"--jobs must be 1 or more (got {jobs}).")
    recipe = load_recipe(config, data=options)
    return fill_store(data, Path(out), recipe.data, recipe.cleaning, jobs=jobs, overwrite=overwrite)
