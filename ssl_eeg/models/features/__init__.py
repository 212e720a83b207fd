"""The features from which the classifier's linear layer reads a trial."""

import numpy as np

from ssl_eeg.models.encoder import Encoder
from ssl_eeg.models.features.base import Feature
from ssl_eeg.models.features.power import BandPower, Spectrum
from ssl_eeg.models.features.tokens import Tokens
from ssl_eeg.models.features.waveform import Waveform

MAX_EVOKED_SECONDS = 300  # of a trial: the cost of these features grows with its square
SIGNAL_FEATURES: dict[str, type[Waveform | BandPower | Spectrum]] = {
    "waveform": Waveform,
    "band_power": BandPower,
    "spectrum": Spectrum,
}


def build_features(
    encoder: Encoder, positions: np.ndarray, times: np.ndarray, front_end: bool = True
) -> dict[str, Feature]:
    """Every feature of trials with these (channel, 3) positions and (sample,) times in seconds.

    Without `front_end` they neither whiten by frequency nor limit amplitudes.
    """
    features: dict[str, Feature] = {"tokens": Tokens(positions, times, encoder)}
    if encoder.aligned:
        for name, kind in SIGNAL_FEATURES.items():
            features[name] = kind(positions, times, front_end)
    return features
