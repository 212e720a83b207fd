"""The encoder's tokens as a feature, with their time axis kept."""

import numpy as np
import torch
from torch import Tensor

from ssl_eeg.models.encoder import Encoder
from ssl_eeg.models.features.base import Feature, KroneckerPrior, Response, gaussian, with_envelope
from ssl_eeg.models.features.waveform import broad_envelope

SMOOTHNESS = 0.03  # seconds
PRIOR_SCALE = 0.05  # they hold little that a few trials cannot find more surely in the waveform


class Tokens(Feature):
    SPACE_RIDGE = 3.0

    sites: Tensor  # (channel, 3)
    seconds: Tensor  # (sample,)

    def __init__(self, positions: np.ndarray, times: np.ndarray, encoder: Encoder) -> None:
        super().__init__(positions, times)
        self.register_constant("sites", positions)
        self.register_constant("seconds", times)
        # In a tuple, so that the encoder's weights are not saved a second time.
        self.shared = (encoder,)
        self.to(next(encoder.parameters()).device)
        with torch.no_grad():
            _, width, n_tokens = self(self.sites.new_zeros(1, len(positions), len(times))).shape
        self.shape = (width, n_tokens)

    def forward(self, signal: Tensor) -> Tensor:
        return self.shared[0](signal, self.sites, self.seconds).transpose(1, 2)

    def prior(self, response: Response, pooled: bool = False) -> KroneckerPrior:
        centres = np.linspace(self.times[0], self.times[-1], 2 * self.shape[1] + 1)[1::2]
        axis = with_envelope(gaussian(centres, centres, SMOOTHNESS), broad_envelope(centres))
        return KroneckerPrior(None, axis, PRIOR_SCALE if self.shared[0].aligned else 1.0)
