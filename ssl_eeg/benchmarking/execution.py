"""Running the unfinished fits, here or in joblib's workers. No method sees a scored label."""

import logging
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn

from ssl_eeg.benchmarking.fits import (
    Fit,
    Prediction,
    load_encoder,
    load_predictions,
    save_encoder,
    save_predictions,
)
from ssl_eeg.benchmarking.splits import ScoredSubject, Split, TrialSets
from ssl_eeg.checkpoints.checkpoint import Checkpoint
from ssl_eeg.devices import cpu_threads
from ssl_eeg.errors import InputError, quiet
from ssl_eeg.methods.base import Method
from ssl_eeg.methods.ssl import EncoderMethod

logger = logging.getLogger(__name__)

Pretrained = tuple[Checkpoint, float]  # with the seconds that its pretraining took
Group = tuple[list[Fit], Pretrained | None]  # with the encoder that an earlier run left for them
# A fit's key with a prediction for each of its targets, or an encoder's key with the encoder.
Finished = tuple[str, list[Prediction] | Pretrained]

# Seeds, warning filters and log levels belong to a whole process, so it runs one fit at a time.
_PROCESS_LOCK = threading.Lock()


def run_fits(fits: Sequence[Fit], out: Path, n_jobs: int | None) -> dict[str, list[Prediction]]:
    """Each fit's predictions, by key. Only this process writes: workers need no shared disk."""
    distinct = {fit.key: fit for fit in fits if fit.split.scorable}
    done = {}
    for key, fit in distinct.items():
        shapes = [fit.split.output_shape(target) for target in fit.split.scorable]
        if stored := load_predictions(out, key, shapes):
            done[key] = stored
    if done:
        logger.info("Reusing %d of %d fits, finished earlier.", len(done), len(distinct))
    groups = _grouped([fit for key, fit in distinct.items() if key not in done])
    # Read as they are needed, so that few are in memory at once.
    work = ((group, load_encoder(out, group[0].encoder_key)) for group in groups)
    console = Console(stderr=True)
    columns = (*Progress.get_default_columns()[:2], MofNCompleteColumn(), TimeElapsedColumn())
    with Progress(*columns, console=console, disable=not console.is_terminal) as progress:
        bar = progress.add_task("Benchmark", total=len(distinct), completed=len(done))
        for key, predictions in _run_groups(work, n_jobs) if groups else ():
            if isinstance(predictions, tuple):
                save_encoder(out, key, *predictions)
                continue
            done[key], fit = predictions, distinct[key]
            if not any(prediction.failure for prediction in predictions):
                save_predictions(out, fit, predictions)
            progress.advance(bar)
            if not console.is_terminal:
                count, split = f"{len(done)}/{len(distinct)}", fit.split
                logger.info("[%s] %s, %s: %s", count, split.dataset, split.protocol, fit.name)
    return done


def _grouped(fits: Sequence[Fit]) -> list[list[Fit]]:
    """Fits that share a pretraining or a training set go to one worker, which does it once."""
    groups: dict[tuple[object, ...], list[Fit]] = {}
    for fit in fits:
        alike: object = fit.name, fit.method.seed
        if isinstance(fit.method, EncoderMethod) and fit.method.pretrains:
            alike = fit.method.pretraining_identity()
        shared = fit.pool_key or fit.train_key, alike, fit.split.window
        groups.setdefault(shared, []).append(replace(fit, split=_blinded(fit.split)))
    return list(groups.values())


def _blinded(split: Split) -> Split:
    return replace(
        split,
        pool=[trials.without_labels() for trials in split.pool],
        targets=[
            replace(target, scored=[trials.without_labels() for trials in target.scored])
            for target in split.scorable
        ],
    )


def _run_groups(groups: Iterable[Group], n_jobs: int | None) -> Iterator[Finished]:
    if effective_n_jobs(n_jobs) == 1:
        for group in groups:
            yield from _run_group(*group)  # each fit is saved as soon as it is done
    else:
        parallel = Parallel(n_jobs, return_as="generator_unordered", batch_size=1)
        for finished in parallel(delayed(_run_in_worker)(group) for group in groups):
            yield from finished


def _run_in_worker(group: Group) -> list[Finished]:
    return list(_run_group(*group))


def _run_group(group: Sequence[Fit], stored: Pretrained | None) -> Iterator[Finished]:
    pretrained: dict[str, _Stage] = {}
    fitted: dict[str, tuple[str, _Stage]] = {}
    with _alone(group[0]):
        first = pretrained[group[0].name] = _pretrain(group[0], stored)
    if group[0].encoder_key and not stored and not first.failure:
        assert isinstance(first.method, EncoderMethod)
        yield group[0].encoder_key, (first.method.encoder, first.seconds)
    for fit in group:
        with _alone(fit):
            if fit.name not in pretrained:
                pretrained[fit.name] = _with_encoder_of(first, fit)
            start, split = pretrained[fit.name], fit.split
            train_key, stage = fitted.get(fit.name, ("", start))
            if train_key != fit.train_key:
                stage = _fit(start, split.train)
                fitted[fit.name] = fit.train_key, stage
            predictions = [_predict(stage, split, one, start.seconds) for one in split.targets]
        yield fit.key, predictions


@contextmanager
def _alone(fit: Fit) -> Iterator[None]:
    # The notices of hundreds of fits would bury the progress.
    with _PROCESS_LOCK, quiet("ssl_eeg"), cpu_threads(fit.method.recipe.compute.threads):
        yield


@dataclass
class _Stage:
    """A method after one stage of its training."""

    method: Method
    seconds: float = 0.0
    failure: str = ""

    @contextmanager
    def attempt(self) -> Iterator[None]:
        """Time a step, and record its failure: one method's fault must not end the run."""
        start = time.perf_counter()
        try:
            yield
        except Exception as error:
            kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
            self.failure = kind + " ".join(str(error).split())[:400]
        self.seconds += time.perf_counter() - start


def _pretrain(fit: Fit, stored: Pretrained | None) -> _Stage:
    stage = _Stage(copy(fit.method))
    if stored:
        assert isinstance(stage.method, EncoderMethod)
        stage.method.encoder, stage.seconds = stored
    else:
        with stage.attempt():
            stage.method.pretrain(fit.split.pool)
    return stage


def _with_encoder_of(sibling: _Stage, fit: Fit) -> _Stage:
    """`sibling` differs from the fit's method only in fine-tuning."""
    method = copy(fit.method)
    assert isinstance(method, EncoderMethod) and isinstance(sibling.method, EncoderMethod)
    if not sibling.failure:
        method.encoder = sibling.method.encoder
    return replace(sibling, method=method)


def _fit(start: _Stage, train: TrialSets) -> _Stage:
    stage = _Stage(copy(start.method), failure=start.failure)
    if train and not stage.failure:
        with stage.attempt():
            stage.method.fit(train)
    return stage


def _predict(
    fitted: _Stage, split: Split, target: ScoredSubject, pretrain_seconds: float
) -> Prediction:
    stage = copy(fitted) if split.train else _fit(fitted, target.calibration)
    if split.train and target.calibration and not stage.failure:
        with stage.attempt():
            stage.method = stage.method.calibrate(target.calibration)
    scoring = _Stage(stage.method, failure=stage.failure)
    if not scoring.failure:
        with scoring.attempt():
            predict, wanted = stage.method.predict_proba, "probability for each trial and class"
            if split.task.regression:
                predict, wanted = stage.method.predict, "number for each trial"
            outputs = np.asarray(predict(target.scored), float)
            outputs = _over_all_classes(outputs, stage.method, split.classes)
            if outputs.shape != split.output_shape(target) or not np.isfinite(outputs).all():
                raise ValueError(f"it did not give a finite {wanted}")
    if scoring.failure:
        return Prediction(failure=scoring.failure)
    return Prediction(outputs.tolist(), pretrain_seconds, stage.seconds, scoring.seconds)


def _over_all_classes(outputs: np.ndarray, method: Method, classes: Sequence[str]) -> np.ndarray:
    """(trial, class). A lasting state that training never met gets a probability of 0."""
    known = getattr(method, "classes_", classes)
    if len(known) == len(classes) or outputs.shape[1:] != (len(known),):
        return outputs
    return outputs @ (np.array(known)[:, None] == np.array(classes))
