"""A finished benchmark as the scores of a model card: means that name no subject."""

import logging
import re
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from ssl_eeg.benchmarking.fits import RECIPE, RESULTS
from ssl_eeg.checkpoints.location import WEIGHTS, locate
from ssl_eeg.checkpoints.manifest import Score
from ssl_eeg.errors import InputError
from ssl_eeg.methods.ssl import GIVEN, RANDOM_WEIGHTS

logger = logging.getLogger(__name__)

_NAMES = ["dataset", "source", "protocol", "method", "subject", "overlap", "status"]
_NUMBERS = ["n_calibration", "n_training_subjects", "auroc", "balanced_accuracy"]


def scores_of(results: Path, checkpoint: Path) -> list[Score]:
    """Every method of the benchmark in `results`, the best first within each comparison."""
    path = results / RESULTS if results.is_dir() else results
    rows = _read(path)
    own = rows.method.str.fullmatch(rf"{GIVEN}([-+].*)?")
    if own.any():
        _check_same_weights(path.with_name(RECIPE), checkpoint)
    names = _public_names(rows)
    rows = rows.assign(
        own=own & ~rows.method.str.contains(RANDOM_WEIGHTS),
        dataset=rows.dataset.map(names),
        protocol=[_protocol(row, names) for row in rows.itertuples()],
    )
    scores = []
    for (dataset, protocol), compared in rows.groupby(["dataset", "protocol"], sort=False):
        found = []
        for method, scored in compared.groupby("method"):
            subjects = scored.groupby("subject")[["auroc", "balanced_accuracy"]].mean()
            error = subjects.auroc.sem()
            if "label" in scored and (scored.label != "").any():
                # Every row holds the one score over subjects, and its 95% interval.
                low, high = (pd.to_numeric(scored[f"auroc_{end}"]) for end in ("low", "high"))
                error = (high - low).mean() / (2 * 1.96)
            found.append(
                Score(
                    dataset=dataset,
                    protocol=protocol,
                    method=method,
                    own=bool(scored.own.any()),
                    subjects=len(subjects),
                    auroc=round(subjects.auroc.mean(), 4),
                    auroc_error=None if pd.isna(error) else round(error, 4),
                    balanced_accuracy=round(subjects.balanced_accuracy.mean(), 4),
                    fair=bool((scored.overlap == "").all()),
                )
            )
        scores += sorted(found, key=lambda score: -score.auroc)
    return scores


def _read(path: Path) -> pd.DataFrame:
    try:
        rows = pd.read_csv(path, dtype=str, keep_default_na=False)
        regression = "r2" in rows
        rows = rows[rows[_NAMES].status == "scored"]
        if not regression:
            rows = rows.assign(**{name: pd.to_numeric(rows[name]) for name in _NUMBERS})
    except (OSError, ValueError, KeyError) as error:
        raise InputError(
            f"{path} is not the results of a benchmark. Give --results the folder that "
            "`benchmark` wrote."
        ) from error
    if regression:
        raise InputError(
            f"{path} is a benchmark of regression, and a model card lists only scores of classes. "
            "Leave --results out."
        )
    rows = rows.dropna(subset=["auroc", "balanced_accuracy"])
    if rows.empty:
        raise InputError(f"{path} holds no scores. Give --results a benchmark that finished.")
    return rows


def _check_same_weights(recipe: Path, checkpoint: Path) -> None:
    try:
        tested = yaml.safe_load(recipe.read_bytes())["benchmark"]["checkpoint"]
        weights = (locate(tested) / WEIGHTS).read_bytes()
    except (OSError, InputError, yaml.YAMLError, KeyError, TypeError):
        logger.warning(
            "The checkpoint that %s names cannot be found, so it is taken on trust that the "
            "results are of this one.",
            recipe,
        )
        return
    if weights != (checkpoint / WEIGHTS).read_bytes():
        raise InputError(
            f"{recipe.parent} holds the results of another checkpoint, {tested}. Run `benchmark` "
            "with --checkpoint naming this one."
        )


def _public_names(rows: pd.DataFrame) -> dict[str, str]:
    """Data sets are named after folders: one that may be a path or a person gets a number."""
    people = rows.groupby("dataset").subject.nunique()
    names = {}
    for number, name in enumerate(dict.fromkeys([*rows.dataset, *rows.source]), 1):
        personal = people.get(name) == 1 or name in set(rows.subject)
        hidden = personal or re.search(r"[/\\]", name)
        simulated = "simulated " * ("simulated" in name.lower())
        names[name] = f"{simulated}data set {number}" if hidden else name
    return names


def _protocol(row: Any, names: dict[str, str]) -> str:
    """The protocol, with the source of a transfer or the point on a curve."""
    parts = [row.protocol]
    if row.source and row.source != row.dataset:
        parts.append(f"from {names[row.source]}")
    if row.n_calibration > 0:
        parts.append(f"{row.n_calibration:g} calibration trials")
    if row.protocol == "training-subjects":
        parts.append(f"{row.n_training_subjects:g} training subjects")
    return ", ".join(parts)
