"""Fine-tuning, calibration and prediction as a user calls them, on simulated subjects."""

import json

import mne
import numpy as np
import pandas as pd
import pytest
import torch
from safetensors.numpy import load_file
from sklearn.metrics import balanced_accuracy_score, roc_auc_score

import ssl_eeg
from ssl_eeg import InputError
from ssl_eeg.checkpoints.folder import read_checkpoint
from ssl_eeg.cli.main import main
from ssl_eeg.data.simulation import simulate_cohort

QUICK = {"pretrain": {"steps": 3}, "finetune": {"steps": 5}}


def labels(epochs):
    names = {code: name for name, code in epochs.event_id.items()}
    return np.array([names[code] for code in epochs.events[:, 2]])


def auroc(model, epochs):
    return roc_auc_score(labels(epochs) == "error", ssl_eeg.predict(model, epochs)["p_error"])


def encoder_weights(folder):
    weights = load_file(folder / "model.safetensors")
    return {key: value.tobytes() for key, value in weights.items() if key.startswith("encoder.")}


def renamed(epochs, event_id):
    epochs = epochs.copy()
    epochs.event_id = event_id
    return epochs


def test_a_model_works_on_a_new_person_with_a_sound_threshold(model, cohort):
    table, truth = ssl_eeg.predict(model, cohort["06"]), labels(cohort["06"])
    assert roc_auc_score(truth == "error", table["p_error"]) > 0.85
    assert balanced_accuracy_score(truth, table["predicted"]) > 0.7
    assert table["p_error"].mean() == pytest.approx(np.mean(truth == "error"), abs=0.15)


@pytest.mark.parametrize(
    ("mode", "head", "trials"),
    [
        ("frozen", "linear", None),
        ("frozen", "mlp", 8),
        ("full", "linear", 8),
        ("full", "mlp", 50),
    ],
)
@pytest.mark.usefixtures("no_estimate")
def test_only_full_changes_the_encoder(encoder, workspace, cohort, tmp_path, mode, head, trials):
    options = {"mode": mode, "head": head, "trials": trials, "config": QUICK}
    model = ssl_eeg.finetune(encoder, workspace / "recordings", tmp_path / "m", **options)
    assert (encoder_weights(model) == encoder_weights(encoder)) == (mode == "frozen")
    assert auroc(model, cohort["06"]) > 0.75


@pytest.mark.usefixtures("no_estimate")
def test_auto_picks_by_the_amount_of_data(encoder, workspace, tmp_path):
    for trials, mode in ((20, "frozen"), (None, "full")):
        out = tmp_path / mode
        ssl_eeg.finetune(encoder, workspace / "recordings", out, trials=trials, config=QUICK)
        assert json.loads((out / "config.json").read_text())["head"]["history"][0]["mode"] == mode


def test_the_networks_of_the_inner_folds_are_averaged(model):
    stored = read_checkpoint(model).head.network
    layout = read_checkpoint(model).manifest.head.layout
    signal = torch.randn(4, len(layout.channels), layout.n_samples, generator=torch.Generator())
    scores = [network(signal) for network in stored.token_networks()]
    assert len(scores) == 3 and not torch.allclose(scores[0], scores[1])
    whole, share = stored(signal), float(stored.token_share)
    stored.token_share.zero_()
    torch.testing.assert_close(whole, stored(signal) + share * sum(scores) / 3, atol=1e-4, rtol=0)


@pytest.mark.usefixtures("no_estimate")
def test_the_seed_alone_decides_the_weights(encoder, workspace, tmp_path):
    def weights(name, seed):
        data, out = workspace / "recordings", tmp_path / name
        ssl_eeg.finetune(encoder, data, out, mode="full", trials=12, seed=seed, config=QUICK)
        return (out / "model.safetensors").read_bytes()

    assert weights("a", 1) == weights("b", 1) != weights("c", 2)


@pytest.mark.parametrize("mode", ["auto", "full"])
def test_one_trial_a_class_calibrates_without_forgetting(model, cohort, tmp_path, mode):
    calibrated = ssl_eeg.finetune(model, cohort["06"], tmp_path / "m", trials=2, mode=mode)
    assert auroc(calibrated, cohort["06"][45:]) > auroc(model, cohort["06"][45:]) - 0.05
    assert auroc(calibrated, cohort["01"]) > 0.8


@pytest.mark.usefixtures("no_estimate")
def test_calibration_follows_a_person_who_differs(model, cohort, tmp_path):
    late = cohort["06"].copy().apply_function(lambda signal: np.roll(signal, 16, axis=-1))
    calibrated = ssl_eeg.finetune(model, late[:45], tmp_path / "m")
    assert auroc(calibrated, late[45:]) > max(0.65, auroc(model, late[45:]) + 0.15)


@pytest.mark.usefixtures("no_estimate")
def test_trials_takes_the_earliest_and_reads_no_other(encoder, cohort, tmp_path):
    epochs = cohort["06"]
    earliest = np.sort([np.flatnonzero(labels(epochs) == c)[:3] for c in epochs.event_id], None)
    ssl_eeg.finetune(encoder, epochs, tmp_path / "a", trials=6)
    ssl_eeg.finetune(encoder, epochs[earliest], tmp_path / "b")
    first, second = (load_file(tmp_path / name / "model.safetensors") for name in "ab")
    for key in (key for key in first if not key.startswith("signatures.")):
        np.testing.assert_array_equal(first[key], second[key])


@pytest.mark.usefixtures("no_estimate")
def test_many_classes_in_band_power(encoder, tmp_path):
    random, times = np.random.default_rng(0), np.arange(256) / 128
    hertz = np.tile([9, 13, 21], 30)
    flicker = np.sin(2 * np.pi * (hertz[:, None, None] * times + random.random((90, 1, 1))))
    signal = random.normal(size=(90, 2, 256)) + 0.5 * flicker
    described = {"channels": "O1,O2", "rate": 128}
    model = ssl_eeg.finetune(encoder, (signal[:30], hertz[:30]), tmp_path / "m", **described)
    table = ssl_eeg.predict(model, signal[30:], **described)
    assert np.mean(table["predicted"] == hertz[30:].astype(str)) > 0.9


@pytest.mark.parametrize("method", ["planted", "masked", "autoencoder"])
@pytest.mark.usefixtures("no_pictures", "no_estimate")
def test_one_pool_of_mixed_caps_rates_and_windows(cohort, tmp_path, method):
    small = simulate_cohort(2, 60, 5, channels=["FCz"], rate=250, tmin=0, tmax=0.6, effect=3)
    pool = {"01": cohort["01"], "02": cohort["02"], "03": small["01"]}
    encoder = ssl_eeg.pretrain(pool, tmp_path / "e", method=method, config=QUICK)
    model = ssl_eeg.finetune(encoder, pool, tmp_path / "all", config=QUICK)
    assert auroc(model, cohort["06"]) > 0.75
    assert (
        auroc(ssl_eeg.finetune(encoder, small["02"][:30], tmp_path / "one"), small["02"][30:]) > 0.7
    )


@pytest.mark.usefixtures("no_estimate")
def test_a_pool_serves_a_part_of_its_cap_and_window(encoder, cohort, tmp_path):
    part = cohort["06"].copy().pick(["Fz", "FCz", "Cz", "Pz"]).crop(0, 0.7)
    assert auroc(ssl_eeg.finetune(encoder, part[:30], tmp_path / "m"), part[30:]) > 0.7


@pytest.mark.usefixtures("no_estimate")
def test_the_trials_elapsed_are_reported_and_first_takes_simply_the_first(cohort, tmp_path, caplog):
    truth = labels(cohort["06"])
    elapsed = max(np.flatnonzero(truth == name)[4] for name in set(truth)) + 1
    with caplog.at_level("INFO", "ssl_eeg"):
        ssl_eeg.finetune("builtin:base", cohort["06"], tmp_path / "a", trials=10)
    assert elapsed > 10 and f"for which {elapsed} trials elapsed" in caplog.text
    options = {"trials": 20, "trial_selection": "first"}
    model = ssl_eeg.finetune("builtin:base", cohort["06"], tmp_path / "b", **options)
    (run,) = json.loads((model / "config.json").read_text())["head"]["history"]
    assert run["class_counts"] == np.unique(truth[:20], return_counts=True)[1].tolist()


@pytest.mark.usefixtures("no_estimate")
def test_classes_that_do_not_fit_are_refused(encoder, model, cohort, tmp_path):
    epochs, out = cohort["06"], tmp_path / "m"
    strange = renamed(epochs, {"hit": 1, "miss": 2})
    with pytest.raises(InputError, match=r"knows the classes correct, error, but not hit, miss"):
        ssl_eeg.finetune(model, strange, out)
    with pytest.raises(InputError, match="no usable trial of the class error"):
        ssl_eeg.finetune(model, epochs["correct"], out)
    with pytest.raises(InputError, match="two classes or more"):
        ssl_eeg.finetune(encoder, epochs["correct"], out)
    with pytest.raises(InputError, match="too few for 2 classes"):
        ssl_eeg.finetune(model, epochs, out, trials=1)
    assert not out.exists()
    ssl_eeg.finetune(model, strange, out, events="correct=hit,error=miss")
    ssl_eeg.finetune(model, strange, out, new_head=True, overwrite=True)
    assert "p_miss" in ssl_eeg.predict(out, epochs)


def test_a_row_depends_on_no_label_later_trial_or_other_subject(model, cohort):
    epochs = cohort["06"]
    whole = ssl_eeg.predict(model, {"05": cohort["05"], "06": epochs})
    blind = mne.EpochsArray(epochs.get_data()[:20], epochs.info, tmin=epochs.tmin)
    np.testing.assert_allclose(
        ssl_eeg.predict(model, blind)["p_error"],
        whole[whole["subject"] == "06"]["p_error"][:20],
        atol=1e-5,
    )


def test_the_command_keeps_a_row_for_a_broken_trial(model, cohort, tmp_path, capsys):
    signal, path, out = cohort["06"].get_data(), tmp_path / "sub-06-epo.fif", tmp_path / "p.csv"
    signal[3] = np.nan
    mne.EpochsArray(signal, cohort["06"].info, tmin=cohort["06"].tmin).save(path)
    assert main(["predict", model, path, "--out", out]) == 0
    table = pd.read_csv(out)
    assert list(table)[:6] == ["file", "subject", "trial", "predicted", "p_correct", "p_error"]
    assert table["trial"].tolist() == list(range(90))
    assert np.flatnonzero(table["p_error"].isna()).tolist() == [3]
    assert np.flatnonzero(table["problem"].notna()).tolist() == [3]
    assert main(["predict", model, path, "--out", out]) == 2
    assert "--overwrite" in capsys.readouterr().err


def test_an_encoder_cannot_predict(encoder, cohort):
    with pytest.raises(InputError, match="knows no classes"):
        ssl_eeg.predict(encoder, cohort["06"])


def test_missing_channels_are_interpolated_and_named(model, cohort, caplog):
    assert auroc(model, cohort["06"].copy().drop_channels(["Cz", "O1"])) > 0.8
    assert "Cz, O1" in caplog.text


@pytest.mark.usefixtures("no_estimate")
def test_a_model_fitted_on_epochs_cuts_a_continuous_recording_alike(encoder, cohort, tmp_path):
    epochs = cohort["06"].copy().crop(0, 0.6)
    model = ssl_eeg.finetune(encoder, epochs, tmp_path / "m", config={"cleaning": {"drift": None}})
    raw = mne.io.RawArray(np.hstack(epochs.get_data()), epochs.info)
    raw.set_annotations(mne.Annotations(np.arange(90) * len(epochs.times) / 128, 0, "feedback"))
    cut, whole = (ssl_eeg.predict(model, data)["p_error"] for data in (epochs, raw))
    np.testing.assert_allclose(whole, cut, atol=1e-4)


@pytest.mark.usefixtures("no_estimate")
def test_data_that_a_model_cannot_read_is_refused_in_the_models_terms(encoder, cohort, tmp_path):
    epochs, out = cohort["06"], tmp_path / "again"
    options = {"events": "ok=correct,wrong=error", "channels": "Fz,FCz"}
    model = ssl_eeg.finetune(encoder, epochs, tmp_path / "m", **options)
    with pytest.raises(InputError, match="no channel near any of the model's"):
        ssl_eeg.predict(model, epochs, channels="O1,O2")
    with pytest.raises(InputError, match="That window is the model's"):
        ssl_eeg.predict(model, epochs.copy().crop(0, 0.5))
    with pytest.raises(InputError, match='trained with --events "ok=correct,wrong=error"'):
        ssl_eeg.finetune(model, renamed(epochs, {"hit": 1, "miss": 2}), out)


def test_a_rate_too_low_for_the_model_is_named(model, cohort, caplog):
    ssl_eeg.predict(model, cohort["06"].copy().resample(64))
    assert "nothing above 32 Hz" in caplog.text


@pytest.mark.usefixtures("no_estimate")
def test_synthetic_trials_are_not_counted(encoder, cohort, tmp_path):
    few = cohort["06"].copy().pick(["FCz"])
    model = ssl_eeg.finetune(encoder, few, tmp_path / "m", trials=10, augment="emd")
    (run,) = json.loads((model / "config.json").read_text())["head"]["history"]
    assert run["class_counts"] == [5, 5]


@pytest.mark.usefixtures("no_pictures", "no_estimate")
def test_real_error_potentials_of_new_subjects(real_data, tmp_path):
    files = sorted((real_data / "errp-speller").glob("*.fif"))
    known = [file for file in files if not file.name.startswith("S02")][:15]
    encoder = ssl_eeg.pretrain(known, tmp_path / "e", config=QUICK)
    model = ssl_eeg.finetune(encoder, known, tmp_path / "m", mode="frozen")
    truth = np.concatenate([labels(mne.read_epochs(file)) for file in files[:5]])
    assert roc_auc_score(truth == "bad", ssl_eeg.predict(model, files[:5])["p_bad"]) > 0.65
