"""A comparison in plain words."""

from math import isnan

from ssl_eeg.benchmarking.comparison import METRIC_NAMES, Comparison
from ssl_eeg.benchmarking.over_subjects import ComparisonOverSubjects
from ssl_eeg.evaluation.chance import ALPHA
from ssl_eeg.evaluation.statistics import MIN_RESAMPLED, MIN_SUBJECTS, Pair
from ssl_eeg.methods.ssl import RANDOM_WEIGHTS
from ssl_eeg.reporting.verdict import Outcome, Verdict, p_value

_SETTINGS = {
    "cross-subject": "on new subjects, with no calibration",
    "within-subject": "on each subject's later trials",
    "cross-session": "on another session of the same subject",
    "calibration": "on new subjects, after {point} calibration trials",
    "few-shot": "on new subjects, from {point} of their trials and no other labels",
    "training-subjects": "on new subjects, with labels from {point} others",
    "label-efficiency": "on new subjects, from {point} labelled {unit}",
    "transfer-encoder": "on new subjects, with the encoder pretrained on {source}",
    "transfer-classifier": "with the whole classifier trained on {source}",
    "pooled": "on a pooled split, with the same subjects on both sides",
}


def setting(comparison: Comparison) -> str:
    words = _SETTINGS[comparison.protocol].format(
        point=comparison.point, source=comparison.source, unit=comparison.label_unit
    )
    if comparison.task.per_subject:
        words = words.removesuffix(", with no calibration") + ", each with one label"
    return f"{comparison.dataset}, {words}"


def judge(comparison: Comparison) -> Verdict:
    outcome, headline, details = (_too_few if comparison.too_few_subjects else _tested)(comparison)
    if comparison.task.regression:
        means = comparison.means().loc[comparison.focus]
        correlation = f", and a correlation of {means.correlation:.3f}"
        details.append(
            f"{comparison.focus} has a mean absolute error of {means.mae:.3g}"
            f"{'' if isnan(means.correlation) else correlation}."
        )
    if comparison.states and not comparison.task.per_subject:
        pooled = comparison.pooled(comparison.focus)
        names = METRIC_NAMES | {"mae": "mean absolute error"}
        scores = " and ".join(f"{names[name]} {value:.3f}" for name, value in pooled.items())
        details.append(f"Pooled over people, {comparison.focus} scores {scores}.")
    needs = {name: comparison.labels_to_match(name) for name in comparison.rivals}
    if listing := "; ".join(f"{name}, {count}" for name, count in needs.items() if count):
        details.append(f"Labelled {comparison.label_unit} needed to match it: {listing}.")
    if comparison.roles[comparison.focus] == "ours":
        details += _pretraining(comparison)
    elapsed = comparison.trials_elapsed(comparison.point or None)
    if len(elapsed) and elapsed.max() > comparison.point:
        spread = f"{elapsed.min()} to {elapsed.max()} recorded trials (median {elapsed.median():g})"
        count = spread if elapsed.nunique() > 1 else f"{elapsed.max()} recorded trials"
        details.append(f"Collecting those {comparison.point} trials took {count}.")
    return Verdict(outcome, headline, details, setting(comparison))


def _tested(comparison: Comparison) -> tuple[Outcome, str, list[str]]:
    focus, score = comparison.focus, comparison.interval(comparison.focus)
    ours = comparison.roles[focus] == "ours"
    metric, against_chance = comparison.metric_name, _against_chance(comparison)
    rivals = [comparison.pairs[name] for name in comparison.rivals]
    if not rivals:
        missing = "baseline" if ours else "other method"
        headline = f"{focus} scores {metric} {score.mean:.3f}; no {missing} was scored beside it."
        return "even", headline, against_chance
    best, outcome = rivals[0].second, _outcome(comparison, rivals[0])
    unbeaten = [pair.second for pair in rivals if _outcome(comparison, pair) != "better"]
    if outcome == "better" and unbeaten:
        outcome = "even"
        headline = f"{focus} beats {best}, but is no better than the baseline {unbeaten[0]}."
    elif outcome == "better" and ours:
        headline = f"{focus} is better than every baseline; the best of them is {best}."
    elif outcome == "better":
        headline = f"{focus} is better than every other method; {best} comes next."
    elif not ours:
        headline = f"{focus} scores highest, but is not reliably better than {best}."
    elif outcome == "worse":
        headline = f"{focus} is no better than the baseline: {best} beats it."
    else:
        doubt = ", as far as these subjects can tell" * (rivals[0].difference.mean > 0)
        headline = f"{focus} is no better than the baseline {best}{doubt}."
    return (
        outcome,
        headline,
        [f"{metric[0].upper()}{metric[1:]} {_evidence(comparison, rivals[0])}.", *against_chance],
    )


def _against_chance(comparison: Comparison) -> list[str]:
    """Over subjects, the score and its test. Otherwise a sentence only if the method fails."""
    focus = comparison.focus
    if isinstance(comparison, ComparisonOverSubjects):
        test, (tries, corrected) = comparison.resampled[focus], _tries(comparison)
        p = min(1.0, test.p_value * tries)
        tested = " of the correlation," * comparison.task.regression
        return [
            f"{focus} {'is above' if p < ALPHA else 'cannot be told from'} chance: "
            f"{comparison.metric_name} {test.score:.3f} over {comparison.n_subjects} subjects "
            f"(95% interval {test.low:.3f} to {test.high:.3f}; permutation{tested} {_p(p)}"
            f"{corrected})."
        ]
    score = (
        comparison.correlation(focus) if comparison.task.regression else comparison.interval(focus)
    )
    return [f"{focus} cannot be told from chance."] if score.low <= comparison.chance else []


def _tries(comparison: Comparison) -> tuple[int, str]:
    """A method that was picked for its score had as many tries as there are methods."""
    tries = 1 if comparison.roles[comparison.focus] == "ours" else len(comparison.contenders)
    return tries, f", corrected for {tries} methods" * (tries > 1)


def _too_few(comparison: Comparison) -> tuple[Outcome, str, list[str]]:
    """No method is called better, but the one in focus is tested against chance."""
    needed = f"{MIN_SUBJECTS} are needed"
    if comparison.task.per_subject:
        of_each = f", and {MIN_RESAMPLED // 2} of each class" * (not comparison.task.regression)
        needed, against_chance = f"{MIN_RESAMPLED} are needed{of_each}", _against_chance(comparison)
    else:
        against_chance = [_each_against_chance(comparison)]
    headline = (
        f"Too few subjects for a verdict on which method is better: {comparison.n_subjects}, "
        f"where at least {needed}."
    )
    nearest = [
        f"Its nearest rival: {_evidence(comparison, comparison.pairs[name])}."
        for name in comparison.rivals[:1]
    ]
    return "even", headline, [*against_chance, *nearest]


def _each_against_chance(comparison: Comparison) -> str:
    """Each subject is tested over their own trials."""
    focus, score, n = comparison.focus, comparison.interval(comparison.focus), comparison.n_subjects
    (tries, corrected), metric = _tries(comparison), comparison.metric_name
    p_values = (comparison.against_chance(focus).p_value * tries).clip(upper=1)
    if n == 1 and comparison.metric == "auroc":
        finding = "is above" if p_values.iloc[0] < ALPHA else "cannot be told from"
        return (
            f"{focus} {finding} chance: AUROC {score.mean:.3f} (95% interval over trials "
            f"{score.low:.3f} to {score.high:.3f}; permutation {_p(p_values.iloc[0])}{corrected})."
        )
    tested = {"auroc": "", "r2": "its correlation "}.get(comparison.metric, "its AUROC ")
    return (
        f"{focus} scores {metric} {score.mean:.3f}, and {tested}is above chance in "
        f"{(p_values < ALPHA).sum()} of {n} subject{'s' * (n > 1)} (permutation p < {ALPHA}"
        f"{corrected})."
    )


def _pretraining(comparison: Comparison) -> list[str]:
    """What the encoder's weights gave, and what the statistics of the unlabelled pool gave."""
    focus, controls = comparison.focus, comparison.focus_controls
    weights = comparison.pairs.get(controls.random_weights or "")
    both = comparison.pairs.get(controls.untrained or "")
    # A lead over `untrained` may also be that of another architecture.
    network = "" if controls.same_network else ", along with a change of architecture,"
    origin = f" (from {controls.parent}, trained further on the pool)" if controls.parent else ""
    if not controls.has_statistics and (pair := weights or both):
        effect = _effect(comparison, "The pretrained weights" + network * (not weights), pair)
        return (
            [effect] if comparison.states else [effect, "The checkpoint holds no pool statistics."]
        )
    if weights:
        pair = comparison.tests.get((weights.second, controls.untrained or ""))
        return [
            _effect(comparison, f"The pretrained weights{origin}", weights),
            _effect(comparison, f"The pool's statistics{network}", pair)
            if pair
            else "What the pool's statistics gave is untested: add the method untrained.",
        ]
    if both:
        cause = f"The pool's statistics and the weights{origin} together{network}"
        return [
            _effect(comparison, cause, both),
            f"What the weights gave by themselves is untested: add a {RANDOM_WEIGHTS} control.",
        ]
    return [f"What pretraining gave is untested: no control was fine-tuned like {focus}."]


def _effect(comparison: Comparison, cause: str, pair: Pair) -> str:
    if comparison.scores[pair.first].equals(comparison.scores[pair.second]):
        return f"{cause} changed no score: {pair.first} equals {pair.second}."
    effect = {"better": "helped", "even": "made no reliable difference", "worse": "hurt"}
    if not _testable(comparison, pair):
        effect["even"] = "cannot be judged on so few subjects"
    elif pair.difference.low > 0:  # only the correction stands in the way
        effect["even"] = "may have helped, but that is not proven"
    return f"{cause} {effect[_outcome(comparison, pair)]}: {_evidence(comparison, pair)}."


def _testable(comparison: Comparison, pair: Pair) -> bool:
    return pair.n >= MIN_SUBJECTS and not comparison.too_few_subjects


def _outcome(comparison: Comparison, pair: Pair) -> Outcome:
    if not _testable(comparison, pair) or pair.p >= ALPHA:
        return "even"
    return "better" if pair.difference.mean > 0 else "worse"


def _evidence(comparison: Comparison, pair: Pair) -> str:
    first, second = comparison.scores[[pair.first, pair.second]].dropna().mean()
    gap = pair.difference
    wins = f"; ahead on {pair.wins} of {pair.n} subjects" * (pair.wins is not None)
    whose = "" if pair.first == comparison.focus else f" for {pair.first}"
    scores = f"{first:.3f}{whose} against {second:.3f} for {pair.second}"
    if not _testable(comparison, pair):
        return scores if pair.n == 1 else f"{scores} ({gap.mean:+.3f}{wins})"
    return (
        f"{scores} ({gap.mean:+.3f}, 95% interval {gap.low:+.3f} to {gap.high:+.3f}{wins}; "
        f"corrected {pair.test} {_p(pair.p)})"
    )


def _p(p: float) -> str:
    return f"p {'' if p < 0.001 else '= '}{p_value(p)}"
