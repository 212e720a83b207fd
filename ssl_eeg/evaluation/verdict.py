"""The results of `evaluate` in plain words: whether anything is decodable, and what to try next."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from ssl_eeg.evaluation.chance import ALPHA
from ssl_eeg.evaluation.results import Result
from ssl_eeg.evaluation.statistics import interval
from ssl_eeg.tasks import Task

MIN_GAIN = 0.02  # between two points of the learning curve, to be worth a mention


@dataclass(frozen=True)
class Verdict:
    above_chance: bool
    headline: str  # one sentence, without figures
    figures: str


def judge(results: Sequence[Result], task: Task, *, is_model: bool) -> Verdict:
    """Several subjects are judged together by Fisher's method, so that no lucky one decides."""
    scores = [result.score for result in results if result.score]
    p_values = [score.p_value for score in scores]
    above_chance = bool(stats.combine_pvalues(p_values).pvalue < ALPHA)
    if len(scores) == 1:
        unit = "subjects" if task.per_subject else "trials"
        where = "across these subjects" if task.per_subject else "in this recording"
        text = str(scores[0])
        figures = f"{text[0].upper()}{text[1:]}, over {len(scores[0].targets)} {unit}."
    else:
        n_significant, mean = sum(p < ALPHA for p in p_values), interval([s.value for s in scores])
        where = f"in {n_significant} of {len(scores)} subjects"
        if not (above_chance and n_significant):
            where = f"over these {len(scores)} subjects together"
        low, high = np.clip([mean.low, mean.high], -1 if task.regression else 0, 1)
        figures = (
            f"The mean {scores[0].metric} is {mean.mean:.2f}, 95% interval {low:.2f} to "
            f"{high:.2f}. {n_significant} of {len(scores)} subjects have p < {ALPHA}; by chance, "
            "one in twenty would."
        )
    if above_chance and is_model:
        headline = f"The model does better than chance {where}."
    elif above_chance:
        claim = "target can be predicted" if task.regression else "classes can be told apart"
        headline = f"The {claim} {where}."
    else:
        headline = f"The {'model' if is_model else 'score'} cannot be told from chance {where}."
    return Verdict(above_chance, headline, figures)


def mean_curve(results: Sequence[Result]) -> dict[int, float]:
    """The mean score at the sizes that every subject with a learning curve has."""
    curves = [result.curve for result in results if len(result.curve) > 1]
    sizes = sorted(set.intersection(*map(set, curves))) if curves else []
    return {size: float(np.mean([curve[size] for curve in curves])) for size in sizes}


def next_steps(
    results: Sequence[Result], task: Task, verdict: Verdict, *, is_model: bool, has_faults: bool
) -> Iterator[str]:
    scores = [result.score for result in results if result.score]
    unit, curve = "subjects" if task.per_subject else "trials", mean_curve(results)
    sizes, values = list(curve), list(curve.values())
    chance, weak = (0.0, 0.3) if task.regression else (0.5, 0.65)
    if any(result.n_blocks and result.n_blocks < 10 for result in results):
        yield (
            "Record ten or more short blocks in a random order. With a few long ones, slow drift "
            "looks just like an effect."
        )
    if is_model and len(curve) > 1:
        best = max(sizes, key=curve.__getitem__)
        if curve[best] > max(values[0] + MIN_GAIN, weak):
            yield (
                f"Calibrate the model with `ssl-eeg finetune`: {best} {unit} took the score from "
                f"{values[0]:.2f} to {curve[best]:.2f}."
            )
        elif verdict.above_chance:
            yield f"Use the model as it is: calibrating on up to {sizes[-1]} {unit} gained little."
    if not verdict.above_chance:
        if np.mean([score.high for score in scores]) > weak:
            yield f"Record more {unit}: the interval still leaves room for a useful score."
        if is_model and np.mean([score.high for score in scores]) < chance:
            yield "The score is below chance. Check whether the labels are the wrong way round."
        elif is_model:
            yield "Add `--new-head`, to learn whether the fault is the model's or the recording's."
        yield (
            "Check the labels and their timing with `ssl-eeg inspect`. If the averages show no "
            "response at all, the markers may be late or the window too short."
        )
    elif not is_model:
        if len(curve) > 1 and values[-1] > values[-2] + MIN_GAIN:
            yield f"Record more {unit}: the score still rises from {sizes[-2]} to {sizes[-1]}."
        elif len(curve) > 1:
            enough = next(size for size in sizes if curve[size] >= max(values) - MIN_GAIN)
            yield f"About {enough} labelled {unit} reach {curve[enough]:.2f}; more added little."
        unseen = "other subjects" if task.per_subject else "a later recording"
        yield f"Make a model with `ssl-eeg finetune`, and evaluate it on {unseen}."
    if has_faults:
        yield (
            "Look at the bad channels and trials above. `--channels` leaves a channel out, and the "
            "recipe's `cleaning` section filters and rejects."
        )
    if verdict.above_chance:
        yield (
            "Run `ssl-eeg benchmark` to compare with simple baselines, and check above that the "
            "effect is not at the eyes or the muscles."
        )
