"""Running the cells that are not yet kept, here or through joblib, with progress."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path

from joblib import Parallel, delayed, effective_n_jobs
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn

from ssl_eeg.benchmarking import cells, jobs
from ssl_eeg.benchmarking.cells import Answer, Cell

logger = logging.getLogger(__name__)

Finished = tuple[str, list[Answer]]


def answer_all(
    planned: Sequence[Cell], folder: Path, n_jobs: int | None
) -> dict[str, list[Answer]]:
    """Each cell's answers, by key. Only this process writes, so workers need no shared disk."""
    distinct = {cell.key: cell for cell in planned if cell.split.scorable}
    answers = {}
    for key, cell in distinct.items():
        split = cell.split
        shapes = [(sum(map(len, each.scored)), len(split.classes)) for each in split.scorable]
        if kept := cells.restore(folder, key, shapes):
            answers[key] = kept
    if answers:
        logger.info("Reusing %d of %d cells, finished earlier.", len(answers), len(distinct))
    groups = jobs.group([cell for key, cell in distinct.items() if key not in answers])
    console = Console(stderr=True)
    columns = (*Progress.get_default_columns()[:2], MofNCompleteColumn(), TimeElapsedColumn())
    with Progress(*columns, console=console, disable=not console.is_terminal) as progress:
        bar = progress.add_task("Benchmark", total=len(distinct), completed=len(answers))
        for key, finished in _run(groups, n_jobs):
            answers[key] = finished
            if not any(answer.failure for answer in finished):
                cells.save(folder, distinct[key], finished)
            progress.advance(bar)
            if not console.is_terminal:
                name, split = distinct[key].name, distinct[key].split
                count = f"{len(answers)}/{len(distinct)}"
                logger.info("[%s] %s, %s: %s", count, split.dataset, split.protocol, name)
    return answers


def _run(groups: list[list[Cell]], n_jobs: int | None) -> Iterator[Finished]:
    if effective_n_jobs(n_jobs) == 1:
        for group in groups:
            yield from jobs.work(group)  # each cell is kept as soon as it is done
    elif groups:
        parallel = Parallel(n_jobs, return_as="generator_unordered", batch_size=1)
        for finished in parallel(delayed(_whole)(group) for group in groups):
            yield from finished


def _whole(group: list[Cell]) -> list[Finished]:
    return list(jobs.work(group))
