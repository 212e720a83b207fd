import numpy as np
import pandas as pd
import pytest

from ssl_eeg.benchmarking.comparison import Comparison
from ssl_eeg.benchmarking.method_list import Controls
from ssl_eeg.benchmarking.verdicts import judge
from ssl_eeg.evaluation.chance import ChanceTest

ROLES = {
    "masked": "ours",
    "autoencoder": "ours",
    "untrained": "control",
    "random": "control",
    "rlda": "baseline",
    "riemann": "baseline",
}


def comparison(
    n_subjects=12, seeds=1, protocol="cross-subject", points=(0,), controls=None, **means
):
    random = np.random.default_rng(0)
    noise = {name: random.normal(0, 0.02, n_subjects) for name in means}
    rows = [
        {"subject": f"{i}", "method": name, "seed": seed, "n_calibration": point}
        | {"auroc": mean + noise[name][i] - noise[name].mean()}
        | {"fold": 0, "trials_elapsed": point}
        | {"chance_test": lambda: ChanceTest(0.8, 0.7, 0.9, 0.001)}
        for name, mean in means.items()
        for i, seed in np.ndindex(n_subjects, seeds)
        for point in points
    ]
    controls = {"masked": Controls("untrained", "random", **controls or {})}
    return Comparison("set", protocol, "set", pd.DataFrame(rows), ROLES, controls)


@pytest.mark.parametrize(
    ("means", "outcome", "phrases"),
    [
        (
            {"masked": 0.8, "untrained": 0.7, "rlda": 0.7},
            "better",
            ["every baseline", "statistics and the weights together helped", "-random-weights"],
        ),
        (
            {"masked": 0.9, "random": 0.9, "untrained": 0.7},
            "even",
            ["weights made no reliable difference", "statistics helped: 0.900 for random"],
        ),
        (
            {"masked": 0.9, "random": 0.7, "untrained": 0.7},
            "even",
            ["weights helped", "statistics made no reliable difference"],
        ),
        (
            {"masked": 0.9, "untrained": 0.7, "controls": {"has_statistics": False}},
            "even",
            ["weights helped", "holds no pool statistics"],
        ),
        (
            {"masked": 0.9, "random": 0.8, "untrained": 0.7}
            | {"controls": {"same_network": False, "parent": "builtin:base"}},
            "even",
            ["(from builtin:base, trained further on the pool) helped", "architecture, helped"],
        ),
        ({"masked": 0.8, "untrained": 0.8, "rlda": 0.7}, "better", ["no reliable difference"]),
        (
            {"masked": 0.705, "rlda": 0.6, "riemann": 0.7},
            "even",
            ["no better than the baseline riemann", "untested"],
        ),
        (
            {"masked": 0.6, "untrained": 0.7, "rlda": 0.7},
            "worse",
            ["no better than the baseline", "hurt"],
        ),
        ({"masked": 0.7, "autoencoder": 0.9, "rlda": 0.7}, "even", ["masked is no better"]),
        ({"masked": 0.5, "rlda": 0.5}, "even", ["cannot be told from chance"]),
        ({"rlda": 0.7, "riemann": 0.8}, "better", ["riemann is better than every other"]),
        ({"masked": 0.7}, "even", ["no baseline was scored"]),
    ],
)
def test_the_verdict_says_what_the_scores_show(means, outcome, phrases):
    verdict = judge(comparison(**means))
    assert verdict.outcome == outcome
    assert all(phrase in str(verdict) for phrase in phrases), verdict


def test_more_seeds_do_not_count_as_more_subjects():
    one, many = (comparison(seeds=seeds, masked=0.71, rlda=0.7) for seeds in (1, 10))
    assert many.pairs["rlda"].p == pytest.approx(one.pairs["rlda"].p)


@pytest.mark.parametrize("n_subjects", [1, 3, 5])
def test_a_few_subjects_give_no_verdict_however_large_the_lead(n_subjects):
    verdict = judge(comparison(n_subjects, masked=0.9, untrained=0.6, rlda=0.6))
    assert verdict.outcome == "even"
    assert verdict.headline.startswith("Too few subjects")
    assert "above chance" in str(verdict)
    assert not any(claim in str(verdict) for claim in ("helped", "better than", "told from chance"))


def test_a_curve_is_judged_at_twenty_trials_and_drawn_on_the_same_subjects_throughout():
    whole = comparison(protocol="calibration", points=(0, 20, 40, 80), rlda=0.7)
    rows, subject = whole.scored, whole.scored.subject.astype(int)
    lacking = ((rows.n_calibration == 40) & (subject < 3)) | (
        (rows.n_calibration == 80) & (subject > 1)
    )
    found = Comparison("set", "calibration", "set", rows[~lacking], ROLES, {})
    curves, reached = found.curves, len(found.curve_subjects)
    assert (found.point, found.points, reached) == (20, [0, 20, 40], 9)
    assert len({point.mean for point in curves["rlda"].values()}) == 1
