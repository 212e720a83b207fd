"""`ssl_eeg.predict`."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Unpack

import numpy as np
import pandas as pd

from ssl_eeg.checkpoints.folder import read_checkpoint
from ssl_eeg.checkpoints.manifest import Head
from ssl_eeg.data.loading import Sources, load
from ssl_eeg.data.trials import Trials
from ssl_eeg.devices import device_for
from ssl_eeg.inference.prediction import head_of, predict_probabilities, prior_corrected
from ssl_eeg.inference.stored_settings import naming_stored_settings, with_stored_settings
from ssl_eeg.outputs import atomic, check_free
from ssl_eeg.settings.data import DataOptions
from ssl_eeg.settings.recipe import load_recipe
from ssl_eeg.tables import write_csv


def predict(
    model: str | Path,
    data: Sources,
    out: str | Path | None = None,
    *,
    accelerator: str | None = None,
    overwrite: bool = False,
    **options: Unpack[DataOptions],
) -> pd.DataFrame:
    """One row for every trial, in order, also written to the CSV file `out` if that is given.

    The columns are `file`, `subject`, `trial`, `predicted`, `p_<class>` for each class, and
    `problem`: why a trial could not be scored. `predicted` is the class that is likeliest
    against its share of the training trials, which gives the best balanced accuracy.
    """
    given = load_recipe(data=options, compute={"accelerator": accelerator})
    device = device_for(given.compute)
    if out is not None:
        check_free(Path(out), overwrite=overwrite)
    checkpoint = read_checkpoint(model)
    head = head_of(checkpoint, model)
    recipe = with_stored_settings(given, checkpoint)
    with naming_stored_settings(checkpoint, given):
        recordings = load(data, recipe.data, recipe.cleaning, purpose="predict")
    rows = list(_rows(recordings, predict_probabilities(checkpoint, recordings, device), head))
    if out is not None:
        with atomic(Path(out)) as draft:
            write_csv(draft, rows)
    return pd.DataFrame(rows)


def _rows(
    recordings: Sequence[Trials], probabilities: np.ndarray, head: Head
) -> Iterator[dict[str, object]]:
    trials = ((each, place) for each in recordings for place in range(len(each)))
    answers = prior_corrected(probabilities, head).argmax(axis=1)
    for (recording, place), chances, answer in zip(trials, probabilities, answers, strict=True):
        problem = str(recording.problems[place])
        yield {
            "file": recording.file,
            "subject": recording.subject,
            "trial": int(recording.numbers[place]),
            "predicted": "" if problem else head.classes[answer],
            **{f"p_{name}": float(p) for name, p in zip(head.classes, chances, strict=True)},
            "problem": problem,
        }
