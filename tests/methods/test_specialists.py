"""The specialists agree with independent formulas, and are chosen for the data that they fit."""

from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyriemann.transfer import MDWM, encode_domains
from scipy.linalg import eig
from sklearn.cross_decomposition import CCA

from ssl_eeg import InputError
from ssl_eeg.methods.baselines.linear import block_toeplitz
from ssl_eeg.methods.baselines.ssvep import canonical_correlations, trca_filter
from ssl_eeg.methods.registry import create
from ssl_eeg.methods.specialists import SPECIALISTS, choose_specialists, stimulus_frequencies
from ssl_eeg.settings.recipe import load_recipe
from tests.methods.planted import auroc, cohort, unlabelled

LONG = {"rate": 64.0, "n_samples": 128}
HERTZ = ("13Hz", "17Hz")


def fitted(name, trial_sets, **options):
    return create(name, load_recipe(benchmark={"options": {name: options}})).fit(trial_sets)


@given(st.integers(1, 4), st.integers(1, 6), st.integers(0, 99))
def test_block_toeplitz_is_the_covariance_of_the_trials_at_every_shift(n_channels, n_bins, seed):
    trials = np.random.default_rng(seed).normal(size=(3, n_bins, n_channels))
    padded = np.pad(trials, ((0, 0), (n_bins - 1, n_bins - 1), (0, 0)))
    shifted = np.concatenate([padded[:, s : s + n_bins] for s in range(2 * n_bins - 1)])
    flat, shifted = trials.reshape(3, -1), shifted.reshape(len(shifted), -1)
    np.testing.assert_allclose(
        block_toeplitz(flat.T @ flat, n_channels), shifted.T @ shifted / n_bins, atol=1e-12
    )


def test_toeplitz_lda_beats_shrinkage_alone_on_few_trials_of_stationary_noise():
    scores = {"toeplitz-lda": [], "rlda": []}
    for trials in cohort(6, 216, strength=0, n_samples=90):
        smooth = np.apply_along_axis(np.convolve, -1, trials.signal, 0.9 ** np.arange(40), "valid")
        smooth[trials.labels == "error", :, 20] += 25
        layout = replace(trials.layout, n_samples=51)
        trials = replace(trials, signal=smooth.astype(np.float32), layout=layout)
        for name, found in scores.items():
            method = fitted(name, [trials.take(slice(16))], bin_seconds=0)
            found.append(auroc(method, trials.take(slice(16, None))))
    assert np.mean(scores["toeplitz-lda"]) > np.mean(scores["rlda"]) + 0.1


@pytest.mark.parametrize("name", ["rlda", "toeplitz-lda"])
@pytest.mark.parametrize("start", range(12, 20, 2))
def test_a_brief_biphasic_wave_is_found_wherever_it_falls_among_the_bins(name, start):
    train, new = cohort(2, 200, strength=0, rate=80.0, n_samples=40)
    for trials in (train, new):
        wave = 2 * trials.signal.std() * np.array([1, 1, -1, -1])
        trials.signal[trials.labels == "error", :, start : start + 4] += wave
    assert auroc(fitted(name, [train], align=False), new) > 0.9


@pytest.mark.parametrize("name", SPECIALISTS)
@pytest.mark.parametrize("n_trials", [2, 4])
def test_a_specialist_fits_on_one_or_two_trials_a_class_with_a_flat_channel(name, n_trials):
    train, new = cohort(2, n_trials, classes=HERTZ)
    train.signal[:, 1] = new.signal[:, 1] = 0
    np.testing.assert_allclose(fitted(name, [train]).predict_proba([new]).sum(axis=1), 1)


def test_canonical_correlations_are_scikit_learns_whatever_the_rank():
    random = np.random.default_rng(0)
    signal, reference = random.normal(size=(2, 3, 80)), random.normal(size=(4, 80))
    scores = [CCA(1, tol=1e-14, max_iter=5000).fit_transform(x.T, reference.T) for x in signal]
    expected = [np.corrcoef(x[:, 0], y[:, 0])[0, 1] for x, y in scores]
    redundant = np.concatenate([signal, signal.sum(axis=1, keepdims=True)], axis=1)
    for trials in (signal, redundant):
        found = canonical_correlations(trials, [reference])
        np.testing.assert_allclose(found[:, 0], expected, atol=1e-6)


def test_cca_learns_a_class_without_a_stimulus():
    *train, new = trial_sets = cohort(3, 60, kind="flicker", classes=(*HERTZ, "rest"), **LONG)
    for trials, noise in zip(trial_sets, cohort(3, 60, strength=0, **LONG), strict=True):
        trials.signal[trials.labels == "rest"] = noise.signal[trials.labels == "rest"]
    method = fitted("cca", train)
    predicted = np.array(method.classes_)[method.predict_proba(unlabelled([new])).argmax(axis=1)]
    assert (predicted == new.labels).mean() > 0.95


@pytest.mark.parametrize(
    ("options", "message"), [({}, "give none"), ({"frequencies": [13, 30]}, "cannot find 30 Hz")]
)
def test_cca_needs_frequencies_that_the_trials_can_hold(options, message):
    with pytest.raises(InputError, match=message):
        fitted("cca", cohort(1, 8), **options)


@pytest.mark.parametrize(
    ("classes", "frequencies"),
    [
        (["13Hz", "stim/8.57 hz", "led2_10_Hz", "rest"], [8.57, 10, 13]),
        (["13", "17", "rest"], [13, 17]),
        (["1", "2", "13"], []),
        (["left", "right"], []),
    ],
)
def test_frequencies_come_from_class_names(classes, frequencies):
    assert stimulus_frequencies(classes) == frequencies


def test_the_trca_filter_maximises_the_covariance_of_all_pairs_of_trials():
    random = np.random.default_rng(0)
    trials = random.normal(size=(6, 4, 50)) + np.outer([1, 0.5, 0, -1], random.normal(size=50))
    trials -= trials.mean(axis=-1, keepdims=True)
    pairs = sum(one @ other.T for one, other in permutations(trials, 2))
    values, vectors = eig(pairs, np.hstack(trials) @ np.hstack(trials).T)
    found = trca_filter(trials)
    cosine = found @ vectors[:, values.real.argmax()].real / np.linalg.norm(found)
    assert abs(cosine) == pytest.approx(1, abs=1e-6)


def test_the_filter_bank_of_csp_finds_a_rhythm_outside_its_usual_band():
    *train, new = trial_sets = cohort(3, 60, strength=0, rate=100.0, n_samples=200)
    for trials in trial_sets:
        trials.signal[trials.labels == "error", 0] += 6 * np.sin(
            2 * np.pi * 38 * trials.layout.times
        )
    bank, usual = (auroc(fitted("csp", train, filter_bank=bank), new) for bank in (True, False))
    assert bank > 0.85 and usual < 0.7


def test_mdwm_gives_what_pyriemann_gives_on_all_trials():
    *train, new = cohort(3, 20, kind="power", strength=0.5)
    few, test = new.take(slice(8)), unlabelled([new.take(slice(8, None))])
    method = fitted("mdwm", train, form="plain", tradeoff=0.7).calibrate([few])
    covariances = method.estimators_[0].transform
    matrices = covariances(method.train_array([*train, few]).signal.astype(float))
    labels = np.concatenate([trials.labels for trials in (*train, few)])
    domains = np.repeat(["source", "new"], [40, 8])
    reference = MDWM(0.7, "new").fit(*encode_domains(matrices, labels, domains))
    expected = reference.predict_proba(covariances(method.test_array(test).signal.astype(float)))
    np.testing.assert_allclose(method.predict_proba(test), expected, atol=1e-6)


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        ({"kind": "evoked"}, ["toeplitz-lda"]),
        ({"kind": "power"}, ["toeplitz-lda", "csp"]),
        ({"kind": "power", "channels": ("Cz",), **LONG}, []),
        ({"kind": "power", "classes": ("11", "12"), **LONG}, ["csp"]),
        ({"kind": "flicker", "classes": HERTZ, **LONG}, ["cca"]),
        ({"kind": "flicker", "classes": ("13", "17"), **LONG}, ["cca"]),
        ({"kind": "locked", "classes": HERTZ, **LONG}, ["cca", "trca"]),
        ({"kind": "locked", **LONG}, ["trca"]),
    ],
)
def test_the_choice_follows_the_signal_and_the_class_names(data, expected):
    trial_sets = cohort(3, 60, **data)
    names, left_out = choose_specialists(trial_sets, ["cross-subject"])
    assert names == expected
    assert set(left_out) == set(SPECIALISTS) - set(names)
    assert choose_specialists(trial_sets, ["calibration"])[0] == [*expected, "mdwm"]


def test_cca_is_chosen_only_if_every_data_set_has_frequencies():
    ssvep = cohort(2, 40, kind="flicker", classes=HERTZ, dataset="ssvep", **LONG)
    names, left_out = choose_specialists([*ssvep, *cohort(2, 60)], ["cross-subject"])
    assert names == ["toeplitz-lda"] and "no class name gives a frequency" in left_out["cca"]
    options = {"cca": {"frequencies": [13, 17]}}
    assert choose_specialists(cohort(2, 40, kind="flicker", **LONG), [], options)[0] == ["cca"]
