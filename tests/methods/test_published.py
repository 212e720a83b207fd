"""One contract for the published foundation models.

Each stand-in is tiny, has random weights, and is saved as braindecode describes the published one.
"""

import json
from dataclasses import replace

import numpy as np
import pytest
import torch
from braindecode import models
from safetensors.torch import save_file

from ssl_eeg.devices import seeded
from tests.methods.planted import auroc, cohort, unlabelled
from tests.methods.test_pretrained import method_of

JEPA = {"transformer__num_encoder_layers": 1, "transformer__num_decoder_layers": 1, "sfreq": 128}
STAND_INS = {
    "BIOT": {"n_chans": 18, "n_times": 2000, "sfreq": 200, "embed_dim": 16, "num_layers": 1},
    "EEGPT": {"n_chans": 62, "n_times": 1000, "sfreq": 250, "embed_dim": 16, "depth": 1}
    | {"num_heads": 2, "chan_proj_type": "none"},
    "LUNA": {"n_chans": 22, "n_times": 1000, "embed_dim": 16, "num_queries": 2, "depth": 1},
    "SignalJEPA": JEPA | {"channel_embedding": "pretrain_aligned"},
    "Labram": {"n_chans": 19, "n_times": 800, "num_layers": 1, "mlp_ratio": 0.1},
    "CBraMod": {"n_chans": 19, "n_times": 800, "n_layer": 1, "dim_feedforward": 16, "emb_dim": 8},
    "BENDR": {"n_chans": 20, "n_times": 5120, "encoder_h": 32, "contextualizer_hidden": 16}
    | {"transformer_layers": 1},
}
# name: its stand-in, and the (channel, sample) that it gets for a trial of 0 to 1 s
EXPECTED = {
    "BIOT": ("BIOT", (18, 200)),
    "InterpolatedBIOT": ("BIOT", (18, 200)),
    "EEGPT": ("EEGPT", (4, 256)),
    "InterpolatedEEGPT": ("EEGPT", (4, 256)),
    "LUNA": ("LUNA", (4, 280)),
    "SignalJEPA": ("SignalJEPA", (4, 152)),
    "SignalJEPA_Contextual": ("SignalJEPA", (4, 152)),
    "SignalJEPA_PostLocal": ("SignalJEPA", (4, 152)),
    "SignalJEPA_PreLocal": ("SignalJEPA", (4, 152)),
    "Labram": ("Labram", (4, 200)),
    "CBraMod": ("CBraMod", (4, 200)),
    "BENDR": ("BENDR", (20, 257)),
}


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """name: the weights and their folder."""
    found = {}
    for name, sizes in STAND_INS.items():
        with seeded(1):
            model = getattr(models, name)(n_outputs=5, **sizes)
        folder = tmp_path_factory.mktemp(name)
        if name == "LUNA":
            save_file(model.state_dict(), folder / "LUNA_base.safetensors")
        else:
            model.save_pretrained(folder)
            config = json.loads((folder / "config.json").read_text())
            config.pop("chan_proj_type", None)
            (folder / "config.json").write_text(json.dumps(config))
        found[name] = model.state_dict(), folder
    return found


def people(n_trials, n_samples=51):
    """One of their electrodes has a name that no model knows."""
    found = cohort(
        2,
        n_trials,
        channels=("Fz", "Cz", "C3", "C4"),
        n_samples=n_samples,
        kind="power",
        strength=8,
    )
    layout = replace(found[0].layout, channels=("Fz", "Cz", "C3", "E104"))
    return [replace(trials, layout=layout) for trials in found]


def inputs_of(method, trials):
    seen = []
    with method.backbone_.model.register_forward_pre_hook(lambda _, given: seen.append(given[0])):
        method.predict_proba(unlabelled([trials]))
    return torch.cat(seen).numpy()


@pytest.mark.parametrize("name", EXPECTED)
def test_it_loads_whole_is_probed_and_is_fine_tuned(name, saved):
    (stand_in, shape), (train, new) = EXPECTED[name], people(32)
    weights, folder = saved[stand_in]
    probed = method_of(name, folder, probe=True).fit([train])
    for key, value in probed.backbone_.model.named_parameters():
        assert key.startswith(("final_layer", "spatial_conv")) or torch.equal(
            value, weights[key][:, :2] if key == "temporal_embedding" else weights[key]
        )
    assert inputs_of(probed, new).shape[1:] == shape
    assert auroc(probed.calibrate([train.take(slice(8))]), train) > 0.9
    short, later = people(8, n_samples=30)
    probabilities = method_of(name, folder).fit([short]).predict_proba(unlabelled([later]))
    np.testing.assert_allclose(probabilities.sum(axis=1), np.ones(8), atol=1e-5)


def test_biot_gets_differences_between_electrodes_and_one_second(saved):
    train, new = people(8, n_samples=40)
    method = method_of("BIOT", saved["BIOT"][1], probe=True).fit([train])
    common = np.random.default_rng(0).normal(0, 30, (8, 1, 40)).astype(np.float32)
    given = inputs_of(method, new)
    assert given.shape[-1] == 200
    np.testing.assert_allclose(
        inputs_of(method, replace(new, signal=new.signal + common)), given, atol=0.01
    )


def test_bendr_gets_trials_within_one_and_their_amplitude_beside_them(saved):
    train, new = people(8)
    method = method_of("BENDR", saved["BENDR"][1], probe=True).fit([train])
    loud, soft = (inputs_of(method, replace(new, signal=new.signal * gain)) for gain in (0.5, 0.25))
    np.testing.assert_allclose(np.ptp(loud[:, :19], axis=(1, 2)), 2, atol=1e-5)
    np.testing.assert_allclose(loud[:, :19], soft[:, :19], atol=1e-5)
    np.testing.assert_allclose(loud[:, 19] + 1, 2 * (soft[:, 19] + 1), atol=1e-5)
