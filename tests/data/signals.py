"""Simulated recordings with a known answer, and a short way to load them."""

import mne
import numpy as np

from ssl_eeg.data.loading import load
from ssl_eeg.settings.recipe import load_recipe

NAMES = ["Fz", "Cz", "Pz", "T7", "Oz", "Fp2"]
RATE = 200.0
ONSETS = np.arange(1, 13) * 1.5  # seconds
MARKERS = ["bad", "good", "good"] * 4


def microvolts(seed=0, n_channels=6, rate=RATE, seconds=21):
    """Slow noise, the same at any rate, with a peak of 80 µV 0.3 s after each `bad`."""
    random = np.random.default_rng(seed)
    times = np.arange(round(seconds * rate)) / rate
    hertz, phases = random.uniform(1, 25, (2, n_channels, 40, 1))
    signal = 2 * np.sin(2 * np.pi * hertz * times + phases).sum(axis=1)
    for onset in ONSETS[::3]:
        signal += 80 * np.exp(-0.5 * ((times - onset - 0.3) / 0.03) ** 2)
    return signal


def raw(seed=0, names=NAMES, rate=RATE, signal=None, markers=MARKERS):
    signal = microvolts(seed, len(names), rate) if signal is None else signal
    made = mne.io.RawArray(signal * 1e-6, mne.create_info(list(names), rate, "eeg"), verbose=False)
    return made.set_annotations(mne.Annotations(ONSETS[: len(markers)], 0, markers))


def epochs(seed=0, **keywords):
    source = raw(seed, **keywords)
    events, codes = mne.events_from_annotations(source, regexp=None, verbose=False)
    return mne.Epochs(
        source,
        events,
        codes,
        -0.2,
        0.8,
        None,
        preload=True,
        reject_by_annotation=False,
        verbose=False,
    )


def read(sources, purpose="train", cleaning=None, **options):
    recipe = load_recipe({"cleaning": cleaning}, data=options)
    return load(sources, recipe.data, recipe.cleaning, purpose=purpose)


def one(sources, *arguments, **options):
    (trials,) = read(sources, *arguments, **options)
    return trials


def assert_same(found, expected, tolerance=0.05):
    """The same sites, times, classes and µV."""
    assert found.layout == expected.layout
    assert list(found.labels) == list(expected.labels)
    assert found.usable.all()
    np.testing.assert_allclose(found.signal, expected.signal, atol=tolerance)
