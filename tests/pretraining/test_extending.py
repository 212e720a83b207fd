"""A user's own objective, callbacks and logger, and going on from a checkpoint."""

import shutil

import numpy as np
import pytest
import torch
from lightning.pytorch.callbacks import EarlyStopping, LambdaCallback, ModelCheckpoint
from lightning.pytorch.loggers import CSVLogger

import ssl_eeg
from ssl_eeg.checkpoints.folder import read_checkpoint
from ssl_eeg.data.fingerprints import matches_signatures
from ssl_eeg.errors import InputError
from ssl_eeg.pretraining.objective import OBJECTIVES, Objective
from ssl_eeg.pretraining.objectives.masked import Masked
from ssl_eeg.pretraining.run import pretrain_encoder
from ssl_eeg.pretraining.state import read_record
from ssl_eeg.settings.recipe import load_recipe
from tests.pretraining.pools import config, mixed_pool, recipe, recording, same
from tests.pretraining.test_job import metrics
from tests.pretraining.test_resume import run, stopped

pytestmark = pytest.mark.usefixtures("no_pictures")


class RandomHead(Objective):
    """It returns a plain loss, draws random numbers, and leaves some parameters unused."""

    single_subject_batches = True

    def __init__(self, encoder):
        super().__init__(encoder)
        self.heads = torch.nn.ModuleList(torch.nn.Linear(encoder.width, 1) for _ in range(9))

    def forward(self, signal, positions, times):
        tokens = self.encoder(signal + torch.randn_like(signal), positions, times)
        return (self.heads[torch.randint(9, ())](tokens) - 1).square().mean()


@pytest.fixture(autouse=True)
def _forget_classes(monkeypatch):
    monkeypatch.setattr(OBJECTIVES, "_registered", {})


def test_a_class_is_trained_resumed_and_named(tmp_path):
    options = {"method": RandomHead, "settings": {"steps": 12}}
    stopped(tmp_path / "broken", 4, **options)
    out = run(tmp_path / "broken", resume=True, **options)
    assert same(out, run(tmp_path / "whole", **options))
    assert read_checkpoint(out).manifest.pretraining.method == "random-head"
    assert {path.name for path in out.glob("*.png")} == {"loss.png", "embeddings.png"}


def test_an_objective_can_ask_for_batches_of_one_subject(tmp_path):
    subjects = []

    class Watching(RandomHead):
        def forward(self, signal, positions, times):
            subjects.append((self.training, set(signal[:, 0].abs().argmax(dim=1).tolist())))
            return super().forward(signal, positions, times)

    pool = [recording(number, 11, "Cz") for number in range(6)]
    for number, trials in enumerate(pool):
        trials.signal[..., 5 + number] += 1000
    run(tmp_path / "e", pool, method=Watching, settings={"steps": 7, "validation": 0.4})
    assert {(training, len(peaks)) for training, peaks in subjects} == {(True, 1), (False, 1)}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": torch.nn.Linear}, "derives from ssl_eeg.Objective"),
        ({"method": type("PerTrial", (Objective,), {"forward": lambda _, x, *__: x})}, "scalar"),
        ({"callbacks": [EarlyStopping]}, "instances of .* Callback"),
        ({"logger": "csv"}, "instances of .* Logger"),
    ],
)
def test_the_wrong_kind_of_object_is_refused(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        run(tmp_path / "e", **options)


def test_callbacks_and_loggers_see_the_run_as_lightning_counts_it_also_after_a_resume(tmp_path):
    seen = []
    watcher = LambdaCallback(
        on_train_batch_end=lambda trainer, *_: seen.append(
            (trainer.current_epoch, trainer.global_step)
        )
    )
    options = {"pool": [recording(1, 24)], "settings": {"steps": 7}, "callbacks": watcher}
    stopped(tmp_path / "e", 4, **options)
    out = run(tmp_path / "e", resume=True, logger=CSVLogger(tmp_path), **options)
    assert seen == [(step // 3, step + 1) for step in range(7)]
    logged = metrics(tmp_path / "lightning_logs" / "version_0")
    assert [row["step"] for row in logged] == ["5", "6", "7"]
    assert float(logged[-1]["train_loss"]) == pytest.approx(float(metrics(out)[-1]["train_loss"]))


@pytest.mark.parametrize("only", [False, True])
def test_early_stopping_and_model_checkpoint_can_monitor_the_validation_loss(tmp_path, only):
    best = ModelCheckpoint(tmp_path / "best", monitor="validation_loss", save_weights_only=only)
    impatient = EarlyStopping("validation_loss", min_delta=10, patience=2)
    out = run(tmp_path / "e", callbacks=[best, impatient])
    assert [row["step"] for row in metrics(out)] == ["3", "6", "9"]
    assert read_record(best.best_model_path).step in (3, 6, 9)


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    out = tmp_path_factory.mktemp("private") / "first"
    settings = config(method="autoencoder", encoder={"latent": 3}, steps=3)
    return ssl_eeg.pretrain(mixed_pool(), out, config=settings, data_licence="CC0")


def test_init_goes_on_with_the_weights_the_method_and_the_history(first, tmp_path):
    new = recording(9, 10, "C3 C4")
    frozen = {"pretrain": {"steps": 1, "learning_rate": 1e-12}}
    second = ssl_eeg.pretrain(new, tmp_path / "second", init=first, config=frozen)
    assert same(first, second, 1e-9)
    third = ssl_eeg.pretrain(new, tmp_path / "third", init=second, epochs=2)
    assert not same(first, third, 1e-4)
    checkpoint = read_checkpoint(third)
    pretraining = checkpoint.manifest.pretraining
    assert pretraining.method == "autoencoder" and checkpoint.encoder.options.latent == 3
    assert [(run.data.trials, run.data_licence) for run in pretraining.earlier] == [
        (92, "CC0"),
        (10, None),
    ]
    seen = np.concatenate([trials.fingerprints for trials in [*mixed_pool(), new]])
    assert set(checkpoint.fingerprints) == set(seen)
    assert matches_signatures(mixed_pool()[-1:], checkpoint.signatures)
    for file in third.iterdir():
        assert tmp_path.parent.name.encode() not in file.read_bytes()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"method": "masked"}, "holds a bottleneck encoder.*--method autoencoder"),
        ({"encoder": {"latent": 4}}, "pretrain.encoder.latent is 4, but .* has 3"),
        ({"encoder": {"depth": 4}}, "Unknown key"),
        ({"init": "no-such-folder"}, "There is no folder"),
    ],
)
def test_an_init_that_does_not_fit_is_refused(first, settings, message):
    with pytest.raises(InputError, match=message):
        pretrain_encoder(mixed_pool(), load_recipe(pretrain={"init": str(first)} | settings))


def test_the_control_takes_only_the_architecture_of_init(first):
    settings = {"init": str(first), "method": "untrained"}
    control = pretrain_encoder(mixed_pool(), load_recipe(pretrain=settings, seed=1))
    assert not same(control, first, 0.01) and not len(control.fingerprints)
    assert control.encoder.options.latent == 3 and not control.manifest.pretraining.earlier


def test_resuming_needs_the_same_initial_weights_wherever_they_are(first, tmp_path):
    settings = {"method": "autoencoder", "encoder": {"latent": 3}, "steps": 4}
    stopped(tmp_path / "e", 2, init=first, settings=settings)
    with pytest.raises(InputError, match="started from other weights"):
        run(tmp_path / "e", resume=True, settings=settings)
    moved = shutil.copytree(first, tmp_path / "moved")
    for _ in ("resumes", "has finished"):
        out = run(tmp_path / "e", resume=True, init=moved, settings=settings)
    assert same(out, run(tmp_path / "whole", init=first, settings=settings))


def test_a_methods_default_init_gives_way_to_none_and_to_encoder_options(tmp_path, monkeypatch):
    start = run(tmp_path / "start", settings={"steps": 1})
    monkeypatch.setattr(Masked, "default_init", str(start))

    def n_earlier(**settings):
        checkpoint = pretrain_encoder(mixed_pool(), recipe(steps=1, **settings))
        return len(checkpoint.manifest.pretraining.earlier)

    assert n_earlier(encoder={}) == 1
    assert n_earlier(encoder={}, init="none") == n_earlier(encoder={"width": 8}) == 0
