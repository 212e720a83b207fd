"""The shipped hypernetworks, whose symmetries hold whatever their weights."""

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from torch.nn.functional import one_hot

from ssl_eeg.checkpoints.folder import read_checkpoint
from ssl_eeg.models.encoder import build_encoder
from ssl_eeg.models.features import SIGNAL_FEATURES


@pytest.fixture(scope="module")
def base():
    return read_checkpoint("builtin:base").encoder


def written(encoder, name, positions, signal, labels):
    feature = SIGNAL_FEATURES[name](positions, np.arange(signal.shape[-1]) / 100)
    signal = torch.tensor(signal.copy(), dtype=torch.float32)
    feature.fit(signal)
    with torch.no_grad():
        labels = one_hot(torch.tensor(labels)).float()
        return encoder.hypernetworks[name](feature, feature(signal)[None], labels).weights[0]


def episode(n_channels, n_samples, n_classes, per_class):
    random = np.random.default_rng(n_samples)
    positions = random.normal(size=(n_channels, 3))
    positions /= np.linalg.norm(positions, axis=1, keepdims=True)
    labels = np.arange(n_classes * per_class) % n_classes
    return positions, random.normal(size=(len(labels), n_channels, n_samples)), labels


@settings(max_examples=15)
@given(st.sampled_from([1, 2, 9]), st.integers(5, 420), st.integers(2, 4), st.integers(1, 8))
@pytest.mark.parametrize("name", SIGNAL_FEATURES)
def test_the_order_of_channels_and_classes_changes_nothing(
    base, name, n_channels, n_samples, n_classes, per_class
):
    positions, signal, labels = episode(n_channels, n_samples, n_classes, per_class)
    weights = written(base, name, positions, signal, labels)
    assert weights.isfinite().all() and weights.any()
    flipped = written(base, name, positions[::-1].copy(), signal[:, ::-1], n_classes - 1 - labels)
    torch.testing.assert_close(flipped.flip(0, 1), weights, atol=0.02 * weights.abs().max(), rtol=0)


def test_polarity_does_not_matter_to_the_waveform(base):
    positions, signal, labels = episode(4, 80, 2, 10)
    weights = written(base, "waveform", positions, signal, labels)
    torch.testing.assert_close(written(base, "waveform", positions, -signal, labels), -weights)


@pytest.mark.parametrize("name", SIGNAL_FEATURES)
def test_an_untrained_one_writes_nothing(name):
    assert not written(build_encoder("hyper-conv", {}), name, *episode(3, 100, 2, 5)).any()
