"""Many data sets, many checkpoints, and seeds."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import ssl_eeg
from ssl_eeg.benchmarking.method_list import MethodList
from ssl_eeg.benchmarking.summary import Summary
from ssl_eeg.cli.main import main
from ssl_eeg.methods import ssl as encoders
from ssl_eeg.settings.recipe import load_recipe
from ssl_eeg.settings.suite import load_suite
from tests.methods.planted import cohort

pytestmark = pytest.mark.usefixtures("no_pictures")
MARKUP = "../<b>simulated</b>"


def test_a_suite_skips_what_cannot_run_and_its_summary_reaches_the_card(
    workspace, tmp_path, capsys
):
    (tmp_path / "recordings").symlink_to(workspace / "recordings")
    datasets = {
        "front": {"data": "recordings", "subjects": "1-2", "channels": "Fz,FCz"},
        "absent": "no-such-folder",
        MARKUP: {"data": "recordings", "subjects": "3-4", "channels": "Cz", "metric": "kappa"},
    }
    suite, out = tmp_path / "suite.yaml", tmp_path / "out"
    written = {"methods": ["checkpoint-frozen", "rlda"], "datasets": datasets}
    suite.write_text(yaml.safe_dump(written, sort_keys=False))
    checkpoints = ["--checkpoint", "builtin:base-v1", "--checkpoint", "builtin:base-v2"]
    command = ["benchmark", "--suite", str(suite), "--out", str(out), *checkpoints]
    assert main(command) == 0
    assert "Skipped absent" in capsys.readouterr().out
    summary = pd.read_csv(out / "summary.csv")
    assert len(summary) == len(summary.groupby(["dataset", "method"])) == 2 * 5
    assert dict(zip(summary.dataset, summary.metric, strict=True)) == {
        "front": "auroc",
        MARKUP: "kappa",
    }
    assert summary.mean_rank.mean() == 3 and (summary.low <= summary.score).all()
    page = (out / "report.html").read_text()
    assert "<b>" not in page and "no-such-folder" in page and (out / "summary.png").exists()
    assert len(list(out.glob("datasets/*/report.html"))) == 2

    planned = ssl_eeg.publish("builtin:base-v1", "lab/base", results=out, dry_run=True)
    card = planned.files["README.md"].decode()
    own = summary.query("method == 'checkpoint-frozen@builtin:base-v1'").iloc[0]
    assert (
        f"| front | cross-subject | **checkpoint-frozen** | AUROC | {round(own.score, 4):.3f} |"
        in card
    )
    assert f"| **checkpoint-frozen** | {own.mean_rank:.2f} |" in card
    assert "| checkpoint-frozen (encoder 2) |" in card

    assert main([*command, "--methods", "checkpoint-frozen"]) == 2  # it would drop rlda's scores
    assert "--overwrite" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["results", "ablation", "moabb"])
def test_a_shipped_suite_names_known_methods_and_data_sets(name):
    entries = load_suite(Path(__file__).parents[2] / "suites" / f"{name}.yaml")
    for entry in {entry.recipe.benchmark.methods: entry for entry in entries}.values():
        assert MethodList(entry.recipe, {}).roles()["checkpoint"] == "ours"
    for source in (entry.data for entry in entries if entry.data.startswith("moabb:")):
        assert hasattr(pytest.importorskip("moabb.datasets"), source.removeprefix("moabb:"))


def test_flags_override_a_data_set_which_overrides_its_suite():
    own = {"data": "x", "task": "regression", "folds": 3, "seeds": 5, "cleaning": {"drift": None}}
    suite = {"benchmark": {"folds": 2, "protocol": "pooled"}, "datasets": {"a": own, "b": "y"}}
    first, second = (entry.recipe for entry in load_suite(suite, benchmark={"seeds": 2}))
    assert (first.benchmark.folds, second.benchmark.folds, first.benchmark.seeds) == (3, 2, 2)
    assert (first.finetune.task, first.benchmark.protocol) == ("regression", ("pooled",))
    assert (first.cleaning.drift, second.cleaning.drift) == (None, 0.3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "either DATA"),
        ({"suite": "absent.yaml"}, "no suite at"),
        ({"suite": {"datasets": []}}, "lists no data sets"),
        ({"suite": {"datasets": {"a": {"window": 2}}}}, "data set a: give 'data:'"),
        ({"suite": {"datasets": {"a": {"data": "x", "protocl": 1}}}}, "mean 'protocol'"),
        ({"suite": {"datasets": {"a": {"data": "x", "metric": "f1"}}}}, "a: benchmark.metric"),
        ({"suite": {"datasets": {"a": "x"}}, "methods": "rlad"}, "No data set .* mean 'rlda'"),
    ],
)
def test_a_mistaken_suite_is_refused(tmp_path, arguments, message):
    with pytest.raises(ssl_eeg.InputError, match=message):
        ssl_eeg.benchmark(out=tmp_path / "out", **arguments)


@pytest.mark.parametrize(
    ("lead", "count", "outcome"),
    [(9, 8, "better"), (-9, 8, "worse"), (0, 8, "even"), (9, 3, "even")],
)
def test_the_verdict_across_data_sets(lead, count, outcome):
    noise = np.random.default_rng(0).normal(0, 1, (count, 2))
    rows = [
        {"dataset": str(number), "source": str(number), "method": method, "role": role}
        | dict.fromkeys(("score", "normalised_score"), 10 * number + gain + noise[number, column])
        for number in range(count)
        for column, (method, role, gain) in enumerate([("a", "ours", lead), ("b", "baseline", 0)])
    ]
    table = pd.DataFrame(rows).assign(protocol="few-shot", group="", fair=True, focus=True)
    assert Summary(table).verdicts[0].outcome == outcome


def test_each_checkpoint_has_its_own_control(encoder):
    settings = {"checkpoint": ["builtin:base", encoder], "methods": "checkpoint-probe,planted"}
    controls = MethodList(load_recipe(benchmark=settings), {}).controls()
    assert {name: one.random_weights for name, one in controls.items()} == {
        "checkpoint-probe@builtin:base": "checkpoint-probe-random-weights@builtin:base",
        "checkpoint-probe@encoder": "checkpoint-probe-random-weights@encoder",
        "planted": None,
    }


@pytest.mark.parametrize(
    ("settings", "n_seeds"),
    [
        ({"protocol": "few-shot"}, 1),
        ({"protocol": "few-shot", "finetune": {"trial_selection": "random"}}, 3),
        ({}, 3),
        ({"shuffle_folds": False}, 1),
        ({"folds": "leave-one-out"}, 1),
    ],
)
def test_a_seed_varies_something_or_is_run_once(run, settings, n_seeds):
    settings = {"folds": 2, "calibration_trials": [10], "seeds": 3} | settings
    outcome = run(cohort(6, strength=0.5), **settings)
    row = outcome.summary.iloc[0]
    assert row.seeds == outcome.results.seed.nunique() == n_seeds
    assert (row.seed_sd > 0) == (n_seeds > 1) != ("ran once" in outcome.report.read_text())


def test_baselines_can_get_fewer_seeds_and_protocols(run):
    settings = {"protocol": "cross-subject,few-shot", "calibration_trials": [10], "folds": 2}
    limits = {"seeds": 2, "baseline_seeds": 1, "leave_out": {"few-shot": "rlda"}}
    ours = {"checkpoint": "builtin:base", "finetune": {"mode": "frozen"}}
    methods = "checkpoint,untrained,rlda"
    results = run(cohort(6, 24), methods=methods, **settings, **limits, **ours).results
    assert results.groupby(["protocol", "method"]).seed.nunique().to_dict() == {
        ("cross-subject", "checkpoint"): 2,
        ("cross-subject", "rlda"): 1,
        ("cross-subject", "untrained"): 1,
        ("few-shot", "checkpoint"): 1,
        ("few-shot", "untrained"): 1,
    }


def test_a_rival_is_told_how_many_labels_it_needs(run):
    settings = {"protocol": "label-efficiency", "labels": [6, 40, 120], "folds": 2}
    options = {"weak": {"method": "rlda", "channels": ["Pz"]}}
    outcome = run(cohort(6, strength=0.8), methods="rlda,weak", options=options, **settings)
    assert outcome.summary.labels.tolist() == [40, 40]
    assert "Labelled trials needed to match it: weak, more than 120." in outcome.verdicts[0]


def test_protocols_share_a_checkpoints_fine_tuning(run, monkeypatch):
    calls, fit = [], encoders.EncoderMethod.fit
    monkeypatch.setattr(
        encoders.EncoderMethod, "fit", lambda *given: calls.append(1) or fit(*given)
    )
    settings = {"protocol": "cross-subject,calibration", "calibration_trials": [6]}
    run(cohort(2, 20), methods="checkpoint", checkpoint="builtin:base", **settings)
    assert len(calls) == 2


def test_an_encoder_is_pretrained_once_however_the_run_grows(run, monkeypatch):
    pools, pretrain = [], encoders.pretrain_encoder
    monkeypatch.setattr(
        encoders, "pretrain_encoder", lambda *given: pools.append(1) or pretrain(*given)
    )
    settings = {"methods": "masked-frozen", "protocol": "few-shot", "folds": 2, "overwrite": True}
    first = run(cohort(2), calibration_trials=[10], **settings).results
    grown = run(cohort(2), calibration_trials=[10, 16], **settings).results
    assert len(pools) == 2
    again = grown[grown.n_calibration == 10]
    np.testing.assert_allclose(again.calibration_error, first.calibration_error, atol=1e-6)
