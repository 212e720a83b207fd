"""Each explanation finds what was planted, and nothing where nothing was."""

import sys
from dataclasses import replace

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from ssl_eeg.explanation import components, maps
from ssl_eeg.explanation.cases import Case, fit_in_folds
from ssl_eeg.explanation.class_averages import FDR, contrast
from ssl_eeg.explanation.scores import (
    auroc_against_rate,
    judge,
    permutation_test,
    shuffled_label_aurocs,
)
from ssl_eeg.methods import registry
from ssl_eeg.settings.recipe import load_recipe
from tests.methods.planted import SITES, auroc, cohort


def planted(wave, n_subjects=2, n_trials=120):
    """Noise on five channels, with `wave(times, random)` added at C4 in error trials."""
    random = np.random.default_rng(1)
    trial_sets = cohort(n_subjects, n_trials, channels=tuple(SITES), strength=0, n_samples=40)
    for trials in trial_sets:
        for trial in np.flatnonzero(trials.labels == "error"):
            trials.signal[trial, -1] += wave(trials.layout.times, random)
    return trial_sets


def bump(times, random):
    return 25 * np.exp(-(((times - 0.38) / 0.04) ** 2))


def alpha(times, random):
    return 15 * np.sin(2 * np.pi * 10 * times + random.uniform(0, 2 * np.pi))


def cases_of(name, trial_sets, **options):
    recipe = load_recipe(benchmark={"options": {name: options}})
    return fit_in_folds(registry.create(name, recipe), trial_sets)[0]


def strongest(finding):
    return finding.table.iloc[finding.table.correlation.abs().argmax()]


@pytest.mark.parametrize(
    ("name", "options"),
    [("rlda", {}), ("feature-forest", {"trees": 20}), ("deep4", {"steps": 50, "batch_size": 32})],
)
def test_maps_in_time_find_a_planted_wave(name, options):
    cases = cases_of(name, planted(bump), **options)
    for finding in (
        maps.time_maps(cases, ["error"], rounds=5, seed=0),
        maps.pattern_maps(cases, ["error"], seed=0),
    ):
        top = strongest(finding)
        assert top.channel == "C4" and abs(top.seconds - 0.38) < 0.05 and top.correlation > 0
        assert top.significant


def test_maps_by_band_find_a_planted_rhythm():
    cases = cases_of("riemann", planted(alpha), form="filter-bank")
    top = strongest(maps.band_maps(cases, ["error"], rounds=5, seed=0))
    assert (top.channel, top.band) == ("C4", "alpha") and top.correlation > 0
    assert top.significant


def test_the_map_of_a_linear_classifier_is_its_weights():
    weights = np.random.default_rng(0).normal(size=(3, 32)) / 100
    weights[0] = 0

    class Linear:
        classes_ = ("correct", "error")

        def predict_proba(self, trial_sets):
            p = 1 / (1 + np.exp(-(trial_sets[0].signal * weights).sum((1, 2))))
            return np.c_[1 - p, p]

    cases = [Case(cohort(1, 400), Linear())]
    found, p = maps.perturbation_maps(cases, Linear.classes_, maps.perturb_voltage, 30, 0)
    np.testing.assert_allclose(found[1], weights / np.linalg.norm(weights), atol=0.04)
    np.testing.assert_allclose(found[0], -found[1], atol=1e-5)
    assert (p[1, np.abs(weights) > 0.008] < 0.05).all() and (p[1, 0] >= 0.05).all()


def test_a_classifier_that_reads_nothing_has_an_empty_map():
    finding = maps.time_maps(cases_of("majority", cohort(2, 8)), ["error"], rounds=2, seed=0)
    assert not finding.table.correlation.any() and not finding.table.significant.any()
    assert "no significant peak" in finding.result


@pytest.mark.parametrize(("n_subjects", "test"), [(1, "Welch"), (8, "paired")])
def test_sample_wise_tests_mark_the_wave_and_little_else(n_subjects, test):
    trial_sets = planted(bump, n_subjects)
    found = contrast(trial_sets, "error")
    outside = np.ones_like(found.q, bool)
    outside[-1, 15:24] = False
    assert test in found.test
    assert (found.q[-1, 18:21] < FDR).all() and (found.q[outside] < FDR).sum() <= 1


def test_a_subjects_own_offset_is_not_taken_for_a_class_difference():
    one, other = cohort(2, 100, strength=0)
    rarely = np.where(np.arange(100) < 10, "error", "correct")
    offset = replace(other, labels=rarely, signal=other.signal + 100)
    assert not (contrast([one, offset], "error").q < FDR).any()


def test_importances_and_shap_name_the_planted_wave():
    cases = cases_of("feature-forest", planted(bump), trees=40, waveform_band=None)
    table = components.importances(cases, "error", 0).table.set_index("feature")
    assert table.importance.sum() == pytest.approx(1)
    for column in ("importance", "mean_absolute_shap"):
        assert table[column].filter(like=" ms").idxmax() in {
            f"C4 at {ms}.0 ms" for ms in (360, 380, 400)
        }

    forest = cases[0].classifier
    features = forest.features(forest.test_array(cases[0].trial_sets)).head(9)
    votes = forest.forest_.predict_proba(forest.scaled(features))[:, 1]
    rest = votes - components.shap_values(forest, features, "error").sum(axis=1)
    assert np.ptp(votes) > 0.3 and np.ptp(rest) < 1e-6


def test_importances_do_without_shap(monkeypatch, caplog):
    monkeypatch.setitem(sys.modules, "shap", None)
    finding = components.importances(cases_of("feature-forest", cohort(2, 10), trees=3), "error", 0)
    assert finding.table.mean_absolute_shap.isna().all()
    assert "ssl-eeg[papers]" in caplog.text


def test_trials_of_twice_the_amplitude_lie_six_decibels_off():
    real = cohort(1, 10)
    finding = components.compare_spectra(real, [replace(real[0], signal=2 * real[0].signal)])
    assert "6.0 dB for error" in finding.result


def test_a_pooled_auroc_is_set_beside_that_of_the_error_rates_alone():
    class KnowsTheSubject:
        classes_ = ("correct", "error")

        def predict_proba(self, trial_sets):
            return np.tile([0.9, 0.1] if trial_sets[0].subject == "01" else [0.1, 0.9], (10, 1))

    cases = [
        Case(
            [replace(trials, labels=np.where(np.arange(10) < n, "error", "correct"))],
            KnowsTheSubject(),
        )
        for trials, n in zip(cohort(2, 10), (1, 9), strict=True)
    ]
    finding = auroc_against_rate(cases, "error")
    assert finding.table.auroc.tolist() == [0.5, 0.5] and finding.table.rate.tolist() == [0.1, 0.9]
    assert "it is 0.900, where knowing only each subject's rate scores 0.900" in finding.result


@pytest.mark.parametrize("n_subjects", [1, 5])
def test_no_classifier_is_explained_on_its_own_training_trials(n_subjects):
    cases = cases_of("majority", cohort(n_subjects, 20))
    assert len(cases) == n_subjects
    for case in cases:
        train = np.concatenate([trials.fingerprints for trials in case.classifier.train_sets_])
        assert not np.isin(case.trial_sets[0].fingerprints, train).any()


def test_about_one_map_of_noise_in_twenty_has_a_significant_point():
    random = np.random.default_rng(0)
    pairs = [(random.normal(size=(30, 2)), random.normal(size=(30, 3, 9))) for _ in range(300)]
    smallest = [maps.correlate([pair], seed)[1].min() for seed, pair in enumerate(pairs)]
    assert 0.02 < np.mean(np.array(smallest) < 0.05) < 0.09


class FirstSample:
    classes_ = ("correct", "error")

    def predict_proba(self, trial_sets):
        return trial_sets[0].signal[:, 0, :1] * [-1, 1]


def test_the_test_against_chance_scores_unseen_trials_and_holds_its_level():
    trial_sets = cohort(60, 30, strength=0)
    scores = [
        permutation_test([Case([trials], FirstSample(), np.arange(30) < 6)], 0, unseen_only=True)
        for trials in trial_sets
    ]
    first = trial_sets[0].take(slice(6, None))
    expected = roc_auc_score(first.labels == "error", first.signal[:, 0, 0])
    assert (scores[0].auroc, scores[0].n_trials) == (pytest.approx(expected), 24)
    p_values = np.array([score.p_value for score in scores])
    assert (p_values < 0.05).sum() <= 6 and 0.35 < p_values.mean() < 0.65


@pytest.mark.parametrize(
    ("data", "above_chance"),
    [({"strength": 0}, False), ({"kind": "evoked"}, None), ({"kind": "power"}, None)],
)
def test_a_high_score_on_training_trials_is_not_taken_for_skill(data, above_chance):
    (trials,) = cohort(1, 60, seed=1, **data)
    method = registry.create("raw-lda", load_recipe()).fit([trials])
    verdict, found = judge([Case([trials], method, np.ones(60, bool))], ["error"], 0)
    assert found is above_chance and "trained on these trials" in verdict.headline


def test_models_of_shuffled_labels_score_as_widely_as_their_null_distribution():
    train, test = cohort(2, 200, strength=3)
    random, method, scores = np.random.default_rng(0), registry.create("rlda", load_recipe()), []
    for _ in range(40):
        method.fit([replace(train, labels=random.permutation(train.labels))])
        scores.append(auroc(method, test))
    null = shuffled_label_aurocs([test.signal], [method.targets([test])], test.layout.rate, 0)
    # Permuting the test labels alone gives a standard deviation of 0.04, and most would pass.
    assert np.std(scores) > 2 * 0.04
    assert np.mean(scores > np.quantile(null, 0.95)) <= 0.1
    assert auroc(method.fit([train]), test) > np.quantile(null, 0.99)
