"""From the file to the probability: the form of a signal changes nothing, and faults stay local."""

import mne
import numpy as np
import pandas as pd
import pytest

import ssl_eeg


@pytest.fixture(scope="module")
def person(cohort):
    return cohort["06"][:40]


@pytest.fixture(scope="module")
def predict(model):
    return lambda data, **options: ssl_eeg.predict(model, data, **options)


@pytest.fixture(scope="module")
def expected(predict, person):
    probabilities = predict(person)["p_error"]
    assert probabilities.std() > 0.2
    return probabilities


def changed(epochs, change):
    copy = epochs.copy()
    change(copy.get_data(copy=False))
    return copy


def scaled(factor):
    return lambda epochs: epochs.apply_function(lambda signal: signal * factor)


def respelt(epochs):
    older = {"T7": "T3", "P8": "t6", "Fp1": "EEG Fp1-REF", "FC1": "Fc1."}
    return epochs.rename_channels(lambda name: older.get(name, name.upper()))


def only_placed(epochs):
    return epochs.set_montage("colin27_1005").rename_channels(lambda name: f"site {name[::-1]}")


@pytest.mark.parametrize(
    ("change", "tolerance"),
    [
        *[(scaled(factor), 1e-4) for factor in (1e3, 1e6, 1e-6, 137.0)],
        (lambda epochs: epochs.reorder_channels(epochs.ch_names[::-1]), 1e-4),
        (respelt, 1e-4),
        (only_placed, 1e-4),
        (lambda epochs: epochs.resample(256), 0.03),
        (lambda epochs: epochs.resample(512), 0.03),
        (lambda epochs: epochs.crop(tmax=epochs.times[-2]), 0.03),
    ],
)
def test_the_same_signal_in_another_form(predict, person, expected, change, tolerance, tmp_path):
    change(person.copy()).save(tmp_path / "sub-06-epo.fif")
    np.testing.assert_allclose(predict(tmp_path)["p_error"], expected, atol=tolerance)


def test_one_persons_files_in_different_units_and_rates(predict, person, expected):
    later = scaled(1e6)(person[20:]).resample(256)
    np.testing.assert_allclose(
        predict({"06": [person[:20], later]})["p_error"], expected, atol=0.03
    )


def test_a_table_a_continuous_file_and_a_store_agree(predict, person, tmp_path):
    signal, length = np.hstack(person.get_data()), len(person.times)
    onsets = np.arange(len(person)) * length + person.time_as_index(0)[0]
    raw = mne.io.RawArray(signal, person.info)
    raw.set_annotations(mne.Annotations(onsets / 128, 0, "feedback"))
    table = pd.DataFrame(signal.T * 1e3, columns=person.ch_names).assign(Time=raw.times, Marker=0)
    table.loc[onsets, "Marker"] = 1
    table.to_csv(tmp_path / "a.csv", sep=";", decimal=",", encoding="utf-16", index=False)
    ssl_eeg.prepare(raw, tmp_path / "store")
    for data in (tmp_path / "a.csv", tmp_path / "store"):
        np.testing.assert_allclose(predict(data)["p_error"], predict(raw)["p_error"], atol=1e-4)


@pytest.mark.parametrize("value", [np.nan, np.inf, 5.0])
@pytest.mark.parametrize("trial", [0, 10])
def test_a_bad_trial_keeps_its_row_and_spoils_no_other(predict, person, value, trial):
    table = predict(changed(person, lambda signal: signal[trial, 3, 50:52].fill(value)))
    assert list(np.flatnonzero(table["p_error"].isna())) == [trial] and table["problem"][trial]
    without = predict(person[np.arange(40) != trial])["p_error"]
    np.testing.assert_allclose(table["p_error"].dropna(), without, atol=1e-4)


def test_a_dead_channel_costs_little(predict, person, expected):
    found = predict(changed(person, lambda signal: signal[:, 3].fill(0)))["p_error"]
    assert np.corrcoef(found, expected)[0, 1] > 0.97


@pytest.mark.usefixtures("no_pictures")
def test_training_on_flawed_data_stays_finite(cohort, tmp_path):
    def flaws(signal):
        signal -= signal.mean(axis=1, keepdims=True)
        signal[:, 0], signal[:, 1], signal[3, 5, 9], signal[0, 6, 9], signal[7] = (
            0,
            0.2,
            np.nan,
            9,
            0,
        )

    pool = {name: changed(cohort[name], flaws) for name in ("01", "02")}
    pool["03"] = scaled(1e6)(cohort["03"].copy()).resample(200)
    recipe = {"pretrain": {"steps": 3}, "finetune": {"mode": "full", "steps": 5}}
    encoder = ssl_eeg.pretrain(pool, tmp_path / "encoder", config=recipe)
    model = ssl_eeg.finetune(encoder, pool, tmp_path / "model", config=recipe)
    assert np.isfinite(pd.read_csv(encoder / "metrics.csv")["train_loss"]).all()
    assert np.isfinite(ssl_eeg.predict(model, cohort["06"])["p_error"]).all()


@pytest.mark.usefixtures("no_estimate")
def test_prediction_repeats_the_cleaning(cohort, person, tmp_path):
    recipe = {"cleaning": {"reference": "average", "reject_uv": 900}}
    pool = {name: cohort[name] for name in ("01", "02")}
    encoder = ssl_eeg.pretrain(pool, tmp_path / "encoder", config=recipe, method="untrained")
    model = ssl_eeg.finetune(encoder, pool, tmp_path / "model")

    def common_noise_and_one_artefact(signal):
        signal += np.random.default_rng(0).normal(0, 2e-5, (40, 1, signal.shape[2]))
        signal[-1, 0] += np.linspace(0, 1e-3, signal.shape[2])

    table = ssl_eeg.predict(model, changed(person, common_noise_and_one_artefact))
    assert table["problem"][39] == "over 900 µV peak to peak"
    np.testing.assert_allclose(
        table["p_error"][:39], ssl_eeg.predict(model, person)["p_error"][:39], atol=1e-3
    )
