"""The encoder's tokens, with their time axis kept."""

import numpy as np
import torch
from torch import Tensor

from ssl_eeg.models.encoder import Encoder
from ssl_eeg.models.features.base import Feature, KroneckerPrior, Response, smooth, within
from ssl_eeg.models.features.waveform import WAVE_LENGTH

STRENGTH = 0.05  # they hold little that a few trials cannot find more surely in the waveform


class Tokens(Feature):
    SPACE_RIDGE = 3.0

    sites: Tensor  # (channel, 3)
    seconds: Tensor  # (sample,)

    def __init__(self, positions: np.ndarray, times: np.ndarray, encoder: Encoder) -> None:
        super().__init__(positions, times)
        self.keep("sites", positions)
        self.keep("seconds", times)
        # In a tuple, so that the encoder's weights are not saved a second time.
        self.shared = (encoder,)
        self.to(next(encoder.parameters()).device)
        with torch.no_grad():
            _, width, n_tokens = self(self.sites.new_zeros(1, len(positions), len(times))).shape
        self.shape = (width, n_tokens)

    def forward(self, signal: Tensor) -> Tensor:
        return self.shared[0](signal, self.sites, self.seconds).transpose(1, 2)

    def belief(self, response: Response) -> KroneckerPrior:
        n_tokens = self.shape[1]
        middles = np.linspace(self.times[0], self.times[-1], 2 * n_tokens + 1)[1::2]
        envelope = np.interp(middles, self.times, response.envelope)
        strength = STRENGTH if self.shared[0].aligned else 1.0
        return KroneckerPrior(None, within(smooth(middles, WAVE_LENGTH), envelope), strength)
