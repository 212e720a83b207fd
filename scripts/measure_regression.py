"""How well the amplitude of a simulated rhythm in real EEG is predicted for unseen subjects.

    python scripts/measure_regression.py DATA

DATA is a folder with one MNE epochs file for each subject. Every third subject is held out.
"""

import sys
from pathlib import Path

import mne
import numpy as np
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from scipy.signal import butter, sosfiltfilt
from sklearn.linear_model import RidgeCV
from sklearn.metrics import r2_score
from sklearn.pipeline import make_pipeline

import ssl_eeg

BAND = (15, 19)  # Hz
TOPOGRAPHY = {"O": 1.0, "P": 0.7, "C": 0.2}  # by the first letter of a channel's name
MAX_AMPLITUDE = 0.5  # of the background's median standard deviation


def main(folder: str) -> None:
    cohort = [mne.read_epochs(file, verbose="error") for file in sorted(Path(folder).glob("*.fif"))]
    channels, rate = cohort[0].ch_names, cohort[0].info["sfreq"]
    background = np.concatenate(
        [epochs.get_data() for epochs in cohort]
    )  # (trial, channel, sample)
    subjects = np.repeat(np.arange(len(cohort)), [len(epochs) for epochs in cohort])
    n_trials, _, n_samples = background.shape

    random, band_pass = np.random.default_rng(0), butter(4, BAND, "band", fs=rate, output="sos")
    # The middle third is free of the filter's edge effects.
    noise = sosfiltfilt(band_pass, random.standard_normal((n_trials, 1, 3 * n_samples)))
    rhythm = noise[..., n_samples:-n_samples]
    rhythm *= MAX_AMPLITUDE * np.median(background.std(axis=-1)) / rhythm.std(-1, keepdims=True)
    topography = np.array([TOPOGRAPHY.get(name[0], 0) for name in channels])
    y = random.uniform(size=n_trials)
    signal = background + y[:, None, None] * topography[:, None] * rhythm

    test = subjects % 3 == 0
    ours = ssl_eeg.Regressor("builtin:base", channels=channels, rate=rate, tmin=0)
    ours.fit(signal[~test], y[~test], subjects=subjects[~test])
    predicted = ours.predict(signal[test], subjects=subjects[test])
    print(f"builtin:base: R² {r2_score(y[test], predicted):.2f}")
    for name, x in {"broadband": signal, "told the band": sosfiltfilt(band_pass, signal)}.items():
        ridge = make_pipeline(Covariances("oas"), TangentSpace(), RidgeCV(np.logspace(-2, 4, 13)))
        score = ridge.fit(x[~test], y[~test]).score(x[test], y[test])
        print(f"Tangent space, {name}: R² {score:.2f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
