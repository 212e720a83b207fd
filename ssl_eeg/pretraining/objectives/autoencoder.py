"""Reconstruction of the whole trial through a bottleneck."""

from torch import Tensor
from torch.nn.functional import mse_loss

from ssl_eeg.models.encoders.bottleneck import Bottleneck
from ssl_eeg.models.scalp import ScalpMaps
from ssl_eeg.pretraining.objective import Objective, Reconstruction


class Autoencoder(Objective):
    Encoder = Bottleneck
    find_unused_parameters = False

    def __init__(self, encoder: Bottleneck) -> None:
        super().__init__(encoder)
        self.decoder = encoder.mirror()
        self.scalp = ScalpMaps(encoder.options.maps)

    def forward(self, signal: Tensor, positions: Tensor, times: Tensor) -> Reconstruction:
        sources = self.decoder(self.encoder(signal, positions, times).transpose(1, 2))
        output = self.scalp.project(sources[..., : len(times)], positions).float()
        return Reconstruction(mse_loss(output, signal), signal, output)
