import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from ssl_eeg.devices import seeded
from ssl_eeg.models.encoder import build_encoder
from ssl_eeg.models.features import build_features
from ssl_eeg.pretraining.objective import build_objective
from ssl_eeg.pretraining.objectives.masked import block_mask
from ssl_eeg.priors.statistics import Statistics

ANY_CAP = ["patch-conv", "hyper-conv", "bottleneck"]


def trials(n_channels, n_samples, n_trials=3):
    with seeded(n_channels):
        positions = torch.nn.functional.normalize(torch.randn(n_channels, 3), dim=1)
        signal = torch.randn(n_trials, n_channels, n_samples)
    return signal, positions, torch.arange(n_samples) / 100 - 0.2


@given(st.sampled_from([1, 2, 19, 256]), st.integers(5, 420))
@pytest.mark.parametrize("name", ANY_CAP)
def test_any_cap_and_length_in_any_channel_order(name, n_channels, n_samples):
    with seeded(0):
        encoder = build_encoder(name, {}).eval()
    signal, positions, times = trials(n_channels, n_samples)
    tokens = encoder(signal, positions, times)
    assert (len(tokens), tokens.shape[2]) == (3, encoder.width)
    torch.testing.assert_close(
        encoder(signal.flip(1), positions.flip(0), times), tokens, atol=1e-4, rtol=0
    )
    assert not torch.allclose(encoder(signal, -positions, times), tokens)


def test_the_autoencoder_has_a_bottleneck_even_on_one_channel():
    signal, positions, times = trials(1, 100)
    assert build_encoder("bottleneck", {})(signal, positions, times).numel() < signal.numel()


@given(st.sampled_from([1, 3, 20]), st.integers(5, 420))
def test_features_have_the_shapes_that_they_and_their_priors_state(n_channels, n_samples):
    signal, positions, _ = trials(n_channels, n_samples)
    features = build_features(
        build_encoder("patch-conv", {}), positions.numpy(), np.arange(n_samples) / 100
    )
    response = Statistics.uninformed(features).response
    for feature in features.values():
        feature.fit(signal)
        assert feature(signal).shape == (3, *feature.shape)
        assert feature(0 * signal).isfinite().all()
        assert feature.prior(response).axis.shape == (feature.shape[1],) * 2


def test_the_spectrum_puts_a_sine_in_its_bin():
    _, positions, times = trials(1, 200)
    feature = build_features(
        build_encoder("patch-conv", {}), positions.numpy(), np.arange(200) / 100
    )
    spectrum = feature["spectrum"](torch.sin(2 * np.pi * 17 * times)[None, None])
    assert feature["spectrum"].hertz[spectrum.argmax()] == 17


@given(st.sampled_from([1, 2, 8, 64]), st.integers(5, 300))
def test_every_mask_hides_some_and_shows_some(n_channels, n_samples):
    _, positions, _ = trials(n_channels, n_samples)
    with seeded(0):
        shown = block_mask(16, positions, n_samples).mean(dim=(1, 2))
    assert ((shown > 0.2) & (shown < 0.95)).all()


def test_the_masked_loss_is_on_what_was_hidden_and_the_encoder_sees_none_of_that():
    signal, positions, times = trials(12, 100)
    with seeded(0):
        objective = build_objective("masked", {}, [])
    with seeded(1):
        first = objective(signal, positions, times)
    hidden = first.hidden.bool()
    torch.testing.assert_close(first.loss, (first.output[hidden] - signal[hidden]).square().mean())
    with seeded(1):
        second = objective(signal + 5 * hidden, positions, times)
    torch.testing.assert_close(second.output, first.output)
