import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import butter, sosfilt

from ssl_eeg import InputError
from ssl_eeg.data.preprocessing.cleaning import RunningStandardiser
from ssl_eeg.data.preprocessing.filters import CausalFilter
from ssl_eeg.data.simulation import simulate_cohort
from ssl_eeg.settings.data import CleaningSettings
from tests.data import signals
from tests.data.signals import RATE, one

SIGNAL = signals.microvolts()
TIMES = np.arange(4200) / RATE


@given(st.lists(st.integers(0, 1500), max_size=8), st.sampled_from([0.3, None]))
def test_the_causal_filter_is_the_same_in_any_chunks(edges, drift):
    signal, cleaning = SIGNAL[:, :1500] + 30_000, CleaningSettings(drift=drift, notch=50)
    signal[0, :30], signal[1, 700], signal[2, 900:950] = np.nan, 1e8, np.nan
    live = CausalFilter(cleaning, RATE)
    chunks = [live(chunk) for chunk in np.split(signal, sorted(edges), axis=1)]
    np.testing.assert_allclose(np.hstack(chunks), CausalFilter(cleaning, RATE)(signal), atol=1e-6)


def test_the_drift_filter_is_a_butterworth_that_starts_without_a_step():
    expected = sosfilt(butter(2, 0.3, "highpass", fs=RATE, output="sos"), SIGNAL - SIGNAL[:, :1])
    found = CausalFilter(CleaningSettings(), RATE)(SIGNAL + 50_000)
    np.testing.assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize("form", [signals.raw, signals.epochs])
@pytest.mark.parametrize(
    "cleaning",
    [
        {"notch": 60},
        {"bandpass": [None, 30]},
        {"bandpass": [1, 30], "zero_phase": True, "order": 5},
        {"bandpass": [1, 30], "filter": "fir"},
    ],
)
def test_filters_take_out_hum_and_keep_the_rest(form, cleaning):
    hummed = one(form(signal=SIGNAL + 30 * np.sin(2 * np.pi * 60 * TIMES)), cleaning=cleaning)
    clean = one(form(), cleaning=cleaning).signal
    assert (hummed.signal - clean)[..., 100:170].std() < 1
    assert clean.std() == pytest.approx(one(form()).signal.std(), rel=0.15)


def test_the_fir_filter_is_mnes():
    found = one(signals.raw(), cleaning={"drift": None, "bandpass": [1, 15], "filter": "fir"})
    signals.assert_same(found, one(signals.raw().filter(1, 15), cleaning={"drift": None}), 1e-3)


def test_the_reference_is_taken_before_channels_are_picked():
    plain = one(signals.epochs()).signal
    for reference, mean in (("average", plain.mean(axis=1)), ("t3,OZ", plain[:, 3:5].mean(axis=1))):
        found = one(signals.epochs(), cleaning={"reference": reference}, channels="Cz")
        np.testing.assert_allclose(found.signal[:, 0], plain[:, 1] - mean, atol=1e-3)
    with pytest.raises(InputError, match="reference channel 'M1'"):
        one(signals.epochs(), cleaning={"reference": "M1"})


def test_resampling_baseline_and_minmax():
    found = one(signals.epochs(), cleaning={"resample": 100, "baseline": [None, 0]})
    expected = one(signals.epochs(rate=100.0).apply_baseline((None, 0)))
    assert found.layout == expected.layout
    np.testing.assert_allclose(found.signal[..., 3:-3], expected.signal[..., 3:-3], atol=0.7)
    scaled = one(signals.epochs(), cleaning={"minmax": True}).signal
    assert (scaled.min(axis=-1) == 0).all() and (scaled.max(axis=-1) == 1).all()
    with pytest.raises(InputError, match="baseline lies outside"):
        one(signals.epochs(), cleaning={"baseline": [-2, -1]})


def test_running_standardisation_matches_its_definition():
    import pandas as pd

    frame = pd.DataFrame(SIGNAL.T)
    centred = frame - frame.ewm(alpha=0.001).mean()
    expected = centred / np.maximum(1e-4, np.sqrt((centred**2).ewm(alpha=0.001).mean()))
    running = RunningStandardiser(0.999)
    found = np.hstack([running(SIGNAL[:, :77]), running(SIGNAL[:, 77:])])
    np.testing.assert_allclose(found, expected.to_numpy().T, atol=1e-6)


@pytest.mark.parametrize(
    ("cleaning", "artefact"),
    [
        ({"reject_uv": 150}, 200 * np.hanning(201)),
        ({"reject_trend_uv": 75}, np.linspace(0, 100, 201)),
        ({"reject_sd": 8}, 150 * np.hanning(201) ** 40),
        ({"reject_spectrum_db": 15}, 40 * np.sin(np.arange(201))),
    ],
)
def test_each_rejection_finds_its_artefact(cleaning, artefact):
    epochs = signals.epochs()
    epochs.get_data(copy=False)[11, 2] += artefact * 1e-6
    assert list(one(epochs, cleaning=cleaning).usable) == [True] * 11 + [False]
    assert one(epochs).usable.all()


def test_equalising_keeps_the_nearest_trials():
    epochs = signals.epochs(markers=list("ggggggbggggb"))
    kept = np.flatnonzero(one(epochs, cleaning={"equalise": True}).usable)
    assert list(kept) in ([5, 6, 10, 11], [6, 7, 10, 11])
    assert one(epochs, "pretrain", {"equalise": True}).usable.all()
    without_errors = signals.epochs(1, markers=["g"] * 12)
    sessions = signals.read({"a": [without_errors, epochs]}, cleaning={"equalise": True})
    assert [trials.usable.sum() for trials in sessions] == [4]


@pytest.mark.parametrize("continuous", [False, True])
def test_ica_removes_blinks_and_keeps_the_rest(continuous):
    channels = ["Fp1", "Fp2", "F3", "F4", "Cz", "Pz", "O1", "O2"]
    source = simulate_cohort(1, 60, channels=channels)["01"]
    blink = np.outer([1, 1, 0.4, 0.4, 0.1, 0, 0, 0], 200e-6 * np.hanning(129) ** 12)
    source.get_data(copy=False)[::4] += blink
    if continuous:
        source = mne.io.RawArray(np.hstack(source.get_data()), source.info)
    before, after = (one(source, "pretrain", {"ica": on}).signal.std(axis=(0, 2)) for on in (0, 1))
    assert after[0] < 0.5 * before[0] and after[-1] > 0.85 * before[-1]


def test_ica_that_cannot_run_says_so(caplog):
    one(signals.epochs(names=["Cz", "Fp1"]), cleaning={"ica": True})
    assert "ICA was skipped" in caplog.text
