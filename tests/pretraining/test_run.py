import logging
import shutil
import signal
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import torch
from joblib import Parallel, delayed
from lightning.pytorch.callbacks import LambdaCallback

from ssl_eeg.errors import InputError
from ssl_eeg.models.encoders.patch_conv import convolve
from ssl_eeg.pretraining.objectives.masked import Masked, block_mask
from ssl_eeg.pretraining.run import Setup, pretrain_encoder
from tests.pretraining.pools import fitted, mixed_pool, recipe, recording, same, weights


@pytest.mark.parametrize(
    ("method", "precision"),
    [("masked", "fp32"), ("autoencoder", "fp32"), ("masked", "bf16"), ("masked", "fp16")],
)
def test_the_loss_falls(method, precision):
    settings = {"method": method, "encoder": {}, "steps": 80, "learning_rate": 0.01, "clip": 1.0}
    losses = []
    watcher = LambdaCallback(on_train_batch_end=lambda *given: losses.append(given[2]["loss"]))
    fitted([recording(1, 8)], recipe({"precision": precision}, **settings), watcher)
    assert np.mean(losses[-10:]) < 0.8 * np.mean(losses[:10])


@pytest.mark.parametrize("precision", ["bf16", "fp16"])
def test_half_precision_computes_in_half_but_keeps_inputs_and_loss_whole(monkeypatch, precision):
    seen, forward = set(), Masked.forward

    def watched(self, signal, positions, times):
        output = forward(self, signal, positions, times)
        inner = self.encoder(signal, positions, times)
        seen.add((signal.dtype, positions.dtype, output.loss.dtype, inner.element_size()))
        return output

    monkeypatch.setattr(Masked, "forward", watched)
    encoder = pretrain_encoder([recording(1, 16)], recipe({"precision": precision}, steps=2))
    assert seen == {(torch.float32, torch.float32, torch.float32, 2)}
    assert {array.dtype.name for array in weights(encoder).values()} == {"float32"}


def test_the_seed_alone_decides_the_weights_and_the_callers_random_state_is_untouched():
    first = pretrain_encoder(mixed_pool(), recipe(steps=6))
    torch.manual_seed(99)
    before = torch.get_rng_state()
    assert same(first, pretrain_encoder(mixed_pool(), recipe({"readers": 3}, steps=6)))
    assert torch.equal(before, torch.get_rng_state())
    assert not same(first, pretrain_encoder(mixed_pool(), recipe(seed=1, steps=6)))


def test_labels_and_unusable_trials_change_nothing():
    clean = [recording(1, 20), recording(2, 20)]
    spoilt = [trials.without_labels() for trials in clean]
    spoilt[0].signal[::4] *= 1e4
    spoilt[0] = replace(spoilt[0], problems=np.where(np.arange(20) % 4, "", "too large"))
    spoilt.append(replace(recording(3, 2), problems=np.full(2, "flat")))
    clean[0] = clean[0].take(spoilt[0].usable)
    assert same(*(pretrain_encoder(pool, recipe(steps=6)) for pool in (clean, spoilt)))


def test_held_out_people_reach_the_statistics_but_not_the_weights():
    pool, given = [recording(n, 10) for n in range(5)], recipe(steps=6)
    (validation,) = fitted(pool, given)[1].validation_sets
    other = [replace(r, signal=r.signal[..., ::-1].copy()) if r is validation else r for r in pool]
    one, two = pretrain_encoder(pool, given), pretrain_encoder(other, given)
    assert same(one, two)
    (first,), (second,) = one.statistics.values(), two.statistics.values()
    assert not np.allclose(first.response.envelope, second.response.envelope)
    assert set(validation.fingerprints) <= set(one.fingerprints)


def test_it_is_quiet_writes_nothing_and_names_nobody(tmp_path, monkeypatch, capfd, caplog, recwarn):
    monkeypatch.chdir(tmp_path)
    caplog.set_level(logging.INFO)
    pool = [replace(trials, dataset="private-" + trials.dataset) for trials in mixed_pool()]
    encoder = pretrain_encoder(pool, recipe(steps=2, weights={"private-b": 2}, wandb="private"))
    assert capfd.readouterr() == ("", "") and not caplog.records and not list(tmp_path.iterdir())
    assert not [warning for warning in recwarn if "lightning" in warning.filename]
    written = encoder.manifest.model_dump_json()
    assert not any(word in written for word in ("private", "person", "secret"))
    assert encoder.manifest.pretraining.layouts == tuple(encoder.statistics)
    assert len(encoder.statistics) == 3 and not encoder.encoder.training


def test_the_control_has_seen_nothing():
    one, other = (
        pretrain_encoder(pool, recipe(method="untrained"))
        for pool in (mixed_pool(), [recording(9, 3)])
    )
    assert same(one, other) and not one.statistics and not len(one.fingerprints)
    assert one.manifest.pretraining.data.trials == 0


def test_a_single_trial_of_one_channel_is_enough():
    encoder = pretrain_encoder([recording(1, 1, "Cz", n_samples=6)], recipe(epochs=2))
    assert all(np.isfinite(array).all() for array in weights(encoder).values())


def test_it_runs_outside_the_main_thread():
    work = [delayed(pretrain_encoder)(mixed_pool(), recipe(steps=2))]
    (encoder,) = Parallel(2, prefer="threads")(work)
    assert same(encoder, pretrain_encoder(mixed_pool(), recipe(steps=2)))


def test_an_objectives_defaults_give_way_to_the_recipe(monkeypatch):
    monkeypatch.setattr(Masked, "defaults", {"optimiser": "adam", "learning_rate": 0.5})
    settings = Setup.of(recipe(learning_rate=3e-3)).recipe.pretrain
    assert (settings.optimiser, settings.learning_rate) == ("adam", 3e-3)


@pytest.mark.parametrize("precision", ["fp32", "bf16", "fp16"])
def test_clipping_bounds_the_true_gradient(precision):
    pool, given = [recording(1, 16)], recipe({"precision": precision}, steps=1, clip=1e-3)
    (optimiser,) = fitted(pool, given)[0].trainer.optimizers
    moments = torch.cat([state["exp_avg"].flatten() for state in optimiser.state.values()])
    assert float(moments.norm()) == pytest.approx(0.1 * 1e-3, rel=0.01)


@pytest.mark.parametrize(("precision", "cause"), [("fp32", "learning_rate"), ("fp16", "outgrew")])
def test_a_loss_that_is_not_finite_stops_the_run_with_its_cause(precision, cause):
    given = recipe({"precision": precision}, steps=500, learning_rate=1e6, schedule="constant")
    with pytest.raises(InputError, match=f"no longer finite by step 20 of 500.*{cause}"):
        pretrain_encoder(mixed_pool(), given)


def test_signals_act_as_usual_on_a_run_in_memory():
    def interrupt(*_):
        assert [signal.getsignal(number) for number in numbers] == handlers
        raise KeyboardInterrupt

    numbers = (signal.SIGINT, signal.SIGTERM)
    handlers = [signal.getsignal(number) for number in numbers]
    with pytest.raises(KeyboardInterrupt):
        fitted(mixed_pool(), recipe(steps=2), LambdaCallback(on_train_batch_end=interrupt))
    assert [signal.getsignal(number) for number in numbers] == handlers


def test_the_step_compiles_into_one_graph_and_learns_the_same(monkeypatch):
    graphs = []

    def backend(graph, inputs):
        graphs.append(graph)
        return graph

    monkeypatch.setattr(torch, "compile", partial(torch.compile, backend=backend, fullgraph=True))
    plain, compiled = (
        pretrain_encoder([recording(1, 16)], recipe({"compile": wanted}, steps=4))
        for wanted in (False, True)
    )
    assert len(graphs) == 1 and same(plain, compiled, 1e-6)


@pytest.mark.skipif(not shutil.which("g++"), reason="torch.compile needs a compiler")
def test_a_compiled_mask_covers_a_short_last_block():
    def masked(signal, positions):
        torch.manual_seed(0)
        return signal * block_mask(len(signal), positions, signal.shape[-1])

    inputs = torch.randn(4, 6, 71), torch.randn(6, 3)
    # Probing the processor and precompiling the headers would take most of the time.
    quick = {"compile_threads": 1, "cpp.vec_isa_ok": True, "cpp_cache_precompile_headers": False}
    compiled = torch.compile(masked, options={"fallback_random": True, **quick})
    assert torch.equal(compiled(*inputs), masked(*inputs))


@pytest.mark.parametrize(("taps", "dilation", "margin"), [(2, 1, 0), (3, 1, 1), (3, 8, 8)])
def test_training_and_prediction_convolve_alike(taps, dilation, margin):
    layer, tokens = torch.nn.Linear(taps * 6, 5), torch.randn(3, 4, 6)
    torch.testing.assert_close(
        convolve(layer.train(), tokens, dilation, margin),
        convolve(layer.eval(), tokens, dilation, margin),
    )
