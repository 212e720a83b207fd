"""`inspect`: what recordings, a store or a checkpoint hold."""

import json
import logging
from pathlib import Path
from typing import Any, Unpack

from ssl_eeg.checkpoints.location import WEIGHTS, is_builtin, is_hub_id
from ssl_eeg.data.diagnostics.summary import summarise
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

    A file that cannot be used does not raise: it is listed under "errors", with the fix.

    Args:
        data: Files, folders, stores, `moabb:Name` or objects in memory; or one checkpoint, as a
            folder, a Hub id or `builtin:base`.
        out: A folder for the description, and for pictures of the class averages, the single
            trials, the spectra and the scalp maps.
        config: A recipe, as a YAML file or a mapping. Its `data` and `cleaning` are used.
        overwrite: Replace an earlier inspection in `out`. Your own files there are kept.
        **options: How to read the data: `events`, `events_file`, `tmin`, `tmax`, `channels`,
            `channel_names`, `montage`, `unit`, `rate`, `subjects`, `subject_pattern`, `window`,
            `step`, `unmarked`, `target`, `target_file`, `skip_unreadable` and `reader`.

    Returns:
        For data: `subjects`, `channels`, `rates`, `units`, `markers`, `trials`, `classes`,
        `problems`, `errors`, `warnings`, `notes`, and a row for each file under `files`. For a
        checkpoint: its `kind`, its number of `weights`, and the contents of its `config.json`.

    Examples:
        >>> report = ssl_eeg.inspect("recordings")
        >>> len(report["subjects"]), sorted(report["classes"])
        (5, ['correct', 'error'])
        >>> ssl_eeg.inspect("model")["kind"]
        'model'
    """
    recipe = load_recipe(config, data=options)
    if checkpoint := _checkpoint_in(data):
        if out is not None:
            raise InputError(f"{checkpoint} is a checkpoint, with no trials to draw. Drop --out.")
        return _describe(checkpoint)
    if out is not None:
        check_free(Path(out), overwrite=overwrite, marker=_REPORT)
    report, sample = summarise(data, recipe.data, recipe.cleaning)
    if out is not None and (sample := [trials for trials in sample if trials.usable.any()]):
        if (drawn := sum(map(len, sample))) < report["trials"]:
            logger.info("The pictures draw on %d of the %d trials.", drawn, report["trials"])
        with atomic(Path(out)) as draft:
            draft.mkdir()
            report["pictures"] = _draw(sample, draft)
            (draft / _REPORT).write_text(json.dumps(report, indent=1), encoding="utf-8")
    return report


def _checkpoint_in(data: Sources) -> str | Path | None:
    only = data[0] if isinstance(data, list | tuple) and len(data) == 1 else data
    if not isinstance(only, str | Path):
        return None
    in_folder = (Path(only).expanduser() / WEIGHTS).exists()
    return only if in_folder or is_builtin(only) or is_hub_id(only) else None


def _describe(source: str | Path) -> dict[str, Any]:
    from ssl_eeg.checkpoints.folder import read_checkpoint

    checkpoint = read_checkpoint(source)
    return {
        "kind": "model" if checkpoint.head else "encoder",
        "weights": sum(weight.numel() for weight in checkpoint.encoder.parameters()),
        **checkpoint.manifest.model_dump(mode="json"),
    }


def _draw(trial_sets: list[Trials], folder: Path) -> list[str]:
    from ssl_eeg.data.diagnostics.plots import draw

    datasets = list(dict.fromkeys(trials.dataset for trials in trial_sets))
    return [
        picture
        for number, dataset in enumerate(datasets, 1)
        for picture in draw(
            [trials for trials in trial_sets if trials.dataset == dataset],
            folder,
            f"{number}-" if len(datasets) > 1 else "",
        )
    ]
