"""`inspect`: what recordings, a store or a checkpoint hold."""

import json
import logging
from pathlib import Path
from typing import Any, Unpack

from ssl_eeg.checkpoints.location import WEIGHTS, is_hub_id
from ssl_eeg.data.diagnostics.summary import survey
from ssl_eeg.data.io.sources import Sources
from ssl_eeg.data.trials import Trials
from ssl_eeg.errors import InputError
from ssl_eeg.outputs import atomic, check_free
from ssl_eeg.settings.data import DataOptions
from ssl_eeg.settings.recipe import Config, load_recipe

logger = logging.getLogger(__name__)
_REPORT = "inspection.json"


def inspect(
    data: Sources,
    out: str | Path | None = None,
    *,
    config: Config = None,
    overwrite: bool = False,
    **options: Unpack[DataOptions],
) -> dict[str, Any]:
    """Describe recordings, a store or a checkpoint, in values that JSON can hold.

    A file that cannot be used does not raise: it is listed under "errors", with the mend.
    With `out`, that folder gets the description and pictures of the trials.
    """
    recipe = load_recipe(config, data=options)
    if checkpoint := _checkpoint_in(data):
        if out is not None:
            raise InputError(f"{checkpoint} is a checkpoint, with no trials to draw. Drop --out.")
        return _describe(checkpoint)
    if out is not None:
        check_free(Path(out), overwrite=overwrite, marker=_REPORT)
    report, sample = survey(data, recipe.data, recipe.cleaning)
    if out is not None and (sample := [each for each in sample if each.usable.any()]):
        if (drawn := sum(map(len, sample))) < report["trials"]:
            logger.info("The pictures draw on %d of the %d trials.", drawn, report["trials"])
        with atomic(Path(out)) as draft:
            draft.mkdir()
            report["pictures"] = _draw(sample, draft)
            (draft / _REPORT).write_text(json.dumps(report, indent=1), encoding="utf-8")
    return report


def _checkpoint_in(data: Sources) -> str | Path | None:
    only = data[0] if isinstance(data, list | tuple) and len(data) == 1 else data
    if isinstance(only, str | Path) and ((Path(only) / WEIGHTS).exists() or is_hub_id(only)):
        return only
    return None


def _describe(source: str | Path) -> dict[str, Any]:
    from ssl_eeg.checkpoints.folder import read_checkpoint

    checkpoint = read_checkpoint(source)
    return {
        "kind": "model" if checkpoint.classifier else "encoder",
        "weights": sum(each.numel() for each in checkpoint.encoder.parameters()),
        **checkpoint.manifest.model_dump(mode="json"),
    }


def _draw(recordings: list[Trials], folder: Path) -> list[str]:
    from ssl_eeg.data.diagnostics.plots import draw

    datasets = list(dict.fromkeys(each.dataset for each in recordings))
    return [
        picture
        for number, dataset in enumerate(datasets, 1)
        for picture in draw(
            [each for each in recordings if each.dataset == dataset],
            folder,
            f"{number}-" if len(datasets) > 1 else "",
        )
    ]
