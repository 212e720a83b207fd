"""Each explanation finds what was planted, and nothing where nothing was."""

import sys
from dataclasses import replace

import numpy as np
import pytest

from ssl_eeg.explanation import importances, perturbation, spectra
from ssl_eeg.explanation.cases import fit_in_folds
from ssl_eeg.explanation.class_averages import FDR, contrast
from ssl_eeg.explanation.error_rate import auroc_against_rate
from ssl_eeg.explanation.finding import Case
from ssl_eeg.methods import registry
from ssl_eeg.settings.recipe import load_recipe
from tests.methods.planted import SITES, cohort


def planted(wave, n_subjects=2, n_trials=120):
    """Noise on five channels, with `wave(times, random)` added at C4 in error trials."""
    random = np.random.default_rng(1)
    recordings = cohort(n_subjects, n_trials, channels=tuple(SITES), strength=0, n_samples=40)
    for each in recordings:
        for trial in np.flatnonzero(each.labels == "error"):
            each.signal[trial, -1] += wave(each.layout.times, random)
    return recordings


def bump(times, random):
    return 25 * np.exp(-(((times - 0.38) / 0.04) ** 2))


def alpha(times, random):
    return 15 * np.sin(2 * np.pi * 10 * times + random.uniform(0, 2 * np.pi))


def cases_of(name, recordings, **options):
    recipe = load_recipe(benchmark={"options": {name: options}})
    return fit_in_folds(registry.create(name, recipe), recordings)[0]


def strongest(finding):
    return finding.table.iloc[finding.table.correlation.abs().argmax()]


@pytest.mark.parametrize(
    ("name", "options"),
    [("rlda", {}), ("feature-forest", {"trees": 20}), ("deep4", {"steps": 80, "batch_size": 32})],
)
def test_maps_in_time_find_a_planted_wave(name, options):
    cases = cases_of(name, planted(bump), **options)
    for finding in (
        perturbation.time_maps(cases, ["error"], rounds=10, seed=0),
        perturbation.pattern_maps(cases, ["error"]),
    ):
        top = strongest(finding)
        assert top.channel == "C4" and abs(top.seconds - 0.38) < 0.05 and top.correlation > 0


def test_maps_by_band_find_a_planted_rhythm():
    cases = cases_of("riemann", planted(alpha), form="filter-bank")
    top = strongest(perturbation.band_maps(cases, ["error"], rounds=5, seed=0))
    assert (top.channel, top.band) == ("C4", "alpha") and top.correlation > 0


def test_the_map_of_a_linear_decoder_is_its_weights():
    weights = np.random.default_rng(0).normal(size=(3, 32)) / 100

    class Linear:
        classes = ("correct", "error")

        def predict(self, recordings):
            p = 1 / (1 + np.exp(-(recordings[0].signal * weights).sum((1, 2))))
            return np.c_[1 - p, p]

    maps = perturbation.correlate(
        [Case(cohort(1, 400), Linear())], perturbation.perturb_voltage, 30, 0
    )
    np.testing.assert_allclose(maps[1], weights / np.linalg.norm(weights), atol=0.04)
    np.testing.assert_allclose(maps[0], -maps[1], atol=1e-5)


def test_a_decoder_that_reads_nothing_has_an_empty_map():
    assert not perturbation.correlate(
        cases_of("majority", cohort(2, 8)), perturbation.perturb_voltage, 2, 0
    ).any()


@pytest.mark.parametrize(("n_subjects", "test"), [(1, "Welch"), (8, "paired")])
def test_sample_wise_tests_mark_the_wave_and_little_else(n_subjects, test):
    recordings = planted(bump, n_subjects)
    found = contrast(recordings, "error")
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
    table = importances.importances(cases, "error", 0).table.set_index("feature")
    assert table.importance.sum() == pytest.approx(1)
    for column in ("importance", "mean_absolute_shap"):
        assert table[column].filter(like=" ms").idxmax() in {
            f"C4 at {ms}.0 ms" for ms in (360, 380, 400)
        }

    forest = cases[0].decoder
    features = forest.features(forest.scored_trials(cases[0].recordings)).head(9)
    votes = forest.forest.predict_proba(forest.scaled(features))[:, 1]
    rest = votes - importances.shap_values(forest, features, "error").sum(axis=1)
    assert np.ptp(votes) > 0.3 and np.ptp(rest) < 1e-6


def test_importances_do_without_shap(monkeypatch, caplog):
    monkeypatch.setitem(sys.modules, "shap", None)
    finding = importances.importances(
        cases_of("feature-forest", cohort(2, 10), trees=3), "error", 0
    )
    assert finding.table.mean_absolute_shap.isna().all()
    assert "ssl-eeg[papers]" in caplog.text


def test_trials_of_twice_the_amplitude_lie_six_decibels_off():
    real = cohort(1, 10)
    finding = spectra.compare(real, [replace(real[0], signal=2 * real[0].signal)])
    assert "6.0 dB for error" in finding.result


def test_a_pooled_auroc_is_set_beside_that_of_the_error_rates_alone():
    class KnowsTheSubject:
        classes = ("correct", "error")

        def predict(self, recordings):
            return np.tile([0.9, 0.1] if recordings[0].subject == "01" else [0.1, 0.9], (10, 1))

    cases = [
        Case(
            [replace(each, labels=np.where(np.arange(10) < n, "error", "correct"))],
            KnowsTheSubject(),
        )
        for each, n in zip(cohort(2, 10), (1, 9), strict=True)
    ]
    finding = auroc_against_rate(cases, "error")
    assert finding.table.auroc.tolist() == [0.5, 0.5] and finding.table.rate.tolist() == [0.1, 0.9]
    assert "it is 0.900, where knowing only each subject's rate scores 0.900" in finding.result


@pytest.mark.parametrize("n_subjects", [1, 5])
def test_no_decoder_is_explained_on_its_own_training_trials(n_subjects):
    cases = cases_of("majority", cohort(n_subjects, 20))
    assert len(cases) == n_subjects
    for case in cases:
        taught = np.concatenate([each.fingerprints for each in case.decoder.training])
        assert not np.isin(case.recordings[0].fingerprints, taught).any()
