"""However a run is broken, resuming it ends with the weights of one that was not."""

import errno
import itertools
import json
import os
import resource
import shutil
import signal
from dataclasses import replace
from pathlib import Path

import pytest
from safetensors import safe_open
from safetensors.torch import load_file, save_file

import ssl_eeg
from ssl_eeg.checkpoints.folder import read_manifest
from ssl_eeg.errors import InputError
from ssl_eeg.pretraining import state
from ssl_eeg.pretraining.module import PretrainingModule
from ssl_eeg.pretraining.run import Setup
from ssl_eeg.pretraining.state import read_record
from ssl_eeg.settings.recipe import load_recipe
from tests.pretraining.pools import config, in_new_process, mixed_pool, recording, same
from tests.pretraining.test_job import metrics

pytestmark = pytest.mark.usefixtures("no_pictures")

SETTINGS = {"steps": 36, "save_every": 0}  # a row of metrics, and so a save, every third step
STEP = (PretrainingModule, "on_before_optimizer_step")
FIXTURE = Path(__file__).parents[1] / "fixtures" / "pretraining-state-1" / "state.safetensors"


def run(out, pool=None, compute=None, settings=None, **options):
    given = config(compute, **SETTINGS | (settings or {}))
    return ssl_eeg.pretrain(pool or mixed_pool(), out, config=given, **options)


def state_of(out):
    return state.RunFolder(out).state


def on_call(patch, owner, name, number, action):
    """Do `action` in place of the start of that call of `owner.name`."""
    original, calls = getattr(owner, name), itertools.count(1)

    def wrapped(*arguments, **keywords):
        if next(calls) == number:
            action(*arguments)
        return original(*arguments, **keywords)

    patch.setattr(owner, name, wrapped)


def stopped(out, step=10, number=signal.SIGTERM, **options):
    with pytest.MonkeyPatch.context() as patch, pytest.raises(BaseException) as ending:
        on_call(patch, *STEP, step, lambda *_: signal.raise_signal(number))
        run(out, **options)
    assert ending.type in (SystemExit, KeyboardInterrupt), ending.value
    return ending.value


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return run(tmp_path_factory.mktemp("unbroken") / "encoder")


def assert_resumes(out, unbroken):
    run(out, resume=True)
    assert (out / "model.safetensors").read_bytes() == (unbroken / "model.safetensors").read_bytes()
    for row, wanted in zip(metrics(out), metrics(unbroken), strict=True):
        assert (row["step"], row["validation_loss"]) == (wanted["step"], wanted["validation_loss"])
        assert float(row["train_loss"]) == pytest.approx(float(wanted["train_loss"]))
    assert list(out.parent.iterdir()) == [out]


@pytest.mark.parametrize(("number", "step"), [(signal.SIGTERM, 14), (signal.SIGINT, 36)])
def test_a_signal_saves_the_very_step_that_it_came_in(tmp_path, unbroken, number, step):
    before = signal.getsignal(number)
    ending = stopped(tmp_path / "e", step, number, settings={"save_every": 1000})
    assert ending.code == 143 if number == signal.SIGTERM else type(ending) is KeyboardInterrupt
    assert signal.getsignal(number) is before
    assert read_record(state_of(tmp_path / "e")).step == step and not (tmp_path / "e").exists()
    assert_resumes(tmp_path / "e", unbroken)


def test_a_signal_after_the_last_step_waits_for_the_encoder(tmp_path, monkeypatch):
    on_call(monkeypatch, Setup, "checkpoint", 1, lambda *_: signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        run(tmp_path / "e", settings={"steps": 1})
    assert list(tmp_path.iterdir()) == [tmp_path / "e"]


def _killed(out, moment):
    def die(*_):
        os.kill(os.getpid(), signal.SIGKILL)

    def half_written(path, content):
        with path.open("wb") as file:
            file.write(content[: len(content) // 2])
        die()

    moments = {
        "before any save": (Setup, "build_objective", 1, die),
        "in a step": (*STEP, 17, die),
        "in the first save": (Path, "write_bytes", 1, half_written),
        "in a later save": (Path, "write_bytes", 5, half_written),
        "in the pool statistics": (Setup, "checkpoint", 1, die),
        "in the last write": (shutil, "copyfile", 1, die),
        "before tidying up": (Path, "unlink", 1, die),
    }
    on_call(pytest.MonkeyPatch(), *moments[moment])
    run(out)


@pytest.mark.parametrize(
    ("moment", "saved"),
    [
        ("before any save", None),
        ("in a step", 15),
        ("in the first save", None),
        ("in a later save", 9),
        ("in the pool statistics", 36),
        ("in the last write", 36),
        ("before tidying up", 36),
    ],
)
def test_sigkill_at_any_moment(tmp_path, unbroken, moment, saved):
    out = tmp_path / "e"
    assert in_new_process(_killed, out, moment) == -signal.SIGKILL
    assert (read_record(state_of(out)).step if state_of(out).exists() else None) == saved
    assert_resumes(out, unbroken)


def test_a_second_ctrl_c_during_the_save_does_not_wait_and_spoils_nothing(tmp_path, unbroken):
    with pytest.MonkeyPatch.context() as patch:
        on_call(patch, Path, "write_bytes", 5, lambda *_: signal.raise_signal(signal.SIGINT))
        stopped(tmp_path / "e", 11, signal.SIGINT)
    assert read_record(state_of(tmp_path / "e")).step == 9
    assert_resumes(tmp_path / "e", unbroken)


@pytest.mark.parametrize(
    ("compute", "settings"),
    [
        ({"precision": "fp16"}, {"accumulate": 2, "clip": 0.5, "learning_rate": 0.1}),
        ({"precision": "bf16"}, {"clip": 0.5}),
        ({"readers": 2}, {"method": "ana-e", "encoder": {"code": 4}}),
    ],
)
def test_the_loss_scale_and_the_buffers_are_resumed_too(tmp_path, compute, settings):
    options = {"pool": [recording(1, 20)], "compute": compute, "settings": settings | {"steps": 8}}
    stopped(tmp_path / "broken", 5, **options)
    assert bool(read_record(state_of(tmp_path / "broken")).scaler) == ("fp16" in compute.values())
    assert same(run(tmp_path / "broken", resume=True, **options), run(tmp_path / "e", **options))


def test_a_disk_that_takes_no_more_leaves_the_last_good_state(tmp_path, unbroken, monkeypatch):
    out, limits = tmp_path / "e", resource.getrlimit(resource.RLIMIT_FSIZE)

    def limit(*_):
        resource.setrlimit(resource.RLIMIT_FSIZE, (2000, limits[1]))

    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    on_call(monkeypatch, *STEP, 10, limit)
    try:
        with pytest.raises(InputError, match=r"last saved state is safe.*--resume"):
            run(out)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert read_record(state_of(out)).step == 9
    on_call(monkeypatch, state, "write_checkpoint", 1, full)
    with pytest.raises(InputError, match="No space left"):
        run(out, resume=True)
    assert read_record(state_of(out)).step == 36 and not out.exists()
    assert_resumes(out, unbroken)


def test_a_diverged_run_saves_no_spoilt_state(tmp_path, monkeypatch):
    def spoil(module, _):
        next(module.objective.parameters()).grad.fill_(float("nan"))

    on_call(monkeypatch, *STEP, 12, spoil)
    with pytest.raises(InputError, match="weights are no longer finite by step 12"):
        run(tmp_path / "e")
    assert read_record(state_of(tmp_path / "e")).step == 9


def test_other_data_or_another_recipe_is_refused_and_the_state_kept(tmp_path, unbroken):
    out, pool = tmp_path / "e", mixed_pool()
    stopped(out)
    for options, message in [
        ({"pool": pool[1:]}, "other trials"),
        ({"pool": pool[::-1]}, "another order"),
        ({"pool": [pool[0].take(slice(1, None)), *pool[1:]]}, "other trials"),
        ({"tmax": 0.2}, "other trials"),
        ({"seed": 1}, "seed = 0, not 1"),
        ({"epochs": 9}, "pretrain.epochs = None, not 9"),
        ({"settings": {"accumulate": 2}}, "accumulate = 1, not 2"),
        ({"compute": {"precision": "bf16"}}, "precision = fp32"),
    ]:
        with pytest.raises(InputError, match=message):
            run(out, resume=True, **options)
    with pytest.raises(InputError, match="Add --resume"):
        run(out)
    moved = [replace(trials, file="elsewhere", dataset=trials.dataset + "2") for trials in pool]
    assert same(run(out, moved, resume=True, settings={"save_every": 5}), unbroken)


def test_a_run_inside_its_data_folder_does_not_read_its_own_files(workspace, tmp_path):
    data = shutil.copytree(workspace / "new-person", tmp_path / "data")
    stopped(data / "e", pool=data)
    assert (data / "e.unfinished" / "metrics.csv").exists()
    assert same(run(data / "e", data, resume=True), run(tmp_path / "e", data))


def test_resuming_a_finished_run_does_nothing_unless_it_is_another(unbroken):
    written = (unbroken / "model.safetensors").stat().st_mtime_ns
    run(unbroken, resume=True)
    for options in ({"seed": 1}, {"epochs": 1}, {"pool": mixed_pool()[1:]}):
        with pytest.raises(InputError, match="finished run on other data or with another recipe"):
            run(unbroken, resume=True, **options)
    assert (unbroken / "model.safetensors").stat().st_mtime_ns == written


def test_overwrite_keeps_the_old_encoder_until_the_new_one_is_whole(tmp_path, unbroken):
    out = run(tmp_path / "e", method="untrained")
    old = (out / "model.safetensors").read_bytes()
    stopped(out, seed=5, overwrite=True)
    stopped(out, overwrite=True)
    assert (out / "model.safetensors").read_bytes() == old
    assert_resumes(out, unbroken)


@pytest.mark.parametrize("fault", ["cut", "newer", "weight", "moment"])
def test_a_damaged_or_newer_state_is_refused(tmp_path, fault):
    stopped(tmp_path / "e")
    path = state_of(tmp_path / "e")
    tensors = {key: tensor.clone() for key, tensor in load_file(path).items()}
    with safe_open(path, "pt") as file:
        record = json.loads(file.metadata()["record"]) | {"version": 1 + (fault == "newer")}
    lost = {"weight": "weights.unembed.bias", "moment": "optimiser.unembed.bias.exp_avg"}
    tensors.pop(lost.get(fault), None)
    save_file(tensors, path, {"record": json.dumps(record)})
    if fault == "cut":
        os.truncate(path, path.stat().st_size - 10)
    with pytest.raises(InputError, match="newer ssl-eeg" if fault == "newer" else "is damaged"):
        run(tmp_path / "e", resume=True)
    assert path.exists()


@pytest.fixture
def another_default_method(monkeypatch):
    """As when a release changes the default."""

    def load(*arguments, **keywords):
        recipe = load_recipe(*arguments, **keywords)
        if "method" not in recipe.pretrain.model_fields_set:
            monkeypatch.setitem(vars(recipe.pretrain), "method", "autoencoder")
        return recipe

    monkeypatch.setattr("ssl_eeg.api.pretrain.load_recipe", load)


@pytest.mark.usefixtures("another_default_method")
def test_a_recipe_with_options_of_the_masked_encoder_and_no_method_still_runs(tmp_path):
    old_recipe = {"pretrain": {"steps": 1, "encoder": {"patch": 4}}}
    out = ssl_eeg.pretrain(mixed_pool(), tmp_path / "e", config=old_recipe)
    assert read_manifest(out).pretraining.method == "masked"


@pytest.mark.usefixtures("another_default_method")
def test_a_finished_run_of_the_old_default_method_counts_as_finished(tmp_path, caplog):
    brief = {"config": {"pretrain": {"steps": 1}}}
    out = ssl_eeg.pretrain(mixed_pool(), tmp_path / "e", method="masked", **brief)
    manifest = json.loads((out / "config.json").read_text())
    (out / "config.json").write_text(json.dumps(manifest | {"format_version": 1}))
    caplog.set_level("INFO", "ssl_eeg")
    ssl_eeg.pretrain(mixed_pool(), out, resume=True, **brief)
    assert "already finished" in caplog.text


def test_a_state_of_version_one_is_still_resumed(tmp_path, unbroken):
    old_recipe = config(**SETTINGS)
    del old_recipe["pretrain"]["method"]  # masked was the default then
    state_of(tmp_path / "e").parent.mkdir()
    shutil.copy(FIXTURE, state_of(tmp_path / "e"))
    rows = read_record(FIXTURE).rows
    out = ssl_eeg.pretrain(mixed_pool(), tmp_path / "e", config=old_recipe, resume=True)
    assert same(out, unbroken, 1e-5)
    assert float(metrics(out)[0]["trials_per_second"]) == rows[0]["trials_per_second"]
    assert metrics(out)[-1]["step"] == "36"


def test_context_draws_the_same_neighbours_when_resumed_and_on_two_devices(tmp_path):
    method = {"method": "context", "encoder": {"channel_width": 8}, "steps": 6}
    settings = method | {"accumulate": 2}
    whole = run(tmp_path / "whole", settings=settings)
    stopped(tmp_path / "parts", 4, settings=settings)
    assert same(whole, run(tmp_path / "parts", settings=method, resume=True, devices=2), 1e-4)
