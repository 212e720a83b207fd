"""The results of `evaluate` in plain words: whether anything is decodable, and what to try next."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import stats

from ssl_eeg.evaluation.agreement import agreement, errors
from ssl_eeg.evaluation.chance import ALPHA
from ssl_eeg.evaluation.confounds import ORDER
from ssl_eeg.evaluation.results import Result, Study
from ssl_eeg.evaluation.seen import SEEN
from ssl_eeg.evaluation.statistics import interval
from ssl_eeg.reporting.figures import are_sleep_stages
from ssl_eeg.reporting.verdict import Verdict
from ssl_eeg.text import listed

MIN_GAIN = 0.02  # between two points of the learning curve, to be worth a mention
MIN_KAPPA = 0.4  # for a green banner: below it, a hypnogram is of little use


def is_above_chance(study: Study) -> bool:
    """Whoever training has seen in another form does not count."""
    fair = [result.score for result in study.results if result.score and not result.is_seen]
    return _significant([score.p_value for score in fair])


def _significant(p_values: Sequence[float]) -> bool:
    """Several subjects are judged together by Fisher's method, so that no lucky one decides."""
    return bool(p_values) and bool(stats.combine_pvalues(p_values).pvalue < ALPHA)


def judge(study: Study) -> Verdict:
    """It is green only if the score beats chance, is of some use, and has no other explanation."""
    scored = [result for result in study.results if result.score]
    where, figures, low, high = _against_chance(study)
    agreed, weakness = _agreement(study)
    details, chance = [*agreed, figures], study.scores[0].chance
    if seen := [result.subject for result in scored if result.is_seen]:
        whose = f"subject {listed(seen)}" if len(scored) > 1 else "these trials"
        return Verdict(
            "even", f"This is not a fair test: training has seen {whose}.", [*details, SEEN]
        )
    if not is_above_chance(study):
        headline = (
            f"The {'model' if study.is_model else 'score'} cannot be told from chance {where}."
        )
        return Verdict("worse" if high < chance else "even", headline, [*details, *study.confounds])
    claim = "target can be predicted" if study.task.regression else "classes can be told apart"
    claim = f"The {'model does better than chance' if study.is_model else claim} {where}"
    doubts = list(study.confounds)
    if not _significant([result.p_beyond_order for result in scored]):
        doubts.append(ORDER)
    if doubts:
        return Verdict("even", f"{claim}, but a confound could explain that.", [*details, *doubts])
    if weakness:
        return Verdict("even", f"{claim}, but {weakness}.", details)
    return Verdict("better" if low > chance else "even", f"{claim}.", details)


def _against_chance(study: Study) -> tuple[str, str, float, float]:
    """Where the verdict holds, a sentence of figures, and the interval that it gives."""
    scores = study.scores
    if len(scores) == 1:
        (score,), text = scores, str(scores[0])
        where = "across these subjects" if study.task.per_subject else "in this recording"
        figures = f"{text[0].upper()}{text[1:]}, over {len(score.targets)} {study.unit}."
        return where, figures, score.low, score.high
    n_significant, mean = sum(s.significant for s in scores), interval([s.value for s in scores])
    where = f"in {n_significant} of {len(scores)} subjects"
    if not (n_significant and is_above_chance(study)):
        where = f"over these {len(scores)} subjects together"
    low, high = np.clip([mean.low, mean.high], -1 if study.task.regression else 0, 1).tolist()
    figures = (
        f"The mean {scores[0].metric} is {mean.mean:.2f}, 95% interval {low:.2f} to {high:.2f}. "
        f"{n_significant} of {len(scores)} subjects have p < {ALPHA}; by chance, "
        "one in twenty would."
    )
    return where, figures, low, high


def _agreement(study: Study) -> tuple[list[str], str]:
    """For numbers and states: a sentence of figures, and a clause if they are of little use.

    Pooling also rewards telling people apart, so the typical person must pass too.
    """
    several = len(study.answers) > 1
    pooled = f"Pooled over {len(study.answers)} subjects: " if several else ""
    rows = [result.row(study.task) for result in study.results if result.score]
    if study.task.regression:
        found, own = errors(study.answers), float(np.median([row["r2"] for row in rows]))
        text = f"{pooled}R² {found['r2']:.2f}, mean absolute error {found['mae']:.3g}."
        text += f" The median subject's R² is {own:.2f}." if several else ""
        return [text], "" if min(
            found["r2"], own
        ) > 0 else "the errors are no smaller than the mean's"
    if not study.lasting:
        return [], ""
    agreed = agreement(study.answers, cross_validated=not study.is_model)
    own = float(np.mean([row["kappa"] for row in rows]))
    text = f"{pooled}Cohen's {agreed}." + (
        f" The mean subject's kappa is {own:.2f}." if several else ""
    )
    if min(agreed.kappa, own) < MIN_KAPPA:
        return [text], "agreement with the labels is weak"
    return [text], "" if agreed.low > 0 else "agreement with the labels is uncertain"


def mean_curve(results: Sequence[Result]) -> dict[int, float]:
    """The mean score at the sizes that every subject with a learning curve has."""
    curves = [result.curve for result in results if len(result.curve) > 1]
    sizes = sorted(set.intersection(*map(set, curves))) if curves else []
    return {size: float(np.mean([curve[size] for curve in curves])) for size in sizes}


def next_steps(study: Study, *, has_faults: bool) -> Iterator[str]:
    scores, task, unit, is_model = study.scores, study.task, study.unit, study.is_model
    curve, above_chance = mean_curve(study.results), is_above_chance(study)
    sizes, values = list(curve), list(curve.values())
    chance, weak = (0.0, 0.3) if task.regression else (0.5, 0.65)
    if any(result.is_seen for result in study.results):
        yield "Evaluate on other recordings, or on these as training read them."
        return
    if any(result.has_few_blocks for result in study.results) and not are_sleep_stages(
        sorted({name for score in scores for name in score.classes})
    ):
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
        elif above_chance:
            yield f"Use the model as it is: calibrating on up to {sizes[-1]} {unit} gained little."
    if not above_chance:
        if np.mean([score.high for score in scores]) > weak:
            yield f"Record more {unit}: the interval still leaves room for a useful score."
        if is_model and np.mean([score.high for score in scores]) < chance:
            yield "The score is below chance. Check whether the labels are the wrong way round."
        elif is_model:
            yield "Add `--new-head`, to learn whether the fault is the model's or the recording's."
        yield "Check the labels and their timing with `ssl-eeg inspect`. " + (
            "If the classes' spectra are all alike, the labels may be shifted in time."
            if study.lasting
            else "If the averages show no response at all, the markers may be late or the window "
            "too short."
        )
    elif not is_model:
        if len(curve) > 1 and values[-1] > values[-2] + MIN_GAIN:
            yield f"Record more {unit}: the score still rises from {sizes[-2]} to {sizes[-1]}."
        elif len(curve) > 1:
            enough = next(size for size in sizes if curve[size] >= max(values) - MIN_GAIN)
            yield f"About {enough} labelled {unit} reach {curve[enough]:.2f}; more added little."
        unseen = "other subjects" if task.per_subject else "a later recording"
        if study.lasting and len(scores) > 2:
            unseen = "other subjects: here each person had only their own windows to learn from"
        yield f"Make a model with `ssl-eeg finetune`, and evaluate it on {unseen}."
    if has_faults:
        yield (
            "Look at the bad channels and trials above. `--channels` leaves a channel out, and the "
            "recipe's `cleaning` section filters and rejects."
        )
    if above_chance:
        yield (
            "Run `ssl-eeg benchmark` to compare with simple baselines, and check above that the "
            "effect is not at the eyes or the muscles."
        )
