"""The benchmark from files, through the command and the function."""

import mne
import numpy as np
import pandas as pd
import pytest
from sklearn.svm import LinearSVC

import ssl_eeg
from ssl_eeg.benchmarking.method_list import MethodList
from ssl_eeg.cli.main import main
from ssl_eeg.data.trials import labels_of
from ssl_eeg.methods import ssl as encoders
from ssl_eeg.methods.registry import METHODS
from ssl_eeg.settings.recipe import load_recipe
from tests.methods import planted

pytestmark = pytest.mark.usefixtures("no_pictures")

QUICK = {"pretrain": {"steps": 2}, "finetune": {"steps": 5}}


def test_the_command_prints_the_verdict_and_its_recipe_repeats_the_run(workspace, tmp_path, capsys):
    common = ["benchmark", workspace / "recordings", "--out", tmp_path / "out"]
    assert main([*common, "--methods", "rlda,majority", "--folds", "leave-one-out"]) == 0
    assert "on new subjects, with no calibration: Too few subjects" in capsys.readouterr().out
    table = pd.read_csv(tmp_path / "out" / "results.csv")
    assert list(table)[:8] == [
        *("dataset", "protocol", "method", "subject", "seed", "n_calibration"),
        *("auroc", "balanced_accuracy"),
    ]
    assert table[table.method == "rlda"].auroc.mean() > 0.8

    assert main([*common, "--config", tmp_path / "out" / "recipe.yaml"]) == 0
    assert "Reusing 10 of 10 fits" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "advice"),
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
def test_a_mistake_gets_advice_and_leaves_nothing(workspace, tmp_path, capsys, flags, advice):
    assert main(["benchmark", workspace / "recordings", "--out", tmp_path / "out", *flags]) == 2
    assert advice in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_the_users_own_folder_is_never_written_into(cohort, tmp_path):
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(ssl_eeg.InputError, match="holds other files"):
        ssl_eeg.benchmark(cohort, tmp_path, methods="rlda", overwrite=True)
    assert (tmp_path / "results.csv").read_text() == "mine"


def test_classifiers_and_method_classes_run_in_worker_processes(cohort, tmp_path, monkeypatch):
    class ClassMeans(ssl_eeg.Method):  # no worker can import it
        def fit(self, trial_sets):
            super().fit(trial_sets)
            signal, targets = self.signal(trial_sets), self.targets(trial_sets)
            self.difference_ = signal[targets == 1].mean(axis=0) - signal[targets == 0].mean(axis=0)
            return self

        def predict_proba(self, trial_sets):
            scores = self.signal(trial_sets) @ self.difference_
            positive = 0.5 + np.arctan(scores / 1e4) / np.pi
            return np.c_[1 - positive, positive]

        def signal(self, trial_sets):
            signal = np.concatenate([trials.signal for trials in trial_sets])
            return (signal - signal.mean(axis=-1, keepdims=True)).reshape(len(signal), -1)

    monkeypatch.setattr(METHODS, "_registered", {})
    methods = [LinearSVC(C=0.01), ("loose", LinearSVC()), ClassMeans, ("named", ClassMeans)]
    outcome = ssl_eeg.benchmark(cohort, tmp_path, methods=methods, folds=2, jobs=2)
    scores = outcome.summary.set_index("method").auroc
    assert min(scores["LinearSVC"], scores["loose"]) > 0.7
    assert scores["class-means"] == scores["named"] > 0.6


def test_the_default_list_holds_the_controls_and_the_specialists_that_fit():
    recipe = load_recipe()
    methods, ours = MethodList(recipe, {}), recipe.pretrain.method
    methods.add_specialists(planted.cohort())
    assert methods.names[0] == ours
    assert {"rlda", "riemann", "eegnet", "ctnet", "toeplitz-lda", "majority"} < {*methods.names}
    assert "cca" not in methods.names and "SSVEP" in methods.left_out["cca"]
    assert {name: (c.untrained, c.random_weights) for name, c in methods.controls().items()} == {
        ours: ("untrained", f"{ours}-random-weights"),
        f"{ours}-frozen": ("untrained-frozen", None),
    }
    assert methods.controls()[ours].parent == "builtin:base"
    named = MethodList(load_recipe(benchmark={"methods": "rlda"}), {})
    named.add_specialists(planted.cohort())
    assert (named.names, named.left_out) == (["rlda"], {})


def test_pretraining_is_redone_in_each_fold_and_shared_by_modes_and_protocols(
    cohort, tmp_path, monkeypatch
):
    pools, pretrain = [], encoders.pretrain_encoder

    def watched(pool, recipe):
        pools.append(pool)
        return pretrain(pool, recipe)

    monkeypatch.setattr(encoders, "pretrain_encoder", watched)
    outcome = ssl_eeg.benchmark(
        {name: cohort[name] for name in ("01", "02", "03", "04")},
        tmp_path,
        methods="masked-frozen,masked-full",
        protocol="cross-subject,calibration",
        folds=2,
        config=QUICK | {"benchmark": {"calibration_trials": [10]}},
    )
    assert [{trials.subject for trials in pool} for pool in pools] == [{"02", "04"}, {"01", "03"}]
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

    recut = seen.copy().crop(0.1, 0.7).pick(["Fz", "Cz"]).filter(None, 15, verbose="error")
    with pytest.raises(ssl_eeg.InputError, match=r"has seen .*subject cleo\."):
        ssl_eeg.benchmark({"cleo": recut}, tmp_path / "refused", **settings)

    further = {"methods": "masked", "config": {"pretrain": {"init": str(encoder)}}}
    with pytest.raises(ssl_eeg.InputError, match=r"has seen .*subject anna\."):
        ssl_eeg.benchmark({"anna": seen, "ben": new}, tmp_path / "refused", **further)

    marked = ssl_eeg.benchmark({"anna": seen}, tmp_path / "marked", allow_overlap=True, **settings)
    assert "Not a fair test" in marked.report.read_text()
    fair = ssl_eeg.benchmark({"ben": new}, tmp_path / "fair", **settings)
    assert "Not a fair test" not in fair.report.read_text()
    assert fair.results.set_index("method").status["checkpoint"] == "scored"


def test_the_linear_and_riemannian_baselines_hold_up_on_real_errors(real_data, tmp_path):
    outcome = ssl_eeg.benchmark(real_data / "errp-gambling", tmp_path, methods="rlda,riemann")
    assert outcome.summary.auroc.between(0.6, 0.66).all()
