"""Ana-E: its layers, and its life as a checkpoint."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import roc_auc_score

import ssl_eeg
from ssl_eeg.models.encoders.ana_e import AnaE, min_max
from ssl_eeg.pretraining.objectives.ana_e import SITES, AnaEAutoencoder


def autoencoder(channels, rate, n_samples):
    """On the meta device, which has shapes and no numbers."""
    with torch.device("meta"):
        options = AnaE.Options(channels=channels, rate=rate, tmin=0, n_samples=n_samples)
        return AnaEAutoencoder(AnaE(options))


def test_the_layers_are_the_papers_at_its_rate_and_window():
    network, signal, shapes = (
        autoencoder(SITES, 500, 500),
        torch.empty(2, 11, 500, device="meta"),
        [],
    )
    for layer in [*network.encoder.layers, *network.decoder]:
        signal = layer(signal)
        shapes.append((type(layer).__name__, *signal.shape[1:]))
    assert shapes == [
        *[(name, 22, 469) for name in ("Conv1d", "BatchNorm1d", "ReLU")],
        *[(name, 44, 406) for name in ("Conv1d", "BatchNorm1d", "ReLU")],
        ("Conv1d", 88, 279),
        ("Flatten", 88 * 279),
        ("Linear", 750),
        ("Linear", 88 * 279),
        ("Unflatten", 88, 279),
        *[(name, 44, 406) for name in ("ConvTranspose1d", "BatchNorm1d", "ReLU")],
        *[(name, 22, 469) for name in ("ConvTranspose1d", "BatchNorm1d", "ReLU")],
        ("ConvTranspose1d", 11, 500),
        ("Sigmoid", 11, 500),
    ]
    assert sum(weight.numel() for weight in network.parameters()) // 10**6 == 37


@given(st.integers(1, 11), st.floats(20, 1000), st.integers(2, 2000))
def test_any_cap_rate_and_window_come_back_in_their_shape(n_channels, rate, n_samples):
    network = autoencoder(SITES[:n_channels], rate, n_samples)
    signal = torch.empty(2, n_channels, n_samples, device="meta")
    assert network.decoder(network.encoder.encode(signal)).shape == signal.shape


def test_a_network_too_large_for_memory_is_refused_with_its_size():
    with pytest.raises(ValueError, match="million weights"):
        autoencoder(SITES, 500, 45_000)


def test_scaling_ignores_unit_and_offset_and_survives_a_flat_channel():
    signal = torch.tensor([[[2.0, 4.0, 3.0], [7.0, 7.0, 7.0]]])
    torch.testing.assert_close(min_max(signal * 1e-6), torch.tensor([[[0, 1, 0.5], [0, 0, 0]]]))


@pytest.mark.usefixtures("no_pictures")
def test_it_pretrains_finetunes_and_predicts_on_its_own_channels_only(cohort, tmp_path):
    *known, new = cohort.values()
    config = {"pretrain": {"steps": 20, "encoder": {"code": 32, "rate": 64}}}
    encoder = ssl_eeg.pretrain(known, tmp_path / "encoder", method="ana-e", config=config)
    model = ssl_eeg.finetune(encoder, known, tmp_path / "model", mode="frozen")
    scores = ssl_eeg.predict(model, new).p_error

    assert roc_auc_score(new.events[:, 2] == new.event_id["error"], scores) > 0.7
    fewer = new.copy().drop_channels(["O1"]).reorder_channels(sorted(set(new.ch_names) - {"O1"}))
    np.testing.assert_allclose(ssl_eeg.predict(model, fewer).p_error, scores, atol=1e-4)
    with pytest.raises(ssl_eeg.InputError, match=r"lacks FCz.*tied to"):
        ssl_eeg.predict(model, new.copy().drop_channels(["FCz"]))
