"""False alarm rates on unseen subjects, and the speed and agreement of `Predictor`.

    python scripts/measure_decisions.py DATA [--checkpoint ENCODER] [--mode frozen] [--rate 0.1]

DATA holds labelled trials of two classes from several subjects, who are dealt into four folds.
For each fold the encoder is fine-tuned on the other subjects. Without --checkpoint it is an
untrained one. Each subject of the fold is then decided with no labels, in three conditions:

    zero            that model, on all of the subject's trials
    zero, 2nd half  that model, on only the second half: the control for the next
    calibrated      that model, calibrated on 20 trials of the first half, on the second half
"""

import argparse
import logging
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import ssl_eeg
from ssl_eeg.checkpoints.folder import read_manifest
from ssl_eeg.data.loading import load
from ssl_eeg.data.trials import Trials, by_person
from ssl_eeg.inference.decision import positive_index
from ssl_eeg.settings.data import CleaningSettings, DataSettings

FOLDS, CALIBRATION_TRIALS, MIN_PER_CLASS = 4, 20, 3


def joined(trial_sets: list[Trials]) -> Trials:
    """One subject's usable trials, in order."""
    fields = ("signal", "labels", "problems", "numbers", "fingerprints")
    arrays = {name: np.concatenate([getattr(t, name) for t in trial_sets]) for name in fields}
    trials = replace(trial_sets[0], metadata={}, **arrays)
    return trials.take(trials.usable)


def conditions(model: Path, trials: Trials, out: Path) -> Iterator[tuple[str, Path, Trials]]:
    yield "zero", model, trials
    half = len(trials) // 2
    first, second = trials.take(slice(half)), trials.take(slice(half, None))
    if all((first.labels == name).sum() >= MIN_PER_CLASS for name in np.unique(trials.labels)):
        yield "zero, 2nd half", model, second
        calibrated = ssl_eeg.finetune(model, first, out, trials=CALIBRATION_TRIALS, overwrite=True)
        yield "calibrated", calibrated, second


def rates(model: Path, trials: Trials, positive: str, rate: float) -> dict[str, float]:
    unlabelled, is_positive = trials.without_labels(), trials.labels == positive
    table = ssl_eeg.predict(model, unlabelled, false_alarm_rate=rate, positive_class=positive)
    alarms = (table.predicted == positive).to_numpy()
    default = (ssl_eeg.predict(model, unlabelled).predicted == positive).to_numpy()
    return {
        "default": default[~is_positive].mean(),
        "false_alarms": alarms[~is_positive].mean(),
        "hits": alarms[is_positive].mean(),
    }


def report_predictor(model: Path, trials: Trials, rate: float) -> None:
    layout = trials.layout
    array = {"channels": layout.channels, "rate": layout.rate, "tmin": layout.tmin}
    predictor = ssl_eeg.Predictor(model, false_alarm_rate=rate, **array)
    probabilities, predicted, seconds = [], [], []
    for trial in trials.signal:
        # With one thread, CPU time is the time on an idle machine.
        began = time.thread_time()
        probabilities.append(predictor.predict_proba(trial)[0])
        seconds.append(time.thread_time() - began)
        predicted.append(predictor.predicted_[0])
    table = ssl_eeg.predict(model, trials.signal, false_alarm_rate=rate, **array)
    difference = np.nanmax(np.abs(table.filter(regex="^p_").to_numpy() - probabilities))
    median, high = 1000 * np.percentile(seconds, [50, 95])
    print(
        f"Predictor on {len(trials)} arrays of {trials.signal.shape[1:]}: median {median:.1f} ms, "
        f"95th percentile {high:.1f} ms of CPU time. Against predict: largest difference "
        f"{difference:.1e}, {(table.predicted != predicted).sum()} other decisions."
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("data")
    parser.add_argument("--checkpoint")
    parser.add_argument("--mode")
    parser.add_argument("--rate", type=float, default=0.1)
    parser.add_argument("--max-trials", type=int, help="use only the first of each subject")
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    loaded = load(options.data, DataSettings(), CleaningSettings(), purpose="train")
    subjects = [joined(own).take(slice(options.max_trials)) for own in by_person(loaded).values()]
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        work = Path(scratch)
        encoder = options.checkpoint or ssl_eeg.pretrain(
            subjects[0], work / "e", method="untrained"
        )
        for fold in range(min(FOLDS, len(subjects))):
            train = [trials for index, trials in enumerate(subjects) if index % FOLDS != fold]
            model = ssl_eeg.finetune(encoder, train, work / "m", mode=options.mode, overwrite=True)
            head = read_manifest(model).head
            positive = head.classes[positive_index(head, None)]
            for trials in subjects[fold::FOLDS]:
                for condition, fitted, test in conditions(model, trials, work / "c"):
                    found = rates(fitted, test, positive, options.rate)
                    rows.append({"subject": trials.subject, "condition": condition, **found})
        report_predictor(model, trials.take(slice(400)), options.rate)
    table = pd.DataFrame(rows)
    table["deviation"] = (table.false_alarms - options.rate).abs()
    summary = {"default": ["min", "max"], "false_alarms": ["mean", "min", "max"]}
    summary |= {"deviation": ["mean"], "hits": ["mean"], "subject": ["count"]}
    print(table.groupby("condition", sort=False).agg(summary).round(3).to_string())


if __name__ == "__main__":
    main()
