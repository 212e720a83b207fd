"""The benchmark from files, through the command and the function."""

import mne
import pandas as pd
import pytest
from sklearn.svm import LinearSVC

import ssl_eeg
from ssl_eeg.benchmarking.lineup import MethodList
from ssl_eeg.cli.main import main
from ssl_eeg.methods.base import labels_of
from ssl_eeg.pretraining import run as pretraining
from ssl_eeg.settings.recipe import load_recipe

QUICK = {"pretrain": {"steps": 2}, "finetune": {"steps": 5}}


def test_the_command_prints_the_verdict_and_its_recipe_repeats_the_run(workspace, tmp_path, capsys):
    common = ["benchmark", workspace / "recordings", "--out", tmp_path / "out"]
    assert main([*common, "--methods", "rlda,majority", "--folds", "leave-one-out"]) == 0
    assert "on new subjects, with no calibration: rlda" in capsys.readouterr().out
    table = pd.read_csv(tmp_path / "out" / "results.csv")
    assert list(table)[:8] == [
        *("dataset", "protocol", "method", "subject", "seed", "n_calibration"),
        *("auroc", "balanced_accuracy"),
    ]
    assert table[table.method == "rlda"].auroc.mean() > 0.8

    assert main([*common, "--config", tmp_path / "out" / "recipe.yaml"]) == 0
    assert "Reusing 10 of 10 cells" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "mend"),
    [
        (["--protocol", "cross-subjects"], "Did you mean 'cross-subject'"),
        (["--methods", "rlda,eegent"], "Did you mean 'eegnet'"),
        (["--methods", "checkpoint"], "Add --checkpoint"),
        (["--folds", "1"], "--folds: takes a number from 2 up"),
        (["--seeds", "0"], "--seeds"),
        (["--jobs", "0"], "--jobs"),
        (["--class-map", "bad"], "bad=lose"),
        (["--methods", "rlda", "--subjects", "01"], "within-subject"),
    ],
)
def test_a_mistake_gets_its_mend_and_leaves_nothing(workspace, tmp_path, capsys, flags, mend):
    assert main(["benchmark", workspace / "recordings", "--out", tmp_path / "out", *flags]) == 2
    assert mend in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_the_users_own_folder_is_never_written_into(cohort, tmp_path):
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(ssl_eeg.InputError, match="holds other files"):
        ssl_eeg.benchmark(cohort, tmp_path, methods="rlda", overwrite=True)
    assert (tmp_path / "results.csv").read_text() == "mine"


def test_epochs_and_classifiers_run_in_worker_processes(cohort, tmp_path):
    methods = ["majority", LinearSVC(C=0.01), ("loose", LinearSVC())]
    outcome = ssl_eeg.benchmark(cohort, tmp_path, methods=methods, folds=2, jobs=2)
    scores = outcome.summary.set_index("method").auroc
    assert min(scores["LinearSVC"], scores["loose"]) > 0.7


def test_the_default_sets_every_encoder_beside_its_control_and_the_baselines():
    lineup = MethodList(load_recipe(), {})
    assert lineup.names[0] == "masked"
    assert {"rlda", "raw-mlp", "majority", "riemann", "eegnet", "deep4", "shallow"} < {
        *lineup.names
    }
    assert lineup.controls() == {
        start + ending: "untrained" + ending
        for start in ("masked", "autoencoder")
        for ending in ("", "-frozen")
    }


def test_pretraining_is_redone_in_each_fold_and_shared_by_modes_and_protocols(
    cohort, tmp_path, monkeypatch
):
    pools, pretrain = [], pretraining.pretrain_encoder

    def watched(pool, recipe):
        pools.append(pool)
        return pretrain(pool, recipe)

    monkeypatch.setattr(pretraining, "pretrain_encoder", watched)
    outcome = ssl_eeg.benchmark(
        {name: cohort[name] for name in ("01", "02", "03", "04")},
        tmp_path,
        methods="masked-frozen,masked-full",
        protocol="cross-subject,calibration",
        folds=2,
        config=QUICK | {"benchmark": {"calibration_trials": [10]}},
    )
    assert [{each.subject for each in pool} for pool in pools] == [{"02", "04"}, {"01", "03"}]
    assert {label for pool in pools for label in labels_of(pool)} == {""}
    assert set(outcome.results.status) == {"scored"}
    assert outcome.summary.auroc.min() > 0.7


def test_a_checkpoint_that_saw_a_scored_subject_is_refused_under_any_name(
    workspace, encoder, tmp_path
):
    seen = mne.read_epochs(workspace / "recordings" / "sub-02-epo.fif", verbose=False)
    new = mne.read_epochs(workspace / "new-person" / "sub-06-epo.fif", verbose=False)
    seen.apply_function(lambda signal: 3 * signal, verbose=False)
    settings = {"methods": "rlda", "checkpoint": encoder, "protocol": "within-subject"}
    with pytest.raises(ssl_eeg.InputError, match=r"has seen .*subject anna\. .*--allow-overlap"):
        ssl_eeg.benchmark({"anna": seen, "ben": new}, tmp_path / "refused", **settings)

    marked = ssl_eeg.benchmark({"anna": seen}, tmp_path / "marked", allow_overlap=True, **settings)
    assert "Not a fair test" in marked.report.read_text()
    fair = ssl_eeg.benchmark({"ben": new}, tmp_path / "fair", **settings)
    assert "Not a fair test" not in fair.report.read_text()
    assert fair.results.set_index("method").status["checkpoint"] == "scored"


def test_the_linear_and_riemannian_baselines_hold_up_on_real_errors(real_data, tmp_path):
    outcome = ssl_eeg.benchmark(real_data / "errp-gambling", tmp_path, methods="rlda,riemann")
    assert outcome.summary.auroc.between(0.6, 0.66).all()
