"""Masked reconstruction: hide blocks of channels and of time, and score what was hidden."""

from einops import rearrange
from torch import Tensor, nn
from torch.nn.functional import mse_loss

from ssl_eeg.models.encoders.patch_conv import PatchConv
from ssl_eeg.models.scalp import ScalpMaps
from ssl_eeg.pretraining.masking import block_mask
from ssl_eeg.pretraining.objective import Objective, Reconstruction


class Masked(Objective):
    Encoder = PatchConv

    def __init__(self, encoder: PatchConv) -> None:
        super().__init__(encoder)
        self.unembed = nn.Linear(encoder.width, encoder.options.patch * encoder.options.maps)
        self.scalp = ScalpMaps(encoder.options.maps)

    def forward(self, signal: Tensor, positions: Tensor, times: Tensor) -> Reconstruction:
        visible = block_mask(len(signal), positions, len(times))
        patches = self.unembed(self.encoder(signal * visible, positions, times))
        sources = rearrange(
            patches, "batch token (at map) -> batch map (token at)", at=self.encoder.options.patch
        )
        output = self.scalp.project(sources[..., : len(times)], positions).float()
        hidden = 1 - visible
        # Where nothing was hidden the output is its own target: fewer passes than a masked sum.
        wanted = output.detach().lerp(signal, hidden)
        loss = mse_loss(output, wanted, reduction="sum") / hidden.sum()
        return Reconstruction(loss, signal, output, hidden)


OBJECTIVE = Masked
