import json
import subprocess
import sys
from pathlib import Path

import mne
import numpy as np
import onnx
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import sosfilt

import ssl_eeg
from ssl_eeg.checkpoints import graph
from ssl_eeg.checkpoints.folder import read_checkpoint
from ssl_eeg.checkpoints.onnx_file import how_to_run, run_onnx
from ssl_eeg.cli.main import main
from ssl_eeg.inference.prediction import SubjectScorer
from tests.online.continuous import continuous

FIXTURE = Path(__file__).parents[1] / "fixtures" / "onnx-1"
WITHOUT_TORCH = """
import sys
sys.modules["torch"] = sys.modules["ssl_eeg"] = None
import numpy as np, onnxruntime
session = onnxruntime.InferenceSession(sys.argv[1])
state = {node.name: np.zeros(node.shape) for node in session.get_inputs()[1:]}
for trial in np.load(sys.argv[2]):
    probabilities, *new = session.run(None, {"trial": trial, **state})
    state = dict(zip(state, new))
    print(*probabilities)
"""


def metadata(file):
    return {entry.key: json.loads(entry.value) for entry in onnx.load(file).metadata_props}


def microvolts(epochs):
    return (epochs.get_data() * 1e6).astype(np.float32)


def probabilities(model, data):
    return ssl_eeg.predict(model, data).filter(regex="^p_").to_numpy()


@pytest.fixture(scope="module")
def exported(model, cohort, workspace, tmp_path_factory):
    """A calibrated model, and its file for the simulated cap at its own rate."""
    folder, epochs = tmp_path_factory.mktemp("export"), cohort["06"]
    personal = ssl_eeg.finetune(model, workspace / "new-person", folder / "mine", trials=20)
    cap = ["--channels", ",".join(epochs.ch_names), "--rate", epochs.info["sfreq"]]
    assert main(["export", personal, "--out", folder / "m.onnx", *cap]) == 0
    return personal, folder / "m.onnx"


def test_it_gives_predicts_probabilities_with_no_torch(exported, cohort, tmp_path):
    np.save(tmp_path / "trials.npy", microvolts(cohort["06"]))
    command = [sys.executable, "-c", WITHOUT_TORCH, exported[1], tmp_path / "trials.npy"]
    found = np.loadtxt(subprocess.check_output(command, text=True).splitlines())
    expected = probabilities(exported[0], cohort["06"])
    assert expected[:, 0].std() > 0.1
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_its_metadata_is_enough_to_score_a_continuous_recording(exported, cohort):
    raw, about = continuous(cohort["06"]), metadata(exported[1])
    assert (about["unit"], about["rate"], about["classes"]) == ("uV", 128, ["correct", "error"])
    signal = raw.get_data(about["channels"]) * 1e6
    signal = sosfilt(about["filter"]["sos"], signal - signal[:, :1]).astype(np.float32)
    starts = np.round((raw.annotations.onset + about["tmin"]) * about["rate"]).astype(int)
    trials = np.stack([signal[:, start : start + about["n_samples"]] for start in starts])
    found = run_onnx(exported[1].read_bytes(), trials)
    np.testing.assert_allclose(found, probabilities(exported[0], raw), atol=1e-4)


def test_it_is_valid_and_holds_no_path(exported):
    onnx.checker.check_model(exported[1], full_check=True)
    content = exported[1].read_bytes()
    assert b".py" not in content and str(exported[0].parent).encode() not in content


@pytest.mark.parametrize("fault", [np.nan, np.inf, 0.0, 7.3])
def test_a_broken_trial_gets_nan_and_leaves_the_state_alone(exported, cohort, fault):
    trials, content = microvolts(cohort["06"])[:8], exported[1].read_bytes()
    found = run_onnx(content, np.insert(trials, [0, 4], fault, axis=0))
    assert np.isnan(found[[0, 5]]).all()
    np.testing.assert_array_equal(np.delete(found, [0, 5], axis=0), run_onnx(content, trials))


@settings(max_examples=15)
@given(st.integers(1, 24), st.floats(-7, 4), st.floats(0, 3), st.integers(0, 99))
def test_the_graphs_alignment_is_the_original_at_any_rank_scale_and_artefact(
    model, rank, scale, artefact, seed
):
    stored, random = read_checkpoint(model), np.random.default_rng(seed)
    layout = stored.manifest.head.layout
    n = len(layout.channels)
    trials = random.normal(size=(n, rank)) @ random.normal(size=(4, rank, layout.n_samples))
    trials[2] *= 10**artefact
    trials = (trials * 10**scale).astype(np.float32)
    step = graph.PredictionStep(stored, layout, tuple(range(n)))
    state = step.first_state()
    for trial, expected in zip(trials, SubjectScorer(stored)(trials), strict=True):
        with torch.no_grad():
            found, *state = step(torch.tensor(trial), *state)
        np.testing.assert_allclose(found, expected, atol=1e-5)


def test_an_encoders_printed_lines_give_the_embeddings_of_embed(cohort, tmp_path, capsys):
    name = "builtin:base"
    raw = continuous(cohort["06"][:12]).pick(["C3", "Cz", "C4"])
    epochs, file = mne.make_fixed_length_epochs(raw, 4, verbose=False), tmp_path / "e.onnx"
    words = ["export", name, "--channels", "C3,Cz,C4", "--rate", 128, "--window", 4, "--out", file]
    assert main(words) == 0
    about, lines = capsys.readouterr().out.split("\n\n")
    assert "this order: C3, Cz, C4." in about
    exec(lines, names := {"epochs": epochs})
    expected = ssl_eeg.embed(name, epochs)["embeddings"]
    np.testing.assert_allclose(names["embeddings"], expected, atol=1e-3 * expected.std())
    assert np.isnan(run_onnx(file.read_bytes(), np.full((1, 3, 512), 7, np.float32))).all()


def test_a_models_printed_lines_run(exported, cohort):
    exec(how_to_run(exported[1]).split("\n\n")[1], names := {"epochs": cohort["06"][:3]})
    expected = probabilities(exported[0], cohort["06"][:3])[-1]
    np.testing.assert_allclose(names["answer"], expected, atol=1e-4)


def test_a_file_that_would_differ_is_not_written(model, exported, cohort, tmp_path, monkeypatch):
    another_models = exported[1].read_bytes()
    monkeypatch.setattr("ssl_eeg.checkpoints.onnx_file.onnx_bytes", lambda *_: another_models)
    with pytest.raises(RuntimeError, match="would differ"):
        ssl_eeg.export(model, tmp_path / "m.onnx", channels=cohort["06"].ch_names, rate=128)
    assert not list(tmp_path.iterdir())


def test_mistakes(encoder, exported, tmp_path, capsys):
    personal, file = exported
    for words, mend in [
        ([encoder, "--out", tmp_path / "e.onnx"], "--channels"),
        ([encoder, "--out", tmp_path / "e.onnx", "--channels", "Cz"], "Give --window"),
        ([personal, "--out", tmp_path / "e.onnx", "--window", "4"], "Leave --window out"),
        ([personal, "--out", file], "--overwrite"),
        ([personal, "--out", tmp_path / "e.onnx", "--channels", "E1,E2"], "--montage"),
        ([personal, "--out", tmp_path / "e.onnx", "--channels", "Cz,Cz"], "Duplicate"),
        ([personal, "--out", tmp_path / "e.onnx", "--rate", "0"], "--rate"),
    ]:
        assert main(["export", *words]) == 2
        assert mend in capsys.readouterr().err


def test_the_first_format_has_the_interface_that_export_still_writes(exported):
    old, new = onnx.load(FIXTURE / "model.onnx").graph, onnx.load(exported[1]).graph
    assert [node.name for node in (*old.input, *old.output)] == [
        node.name for node in (*new.input, *new.output)
    ]
    assert metadata(FIXTURE / "model.onnx").keys() <= metadata(exported[1]).keys()
    stored = json.loads((FIXTURE / "answers.json").read_text())
    found = run_onnx((FIXTURE / "model.onnx").read_bytes(), np.float32(stored["trials"]))
    np.testing.assert_allclose(found, stored["probabilities"], atol=1e-4)


@pytest.mark.usefixtures("no_pictures", "no_estimate")
def test_real_eeg_through_the_other_encoder_and_the_other_head(real_data, tmp_path):
    folder, tuning = real_data / "errp-speller", {"head": "mlp", "steps": 10}
    pool, recipe = folder / "S02_Sess01-epo.fif", {"pretrain": {"steps": 3}, "finetune": tuning}
    encoder = ssl_eeg.pretrain(pool, tmp_path / "e", method="autoencoder", config=recipe)
    model = ssl_eeg.finetune(encoder, pool, tmp_path / "m", config=recipe)
    file = ssl_eeg.export(model, tmp_path / "m.onnx")
    epochs = mne.read_epochs(folder / "S07_Sess05-epo.fif", verbose=False)
    trials = microvolts(epochs.copy().pick(metadata(file)["channels"]))
    found, expected = run_onnx(file.read_bytes(), trials), probabilities(model, epochs)
    np.testing.assert_allclose(found, expected, atol=1e-4)
