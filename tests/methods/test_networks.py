"""The training loop of the baseline networks."""

import numpy as np
import pytest
import torch
from torch import nn

from ssl_eeg.data.splitting import Origins
from ssl_eeg.devices import seeded
from ssl_eeg.methods import networks
from ssl_eeg.methods.networks import NetworkTrainer, Schedule, logits

SUBJECTS = np.repeat(np.arange(5), 20)


class Spy(nn.Linear):
    """Records the first column of each batch that it trains on or is evaluated on."""

    def __init__(self, n_inputs):
        super().__init__(n_inputs, 2)
        self.trained, self.evaluated = [], []

    def forward(self, inputs):
        (self.trained if self.training else self.evaluated).append(inputs[:, 0].tolist())
        return super().forward(inputs)


def spy_on(schedule, n_trials=100):
    """Train on noise whose first column is the subject. Returns the network and its steps."""
    inputs = np.c_[SUBJECTS, np.random.default_rng(0).normal(size=(100, 60))][:n_trials]
    with seeded(0):
        network = Spy(61)
    steps = NetworkTrainer(network, inputs, np.arange(n_trials) % 2, 0).fit(
        schedule, Origins.independent(SUBJECTS[:n_trials])
    )
    return network, steps


def subjects_in(batches):
    return set(np.concatenate(batches))


@pytest.mark.parametrize(
    ("balance", "share"),
    [("weights", 0.5), ("oversample", 0.5), ("undersample", 0.5), ("none", 0.1)],
)
def test_balancing_makes_a_rare_class_count_equally(balance, share):
    inputs, targets = np.zeros((100, 1)), (np.arange(100) < 10).astype(int)
    with seeded(0):
        network = nn.Linear(1, 1)
    schedule = Schedule(steps=100, batch_size=200, balance=balance, learning_rate=0.3)
    NetworkTrainer(network, inputs, targets, 0).fit(schedule, Origins.independent(np.zeros(100)))
    assert float(logits(network, inputs).softmax(1)[0, 1]) == pytest.approx(share, abs=0.03)


def test_early_stopping_validates_on_subjects_that_it_does_not_train_on():
    schedule = Schedule(steps=None, epochs=500, patience=2, one_cycle=False, learning_rate=0.05)
    network, _ = spy_on(schedule)
    train, validation = subjects_in(network.trained), subjects_in(network.evaluated)
    assert (len(train), len(validation), train & validation) == (4, 1, set())
    assert len(network.trained) < 100


@pytest.mark.parametrize(
    ("scores", "steps"), [([0.9, 0.6, 0.7], 20), ([0.5, 0.8, 0.7], 40), ([1, 1, 1], 80)]
)
def test_the_length_is_chosen_on_other_subjects_who_then_join_in(scores, steps, monkeypatch):
    remaining = iter(scores)
    monkeypatch.setattr(networks, "mean_auroc", lambda *_: next(remaining))
    network, chosen = spy_on(Schedule(steps=70, choose_length=True))
    assert (chosen, len(network.trained)) == (steps, 80)
    assert not subjects_in(network.trained[:70]) & subjects_in(network.evaluated)
    assert len(subjects_in(network.trained[70:])) == 5


def test_a_few_trials_are_all_used_for_training():
    network, steps = spy_on(Schedule(steps=70, choose_length=True), n_trials=20)
    assert (steps, network.evaluated, len(network.trained[0])) == (70, [], 20)


def test_training_leaves_the_callers_random_state_alone():
    network, state = nn.Sequential(nn.Dropout(), nn.Linear(1, 2)), torch.get_rng_state()
    NetworkTrainer(network, np.ones((4, 1)), np.arange(4) % 2, 0).fit(
        Schedule(steps=2), Origins.independent(np.zeros(4))
    )
    assert torch.equal(torch.get_rng_state(), state)
