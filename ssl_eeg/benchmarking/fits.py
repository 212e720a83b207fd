"""The benchmark's fits, and the output folder in which finished ones are kept for a later run."""

import hashlib
import json
from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from zipfile import BadZipFile, ZipFile

import numpy as np

from ssl_eeg.benchmarking.source_code import code_digest, library_versions
from ssl_eeg.benchmarking.splits import Split, TrialSets
from ssl_eeg.checkpoints.checkpoint import Checkpoint
from ssl_eeg.checkpoints.folder import files_of, read_checkpoint
from ssl_eeg.checkpoints.location import CONFIG, WEIGHTS
from ssl_eeg.data.trials import Trials
from ssl_eeg.errors import InputError
from ssl_eeg.methods.base import Method
from ssl_eeg.methods.ssl import EncoderMethod
from ssl_eeg.outputs import atomic, check_free

FORMAT = 1
MARKER, FITS = "benchmark.json", "cells"
REPORT, RESULTS, RECIPE = "report.html", "results.csv", "recipe.yaml"
SUMMARY, PICTURE, DATASETS = "summary.csv", "summary.png", "datasets"


class OtherRunError(InputError):
    """The output folder holds results that this run would replace."""


@dataclass(frozen=True, eq=False)
class Fit:
    """One method on one split with one seed."""

    name: str  # the method's
    method: Method  # unfitted
    split: Split
    request: str  # a digest of the data, the settings and the library versions
    key: str  # of those and the method's code: equal only for fits with equal predictions
    pool_key: str
    train_key: str
    target_keys: Sequence[tuple[str, str]]  # of each one's calibration and scored trials
    encoder_key: str  # equal for fits that train the same encoder; "" if it trains none

    @property
    def work(self) -> list[tuple[str, ...]]:
        """What the method is given for each target, whichever fold that target is in."""
        return [(self.pool_key, self.train_key, *keys) for keys in self.target_keys]

    @property
    def entry(self) -> str:
        """How the folder's marker lists the fit. A report is refreshed when only code changed."""
        return f"{self.split.protocol}/{self.request}"


@dataclass(frozen=True)
class Prediction:
    """A method's output for one target."""

    probabilities: Sequence[Any] = ()  # (trial, class); for regression, (trial,) numbers
    pretrain_seconds: float = 0.0
    fit_seconds: float = 0.0  # with calibration
    predict_seconds: float = 0.0
    failure: str = ""


class FitFactory:
    """Makes fits, and hashes each file's samples and each method's code only once."""

    def __init__(self) -> None:
        self._digests: dict[Trials, str] = {}
        self._describe = cache(lambda method: (method.identity(), code_digest(method)))
        self._describe_pretraining = cache(_pretraining_of)

    def create(self, name: str, method: Method, split: Split) -> Fit:
        # The protocol's name is left out: equal work under two protocols is done once.
        pool, train = self._of(split.pool) if method.pretrains else "", self._of(split.train)
        targets = [
            (self._of(target.calibration), self._of(target.scored)) for target in split.scorable
        ]
        identity, code = self._describe(method)
        work = (name, identity, split.classes, pool, train, targets)
        request = _digest(json.dumps((FORMAT, library_versions(), work), sort_keys=True).encode())
        key = _digest(request.encode(), code.encode())
        pretraining = self._describe_pretraining(method)
        encoder = _digest(pretraining.encode(), pool.encode()) if pretraining else ""
        return Fit(name, method, split, request, key, pool, train, targets, encoder)

    def _of(self, trial_sets: TrialSets) -> str:
        for trials in trial_sets:
            if trials not in self._digests:
                columns = {name: column.tolist() for name, column in trials.metadata.items()}
                facts = (trials.person, trials.session, trials.layout, columns)
                text = repr((facts, trials.labels.tolist(), trials.numbers.tolist()))
                text += repr((trials.onsets.tolist(), trials.groups.tolist()))
                samples = np.ascontiguousarray(trials.signal).data
                self._digests[trials] = _digest(text.encode(), samples)
        return _digest(*(self._digests[trials].encode() for trials in trial_sets))


def _pretraining_of(method: Method) -> str:
    """All but the pool that decides the encoder, or "" for a method that trains none."""
    if not isinstance(method, EncoderMethod) or not method.pretrains or method.random_weights:
        return ""
    if not method.setup.objective_class.learns:
        return ""
    bare = copy(method)
    bare.options = method.Options()  # those of fine-tuning would enter the code's digest
    return repr((library_versions(), method.pretraining_identity(), code_digest(bare)))


def _digest(*parts: bytes | memoryview) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part)
    return digest.hexdigest()[:32]


def save_predictions(out: Path, fit: Fit, predictions: Sequence[Prediction]) -> None:
    content = {"format": FORMAT, "method": fit.name, "answers": list(map(vars, predictions))}
    with atomic(out / FITS / f"{fit.key}.json") as draft:
        draft.write_text(json.dumps(content), encoding="utf-8")


def load_predictions(
    out: Path, key: str, shapes: Sequence[tuple[int, ...]]
) -> list[Prediction] | None:
    """None if they are missing or damaged, and must be computed again."""
    try:
        content = json.loads((out / FITS / f"{key}.json").read_text(encoding="utf-8"))
        predictions = [Prediction(**stored) for stored in content["answers"]]
        found = [np.array(prediction.probabilities, float).shape for prediction in predictions]
        return predictions if content["format"] == FORMAT and found == list(shapes) else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def save_encoder(out: Path, key: str, encoder: Checkpoint, seconds: float) -> None:
    """A checkpoint's folder as one archive, whose comment is how long pretraining took."""
    with atomic(out / FITS / f"{key}.zip") as draft, ZipFile(draft, "w") as archive:
        archive.comment = str(seconds).encode()
        for name, content in files_of(encoder, "").items():
            archive.writestr(name, content)


def load_encoder(out: Path, key: str) -> tuple[Checkpoint, float] | None:
    """What `save_encoder` was given, or None if that is missing or damaged."""
    try:
        with ZipFile(out / FITS / f"{key}.zip") as archive, TemporaryDirectory() as folder:
            archive.extractall(folder, (CONFIG, WEIGHTS))
            return read_checkpoint(folder), float(archive.comment)
    except (OSError, ValueError, KeyError, BadZipFile):
        return None


def check_folder(out: Path) -> None:
    """Refuse a folder that is the user's own, also if it has a file with the marker's name."""
    check_free(out, overwrite=True, marker=MARKER)
    if (out / MARKER).exists() and _read_marker(out) is None:
        stored = (out / FITS).glob("[0-9a-f]" * 32 + ".json")
        if not any(stored):
            raise InputError(f"{out} holds other files. Give --out a new or empty folder.")


def claim_folder(out: Path, entries: Iterable[str], *, overwrite: bool) -> None:
    """Start or resume in `out`, unless a finished report there holds results that this lacks."""
    if not (out / MARKER).exists():
        write_marker(out, [])
    elif not overwrite:
        if (marker := _read_marker(out)) is None:
            raise InputError(
                f"{out / MARKER} is damaged. Choose another --out, or add --overwrite."
            )
        stored_format, reported = marker
        if stored_format > FORMAT:
            raise InputError(
                f"{out / MARKER} is from a newer ssl-eeg. Upgrade, or choose another --out."
            )
        if not reported <= set(entries):
            raise OtherRunError(
                f"{out} holds the report of a run with other data, methods, settings or library "
                "versions. Choose another --out, or add --overwrite; finished fits that still "
                "apply are reused."
            )


def write_marker(out: Path, entries: Iterable[str]) -> None:
    """Record which fits the report in `out` holds."""
    with atomic(out / MARKER) as draft:
        draft.write_text(json.dumps({"format": FORMAT, "reported": sorted(set(entries))}))


def _read_marker(out: Path) -> tuple[int, set[str]] | None:
    try:
        content = json.loads((out / MARKER).read_bytes())
        return int(content["format"]), set(content["reported"])
    except (ValueError, KeyError, TypeError):
        return None
