"""The ways in which the head sees a trial. One view in each file."""

import numpy as np

from ssl_eeg.models.encoder import Encoder
from ssl_eeg.models.features.band_power import BandPower
from ssl_eeg.models.features.base import Feature
from ssl_eeg.models.features.spectrum import Spectrum
from ssl_eeg.models.features.tokens import Tokens
from ssl_eeg.models.features.waveform import Waveform


def build_features(
    encoder: Encoder, positions: np.ndarray, times: np.ndarray
) -> dict[str, Feature]:
    """Every view of trials with these (channel, 3) positions and (sample,) times in seconds."""
    views: dict[str, Feature] = {"tokens": Tokens(positions, times, encoder)}
    if encoder.aligned:
        views["waveform"] = Waveform(positions, times)
        views["band_power"] = BandPower(positions, times)
        views["spectrum"] = Spectrum(positions, times)
    return views
