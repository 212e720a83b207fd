"""braindecode's foundation models. These are tiny ones with random weights, saved to a folder."""

import json
import shutil
from dataclasses import replace

import mne
import numpy as np
import pytest
import torch
from braindecode import models

from ssl_eeg import InputError
from ssl_eeg.devices import seeded
from ssl_eeg.methods.registry import create
from ssl_eeg.settings.recipe import load_recipe
from tests.checkpoints.conftest import hub  # noqa: F401
from tests.checkpoints.hub_server import Repo
from tests.methods.planted import auroc, cohort, unlabelled

TINY = {
    "CBraMod": {"n_layer": 1, "dim_feedforward": 16, "emb_dim": 8, "n_chans": 19, "n_times": 800},
    "Labram": {"num_layers": 1, "mlp_ratio": 0.1, "n_chans": 19, "n_times": 800},
    "EEGNet": {"chs_info": mne.create_info(["Pz", "Fz"], 100, "eeg")["chs"], "n_times": 128},
}


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """name: the model and its folder."""
    found = {}
    for name, sizes in TINY.items():
        with seeded(1):
            model = getattr(models, name)(
                n_outputs=5, sfreq=100 if name == "EEGNet" else None, **sizes
            )
        folder = tmp_path_factory.mktemp(name)
        model.save_pretrained(folder)
        found[name] = model, folder
    return found


def method_of(name, folder, **options):
    options = {"method": f"braindecode:{name}", "pretrained": str(folder), "steps": 2} | options
    return create("mine", load_recipe(benchmark={"options": {"mine": options}}))


def largest_change(model, original):
    before = original.state_dict()
    return max(
        float((value - before[key]).abs().max())
        for key, value in model.state_dict().items()
        if not key.startswith("final_layer") and value.shape == before[key].shape
    )


@pytest.mark.parametrize("name", ["CBraMod", "Labram"])
def test_a_frozen_model_keeps_its_weights_and_gets_its_own_rate_and_scale(name, saved):
    (original, folder), (train, new) = saved[name], cohort(2, 60, strength=20)
    method, inputs = method_of(name, folder, frozen=True, steps=60).fit([train]), []
    assert largest_change(method.backbone_.model, original) == 0
    method.backbone_.model.register_forward_pre_hook(lambda _, given: inputs.append(given[0]))
    assert auroc(method.calibrate([new.take(slice(8))]), new) > 0.9

    assert method.layout_.rate == 200 and inputs[-1].shape == (60, 3, 200)
    unpadded = inputs[-1][..., : method.layout_.n_samples]
    assert float(unpadded.std()) == pytest.approx(new.signal.std(-1).mean() / 100, rel=0.6)


def test_fine_tuning_starts_from_the_stored_weights(saved):
    (original, folder), (train, new) = saved["CBraMod"], cohort(2, 12, classes=("a", "b", "c"))
    method = method_of("CBraMod", folder).fit([train])
    assert 0 < largest_change(method.network_.model, original) < 1e-3
    assert method.predict_proba(unlabelled([new])).shape == (12, 3)


def test_a_model_tied_to_its_cap_gets_those_channels_in_order(saved):
    _, folder = saved["EEGNet"]
    assert method_of("EEGNet", folder).fit(cohort(1, 8, n_samples=64)).layout_.channels == (
        "Pz",
        "Fz",
    )
    with pytest.raises(InputError, match="does not fit EEGNet on 3 channels"):
        method_of("EEGNet", folder).fit(cohort(1, 8, channels=("Cz", "C3", "C4")))


def test_other_weights_make_another_identity_and_a_pickle_runs_no_code(saved, tmp_path):
    original, folder = saved["CBraMod"]
    shutil.copy(folder / "config.json", tmp_path)
    torch.save(original.state_dict(), tmp_path / "pytorch_model.bin")
    method = method_of("CBraMod", tmp_path).fit(cohort(1, 8))
    before = method.identity()
    torch.save({"weight": np.random.default_rng(0)}, tmp_path / "pytorch_model.bin")
    assert method.identity() != before
    with pytest.raises(InputError, match="does not hold plain weights"):
        method.fit(cohort(1, 8))


def test_mistakes_are_named(saved, tmp_path):
    _, folder = saved["CBraMod"]
    (trials,) = cohort(1, 8)
    with pytest.raises(InputError, match="does not fit Labram"):
        method_of("Labram", folder).fit([trials])
    with pytest.raises(InputError, match="expects microvolts"):
        method_of("CBraMod", folder).fit([replace(trials, signal=trials.signal * 1e-6)])
    with pytest.raises(InputError, match="is not a folder with model"):
        method_of("CBraMod", tmp_path)
    with pytest.raises(InputError, match="has no `pretrained`"):
        method_of("CBraMod", folder, pretrained=None, frozen=True)

    shutil.copytree(folder, tmp_path / "copy")
    config = json.loads((folder / "config.json").read_text()) | {"activation": "my_lab.Swish"}
    (tmp_path / "copy" / "config.json").write_text(json.dumps(config))
    with pytest.raises(InputError, match="may not name other code"):
        method_of("CBraMod", tmp_path / "copy")


def test_a_model_is_fetched_from_the_hub(saved, hub):  # noqa: F811
    original, folder = saved["CBraMod"]
    hub.repos["lab/tiny"] = Repo(private=False)
    hub.repos["lab/tiny"].commit({file.name: file.read_bytes() for file in folder.iterdir()})
    method = method_of("CBraMod", "lab/tiny", frozen=True).fit(cohort(1, 8))
    assert largest_change(method.backbone_.model, original) == 0
    with pytest.raises(InputError, match="no such model could be fetched"):
        method_of("CBraMod", "lab/other")
