"""Lasting states: their figures, their folds, and tests that the past must not make too sure."""

from dataclasses import replace

import mne
import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from sklearn.metrics import cohen_kappa_score

import ssl_eeg
from ssl_eeg.checkpoints.folder import read_checkpoint, read_manifest
from ssl_eeg.evaluation import cross_validation
from ssl_eeg.evaluation.agreement import Answers, agreement
from ssl_eeg.evaluation.results import Result, Study
from ssl_eeg.evaluation.sample import Sample
from ssl_eeg.evaluation.scoring import measure
from ssl_eeg.evaluation.verdict import judge
from ssl_eeg.tasks import Task
from tests.methods.planted import cohort

BASE = "builtin:base"
HERTZ = {"W": 10, "N1": 6, "N2": 13, "N3": 2}
NIGHT = ["W", "N2", "N3", "N2", "W", "N3", "N2", "W", "N3", "N2"]


def night(stages, seed, length=4):
    """Simulated windows of 2 s that follow each other, with a rhythm for each stage."""
    random, labels = np.random.default_rng(seed), np.repeat(stages, length)
    hertz = np.array([HERTZ[name] for name in labels])[:, None, None]
    phases = random.uniform(0, 7, hertz.shape)
    signal = random.normal(size=(len(labels), 1, 200)) + np.sin(
        hertz * np.arange(200) / 16 + phases
    )
    names, codes = np.unique(labels, return_inverse=True)
    events = np.c_[np.arange(len(labels)) * 200, 0 * codes, codes + 1]
    ids = {str(name): code + 1 for code, name in enumerate(names)}
    info = mne.create_info(["Cz"], 100, "eeg")
    return mne.EpochsArray(2e-5 * signal, info, events, 0, ids, verbose=False)


def states(labels):
    (trials,) = cohort(1, len(labels), channels=("Cz",))
    trials = replace(trials, labels=np.asarray(labels, str), onsets=np.arange(len(labels)) * 0.64)
    return Sample.of([trials], Task(), lasting=True)


@pytest.fixture(scope="module")
def stager(tmp_path_factory):
    """The second sleeper lacks a stage, and only the third has N1."""
    stages = NIGHT, ["W", "N2"] * 5, [*NIGHT, "N1"]
    nights = {str(number): night(own, number) for number, own in enumerate(stages)}
    return ssl_eeg.finetune(BASE, nights, tmp_path_factory.mktemp("stager"), head="state")


def test_the_estimate_gives_kappa_and_counts_every_window(stager):
    found = read_manifest(stager).finetunings[-1].estimate
    assert found.summary.startswith("Held-out kappa") and found.kappa > 0.5
    assert pd.DataFrame(found.confusion).sum().sum() == 124 and found.confusion["N1"]["N1"] == 0


@pytest.mark.usefixtures("no_pictures")
def test_an_encoder_gets_a_hypnogram_and_one_head_in_every_fold(tmp_path, monkeypatch):
    heads, fit = [], cross_validation.finetune_model

    def noting(start, train, recipe):
        heads.append((model := fit(start, train, recipe)).manifest.head.kind)
        return model

    monkeypatch.setattr(cross_validation, "finetune_model", noting)
    found = ssl_eeg.evaluate(BASE, night([*NIGHT, "N1"], 0, 6), tmp_path, folds=3)
    course = pd.read_csv(tmp_path / "time-course.csv")
    assert set(heads) == {"state"} and len(course) == 66 and "Cohen's kappa" in found.verdict
    assert found.pooled["kappa"] == pytest.approx(cohen_kappa_score(course.true, course.predicted))
    assert list(found.confusion) == ["W", "N1", "N2", "N3"]
    page, files = found.report.read_text("utf-8"), {file.stem for file in tmp_path.glob("*.png")}
    assert "Hypnogram" in page and "verdict better" in page
    assert files == {"time-course", "confusion", "class-spectra", "roc", "learning-curve"}


@pytest.mark.usefixtures("no_pictures")
def test_a_model_scores_sleepers_who_lack_stages(stager, tmp_path):
    nights = {"a": night(["W", "N2"] * 5, 7, 2), "b": night(["N3"], 8, 12)}
    found = ssl_eeg.evaluate(stager, nights, tmp_path, folds=2)
    assert found.results.trials.tolist() == [20, 12] and found.confusion.sum().sum() == 32
    assert found.results.kappa.isna().tolist() == [False, True]


@pytest.mark.usefixtures("no_pictures")
def test_explain_shows_a_state_heads_rhythms_and_no_map_over_time(stager, tmp_path):
    found = ssl_eeg.explain(stager, night(NIGHT * 2, 9), tmp_path, rounds=8)
    assert found.above_chance and list(found.tables)[:2] == ["maps-bands", "class-spectra"]
    bands = found.tables["maps-bands"].query("`class` == 'W'").set_index("band")
    assert bands.correlation.idxmax() == "alpha"


def test_a_classifier_uses_earlier_windows_as_predict_does(stager):
    epochs, classifier = night(NIGHT, 9), ssl_eeg.Classifier(stager)
    classifier._stored = read_checkpoint(stager)
    classifier._source = stager
    classifier._stored.head.configure(half_life=4.0)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("ssl_eeg.api.predict.read_checkpoint", lambda _: classifier._stored)
        expected = ssl_eeg.predict(stager, epochs).filter(regex="^p_").to_numpy()
    for X in (epochs, [epochs[row] for row in range(len(epochs))]):
        np.testing.assert_allclose(classifier.predict_proba(X), expected, atol=1e-6)
    assert not np.allclose(classifier.predict_proba(epochs[4]), expected[4], atol=0.01)


def test_folds_are_unbroken_and_no_gap_tells_of_a_change():
    sample = states(np.repeat([*NIGHT, "N1", *NIGHT], 5))
    assert np.all(np.diff(sample.folds(5)) >= 0) and set(sample.folds(5)) == set(range(5))
    (trials,) = sample.take(np.arange(len(sample)) % 5 > 0).trial_sets
    np.testing.assert_allclose(np.diff(cross_validation.without_telling_gaps(trials).onsets), 0.64)


def test_smoothed_noise_passes_one_time_in_twenty_and_regular_blocks_keep_their_power():
    random, alarms, covered = np.random.default_rng(0), [], []
    for _ in range(100):
        # Both flicker about a slow course, as the depth of sleep does.
        depth, noise = lfilter([1], [1, -0.95], random.normal(size=(2, 200)))
        sample = states(depth + random.normal(size=200) > np.median(depth))
        scores = np.c_[-noise, noise]
        alarms.append(measure(sample, scores, n_permutations=99).p_value <= 0.05)
        found = agreement([Answers.of(sample, scores)], cross_validated=False)
        covered.append(found.low <= 0 <= found.high)
    assert np.mean(alarms) <= 0.09 and np.mean(covered) >= 0.9
    regular = states(np.arange(240) // 3 % 2)
    assert measure(regular, np.eye(2)[regular.kinds]).p_value < 0.01


@pytest.mark.parametrize(("wrong", "outcome"), [(0.41, "even"), (0.1, "better")])
def test_the_banner_is_green_only_at_a_useful_kappa(wrong, outcome):
    sample = states(np.arange(2000) // 25 % 2)
    scores = np.eye(2)[sample.kinds ^ (np.random.default_rng(0).random(2000) < wrong)]
    score = measure(sample, scores, n_permutations=199)
    result = Result("", "", score, Answers.of(sample, scores), score.p_value)
    assert score.significant and judge(Study(Task(), True, True, [result])).outcome == outcome
