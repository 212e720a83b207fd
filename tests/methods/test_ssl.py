"""The control that keeps the pool's statistics and has random weights."""

import shutil

import numpy as np
import pytest
import torch

from ssl_eeg.checkpoints.folder import read_checkpoint, write_checkpoint
from ssl_eeg.methods.registry import create
from ssl_eeg.settings.recipe import load_recipe
from tests.methods.planted import auroc, cohort, unlabelled


def weights(method):
    return torch.nn.utils.parameters_to_vector(method.encoder.encoder.parameters())


def assert_same_statistics(one, other):
    assert list(one.encoder.statistics) == list(other.encoder.statistics) != []
    for layout, statistics in one.encoder.statistics.items():
        expected = other.encoder.statistics[layout].arrays()
        for key, array in statistics.arrays().items():
            np.testing.assert_allclose(array, expected[key], atol=1e-4, err_msg=key)


def test_random_weights_are_pretraining_that_learns_nothing():
    recipe = load_recipe(pretrain={"steps": 1, "learning_rate": 1e-12})
    idle, control = create("masked", recipe), create("masked-random-weights", recipe)
    for method in (idle, control):
        method.pretrain(unlabelled(cohort(3, 20)))
    torch.testing.assert_close(weights(control), weights(idle))
    assert_same_statistics(control, idle)
    assert control.pretraining_identity() != idle.pretraining_identity()


@pytest.mark.parametrize("fixture", ["encoder", "model"])
def test_a_checkpoints_control_keeps_its_statistics_only(fixture, request):
    recipe = load_recipe(benchmark={"checkpoint": str(request.getfixturevalue(fixture))})
    given, control = create("checkpoint", recipe), create("checkpoint-random-weights", recipe)
    assert not torch.allclose(weights(control), weights(given), atol=1e-3)
    assert_same_statistics(control, given)
    assert control.identity() != given.identity()
    train, new = cohort(2, 20, strength=4)
    assert auroc(control.fit([train]), new) > 0.8


def test_the_control_takes_the_options_of_its_method():
    options = {"mine": {"method": "masked-full", "finetune": {"steps": 7}}}
    control = create("mine-random-weights", load_recipe(benchmark={"options": options}))
    assert (control.start, control.random_weights) == ("masked", True)
    assert (control.recipe.finetune.mode, control.recipe.finetune.steps) == ("full", 7)


def test_continued_pretraining_is_controlled_by_new_weights_and_keyed_by_the_old(encoder, tmp_path):
    shutil.copytree(encoder, tmp_path / "start")
    recipe = load_recipe(pretrain={"init": str(tmp_path / "start")})
    name = read_checkpoint(encoder).manifest.pretraining.method
    method, control = create(name, recipe), create(f"{name}-random-weights", recipe)
    control.pretrain(unlabelled(cohort(2, 10)))
    start = torch.nn.utils.parameters_to_vector(method.setup.parent.encoder.parameters())
    assert not torch.allclose(weights(control), start, atol=1e-3)
    assert control.encoder.statistics

    before = method.identity()
    shutil.rmtree(tmp_path / "start")
    write_checkpoint(control.encoder, tmp_path / "start")
    assert create(name, recipe).identity() != before
