import numpy as np
import pytest
import torch
from torch import nn

from ssl_eeg.devices import seeded
from ssl_eeg.methods.training import Schedule, logits, train

CPU = torch.device("cpu")


class Watched(nn.Linear):
    """Notes the first column of whatever it is taught, or only shown."""

    def __init__(self, n_inputs):
        super().__init__(n_inputs, 2)
        self.taught, self.shown = [], []

    def forward(self, inputs):
        (self.taught if self.training else self.shown).append(inputs[:, 0].tolist())
        return super().forward(inputs)


@pytest.mark.parametrize(
    ("balance", "share"),
    [("weights", 0.5), ("oversample", 0.5), ("undersample", 0.5), ("none", 0.1)],
)
def test_balancing_makes_a_rare_class_count_equally(balance, share):
    inputs, targets = np.zeros((100, 1)), (np.arange(100) < 10).astype(int)
    with seeded(0):
        network = nn.Linear(1, 1)
    schedule = Schedule(steps=100, batch_size=200, balance=balance, learning_rate=0.3)
    train(network, inputs, targets, np.zeros(100), schedule, seed=0, device=CPU)
    assert float(logits(network, inputs).softmax(1)[0, 1]) == pytest.approx(share, abs=0.03)


def test_early_stopping_watches_whole_people_that_it_does_not_teach():
    random, people = np.random.default_rng(0), np.repeat(np.arange(5), 20)
    inputs, targets = np.c_[people, random.normal(size=(100, 60))], np.arange(100) % 2
    with seeded(0):
        network = Watched(61)
    schedule = Schedule(steps=None, epochs=500, patience=2, one_cycle=False, learning_rate=0.05)
    train(network, inputs, targets, people, schedule, seed=0, device=CPU)
    taught, shown = (set(np.concatenate(seen)) for seen in (network.taught, network.shown))
    assert (len(taught), len(shown), taught & shown) == (4, 1, set())
    assert len(network.taught) < 100


def test_training_leaves_the_callers_random_state_alone():
    network, state = nn.Sequential(nn.Dropout(), nn.Linear(1, 2)), torch.get_rng_state()
    train(
        network,
        np.ones((4, 1)),
        np.arange(4) % 2,
        np.zeros(4),
        Schedule(steps=2),
        seed=0,
        device=CPU,
    )
    assert torch.equal(torch.get_rng_state(), state)
