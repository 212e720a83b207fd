import json
import shutil

import numpy as np
import pytest
from safetensors.numpy import load_file, save_file

import ssl_eeg
from ssl_eeg import InputError
from ssl_eeg.checkpoints.folder import read_checkpoint, write_checkpoint


@pytest.fixture
def copy(model, tmp_path):
    return shutil.copytree(model, tmp_path / "copy")


def test_reading_and_writing_again_changes_nothing(encoder, model, tmp_path):
    for folder in (encoder, model):
        write_checkpoint(read_checkpoint(folder), tmp_path / folder.name)
        for name in ("config.json", "model.safetensors"):
            assert (tmp_path / folder.name / name).read_bytes() == (folder / name).read_bytes()


def test_it_names_no_file_or_subject(model, workspace):
    for file in model.iterdir():
        for private in (workspace.name, *(f"sub-0{n}-epo" for n in range(1, 6))):
            assert private.encode() not in file.read_bytes()
    inherited = read_checkpoint("builtin:base").fingerprints
    assert len(np.setdiff1d(read_checkpoint(model).fingerprints, inherited)) == 5 * 90


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda weights: weights.pop("bias"), "bias is missing"),
        (lambda weights: weights.pop("pool.0.envelope"), "envelope is missing"),
        (lambda weights: weights.update(extra=np.zeros(1)), "extra is not expected"),
        (lambda weights: weights.update(weight=weights["weight"][:5]), "weight is float32"),
        (lambda weights: weights["bias"].fill(np.nan), "bias is not finite"),
    ],
)
def test_weights_that_do_not_fit_are_refused(copy, change, message):
    weights = load_file(copy / "model.safetensors")
    change(weights)
    save_file(weights, copy / "model.safetensors")
    with pytest.raises(InputError, match=message):
        read_checkpoint(copy)


@pytest.mark.parametrize("name", ["config.json", "model.safetensors"])
@pytest.mark.parametrize("share", [0, 0.5, 0.99])
def test_a_cut_file_is_refused_by_name(copy, name, share):
    whole = (copy / name).read_bytes()
    (copy / name).write_bytes(whole[: int(share * len(whole))])
    with pytest.raises(InputError, match=name):
        read_checkpoint(copy)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda config: config.update(format_version=99), "newer release"),
        (lambda config: config.pop("encoder"), "damaged at encoder"),
        (lambda config: config["encoder"].update(name="os.path"), "no installed package offers"),
        (lambda config: config["encoder"]["options"].update(width=32), "does not fit"),
    ],
)
def test_a_config_that_does_not_fit_is_refused(copy, change, message):
    config = json.loads((copy / "config.json").read_text())
    change(config)
    (copy / "config.json").write_text(json.dumps(config))
    with pytest.raises(InputError, match=message):
        read_checkpoint(copy)


def test_only_a_checkpoint_is_replaced_and_only_when_asked(encoder, copy, cohort, tmp_path):
    with pytest.raises(InputError, match="--overwrite"):
        ssl_eeg.finetune(encoder, cohort["06"], copy)
    (tmp_path / "theirs").mkdir()
    (tmp_path / "theirs" / "config.json").write_text("{}")
    with pytest.raises(InputError, match="holds other files"):
        ssl_eeg.finetune(encoder, cohort["06"], tmp_path / "theirs", overwrite=True)
    ssl_eeg.finetune(copy, cohort["06"], copy, overwrite=True)
    assert len(read_checkpoint(copy).manifest.head.history) == 2
