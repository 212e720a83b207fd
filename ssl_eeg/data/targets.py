"""--target: labels from a column of the trials' metadata, or of a table of subjects or files."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ssl_eeg.data.consistency import with_one_spelling
from ssl_eeg.data.io.delimited import column_named, target_texts
from ssl_eeg.data.io.participants import TargetTable, participants_file, read_target_table
from ssl_eeg.data.trials import UNLABELLED, Trials
from ssl_eeg.errors import InputError
from ssl_eeg.settings.data import DataSettings, Purpose
from ssl_eeg.text import listed

OWN_CLASSES = "marker"  # as a target, it sets aside the one that a model or store remembers
_MAX_NAMED = 20
_NO_FILE = ("<", "moabb:")  # how the names of other sources begin


def with_targets(
    trial_sets: Sequence[Trials], data: DataSettings, purpose: Purpose
) -> tuple[list[Trials], list[str]]:
    """The trials with the target as their labels, and warnings. No signal is copied.

    To train, every file needs the target, and one whose values are all missing is left out.
    To predict, trials without it are unlabelled.
    """
    if not data.target:
        if data.target_file:
            columns = listed(read_target_table(Path(data.target_file).expanduser(), "").columns, 12)
            raise InputError(f"Name a column of {data.target_file} with --target: {columns}.")
        return list(trial_sets), []
    tables = [_table_for(trials, data) for trials in trial_sets]
    found = [_labels(with_target_column(trials, data), data) for trials in trial_sets]
    warnings = [text for table in dict.fromkeys(tables) if table for text in table.warnings]
    lacking = [row for row, trials in enumerate(found) if trials is None]
    if lacking and (purpose != "predict" or data.target_file):
        table = tables[lacking[0]]
        alike = [trial_sets[row] for row in lacking if tables[row] is table]
        cause = _why_lacking(alike, table, data.target)
        if purpose == "train" or (purpose == "pretrain" and len(lacking) == len(found)):
            raise InputError(cause)
        warnings.append(cause)
    labelled = [
        trials.without_labels() if own is None else own
        for trials, own in zip(trial_sets, found, strict=True)
    ]
    if purpose != "predict":
        warnings += _missing_values([own for own in found if own is not None], data.target)
    if data.target_file and tables[0] and not (tables[0].lists_files or tables[0].names_datasets):
        warnings += _shared_names(labelled, data.target_file)
    if purpose == "train":
        labelled = [trials for trials in labelled if (trials.labels != UNLABELLED).any()]
    labelled, respelled = with_one_spelling(labelled, always=True)
    return labelled, warnings + respelled


def target_file_for(recording: Path, data: DataSettings) -> Path | None:
    """The table that may hold a recording's target."""
    if data.target_file:
        return Path(data.target_file).expanduser()
    return participants_file(recording) if data.target else None


def with_target_column(trials: Trials, data: DataSettings) -> Trials:
    """`trials` with what a table says of them in their metadata, where a store can keep it.

    One value for a whole file makes the file one block.
    """
    table = _table_for(trials, data)
    if table is None or table.values is None:
        return trials
    others = {k: v for k, v in trials.metadata.items() if k.lower() != table.target.lower()}
    if (value := table.value_for(trials)) is None:
        return replace(trials, metadata=others)
    metadata = others | {table.target: np.full(len(trials), value)}
    return replace(
        trials,
        metadata=metadata,
        groups=np.zeros(len(trials), np.int64),
        target_column=table.target,
    )


def _table_for(trials: Trials, data: DataSettings) -> TargetTable | None:
    """--target-file, or else participants.tsv unless the trials have the column themselves."""
    if not data.target or (not data.target_file and _labels(trials, data) is not None):
        return None
    file = target_file_for(Path(trials.file), data)
    if file is None or (trials.file.startswith(_NO_FILE) and not data.target_file):
        return None
    table = read_target_table(file, data.target)
    if table.values is None and data.target_file:
        raise InputError(
            f"{file} has no column {data.target!r}. Give --target one of "
            f"{listed(table.columns, _MAX_NAMED)}."
        )
    return table


def _labels(trials: Trials, data: DataSettings) -> Trials | None:
    """`trials` labelled by their metadata, or None if that lacks the target."""
    names = list(trials.metadata)
    if (column := column_named(names, data.target or "")) is not None:
        return replace(
            trials, labels=target_texts(trials.metadata[names[column]]), target_column=names[column]
        )
    return trials if data.target == OWN_CLASSES and not data.target_file else None


def _why_lacking(trial_sets: Sequence[Trials], table: TargetTable | None, target: str) -> str:
    if table and table.values is not None:
        whose = _files(trial_sets) if table.lists_files else _subjects(trial_sets)
        return (
            f"{table.path} has no row for {whose}. Add one, with n/a if the {target} is unknown, "
            "or choose the others with --subjects."
        )
    columns = [*trial_sets[0].metadata, *(table.columns if table else ())]
    known = f"There are {listed(columns, _MAX_NAMED)}. " if columns else ""
    return (
        f"{listed([trials.file for trials in trial_sets], 3)}: no column {target!r} is in the "
        f"metadata, the events or a participants.tsv. {known}Correct --target, or name a table "
        f"of subjects or files with --target-file. `--target {OWN_CLASSES}` takes the markers."
    )


def _missing_values(trial_sets: Sequence[Trials], target: str) -> list[str]:
    empty = [trials for trials in trial_sets if (trials.labels == UNLABELLED).all()]
    if len(empty) == len(trial_sets):
        raise InputError(f"The {target} is missing for {_subjects(empty)}. Check --target.")
    warnings = []
    if empty:
        warnings.append(f"The {target} is missing for {_subjects(empty)} ({_files(empty, 3)}).")
    partly = [t for t in trial_sets if 0 < (t.labels == UNLABELLED).sum() < len(t)]
    if partly:
        n_missing = sum(int((trials.labels == UNLABELLED).sum()) for trials in partly)
        warnings.append(f"{n_missing} trials of {_subjects(partly)} have no {target}.")
    return [f"{warning} These count as unlabelled." for warning in warnings]


def _shared_names(trial_sets: Sequence[Trials], file: str) -> list[str]:
    firsts: dict[str, str] = {}
    shared = [t for t in trial_sets if firsts.setdefault(t.subject, t.dataset) != t.dataset]
    warning = (
        f"Several data sets have a {_subjects(shared)}, and take the same row of {file}. If "
        "they are different people, add a column `dataset` or `file`."
    )
    return [warning] * bool(shared)


def _subjects(trial_sets: Sequence[Trials]) -> str:
    names = list(dict.fromkeys(trials.subject for trials in trial_sets))
    return f"subject{'s' * (len(names) > 1)} {listed(names, _MAX_NAMED)}"


def _files(trial_sets: Sequence[Trials], most: int = _MAX_NAMED) -> str:
    return listed(list(dict.fromkeys(trials.file for trials in trial_sets)), most)
