"""`ssl_eeg.pretrain`."""

from pathlib import Path
from typing import Unpack

from ssl_eeg.checkpoints.folder import check_writable, write_checkpoint
from ssl_eeg.data.loading import Sources, effective_settings, load
from ssl_eeg.outputs import atomic
from ssl_eeg.pretraining.run import pretrain_encoder
from ssl_eeg.settings.data import DataOptions
from ssl_eeg.settings.recipe import Config, load_recipe


def pretrain(
    data: Sources,
    out: str | Path,
    *,
    method: str | None = None,
    epochs: int | None = None,
    accelerator: str | None = None,
    config: Config = None,
    seed: int | None = None,
    overwrite: bool = False,
    **options: Unpack[DataOptions],
) -> Path:
    """Train an encoder on `data` without its labels, and write it to the folder `out`."""
    recipe = load_recipe(
        config,
        seed=seed,
        data=options,
        pretrain={"method": method, "epochs": epochs},
        compute={"accelerator": accelerator},
    )
    check_writable(Path(out), overwrite=overwrite)
    reading, cleaning = effective_settings(data, recipe.data, recipe.cleaning)
    recipe = recipe.model_copy(update={"data": reading, "cleaning": cleaning})
    encoder = pretrain_encoder(load(data, reading, cleaning, purpose="pretrain"), recipe)
    with atomic(Path(out)) as draft:
        write_checkpoint(encoder, draft)
    return Path(out)
