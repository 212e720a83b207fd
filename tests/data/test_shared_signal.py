from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from ssl_eeg.data.preprocessing.epoching import as_trials
from ssl_eeg.data.shared_signal import untangled
from ssl_eeg.data.trials import Layout


def noise(*shape, seed=0):
    return lfilter([1], [1, -0.9], np.random.default_rng(seed).normal(size=shape))


def trials_of(signal, labels, name="file"):
    layout = Layout(tuple("abcd"), ((0.0, 0.0, 1.0),) * 4, 100.0, 0.0, signal.shape[-1])
    return replace(as_trials(signal.astype(np.float32), layout, name), labels=np.asarray(labels))


def windows(step=50):
    signal, starts = noise(4, 6000), np.arange(0, 5800, step)
    cut = np.stack([signal[:, start : start + 200] for start in starts])
    return trials_of(cut - cut.mean(axis=-1, keepdims=True), (starts // 600 % 2).astype(str))


@pytest.mark.parametrize("jitter", [0, 0.2])
def test_copies_are_found_also_with_another_gain_and_added_noise(jitter, caplog):
    random, rows = np.random.default_rng(1), np.r_[np.arange(100), np.arange(70) % 15]
    signal = noise(100, 4, 70)[rows] * random.uniform(0.5, 2, (170, 1, 1))
    signal[100:] += jitter * signal[100:].std() * random.normal(size=(70, 4, 70)) / 2
    (found,) = untangled([trials_of(signal, np.where(rows < 15, "rare", "common"))])
    assert found.usable[:100].all() and found.usable[100:].sum() <= 2 * bool(jitter)
    assert "are copies" in caplog.text


@pytest.mark.parametrize("step", [20, 100, 150])
def test_shuffled_windows_get_back_their_order_and_onsets(step, caplog):
    trials = windows(step)
    (found,) = untangled([trials.take(np.random.default_rng(0).permutation(len(trials)))])
    assert found.numbers.tolist() == list(range(len(trials))) and "overlap" in caplog.text
    np.testing.assert_allclose(np.diff(found.onsets), step / 100)


def test_a_second_file_loses_the_windows_that_overlap_the_first():
    trials = windows(100)
    _, second = untangled([trials.take(slice(30)), trials.take(slice(30, None))])
    assert np.flatnonzero(~second.usable).tolist() == [0]


def test_known_overlaps_hum_flicker_and_evoked_responses_change_nothing(caplog):
    random, times, labels = np.random.default_rng(0), np.arange(200) / 100, np.arange(80) % 8
    phases = random.uniform(0, 2 * np.pi, (80, 1, 1))
    additions = [
        300 * np.sin(2 * np.pi * 40 * times + phases),
        30 * np.sin(2 * np.pi * (9 + labels[:, None, None]) * times),
        5 * noise(8, 4, 200, seed=1)[labels],
    ]
    files = [trials_of(noise(80, 4, 200) + added, labels.astype(str)) for added in additions]
    files.append(replace(windows(), onsets=np.arange(116) / 2))
    assert all(untangled([trials])[0] is trials for trials in files) and not caplog.text
