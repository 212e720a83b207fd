from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from sklearn.neighbors import KNeighborsClassifier

from ssl_eeg import InputError
from ssl_eeg.checkpoints.folder import read_checkpoint, write_checkpoint
from ssl_eeg.data.trials import labels_of
from ssl_eeg.methods.baselines.linear import ShrinkageLda
from ssl_eeg.pretraining.objective import OBJECTIVES
from ssl_eeg.settings.benchmark import PROTOCOLS
from tests.methods.planted import cohort

# It is right on every trial that it has seen, so any leak shows.
MEMORISER = {"estimators": {"nearest": KNeighborsClassifier(1)}}
SMALL = {
    "folds": 2,
    "calibration_trials": [20],
    "training_subjects": [2],
    "labels": [100],
    "pooled_splits": 2,
}


def shuffled(trial_sets):
    random = np.random.default_rng(0)
    return [replace(trials, labels=random.permutation(trials.labels)) for trials in trial_sets]


def two_data_sets(n_subjects=4):
    return [
        trials
        for name in ("first", "second")
        for trials in cohort(n_subjects, 60, n_sessions=2, n_samples=24, strength=4.0, dataset=name)
    ]


def test_shuffled_labels_score_at_chance_under_every_protocol(run):
    settings = {"protocol": PROTOCOLS, "pooled_test_fraction": 0.3, "train_fraction": 0.6}
    true, false = (
        run(trial_sets, overwrite=True, **settings, **MEMORISER, **SMALL)
        .results.groupby("protocol")
        .auroc.mean()
        for trial_sets in (two_data_sets(), shuffled(two_data_sets()))
    )
    assert set(true.index) == set(false.index) == set(PROTOCOLS)
    assert (true > 0.85).all(), true
    assert false.between(0.43, 0.57).all(), false


def test_no_label_comes_with_the_pool_or_with_scored_trials(run, monkeypatch):
    shown, predict = {"pool": [], "scored": []}, ShrinkageLda.predict_proba

    def watched(self, trial_sets):
        shown["scored"] += trial_sets
        return predict(self, trial_sets)

    monkeypatch.setattr(ShrinkageLda, "pretrain", lambda _, pool: shown["pool"].extend(pool))
    monkeypatch.setattr(ShrinkageLda, "predict_proba", watched)
    run(two_data_sets(2), protocol=PROTOCOLS, **SMALL | {"training_subjects": [1]})
    assert set(labels_of(shown["pool"])) == set(labels_of(shown["scored"])) == {""}


def test_one_recording_on_both_sides_is_refused_unless_allowed_and_then_marked(run):
    first, second = shuffled(cohort(2))
    twin = replace(first, subject="07", file="renamed")
    with pytest.raises(InputError, match=r"sub-01_ses-1 .* in renamed .*--allow-overlap"):
        run([first, second, twin], **MEMORISER)

    outcome = run([first, second, twin], allow_overlap=True, **MEMORISER)
    assert "Not a fair test" in outcome.report.read_text()
    assert all("Not a fair test" in verdict for verdict in outcome.verdicts)
    assert set(outcome.results.overlap) == {"trials"}
    assert outcome.results.set_index("subject").auroc["07"] > 0.9


def test_a_copy_that_stays_on_one_side_counts_once(run, caplog):
    first, second = cohort(2)
    outcome = run([first, replace(first, session="2"), second])
    assert outcome.results.n_trials.tolist() == [40, 40]
    assert "Filed twice" in caplog.text


def test_a_pooled_split_is_marked_as_sharing_subjects(run):
    outcome = run(cohort(2), protocol="pooled,cross-subject", **SMALL)
    marks = outcome.results.groupby("protocol").overlap.unique().map(list).to_dict()
    assert marks == {"pooled": ["subjects"], "cross-subject": [""]}
    assert "same subjects on both sides" in outcome.verdicts[0]
    assert "shares subjects between its sides" in outcome.report.read_text()


@pytest.mark.parametrize("name", ["planted", "planted-frozen+emd", "search", "init"])
def test_the_checkpoint_that_pretraining_goes_on_from_is_checked(run, tmp_path, monkeypatch, name):
    trial_sets, parent = cohort(3), str(tmp_path / "parent")
    base = read_checkpoint("builtin:base")
    write_checkpoint(replace(base, fingerprints=np.sort(trial_sets[1].fingerprints)), Path(parent))
    options = {"search": {"method": "grid-search", "of": "planted"}}
    options["init"] = {"method": "planted", "pretrain": {"init": parent}}
    if name != "init":
        monkeypatch.setattr(OBJECTIVES.load("planted"), "default_init", parent)
    with pytest.raises(InputError, match=r"parent has seen recordings .* subject 02\."):
        run(trial_sets, methods=[name], options=options)
