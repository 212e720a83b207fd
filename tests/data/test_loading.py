"""The same signal gives the same trials, and bad signal spoils only itself."""

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ssl_eeg import InputError
from ssl_eeg.data.fingerprints import fingerprints
from tests.data import signals
from tests.data.signals import NAMES, assert_same, one, read

FORMS = [signals.raw, signals.epochs]
FIFTH = slice(1520, 1600)  # samples within the fifth trial


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("factor", [1e-6, 1e-3, 1e3, 1e6])
def test_a_wrongly_declared_unit_is_put_right_aloud(form, factor, caplog):
    assert_same(one(form(signal=signals.microvolts() * factor)), one(form()))
    assert "--unit" in caplog.text


def test_unit_speaks_of_the_numbers_in_the_file(tmp_path, caplog):
    signals.raw(signal=signals.microvolts() / 1000).export(tmp_path / "a.edf", verbose="error")
    assert_same(one(tmp_path, unit="millivolts"), one(signals.raw()))
    assert "--unit" not in caplog.text


def test_one_persons_files_are_brought_to_one_scale(caplog):
    first, second = read(
        {"a": [signals.epochs(), signals.epochs(signal=signals.microvolts(1) * 25)]}
    )
    assert second.signal.std() == pytest.approx(first.signal.std(), rel=0.1)
    assert "to match the same person's" in caplog.text


def test_loading_leaves_the_users_objects_alone():
    epochs = signals.epochs()
    before = epochs.get_data()
    one(epochs, cleaning={"reference": "average", "standardise": 0.99})
    np.testing.assert_array_equal(epochs.get_data(), before)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("place", "value", "problem"),
    [
        ((2, 1550), np.nan, "missing samples (NaN)"),
        ((2, 1550), np.inf, "missing samples (NaN)"),
        ((2, 1550), 1e7, "huge spike"),
        ((slice(None), FIFTH), np.nan, "missing samples (NaN)"),
        ((slice(None), slice(1520, 1550)), 0, "dropped samples"),
        ((slice(None), FIFTH), 187_500, "railed signal"),
        ((slice(None), slice(1460, 1661)), 0, "flat signal"),
    ],
)
def test_a_bad_trial_keeps_its_place_and_spoils_no_other(form, place, value, problem, caplog):
    signal = signals.microvolts()
    signal[place] = value
    found, clean = one(form(signal=signal), "predict"), one(form(), "predict")
    assert list(found.problems) == [""] * 4 + [problem] + [""] * 7
    assert np.isfinite(found.signal).all() and problem in caplog.text
    np.testing.assert_array_equal(found.signal[:4], clean.signal[:4])
    np.testing.assert_allclose(found.signal[5], clean.signal[5], atol=8)
    np.testing.assert_allclose(found.signal[7:], clean.signal[7:], atol=0.5)


def test_a_trial_far_larger_than_the_earlier_ones():
    epochs = signals.epochs()
    epochs.get_data(copy=False)[6] *= 1000
    assert list(one(epochs).problems) == [""] * 6 + ["huge amplitude"] + [""] * 5


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("value", [0, 187_500, np.nan])
def test_a_dead_channel_is_interpolated_and_named(form, value, caplog):
    signal = signals.microvolts()
    signal[1] = value
    found = one(form(signal=signal))
    assert found.usable.all() and "missing: Cz (in 12 of 12" in caplog.text
    assert found.signal[0, 1].max() == pytest.approx(80, rel=0.4)


def test_a_recording_with_nothing_usable(caplog):
    flat = signals.epochs(signal=np.zeros((6, 4200)))
    with pytest.raises(InputError, match="can be used: flat signal"):
        one(flat)
    assert one([flat, signals.epochs()]).subject == "2"
    assert list(one(flat, "predict").problems) == ["flat signal"] * 12


@pytest.mark.parametrize("form", FORMS)
def test_no_trial_depends_on_a_later_one(form):
    cleaning = {"bandpass": [1, 20], "notch": 50, "reference": "average", "reject_sd": 4}
    cleaning |= {"standardise": 0.999, "resample": 64, "baseline": [None, 0], "equalise": True}
    changed = signals.microvolts()
    changed[:, 3200:] = signals.microvolts(5)[:, 3200:] * 40
    found, clean = (one(form(signal=own), "predict", cleaning) for own in (changed, None))
    np.testing.assert_array_equal(found.signal[:10], clean.signal[:10])
    assert list(found.problems[:10]) == list(clean.problems[:10])


def test_fingerprints_follow_the_content(tmp_path):
    expected = one(signals.raw()).fingerprints
    signal = signals.microvolts()[::-1] * 37 + 100
    signals.epochs(signal=signal, names=NAMES[::-1])[3:].save(tmp_path / "a-epo.fif")
    assert list(one(tmp_path, channels="Cz", tmin=0.1).fingerprints) == list(expected[3:])


@given(st.integers(0, 999), st.floats(1e-7, 1e7))
def test_fingerprints_of_coarse_integers_survive_rounding(seed, scale):
    counts = np.random.default_rng(seed).integers(-3, 4, (20, 1, 64))
    assert list(fingerprints((counts * scale).astype(np.float32))) == list(fingerprints(counts))


def test_unrelated_trials_share_no_fingerprint():
    smooth = np.random.default_rng(0).normal(size=(200_000, 1, 42)).cumsum(axis=-1).cumsum(axis=-1)
    assert len(set(fingerprints(smooth))) == len(smooth)


def test_a_recording_filed_twice_is_used_once(caplog):
    cohort = {"a": signals.epochs(), "b": signals.epochs(1), "c": signals.epochs()[2:]}
    assert [trials.subject for trials in read(cohort)] == ["a", "b"]
    assert "Filed twice: 10 of its 10 trials" in caplog.text and "subject a" in caplog.text
    assert all(trials.usable.all() for trials in read(cohort, "predict"))


def test_an_unreadable_file_is_named_and_can_be_skipped(tmp_path, caplog):
    signals.epochs().save(tmp_path / "sub-1-epo.fif")
    (tmp_path / "sub-0-epo.fif").write_text("not EEG")
    with pytest.raises(InputError, match=r"(?s)sub-0-epo.fif.*--skip-unreadable"):
        read(tmp_path)
    assert one(tmp_path, skip_unreadable=True).subject == "1" and "sub-0-epo.fif" in caplog.text


def test_a_pool_too_large_for_memory_is_sent_to_prepare(monkeypatch):
    monkeypatch.setattr("os.sysconf", lambda name: 1000)
    with pytest.raises(InputError, match="ssl-eeg prepare"):
        read([signals.epochs()] * 20)
    with pytest.raises(InputError, match="Split it"):
        read(signals.raw(signal=np.zeros((6, 18_000))))


def test_epochs_not_yet_loaded():
    raw = signals.raw(markers=["a", "b"] * 6)
    lazy = mne.Epochs(raw, tmin=-0.2, tmax=0.8, baseline=None)
    assert_same(one(lazy), one(raw, cleaning={"drift": None}))
