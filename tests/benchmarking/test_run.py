import shutil
from dataclasses import replace
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression

from ssl_eeg import InputError
from ssl_eeg.benchmarking import fits as folder
from ssl_eeg.methods.baselines.linear import ShrinkageLda
from tests.methods.planted import cohort

STORED = Path(__file__).parents[1] / "fixtures" / "benchmark-1"


@pytest.fixture
def fits(monkeypatch):
    """Grows by one for each fit of `rlda`; its `stop_at` makes that one be interrupted."""

    class Fits(list):
        stop_at = None

    seen, fit = Fits(), ShrinkageLda.fit

    def counted(self, trial_sets):
        if len(seen) == seen.stop_at:
            raise KeyboardInterrupt
        seen.append(trial_sets)
        return fit(self, trial_sets)

    monkeypatch.setattr(ShrinkageLda, "fit", counted)
    return seen


def test_results_hold_a_row_for_each_method_subject_and_seed(run):
    outcome = run(cohort(6), methods="rlda,majority", seeds=2, seed=5, folds=2)
    table = pd.read_csv(outcome.report.with_name("results.csv"), dtype={"subject": str})
    assert len(table) == len(table.groupby(["method", "subject", "seed"])) == 2 * 6 * 2
    assert set(table.seed) == {5, 6}
    means = table.groupby("method").auroc.mean()
    assert means["majority"] == 0.5 < 0.9 < means["rlda"]
    assert outcome.summary.set_index("method").auroc.to_dict() == pytest.approx(means.to_dict())
    assert table[["f1_error", "tpr", "tnr", "fit_seconds", "n_calibration"]].notna().all(axis=None)


def test_a_subject_with_too_few_trials_of_a_class_is_listed(run):
    first, *others = cohort()
    first = replace(first, labels=np.where(np.arange(40) < 2, "error", "correct"))
    outcome = run([first, *others])
    row = outcome.results.set_index("subject").loc["01"]
    assert (row.status, pd.isna(row.auroc)) == ("too few trials", True)
    assert row.note == "2 scored trials of class 'error'; 3 needed"
    assert "2 scored trials of class" in outcome.report.read_text()


def test_mixed_caps_rates_and_windows_are_all_scored_from_one_trial_a_class(run, caplog):
    short = cohort(3, channels=("Fz", "Cz"), rate=100.0, n_samples=45, strength=4.0, seed=1)[2]
    settings = {"protocol": "calibration,few-shot", "calibration_trials": [2]}
    results = run([*cohort(2, strength=4.0), short], methods="rlda,Riemann", **settings).results
    assert set(results.status) == {"scored"}
    assert results.auroc.mean() > 0.85
    assert "cut to 0 to 0.44 s" in caplog.text


def test_an_interrupted_run_resumes_to_the_same_scores(run, fits):
    fits.stop_at = 3
    with pytest.raises(KeyboardInterrupt):
        run(cohort())
    fits.stop_at = None
    resumed = run(cohort())
    assert len(fits) == 4
    assert resumed.results.auroc.equals(run(cohort(), out="fresh").results.auroc)


def test_a_run_may_grow_but_not_replace_another_unasked(run, fits):
    run(cohort())
    run(cohort(), methods="rlda,majority")
    with pytest.raises(InputError, match="--overwrite"):
        run(cohort(), methods="rlda")
    assert set(run(cohort(), overwrite=True).results.method) == {"rlda"}
    assert len(fits) == 4


def _one_sample_changed(trial_sets):
    trial_sets[0].signal[0, 0, 0] += 1
    return trial_sets


def _one_label_changed(trial_sets):
    trial_sets[0].labels[0] = "error" if trial_sets[0].labels[0] == "correct" else "correct"
    return trial_sets


@pytest.mark.parametrize(
    ("trial_sets", "change"),
    [
        (_one_sample_changed(cohort()), {}),
        (_one_label_changed(cohort()), {}),
        (cohort(), {"seed": 1}),
        (cohort(), {"options": {"rlda": {"bin_seconds": 0.1}}}),
    ],
)
def test_changed_data_or_settings_reuse_no_fit(run, fits, trial_sets, change):
    run(cohort())
    run(trial_sets, overwrite=True, **change)
    assert len(fits) == 8


def test_a_changed_estimator_reuses_no_fit(run):
    loose, tight = (
        run(cohort(), estimators={"mine": LogisticRegression(C=c)}, overwrite=True).results
        for c in (1, 1e-4)
    )
    assert (tight.calibration_error > loose.calibration_error + 0.1).all()


@pytest.mark.parametrize(
    "damage", ["", "[]", '{"format": 1, "answers": [{"probabilities": [[1]]}]}']
)
def test_a_damaged_fit_is_computed_again(run, fits, damage):
    before = run(cohort())
    next((before.report.parent / folder.FITS).iterdir()).write_text(damage)
    assert run(cohort()).results.auroc.equals(before.results.auroc)
    assert len(fits) == 5


def test_overwrite_spares_the_users_files(run, tmp_path):
    out = run(cohort()).report.parent
    notes = [out / "notes.txt", out / folder.FITS / "notes.json"]
    for file in notes:
        file.write_text("mine")
    run(cohort(), methods="majority", overwrite=True)
    assert [file.read_text() for file in notes] == ["mine", "mine"]

    (out / folder.MARKER).write_text("damaged")
    folder.check_folder(out)
    with pytest.raises(InputError, match="damaged"):
        run(cohort())
    (tmp_path / folder.MARKER).write_text('{"my": "own benchmark"}')
    with pytest.raises(InputError, match="holds other files"):
        folder.check_folder(tmp_path)


@pytest.mark.parametrize(("selection", "elapsed"), [("balanced", 25), ("first", 11)])
def test_trials_elapsed_count_rejected_trials_too(run, selection, elapsed):
    labels = np.where(np.arange(60) % 5 == 4, "error", "correct")
    problems = np.where(np.arange(60) == 0, "flat", "")
    trial_sets = [replace(trials, labels=labels, problems=problems) for trials in cohort(2, 60)]
    settings = {"protocol": "few-shot", "calibration_trials": [10]}
    result = run(trial_sets, finetune={"trial_selection": selection}, **settings)
    assert result.results.trials_elapsed.tolist() == [elapsed] * 2
    assert f"those 10 trials took {elapsed} recorded trials" in result.verdicts[0]


@pytest.mark.parametrize(("strength", "finding"), [(0, "cannot be told from"), (2, "is above")])
def test_a_single_subject_is_tested_against_chance(run, strength, finding):
    trial_sets = cohort(1, 100, strength=strength)
    result = run(trial_sets, methods="rlda,riemann", protocol="within-subject")
    assert "Too few subjects for a verdict" in result.verdicts[0]
    assert f"{finding} chance" in result.verdicts[0]
    assert "corrected for 2 methods" in result.verdicts[0]
    best = result.results.sort_values("auroc").iloc[-1]
    assert f"over trials {best.auroc_low:.3f} to {best.auroc_high:.3f}" in result.verdicts[0]
    assert (best.p_value < 0.01) == (best.auroc_low > 0.5) == bool(strength)


def test_protocols_share_a_fit(run, fits):
    run(cohort(), protocol="cross-subject,calibration", calibration_trials=[0])
    assert len(fits) == 4


def test_a_failing_method_is_reported_while_the_rest_go_on(run, caplog):
    broken = {"broken": LogisticRegression(C=-1)}
    outcome = run(cohort(), estimators=broken, methods="broken,rlda")
    status = outcome.results.groupby("method").status.unique().map(list).to_dict()
    assert status == {"broken": ["failed"], "rlda": ["scored"]}
    assert "broken failed on simulated" in outcome.report.read_text()
    assert "'C' parameter" in caplog.text
    assert len(list((outcome.report.parent / folder.FITS).iterdir())) == 4
    with pytest.raises(InputError, match="Every method failed"):
        run(cohort(), estimators=broken, out="other")


def test_fits_spread_over_a_dask_cluster_give_the_same_scores(run):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 2}
    with (
        distributed.LocalCluster(n_workers=1, **local) as cluster,
        distributed.Client(cluster) as client,
        distributed.get_task_stream(client) as stream,
        joblib.parallel_config(backend="dask"),
    ):
        spread = run(cohort(), methods="rlda,majority", out="dask")
    assert len(stream.data) >= 8
    assert spread.results.auroc.equals(run(cohort(), methods="rlda,majority").results.auroc)


def test_format_1_is_still_read_and_a_newer_one_is_refused(tmp_path):
    out = Path(shutil.copytree(STORED, tmp_path / "out"))
    (prediction,) = folder.load_predictions(out, "example", [(2, 2)])
    assert prediction.probabilities == [[0.75, 0.25], [0.125, 0.875]]
    folder.claim_folder(out, ["cross-subject/example"], overwrite=False)
    with pytest.raises(InputError, match="other data"):
        folder.claim_folder(out, ["cross-subject/other"], overwrite=False)
    (out / folder.MARKER).write_text('{"format": 2, "reported": []}')
    with pytest.raises(InputError, match="newer"):
        folder.claim_folder(out, [], overwrite=False)
