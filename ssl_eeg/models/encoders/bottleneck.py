"""The autoencoder's encoder: strided Conv1d layers, down to fewer numbers than one channel has."""

from pydantic import Field
from torch import Tensor, nn
from torch.nn.functional import pad

from ssl_eeg.models.encoder import Encoder
from ssl_eeg.models.scalp import ScalpMaps
from ssl_eeg.settings.section import Section

STRIDE = 10  # samples for each token


class Bottleneck(Encoder):
    class Options(Section):
        maps: int = Field(16, ge=1, le=256)  # spatial filters
        width: int = Field(64, ge=1, le=4096)  # of the hidden layers
        latent: int = Field(8, ge=1, le=4096)  # numbers for each token

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        self.width = options.latent
        self.scalp = ScalpMaps(options.maps)
        self.layers = nn.Sequential(
            nn.Conv1d(options.maps, options.width, 9, stride=5, padding=2),
            nn.GELU(),
            nn.Conv1d(options.width, options.width, 4, stride=2, padding=1),
            nn.GELU(),
            nn.Conv1d(options.width, options.latent, 1),
        )

    def forward(self, signal: Tensor, positions: Tensor, times: Tensor) -> Tensor:
        sources = pad(self.scalp.filter(signal, positions), (0, -len(times) % STRIDE))
        return self.layers(sources).transpose(1, 2)

    def mirror(self) -> nn.Module:
        """New layers from (batch, latent, token) back to (batch, map, sample)."""
        maps, width = self.options.maps, self.options.width
        return nn.Sequential(
            nn.Conv1d(self.width, width, 1),
            nn.GELU(),
            nn.ConvTranspose1d(width, width, 4, stride=2, padding=1),
            nn.GELU(),
            nn.ConvTranspose1d(width, maps, 9, stride=5, padding=2),
        )
