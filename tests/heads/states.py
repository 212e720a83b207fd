"""Simulated lasting states: windows whose rhythm and size depend on the state."""

from dataclasses import replace

import numpy as np

from ssl_eeg.checkpoints.folder import read_checkpoint
from ssl_eeg.finetuning.run import finetune_model
from ssl_eeg.inference.prediction import predict_outputs
from ssl_eeg.settings.recipe import load_recipe
from tests.pretraining.pools import recording

SECONDS = 2


def windows(subject, states, *, rhythm=8.0, gain=0.0, hertz=10, channels="Cz"):
    """In state 1 there is a rhythm of `rhythm` µV, and the signal is larger by the share `gain`."""
    states = np.asarray(states)
    trials = recording(subject, len(states), channels, 100 * SECONDS)
    rng = np.random.default_rng(subject)
    phases = rng.uniform(0, 2 * np.pi, (len(states), 1, 1))
    wave = np.sin(2 * np.pi * hertz * np.arange(100 * SECONDS) / 100 + phases)
    noise = 10 * rng.normal(size=trials.signal.shape)
    amount = states[:, None, None]
    return replace(
        trials,
        signal=((noise + rhythm * amount * wave) * (1 + gain * amount)).astype(np.float32),
        layout=replace(trials.layout, tmin=0.0),
        labels=states.astype(str),
        onsets=SECONDS * np.arange(len(states), dtype=float),
    )


def blocks(length, count):
    return np.arange(length * count) // length % 2


def fit(trial_sets, start="builtin:base", **settings):
    start = read_checkpoint(start) if isinstance(start, str) else start
    return finetune_model(start, trial_sets, load_recipe(finetune={"head": "state"} | settings))


def accuracy(model, trials):
    return np.mean(predict_outputs(model, [trials]).argmax(axis=1).astype(str) == trials.labels)
