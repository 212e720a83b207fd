"""Simulated resting EEG whose alpha rhythm has a known amplitude."""

import mne
import numpy as np

CHANNELS = ["Fz", "Cz", "O1", "O2"]


def resting(amplitudes, seed, rate=100):
    """(trial, channel, sample) in µV: two seconds of noise, with alpha over O1 and O2."""
    random, times = np.random.default_rng(seed), np.arange(2 * rate) / rate
    alpha = np.sin(2 * np.pi * (10 * times + random.random((len(amplitudes), 1, 1))))
    noise = random.normal(size=(len(amplitudes), len(CHANNELS), len(times)))
    return 10 * (noise + np.reshape(amplitudes, (-1, 1, 1)) * alpha * [[0], [0], [1], [1]])


def write_people(folder, amplitudes, labels, seed=0):
    """One file of eight trials for each person, all of their own class."""
    folder.mkdir()
    for number, (amplitude, label) in enumerate(zip(amplitudes, labels, strict=True)):
        volts = 1e-6 * resting([amplitude] * 8, seed + number)
        events = np.column_stack([200 * np.arange(8), np.zeros(8, int), np.ones(8, int)])
        info = mne.create_info(CHANNELS, 100, "eeg")
        epochs = mne.EpochsArray(volts, info, events, event_id={label: 1}, verbose=False)
        epochs.save(folder / f"sub-{number:02}-epo.fif", verbose=False)
    return folder
