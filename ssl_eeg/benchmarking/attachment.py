"""A finished benchmark as the scores of a model card: means that name no subject."""

import logging
import re
from contextlib import suppress
from os.path import getmtime
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from ssl_eeg.benchmarking.comparison import CURVE_AXES, METRIC_NAMES
from ssl_eeg.benchmarking.fits import DATASETS, RECIPE, RESULTS, SUMMARY
from ssl_eeg.benchmarking.method_list import OF_CHECKPOINT
from ssl_eeg.checkpoints.location import WEIGHTS, locate
from ssl_eeg.checkpoints.manifest import Score, SummaryRow
from ssl_eeg.errors import InputError
from ssl_eeg.methods.ssl import GIVEN, RANDOM_WEIGHTS
from ssl_eeg.settings.benchmark import BenchmarkSettings

logger = logging.getLogger(__name__)

_NAMES = ["dataset", "source", "protocol", "method", "subject", "overlap", "status"]
_NUMBERS = [
    *dict.fromkeys(CURVE_AXES.values()),
    "auroc",
    "balanced_accuracy",
    "auroc_low",
    "auroc_high",
]
_SUMMARY_NUMBERS = ["low", "high", "mean_rank", "mean_normalised_score"]


def scores_of(results: Path, checkpoint: Path) -> list[Score]:
    """Every method of the benchmark or suite in `results`, the best first in each comparison."""
    path = results / RESULTS if results.is_dir() else results
    rows, summary = _read(path), _read_summary(path.with_name(SUMMARY))
    suffixes: dict[str, str] = {}
    if rows.method.str.fullmatch(rf"{GIVEN}([-+{OF_CHECKPOINT}].*)?").any():
        suffixes = _public_suffixes(path.parent, checkpoint)
    names, scores = _public_names(rows), []
    rows = rows.assign(title=[_protocol(row, names) for row in rows.itertuples()])
    for (dataset, title), compared in rows.groupby(["dataset", "title"], sort=False):
        found = []
        for method, scored in compared.groupby("method"):
            first, (plain, at, label) = scored.iloc[0], method.partition(OF_CHECKPOINT)
            point = first[CURVE_AXES[first.protocol]] if first.protocol in CURVE_AXES else -1
            suffix = suffixes.get(at + label, at + label)
            own = bool(re.fullmatch(rf"{GIVEN}([-+].*)?", plain)) and not suffix
            found.append(
                Score(
                    dataset=names[dataset],
                    protocol=title,
                    method=plain + suffix,
                    own=own and RANDOM_WEIGHTS not in plain,
                    fair=bool((scored.overlap == "").all()),
                    summary=summary.get((dataset, first.source, first.protocol, method, point)),
                    **_means(scored),
                )
            )
        found = [score for score in found if score.summary or score.auroc is not None]
        scores += sorted(
            found, key=lambda one: -(one.summary.score if one.summary else one.auroc or 0)
        )
    if not scores:
        raise InputError(f"{path} holds no scores. Give --results a benchmark that finished.")
    return scores


def _means(scored: pd.DataFrame) -> dict[str, Any]:
    subjects = scored.groupby("subject")[["auroc", "balanced_accuracy"]].mean()
    error = subjects.auroc.sem()
    if "label" in scored and (scored.label != "").any():
        # Every row holds the one score over subjects, and its 95% interval.
        error = (scored.auroc_high - scored.auroc_low).mean() / (2 * 1.96)
    means = {name: _rounded(value) for name, value in subjects.mean().items()}
    return means | {"subjects": len(subjects), "auroc_error": _rounded(error)}


def _rounded(value: float) -> float | None:
    return None if pd.isna(value) else round(value, 4)


def _read(path: Path) -> pd.DataFrame:
    try:
        rows = pd.read_csv(path, dtype=str, keep_default_na=False)
        rows = rows[rows[_NAMES].status == "scored"]
        return rows.assign(**rows.reindex(columns=_NUMBERS).apply(pd.to_numeric))
    except (OSError, ValueError, KeyError) as error:
        raise _not_results(path) from error


def _read_summary(path: Path) -> dict[tuple[Any, ...], SummaryRow]:
    """By data set, source, protocol, method and point. Earlier releases wrote no summary."""
    if not path.is_file():
        return {}
    try:
        rows = pd.read_csv(path, dtype=str, keep_default_na=False)
        numbers = (
            rows[["score", *_SUMMARY_NUMBERS, "labels"]].apply(pd.to_numeric).fillna({"labels": -1})
        )
        return {
            (row.dataset, row.source, row.protocol, row.method, row.labels): SummaryRow(
                metric=METRIC_NAMES[row.metric],
                score=round(row.score, 4),
                ranking=f"{row.group}, {row.protocol}" if row.group else row.protocol,
                **{name: _rounded(getattr(row, name)) for name in _SUMMARY_NUMBERS},
            )
            for row in rows.assign(**numbers).dropna(subset="score").itertuples()
        }
    except (OSError, ValueError, KeyError, AttributeError) as error:
        raise _not_results(path) from error


def _not_results(path: Path) -> InputError:
    return InputError(
        f"{path} is not the results of a benchmark. Give --results the folder that `benchmark` "
        "wrote."
    )


def _public_suffixes(folder: Path, checkpoint: Path) -> dict[str, str]:
    """For the ending that names each tested checkpoint: none for this one, or else a number.

    It refuses results in which this checkpoint took no part.
    """
    # A suite has a recipe for each data set. The newest is of its latest run.
    recipes = [*folder.glob(RECIPE), *folder.glob(f"{DATASETS}/*/{RECIPE}")]
    recipe = max(recipes, key=getmtime, default=folder / RECIPE)
    try:
        given = yaml.safe_load(recipe.read_bytes())["benchmark"]["checkpoint"]
        tested = BenchmarkSettings(checkpoint=given).checkpoints
    except (OSError, ValueError, yaml.YAMLError, KeyError, TypeError):
        tested = {}
    weights = {}
    for label, source in tested.items():
        with suppress(OSError, InputError):
            weights[label] = (locate(source) / WEIGHTS).read_bytes()
    if not weights and len(tested) < 2:
        logger.warning(
            "The checkpoint that %s names cannot be found, so it is taken on trust that the "
            "results are of this one.",
            recipe,
        )
        return {}
    published = (checkpoint / WEIGHTS).read_bytes()
    own = next((label for label, content in weights.items() if content == published), None)
    if own is None:
        raise InputError(
            f"{folder} holds the results of another checkpoint, {', '.join(tested.values())}. Run "
            "`benchmark` with --checkpoint naming this one."
        )
    return {
        OF_CHECKPOINT + label: "" if label == own else f" (encoder {number})"
        for number, label in enumerate(tested, 1)
    }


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
    if row.protocol == "label-efficiency":
        parts.append(f"{row.n_labels:g} labels")
    return ", ".join(parts)
