"""A comparison in plain words."""

from dataclasses import dataclass
from typing import Literal

from ssl_eeg.benchmarking.comparisons import Comparison
from ssl_eeg.evaluation.statistics import ALPHA, Pair

_FEW_SUBJECTS = 6  # with fewer, a rank test cannot reach significance at all

_SETTINGS = {
    "cross-subject": "on new subjects, with no calibration",
    "within-subject": "on each subject's later trials",
    "cross-session": "on another session of the same subject",
    "calibration": "on new subjects, after {point} calibration trials",
    "few-shot": "on new subjects, from {point} of their trials and no other labels",
    "training-subjects": "on new subjects, with labels from {point} others",
    "transfer-encoder": "on new subjects, with the encoder pretrained on {source}",
    "transfer-classifier": "with the whole classifier trained on {source}",
    "pooled": "on a pooled split, with the same subjects on both sides",
}


@dataclass(frozen=True)
class Verdict:
    setting: str
    outcome: Literal["better", "even", "worse"]
    headline: str
    details: list[str]

    def __str__(self) -> str:
        return " ".join([f"{self.setting}: {self.headline}", *self.details])


def setting(comparison: Comparison) -> str:
    words = _SETTINGS[comparison.protocol].format(point=comparison.point, source=comparison.source)
    return f"{comparison.dataset}, {words}"


def judge(comparison: Comparison) -> Verdict:
    lead, pairs, roles = comparison.lead, comparison.pairs, comparison.roles
    ours = roles[lead] == "ours"
    rivals = [pairs[name] for name in comparison.rivals]
    score = comparison.interval(lead)
    outcome: Literal["better", "even", "worse"] = "even"
    details = []
    if rivals:
        best = rivals[0]
        outcome = _outcome(best)
        own, other = comparison.auroc[[lead, best.second]].dropna().mean()
        details.append(f"AUROC {own:.3f} against {other:.3f} {_evidence(best)}.")
        headline = _against_baseline(best, outcome) if ours else _among_baselines(best, outcome)
        unbeaten = [pair.second for pair in rivals if _outcome(pair) != "better"]
        if outcome == "better" and unbeaten:
            outcome = "even"
            headline = (
                f"{lead} beats {best.second}, but is no better than the baseline {unbeaten[0]}."
            )
    else:
        rival = "baseline" if ours else "other decoder"
        headline = f"{lead} scores AUROC {score.mean:.3f}; no {rival} was scored beside it."
    if ours:
        details.append(_pretraining(comparison))
    if score.low <= 0.5:
        details.append(f"{lead} cannot be told from chance.")
    if (n := int(comparison.auroc[lead].count())) < _FEW_SUBJECTS:
        details.append(f"With {n} subject{'s' * (n != 1)}, a real difference may well go unseen.")
    return Verdict(setting(comparison), outcome, headline, details)


def p_value(p: float) -> str:
    return "< 0.001" if p < 0.001 else f"{p:.3f}"


def _outcome(pair: Pair) -> Literal["better", "even", "worse"]:
    if pair.p >= ALPHA:
        return "even"
    return "better" if pair.difference.mean > 0 else "worse"


def _against_baseline(pair: Pair, outcome: str) -> str:
    doubt = ", as far as these subjects can tell" * (pair.difference.mean > 0)
    return {
        "better": f"{pair.first} is better than every baseline; the best of them is {pair.second}.",
        "even": f"{pair.first} is no better than the baseline {pair.second}{doubt}.",
        "worse": f"{pair.first} is no better than the baseline: {pair.second} beats it.",
    }[outcome]


def _among_baselines(pair: Pair, outcome: str) -> str:
    if outcome == "better":
        return f"{pair.first} is better than every other method; {pair.second} comes next."
    return f"{pair.first} scores highest, but is not reliably better than {pair.second}."


def _pretraining(comparison: Comparison) -> str:
    pair = comparison.pairs.get(comparison.controls.get(comparison.lead, ""))
    if pair is None:
        return "Whether pretraining helped is untested: no untrained control was tuned alike."
    effect = {"better": "helped", "even": "made no reliable difference", "worse": "hurt"}
    if pair.difference.low > 0:  # only the correction stands in the way
        effect["even"] = "may have helped, but that is not proven"
    own, control = comparison.auroc[[pair.first, pair.second]].dropna().mean()
    return (
        f"Pretraining {effect[_outcome(pair)]}: {own:.3f} against {control:.3f} for {pair.second} "
        f"{_evidence(pair)}."
    )


def _evidence(pair: Pair) -> str:
    gap = pair.difference
    if pair.n < 2:
        return f"({gap.mean:+.3f}, on one subject)"
    p = p_value(pair.p)
    return (
        f"({gap.mean:+.3f}, 95% interval {gap.low:+.3f} to {gap.high:+.3f}; ahead on {pair.wins} "
        f"of {pair.n} subjects; corrected {pair.test} p {p if p.startswith('<') else '= ' + p})"
    )
