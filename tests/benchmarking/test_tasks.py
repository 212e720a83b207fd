"""A label for each subject, numeric targets, and windows of continuous recordings."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge
from sklearn.metrics import mean_absolute_error, r2_score, roc_auc_score
from sklearn.neighbors import KNeighborsClassifier

from ssl_eeg import InputError
from ssl_eeg.benchmarking.attachment import scores_of
from ssl_eeg.benchmarking.method_list import MethodList
from ssl_eeg.benchmarking.plan import make_splits
from ssl_eeg.benchmarking.splits import cohorts
from ssl_eeg.methods.baselines.linear import LogBandPower
from ssl_eeg.settings.recipe import load_recipe
from ssl_eeg.tasks import Task
from tests.methods.planted import cohort

REGRESSION = {"finetune": {"task": "regression"}}
WITHIN = ["within-subject", "calibration", "few-shot", "pooled"]


def people(labels, gains, dataset="simulated"):
    """Each subject has one label and a gain on the first channel. Their trial counts differ."""
    background = cohort(len(labels), 16, strength=0, dataset=dataset)
    return [
        replace(
            trials,
            signal=trials.signal * np.float32([gain, 1, 1])[:, None],
            labels=np.full(16, str(label)),
        ).take(slice(10 + number % 7))
        for number, (trials, label, gain) in enumerate(zip(background, labels, gains, strict=True))
    ]


def patients(n=24, effect=0.6, **options):
    ill = np.arange(n) % 4 == 0  # in turn, they would all go to one fold
    gains = np.exp(effect * ill + np.random.default_rng(0).normal(0, 0.15, n))
    return people(np.where(ill, "ill", "well"), gains, **options)


def test_a_label_for_each_subject_is_scored_over_subjects(run, tmp_path):
    outcome = run(
        patients(),
        methods="riemann,band-power,aligned,majority",
        options={"aligned": {"method": "band-power", "align": True}},
    )
    rows, summary = outcome.results, outcome.summary.set_index("method")
    for method in ("riemann", "band-power"):
        own = rows[rows.method == method]
        assert sorted(own[own.label == "ill"].fold.value_counts()) == [1, 1, 2, 2]
        assert summary.auroc[method] == pytest.approx(roc_auc_score(own.label == "ill", own.p_ill))
        assert (own.auroc_low < own.auroc).all() and summary.auroc[method] > 0.9
    assert summary.auroc["aligned"] < 0.85 and summary.auroc["majority"] == 0.5
    assert "is above chance" in outcome.verdicts[0] and "over 24 subjects" in outcome.verdicts[0]
    assert "Bootstrap p" in outcome.report.read_text()
    errors = {one.method: one.auroc_error for one in scores_of(outcome.report.parent, tmp_path)}
    assert errors["aligned"] > 0.05


def test_baselines_are_not_aligned_for_a_label_of_each_file_either():
    sessions = cohort(3, 8, n_sessions=2)
    whole = [
        replace(trials, labels=np.full(8, trials.session), groups=np.zeros(8, int))
        for trials in sessions
    ]
    assert LogBandPower().fit(sessions).aligns and not LogBandPower().fit(whole).aligns


def test_telling_subjects_apart_earns_nothing(run):
    gains = np.exp(np.random.default_rng(1).normal(0, 1, 40))
    outcome = run(people(["a", "b"] * 20, gains), methods="band-power,riemann")
    assert "cannot be told from chance" in outcome.verdicts[0]
    assert "not reliably better" in outcome.verdicts[0]


def test_curves_seeds_and_transfers_are_over_subjects_too(run):
    protocols = "training-subjects,transfer-classifier"
    trial_sets = patients(12) + patients(12, dataset="other")
    outcome = run(trial_sets, methods="band-power", protocol=protocols, seeds=2, folds=3)
    assert set(outcome.results.status) == {"scored"}
    assert set(outcome.results.n_training_subjects.dropna()) == {4, 8}
    own = [verdict for verdict in outcome.verdicts if not verdict.startswith("Across")]
    assert len(own) == 4 and all("Too few" in verdict for verdict in own)


def test_a_method_that_fails_on_one_subject_gets_no_score_over_the_rest(run, monkeypatch):
    predict = LogBandPower.predict_proba

    def failing(self, trial_sets):
        return predict(self, trial_sets) * (np.nan if trial_sets[0].subject == "03" else 1)

    monkeypatch.setattr(LogBandPower, "predict_proba", failing)
    assert run(patients(), methods="band-power,majority").summary.method.tolist() == ["majority"]


@pytest.mark.parametrize(
    ("trial_sets", "settings", "message"),
    [
        *((patients(), {"protocol": name}, "would show to training") for name in WITHIN),
        (patients(8), {}, "the class ill has only 01.* 05"),
        (patients(12), {"folds": 2}, "fewer than 2 subjects of the class ill"),
        (patients(), {"methods": "ridge"}, "Add --task regression"),
        (patients(), {"methods": "rlda", **REGRESSION}, "'rlda' predicts classes"),
        (patients(), {"methods": "ridge", **REGRESSION}, "has the label 'ill'"),
        (people([3] * 4, [1] * 4), {"methods": "ridge", **REGRESSION}, "no two different targets"),
    ],
)
def test_what_cannot_be_scored_is_refused(run, trial_sets, settings, message):
    with pytest.raises(InputError, match=message):
        run(trial_sets, **settings)


def test_the_default_list_fits_the_task():
    methods = MethodList(load_recipe(), {})
    methods.add_specialists(patients(), [Task(per_subject=True)])
    assert {"band-power", "riemann", "untrained", "majority"} < set(methods.names)
    assert {"rlda", "csp", "untrained-frozen"} < set(methods.left_out) - set(methods.names)

    methods = MethodList(load_recipe(**REGRESSION), {})
    methods.add_specialists(patients(), [Task(regression=True)])
    baselines = [name for name, role in methods.roles().items() if role in ("baseline", "floor")]
    assert baselines == ["ridge", "riemann", "band-power", "mean"]
    assert "numbers" in methods.left_out["eegnet"]


def test_a_number_for_each_subject_is_scored_over_subjects(run):
    ages = np.random.default_rng(0).uniform(20, 80, 20).round(1)
    trial_sets = people(ages, np.exp(ages / 60))
    outcome = run(trial_sets, methods="untrained,riemann,band-power,mean", **REGRESSION)
    summary = outcome.summary.set_index("method")
    for method, own in outcome.results.groupby("method"):
        assert summary.r2[method] == pytest.approx(r2_score(own.label, own.predicted))
        assert summary.mae[method] == pytest.approx(mean_absolute_error(own.label, own.predicted))
    assert summary.r2["mean"] < 0 and summary.r2.drop("mean").min() > 0.5
    assert pd.isna(summary.correlation["mean"])
    assert "R²" in outcome.verdicts[0] and "AUROC" not in outcome.report.read_text()


def rated(n_subjects, strength):
    """Each trial's number is the size of its response."""
    random, trial_sets = np.random.default_rng(0), []
    for trials in cohort(n_subjects, 60, strength=0):
        sizes = random.normal(1, 1, 60)
        wave = np.outer([10, 6, 3], np.exp(-(((trials.layout.times - 0.3) / 0.08) ** 2)))
        signal = (trials.signal + strength * sizes[:, None, None] * wave).astype(np.float32)
        trial_sets.append(replace(trials, signal=signal, labels=(500 + 100 * sizes).astype(str)))
    return trial_sets


def test_a_number_for_each_trial_is_scored_in_each_subject(run, tmp_path):
    settings = {
        "methods": ["untrained-frozen", "ridge", "riemann", "mine", "mean"],
        "estimators": {"mine": Ridge(100)},
        "protocol": ["cross-subject", *WITHIN],
        "calibration_trials": [25],
        "pooled_splits": 1,
        "pooled_test_fraction": 0.3,
        "folds": 2,
    }
    outcome = run(rated(6, 2), **settings, **REGRESSION)
    scores = outcome.summary.set_index(["method", "protocol"]).sort_index()
    assert set(outcome.results.status) == {"scored"}
    assert scores.r2["mean"].max() < 0 and scores.correlation.drop("mean").min() > 0.5
    assert scores.r2["ridge"]["cross-subject"] > 0.6
    assert "from chance" not in outcome.verdicts[0]
    with pytest.raises(InputError, match="look like measurements"):
        run(rated(2, 2))
    attached = scores_of(outcome.report.parent, tmp_path)
    assert {(one.auroc, one.summary.metric) for one in attached} == {(None, "R²")}


@pytest.mark.parametrize(
    ("n_subjects", "strength", "phrase"),
    [(8, 0, "cannot be told from chance"), (2, 2, "above chance in 2 of 2"), (2, 0, "in 0 of 2")],
)
def test_regression_is_tested_against_chance(run, n_subjects, strength, phrase):
    outcome = run(rated(n_subjects, strength), methods="ridge", **REGRESSION)
    assert phrase in outcome.verdicts[0]


def drifting(n_subjects=24, n_blocks=12, length=8):
    """Windows that overlap by three quarters. Only a slow drift tells the blocks apart."""
    random, count, trial_sets = np.random.default_rng(0), n_blocks * length, []
    for trials in cohort(n_subjects, count, strength=0):
        drift = random.normal(0, 1, (count + 3, 3, 1)).cumsum(axis=0)
        quarters = drift + random.normal(0, 0.1, (count + 3, 3, 8))
        signal = np.concatenate([quarters[start : start + count] for start in range(4)], axis=-1)
        groups = np.arange(count) // length
        labels = random.permutation(["rest", "work"] * (n_blocks // 2))[groups]
        onsets = np.arange(count) * 8 / trials.layout.rate
        signal = signal.astype(np.float32)
        trial_sets.append(
            replace(trials, signal=signal, labels=labels, groups=groups, onsets=onsets)
        )
    return trial_sets


@pytest.mark.parametrize("blocks", [True, False])
def test_no_split_parts_a_block_or_overlapping_windows(blocks):
    trial_sets = drifting(3)
    if not blocks:
        trial_sets = [replace(trials, groups=np.arange(len(trials))) for trials in trial_sets]
    settings = {"protocol": WITHIN, "pretrain_on": "own", "calibration_trials": [10, 40]}
    recipe = load_recipe(data={"window": 0.64}, benchmark=settings)
    checked = set()
    for split in make_splits(cohorts(trial_sets, recipe), recipe.benchmark, 0):
        for target in split.scorable:
            for trials in [*split.pool, *split.train, *target.calibration]:
                for scored in (other for other in target.scored if other.file == trials.file):
                    assert not set(trials.groups) & set(scored.groups)
                    assert np.abs(trials.onsets[:, None] - scored.onsets).min() > 0.639
                    checked.add(split.protocol)
    assert checked == set(WITHIN)


def test_slow_drift_alone_scores_at_chance(run):
    settings = {
        "estimators": {"nearest": KNeighborsClassifier(1)},
        "options": {"nearest": {"align": False, "centre": False}},
        "calibration_trials": [20],
        "pooled_splits": 3,
        "pooled_test_fraction": 0.2,
        "overwrite": True,
    }
    outcome = run(drifting(), protocol=WITHIN, **settings)
    assert len(outcome.summary) == len(WITHIN) and outcome.summary.auroc.max() < 0.6
    assert all("cannot be told from chance" in verdict for verdict in outcome.verdicts)

    # Taken for separate trials, the same windows give the drift away.
    loose = [replace(trials, groups=np.arange(len(trials))) for trials in drifting()]
    assert run(loose, protocol="pooled", **settings).summary.auroc.item() > 0.8
