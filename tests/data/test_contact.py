import numpy as np
import pytest

import ssl_eeg
from ssl_eeg.data.preprocessing.contact import ContactCheck


def test_a_channel_that_stays_large_is_named_once_and_blinks_are_not():
    signal = np.random.default_rng(0).normal(size=(60, 4, 100))
    signal[::2, 0] *= 30
    signal[30:, 2] *= 15
    check = ContactCheck(["Fp1", "Cz", "Pz", "Oz"])
    told = {row: text for row, trial in enumerate(signal) if (text := check(trial[None]))}
    assert list(told) == [41] and "loose: Pz stayed" in told[41]
    assert ContactCheck(["Fp1", "Cz", "Pz", "Oz"])(signal) == told[41]


@pytest.mark.parametrize("live", [False, True])
def test_predicting_warns_of_it(model, cohort, caplog, live):
    epochs = cohort["06"][:20].copy().apply_function(lambda x: 30 * x, "O1", verbose=False)
    ssl_eeg.Predictor(model).predict(epochs) if live else ssl_eeg.predict(model, epochs)
    assert caplog.text.count("may be loose: O1") == 1
