import mne
import numpy as np
import pandas as pd
import pytest

import ssl_eeg


def predictor_for(model, raw, **options):
    return ssl_eeg.Predictor(model, channels=raw.ch_names, rate=raw.info["sfreq"], **options)


def pushed(predictor, raw, sizes, lateness=0, **options):
    """In chunks of `sizes` in turn. Each marker comes `lateness` samples after its own."""
    signal, start, tables = raw.get_data(units="uV"), 0, []
    samples = raw.time_as_index(raw.annotations.onset, use_rounding=True)
    while start < signal.shape[1]:
        chunk = signal[:, start : start + sizes[len(tables) % len(sizes)]]
        markers = [
            (sample - start, name)
            for sample, name in zip(samples, raw.annotations.description, strict=True)
            if start <= sample + lateness < start + chunk.shape[1]
        ]
        tables.append(predictor.push(chunk, markers, **options))
        start += chunk.shape[1]
    return pd.concat(tables, ignore_index=True)


def assert_same(found, expected):
    assert list(found) == list(expected) and expected.filter(regex="^p_").std().min() > 0.01
    found, expected = (table.drop(columns=["file", "subject"]) for table in (found, expected))
    pd.testing.assert_frame_equal(found, expected, atol=1e-4)


@pytest.mark.parametrize(
    ("sizes", "lateness"), [([10**6], 0), ([1, 0, 37, 200], 0), ([64], 120)], ids=str
)
def test_any_chunking_gives_the_table_of_predict(model, raw, sizes, lateness):
    found = pushed(predictor_for(model, raw, false_alarm_rate=0.2), raw, sizes, lateness)
    assert_same(found, ssl_eeg.predict(model, raw, false_alarm_rate=0.2))


def test_predictions_can_be_joined_to_the_recording(model, raw):
    names = np.where(raw.annotations.description == "error", "S 7", "S 8")
    coded = raw.copy().set_annotations(mne.Annotations(raw.annotations.onset, 0, names))
    table = ssl_eeg.predict(model, coded, events="error=7,correct=8")
    assert list(table)[-4:] == ["problem", "onset", "marker", "label"]
    np.testing.assert_allclose(table.onset, raw.annotations.onset, atol=1e-5)
    assert list(table.marker) == list(names)
    assert list(table.label) == list(raw.annotations.description)


def test_a_trigger_channel_whose_codes_are_held_and_a_marker_with_no_class(model, raw):
    short = raw.copy().crop(0, 12.5)
    expected = ssl_eeg.predict(model, short).dropna(subset="p_error")
    codes = np.zeros(short.n_times)
    for onset, label in zip(expected.onset, expected.label, strict=True):
        codes[round(onset * 128) :][:10] = 7 if label == "error" else 9
    predictor = predictor_for(model, short, events="error=7,correct=8", triggers="9")
    parts = zip(*(np.array_split(a, 200, axis=-1) for a in (short.get_data(), codes)), strict=True)
    found = pd.concat([predictor.push(*part) for part in parts])
    np.testing.assert_allclose(found.p_error, expected.p_error, atol=1e-4)
    assert set(zip(found.marker, found.label.fillna("-"), strict=True)) == {
        ("7", "error"),
        ("9", "-"),
    }


def test_it_calibrates_as_a_stream_does(model, raw):
    short = raw.copy().crop(0, 9.1)
    found = pushed(predictor_for(model, short), short, [300], calibrate=True).p_error
    answers = ssl_eeg.stream(model, replay=short, speed=np.inf, calibrate=True, outlet="none")
    np.testing.assert_allclose(found, [a["p_error"] for a in answers][: len(found)], atol=1e-4)
    assert np.abs(found - ssl_eeg.predict(model, short).p_error).max() > 1e-3


def test_mistakes(model, raw, caplog):
    predictor, chunk = predictor_for(model, raw), raw.get_data()[:, :10]
    assert predictor.push(chunk).empty
    for arguments, advice in [
        ((chunk[0],), r"as \(channel, sample\)"),
        ((chunk.T,), "the first had 24"),
        ((chunk, "error"), "must be"),
        ((chunk, ["error"]), "1 values for 10 samples"),
        ((chunk, [("error", 3)]), "pairs"),
        ((chunk, [(0.05, "error")]), "pairs"),
        ((chunk, [(500, "error")]), "Count from the chunk's first"),
    ]:
        with pytest.raises(ssl_eeg.InputError, match=advice):
            predictor.push(*arguments)
    ssl_eeg.Predictor(model).push(chunk)
    assert "the model's 100 Hz" in caplog.text and "the model's order" in caplog.text
