"""The published methods do what their papers say. `test_contract.py` checks that they learn."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from ssl_eeg.benchmarking.method_list import MethodList
from ssl_eeg.data.trials import Layout, labels_of
from ssl_eeg.errors import InputError
from ssl_eeg.methods import registry
from ssl_eeg.methods.papers import segerie
from ssl_eeg.methods.papers.ancau import window_means
from ssl_eeg.methods.papers.batmanova import average_trials, undersample
from ssl_eeg.settings.recipe import load_recipe
from tests.methods.planted import auroc, cohort, unlabelled

ROOT = Path(__file__).parents[2]


def create(name, others=None, **options):
    return registry.create(
        name, load_recipe(benchmark={"options": {name: options, **(others or {})}})
    )


def fitted(name, trial_sets, others=None, **options):
    method = create(name, others, **options)
    method.pretrain(unlabelled(trial_sets))
    method.fit(trial_sets)
    return method


def layout(rate, tmin, n_samples, n_channels=1):
    names = tuple(f"E{place}" for place in range(n_channels))
    return Layout(names, ((0.0, 0.0, 1.0),) * n_channels, rate, tmin, n_samples)


@pytest.mark.parametrize(
    "recipe",
    [
        "pretrain/ana-e.yaml",
        "finetune/deep-convnet-transfer.yaml",
        "finetune/features-riemann.yaml",
        "finetune/augmented-bilstm.yaml",
        "finetune/before-response.yaml",
    ],
)
def test_each_papers_recipe_builds_all_its_methods(recipe):
    recipe = load_recipe(ROOT / recipe)
    assert list(MethodList(recipe, {}).first) == list(recipe.benchmark.methods)
    for name in recipe.benchmark.options:
        registry.create(name, recipe)


def test_the_head_on_ana_e_has_the_papers_layers():
    network = create("ana-e-mlp").build((750,), 2)
    sizes = [layer.out_features for layer in network if isinstance(layer, torch.nn.Linear)]
    assert sizes == [500, 250, 125, 60, 1]


def test_fitting_the_head_leaves_ana_e_frozen():
    trial_sets, method = cohort(2, 16), create("ana-e-mlp", steps=5, pretrain={"steps": 2})
    method.pretrain(unlabelled(trial_sets))
    before = {key: value.clone() for key, value in method.encoder.state_dict().items()}
    method.fit(trial_sets)
    torch.testing.assert_close(method.encoder.state_dict(), before, rtol=0, atol=0)


def test_the_lstm_is_one_bidirectional_layer_of_100():
    network = create("bilstm").build((1, 231), 2)
    assert sum(layer.numel() for layer in network.parameters()) == 2 * 400 * (1 + 100 + 2) + 2 * 201


@given(st.sampled_from([83.3, 100.0, 256.0, 500.0]), st.integers(-30, 0))
def test_windows_are_the_same_eight_at_any_rate(rate, first):
    grid = layout(rate, first / rate, round(rate))
    means = window_means(grid.times[None, None], grid, 0.1, 0.5, 0.05)
    np.testing.assert_allclose(means[0, 0], 0.125 + 0.05 * np.arange(8), atol=0.6 / rate)


def test_windows_outside_the_trial_are_refused():
    with pytest.raises(InputError, match="`start` and `stop`"):
        window_means(np.zeros((1, 1, 50)), layout(50.0, -1.0, 50), 0.1, 0.5, 0.05)


def test_qda_sees_a_difference_of_variance_that_lda_cannot():
    *train, new = cohort(3, 100, kind="power")
    assert auroc(fitted("window-qda", train), new) > 0.85 > auroc(fitted("window-lda", train), new)


def test_qda_fits_on_two_trials_of_a_class():
    train, new = cohort(2, 4)
    assert np.isfinite(fitted("window-qda", [train]).predict_proba([new])).all()


def test_the_three_averages():
    signal = np.random.default_rng(0).normal(size=(4, 32, 376))
    np.testing.assert_allclose(average_trials(signal, "channels", 47), signal.mean(1))
    np.testing.assert_allclose(average_trials(signal, "time", 47), signal.mean(2))
    np.testing.assert_allclose(
        average_trials(signal, "bins", 47), signal.reshape(4, 32, 47, 8).mean((1, 3))
    )


def test_pooled_mlp_starts_orthogonal_on_47_bins_of_the_papers_window():
    method = fitted("pooled-mlp", cohort(1, 8, rate=250.0, n_samples=376), steps=1)
    assert method.network_[1].in_features == 47
    weight = method.build((47,), 2)[1].weight.detach()
    torch.testing.assert_close(weight.T @ weight, torch.eye(47), atol=1e-5, rtol=0)


@given(st.floats(1, 10), st.integers(0, 99))
def test_undersampling_keeps_every_rare_trial_and_the_order(ratio, seed):
    labels = np.array(["error"] + ["correct"] * 8)
    kept = undersample([replace(trials, labels=labels) for trials in cohort(2, 9)], ratio, seed)
    assert (labels_of(kept) == "error").sum() == 2
    assert (labels_of(kept) == "correct").sum() == min(16, round(2 * ratio))
    assert all((np.diff(trials.numbers) > 0).all() for trials in kept)


def test_the_forests_features_at_the_papers_size():
    (trials,) = cohort(1, 6)
    signal = np.random.default_rng(0).normal(size=(6, 56, 260)).astype(np.float32)
    signal += 5 * np.sin(2 * np.pi * 30 * np.arange(260) / 200)
    trial_sets = [replace(trials, signal=signal, layout=layout(200.0, 0.0, 260, 56))]
    method = fitted("feature-forest", trial_sets, trees=1, order=True, align=False)
    features = method.features(method.test_array(trial_sets))

    waves = features.filter(regex=" ms$")
    assert waves.shape[1] == 6 * 87 and {"E0 at 0.0 ms", "E50 at 15.0 ms"} <= set(waves)
    assert features.shape[1] == waves.shape[1] + 50 + 7 + 2 + 3
    # The 30 Hz wave is in the power, which comes before the filter, and not in the waveform.
    assert features.filter(like="power").mean().idxmax() == "power at 30 Hz"
    assert waves.std(axis=1).max() < 1.5


def test_a_training_trial_is_measured_against_the_other_trials_mean():
    signal, targets = np.random.default_rng(0).normal(size=(6, 2, 9)), np.arange(6) % 2
    columns = segerie.Templates(signal, targets, ("a", "b")).compare(signal, targets)
    others, odd = signal[[2, 4]].mean(0), signal[1::2].mean(0)
    assert columns["distance to a"][0] == pytest.approx(np.linalg.norm(signal[0] - others))
    assert columns["correlation with b"][0] == pytest.approx(
        np.corrcoef(signal[0].ravel(), odd.ravel())[0, 1]
    )


def test_counts_follow_the_sessions_in_their_natural_order():
    order = segerie.TrialOrder(np.array(["2", "10", "2"]), np.array([0, 4, 59]))
    columns = order.columns(np.array(["2", "10", "11"]), np.array([3, 3, 3]))
    assert columns["session"].tolist() == [0, 1, 2]
    assert columns["count overall"].tolist() == [3, 63, 68]


@pytest.mark.parametrize("column", ["text", "number"])
def test_the_forest_reads_metadata_only_when_asked(column):
    def with_hints(trials):
        # Right in nine trials of ten: a column that always tells the label is withheld.
        hint = (trials.labels == "error") ^ (np.arange(len(trials)) % 10 == 0)
        return replace(trials, metadata={"text": np.where(hint, "A", "B"), "number": 1.0 * hint})

    *train, new = map(with_hints, cohort(4, 60, strength=0))
    assert auroc(fitted("feature-forest", train, trees=30, metadata=[column]), new) > 0.8
    assert auroc(fitted("feature-forest", train, trees=30), new) < 0.7


def test_the_forest_learns_from_a_signal_in_volts():
    *train, new = (replace(r, signal=r.signal * 1e-9) for r in cohort(3, 40, strength=4))
    assert auroc(fitted("feature-forest", train, trees=20, align=False), new) > 0.9


def test_the_ensemble_is_the_mean_of_its_members():
    *train, new = cohort(3, 20)
    options = {"feature-forest": {"trees": 5}, "riemann": {"form": "xdawn", "electrodes": 4}}
    members = [
        fitted(name, train, **chosen).predict_proba([new]) for name, chosen in options.items()
    ]
    np.testing.assert_allclose(
        fitted("forest+riemann", train, options).predict_proba([new]), np.mean(members, 0)
    )


def test_running_standardisation_is_each_persons_own_and_looks_only_back():
    one, other = cohort(2, 10)
    method = fitted("rlda", [one, other], standardise=0.999, align=False)
    louder = replace(other, signal=1000 * other.signal)
    together = method.train_array([one, louder]).signal[10:]
    np.testing.assert_allclose(
        together[:4], method.test_array([other.take(slice(4))]).signal, atol=1e-4
    )


@pytest.mark.parametrize("n_subjects", [1, 4])
def test_grid_search_finds_the_window_that_holds_the_response(n_subjects):
    *train, new = cohort(n_subjects + 1, 100, n_samples=64)
    method = fitted("grid-search", train, of="rlda", grid={"tmin": [0.8, 0.1, 0.6]})
    assert method.best_params_ == {"tmin": 0.1}
    assert auroc(method, new) > 0.9


def test_grid_search_keeps_its_validation_subjects_out_of_pretraining(monkeypatch):
    from ssl_eeg.methods.baselines.linear import ShrinkageLda

    pools = []
    monkeypatch.setattr(ShrinkageLda, "pretrain", lambda _, pool: pools.append(len(pool)))
    fitted("grid-search", cohort(5, 10), of="rlda", grid={"align": [True, False]})
    assert pools == [4, 4, 5]


@pytest.mark.parametrize(
    ("options", "message"),
    [({"grid": {"aling": [True]}}, "Did you mean 'align'"), ({"of": "grid-search"}, "itself")],
)
def test_a_mistaken_grid_is_refused_before_training(options, message):
    with pytest.raises(InputError, match=message):
        create("grid-search", **options)
